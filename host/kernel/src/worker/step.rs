//! One step of a worker: which federate runs, and how far.

use super::{OwnedProcess, Worker};
use crate::logical_process::LogicalProcess;
use crate::options::Slice;
use crate::time_warp::Recovery;
use crate::{Fault, Federate, Instant};

/// The most calls between requests for GVT.
const CALLS_PER_ROUND: usize = 256;

/// What came of trying to run a federate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Ran,
    /// There is work, but it lies outside the window.
    Throttled,
    /// There is work, but it is not known to be safe, or memory is short, or a fault is held.
    Blocked,
    Idle,
}

impl<F: Federate> Worker<'_, '_, F> {
    /// The first instant that the federate due first may not run, or why it may run none.
    #[inline]
    fn limit(&self, index: usize, at: Instant) -> Result<Instant, Step> {
        if at >= self.shared.end {
            return Err(Step::Idle);
        }
        if self.is_past_fault() {
            self.reporter.open();
            return Err(Step::Blocked);
        }
        let (mut limit, mut wait) = (self.window.end(self.gvt), Step::Throttled);
        if self.processes[index].is_conservative {
            (limit, wait) = (self.safe_limit(index, at), Step::Blocked);
        } else if at >= self.window.middle(self.gvt) {
            self.reporter.open();
        }
        // The instant at GVT can always run, so that a small budget cannot stall the run.
        let over_budget = self.memory.is_over_budget();
        if over_budget {
            (limit, wait) = (limit.min(self.gvt.next()), Step::Blocked);
        }
        if over_budget || self.calls_since_round >= CALLS_PER_ROUND {
            self.reporter.open();
        }
        if at < limit {
            return Ok(limit.min(self.shared.end));
        }
        if !self.null_messages.can_reach(self.promise, at) {
            self.reporter.open();
        }
        Err(wait)
    }

    /// Runs one slice of the federate that is due first.
    #[inline]
    pub(crate) fn step(&mut self) -> Result<Step, Fault> {
        if self.withholding.is_some() {
            self.release_withheld()?;
        }
        let (at, index) = self.event_list.first();
        let limit = match self.limit(index, at) {
            Ok(limit) => limit,
            Err(wait) => return Ok(wait),
        };
        self.calls_since_round += 1;
        self.calls_since_collection += 1;
        let others = self.event_list.take(index);
        self.save_if_due(index);

        let OwnedProcess { process, recovery, is_conservative, .. } = &mut self.processes[index];
        let (context, stress) = (&mut self.context, &mut self.stress);
        let slice = |process: &LogicalProcess<F>| match stress {
            None => Slice::new(at, process.horizon(others).min(limit)),
            Some(random) => {
                let others =
                    if !*is_conservative && random.bool() { Instant::NEVER } else { others };
                Slice::new(at, process.horizon(others).min(limit)).cut(random)
            }
        };
        match recovery.as_deref_mut() {
            Some(Recovery { history, interval }) => {
                interval.logged(history.advance(process, context, at, slice));
                self.memory.add_history(context.bytes());
                history.keep_records(&mut context.records);
            }
            None => {
                process.run(context, at, slice);
                self.memory.add_outputs(process.last, context.bytes());
                if !context.records.is_empty() {
                    self.records.append(&mut context.records);
                }
            }
        }
        if process.fault.is_some() {
            self.faults.insert((process.last, index));
        }
        self.event_list.bring_forward(index, process.due());
        let bytes = self.context.bytes();
        self.dispatch(index)?;
        self.count_queued(bytes)?;
        if self.shared.options.stress.is_some_and(|stress| stress.rollbacks) {
            self.force_rollback(index, at)?;
        }
        Ok(Step::Ran)
    }
}
