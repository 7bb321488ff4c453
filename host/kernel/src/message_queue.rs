//! A priority queue of messages, by their arrivals.
//!
//! A message is too large to move around in a heap. Most messages come in the order of their
//! arrivals, and go to a plain queue. The others lie still in a slab, and only their keys are in a
//! heap. Consecutive messages with the same arrival are chained, and share one key.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::{Instant, Message};

const NO_SLOT: u32 = u32::MAX;
/// A queue that has been emptied keeps its memory only if that holds no more than this many
/// messages.
const MAX_IDLE_CAPACITY: usize = 8192;

struct Slot {
    /// This is `None` in a free slot.
    message: Option<Message>,
    /// The next slot of the chain, or the next free slot.
    next: u32,
}

/// The messages that came out of order.
struct Slab {
    slots: Vec<Slot>,
    /// For each chain, the sort key of its arrival, with its first slot in the low bits.
    chains: BinaryHeap<Reverse<u128>>,
    first_free: u32,
    /// The slot that was filled last, which ends a chain unless it has been freed since.
    last_filled: u32,
}

impl Default for Slab {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            chains: BinaryHeap::new(),
            first_free: NO_SLOT,
            last_filled: NO_SLOT,
        }
    }
}

impl Slab {
    #[inline(never)]
    fn insert(&mut self, message: Message) {
        let arrival = message.arrival;
        let index =
            if self.first_free == NO_SLOT { self.slots.len() as u32 } else { self.first_free };
        match self.slots.get_mut(self.last_filled as usize) {
            Some(Slot { message: Some(last), next }) if last.arrival == arrival => *next = index,
            _ => self.chains.push(Reverse(arrival.sort_key() | u128::from(index))),
        }
        self.last_filled = index;
        match self.slots.get_mut(index as usize) {
            Some(free) => {
                self.first_free = std::mem::replace(&mut free.next, NO_SLOT);
                free.message = Some(message);
            }
            None => self.slots.push(Slot { message: Some(message), next: NO_SLOT }),
        }
    }

    #[inline]
    fn first_arrival(&self) -> Option<Instant> {
        self.chains.peek().map(|key| Instant::from_sort_key(key.0))
    }

    /// Moves the messages of the first chain to `inbox`.
    #[inline(never)]
    fn move_first_chain(&mut self, inbox: &mut Vec<Message>) {
        let Some(Reverse(key)) = self.chains.pop() else { return };
        let first = key as u32;
        let mut index = first;
        loop {
            let slot = &mut self.slots[index as usize];
            push_from(inbox, || slot.message.take());
            if slot.next == NO_SLOT {
                // The chain is freed whole, so that a later chain finds its slots in the same
                // order.
                slot.next = std::mem::replace(&mut self.first_free, first);
                return;
            }
            index = slot.next;
        }
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        self.slots.iter().filter_map(|slot| slot.message.as_ref())
    }
}

/// Appends the message that `take` returns. The room is made first, so that the message moves in
/// one step, and not by way of the stack.
#[inline(always)]
fn push_from(inbox: &mut Vec<Message>, take: impl FnOnce() -> Option<Message>) {
    while inbox.len() == inbox.capacity() {
        inbox.reserve(1);
    }
    if let Some(message) = take() {
        inbox.push(message);
    }
}

#[derive(Default)]
pub(crate) struct MessageQueue {
    in_order: VecDeque<Message>,
    out_of_order: Slab,
}

impl MessageQueue {
    #[inline(always)]
    pub(crate) fn insert(&mut self, message: Message) {
        if self.in_order.back().is_none_or(|last| last.arrival <= message.arrival) {
            self.in_order.push_back(message);
        } else if self.in_order.len() == 1 {
            self.in_order.push_front(message);
        } else {
            self.out_of_order.insert(message);
        }
    }

    #[inline(always)]
    pub(crate) fn first_arrival(&self) -> Instant {
        let first = self.in_order.front().map_or(Instant::NEVER, |first| first.arrival);
        self.out_of_order.first_arrival().map_or(first, |other| first.min(other))
    }

    /// Moves the messages that have arrived by `at` to `inbox`, in no particular order.
    #[inline(always)]
    pub(crate) fn move_due(&mut self, at: Instant, inbox: &mut Vec<Message>) {
        while self.in_order.front().is_some_and(|first| first.arrival <= at) {
            push_from(inbox, || self.in_order.pop_front());
        }
        while self.out_of_order.first_arrival().is_some_and(|first| first <= at) {
            self.out_of_order.move_first_chain(inbox);
        }
        if self.in_order.capacity() + self.out_of_order.slots.capacity() > MAX_IDLE_CAPACITY {
            self.free_idle_memory();
        }
    }

    #[inline(never)]
    fn free_idle_memory(&mut self) {
        if self.in_order.is_empty() {
            self.in_order = VecDeque::new();
        }
        if self.out_of_order.chains.is_empty() {
            self.out_of_order = Slab::default();
        }
    }

    /// All the messages, in no particular order.
    pub(crate) fn messages(&self) -> impl Iterator<Item = &Message> {
        self.in_order.iter().chain(self.out_of_order.messages())
    }

    pub(crate) fn remove_where(&mut self, should_remove: impl Fn(&Message) -> bool) {
        self.in_order.retain(|message| !should_remove(message));
        if self.out_of_order.messages().any(&should_remove) {
            let slots = std::mem::take(&mut self.out_of_order).slots;
            let messages = slots.into_iter().filter_map(|slot| slot.message);
            messages
                .filter(|message| !should_remove(message))
                .for_each(|message| self.out_of_order.insert(message));
        }
    }
}
