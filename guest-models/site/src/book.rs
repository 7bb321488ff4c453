//! The orders for one product that have not been shipped.

use std::collections::VecDeque;

use hermis_sdk::prelude::*;

/// What is left of an order.
pub(crate) struct Waiting {
    pub(crate) port: usize,
    pub(crate) customer: Peer,
    pub(crate) id: u64,
    pub(crate) left: f64,
    /// When it came, unless it is the opening backlog.
    pub(crate) since: Option<Time>,
    /// The lowest is served first: those that are urgent, and then by the customer's rank.
    pub(crate) rank: (bool, u32),
    pub(crate) immediate: bool,
}

#[derive(Default)]
pub(crate) struct Book {
    /// Each with its number in the order of arrival.
    queue: VecDeque<(Waiting, u64)>,
    arrivals: u64,
    /// Of `queue`.
    owed: f64,
    /// Whether any order in `queue` may be immediate.
    impatient: bool,
    /// Immediate orders that could not be filled. More goods may yet come at their time.
    aside: Vec<(Waiting, u64)>,
}

impl Book {
    #[inline]
    pub(crate) fn owed(&self) -> f64 {
        self.owed
    }

    /// How many orders have come.
    pub(crate) fn arrivals(&self) -> u64 {
        self.arrivals
    }

    pub(crate) fn owed_urgently(&self) -> f64 {
        let urgent = self.queue.iter().take_while(|(order, _)| !order.rank.0);
        urgent.map(|(order, _)| order.left).sum()
    }

    /// Whether all that it owes will wait.
    #[inline]
    pub(crate) fn is_firm(&self) -> bool {
        !self.impatient
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&Waiting> {
        self.queue.front().map(|(order, _)| order)
    }

    #[inline]
    pub(crate) fn add(&mut self, order: Waiting) {
        self.arrivals += 1;
        self.insert(order, self.arrivals);
    }

    #[inline]
    fn insert(&mut self, order: Waiting, number: u64) {
        self.owed += order.left;
        self.impatient |= order.immediate;
        let is_ahead = |other: &(Waiting, u64)| (other.0.rank, other.1) < (order.rank, number);
        if self.queue.back().is_none_or(is_ahead) {
            return self.queue.push_back((order, number));
        }
        self.queue.insert(self.queue.partition_point(is_ahead), (order, number));
    }

    /// Gives the orders that were set aside another chance, in their old places.
    #[cold]
    pub(crate) fn restore(&mut self) {
        for (order, number) in std::mem::take(&mut self.aside) {
            self.insert(order, number);
        }
    }

    /// Takes shipped units off the first order.
    #[inline]
    pub(crate) fn ship(&mut self, quantity: f64) {
        self.queue.pop_front_if(|(order, _)| {
            order.left -= quantity;
            order.left == 0.0
        });
        self.lower(quantity);
    }

    #[inline]
    fn lower(&mut self, quantity: f64) {
        self.owed = if self.queue.is_empty() { 0.0 } else { self.owed - quantity };
    }

    /// Sets the first order aside, if it is immediate.
    #[inline]
    pub(crate) fn pass_over_first(&mut self) -> bool {
        let Some(first) = self.queue.pop_front_if(|(order, _)| order.immediate) else {
            return false;
        };
        self.lower(first.0.left);
        self.aside.push(first);
        true
    }

    /// Sets all immediate orders aside.
    #[inline]
    pub(crate) fn pass_over_all(&mut self) {
        if std::mem::take(&mut self.impatient) {
            let (aside, queue): (Vec<_>, Vec<_>) =
                self.queue.drain(..).partition(|o| o.0.immediate);
            self.queue.extend(queue);
            self.lower(aside.iter().map(|(order, _)| order.left).sum());
            self.aside.extend(aside);
        }
    }

    #[inline]
    pub(crate) fn has_aside(&self) -> bool {
        !self.aside.is_empty()
    }

    pub(crate) fn take_aside(&mut self) -> impl Iterator<Item = Waiting> {
        self.aside.drain(..).map(|(order, _)| order)
    }
}
