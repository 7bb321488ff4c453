//! A queue, by process interaction.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use hermis_sdk::process::{Process, Processes, Resource};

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
    #[processes]
    orders: Processes<Self>,
    desks: Resource,
}

impl Counter {
    fn on_start(&mut self, _: &mut Context) -> Result<(), Refusal> {
        self.desks = Resource::new(self.servers);
        Ok(())
    }

    fn on_customer(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.orders.spawn(|process| visit(process, order, from));
    }
}

async fn visit(process: Process<Counter>, order: Order, from: Peer) {
    let (arrived, desk) = process.with(|counter, cx| (cx.now(), counter.desks.acquire()));
    let _desk = desk.await;
    let service = process.with(|counter, cx| {
        counter.wait.record(cx, cx.now() - arrived);
        counter.busy.add(cx, 1.0);
        counter.service.sample(&mut counter.work)
    });
    process.wait(service).await;
    process.with(|counter, cx| {
        counter.customer.send(cx, from, order.fill(cx));
        counter.busy.add(cx, -1.0);
    });
}
