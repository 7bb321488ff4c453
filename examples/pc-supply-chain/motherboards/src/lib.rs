//! The motherboard maker, by the three-phase approach: events change the state, and activities
//! start when their conditions hold.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// Makes motherboards to stock in batches, each board with one CPU.
#[model]
struct MotherboardMaker {
    #[port(partner = "computer-maker")]
    computers: Port<Order, Shipment>,
    #[port(peers = 1, partner = "cpu-maker")]
    cpus: Port<Shipment, Order>,
    /// It makes boards while it has fewer than this beyond what it owes. It starts with as many.
    #[param(default = 60, min = 0)]
    target: f64,
    #[param(default = 20, min = 1)]
    batch: f64,
    #[param(default = "normal(16h, 2h)")]
    batch_time: Distribution<Duration>,
    /// It keeps this many CPUs on hand or on order, and starts with as many.
    #[param(default = 260, min = 0)]
    cpu_stock: f64,
    #[stream]
    line: Stream,
    #[timer]
    batch_done: Timer,
    #[activity]
    ship: Activity,
    #[activity]
    mount: Activity,
    #[activity]
    buy: Activity,
    /// Boards shipped.
    #[measure]
    shipped: Total,
    /// Boards on hand.
    #[measure]
    boards: Level,
    /// CPUs on hand.
    #[measure]
    chips: Level,
    orders: VecDeque<(Peer, Order)>,
    owed: f64,
    on_order: f64,
}

/// The B phase.
impl MotherboardMaker {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.cpu_stock < self.batch {
            return Err(Refusal::new("cpu-stock", "it is less than one batch"));
        }
        self.boards.set(cx, self.target);
        self.chips.set(cx, self.cpu_stock);
        Ok(())
    }

    fn on_computers(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.owed += order.quantity;
        self.orders.push_back((from, order));
    }

    fn on_cpus(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        self.on_order -= goods.quantity + goods.refused.unwrap_or(0.0);
        self.chips.add(cx, goods.quantity);
    }

    fn on_batch_done(&mut self, cx: &mut Context) {
        self.boards.add(cx, self.batch);
    }
}

/// The C phase.
impl MotherboardMaker {
    fn can_ship(&self, _: &Context) -> bool {
        self.orders.front().is_some_and(|(_, order)| order.quantity <= self.boards.get())
    }

    fn on_ship(&mut self, cx: &mut Context) {
        let (to, order) = self.orders.pop_front().expect("one waits");
        self.owed -= order.quantity;
        self.boards.add(cx, -order.quantity);
        self.shipped.add(cx, order.quantity);
        self.computers.send(cx, to, order.fill(cx));
    }

    fn can_mount(&self, _: &Context) -> bool {
        let is_short = self.boards.get() - self.owed < self.target;
        is_short && !self.batch_done.is_set() && self.chips.get() >= self.batch
    }

    fn on_mount(&mut self, cx: &mut Context) {
        self.chips.add(cx, -self.batch);
        self.batch_done.set(cx, self.batch_time.sample(&mut self.line), ());
    }

    fn can_buy(&self, _: &Context) -> bool {
        self.chips.get() + self.on_order < self.cpu_stock
    }

    fn on_buy(&mut self, cx: &mut Context) {
        self.on_order += self.batch;
        self.cpus.send(cx, Peer::FIRST, Order::new(self.batch));
    }
}
