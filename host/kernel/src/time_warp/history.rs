//! The history of an optimistic LP holds everything that the LP has done since its oldest snapshot.

use crate::digest::HashChain;
use crate::logical_process::LogicalProcess;
use crate::mailbox::Poll;
use crate::outgoing::Outgoing;
use crate::slice::Slice;
use crate::{Context, Federate, FederateId, Instant, Message, Record};

/// What is needed to repeat one call to [`Federate::advance`].
#[derive(Clone, Copy)]
pub(super) struct Call {
    /// The first instant that the call ran.
    pub(super) first: Instant,
    /// The last instant that the call ran.
    pub(super) last: Instant,
    /// The number of processed messages that were this call's inbox.
    pub(super) inbox_length: u32,
}

/// A message that may yet have to be cancelled.
pub(super) struct SentMessage {
    pub(super) sent_at: Instant,
    pub(super) arrival: Instant,
    pub(super) receiver: FederateId,
    /// The sender's index among the members of the LP.
    pub(super) member: u32,
    /// The sender's hash chain before this message was added to it.
    pub(super) chain_before: HashChain,
    /// The size of the payload, which may still be waiting for its receiver.
    pub(super) payload_bytes: u32,
}

/// A snapshot of a federate, with the state that its LP had at the same moment.
pub(super) struct SavedState<S> {
    pub(super) snapshot: S,
    /// The bytes that the snapshot does not share with the one before it.
    pub(super) bytes: usize,
    /// The number of calls in the history that come before the snapshot.
    pub(super) calls_before: usize,
    /// The number of processed messages in the history that come before the snapshot.
    pub(super) messages_before: usize,
    pub(super) local_time: Instant,
    pub(super) next_event: Instant,
    pub(super) instants: u64,
}

/// Each list in a history is in the order of time.
pub(crate) struct History<S> {
    pub(super) calls: Vec<Call>,
    /// The processed part of Time Warp's input queue. The rest is in the LP's mailbox.
    pub(super) processed_messages: Vec<Message>,
    /// Time Warp's output queue.
    pub(super) sent_messages: Vec<SentMessage>,
    pub(super) served_polls: Vec<Poll>,
    /// The records that are not yet committed.
    pub(super) records: Vec<Record>,
    /// Time Warp's state queue.
    pub(super) saved_states: Vec<SavedState<S>>,
}

impl<S> History<S> {
    pub(crate) fn new() -> Self {
        Self {
            calls: Vec::new(),
            processed_messages: Vec::new(),
            sent_messages: Vec::new(),
            served_polls: Vec::new(),
            records: Vec::new(),
            saved_states: Vec::new(),
        }
    }

    /// Runs an LP as [`LogicalProcess::run`] does, and keeps what a rollback will need. The
    /// messages and records of the call are left in the context.
    ///
    /// Returns the bytes that are kept for replaying the call.
    #[inline]
    pub(crate) fn run_speculatively<F: Federate>(
        &mut self,
        lp: &mut LogicalProcess<F>,
        context: &mut Context,
        slice: Slice,
    ) -> usize {
        let inbox_start = self.processed_messages.len();
        let keep_poll = |poll| self.served_polls.push(poll);
        lp.deliver_and_advance(context, slice, &mut self.processed_messages, keep_poll);
        let inbox = &self.processed_messages[inbox_start..];
        let inbox_length = inbox.len() as u32;
        self.calls.push(Call { first: slice.at, last: lp.local_time, inbox_length });
        for Outgoing { sent_at, member, chain_before, message } in &context.outgoing {
            self.sent_messages.push(SentMessage {
                sent_at: *sent_at,
                arrival: message.arrival,
                receiver: message.receiver,
                member: *member,
                chain_before: *chain_before,
                payload_bytes: message.payload.len() as u32,
            });
        }
        let payloads: usize = inbox.iter().map(|message| message.payload.len()).sum();
        size_of::<Call>() + size_of_val(inbox) + payloads
    }

    /// Holds the records of a call until they are committed or undone.
    #[inline]
    pub(crate) fn keep_records(&mut self, records: &mut Vec<Record>) {
        if !records.is_empty() {
            self.records.append(records);
        }
    }
}
