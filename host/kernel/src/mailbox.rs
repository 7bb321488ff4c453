//! The mailbox is an LP's input queue. It holds the unprocessed messages, and the polls that the
//! federate has scheduled.
//!
//! A batched port is a clocked queue (Arunachalam 2000, section 6.3). Its messages do not wake the
//! federate, and are delivered only at a poll.

use std::cmp::{Ordering, Reverse};
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use crate::{Instant, Message};

/// A scheduled delivery from a batched port.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Poll {
    pub(crate) at: Instant,
    pub(crate) port: u32,
    /// The instant at which the federate asked for the delivery.
    pub(crate) scheduled_at: Instant,
}

/// Reverses the order of delivery, so that the first message to deliver is on top of a heap.
struct EarliestFirst(Message);

impl Ord for EarliestFirst {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.delivery_order(&self.0)
    }
}

impl PartialOrd for EarliestFirst {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for EarliestFirst {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for EarliestFirst {}

/// A queue of messages in the order of delivery. Most messages come in that order, and so never
/// enter the heap.
#[derive(Default)]
pub(crate) struct MessageQueue {
    in_order: VecDeque<Message>,
    out_of_order: BinaryHeap<EarliestFirst>,
}

impl MessageQueue {
    #[inline]
    fn insert(&mut self, message: Message) {
        if self.in_order.back().is_none_or(|last| last.delivery_order(&message).is_le()) {
            self.in_order.push_back(message);
        } else if message.delivery_order(&self.in_order[0]).is_le() {
            self.in_order.push_front(message);
        } else {
            self.out_of_order.push(EarliestFirst(message));
        }
    }

    #[inline]
    fn first_arrival(&self) -> Instant {
        let first = self.in_order.front().map_or(Instant::NEVER, |first| first.arrival);
        self.out_of_order.peek().map_or(first, |other| first.min(other.0.arrival))
    }

    /// Moves the messages that have arrived by `at` to `inbox`, in the order of delivery.
    #[inline]
    fn move_due(&mut self, at: Instant, inbox: &mut Vec<Message>) {
        while let Some(other) = self.out_of_order.peek_mut().filter(|other| other.0.arrival <= at) {
            let is_earlier = |first: &mut Message| first.delivery_order(&other.0).is_le();
            inbox.extend(std::iter::from_fn(|| self.in_order.pop_front_if(is_earlier)));
            inbox.push(PeekMut::pop(other).0);
        }
        while let Some(first) = self.in_order.pop_front_if(|first| first.arrival <= at) {
            inbox.push(first);
        }
    }

    /// All the messages, in no particular order.
    pub(crate) fn messages(&self) -> impl Iterator<Item = &Message> {
        self.in_order.iter().chain(self.out_of_order.iter().map(|entry| &entry.0))
    }
}

#[derive(Default)]
pub(crate) struct Mailbox {
    /// The messages for the ports that are not batched. These wake the federate when they arrive.
    pushed: MessageQueue,
    polls: BinaryHeap<Reverse<Poll>>,
    /// The messages for the batched ports, indexed by port.
    batched: Vec<MessageQueue>,
}

impl Mailbox {
    #[inline]
    pub(crate) fn insert(&mut self, message: Message) {
        if message.batched {
            self.batched_queue(message.port).insert(message);
        } else {
            self.pushed.insert(message);
        }
    }

    fn batched_queue(&mut self, port: u32) -> &mut MessageQueue {
        let port = port as usize;
        if self.batched.len() <= port {
            self.batched.resize_with(port + 1, MessageQueue::default);
        }
        &mut self.batched[port]
    }

    pub(crate) fn schedule_poll(&mut self, poll: Poll) {
        self.polls.push(Reverse(poll));
    }

    /// The first instant with a delivery.
    #[inline]
    pub(crate) fn next_delivery(&self) -> Instant {
        let pushed = self.pushed.first_arrival();
        self.polls.peek().map_or(pushed, |first| pushed.min(first.0.at))
    }

    /// Whether the first scheduled poll is at `at`.
    #[inline]
    pub(crate) fn polls_at(&self, at: Instant) -> bool {
        self.polls.peek().is_some_and(|first| first.0.at == at)
    }

    /// Appends the messages that are delivered at `at` to `inbox`, and calls `on_poll` for each
    /// poll that this serves.
    #[inline]
    pub(crate) fn take_delivery(
        &mut self,
        at: Instant,
        inbox: &mut Vec<Message>,
        mut on_poll: impl FnMut(Poll),
    ) {
        let start = inbox.len();
        self.pushed.move_due(at, inbox);
        let pushed = inbox.len();
        while let Some(&Reverse(poll)) = self.polls.peek().filter(|first| first.0.at == at) {
            self.polls.pop();
            self.batched_queue(poll.port).move_due(at, inbox);
            on_poll(poll);
        }
        if inbox.len() > pushed {
            inbox[start..].sort_by(Message::delivery_order);
        }
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &Message> {
        self.batched.iter().chain([&self.pushed]).flat_map(MessageQueue::messages)
    }

    /// The queues of the batched ports, indexed by port.
    pub(crate) fn batched_queues(&self) -> &[MessageQueue] {
        &self.batched
    }

    pub(crate) fn polls(&self) -> impl Iterator<Item = &Poll> {
        self.polls.iter().map(|Reverse(poll)| poll)
    }

    /// Removes the polls that the federate scheduled at or after `point`.
    pub(crate) fn undo_polls_from(&mut self, point: Instant) {
        self.polls.retain(|poll| poll.0.scheduled_at < point);
    }

    pub(crate) fn remove_where(&mut self, should_remove: impl Fn(&Message) -> bool) {
        for queue in self.batched.iter_mut().chain([&mut self.pushed]) {
            queue.in_order.retain(|message| !should_remove(message));
            queue.out_of_order.retain(|entry| !should_remove(&entry.0));
        }
    }
}
