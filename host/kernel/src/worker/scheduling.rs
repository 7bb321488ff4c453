//! Scheduling: which LP a worker runs next, and how far.

use super::{OwnedLp, PendingFault, Worker};
use crate::event_list::Entry;
use crate::slice::Slice;
use crate::time_warp::RollbackState;
use crate::{Fault, Federate, Instant};

/// A worker opens a GVT round after this many calls at the latest.
const MAX_CALLS_PER_GVT_ROUND: usize = 256;

/// The outcome of an attempt to run an LP.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Ran,
    /// There is work, but it lies outside the optimism window.
    Throttled,
    /// There is work, but it is not known to be safe, or memory is short, or it comes after a
    /// fault.
    Blocked,
    /// There is no work before the end of the leg.
    Idle,
}

impl<F: Federate> Worker<'_, '_, F> {
    /// For the LP that is due first, returns the first instant that it may not run, or else the
    /// reason why it may not run at all. This also opens a GVT round if a newer GVT would help.
    #[inline]
    fn run_limit(&mut self, index: usize, at: Instant) -> Result<Instant, Progress> {
        if at >= self.shared.end {
            return Err(Progress::Idle);
        }
        if self.is_past_fault() {
            self.gvt_reporter.open_round();
            return Err(Progress::Blocked);
        }
        let mut limit;
        let mut reason_to_wait;
        let mut needs_gvt = true;
        if self.lps[index].is_conservative {
            limit = self.safe_limit(index, at);
            reason_to_wait = Progress::Blocked;
        } else {
            needs_gvt = !self.move_window(at);
            limit = self.window.end(self.gvt);
            reason_to_wait = Progress::Throttled;
        }
        // The instant at GVT can always run, so that a small budget cannot stall the run.
        let is_over_budget = self.memory.is_over_budget();
        if is_over_budget {
            limit = limit.min(self.gvt.next());
            reason_to_wait = Progress::Blocked;
        }
        if is_over_budget || self.calls_since_gvt_report >= MAX_CALLS_PER_GVT_ROUND {
            self.gvt_reporter.open_round();
        }
        if at < limit {
            return Ok(limit.min(self.shared.end));
        }
        if needs_gvt && !self.null_messages.can_soon_reach(self.promise, at) {
            self.gvt_reporter.open_round();
        }
        Err(reason_to_wait)
    }

    /// Runs one slice of the LP that is due first, and sends its messages.
    #[inline]
    pub(crate) fn run_next_lp(&mut self) -> Result<Progress, Fault> {
        if self.withheld_list.is_some() {
            self.release_withheld()?;
        }
        let Entry { at, index } = self.event_list.first();
        self.publish_local_time(at);
        let limit = match self.run_limit(index, at) {
            Ok(limit) => limit,
            Err(reason_to_wait) => return Ok(reason_to_wait),
        };
        self.calls_since_gvt_report += 1;
        self.calls_since_fossil_collection += 1;
        let others_due = self.event_list.remove(index);
        self.save_state_if_due(index);

        let OwnedLp { lp, rollback_state, is_conservative, .. } = &mut self.lps[index];
        let context = &mut self.context;
        let slice = match &mut self.stress_random {
            None => Slice::new(at, lp.horizon(others_due).min(limit)),
            Some(random) => {
                // An optimistic LP that ignores the other LPs of its worker provokes stragglers.
                let others_due =
                    if !*is_conservative && random.bool() { Instant::NEVER } else { others_due };
                Slice::new(at, lp.horizon(others_due).min(limit)).shorten_at_random(random)
            }
        };
        match rollback_state.as_deref_mut() {
            Some(RollbackState { history, snapshot_interval }) => {
                snapshot_interval.note_call(history.run_speculatively(lp, context, slice));
                self.memory.add_history(context.call_bytes());
                history.keep_records(&mut context.records);
            }
            None => {
                lp.run(context, slice, &mut self.inbox_buffer);
                self.memory.add_conservative_outputs(lp.local_time, context.call_bytes());
                if !context.records.is_empty() {
                    self.committed_records.append(&mut context.records);
                }
            }
        }
        if let Some(fault) = &lp.fault {
            self.faults.insert(PendingFault::of(fault));
        }
        self.event_list.bring_forward(index, lp.due());
        let call_bytes = self.context.call_bytes();
        self.dispatch_outgoing(index)?;
        self.count_queued(call_bytes)?;
        if self.shared.options.stress.is_some_and(|stress| stress.rollbacks) {
            self.roll_back_at_random(index, at)?;
        }
        Ok(Progress::Ran)
    }
}
