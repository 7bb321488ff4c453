//! The model `std:job-shop`, which is a plant that makes to order.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

#[derive(Clone, Copy, PartialEq)]
enum PortKind {
    Batched,
    Push,
}

/// A customer or a supplier.
#[derive(Clone, Copy, PartialEq)]
struct Partner {
    peer: Peer,
    port: PortKind,
}

#[derive(Clone, Copy)]
enum Customer {
    OwnMarket,
    Linked(Partner),
}

#[derive(Clone)]
struct Supplier {
    partner: Partner,
    /// The indices of the work orders that wait for this supplier's parts, oldest first.
    waiting_orders: VecDeque<u32>,
}

/// A customer's order that has been accepted and not yet shipped.
#[derive(Clone)]
struct WorkOrder {
    customer: Customer,
    quantity: f64,
    accepted_at: Time,
    jobs_left: u32,
}

/// One unit of a work order.
#[derive(Clone, Copy)]
struct Job {
    /// An index into `JobShop::work_orders`.
    work_order: u32,
    operations_left: u32,
}

/// An order or a delivery that has arrived since the last release.
#[derive(Clone)]
enum Arrival {
    Order { customer: Customer, quantity: f64 },
    Parts { from: Partner },
}

/// A job shop that makes to order on single-server stations, first come, first served.
///
/// Once in each period, the shop takes in the orders and parts that have arrived. Each unit ordered
/// is a job, which visits random stations. Some orders must first wait for parts from a random
/// supplier.
#[model(pool)]
#[derive(Clone)]
pub struct JobShop {
    /// Customers' orders come in, and goods go out.
    #[port(batched, peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Purchase orders go out, and parts come in.
    #[port(batched, peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// This port is like `customer`, but is not batched: each order wakes the shop, and then waits
    /// for the next release. That is slower to simulate, and the port exists to show by how much.
    #[port(peers = 0.., partner = "customer")]
    customer_push: Port<Order, Shipment>,
    /// This port is like `supplier`, but is not batched: each delivery wakes the shop, and then
    /// waits for the next release.
    #[port(peers = 0.., partner = "supplier")]
    supplier_push: Port<Shipment, Order>,
    /// The time between releases of work to the shop floor.
    #[param(default = "1d", above = 0)]
    period: Duration,
    /// The number of stations.
    #[param(default = 20, min = 1, max = 100_000)]
    stations: usize,
    /// The number of operations of each job. Each operation is at a random station.
    #[param(default = 20, min = 1)]
    operations: u32,
    /// The processing time of one operation.
    #[param]
    service: Distribution<Duration>,
    /// The mean time between orders from the shop's own market. If this is not set, the shop has no
    /// market of its own.
    #[param(above = 0)]
    market_gap: Option<Duration>,
    /// The number of units in each order from the shop's own market.
    #[param(default = 50, min = 1)]
    market_quantity: u32,
    /// The share of orders that need bought parts. This applies only if a supplier is linked.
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
    /// This timer fires when an operation ends, and carries the index of its station.
    #[timer]
    operated: Timer<u32>,
    #[timer]
    release: Timer,
    /// This timer fires at each order from the shop's own market, and carries `market_gap`.
    #[timer]
    sale: Timer<Duration>,
    /// The number of operations finished.
    #[measure]
    finished: Total,
    /// The mean lead time, from taking an order in to shipping it.
    #[measure]
    lead_time: Tally<Duration>,
    inbox: Vec<Arrival>,
    work_orders: Vec<WorkOrder>,
    /// The indices in `work_orders` of orders that have been shipped, which can be used again.
    free_slots: Vec<u32>,
    suppliers: Vec<Supplier>,
    /// Each station has a queue. The first job in a queue is the one in service.
    queues: Vec<VecDeque<Job>>,
}

impl JobShop {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.queues.resize(self.stations, VecDeque::new());
        let batched = self.supplier.peers().map(|peer| Partner { peer, port: PortKind::Batched });
        let push = self.supplier_push.peers().map(|peer| Partner { peer, port: PortKind::Push });
        self.suppliers = batched
            .chain(push)
            .map(|partner| Supplier { partner, waiting_orders: VecDeque::new() })
            .collect();
        if let Some(mean_gap) = self.market_gap {
            self.sale.set(cx, self.market.exponential(mean_gap), mean_gap);
        }
        self.on_release(cx);
        Ok(())
    }

    fn on_sale(&mut self, cx: &mut Context, mean_gap: Duration) {
        let quantity = self.market_quantity.into();
        self.inbox.push(Arrival::Order { customer: Customer::OwnMarket, quantity });
        self.sale.set(cx, self.market.exponential(mean_gap), mean_gap);
    }

    fn on_customer(&mut self, _: &mut Context, order: Order, peer: Peer) {
        let customer = Customer::Linked(Partner { peer, port: PortKind::Batched });
        self.inbox.push(Arrival::Order { customer, quantity: order.quantity });
    }

    fn on_customer_push(&mut self, _: &mut Context, order: Order, peer: Peer) {
        let customer = Customer::Linked(Partner { peer, port: PortKind::Push });
        self.inbox.push(Arrival::Order { customer, quantity: order.quantity });
    }

    fn on_supplier(&mut self, _: &mut Context, _: Shipment, peer: Peer) {
        self.inbox.push(Arrival::Parts { from: Partner { peer, port: PortKind::Batched } });
    }

    fn on_supplier_push(&mut self, _: &mut Context, _: Shipment, peer: Peer) {
        self.inbox.push(Arrival::Parts { from: Partner { peer, port: PortKind::Push } });
    }

    fn on_release(&mut self, cx: &mut Context) {
        // Orders from the shop's own market go first, so that the sequence is the same whether the
        // other arrivals came through a batched port or a push port.
        self.inbox.sort_by_key(|arrival| {
            !matches!(arrival, Arrival::Order { customer: Customer::OwnMarket, .. })
        });
        for arrival in std::mem::take(&mut self.inbox) {
            match arrival {
                Arrival::Order { customer, quantity } => self.accept_order(cx, customer, quantity),
                Arrival::Parts { from } => self.receive_parts(cx, from),
            }
        }
        let next_release = cx.now() + self.period;
        self.customer.poll_at(cx, next_release);
        self.supplier.poll_at(cx, next_release);
        self.release.set_at(cx, next_release, ());
    }

    fn accept_order(&mut self, cx: &mut Context, customer: Customer, quantity: f64) {
        let jobs_left = (quantity.ceil() as u32).max(1);
        let new = WorkOrder { customer, quantity, accepted_at: cx.now(), jobs_left };
        let work_order = self.free_slots.pop().unwrap_or(self.work_orders.len() as u32);
        match self.work_orders.get_mut(work_order as usize) {
            Some(slot) => *slot = new,
            None => self.work_orders.push(new),
        }
        let needs_parts = !self.suppliers.is_empty() && self.sourcing.chance(self.bought);
        if needs_parts {
            self.order_parts(cx, work_order, quantity);
        } else {
            self.release_jobs(cx, work_order);
        }
    }

    fn order_parts(&mut self, cx: &mut Context, work_order: u32, quantity: f64) {
        let choice = self.sourcing.below(self.suppliers.len());
        let supplier = &mut self.suppliers[choice];
        let port = match supplier.partner.port {
            PortKind::Batched => &self.supplier,
            PortKind::Push => &self.supplier_push,
        };
        port.send(cx, supplier.partner.peer, Order::new(quantity));
        supplier.waiting_orders.push_back(work_order);
    }

    fn receive_parts(&mut self, cx: &mut Context, from: Partner) {
        if let Some(supplier) = self.suppliers.iter_mut().find(|supplier| supplier.partner == from)
            && let Some(work_order) = supplier.waiting_orders.pop_front()
        {
            self.release_jobs(cx, work_order);
        }
    }

    fn release_jobs(&mut self, cx: &mut Context, work_order: u32) {
        for _ in 0..self.work_orders[work_order as usize].jobs_left {
            self.join_random_queue(cx, Job { work_order, operations_left: self.operations });
        }
    }

    fn join_random_queue(&mut self, cx: &mut Context, job: Job) {
        let station = self.routing.below(self.stations);
        self.queues[station].push_back(job);
        if self.queues[station].len() == 1 {
            self.start_operation(cx, station as u32);
        }
    }

    fn start_operation(&mut self, cx: &mut Context, station: u32) {
        self.operated.set(cx, self.service.sample(&mut self.working), station);
    }

    fn on_operated(&mut self, cx: &mut Context, station: u32) {
        self.finished.add(cx, 1.0);
        let queue = &mut self.queues[station as usize];
        let job = queue.pop_front().expect("a job is in service");
        if !queue.is_empty() {
            self.start_operation(cx, station);
        }
        if job.operations_left > 1 {
            self.join_random_queue(cx, Job { operations_left: job.operations_left - 1, ..job });
        } else {
            self.finish_job(cx, job);
        }
    }

    /// Counts a job as finished, and ships its work order if that has no other jobs left.
    fn finish_job(&mut self, cx: &mut Context, job: Job) {
        let work_order = &mut self.work_orders[job.work_order as usize];
        work_order.jobs_left -= 1;
        if work_order.jobs_left > 0 {
            return;
        }
        self.lead_time.record(cx, cx.now() - work_order.accepted_at);
        if let Customer::Linked(customer) = work_order.customer {
            let port = match customer.port {
                PortKind::Batched => &self.customer,
                PortKind::Push => &self.customer_push,
            };
            port.send(cx, customer.peer, Shipment::new(cx, work_order.quantity));
        }
        self.free_slots.push(job.work_order);
    }
}
