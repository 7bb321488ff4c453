//! Fossil collection: no rollback can reach behind GVT, so what lies there is freed and its records
//! are committed.

use std::sync::atomic::Ordering;

use super::Recovery;
use super::history::History;
use crate::message::ENTRY_BYTES;
use crate::worker::Worker;
use crate::{Federate, Instant, Record};

/// The memory that one worker's work beyond GVT takes up.
pub(crate) struct MemoryUse {
    budget: usize,
    /// An upper bound, which each fossil collection makes exact.
    bytes: usize,
    /// What conservative federates have sent, with an entry for the calls between two collections.
    earlier_outputs: Vec<Outputs>,
    latest_outputs: Outputs,
}

/// The messages and records of some calls to conservative federates.
struct Outputs {
    /// The last instant that those calls ran.
    last: Instant,
    bytes: usize,
}

impl Outputs {
    const NONE: Self = Self { last: Instant::ZERO, bytes: 0 };
}

impl MemoryUse {
    pub(crate) fn new(budget: usize) -> Self {
        Self { budget, bytes: 0, earlier_outputs: Vec::new(), latest_outputs: Outputs::NONE }
    }

    #[inline]
    pub(crate) fn is_over_budget(&self) -> bool {
        self.bytes > self.budget
    }

    /// Counts bytes that a federate's history holds.
    #[inline]
    pub(crate) fn add_history(&mut self, bytes: usize) {
        self.bytes += bytes;
    }

    /// Counts the outputs of a call to a conservative federate, which ran up to `last`.
    #[inline]
    pub(crate) fn add_outputs(&mut self, last: Instant, bytes: usize) {
        self.latest_outputs.last = self.latest_outputs.last.max(last);
        self.latest_outputs.bytes += bytes;
        self.bytes += bytes;
    }

    /// Begins the count again, with only the outputs that GVT has not passed.
    fn recount(&mut self, gvt: Instant) {
        self.earlier_outputs.push(std::mem::replace(&mut self.latest_outputs, Outputs::NONE));
        self.earlier_outputs.retain(|outputs| outputs.last >= gvt);
        self.bytes = self.earlier_outputs.iter().map(|outputs| outputs.bytes).sum();
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Whether a fossil collection is worth its cost, now that GVT has moved.
    pub(crate) fn is_collection_due(&mut self) -> bool {
        let has_worked_enough = match &mut self.stress {
            Some(random) => random.usize(..self.processes.len()) < 4,
            None => self.calls_since_collection >= 256 + 8 * self.processes.len(),
        };
        // The journal waits for every worker, so one with little to do follows the busiest.
        let is_behind = self.shared.collections.load(Ordering::Relaxed) > self.collections;
        has_worked_enough || is_behind || self.memory.is_over_budget()
    }

    /// Frees what lies before GVT, and lets the journal release the records before `committed`.
    pub(crate) fn collect_fossils(&mut self, committed: Instant) {
        self.memory.recount(self.gvt);
        for Recovery { history, .. } in
            self.processes.iter_mut().filter_map(|owned| owned.recovery.as_deref_mut())
        {
            self.memory.add_history(history.collect_fossils(self.gvt, &mut self.records));
        }
        self.shared.commit(self.index, &mut self.records, committed);
        self.calls_since_collection = 0;
        self.collections += 1;
        let most = self.shared.collections.fetch_max(self.collections, Ordering::Relaxed);
        self.collections = self.collections.max(most);
        if self.memory.bytes > self.memory.budget / 2 {
            self.window.halve();
        }
    }
}

impl<S> History<S> {
    /// Frees what no rollback can reach, and moves the records before `gvt` to `committed`.
    /// Gives the bytes that are held for instants not yet committed.
    fn collect_fossils(&mut self, gvt: Instant, committed: &mut Vec<Record>) -> usize {
        committed.extend(self.records.drain(..self.records.partition_point(|r| r.at < gvt)));
        self.sent.drain(..self.sent.partition_point(|sent| sent.at < gvt));
        self.polled.drain(..self.polled.partition_point(|poll| poll.at < gvt));
        let before_gvt = self.snapshots.partition_point(|saved| saved.last < gvt);
        if before_gvt > 1 {
            self.snapshots.drain(..before_gvt - 1);
            let (calls, read) = (self.snapshots[0].calls, self.snapshots[0].read);
            self.calls.drain(..calls);
            self.read.drain(..read);
            for saved in &mut self.snapshots {
                (saved.calls, saved.read) = (saved.calls - calls, saved.read - read);
            }
        }
        let (mut calls, mut read) = (0, 0);
        for call in self.calls.iter().rev().take_while(|call| call.last >= gvt) {
            (calls, read) = (calls + 1, read + call.inbox as usize);
        }
        let payloads = self.read.iter().rev().take(read).map(|message| message.payload.len());
        let snapshots = self.snapshots.iter().skip(1).map(|saved| saved.bytes);
        let records = self.records.iter().map(|record| record.event.bytes());
        let sent = self.sent.iter().map(|sent| sent.bytes as usize);
        (calls + self.sent.len()) * ENTRY_BYTES
            + payloads.chain(snapshots).chain(sent).chain(records).sum::<usize>()
    }
}
