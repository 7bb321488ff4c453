//! The customers' orders for one product that have not been shipped in full.

use hermis_sdk::prelude::*;

use crate::compact_queue::CompactQueue;

/// Whether an order goes ahead of other orders. Urgent orders sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Urgent,
    Normal,
}

/// Decides which order is served first. The lowest rank goes first, and the fields are compared
/// from top to bottom.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub(crate) urgency: Urgency,
    /// The customer's position in the parameter `priority`.
    pub(crate) customer_priority: u32,
}

/// A customer's order that has not been shipped in full.
pub(crate) struct CustomerOrder {
    /// The index of the port at which the order arrived.
    pub(crate) port: u8,
    pub(crate) customer: Peer,
    pub(crate) id: u64,
    pub(crate) remaining: f64,
    pub(crate) arrived: Time,
    /// Whether the order is the opening backlog, which counts toward no fill rate.
    pub(crate) is_opening: bool,
    pub(crate) rank: Rank,
    /// Whether the order is refused, and not backordered, if it cannot be filled at this time.
    pub(crate) immediate: bool,
}

struct Entry {
    order: CustomerOrder,
    /// Orders of equal rank are served in the order of these numbers.
    arrival_number: u64,
}

impl Entry {
    #[inline]
    fn is_ahead_of(&self, other: &Self) -> bool {
        (self.order.rank, self.arrival_number) < (other.order.rank, other.arrival_number)
    }
}

#[derive(Default)]
pub(crate) struct OrderBook {
    /// The orders, in the order in which they are served.
    queue: CompactQueue<Entry>,
    orders_received: u64,
    /// The sum of the remaining units of the orders in `queue`.
    backorders: f64,
    /// This is false only if no order in `queue` is immediate.
    may_have_immediate_orders: bool,
    /// The immediate orders that could not be filled. They are not refused yet, because more goods
    /// may arrive at the same time.
    set_aside: Vec<Entry>,
}

impl OrderBook {
    #[inline]
    pub(crate) fn backorders(&self) -> f64 {
        self.backorders
    }

    pub(crate) fn orders_received(&self) -> u64 {
        self.orders_received
    }

    pub(crate) fn urgent_backorders(&self) -> f64 {
        let orders = self.queue.iter().map(|entry| &entry.order);
        let urgent = orders.take_while(|order| order.rank.urgency == Urgency::Urgent);
        urgent.map(|order| order.remaining).sum()
    }

    /// Whether it is certain that every order in the queue will wait until it is filled.
    #[inline]
    pub(crate) fn all_orders_will_wait(&self) -> bool {
        !self.may_have_immediate_orders
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&CustomerOrder> {
        self.queue.front().map(|entry| &entry.order)
    }

    #[inline]
    pub(crate) fn add(&mut self, order: CustomerOrder) {
        self.orders_received += 1;
        self.insert(Entry { order, arrival_number: self.orders_received });
    }

    #[inline(always)]
    fn insert(&mut self, entry: Entry) {
        self.backorders += entry.order.remaining;
        self.may_have_immediate_orders |= entry.order.immediate;
        if self.queue.is_empty() || self.queue.back().is_none_or(|last| last.is_ahead_of(&entry)) {
            self.queue.push_back(entry);
        } else {
            self.queue.edit(|queue| {
                queue.insert(queue.partition_point(|other| other.is_ahead_of(&entry)), entry);
            });
        }
    }

    /// Puts the orders that were set aside back in their old positions, for another attempt.
    #[cold]
    pub(crate) fn requeue_set_aside(&mut self) {
        let mut set_aside = std::mem::take(&mut self.set_aside);
        set_aside.drain(..).for_each(|entry| self.insert(entry));
        self.set_aside = set_aside;
    }

    /// Subtracts shipped units from the first order, and removes that order if it is complete.
    #[inline]
    pub(crate) fn record_shipment(&mut self, quantity: f64) {
        self.queue.pop_front_if(|first| {
            first.order.remaining -= quantity;
            first.order.remaining == 0.0
        });
        self.reduce_backorders(quantity);
    }

    #[inline]
    fn reduce_backorders(&mut self, quantity: f64) {
        self.backorders = if self.queue.is_empty() { 0.0 } else { self.backorders - quantity };
    }

    /// Sets the first order aside if it is immediate, and returns whether it was.
    #[inline]
    pub(crate) fn set_aside_first_if_immediate(&mut self) -> bool {
        let is_immediate = self.first().is_some_and(|first| first.immediate);
        if is_immediate {
            self.set_first_aside();
        }
        is_immediate
    }

    #[inline(never)]
    fn set_first_aside(&mut self) {
        let Some(first) = self.queue.pop_front() else { return };
        self.reduce_backorders(first.order.remaining);
        // A vector would begin with room for four.
        self.set_aside.reserve_exact(usize::from(self.set_aside.is_empty()));
        self.set_aside.push(first);
    }

    #[inline]
    pub(crate) fn set_aside_all_immediate(&mut self) {
        if std::mem::take(&mut self.may_have_immediate_orders) && !self.queue.is_empty() {
            self.move_immediate_aside();
        }
    }

    #[inline(never)]
    fn move_immediate_aside(&mut self) {
        let immediate = self.queue.edit(|queue| {
            let (immediate, waiting): (Vec<_>, Vec<_>) =
                queue.drain(..).partition(|entry| entry.order.immediate);
            queue.extend(waiting);
            immediate
        });
        self.reduce_backorders(immediate.iter().map(|entry| entry.order.remaining).sum());
        self.set_aside.extend(immediate);
    }

    #[inline]
    pub(crate) fn has_set_aside(&self) -> bool {
        !self.set_aside.is_empty()
    }

    pub(crate) fn take_set_aside(&mut self) -> impl Iterator<Item = CustomerOrder> {
        self.set_aside.drain(..).map(|entry| entry.order)
    }
}
