//! A first model.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// Ships each order after a random picking time.
#[model]
struct Warehouse {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// How long an order takes to pick.
    #[param(default = "exponential(2h)")]
    picking: Distribution<Duration>,
    #[stream]
    pickers: Stream,
    #[timer]
    picked: Timer<(Peer, Order)>,
    /// Units shipped.
    #[measure]
    shipped: Total,
}

impl Warehouse {
    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        let time = self.picking.sample(&mut self.pickers);
        self.picked.set(cx, time, (from, order));
    }

    fn on_picked(&mut self, cx: &mut Context, (to, order): (Peer, Order)) {
        self.shipped.add(cx, order.quantity);
        self.customer.send(cx, to, order.fill(cx));
    }
}
