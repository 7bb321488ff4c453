//! The mailbox is an LP's input queue. It holds the unprocessed messages, and the polls that the
//! LP's federates have scheduled.
//!
//! A batched port is a clocked queue (Arunachalam 2000, section 6.3). Its messages do not wake the
//! federate, and are delivered only at a poll.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::message::ENTRY_BYTES;
use crate::message_queue::MessageQueue;
use crate::{FederateId, Instant, Message};

/// No further delivery is added to an inbox whose later deliveries have this many bytes.
const MAX_LATER_BYTES: usize = 16 << 10;

/// A batched port of one federate.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BatchedPort {
    pub(crate) federate: FederateId,
    pub(crate) port: u32,
}

impl BatchedPort {
    /// The port at which a message arrives.
    pub(crate) fn of(message: &Message) -> Self {
        Self { federate: message.receiver, port: message.port }
    }
}

/// A scheduled delivery from a batched port.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Poll {
    pub(crate) at: Instant,
    pub(crate) port: BatchedPort,
    /// The instant at which the federate asked for the delivery.
    pub(crate) scheduled_at: Instant,
}

pub(crate) struct Mailbox {
    /// The first instant with a delivery, which the other fields determine.
    next_delivery: Instant,
    /// The messages for the ports that are not batched. These wake the federate when they arrive.
    pushed: MessageQueue,
    polls: BinaryHeap<Reverse<Poll>>,
    batched: BTreeMap<BatchedPort, MessageQueue>,
    /// Whether the LP is a pool. Each poll then adds a [wake-up](Message::WAKE_UP_PORT) to the inbox.
    pub(crate) is_for_pool: bool,
    /// The next call to a pool is offered one more later delivery than this. The number follows
    /// what the pool's calls have been able to process.
    later_deliveries: u32,
}

impl Mailbox {
    pub(crate) fn new() -> Self {
        Self {
            next_delivery: Instant::NEVER,
            pushed: MessageQueue::default(),
            polls: BinaryHeap::new(),
            batched: BTreeMap::new(),
            is_for_pool: false,
            later_deliveries: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, message: Message) {
        if message.is_batched() {
            self.insert_batched(message);
        } else {
            self.next_delivery = self.next_delivery.min(message.arrival);
            self.pushed.insert(message);
        }
    }

    /// A rollback puts a whole inbox back. Its wake-ups are dropped, because its polls go back too.
    #[inline(never)]
    fn insert_batched(&mut self, message: Message) {
        if message.port != Message::WAKE_UP_PORT {
            self.batched.entry(BatchedPort::of(&message)).or_default().insert(message);
        }
    }

    pub(crate) fn schedule_poll(&mut self, poll: Poll) {
        self.next_delivery = self.next_delivery.min(poll.at);
        self.polls.push(Reverse(poll));
    }

    /// The first instant with a delivery.
    #[inline]
    pub(crate) fn next_delivery(&self) -> Instant {
        self.next_delivery
    }

    /// Call this after removing any message or poll.
    #[inline(always)]
    fn find_next_delivery(&mut self) {
        let pushed = self.pushed.first_arrival();
        self.next_delivery = self.polls.peek().map_or(pushed, |first| pushed.min(first.0.at));
    }

    /// Whether the first scheduled poll is at `at`.
    #[inline]
    pub(crate) fn polls_at(&self, at: Instant) -> bool {
        self.polls.peek().is_some_and(|first| first.0.at == at)
    }

    /// Appends the messages that are delivered at `at` to `inbox` in the order of delivery, and
    /// calls `on_poll` for each poll that this serves.
    #[inline(always)]
    pub(crate) fn take_delivery(
        &mut self,
        at: Instant,
        inbox: &mut Vec<Message>,
        mut on_poll: impl FnMut(Poll),
    ) {
        if at < self.next_delivery {
            return;
        }
        let start = inbox.len();
        self.pushed.move_due(at, inbox);
        while self.polls_at(at) {
            on_poll(self.serve_first_poll(inbox));
        }
        self.find_next_delivery();
        if inbox.len() > start + 1 {
            inbox[start..].sort_by(Message::delivery_order);
        }
    }

    /// Appends some of the next deliveries before `until` to `inbox`, so that a pool needs no call
    /// for each. A delivery with a poll, or after the first step of its time, has a call of its
    /// own. Give the inbox to [`Self::take_back`] after the call.
    #[inline(never)]
    pub(crate) fn take_later_deliveries(&mut self, until: Instant, inbox: &mut Vec<Message>) {
        let until = self.polls.peek().map_or(until, |first| until.min(first.0.at));
        let mut bytes = 0;
        for _ in 0..=self.later_deliveries {
            let at = self.next_delivery;
            if at >= until || at.step() != 0 || bytes >= MAX_LATER_BYTES {
                return;
            }
            let start = inbox.len();
            self.take_delivery(at, inbox, drop);
            bytes += inbox[start..].iter().map(|it| ENTRY_BYTES + it.payload.len()).sum::<usize>();
        }
        self.later_deliveries += 1 + self.later_deliveries / 8;
    }

    /// Takes back the messages at the end of `inbox` that arrive after `last`, which is the last
    /// instant that the call has run.
    #[inline(never)]
    pub(crate) fn take_back(&mut self, last: Instant, inbox: &mut Vec<Message>) {
        let unprocessed = inbox.iter().rev().take_while(|it| it.arrival > last).count();
        self.later_deliveries = self.later_deliveries.saturating_sub(unprocessed as u32 / 2);
        inbox.drain(inbox.len() - unprocessed..).for_each(|message| self.insert(message));
    }

    #[inline(never)]
    fn serve_first_poll(&mut self, inbox: &mut Vec<Message>) -> Poll {
        let Reverse(poll) = self.polls.pop().expect("a poll is due");
        if self.is_for_pool {
            inbox.push(Message::wake_up(poll.port.federate));
        }
        if let Some(queue) = self.batched.get_mut(&poll.port) {
            queue.move_due(poll.at, inbox);
        }
        poll
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &Message> {
        self.batched.values().chain([&self.pushed]).flat_map(MessageQueue::messages)
    }

    /// Each batched port of a federate that has had any message, with its queue.
    pub(crate) fn batched_queues(
        &self,
        federate: FederateId,
    ) -> impl Iterator<Item = (u32, &MessageQueue)> {
        let ports = BatchedPort { federate, port: 0 }..BatchedPort { federate, port: u32::MAX };
        self.batched.range(ports).map(|(batched, queue)| (batched.port, queue))
    }

    pub(crate) fn polls(&self) -> impl Iterator<Item = &Poll> {
        self.polls.iter().map(|Reverse(poll)| poll)
    }

    /// Removes the polls that were scheduled at or after `point`.
    pub(crate) fn undo_polls_from(&mut self, point: Instant) {
        self.polls.retain(|poll| poll.0.scheduled_at < point);
        self.find_next_delivery();
    }

    pub(crate) fn remove_where(&mut self, should_remove: impl Fn(&Message) -> bool) {
        for queue in self.batched.values_mut().chain([&mut self.pushed]) {
            queue.remove_where(&should_remove);
        }
        self.find_next_delivery();
    }
}
