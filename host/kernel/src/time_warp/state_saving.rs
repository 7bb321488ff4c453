//! Periodic state saving: before an LP runs, a snapshot of its federate is taken if one is due.

use super::RollbackState;
use super::history::{History, SavedState};
use crate::Federate;
use crate::logical_process::LogicalProcess;
use crate::worker::{OwnedLp, Worker};

impl<F: Federate> Worker<'_, '_, F> {
    #[inline]
    pub(crate) fn save_state_if_due(&mut self, index: usize) {
        let OwnedLp { lp, rollback_state, .. } = &mut self.lps[index];
        let Some(RollbackState { history, snapshot_interval }) = rollback_state.as_deref_mut()
        else {
            return;
        };
        let is_forced = self.stress_random.as_mut().is_some_and(|random| random.u8(..16) == 0);
        if !is_forced && !snapshot_interval.is_due(lp.instants) {
            return;
        }
        let began = std::time::Instant::now();
        let bytes = history.save_state(lp);
        let cost = began.elapsed();
        // A stressed run must not depend on the real clock, so that it can be repeated.
        let assumed_cost =
            self.stress_random.as_ref().map(|_| std::time::Duration::from_micros(10));
        snapshot_interval.note_snapshot(lp.instants, bytes, assumed_cost.unwrap_or(cost));
        // One snapshot is always needed, so the oldest does not count against the memory budget.
        self.memory.add_history(if history.saved_states.len() > 1 { bytes } else { 0 });
        self.statistics.snapshots += 1;
        if self.shared.options.profile {
            self.context.meter.usage(lp.sender.leader()).snapshots += cost;
        }
    }
}

impl<S> History<S> {
    /// Takes a snapshot, and returns the bytes that it does not share with the previous one.
    fn save_state<F: Federate<Snapshot = S>>(&mut self, lp: &mut LogicalProcess<F>) -> usize {
        let previous = self.saved_states.last().map(|saved| &saved.snapshot);
        let (snapshot, bytes) = lp.federate.save(previous);
        self.saved_states.push(SavedState {
            snapshot,
            bytes,
            calls_before: self.calls.len(),
            messages_before: self.processed_messages.len(),
            local_time: lp.local_time,
            next_event: lp.next_event,
            instants: lp.instants,
        });
        bytes
    }
}
