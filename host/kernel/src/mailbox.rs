//! What waits for one federate: unread messages, and the polls that it has booked.
//!
//! A batched port is a clocked queue (Arunachalam 2000, section 6.3): its messages wake no one,
//! and leave only at a poll.

use std::cmp::{Ordering, Reverse};
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use crate::{Instant, Message};

/// A booked delivery from a batched port.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Poll {
    pub(crate) at: Instant,
    pub(crate) port: u32,
    pub(crate) booked: Instant,
}

/// Puts the first message to deliver on top of a heap.
struct Unread(Message);

impl Ord for Unread {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.delivery_order(&self.0)
    }
}

impl PartialOrd for Unread {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Unread {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Unread {}

/// Messages in the order of delivery. Most come in that order, and never meet the heap.
#[derive(Default)]
struct Queue {
    row: VecDeque<Message>,
    others: BinaryHeap<Unread>,
}

impl Queue {
    #[inline]
    fn put(&mut self, message: Message) {
        if self.row.back().is_none_or(|last| last.delivery_order(&message).is_le()) {
            self.row.push_back(message);
        } else if message.delivery_order(&self.row[0]).is_le() {
            self.row.push_front(message);
        } else {
            self.others.push(Unread(message));
        }
    }

    #[inline]
    fn next(&self) -> Instant {
        let first = self.row.front().map_or(Instant::NEVER, |first| first.arrival);
        self.others.peek().map_or(first, |other| first.min(other.0.arrival))
    }

    #[inline]
    fn move_due(&mut self, at: Instant, inbox: &mut Vec<Message>) {
        while let Some(other) = self.others.peek_mut().filter(|other| other.0.arrival <= at) {
            let is_earlier = |first: &mut Message| first.delivery_order(&other.0).is_le();
            inbox.extend(std::iter::from_fn(|| self.row.pop_front_if(is_earlier)));
            inbox.push(PeekMut::pop(other).0);
        }
        while let Some(first) = self.row.pop_front_if(|first| first.arrival <= at) {
            inbox.push(first);
        }
    }
}

impl Queue {
    fn messages(&self) -> impl Iterator<Item = &Message> {
        self.row.iter().chain(self.others.iter().map(|unread| &unread.0))
    }
}

#[derive(Default)]
pub(crate) struct Mailbox {
    pushed: Queue,
    polls: BinaryHeap<Reverse<Poll>>,
    /// By port.
    batched: Vec<Queue>,
}

impl Mailbox {
    #[inline]
    pub(crate) fn put(&mut self, message: Message) {
        if message.batched {
            self.queue(message.port).put(message);
        } else {
            self.pushed.put(message);
        }
    }

    fn queue(&mut self, port: u32) -> &mut Queue {
        let port = port as usize;
        if self.batched.len() <= port {
            self.batched.resize_with(port + 1, Queue::default);
        }
        &mut self.batched[port]
    }

    pub(crate) fn book(&mut self, poll: Poll) {
        self.polls.push(Reverse(poll));
    }

    /// The first instant with a delivery.
    #[inline]
    pub(crate) fn next(&self) -> Instant {
        let pushed = self.pushed.next();
        self.polls.peek().map_or(pushed, |first| pushed.min(first.0.at))
    }

    #[inline]
    pub(crate) fn polls_at(&self, at: Instant) -> bool {
        self.polls.peek().is_some_and(|first| first.0.at == at)
    }

    /// Appends the delivery at `at` to `inbox`, and tells `polled` of each poll that it serves.
    #[inline]
    pub(crate) fn take(
        &mut self,
        at: Instant,
        inbox: &mut Vec<Message>,
        mut polled: impl FnMut(Poll),
    ) {
        let start = inbox.len();
        self.pushed.move_due(at, inbox);
        let pushed = inbox.len();
        while let Some(&Reverse(poll)) = self.polls.peek().filter(|first| first.0.at == at) {
            self.polls.pop();
            self.queue(poll.port).move_due(at, inbox);
            polled(poll);
        }
        if inbox.len() > pushed {
            inbox[start..].sort_by(Message::delivery_order);
        }
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &Message> {
        self.batched.iter().chain([&self.pushed]).flat_map(Queue::messages)
    }

    /// Each batched port, with the times of arrival of its unread messages.
    pub(crate) fn batched_arrivals(
        &self,
    ) -> impl Iterator<Item = (u32, impl Iterator<Item = u64>)> {
        (0..)
            .zip(&self.batched)
            .map(|(port, queue)| (port, queue.messages().map(|message| message.arrival.time())))
    }

    pub(crate) fn polls(&self) -> impl Iterator<Item = (Instant, u32)> {
        self.polls.iter().map(|Reverse(poll)| (poll.at, poll.port))
    }

    /// Forgets the polls that were booked at or after `point`.
    pub(crate) fn unbook(&mut self, point: Instant) {
        self.polls.retain(|poll| poll.0.booked < point);
    }

    pub(crate) fn remove(&mut self, void: impl Fn(&Message) -> bool) {
        for queue in self.batched.iter_mut().chain([&mut self.pushed]) {
            queue.row.retain(|message| !void(message));
            queue.others.retain(|unread| !void(&unread.0));
        }
    }
}
