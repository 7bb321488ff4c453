//! The on-hand inventory of one product, in lots by expiry. The first to expire is the first out.

use std::collections::VecDeque;

use hermis_sdk::prelude::*;

use crate::tolerance;

struct PerishableLot {
    expires: Time,
    quantity: f64,
}

/// Units that were taken out of one lot.
pub(crate) struct Withdrawal {
    pub(crate) quantity: f64,
    pub(crate) expires: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Lots {
    on_hand: f64,
    /// The part of `on_hand` that expires, sorted by expiry.
    perishable: VecDeque<PerishableLot>,
}

impl Lots {
    #[inline]
    pub(crate) fn on_hand(&self) -> f64 {
        self.on_hand
    }

    #[inline]
    pub(crate) fn next_expiry(&self) -> Option<Time> {
        self.perishable.front().map(|lot| lot.expires)
    }

    #[inline]
    pub(crate) fn add(&mut self, quantity: f64, expires: Option<Time>) {
        self.on_hand += quantity;
        if let Some(expires) = expires.filter(|_| quantity > 0.0) {
            self.add_perishable(quantity, expires);
        }
    }

    #[inline(never)]
    fn add_perishable(&mut self, quantity: f64, expires: Time) {
        match self.perishable.binary_search_by_key(&expires, |lot| lot.expires) {
            Ok(index) => self.perishable[index].quantity += quantity,
            Err(index) => self.perishable.insert(index, PerishableLot { expires, quantity }),
        }
    }

    /// Takes up to `wanted` units out of the lot that expires first.
    #[inline]
    pub(crate) fn withdraw(&mut self, wanted: f64) -> Withdrawal {
        let tolerance = tolerance(self.on_hand);
        let expires = self.next_expiry();
        let available = self.perishable.front().map_or(self.on_hand, |lot| lot.quantity);
        let quantity = if wanted <= available + tolerance { wanted } else { available };
        let remainder = self.on_hand - quantity;
        self.on_hand = if remainder > tolerance { remainder } else { 0.0 };
        self.perishable.pop_front_if(|lot| {
            lot.quantity -= quantity;
            lot.quantity <= tolerance
        });
        if self.on_hand == 0.0 {
            self.perishable.clear();
        }
        Withdrawal { quantity, expires }
    }

    /// Discards the lots that have expired, and returns the number of units in them.
    #[inline]
    pub(crate) fn discard_expired(&mut self, now: Time) -> f64 {
        let mut waste = 0.0;
        while self.next_expiry().is_some_and(|expires| expires <= now) {
            waste += self.withdraw(f64::INFINITY).quantity;
        }
        waste
    }
}
