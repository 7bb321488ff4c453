//! The computer maker, by process interaction: each order is one `async` function.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use hermis_sdk::process::{Process, Processes, Resource, Store};

/// Assembles computers to order, and buys a motherboard for each that it sells.
#[model]
struct ComputerMaker {
    #[port(partner = "demand")]
    customer: Port<Order, Shipment>,
    #[port(peers = 1, partner = "motherboard-maker")]
    motherboards: Port<Shipment, Order>,
    /// Motherboards on hand at the start.
    #[param(default = 70, max = 100000)]
    stock: u32,
    #[param(default = 3, min = 1)]
    benches: usize,
    /// For one computer.
    #[param(default = "triangular(90min, 2h, 4h)")]
    assembly: Distribution<Duration>,
    #[stream]
    work: Stream,
    #[processes]
    orders: Processes<Self>,
    /// Computers shipped.
    #[measure]
    shipped: Total,
    /// From an order until it ships.
    #[measure]
    lead_time: Tally<Duration>,
    boards: Store<()>,
    /// One order picks its boards at a time, so that two never wait with half each.
    picker: Resource,
    floor: Resource,
}

impl ComputerMaker {
    fn on_start(&mut self, _: &mut Context) -> Result<(), Refusal> {
        self.floor = Resource::new(self.benches);
        (0..self.stock).for_each(|_| self.boards.push(()));
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.motherboards.send(cx, Peer::FIRST, Order::new(order.quantity.ceil()));
        self.orders.spawn(|process| assemble(process, order, from));
    }

    fn on_motherboards(&mut self, _: &mut Context, goods: Shipment, _: Peer) {
        (0..goods.quantity as u64).for_each(|_| self.boards.push(()));
    }
}

async fn assemble(process: Process<ComputerMaker>, order: Order, customer: Peer) {
    let (placed, picker, boards, floor) = process.with(|maker, cx| {
        (cx.now(), maker.picker.clone(), maker.boards.clone(), maker.floor.clone())
    });
    let units = order.quantity.ceil() as u64;
    let picking = picker.acquire().await;
    for _ in 0..units {
        boards.get().await;
    }
    drop(picking);
    let _bench = floor.acquire().await;
    for _ in 0..units {
        process.wait(process.with(|maker, _| maker.assembly.sample(&mut maker.work))).await;
    }
    process.with(|maker, cx| {
        maker.shipped.add(cx, order.quantity);
        maker.lead_time.record(cx, cx.now() - placed);
        maker.customer.send(cx, customer, order.fill(cx));
    });
}
