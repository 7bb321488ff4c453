//! `std:stock`.

mod policy;

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use policy::{Policy, Review};

/// Quantities closer than this are equal. Sums of decimals such as 0.1 leave such differences.
const DUST: f64 = 1e-9;

/// A stock point. It ships what it can, oldest order first, and backorders the rest.
#[model]
struct Stock {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// Orders go out and goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// When and how much to order, by the inventory position: on hand + on order - backorders.
    #[param]
    policy: Policy,
    /// Whether to review after every change, or once in each period from time 0.
    #[param(default = "continuous")]
    review: Review,
    /// Units on hand at the start.
    #[param(default = 0, min = 0)]
    initial: f64,
    /// The cost of a unit on hand.
    #[param(default = "0/d", min = 0)]
    holding_cost: Rate,
    /// The cost of a unit backordered.
    #[param(default = "0/d", min = 0)]
    backorder_cost: Rate,
    /// The cost of placing an order.
    #[param(default = 0, min = 0)]
    order_cost: f64,
    /// Follows the messages of an instant, so that receipts count before demands.
    #[timer]
    settle: Timer,
    #[timer]
    period: Timer<Duration>,
    /// Holding, backorder and order costs in total.
    #[measure(computed)]
    cost: Computed,
    /// Mean units on hand.
    #[measure]
    on_hand: Level,
    /// Mean units backordered.
    #[measure]
    backorders: Level,
    /// Orders placed.
    #[measure]
    orders: Total,
    position: f64,
    received: f64,
    /// What customers still wait for, oldest first.
    waiting: VecDeque<(Peer, f64)>,
    owed: f64,
}

impl Stock {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.policy.validate()?;
        (self.position, self.received) = (self.initial, self.initial);
        self.settle_soon(cx);
        if let Review::Periodic(period) = self.review {
            self.period.set_in_phase(cx, Time::START, 1, period);
        }
        Ok(())
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        assert!(goods.quantity >= 0.0, "a shipment has a negative quantity");
        self.received += goods.quantity;
        self.settle_soon(cx);
    }

    fn on_customer(&mut self, cx: &mut Context, Order { quantity }: Order, from: Peer) {
        assert!(quantity >= 0.0, "an order has a negative quantity");
        self.position -= quantity;
        self.owed += quantity;
        self.waiting.push_back((from, quantity));
        self.settle_soon(cx);
    }

    fn settle_soon(&mut self, cx: &mut Context) {
        if !self.settle.is_set() {
            self.settle.set(cx, Duration::ZERO, ());
        }
    }

    fn on_settle(&mut self, cx: &mut Context) {
        let mut stock = self.on_hand.get() + std::mem::take(&mut self.received);
        while let Some((to, wanted)) = self.waiting.front_mut().filter(|_| stock > DUST) {
            let quantity = if *wanted <= stock + DUST { *wanted } else { stock };
            self.customer.send(cx, *to, Shipment { quantity });
            (stock, self.owed, *wanted) =
                (stock - quantity, self.owed - quantity, *wanted - quantity);
            self.waiting.pop_front_if(|(_, wanted)| *wanted == 0.0);
        }
        if self.waiting.is_empty() {
            self.owed = 0.0;
        }
        self.on_hand.set(cx, stock.max(0.0));
        self.backorders.set(cx, self.owed);
        if let Review::Continuous = self.review {
            self.reorder(cx);
        }
    }

    fn on_period(&mut self, cx: &mut Context, period: Duration) {
        self.reorder(cx);
        self.period.set_in_phase(cx, cx.now() + period, 1, period);
    }

    fn reorder(&mut self, cx: &mut Context) {
        let target = self.policy.target(self.position);
        let quantity = target - self.position;
        if quantity > DUST {
            self.supplier.send(cx, Peer::FIRST, Order { quantity });
            self.orders.add(cx, 1.0);
            self.position = target;
        }
    }

    fn cost(&self, cx: &Context) -> f64 {
        self.on_hand.cost(cx, self.holding_cost)
            + self.backorders.cost(cx, self.backorder_cost)
            + self.orders.get() * self.order_cost
    }
}
