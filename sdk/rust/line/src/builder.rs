//! Builds the engine for a plan.

use std::collections::VecDeque;

use super::buffer_history::BufferHistory;
use super::engine::{Branch, Buffer, Engine, Scheduling, StationState};
use super::event_driven::{Crew, Queue};
use super::event_list::{Event, EventList, NEVER};
use super::plan::{Plan, PlannedBuffer};
use super::route::{ArrivalProcess, Part, Receiver, Route, Sender, Source};
use super::servers::{Sampler, Servers};
use super::station_log::{StationLog, Window};
use super::tandem::Tandem;
use super::{Arrivals, Dock, Exit};
use hermis_sdk::Stream;

/// The routes by which the model puts parts into the line.
#[derive(Clone, Default)]
pub(crate) struct EntryPoints {
    pub(crate) orders: Vec<OrderEntry>,
    pub(crate) docks: Vec<Dock>,
}

/// A route by which released orders enter the line.
#[derive(Clone)]
pub(crate) struct OrderEntry {
    pub(crate) route: usize,
    pub(crate) parts_per_unit: u32,
}

/// An engine at time 0, and the routes by which the model is to put parts into it.
pub(crate) struct BuiltEngine {
    pub(crate) engine: Engine,
    pub(crate) entry_points: EntryPoints,
}

/// A route that leaves a station.
#[derive(Clone)]
struct OutgoingRoute {
    /// The receiver's index in the layout, or `None` for the end of the line.
    receiver: Option<usize>,
    route: usize,
}

struct Builder<'a> {
    plan: &'a Plan,
    stream: &'a Stream,
    /// The latest time at which the run ends.
    end: u64,
    /// Each station's index in the engine, by its index in the layout.
    engine_indices: Vec<usize>,
    buffers: Vec<Buffer>,
    routes: Vec<Route>,
    /// The routes that leave each station, by the station's index in the layout.
    outgoing_routes: Vec<Vec<OutgoingRoute>>,
    entry_points: EntryPoints,
}

impl Builder<'_> {
    /// Adds a route, and returns its index.
    fn add_route(&mut self, route: Route) -> usize {
        self.routes.push(route);
        self.routes.len() - 1
    }

    /// Returns the arrival process of a buffer, if it needs a route from outside. That route must
    /// be the next one to be added.
    fn arrival_process(&mut self, station: usize, spec: &PlannedBuffer) -> Option<ArrivalProcess> {
        let route = self.routes.len();
        match spec.arrivals.clone()? {
            Arrivals::Unlimited => return None,
            Arrivals::Times(times) => return Some(ArrivalProcess::Times(times.into_iter())),
            Arrivals::Gaps(gaps) => {
                let name = format!("arrivals {}", spec.name.as_deref().unwrap_or_default());
                let stream = self.stream.named(&self.plan.layout.station[station].name);
                let gaps = Sampler { distribution: gaps, stream: stream.named(&name) };
                return Some(ArrivalProcess::Gaps { gaps, last_arrival: 0 });
            }
            Arrivals::Orders { each } => {
                self.entry_points.orders.push(OrderEntry { route, parts_per_unit: each })
            }
            Arrivals::Input { from } => {
                let input = spec.name.as_ref().map(|name| format!("inputs.{name}."));
                let parameter = format!("station.{station}.{}arrivals", input.unwrap_or_default());
                let places = spec.capacity;
                let kit_quantity = spec.kit_quantity.into();
                self.entry_points.docks.push(Dock { from, places, parameter, route, kit_quantity });
            }
        }
        Some(ArrivalProcess::Lots(VecDeque::new()))
    }

    fn add_buffer(&mut self, index: usize, spec: &PlannedBuffer) {
        let planned = &self.plan.stations[index];
        let station = self.engine_indices[index];
        let buffer = self.buffers.len();
        let to = match planned.is_fast {
            true => Receiver::Fast { station, buffer },
            false => Receiver::Event { station, buffer },
        };
        // The senders to a dock respect its capacity themselves.
        let is_dock = matches!(spec.arrivals, Some(Arrivals::Input { .. }));
        let capacity = spec.capacity.filter(|_| !is_dock);
        let first = self.routes.len();
        for &sender in &spec.senders {
            let from = &self.plan.stations[sender];
            if from.receivers().any(|to| to == index) {
                // Between two event-driven stations, one event serves for both the departure and
                // the arrival.
                let never_blocks = capacity.is_none() && (planned.is_fast || from.is_fast);
                let route = Route::new(Sender::Station(self.engine_indices[sender]), to);
                let route = self.add_route(Route { never_blocks, ..route });
                self.outgoing_routes[sender].push(OutgoingRoute { receiver: Some(index), route });
            }
        }
        let has_senders = self.routes.len() > first;
        let next = Part { entered: 0, origin: station as u32, number: 0 };
        if let Some(arrival_process) = self.arrival_process(index, spec) {
            let from = Sender::Outside(Source { arrival_process, next }.into());
            self.add_route(Route::new(from, to));
        }
        let priority = planned.priority.iter().map(|first| self.engine_indices[*first]);
        self.buffers.push(Buffer {
            routes: first..self.routes.len(),
            inbound: 0,
            kit_quantity: spec.kit_quantity as usize,
            is_direct_transfer: capacity == Some(0),
            admits_on_demand: capacity.is_none() && !has_senders,
            unlimited_supply: matches!(spec.arrivals, Some(Arrivals::Unlimited)).then_some(next),
            dock: (is_dock && spec.capacity.is_some()).then(|| self.entry_points.docks.len() - 1),
            tandem_sender: None,
            sender_holds_part: false,
            history: BufferHistory::new(capacity),
            queue: Queue::new(capacity, priority),
        });
    }

    fn station_state(&self, index: usize, buffers: std::ops::Range<usize>) -> StationState {
        let planned = &self.plan.stations[index];
        let station = &self.plan.layout.station[index];
        let stream = self.stream.named(&station.name);
        let servers = Servers::new(station, &stream, self.end);
        let mut sum = 0.0;
        let branches = planned.destinations.iter().filter_map(|to| {
            sum += to.share;
            let outgoing = self.outgoing_routes[index]
                .iter()
                .find(|outgoing| outgoing.receiver == to.station)?;
            Some(Branch { cumulative_share: sum, route: outgoing.route })
        });
        let has_choices = planned.in_loop
            || planned.crew.is_some()
            || !planned.priority.is_empty()
            || servers.fail_independently();
        let inputs = &self.buffers[buffers.clone()];
        let visits_include_wait =
            matches!(inputs, [only] if only.kit_quantity == 1 && only.unlimited_supply.is_none());
        let is_simple = visits_include_wait
            && inputs[0].dock.is_none()
            && planned.crew.is_none()
            && planned.priority.is_empty();
        StationState {
            scheduling: match (planned.is_fast, has_choices) {
                (true, _) => Scheduling::Fast,
                (false, false) => Scheduling::EventImmediate,
                (false, true) => Scheduling::EventOrdered,
            },
            is_activated: false,
            is_simple,
            buffers,
            tandem: None,
            crew: planned.crew,
            last_start: 0,
            next_activation: 0,
            scheduled_activation: NEVER,
            branches: branches.collect(),
            log: StationLog::new(station.servers as usize, visits_include_wait),
            servers,
            routing: stream.named("route"),
            name: station.name.clone(),
        }
    }
}

/// Builds the engine for a plan. `measured` runs from the end of the warm-up to the end of the run.
pub(crate) fn build(plan: &Plan, stream: &Stream, exit: Exit, measured: Window) -> BuiltEngine {
    let mut engine_indices = vec![0; plan.order.len()];
    plan.order.iter().enumerate().for_each(|(position, index)| engine_indices[*index] = position);
    let mut builder = Builder {
        plan,
        stream,
        end: measured.until,
        engine_indices,
        buffers: Vec::new(),
        routes: Vec::new(),
        outgoing_routes: vec![Vec::new(); plan.order.len()],
        entry_points: EntryPoints::default(),
    };
    let mut ranges = Vec::new();
    for &index in &plan.order {
        let planned = &plan.stations[index];
        let first = builder.buffers.len();
        planned.buffers.iter().for_each(|spec| builder.add_buffer(index, spec));
        ranges.push(first..builder.buffers.len());
        if planned.destinations.iter().any(|to| to.station.is_none() && to.share > 0.0) {
            let from = Sender::Station(builder.engine_indices[index]);
            let never_blocks = exit != Exit::Held;
            let route =
                builder.add_route(Route { never_blocks, ..Route::new(from, Receiver::End) });
            builder.outgoing_routes[index].push(OutgoingRoute { receiver: None, route });
        }
    }
    let stations =
        plan.order.iter().zip(ranges).map(|(index, range)| builder.station_state(*index, range));
    let crews = plan.layout.operators.iter().map(|(name, &size)| Crew {
        name: name.clone(),
        size,
        free: size as usize,
        waiting_stations: VecDeque::new(),
    });
    let mut engine = Engine {
        stations: stations.collect(),
        buffers: builder.buffers,
        routes: builder.routes,
        crews: crews.collect(),
        event_list: EventList::default(),
        ready_list: VecDeque::new(),
        past: Window { from: measured.from, until: 0 },
        exit,
        blocked_exits: VecDeque::new(),
        reports: VecDeque::new(),
        last_exit: 0,
        has_full_log: false,
        stalled_station: None,
        event_count: 0,
    };
    (0..engine.routes.len()).for_each(|route| engine.draw_arrival(route));
    for station in 0..engine.stations.len() {
        engine.make_tandem(station);
        engine.event_list.schedule(engine.event_list.clock, Event::Activate(station));
    }
    BuiltEngine { engine, entry_points: builder.entry_points }
}

impl Engine {
    /// Makes a station a tandem station, if it qualifies. This must already have been tried for the
    /// stations downstream of it.
    fn make_tandem(&mut self, station: usize) {
        let state = &self.stations[station];
        let input = state.buffers.start;
        let [Branch { route, .. }] = state.branches[..] else { return };
        let Receiver::Fast { station: next, buffer } = self.routes[route].to else { return };
        let is_single_server =
            state.scheduling == Scheduling::Fast && state.servers.count == 1 && state.is_simple;
        // With no buffer, a part can wait on the idle server instead of on its sender's, unless
        // that server may be down.
        let has_place = !self.buffers[input].is_direct_transfer || !state.servers.can_fail();
        let output_buffer = &mut self.buffers[buffer];
        if !is_single_server
            || !has_place
            || output_buffer.is_direct_transfer
            || output_buffer.routes.len() > 1
        {
            return;
        }
        output_buffer.tandem_sender = Some(station);
        let Buffer { history, is_direct_transfer, .. } = &mut self.buffers[input];
        history.is_station_log = true;
        history.is_server = std::mem::take(is_direct_transfer);
        history.capacity = history.capacity.max(1);
        let last = self.event_list.clock;
        self.stations[station].tandem =
            Some(Tandem { input, output: buffer, next_station: next, last });
    }
}
