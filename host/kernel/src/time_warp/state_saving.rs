//! State saving: a snapshot of a federate is taken now and then, before it runs.

use super::Recovery;
use super::history::{History, Saved};
use crate::Federate;
use crate::logical_process::LogicalProcess;
use crate::worker::{OwnedProcess, Worker};

impl<F: Federate> Worker<'_, '_, F> {
    #[inline]
    pub(crate) fn save_if_due(&mut self, index: usize) {
        let OwnedProcess { process, recovery, .. } = &mut self.processes[index];
        let Some(Recovery { history, interval }) = recovery.as_deref_mut() else { return };
        let by_chance = self.stress.as_mut().is_some_and(|random| random.u8(..16) == 0);
        if !by_chance && !interval.is_due(process.instants) {
            return;
        }
        let began = std::time::Instant::now();
        let bytes = history.save(process);
        let cost = began.elapsed();
        // A stressed run must not depend on the real clock, so that it can be repeated.
        let assumed = self.stress.as_ref().map(|_| std::time::Duration::from_micros(10));
        interval.saved(process.instants, bytes, assumed.unwrap_or(cost));
        self.memory.add_history(if history.snapshots() > 1 { bytes } else { 0 });
        self.statistics.snapshots += 1;
        if self.shared.options.profile {
            self.context.meter.usage(process.sender.id).snapshots += cost;
        }
    }
}

impl<S> History<S> {
    pub(crate) fn snapshots(&self) -> usize {
        self.snapshots.len()
    }

    /// Takes a snapshot, and gives its size.
    pub(crate) fn save<F: Federate<Snapshot = S>>(
        &mut self,
        process: &mut LogicalProcess<F>,
    ) -> usize {
        let (state, bytes) = process.federate.save(self.snapshots.last().map(|saved| &saved.state));
        let (calls, read) = (self.calls.len(), self.read.len());
        let LogicalProcess { last, next, instants, .. } = *process;
        self.snapshots.push(Saved { state, bytes, calls, read, last, next, instants });
        bytes
    }
}
