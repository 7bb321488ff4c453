//! `std:carrier`.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::{Downtime, Hours, Schedule, Timetable, dust, lower, phase};

/// The goods that wait to go to one customer, each with its number in the order of arrival.
#[derive(Default)]
struct Dock {
    goods: VecDeque<(u64, Shipment)>,
    total: f64,
    /// When goods last came.
    last_arrival: Time,
    has_had_trip: bool,
}

/// Takes a supplier's goods to its customers. Orders and refusals pass through in no time.
///
/// A trip goes to one customer, the one whose goods have waited longest.
#[model]
struct Carrier {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// Orders go out and goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// During an outage no vehicle leaves, and it refuses orders that will not wait.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// How many vehicles there are. Without it, there are always enough.
    #[param(min = 1)]
    vehicles: Option<u32>,
    /// The units that a vehicle holds. Without it, there is no limit.
    #[param(min = 1e-6)]
    capacity: Option<f64>,
    /// A vehicle waits for this many units.
    #[param(default = 0, min = 0)]
    minimum_load: f64,
    /// The time of the way out.
    #[param(default = "0s")]
    travel: Distribution<Duration>,
    /// The time of the way back. The default is that of the way out.
    #[param]
    return_travel: Option<Distribution<Duration>>,
    /// When vehicles may leave: once in each period, or at hours of the week such as
    /// ["mon-fri 08:00"]. Without it, they leave as soon as they can.
    #[param]
    timetable: Option<Timetable>,
    /// The cost of a trip.
    #[param(min = 0)]
    trip_cost: Option<f64>,
    /// The cost of carrying a unit.
    #[param(min = 0)]
    unit_cost: Option<f64>,
    /// The cost of keeping a vehicle.
    #[param(min = 0)]
    vehicle_cost: Option<Rate>,
    #[stream]
    trips_out: Stream,
    #[stream]
    trips_back: Stream,
    /// Follows the messages of an instant, so that an outage stops the orders that come with it.
    #[timer]
    order: Timer<(Order, Peer)>,
    #[timer]
    dispatch: Timer,
    #[timer]
    delivered: Timer<f64>,
    /// A vehicle is back, or else an outage is over.
    #[timer]
    ready: Timer<bool>,
    /// Costs of all kinds, and under `trip`, `unit` and `vehicle` each kind.
    #[measure(computed)]
    cost: Computed,
    /// Trips begun.
    #[measure]
    trips: Total,
    /// Units loaded.
    #[measure]
    carried: Total,
    /// The share of the trips' capacity that was filled.
    #[measure]
    load_factor: Share,
    /// The mean share of the vehicles that is on the road.
    #[measure(computed)]
    utilisation: Computed,
    /// Mean units that wait for a vehicle.
    #[measure]
    waiting: Level,
    /// Mean units on the road.
    #[measure]
    in_transit: Level,
    schedule: Option<Schedule>,
    /// By customer.
    docks: Vec<Dock>,
    /// The customers who have a load, by the number of their oldest goods.
    loads: BTreeMap<u64, usize>,
    arrivals: u64,
    away: u64,
    hours: Hours,
    down: Downtime,
}

impl Carrier {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.capacity.is_some_and(|capacity| capacity < self.minimum_load) {
            return Err(Refusal::new("minimum-load", "it must be at most `capacity`"));
        } else if self.vehicle_cost.is_some() && self.vehicles.is_none() {
            return Err(Refusal::new("vehicle-cost", "it needs a number of `vehicles`"));
        }
        self.schedule = self.timetable.as_ref().map(|t| t.schedule(cx, "timetable")).transpose()?;
        self.docks.resize_with(self.customer.peer_count(), Dock::default);
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.order.set(cx, Duration::ZERO, (order, from));
    }

    /// The order's id is made to say whose it is, so that nothing need be remembered.
    fn on_order(&mut self, cx: &mut Context, (order, from): (Order, Peer)) {
        if order.immediate && !self.down.is_over(cx) {
            return self.customer.send(cx, from, order.refuse(cx));
        }
        let id = order.id.checked_mul(self.docks.len() as u64);
        let id = id.and_then(|id| id.checked_add(from.index() as u64));
        let id = id.unwrap_or_else(|| cx.fail("an order's `id` is too large to pass on"));
        self.supplier.send(cx, Peer::FIRST, Order { id, ..order });
    }

    fn on_supplier(&mut self, cx: &mut Context, mut goods: Shipment, _: Peer) {
        let customers = self.docks.len() as u64;
        if goods.order.is_none() && customers > 1 {
            cx.fail("it has several customers, and was sent goods that name no order");
        } else if goods.quantity < 0.0 {
            cx.fail("it was sent a negative quantity");
        }
        let customer = (goods.order.unwrap_or(0) % customers) as usize;
        goods.order = goods.order.map(|id| id / customers);
        if goods.refused.is_some() || goods.quantity == 0.0 {
            let word = Shipment { quantity: 0.0, refused: goods.refused.take(), ..goods.clone() };
            self.customer.send(cx, self.customer.peer(customer), word);
        }
        if goods.quantity > 0.0 {
            self.arrivals += 1;
            self.waiting.add(cx, goods.quantity);
            self.docks[customer].total += goods.quantity;
            self.docks[customer].last_arrival = cx.now();
            self.docks[customer].goods.push_back((self.arrivals, goods));
            self.offer(customer);
            self.dispatch_soon(cx);
        }
    }

    /// Lists a customer's goods as a load, if there are enough.
    fn offer(&mut self, customer: usize) {
        let Dock { goods, total, .. } = &self.docks[customer];
        if let Some((oldest, _)) =
            goods.front().filter(|_| total + dust(*total) >= self.minimum_load)
        {
            self.loads.insert(*oldest, customer);
        }
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.ready.set_at(cx, self.down.extend(cx, outage.duration), false);
    }

    fn on_ready(&mut self, cx: &mut Context, returned: bool) {
        self.away -= u64::from(returned);
        self.hours.set_busy(cx, self.away);
        self.dispatch_soon(cx);
    }

    fn dispatch_soon(&mut self, cx: &mut Context) {
        if !self.dispatch.is_set() && !self.loads.is_empty() {
            let at = self.schedule.as_ref().map_or(cx.now(), |schedule| schedule.first(cx.now()));
            self.dispatch.set_in_phase(cx, at, phase::DISPATCH, ());
        }
    }

    fn on_dispatch(&mut self, cx: &mut Context) {
        while self.down.is_over(cx)
            && self.vehicles.is_none_or(|vehicles| self.away < vehicles.into())
            && let Some((_, customer)) = self.loads.pop_first()
        {
            self.make_trip(cx, customer);
            self.offer(customer);
        }
    }

    fn make_trip(&mut self, cx: &mut Context, customer: usize) {
        let (out, dock) = (self.travel.sample(&mut self.trips_out), &mut self.docks[customer]);
        let (capacity, mut load) = (self.capacity.unwrap_or(f64::INFINITY), 0.0);
        while let Some((_, first)) = dock.goods.front_mut().filter(|_| capacity - load > dust(load))
        {
            let fits = first.quantity <= capacity - load + dust(first.quantity);
            let quantity = if fits { first.quantity } else { capacity - load };
            let goods = Shipment { quantity, ..first.clone() };
            self.customer.send_after(cx, self.customer.peer(customer), out, goods);
            (first.quantity, load) = (first.quantity - quantity, load + quantity);
            dock.goods.pop_front_if(|_| fits);
        }
        dock.has_had_trip = true;
        dock.total = if dock.goods.is_empty() { 0.0 } else { dock.total - load };
        lower(cx, &mut self.waiting, load);
        self.in_transit.add(cx, load);
        self.trips.add(cx, 1.0);
        self.carried.add(cx, load);
        self.capacity.inspect(|capacity| self.load_factor.add(cx, load, *capacity));
        self.delivered.set(cx, out, load);
        if self.vehicles.is_some() {
            let back = self.return_travel.as_mut().map(|back| back.sample(&mut self.trips_back));
            self.ready.set(cx, out + back.unwrap_or(out), true);
            self.away += 1;
            self.hours.set_busy(cx, self.away);
        }
    }

    fn on_delivered(&mut self, cx: &mut Context, load: f64) {
        lower(cx, &mut self.in_transit, load);
    }

    /// A customer may wait for goods that wait for more goods, which that customer will never order.
    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let run = cx.now().elapsed().as_micros();
        let is_stalled = |dock: &Dock| {
            let is_short = dock.total > 0.0 && dock.total + dust(dock.total) < self.minimum_load;
            let is_forgotten = dock.last_arrival.elapsed().as_micros() < run / 4 * 3;
            is_short && (is_forgotten || !dock.has_had_trip)
        };
        let Some(customer) = self.docks.iter().position(is_stalled) else { return Vec::new() };
        vec![format!(
            "{} units for `{}` never leave, since they do not make its `minimum-load` of {}; \
             lower that, or have the customer order more at once",
            (self.docks[customer].total * 1e6).round() / 1e6,
            self.customer.peer_name(self.customer.peer(customer)),
            self.minimum_load,
        )]
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.hours.utilisation(cx, self.vehicles? as usize)
    }

    fn cost(&self, cx: &Context) -> Vec<(String, f64)> {
        let fleet = |rate: Rate| Some(rate.over(cx.measured()) * f64::from(self.vehicles?));
        let kinds = [
            ("", Some(0.0)),
            ("trip", self.trip_cost.map(|price| price * self.trips.get())),
            ("unit", self.unit_cost.map(|price| price * self.carried.get())),
            ("vehicle", self.vehicle_cost.and_then(fleet)),
        ];
        site::summed(kinds.into_iter().filter_map(|(kind, cost)| Some((kind, cost?))))
    }
}
