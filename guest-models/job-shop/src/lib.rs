//! `std:job-shop`.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// A partner, and whether it is on a push port.
type Partner = (Peer, bool);

/// An order being filled.
#[derive(Clone)]
struct Lot {
    /// `None` for its own market.
    customer: Option<Partner>,
    quantity: f64,
    accepted: Time,
    jobs_left: u32,
}

#[derive(Clone, Copy)]
struct Job {
    lot: u32,
    operations_left: u32,
}

/// What has come in since the last release.
#[derive(Clone)]
enum Post {
    Order(Option<Partner>, f64),
    Parts(Partner),
}

/// A plant that makes to order on a floor of single-server stations, first come first served.
///
/// Once in each period it takes in its orders and parts. Each unit ordered is a job, which
/// visits random stations. Some orders must first wait for parts from a random supplier.
#[model]
#[derive(Clone)]
pub struct JobShop {
    /// Orders come in and goods go out.
    #[port(batched, peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Orders go out and parts come in.
    #[port(batched, peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// As `customer`, but each order wakes the plant and then waits in its tray. It is slower
    /// to simulate, and is there to show by how much.
    #[port(peers = 0.., partner = "customer")]
    customer_push: Port<Order, Shipment>,
    /// As `supplier`, likewise.
    #[port(peers = 0.., partner = "supplier")]
    supplier_push: Port<Shipment, Order>,
    /// The time between releases to the floor.
    #[param(default = "1d", above = 0)]
    period: Duration,
    /// How many stations there are.
    #[param(default = 20, min = 1, max = 100_000)]
    stations: usize,
    /// How many stations a job visits.
    #[param(default = 20, min = 1)]
    operations: u32,
    /// The time of one operation.
    #[param]
    service: Distribution<Duration>,
    /// The mean gap between orders from its own market, if it has one.
    #[param(above = 0)]
    market_gap: Option<Duration>,
    /// The units in such an order.
    #[param(default = 50, min = 1)]
    market_quantity: u32,
    /// The share of orders that need parts, if it has any supplier.
    #[param(default = 0.5, min = 0, below = 1)]
    bought: f64,
    #[stream]
    market: Stream,
    #[stream]
    sourcing: Stream,
    #[stream]
    routing: Stream,
    #[stream]
    working: Stream,
    #[timer]
    operated: Timer<u32>,
    #[timer]
    release: Timer,
    #[timer]
    sale: Timer<Duration>,
    /// Operations finished.
    #[measure]
    finished: Total,
    /// The mean time from taking an order in to shipping it.
    #[measure]
    lead_time: Tally<Duration>,
    tray: Vec<Post>,
    lots: Vec<Lot>,
    free_lots: Vec<u32>,
    /// Per supplier, the lots that wait for its parts.
    awaiting: Vec<(Partner, VecDeque<u32>)>,
    /// Per station, the job in service and then those that wait.
    queues: Vec<VecDeque<Job>>,
}

impl JobShop {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.queues.resize(self.stations, VecDeque::new());
        let batched = self.supplier.peers().map(|peer| (peer, false));
        let suppliers = batched.chain(self.supplier_push.peers().map(|peer| (peer, true)));
        self.awaiting = suppliers.map(|supplier| (supplier, VecDeque::new())).collect();
        if let Some(gap) = self.market_gap {
            self.sale.set(cx, self.market.exponential(gap), gap);
        }
        self.on_release(cx);
        Ok(())
    }

    fn on_sale(&mut self, cx: &mut Context, gap: Duration) {
        self.tray.push(Post::Order(None, self.market_quantity.into()));
        self.sale.set(cx, self.market.exponential(gap), gap);
    }

    fn on_customer(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.tray.push(Post::Order(Some((from, false)), order.quantity));
    }

    fn on_customer_push(&mut self, _: &mut Context, order: Order, from: Peer) {
        self.tray.push(Post::Order(Some((from, true)), order.quantity));
    }

    fn on_supplier(&mut self, _: &mut Context, _: Shipment, from: Peer) {
        self.tray.push(Post::Parts((from, false)));
    }

    fn on_supplier_push(&mut self, _: &mut Context, _: Shipment, from: Peer) {
        self.tray.push(Post::Parts((from, true)));
    }

    fn on_release(&mut self, cx: &mut Context) {
        // Its own market first, so that the kind of port has no bearing on the order.
        self.tray.sort_by_key(|post| !matches!(post, Post::Order(None, _)));
        for post in std::mem::take(&mut self.tray) {
            match post {
                Post::Order(customer, quantity) => self.accept(cx, customer, quantity),
                Post::Parts(from) => {
                    let lots = self.awaiting.iter_mut().find(|(supplier, _)| *supplier == from);
                    if let Some(lot) = lots.and_then(|(_, lots)| lots.pop_front()) {
                        self.launch(cx, lot);
                    }
                }
            }
        }
        let next = cx.now() + self.period;
        self.customer.poll_at(cx, next);
        self.supplier.poll_at(cx, next);
        self.release.set_at(cx, next, ());
    }

    fn accept(&mut self, cx: &mut Context, customer: Option<Partner>, quantity: f64) {
        let jobs_left = (quantity.ceil() as u32).max(1);
        let new = Lot { customer, quantity, accepted: cx.now(), jobs_left };
        let lot = self.free_lots.pop().unwrap_or(self.lots.len() as u32);
        match self.lots.get_mut(lot as usize) {
            Some(old) => *old = new,
            None => self.lots.push(new),
        }
        if self.awaiting.is_empty() || !self.sourcing.chance(self.bought) {
            return self.launch(cx, lot);
        }
        let choice = self.sourcing.below(self.awaiting.len());
        let ((peer, push), lots) = &mut self.awaiting[choice];
        let port = if *push { &self.supplier_push } else { &self.supplier };
        port.send(cx, *peer, Order::new(quantity));
        lots.push_back(lot);
    }

    fn launch(&mut self, cx: &mut Context, lot: u32) {
        for _ in 0..self.lots[lot as usize].jobs_left {
            self.join_queue(cx, Job { lot, operations_left: self.operations });
        }
    }

    fn join_queue(&mut self, cx: &mut Context, job: Job) {
        let station = self.routing.below(self.stations);
        self.queues[station].push_back(job);
        if self.queues[station].len() == 1 {
            self.serve(cx, station as u32);
        }
    }

    fn serve(&mut self, cx: &mut Context, station: u32) {
        self.operated.set(cx, self.service.sample(&mut self.working), station);
    }

    fn on_operated(&mut self, cx: &mut Context, station: u32) {
        self.finished.add(cx, 1.0);
        let queue = &mut self.queues[station as usize];
        let job = queue.pop_front().expect("a job is in service");
        if !queue.is_empty() {
            self.serve(cx, station);
        }
        if job.operations_left > 1 {
            return self.join_queue(cx, Job { operations_left: job.operations_left - 1, ..job });
        }
        let lot = &mut self.lots[job.lot as usize];
        lot.jobs_left -= 1;
        if lot.jobs_left == 0 {
            self.lead_time.record(cx, cx.now() - lot.accepted);
            if let Some((peer, push)) = lot.customer {
                let port = if push { &self.customer_push } else { &self.customer };
                port.send(cx, peer, Shipment::new(cx, lot.quantity));
            }
            self.free_lots.push(job.lot);
        }
    }
}
