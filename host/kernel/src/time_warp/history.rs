//! What one federate has done since its oldest snapshot: its calls, its inputs and its outputs.

use crate::digest::HashChain;
use crate::logical_process::LogicalProcess;
use crate::mailbox::Poll;
use crate::options::Slice;
use crate::outgoing::Outgoing;
use crate::{Context, Federate, FederateId, Instant, Message, Record};

/// A call to `advance`, as needed to repeat it.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub(super) at: Instant,
    pub(super) last: Instant,
    /// How many of the read messages are its inbox.
    pub(super) inbox: u32,
}

/// A message that may yet have to be cancelled.
pub(super) struct Sent {
    pub(super) at: Instant,
    pub(super) arrival: Instant,
    pub(super) receiver: FederateId,
    pub(super) before: HashChain,
    /// Of its payload, which may still be waiting for its receiver.
    pub(super) bytes: u32,
}

pub(super) struct Saved<S> {
    pub(super) state: S,
    pub(super) bytes: usize,
    /// How many calls, and messages read, come before it.
    pub(super) calls: usize,
    pub(super) read: usize,
    pub(super) last: Instant,
    pub(super) next: Instant,
    pub(super) instants: u64,
}

/// Each list is in the order of time.
pub(crate) struct History<S> {
    pub(super) calls: Vec<Call>,
    pub(super) read: Vec<Message>,
    pub(super) sent: Vec<Sent>,
    pub(super) polled: Vec<Poll>,
    pub(super) records: Vec<Record>,
    pub(super) snapshots: Vec<Saved<S>>,
}

impl<S> History<S> {
    pub(crate) fn new() -> Self {
        Self {
            calls: Vec::new(),
            read: Vec::new(),
            sent: Vec::new(),
            polled: Vec::new(),
            records: Vec::new(),
            snapshots: Vec::new(),
        }
    }

    /// Takes the delivery at `at`, and runs the slice that `slice` then gives. Gives the bytes
    /// kept for replaying it. Its messages and records are left in the context.
    #[inline]
    pub(crate) fn advance<F: Federate>(
        &mut self,
        process: &mut LogicalProcess<F>,
        context: &mut Context,
        at: Instant,
        slice: impl FnOnce(&LogicalProcess<F>) -> Slice,
    ) -> usize {
        let start = self.read.len();
        process.mailbox.take(at, &mut self.read, |poll| self.polled.push(poll));
        let inbox = &self.read[start..];
        process.advance(context, slice(process), inbox);
        self.calls.push(Call { at, last: process.last, inbox: inbox.len() as u32 });
        for Outgoing { sent, before, message } in &context.outgoing {
            let (arrival, receiver) = (message.arrival, message.receiver);
            self.sent.push(Sent {
                at: *sent,
                arrival,
                receiver,
                before: *before,
                bytes: message.payload.len() as u32,
            });
        }
        let payloads: usize = inbox.iter().map(|message| message.payload.len()).sum();
        size_of::<Call>() + size_of_val(inbox) + payloads
    }

    #[inline]
    pub(crate) fn keep_records(&mut self, records: &mut Vec<Record>) {
        if !records.is_empty() {
            self.records.append(records);
        }
    }
}
