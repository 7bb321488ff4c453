//! The CPU maker, as an atomic model of DEVS.

use std::collections::VecDeque;

use hermis_sdk::devs::{Atomic, Devs};
use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// Makes CPUs to order, one lot of dies at a time, of which some fail their test.
#[model]
struct CpuMaker {
    #[port(partner = "motherboard-maker")]
    motherboards: Port<Order, Shipment>,
    /// Dies in a lot.
    #[param(default = 120, min = 1, max = 1000000)]
    lot: u32,
    #[param(default = "3d", above = 0)]
    lot_time: Duration,
    /// The chance that a die works.
    #[param(default = 0.85, above = 0, max = 1)]
    r#yield: f64,
    #[stream]
    tests: Stream,
    #[devs]
    devs: Devs<(Peer, Order)>,
    /// CPUs shipped.
    #[measure]
    shipped: Total,
    /// Dies that failed.
    #[measure]
    scrapped: Total,
    /// The time that the lot in the fab has left.
    fab: Option<Duration>,
    stock: f64,
    orders: VecDeque<(Peer, Order)>,
}

impl CpuMaker {
    fn on_motherboards(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.devs.input((from, order));
    }

    /// The first order, if it can be filled. That state is left at once, by shipping it.
    fn due(&self) -> Option<&(Peer, Order)> {
        self.orders.front().filter(|(_, order)| order.quantity <= self.stock)
    }

    fn plan(&mut self) {
        if self.fab.is_none() && self.due().is_none() && !self.orders.is_empty() {
            self.fab = Some(self.lot_time);
        }
    }
}

impl Atomic for CpuMaker {
    type Input = (Peer, Order);

    fn time_advance(&self) -> Option<Duration> {
        self.due().map(|_| Duration::ZERO).or(self.fab)
    }

    fn output(&self, cx: &mut Context) {
        if let Some((to, order)) = self.due() {
            self.motherboards.send(cx, *to, order.clone().fill(cx));
        }
    }

    fn internal(&mut self, cx: &mut Context) {
        if let Some(quantity) = self.due().map(|(_, order)| order.quantity) {
            self.orders.pop_front();
            self.stock -= quantity;
            self.shipped.add(cx, quantity);
        } else {
            let good = (0..self.lot).filter(|_| self.tests.chance(self.r#yield)).count() as f64;
            (self.fab, self.stock) = (None, self.stock + good);
            self.scrapped.add(cx, f64::from(self.lot) - good);
        }
        self.plan();
    }

    fn external(&mut self, _: &mut Context, elapsed: Duration, bag: Vec<(Peer, Order)>) {
        self.fab = self.fab.map(|left| left - elapsed);
        self.orders.extend(bag);
        self.plan();
    }
}
