//! Builds the engine for a plan.

use std::collections::VecDeque;

use super::calendar::{Calendar, Event, NEVER};
use super::engine::{Buffer, Engine, Node, Pace};
use super::event::{Crew, Queue};
use super::lane::{Lane, Part, Receiver, Sender, Source, Supply};
use super::ledger::{Ledger, Window};
use super::places::Places;
use super::plan::{Inlet, Plan};
use super::servers::{Draws, Servers};
use super::tandem::Tandem;
use super::{Arrivals, Dock, Exit};
use hermis_sdk::Stream;

/// The lanes that the model fills.
#[derive(Clone, Default)]
pub(crate) struct Gates {
    /// Each with its parts for one unit.
    pub(crate) orders: Vec<(usize, u32)>,
    pub(crate) docks: Vec<Dock>,
}

struct Wiring<'a> {
    plan: &'a Plan,
    stream: &'a Stream,
    /// When the run ends at the latest.
    end: u64,
    /// Each station's place in the order of turns, by its place in the layout.
    turns: Vec<usize>,
    buffers: Vec<Buffer>,
    lanes: Vec<Lane>,
    /// By the sender's place in the layout: each receiver's, with the lane to it.
    outlets: Vec<Vec<(Option<usize>, usize)>>,
    gates: Gates,
}

impl Wiring<'_> {
    fn add_lane(&mut self, from: Sender, to: Receiver, never_blocks: bool) -> usize {
        self.lanes.push(Lane { jobs: Default::default(), held: 0, never_blocks, from, to });
        self.lanes.len() - 1
    }

    fn supply(&mut self, station: usize, inlet: &Inlet) -> Option<Supply> {
        let lane = self.lanes.len();
        match inlet.arrivals.clone()? {
            Arrivals::Unlimited => return None,
            Arrivals::Times(times) => return Some(Supply::Times(times.into_iter())),
            Arrivals::Gaps(gaps) => {
                let name = format!("arrivals {}", inlet.name.as_deref().unwrap_or_default());
                let stream = self.stream.named(&self.plan.layout.station[station].name);
                return Some(Supply::Gaps(Draws(gaps, stream.named(&name)), 0));
            }
            Arrivals::Orders { each } => self.gates.orders.push((lane, each)),
            Arrivals::Input { from } => {
                let input = inlet.name.as_ref().map(|name| format!("inputs.{name}."));
                let parameter = format!("station.{station}.{}arrivals", input.unwrap_or_default());
                let (places, take) = (inlet.places, inlet.take.into());
                self.gates.docks.push(Dock { from, places, parameter, lane, take });
            }
        }
        Some(Supply::Lots(VecDeque::new()))
    }

    fn add_buffer(&mut self, index: usize, inlet: &Inlet) {
        let (node, station, buffer) =
            (&self.plan.nodes[index], self.turns[index], self.buffers.len());
        let to = match node.is_fast {
            true => Receiver::Fast { station, buffer },
            false => Receiver::Event { station, buffer },
        };
        // The senders to a dock keep to its places themselves.
        let is_dock = matches!(inlet.arrivals, Some(Arrivals::Input { .. }));
        let (limit, first) = (inlet.places.filter(|_| !is_dock), self.lanes.len());
        for &sender in &inlet.senders {
            let from = &self.plan.nodes[sender];
            if from.receivers().any(|to| to == index) {
                // Between two event-driven stations, one event serves both.
                let never_blocks = limit.is_none() && (node.is_fast || from.is_fast);
                let lane = self.add_lane(Sender::Station(self.turns[sender]), to, never_blocks);
                self.outlets[sender].push((Some(index), lane));
            }
        }
        let has_senders = self.lanes.len() > first;
        let next = Part { entered: 0, origin: station as u32, number: 0 };
        if let Some(supply) = self.supply(index, inlet) {
            self.add_lane(Sender::Outside(Source { supply, next }.into()), to, false);
        }
        let priority = node.priority.iter().map(|first| self.turns[*first]);
        self.buffers.push(Buffer {
            lanes: first..self.lanes.len(),
            offers: 0,
            take: inlet.take as usize,
            is_direct: limit == Some(0),
            is_lazy: limit.is_none() && !has_senders,
            fresh: matches!(inlet.arrivals, Some(Arrivals::Unlimited)).then_some(next),
            dock: (is_dock && inlet.places.is_some()).then(|| self.gates.docks.len() - 1),
            feeder: None,
            is_awaited: false,
            places: Places::new(limit),
            queue: Queue::new(limit, priority),
        });
    }

    fn node(&self, index: usize, buffers: std::ops::Range<usize>) -> Node {
        let (node, station) = (&self.plan.nodes[index], &self.plan.layout.station[index]);
        let stream = self.stream.named(&station.name);
        let (servers, mut sum) = (Servers::new(station, &stream, self.end), 0.0);
        let routes = node.routes.iter().filter_map(|(to, share)| {
            sum += share;
            Some((sum, self.outlets[index].iter().find(|outlet| outlet.0 == *to)?.1))
        });
        let chooses =
            node.in_loop || node.crew.is_some() || !node.priority.is_empty() || servers.differ();
        let own = &self.buffers[buffers.clone()];
        let visits_wait = matches!(own, [only] if only.take == 1 && only.fresh.is_none());
        let is_plain =
            visits_wait && own[0].dock.is_none() && node.crew.is_none() && node.priority.is_empty();
        Node {
            pace: match (node.is_fast, chooses) {
                (true, _) => Pace::Fast,
                (false, false) => Pace::Prompt,
                (false, true) => Pace::InTurn,
            },
            listed: false,

            is_plain,
            buffers,
            tandem: None,
            crew: node.crew,
            last_start: 0,
            wanted: 0,
            alarm: NEVER,
            routes: routes.collect(),
            ledger: Ledger::new(station.servers as usize, visits_wait),
            servers,
            routing: stream.named("route"),
            name: station.name.clone(),
        }
    }
}

impl Engine {
    /// An engine at time 0, with the lanes that the model is to fill.
    pub(crate) fn new(plan: &Plan, stream: &Stream, exit: Exit, measured: Window) -> (Self, Gates) {
        let mut turns = vec![0; plan.order.len()];
        plan.order.iter().enumerate().for_each(|(turn, index)| turns[*index] = turn);
        let (outlets, (buffers, lanes, gates)) =
            (vec![Vec::new(); turns.len()], Default::default());
        let mut wiring =
            Wiring { plan, stream, end: measured.until, turns, buffers, lanes, outlets, gates };
        let mut ranges = Vec::new();
        for &index in &plan.order {
            let (node, first) = (&plan.nodes[index], wiring.buffers.len());
            node.inlets.iter().for_each(|inlet| wiring.add_buffer(index, inlet));
            ranges.push(first..wiring.buffers.len());
            if node.routes.iter().any(|(to, share)| to.is_none() && *share > 0.0) {
                let from = Sender::Station(wiring.turns[index]);
                let lane = wiring.add_lane(from, Receiver::End, exit != Exit::Held);
                wiring.outlets[index].push((None, lane));
            }
        }
        let nodes = plan.order.iter().zip(ranges).map(|(index, range)| wiring.node(*index, range));
        let crews = plan.layout.operators.iter().map(|(name, &size)| Crew {
            name: name.clone(),
            size,
            free: size as usize,
            claims: VecDeque::new(),
        });
        let mut engine = Self {
            nodes: nodes.collect(),
            buffers: wiring.buffers,
            lanes: wiring.lanes,
            crews: crews.collect(),
            calendar: Calendar::default(),
            agenda: VecDeque::new(),

            past: Window { from: measured.from, until: 0 },
            exit,
            leaving: VecDeque::new(),
            reports: VecDeque::new(),
            last_exit: 0,
            crowded: false,
            stalled: None,
            events: 0,
        };
        (0..engine.lanes.len()).for_each(|lane| engine.draw_arrival(lane));
        for station in 0..engine.nodes.len() {
            engine.make_tandem(station);
            engine.calendar.add(engine.calendar.clock, Event::Turn(station));
        }
        (engine, wiring.gates)
    }

    /// Makes a station a tandem one, if it can be. Those after it have had their chance.
    fn make_tandem(&mut self, station: usize) {
        let (node, own) = (&self.nodes[station], self.nodes[station].buffers.start);
        let [(_, lane)] = node.routes[..] else { return };
        let Receiver::Fast { station: next, buffer } = self.lanes[lane].to else { return };
        let is_lone = node.pace == Pace::Fast && node.servers.count == 1 && node.is_plain;
        // A part can wait on an idle server in place of its sender, unless that server may be down.
        let has_place = !self.buffers[own].is_direct || !node.servers.can_fail();
        let theirs = &mut self.buffers[buffer];
        if !is_lone || !has_place || theirs.is_direct || theirs.lanes.len() > 1 {
            return;
        }
        theirs.feeder = Some(station);
        let Buffer { places, is_direct, .. } = &mut self.buffers[own];
        (places.is_ledger, places.is_server) = (true, std::mem::take(is_direct));
        places.limit = places.limit.max(1);
        let last = self.calendar.clock;
        self.nodes[station].tandem = Some(Tandem { buffers: [own, buffer], next, last });
    }
}
