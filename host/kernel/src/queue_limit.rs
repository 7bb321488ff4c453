//! Stops a run before its queued messages and polls use up the machine's memory.
//!
//! An exact count would add a cost to each message and each rollback. So a thread only adds up the
//! bytes that it handles, and checks its mailboxes whenever that sum reaches a fraction of the
//! limit.

use std::collections::BTreeMap;

use crate::logical_process::LogicalProcess;
use crate::message::ENTRY_BYTES;
use crate::{Cause, Fault, FederateId, Instant, Limits, Mode, Options, Topology};

/// The number of checks that are made while the bytes of one whole limit are added.
const CHECKS_PER_LIMIT: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct QueueLimit {
    limit: usize,
    /// The most bytes that one call can send before its receivers run.
    max_call_bytes: usize,
    /// An upper bound on the bytes that have been queued since the last check.
    added_bytes: usize,
    /// The value of `added_bytes` beyond which the next check is due. It grows with the cost of a
    /// check.
    check_after: usize,
}

impl QueueLimit {
    /// A call is asked to return once it has output `call_output_bytes`, and may then still finish
    /// two instants.
    pub(crate) fn new(limits: Limits, call_output_bytes: usize) -> Self {
        let max_instant_bytes =
            limits.output_bytes.saturating_add(limits.outputs as usize * ENTRY_BYTES);
        Self {
            limit: limits.queue,
            max_call_bytes: max_instant_bytes.saturating_mul(2).saturating_add(call_output_bytes),
            added_bytes: 0,
            check_after: limits.queue / CHECKS_PER_LIMIT,
        }
    }

    /// The limit, with the margin for what one call may send.
    pub(crate) fn most_bytes(&self) -> usize {
        self.limit.saturating_add(self.max_call_bytes)
    }

    /// Counts bytes that may have been queued, and returns whether a check is due.
    #[inline]
    pub(crate) fn add(&mut self, bytes: usize) -> bool {
        self.added_bytes += bytes;
        self.added_bytes > self.check_after
    }

    /// Of several threads' counts, returns the one that is nearest to its next check.
    pub(crate) fn nearest_to_check(all: impl Iterator<Item = Self>) -> Option<Self> {
        all.min_by_key(|count| count.check_after.saturating_sub(count.added_bytes))
    }

    /// Fails at `at` if the mailboxes of these LPs hold too many bytes from one sender.
    ///
    /// Running ahead must not cause this fault, so the most that running ahead could have queued is
    /// allowed on top of the limit.
    #[cold]
    pub(crate) fn check<'a, F: 'a>(
        &mut self,
        lps: impl Iterator<Item = &'a LogicalProcess<F>> + Clone,
        topology: &Topology,
        options: &Options,
        at: Instant,
    ) -> Result<(), Fault> {
        let mut bytes_by_sender = BTreeMap::<FederateId, usize>::new();
        let mut entries = 0;
        for entry in lps.clone().flat_map(queued_entries) {
            *bytes_by_sender.entry(entry.sender).or_default() += ENTRY_BYTES + entry.payload_bytes;
            entries += 1;
        }
        let check_cost = (entries + lps.clone().count()) * ENTRY_BYTES;
        self.added_bytes = 0;
        self.check_after = self.limit.max(check_cost) / CHECKS_PER_LIMIT;
        let beyond_gvt = if options.mode == Mode::Sequential { 0 } else { options.memory };
        let allowed = self.most_bytes().saturating_add(beyond_gvt);
        let Some((&sender, _)) = bytes_by_sender.iter().find(|(_, bytes)| **bytes > allowed) else {
            return Ok(());
        };
        let mut entries_by_receiver = BTreeMap::<FederateId, usize>::new();
        for entry in lps.flat_map(queued_entries).filter(|entry| entry.sender == sender) {
            *entries_by_receiver.entry(entry.receiver).or_default() += 1;
        }
        let fullest = entries_by_receiver.into_iter().max_by_key(|(_, entries)| *entries);
        let federate = fullest.map_or(sender, |(receiver, _)| receiver);
        let cause = Cause::QueueOverflow(topology.name(sender).into(), self.limit);
        Err(Fault { at, federate, cause })
    }
}

/// A message or a poll in a mailbox. A poll's federate is both its sender and its receiver.
struct QueuedEntry {
    sender: FederateId,
    receiver: FederateId,
    payload_bytes: usize,
}

fn queued_entries<F>(lp: &LogicalProcess<F>) -> impl Iterator<Item = QueuedEntry> {
    let messages = lp.mailbox.messages().map(|message| QueuedEntry {
        sender: message.sender,
        receiver: message.receiver,
        payload_bytes: message.payload.len(),
    });
    let polls = lp.mailbox.polls().map(|poll| QueuedEntry {
        sender: poll.port.federate,
        receiver: poll.port.federate,
        payload_bytes: 0,
    });
    messages.chain(polls)
}
