//! A queue, by the three-phase approach.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// Servers that fill orders, first come, first served.
#[model]
struct Counter {
    #[port]
    customer: Port<Order, Shipment>,
    #[param(default = 2, min = 1)]
    servers: usize,
    #[param(default = "exponential(1h)")]
    service: Distribution<Duration>,
    #[stream]
    work: Stream,
    #[measure]
    wait: Tally<Duration>,
    #[measure]
    busy: Level,
    #[timer]
    served: Timer<(Peer, Order)>,
    #[activity]
    serve: Activity,
    queue: VecDeque<(Time, Peer, Order)>,
}

impl Counter {
    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.queue.push_back((cx.now(), from, order));
    }

    fn on_served(&mut self, cx: &mut Context, (to, order): (Peer, Order)) {
        self.customer.send(cx, to, order.fill(cx));
        self.busy.add(cx, -1.0);
    }

    fn can_serve(&self, _: &Context) -> bool {
        !self.queue.is_empty() && self.busy.get() < self.servers as f64
    }

    fn on_serve(&mut self, cx: &mut Context) {
        let (arrived, from, order) = self.queue.pop_front().expect("one waits");
        self.wait.record(cx, cx.now() - arrived);
        self.busy.add(cx, 1.0);
        self.served.set(cx, self.service.sample(&mut self.work), (from, order));
    }
}
