//! What one federate has done since its oldest snapshot, and how to undo it.

use super::packet::Cancel;
use crate::context::Outgoing;
use crate::digest::Chain;
use crate::mailbox::Poll;
use crate::node::Node;
use crate::options::Slice;
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Record};

/// A call to `advance`, as needed to repeat it.
#[derive(Clone, Copy)]
struct Call {
    at: Instant,
    last: Instant,
    /// How many of the read messages are its inbox.
    inbox: u32,
}

/// A message that may yet have to be cancelled.
struct Sent {
    at: Instant,
    arrival: Instant,
    receiver: FederateId,
    before: Chain,
}

struct Saved<S> {
    state: S,
    bytes: usize,
    /// How many calls, and messages read, come before it.
    calls: usize,
    read: usize,
    last: Instant,
    next: Instant,
}

/// Each list is in the order of time.
pub(super) struct History<S> {
    calls: Vec<Call>,
    read: Vec<Message>,
    sent: Vec<Sent>,
    polled: Vec<Poll>,
    records: Vec<Record>,
    snapshots: Vec<Saved<S>>,
}

impl<S> History<S> {
    pub(super) fn new() -> Self {
        Self {
            calls: Vec::new(),
            read: Vec::new(),
            sent: Vec::new(),
            polled: Vec::new(),
            records: Vec::new(),
            snapshots: Vec::new(),
        }
    }

    /// How many calls a rollback to now would replay, or `None` before the first snapshot.
    #[inline]
    pub(super) fn unsaved_calls(&self) -> Option<usize> {
        self.snapshots.last().map(|saved| self.calls.len() - saved.calls)
    }

    /// Takes a snapshot, and gives its size.
    pub(super) fn save<F: Federate<Snapshot = S>>(&mut self, node: &mut Node<F>) -> usize {
        let (state, bytes) = node.federate.save(self.snapshots.last().map(|saved| &saved.state));
        let (calls, read) = (self.calls.len(), self.read.len());
        self.snapshots.push(Saved { state, bytes, calls, read, last: node.last, next: node.next });
        bytes
    }

    /// Takes the delivery at `at` from the mailbox, and gives its size.
    #[inline]
    pub(super) fn take_inbox<F>(&mut self, node: &mut Node<F>, at: Instant) -> usize {
        let start = self.read.len();
        node.mailbox.take(at, &mut self.read, |poll| self.polled.push(poll));
        self.read.len() - start
    }

    /// Runs a slice with the inbox just taken, and gives the bytes that it adds to the history.
    /// Its messages are left in the context.
    #[inline]
    pub(super) fn advance<F: Federate>(
        &mut self,
        node: &mut Node<F>,
        context: &mut Context,
        slice: Slice,
        inbox: usize,
    ) -> usize {
        node.advance(context, slice, &self.read[self.read.len() - inbox..]);
        self.calls.push(Call { at: slice.at, last: node.last, inbox: inbox as u32 });
        for Outgoing { sent, before, message } in &context.outgoing {
            let (arrival, receiver) = (message.arrival, message.receiver);
            self.sent.push(Sent { at: *sent, arrival, receiver, before: *before });
        }
        let entries = 1 + context.outgoing.len() + context.records.len();
        if !context.records.is_empty() {
            self.records.append(&mut context.records);
        }
        entries * ENTRY_BYTES
    }

    /// The instant, already run, at which the federate should have been given this message.
    #[inline]
    pub(super) fn missed<F>(&self, node: &Node<F>, message: &Message) -> Option<Instant> {
        if node.last < message.arrival {
            return None;
        }
        if !message.batched {
            return Some(message.arrival);
        }
        let early = self.polled.partition_point(|poll| poll.at < message.arrival);
        let first = self.polled[early..].iter().find(|poll| poll.port == message.port);
        first.map(|poll| poll.at)
    }

    /// The first instant at which the federate was given a message that is now void.
    pub(super) fn misled(&self, cancel: &Cancel) -> Option<Instant> {
        let (mut read, mut point) = (&self.read[..], None);
        for call in self.calls.iter().rev().take_while(|call| call.at >= cancel.earliest) {
            let (earlier, inbox) = read.split_at(read.len() - call.inbox as usize);
            if inbox.iter().any(|message| cancel.voids(message)) {
                point = Some(call.at);
            }
            read = earlier;
        }
        point
    }

    /// Undoes every instant from `point` on, which is after [`Instant::ZERO`] and has been run.
    /// Adds one cancel per receiver of undone messages, and gives the number of those messages.
    pub(super) fn roll_back<F: Federate<Snapshot = S>>(
        &mut self,
        node: &mut Node<F>,
        context: &mut Context,
        point: Instant,
        cancels: &mut Vec<Cancel>,
    ) -> Result<usize, Fault> {
        while let Some(call) = self.calls.pop_if(|call| call.at >= point) {
            let inbox = self.read.drain(self.read.len() - call.inbox as usize..);
            inbox.for_each(|message| node.mailbox.put(message));
        }
        while let Some(poll) = self.polled.pop_if(|poll| poll.at >= point) {
            node.mailbox.book(poll);
        }
        node.mailbox.unbook(point);
        while self.records.pop_if(|record| record.at >= point).is_some() {}
        while self.snapshots.pop_if(|saved| saved.last >= point).is_some() {}
        node.sender.rollbacks += 1;
        let cancelled = self.unsend(node, point, cancels);

        context.muted = true;
        self.replay(node, context, point);
        context.muted = false;
        node.fault().map_or(Ok(cancelled), Err)
    }

    fn unsend<F>(&mut self, node: &mut Node<F>, point: Instant, out: &mut Vec<Cancel>) -> usize {
        let kept = self.sent.partition_point(|sent| sent.at < point);
        let undone = &mut self.sent[kept..];
        let Some(first) = undone.first() else { return 0 };
        node.sender.chain = first.before;
        undone.sort_unstable_by_key(|sent| (sent.receiver, sent.arrival));
        out.extend(undone.chunk_by(|a, b| a.receiver == b.receiver).map(|sent| Cancel {
            sender: node.sender.id,
            receiver: sent[0].receiver,
            rollbacks: node.sender.rollbacks,
            serial: node.sender.chain.length,
            earliest: sent[0].arrival,
        }));
        self.sent.drain(kept..).len()
    }

    /// Restores the last snapshot and repeats the calls since, cutting the last short of `point`.
    fn replay<F: Federate<Snapshot = S>>(
        &mut self,
        node: &mut Node<F>,
        context: &mut Context,
        point: Instant,
    ) {
        let saved = self.snapshots.last().expect("a snapshot before GVT is always kept");
        node.fault = node.federate.restore(&saved.state).err().map(Box::new);
        (node.last, node.next) = (saved.last, saved.next);
        let mut read = &self.read[saved.read..];
        for call in &mut self.calls[saved.calls..] {
            let mut inbox = read.split_off(..call.inbox as usize).expect("its inbox is kept");
            let (mut at, until) = (call.at, point.min(call.last.next()));
            // A federate may return early, so one call of old can take several now.
            while at < until && node.fault.is_none() {
                node.advance(context, Slice { at, until, instants: u32::MAX }, inbox);
                (at, inbox) = (node.next, &[]);
            }
            if call.last < point && call.last != node.last {
                node.fault.get_or_insert_with(|| Box::new(Cause::Diverged));
            }
            call.last = node.last;
        }
    }

    /// Frees what no rollback can reach, and moves the records before `gvt` to `committed`.
    /// Gives the bytes that are held for instants not yet committed.
    pub(super) fn collect(&mut self, gvt: Instant, committed: &mut Vec<Record>) -> usize {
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
        let calls = self.calls.iter().rev().take_while(|call| call.last >= gvt).count();
        let snapshots: usize = self.snapshots.iter().skip(1).map(|saved| saved.bytes).sum();
        (calls + self.sent.len() + self.records.len()) * ENTRY_BYTES + snapshots
    }
}

/// About what a call, a message or a record costs to keep.
const ENTRY_BYTES: usize = 128;
