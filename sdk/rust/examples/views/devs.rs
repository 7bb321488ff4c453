//! A queue, as an atomic model of DEVS.

use std::collections::VecDeque;

use hermis_sdk::devs::{Atomic, Devs};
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
    #[devs]
    devs: Devs<(Peer, Order)>,
    queue: VecDeque<(Time, Peer, Order)>,
    /// The orders in service, each with its remaining service time and its customer.
    serving: Vec<(Duration, Peer, Order)>,
}

impl Counter {
    fn on_customer(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.devs.input((from, order));
    }

    fn elapse(&mut self, span: Duration) {
        self.serving.iter_mut().for_each(|(left, ..)| *left = *left - span);
    }

    fn fill_servers(&mut self, cx: &mut Context) {
        while self.serving.len() < self.servers
            && let Some((arrived, from, order)) = self.queue.pop_front()
        {
            self.wait.record(cx, cx.now() - arrived);
            self.serving.push((self.service.sample(&mut self.work), from, order));
        }
        self.busy.set(cx, self.serving.len() as f64);
    }
}

impl Atomic for Counter {
    type Input = (Peer, Order);

    fn time_advance(&self) -> Option<Duration> {
        self.serving.iter().map(|(left, ..)| *left).min()
    }

    fn output(&self, cx: &mut Context) {
        let done = self.serving.iter().filter(|(left, ..)| Some(*left) == self.time_advance());
        done.for_each(|(_, to, order)| self.customer.send(cx, *to, order.clone().fill(cx)));
    }

    fn internal(&mut self, cx: &mut Context) {
        self.elapse(self.time_advance().expect("one is in service"));
        self.serving.retain(|(left, ..)| *left > Duration::ZERO);
        self.fill_servers(cx);
    }

    fn external(&mut self, cx: &mut Context, elapsed: Duration, bag: Vec<(Peer, Order)>) {
        self.elapse(elapsed);
        self.queue.extend(bag.into_iter().map(|(from, order)| (cx.now(), from, order)));
        self.fill_servers(cx);
    }
}
