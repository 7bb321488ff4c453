//! The units of one product that are on hand, by when they expire.

use std::collections::VecDeque;

use hermis_sdk::prelude::*;

use crate::dust;

#[derive(Default)]
pub(crate) struct Lots {
    total: f64,
    /// The part of the total that expires, soonest first.
    dated: VecDeque<(Time, f64)>,
}

impl Lots {
    #[inline]
    pub(crate) fn total(&self) -> f64 {
        self.total
    }

    #[inline]
    pub(crate) fn next_expiry(&self) -> Option<Time> {
        self.dated.front().map(|(expires, _)| *expires)
    }

    #[inline]
    pub(crate) fn add(&mut self, quantity: f64, expires: Option<Time>) {
        self.total += quantity;
        let Some(expires) = expires.filter(|_| quantity > 0.0) else { return };
        match self.dated.binary_search_by_key(&expires, |(expires, _)| *expires) {
            Ok(place) => self.dated[place].1 += quantity,
            Err(place) => self.dated.insert(place, (expires, quantity)),
        }
    }

    /// Takes up to `wanted` from the lot that expires first, and gives the amount and the expiry.
    #[inline]
    pub(crate) fn take(&mut self, wanted: f64) -> (f64, Option<Time>) {
        let (near, expires) = (dust(self.total), self.next_expiry());
        let lot = self.dated.front().map_or(self.total, |(_, quantity)| *quantity);
        let taken = if wanted <= lot + near { wanted } else { lot };
        self.total = if self.total - taken > near { self.total - taken } else { 0.0 };
        self.dated.pop_front_if(|(_, quantity)| {
            *quantity -= taken;
            *quantity <= near
        });
        if self.total == 0.0 {
            self.dated.clear();
        }
        (taken, expires)
    }

    /// Throws out what has expired, and gives the amount.
    #[inline]
    pub(crate) fn expire(&mut self, now: Time) -> f64 {
        let mut waste = 0.0;
        while self.next_expiry().is_some_and(|expires| expires <= now) {
            waste += self.take(f64::INFINITY).0;
        }
        waste
    }
}
