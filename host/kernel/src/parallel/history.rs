//! What one federate has done since its oldest snapshot, and how to undo it.

use super::packet::Cancel;
use crate::context::Sender;
use crate::digest::Chain;
use crate::mailbox::Poll;
use crate::message::ENTRY_BYTES;
use crate::node::Node;
use crate::options::Slice;
use crate::outgoing::Outgoing;
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Record};

const KEPT: &str = "a snapshot before GVT is always kept";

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
    /// Of its payload, which may still be waiting for its receiver.
    bytes: u32,
}

struct Saved<S> {
    state: S,
    bytes: usize,
    /// How many calls, and messages read, come before it.
    calls: usize,
    read: usize,
    last: Instant,
    next: Instant,
    instants: u64,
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

    pub(super) fn snapshots(&self) -> usize {
        self.snapshots.len()
    }

    /// Takes a snapshot, and gives its size.
    pub(super) fn save<F: Federate<Snapshot = S>>(&mut self, node: &mut Node<F>) -> usize {
        let (state, bytes) = node.federate.save(self.snapshots.last().map(|saved| &saved.state));
        let (calls, read) = (self.calls.len(), self.read.len());
        let Node { last, next, instants, .. } = *node;
        self.snapshots.push(Saved { state, bytes, calls, read, last, next, instants });
        bytes
    }

    /// Takes the delivery at `at`, and runs the slice that `slice` then gives. Gives the bytes
    /// kept for replaying it. Its messages and records are left in the context.
    #[inline]
    pub(super) fn advance<F: Federate>(
        &mut self,
        node: &mut Node<F>,
        context: &mut Context,
        at: Instant,
        slice: impl FnOnce(&Node<F>) -> Slice,
    ) -> usize {
        let start = self.read.len();
        node.mailbox.take(at, &mut self.read, |poll| self.polled.push(poll));
        let inbox = &self.read[start..];
        node.advance(context, slice(node), inbox);
        self.calls.push(Call { at, last: node.last, inbox: inbox.len() as u32 });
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
    pub(super) fn keep_records(&mut self, records: &mut Vec<Record>) {
        if !records.is_empty() {
            self.records.append(records);
        }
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

    /// Forgets every instant from `point` on, which is after [`Instant::ZERO`] and has been run.
    /// Gives a cancel for each receiver of what was sent since, with the number that it voids.
    ///
    /// [`Self::restore`] and [`Self::replay`] must follow.
    pub(super) fn undo<F>(&mut self, node: &mut Node<F>, point: Instant) -> Vec<(Cancel, usize)> {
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

        let mut undone = self.sent.split_off(self.sent.partition_point(|sent| sent.at < point));
        node.sender.chain = undone.first().map_or(node.sender.chain, |first| first.before);
        undone.sort_unstable_by_key(|sent| (sent.receiver, sent.arrival));
        let Sender { id: sender, rollbacks, chain, .. } = node.sender;
        let cancel = |sent: &[Sent]| {
            let Sent { receiver, arrival: earliest, .. } = sent[0];
            (Cancel { sender, receiver, rollbacks, serial: chain.length, earliest }, sent.len())
        };
        undone.chunk_by(|a, b| a.receiver == b.receiver).map(cancel).collect()
    }

    /// Puts the federate back to the last snapshot.
    pub(super) fn restore<F: Federate<Snapshot = S>>(&self, node: &mut Node<F>) {
        let saved = self.snapshots.last().expect(KEPT);
        node.fault = node.federate.restore(&saved.state).err().map(Box::new);
        (node.last, node.next, node.instants) = (saved.last, saved.next, saved.instants);
    }

    /// Repeats the calls since the last snapshot, cutting the last one short of `point`.
    pub(super) fn replay<F: Federate>(
        &mut self,
        node: &mut Node<F>,
        context: &mut Context,
        point: Instant,
    ) -> Result<(), Fault> {
        let saved = self.snapshots.last().expect(KEPT);
        context.muted = true;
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
        context.muted = false;
        node.fault().map_or(Ok(()), Err)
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
