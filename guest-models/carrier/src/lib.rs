//! The model `std:carrier`, which is a fleet of vehicles between a supplier and its customers.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Downtime, PartValues, Schedule, Timetable, WorkingHours, phase, reduce_level, tolerance,
};

struct CustomerOrder {
    order: Order,
    customer: Peer,
}

struct WaitingShipment {
    /// Shipments are numbered in the order of their arrival, across all docks.
    arrival_number: u64,
    goods: Shipment,
}

/// The goods that wait for a vehicle to one customer.
#[derive(Default)]
struct Dock {
    queue: VecDeque<WaitingShipment>,
    units: f64,
    last_arrival: Time,
    has_had_trip: bool,
}

impl Dock {
    fn has_at_least(&self, units: f64) -> bool {
        self.units + tolerance(self.units) >= units
    }
}

/// Why another trip may have become possible.
enum ReadyReason {
    VehicleReturned,
    OutageEnded,
}

/// A carrier whose vehicles transport a supplier's goods to its customers.
///
/// Orders and refusals pass through the carrier in no time. Each trip goes to one customer: the
/// one whose goods have waited longest.
#[model(pool)]
struct Carrier {
    /// Customers' orders come in, and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// The customers' orders go out, and the supplier's goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// Outages come in. During an outage, no vehicle leaves, and the carrier refuses orders that
    /// will not wait.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// The fleet size. If this is not set, there are always enough vehicles.
    #[param(min = 1)]
    vehicles: Option<u32>,
    /// The number of units that one vehicle holds. If this is not set, there is no limit.
    #[param(min = 1e-6)]
    capacity: Option<f64>,
    /// A vehicle leaves only when at least this many units wait for one customer. Set this to
    /// `capacity` for full truckloads.
    #[param(default = 0, min = 0)]
    minimum_load: f64,
    /// The transit time of the trip to a customer.
    #[param(default = "0s")]
    travel: Distribution<Duration>,
    /// The time of the return trip. By default, the return takes as long as the trip out did.
    #[param]
    return_travel: Option<Distribution<Duration>>,
    /// When vehicles may leave. Give a period, or times of the week such as ["mon-fri 08:00"]. If
    /// this is not set, vehicles leave as soon as they can.
    #[param]
    timetable: Option<Timetable>,
    /// The fixed cost of one trip.
    #[param(min = 0)]
    trip_cost: Option<f64>,
    /// The freight cost of carrying one unit.
    #[param(min = 0)]
    unit_cost: Option<f64>,
    /// The cost of keeping one vehicle, per time, such as "200/d".
    #[param(min = 0)]
    vehicle_cost: Option<Rate>,
    #[stream]
    trips_out: Stream,
    #[stream]
    trips_back: Stream,
    /// This timer fires after the messages of an instant, so that an outage also stops the orders
    /// that arrive with it.
    #[timer]
    order: Timer<CustomerOrder>,
    /// This timer fires when vehicles may leave.
    #[timer]
    dispatch: Timer,
    /// This timer fires when a vehicle reaches its customer, and carries the units of its load.
    #[timer]
    delivered: Timer<f64>,
    #[timer]
    ready: Timer<ReadyReason>,
    /// The total transport cost. The parts `trip`, `unit` and `vehicle` give each kind of cost.
    #[measure(computed)]
    cost: Computed,
    /// The number of trips begun.
    #[measure]
    trips: Total,
    /// The number of units loaded onto vehicles.
    #[measure]
    carried: Total,
    /// The share of the trips' capacity that was filled.
    #[measure]
    load_factor: Share,
    /// The mean share of the fleet that is on the road.
    #[measure(computed)]
    utilisation: Computed,
    /// The mean number of units that wait for a vehicle.
    #[measure]
    waiting: Level,
    /// The mean number of units in transit on vehicles.
    #[measure]
    in_transit: Level,
    schedule: Option<Schedule>,
    /// There is one dock for each customer.
    docks: Vec<Dock>,
    /// The customers whose docks hold a minimum load. The key is the arrival number of the oldest
    /// shipment at the dock.
    customers_with_loads: BTreeMap<u64, usize>,
    shipments_received: u64,
    vehicles_on_road: u64,
    hours: WorkingHours,
    downtime: Downtime,
}

impl Carrier {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.capacity.is_some_and(|capacity| capacity < self.minimum_load) {
            return Err(Refusal::new("minimum-load", "it must be at most `capacity`"));
        }
        if self.vehicle_cost.is_some() && self.vehicles.is_none() {
            return Err(Refusal::new("vehicle-cost", "it needs a number of `vehicles`"));
        }
        if let Some(timetable) = &self.timetable {
            self.schedule = Some(timetable.to_schedule(cx, "timetable")?);
        }
        self.docks.resize_with(self.customer.peer_count(), Dock::default);
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.order.set(cx, Duration::ZERO, CustomerOrder { order, customer: from });
    }

    /// Passes an order to the supplier. The customer's index is encoded in the order's id, so the
    /// carrier need not remember which customer placed which order.
    fn on_order(&mut self, cx: &mut Context, CustomerOrder { order, customer }: CustomerOrder) {
        if order.immediate && !self.downtime.is_over(cx) {
            self.customer.send(cx, customer, order.refuse(cx));
            return;
        }
        let customer_count = self.docks.len() as u64;
        let id = order
            .id
            .checked_mul(customer_count)
            .and_then(|id| id.checked_add(customer.index() as u64))
            .unwrap_or_else(|| cx.fail("an order's `id` is too large to pass on"));
        self.supplier.send(cx, Peer::FIRST, Order { id, ..order });
    }

    fn on_supplier(&mut self, cx: &mut Context, mut goods: Shipment, _: Peer) {
        let customer_count = self.docks.len() as u64;
        if goods.order.is_none() && customer_count > 1 {
            cx.fail("it has several customers, and was sent goods that name no order");
        }
        if goods.quantity < 0.0 {
            cx.fail("it was sent a negative quantity");
        }
        let customer = (goods.order.unwrap_or(0) % customer_count) as usize;
        goods.order = goods.order.map(|id| id / customer_count);
        // A refusal or an empty shipment needs no vehicle.
        if goods.refused.is_some() || goods.quantity == 0.0 {
            let notice = Shipment { quantity: 0.0, refused: goods.refused.take(), ..goods.clone() };
            self.customer.send(cx, self.customer.peer(customer), notice);
        }
        if goods.quantity > 0.0 {
            self.shipments_received += 1;
            self.waiting.add(cx, goods.quantity);
            let dock = &mut self.docks[customer];
            dock.units += goods.quantity;
            dock.last_arrival = cx.now();
            dock.queue
                .push_back(WaitingShipment { arrival_number: self.shipments_received, goods });
            self.queue_load_if_complete(customer);
            self.schedule_dispatch(cx);
        }
    }

    /// Queues a customer for a vehicle, if the customer's dock holds a minimum load.
    fn queue_load_if_complete(&mut self, customer: usize) {
        let dock = &self.docks[customer];
        if let Some(oldest) = dock.queue.front()
            && dock.has_at_least(self.minimum_load)
        {
            self.customers_with_loads.insert(oldest.arrival_number, customer);
        }
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        let end = self.downtime.begin_outage(cx, outage.duration);
        self.ready.set_at(cx, end, ReadyReason::OutageEnded);
    }

    fn on_ready(&mut self, cx: &mut Context, reason: ReadyReason) {
        if matches!(reason, ReadyReason::VehicleReturned) {
            self.vehicles_on_road -= 1;
        }
        self.hours.set_busy_machines(cx, self.vehicles_on_road);
        self.schedule_dispatch(cx);
    }

    fn schedule_dispatch(&mut self, cx: &mut Context) {
        if !self.dispatch.is_set() && !self.customers_with_loads.is_empty() {
            let departure = match &self.schedule {
                Some(schedule) => schedule.at_or_after(cx.now()),
                None => cx.now(),
            };
            self.dispatch.set_in_phase(cx, departure, phase::DISPATCH, ());
        }
    }

    fn on_dispatch(&mut self, cx: &mut Context) {
        while self.downtime.is_over(cx)
            && self.vehicles.is_none_or(|vehicles| self.vehicles_on_road < vehicles.into())
            && let Some((_, customer)) = self.customers_with_loads.pop_first()
        {
            self.make_trip(cx, customer);
            self.queue_load_if_complete(customer);
        }
    }

    fn make_trip(&mut self, cx: &mut Context, customer: usize) {
        let travel_time = self.travel.sample(&mut self.trips_out);
        let load = self.send_load(cx, customer, travel_time);
        reduce_level(cx, &mut self.waiting, load);
        self.in_transit.add(cx, load);
        self.trips.add(cx, 1.0);
        self.carried.add(cx, load);
        if let Some(capacity) = self.capacity {
            self.load_factor.add(cx, load, capacity);
        }
        self.delivered.set(cx, travel_time, load);
        if self.vehicles.is_some() {
            let return_time = match &mut self.return_travel {
                Some(return_travel) => return_travel.sample(&mut self.trips_back),
                None => travel_time,
            };
            self.ready.set(cx, travel_time + return_time, ReadyReason::VehicleReturned);
            self.vehicles_on_road += 1;
            self.hours.set_busy_machines(cx, self.vehicles_on_road);
        }
    }

    /// Sends a customer as many waiting goods as one vehicle holds, oldest first, and returns the
    /// number of units. A shipment that does not fit is split.
    fn send_load(&mut self, cx: &mut Context, customer: usize, travel_time: Duration) -> f64 {
        let dock = &mut self.docks[customer];
        let capacity = self.capacity.unwrap_or(f64::INFINITY);
        let mut load = 0.0;
        while capacity - load > tolerance(load)
            && let Some(WaitingShipment { goods, .. }) = dock.queue.front_mut()
        {
            let free_space = capacity - load;
            let fits = goods.quantity <= free_space + tolerance(goods.quantity);
            let quantity = if fits { goods.quantity } else { free_space };
            let loaded = Shipment { quantity, ..goods.clone() };
            self.customer.send_after(cx, self.customer.peer(customer), travel_time, loaded);
            goods.quantity -= quantity;
            load += quantity;
            if fits {
                dock.queue.pop_front();
            }
        }
        dock.has_had_trip = true;
        dock.units = if dock.queue.is_empty() { 0.0 } else { dock.units - load };
        load
    }

    fn on_delivered(&mut self, cx: &mut Context, load: f64) {
        reduce_level(cx, &mut self.in_transit, load);
    }

    /// Warns of a deadlock: the carrier waits for more goods to complete a minimum load, while the
    /// customer waits for the delivery and orders no more.
    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let start_of_last_quarter = cx.now().elapsed().as_micros() / 4 * 3;
        let is_stalled = |dock: &Dock| {
            let is_below_minimum = dock.units > 0.0 && !dock.has_at_least(self.minimum_load);
            let has_no_recent_goods =
                dock.last_arrival.elapsed().as_micros() < start_of_last_quarter;
            is_below_minimum && (has_no_recent_goods || !dock.has_had_trip)
        };
        let Some(customer) = self.docks.iter().position(is_stalled) else { return Vec::new() };
        vec![format!(
            "{} units for `{}` never leave, since they do not reach its `minimum-load` of {}; \
             lower that, or have the customer order more at once",
            (self.docks[customer].units * 1e6).round() / 1e6,
            self.customer.peer_name(self.customer.peer(customer)),
            self.minimum_load,
        )]
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.hours.utilisation(cx, self.vehicles? as usize)
    }

    fn cost(&self, cx: &Context) -> PartValues {
        let fleet_cost = |rate: Rate| Some(rate.over(cx.measured()) * f64::from(self.vehicles?));
        let kinds = [
            // This entry makes the total zero, and not absent, when no cost is set.
            ("", Some(0.0)),
            ("trip", self.trip_cost.map(|cost| cost * self.trips.get())),
            ("unit", self.unit_cost.map(|cost| cost * self.carried.get())),
            ("vehicle", self.vehicle_cost.and_then(fleet_cost)),
        ];
        site::with_total(kinds.into_iter().filter_map(|(kind, cost)| Some((kind, cost?))))
    }
}
