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
    queue: VecDeque<Waiting>,
    /// Of `queue`.
    owed: f64,
    /// Whether any order in `queue` may be immediate.
    impatient: bool,
    /// Immediate orders that could not be filled. More goods may yet come at their time.
    aside: Vec<Waiting>,
}

impl Book {
    #[inline]
    pub(crate) fn owed(&self) -> f64 {
        self.owed
    }

    pub(crate) fn owed_urgently(&self) -> f64 {
        self.queue.iter().take_while(|order| !order.rank.0).map(|order| order.left).sum()
    }

    /// Whether all that it owes will wait.
    #[inline]
    pub(crate) fn is_firm(&self) -> bool {
        !self.impatient
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&Waiting> {
        self.queue.front()
    }

    #[inline]
    pub(crate) fn add(&mut self, order: Waiting) {
        self.restore();
        self.insert(order);
    }

    #[inline]
    fn insert(&mut self, order: Waiting) {
        self.owed += order.left;
        self.impatient |= order.immediate;
        if self.queue.back().is_none_or(|last| last.rank <= order.rank) {
            return self.queue.push_back(order);
        }
        self.queue.insert(self.queue.partition_point(|other| other.rank <= order.rank), order);
    }

    /// Gives the orders that were set aside another chance.
    #[inline(always)]
    pub(crate) fn restore(&mut self) {
        if self.has_aside() {
            self.requeue();
        }
    }

    #[cold]
    fn requeue(&mut self) {
        self.take_aside().into_iter().for_each(|order| self.insert(order));
    }

    /// Takes shipped units off the first order.
    #[inline]
    pub(crate) fn ship(&mut self, quantity: f64) {
        self.queue.pop_front_if(|order| {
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
        let Some(order) = self.queue.pop_front_if(|order| order.immediate) else { return false };
        self.lower(order.left);
        self.aside.push(order);
        true
    }

    /// Sets all immediate orders aside.
    #[inline]
    pub(crate) fn pass_over_all(&mut self) {
        if std::mem::take(&mut self.impatient) {
            let (aside, queue): (Vec<_>, Vec<_>) = self.queue.drain(..).partition(|o| o.immediate);
            self.queue.extend(queue);
            self.lower(aside.iter().map(|order| order.left).sum());
            self.aside.extend(aside);
        }
    }

    #[inline]
    pub(crate) fn has_aside(&self) -> bool {
        !self.aside.is_empty()
    }

    pub(crate) fn take_aside(&mut self) -> Vec<Waiting> {
        std::mem::take(&mut self.aside)
    }
}
