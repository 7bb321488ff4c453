//! Fossil collection: no rollback can reach behind GVT, so the history before GVT is freed and its
//! records are committed.

use std::sync::atomic::Ordering;

use super::RollbackState;
use super::history::History;
use crate::message::ENTRY_BYTES;
use crate::worker::Worker;
use crate::{Federate, Instant, Record};

/// The memory that one worker's work beyond GVT takes up.
pub(crate) struct MemoryUse {
    budget: usize,
    /// An upper bound on the bytes in use. Each fossil collection makes it exact.
    bytes: usize,
    /// The outputs of conservative LPs, with one entry for each period between two collections.
    earlier_outputs: Vec<ConservativeOutputs>,
    /// The outputs of conservative LPs since the last collection.
    latest_outputs: ConservativeOutputs,
}

/// The messages and records of some calls to conservative LPs.
struct ConservativeOutputs {
    /// The last instant that those calls ran.
    last: Instant,
    bytes: usize,
}

impl ConservativeOutputs {
    const NONE: Self = Self { last: Instant::ZERO, bytes: 0 };
}

impl MemoryUse {
    pub(crate) fn new(budget: usize) -> Self {
        Self {
            budget,
            bytes: 0,
            earlier_outputs: Vec::new(),
            latest_outputs: ConservativeOutputs::NONE,
        }
    }

    #[inline]
    pub(crate) fn is_over_budget(&self) -> bool {
        self.bytes > self.budget
    }

    /// Counts bytes that an optimistic LP's history holds.
    #[inline]
    pub(crate) fn add_history(&mut self, bytes: usize) {
        self.bytes += bytes;
    }

    /// Counts the outputs of a call to a conservative LP, whose last instant was `last`.
    #[inline]
    pub(crate) fn add_conservative_outputs(&mut self, last: Instant, bytes: usize) {
        self.latest_outputs.last = self.latest_outputs.last.max(last);
        self.latest_outputs.bytes += bytes;
        self.bytes += bytes;
    }

    /// Restarts the count, with only the conservative outputs that GVT has not passed.
    fn restart_count(&mut self, gvt: Instant) {
        self.earlier_outputs
            .push(std::mem::replace(&mut self.latest_outputs, ConservativeOutputs::NONE));
        self.earlier_outputs.retain(|outputs| outputs.last >= gvt);
        self.bytes = self.earlier_outputs.iter().map(|outputs| outputs.bytes).sum();
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Whether a fossil collection is worth its cost, now that GVT has advanced.
    pub(crate) fn is_fossil_collection_due(&mut self) -> bool {
        let has_worked_enough = match &mut self.stress_random {
            Some(random) => random.usize(..self.lps.len()) < 4,
            None => self.calls_since_fossil_collection >= 256 + 8 * self.lps.len(),
        };
        // The journal waits for every worker, so a worker with little to do collects as often as
        // the busiest.
        let is_behind =
            self.shared.fossil_collections.load(Ordering::Relaxed) > self.fossil_collections;
        has_worked_enough || is_behind || self.memory.is_over_budget()
    }

    /// Frees the history before GVT, and lets the journal release the records before `committed`.
    pub(crate) fn collect_fossils(&mut self, committed: Instant) {
        self.memory.restart_count(self.gvt);
        for RollbackState { history, .. } in
            self.lps.iter_mut().filter_map(|owned| owned.rollback_state.as_deref_mut())
        {
            history.collect_fossils(self.gvt, &mut self.committed_records);
            self.memory.add_history(history.uncommitted_bytes(self.gvt));
        }
        self.shared.commit(self.index, &mut self.committed_records, committed);
        self.calls_since_fossil_collection = 0;
        self.fossil_collections += 1;
        let most =
            self.shared.fossil_collections.fetch_max(self.fossil_collections, Ordering::Relaxed);
        self.fossil_collections = self.fossil_collections.max(most);
        if self.memory.bytes > self.memory.budget / 2 {
            self.window.halve();
        }
    }
}

impl<S> History<S> {
    /// Frees what no rollback can reach, and moves the records before `gvt` to `committed`. The
    /// last snapshot before `gvt` is kept, with the calls since then, for coasting forward.
    fn collect_fossils(&mut self, gvt: Instant, committed: &mut Vec<Record>) {
        committed
            .extend(self.records.drain(..self.records.partition_point(|record| record.at < gvt)));
        self.sent_messages.drain(..self.sent_messages.partition_point(|sent| sent.sent_at < gvt));
        self.served_polls.drain(..self.served_polls.partition_point(|poll| poll.at < gvt));
        let states_before_gvt = self.saved_states.partition_point(|saved| saved.local_time < gvt);
        if states_before_gvt > 1 {
            self.saved_states.drain(..states_before_gvt - 1);
            let freed_calls = self.saved_states[0].calls_before;
            let freed_messages = self.saved_states[0].messages_before;
            self.calls.drain(..freed_calls);
            self.processed_messages.drain(..freed_messages);
            for saved in &mut self.saved_states {
                saved.calls_before -= freed_calls;
                saved.messages_before -= freed_messages;
            }
        }
    }

    /// The bytes that are held for the instants from `gvt` on, once the fossils have been
    /// collected.
    fn uncommitted_bytes(&self, gvt: Instant) -> usize {
        let mut calls: usize = 0;
        let mut messages: usize = 0;
        for call in self.calls.iter().rev().take_while(|call| call.last >= gvt) {
            calls += 1;
            messages += call.inbox_length as usize;
        }
        let payloads = self
            .processed_messages
            .iter()
            .rev()
            .take(messages)
            .map(|message| message.payload.len());
        let snapshots = self.saved_states.iter().skip(1).map(|saved| saved.bytes);
        let records = self.records.iter().map(|record| record.event.bytes());
        let sent = self.sent_messages.iter().map(|sent| sent.payload_bytes as usize);
        (calls + self.sent_messages.len()) * ENTRY_BYTES
            + payloads.chain(snapshots).chain(sent).chain(records).sum::<usize>()
    }
}
