//! A reference implementation of the rules in `docs/reference/lines.md`. It steps one microsecond
//! at a time, and computes nothing ahead.
//!
//! The reference shares only the layout, the names of the streams and the arithmetic of the sums
//! with the engine.

use std::collections::{BTreeSet, VecDeque};

use super::{History, ModelInput, NamedReport, StationHistory, Trial};
use crate::station_log::{Sums, Visit};
use crate::{Arrivals, Exit, Input, Routing, Station};
use hermis_sdk::{Distribution, Duration, Stream};

#[derive(Clone, Copy)]
struct Part {
    entered: u64,
    /// The station at which the part entered the line.
    origin: usize,
    /// How many parts entered at the same buffer before this one.
    number: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Timestamp {
    time: u64,
    round: u32,
}

impl Timestamp {
    fn first_round(time: u64) -> Self {
        Self { time, round: 0 }
    }
}

#[derive(Clone, Copy)]
struct ServerId {
    station: usize,
    server: usize,
}

/// A part in a buffer.
struct QueuedPart {
    rank: usize,
    joined: u64,
    part: Part,
}

/// The candidate that is to enter a buffer next, and its rank there.
#[derive(Clone, Copy)]
struct RankedCandidate {
    rank: usize,
    candidate: Candidate,
}

struct Sampler {
    times: Distribution<Duration>,
    stream: Stream,
}

/// Returns the next time of a sampler, or the end of time if there is no sampler.
fn draw(sampler: &mut Option<Sampler>) -> u64 {
    sampler.as_mut().map_or(u64::MAX, |Sampler { times, stream }| times.sample(stream).as_micros())
}

/// A part that waits to get into a buffer, or out of the line.
#[derive(Clone, Copy)]
struct Candidate {
    ready: Timestamp,
    part: Part,
    /// The server that holds the part, unless the part is outside the line.
    on: Option<ServerId>,
    started: u64,
}

struct Job {
    part: Part,
    visit: Visit,
    work: u64,
    to: Option<usize>,
    started: u64,
    /// When the job finished, once it has.
    ready: Option<Timestamp>,
    has_operator: bool,
}

struct Server {
    job: Option<Job>,
    free_since: u64,
    /// The time left until the next failure.
    up: u64,
    /// The time left until the end of the repair.
    down: u64,
    failed: u64,
    failures: Option<Sampler>,
    repairs: Option<Sampler>,
}

struct Buffer {
    input: Input,
    senders: Vec<usize>,
    outside: VecDeque<Candidate>,
    entered: u32,
    parts: Vec<QueuedPart>,
}

struct StationState {
    station: Station,
    buffers: Vec<Buffer>,
    servers: Vec<Server>,
    service_stream: Stream,
    route_stream: Stream,
    visits: Vec<Visit>,
    sums: Sums,
}

struct Simulation<'a> {
    trial: &'a Trial,
    /// The stations, in the order of their names.
    states: Vec<StationState>,
    order: Vec<usize>,
    waiting_stations: Vec<usize>,
    exit: Exit,
    blocked_exits: VecDeque<ServerId>,
    now: Timestamp,
    starts: u64,
    taken: usize,
    reports: Vec<NamedReport>,
}

fn shares(station: &Station) -> Vec<(String, f64)> {
    match station.to.clone() {
        None => vec![("done".into(), 1.0)],
        Some(Routing::Next(to)) => vec![(to, 1.0)],
        Some(Routing::Shares(shares)) => shares.into_iter().filter(|s| s.1 > 0.0).collect(),
    }
}

fn sends(from: &Station, to: &Station) -> bool {
    shares(from).iter().any(|(name, _)| *name == to.name)
}

/// Returns the order of activation: nearest the end first, where a loop counts as one station.
fn order(stations: &[Station]) -> Vec<usize> {
    let all = || 0..stations.len();
    let pairs = || all().flat_map(|a| all().map(move |b| (a, b)));
    let edges = Vec::from_iter(pairs().filter(|(a, b)| sends(&stations[*a], &stations[*b])));
    let mut reach = BTreeSet::from_iter(edges.iter().copied());
    for (via, (a, b)) in all().flat_map(|via| pairs().map(move |pair| (via, pair))) {
        if reach.contains(&(a, via)) && reach.contains(&(via, b)) {
            reach.insert((a, b));
        }
    }
    let mut depths = vec![0; stations.len()];
    for (a, b) in all().flat_map(|_| &reach) {
        depths[*a] = depths[*a].max(depths[*b] + usize::from(!reach.contains(&(*b, *a))));
    }
    let mut order = Vec::from_iter(all());
    order.sort_by_key(|station| depths[*station]);
    order
}

impl StationState {
    fn new(index: usize, stations: &[Station], trial: &Trial) -> Self {
        let station = &stations[index];
        let stream = trial.stream().named(&stations[index].name);
        let mut inputs = Vec::from_iter(station.inputs.clone());
        if inputs.is_empty() {
            let from = Some(stations.iter().map(|other| other.name.clone()).collect());
            let arrivals = station.arrivals.clone();
            let buffer = station.buffer;
            inputs.push((String::new(), Input { from, arrivals, buffer, take: 1 }));
        }
        let buffer = |(name, input): (String, Input)| {
            let from = input.from.clone().unwrap_or_default();
            let is_sender =
                |s: &usize| from.contains(&stations[*s].name) && sends(&stations[*s], station);
            let mut buffer = Buffer {
                input: input.clone(),
                senders: (0..stations.len()).filter(is_sender).collect(),
                outside: VecDeque::new(),
                entered: 0,
                parts: Vec::new(),
            };
            let mut stream = stream.named(&format!("arrivals {name}"));
            let mut time = 0;
            match input.arrivals {
                Some(Arrivals::Times(times)) => times.iter().for_each(|time| {
                    let time = time.elapsed().as_micros();
                    buffer.arrive(Timestamp::first_round(time), time, index);
                }),
                Some(Arrivals::Gaps(mut gaps)) => {
                    while let Some(gap) =
                        gaps.sample_once(&mut stream).filter(|_| time <= trial.window.until)
                    {
                        time += gap.as_micros();
                        buffer.arrive(Timestamp::first_round(time), time, index);
                    }
                }
                _ => {}
            }
            buffer
        };
        let server = |number: u32| {
            let sampler = |kind: &str, times: &Option<Distribution<Duration>>| {
                Some(Sampler {
                    times: times.clone()?,
                    stream: stream.named(&format!("{kind} {number}")),
                })
            };
            let mut failures = sampler("failure", &station.failure);
            let repairs = sampler("repair", &station.repair);
            let up = draw(&mut failures);
            Server { job: None, free_since: 0, up, down: 0, failed: 0, failures, repairs }
        };
        Self {
            station: station.clone(),
            buffers: inputs.into_iter().map(buffer).collect(),
            servers: (0..station.servers).map(server).collect(),
            service_stream: stream.named("service"),
            route_stream: stream.named("route"),
            visits: Vec::new(),
            sums: Sums::default(),
        }
    }
}

impl Buffer {
    fn arrive(&mut self, ready: Timestamp, entered: u64, station: usize) {
        let part = Part { entered, origin: station, number: self.entered };
        self.outside.push_back(Candidate { ready, part, on: None, started: 0 });
        self.entered += 1;
    }

    fn is_dock(&self) -> bool {
        matches!(self.input.arrivals, Some(Arrivals::Input { .. }))
    }

    fn has_unlimited_arrivals(&self) -> bool {
        matches!(self.input.arrivals, Some(Arrivals::Unlimited))
    }

    fn places(&self) -> usize {
        self.input.buffer.filter(|_| !self.is_dock()).map_or(usize::MAX, |places| places as usize)
    }
}

impl Simulation<'_> {
    fn is_measuring(&self) -> bool {
        self.now.time >= self.trial.window.from
    }

    /// Returns a station's finished parts that are bound for the station `to`, or for the end of
    /// the line.
    fn finished(&self, from: usize, to: Option<usize>) -> Vec<Candidate> {
        let candidates = self.states[from].servers.iter().enumerate().filter_map(|(server, on)| {
            let job = on.job.as_ref().filter(|job| job.to == to)?;
            let ready = job.ready.filter(|ready| *ready <= self.now)?;
            Some(Candidate {
                ready,
                part: job.part,
                on: Some(ServerId { station: from, server }),
                started: job.started,
            })
        });
        candidates.collect()
    }

    /// Returns the candidate that is to enter a buffer next.
    fn next_candidate(&self, station: usize, buffer: usize) -> Option<RankedCandidate> {
        let state = &self.states[station];
        let buffer = &self.states[station].buffers[buffer];
        let rank = |candidate: &Candidate| {
            let is = |other: usize, name: &String| self.states[other].station.name == *name;
            let fits = |name| {
                is(candidate.part.origin, name)
                    || candidate.on.is_some_and(|on| is(on.station, name))
            };
            state.station.priority.iter().position(fits).unwrap_or(usize::MAX)
        };
        let inside = buffer.senders.iter().flat_map(|from| self.finished(*from, Some(station)));
        let outside =
            buffer.outside.front().copied().filter(|candidate| candidate.ready <= self.now);
        let ranked = inside
            .chain(outside)
            .map(|candidate| RankedCandidate { rank: rank(&candidate), candidate });
        ranked.min_by_key(|RankedCandidate { rank, candidate }| {
            (
                *rank,
                candidate.ready,
                candidate.on.map_or(usize::MAX, |on| on.station),
                candidate.started,
            )
        })
    }

    fn unload(&mut self, ServerId { station, server }: ServerId) -> Part {
        let now = self.now.time;
        let is_measuring = self.is_measuring();
        let state = &mut self.states[station];
        let job = state.servers[server].job.take().unwrap();
        state.servers[server].free_since = now;
        state.visits.push(Visit { left: now, ..job.visit });
        if is_measuring {
            state.sums.blocked_times.add(now - job.visit.finish);
        }
        job.part
    }

    fn accept(
        &mut self,
        station: usize,
        buffer: usize,
        RankedCandidate { rank, candidate }: RankedCandidate,
    ) {
        match candidate.on {
            Some(server) => drop(self.unload(server)),
            None => drop(self.states[station].buffers[buffer].outside.pop_front()),
        }
        let queued = QueuedPart { rank, joined: self.now.time, part: candidate.part };
        self.states[station].buffers[buffer].parts.push(queued);
    }

    fn let_out(&mut self, server: ServerId) {
        let Part { entered, origin, number } = self.unload(server);
        if self.is_measuring() {
            self.states[server.station].sums.times_in_system.add(self.now.time - entered);
        }
        let [station, origin] =
            [server.station, origin].map(|s| self.states[s].station.name.clone());
        if self.exit != Exit::Counted {
            self.reports.push(NamedReport::Done {
                time: self.now.time,
                station,
                origin,
                number,
                entered,
            });
        }
    }

    /// Requests an operator if the station needs one, and returns whether the station may start a
    /// part.
    fn request_operator(&mut self, station: usize, can_start: bool) -> bool {
        let crew = |station: usize| self.states[station].station.operator.as_ref();
        let Some(name) = crew(station) else { return can_start };
        let states = self.states.iter().filter(|s| s.station.operator.as_ref() == Some(name));
        let jobs = states.flat_map(|state| &state.servers).flat_map(|server| &server.job);
        let free = self.trial.layout.operators[name] as usize
            - jobs.filter(|job| job.has_operator).count();
        let before = self.waiting_stations.iter().take_while(|other| **other != station);
        if before.filter(|other| crew(**other) == Some(name)).count() < free {
            self.waiting_stations.retain(|other| *other != station);
            return can_start;
        }
        if can_start && !self.waiting_stations.contains(&station) {
            self.waiting_stations.push(station);
        }
        false
    }

    fn start(&mut self, station: usize) -> bool {
        let state = &self.states[station];
        let has_kit = state.buffers.iter().enumerate().all(|(index, buffer)| {
            buffer.has_unlimited_arrivals()
                || buffer.parts.len() >= buffer.input.take as usize
                || buffer.places() == 0 && self.next_candidate(station, index).is_some()
        });
        let idle = state.servers.iter().enumerate().filter(|(_, s)| s.job.is_none() && s.down == 0);
        let server = idle.min_by_key(|(_, server)| server.free_since).map(|(number, _)| number);
        if !self.request_operator(station, has_kit && server.is_some()) {
            return false;
        }
        let now = self.now.time;
        let is_measuring = self.is_measuring();
        let mut kit = Vec::new();
        for index in 0..self.states[station].buffers.len() {
            for _ in 0..self.states[station].buffers[index].input.take {
                if self.states[station].buffers[index].parts.is_empty() {
                    self.next_candidate(station, index)
                        .inspect(|candidate| self.accept(station, index, *candidate));
                }
                let StationState { buffers, sums, .. } = &mut self.states[station];
                let Buffer { parts, entered, .. } = &mut buffers[index];
                let Some(first) = (0..parts.len()).min_by_key(|position| parts[*position].rank)
                else {
                    let number = std::mem::replace(entered, *entered + 1);
                    kit.push((0, Part { entered: now, origin: station, number }));
                    continue;
                };
                let QueuedPart { joined, part, .. } = parts.remove(first);
                is_measuring.then(|| sums.waits.add(now - joined));
                kit.push((joined, part));
            }
            let buffer = &self.states[station].buffers[index];
            self.taken += usize::from(buffer.is_dock() && buffer.input.buffer.is_some());
        }

        let state = &mut self.states[station];
        let has_one_wait = kit.len() == 1 && !state.buffers[0].has_unlimited_arrivals();
        let (joined, part) = kit.into_iter().min_by_key(|(_, part)| part.entered).unwrap();
        let work = state.station.service.sample(&mut state.service_stream).as_micros();
        let mut draw = state.route_stream.uniform();
        let shares = shares(&state.station);
        let to = shares.iter().find(|(_, share)| {
            draw -= share;
            draw < 0.0
        });
        let has_operator = state.station.operator.is_some();
        let to = self.states.iter().position(|other| other.station.name == to.unwrap().0);
        let visit =
            Visit { joined: joined * u64::from(has_one_wait), start: now, finish: now, left: 0 };
        let ready = (work == 0).then_some(Timestamp { time: now, round: self.now.round + 1 });
        let started = self.starts;
        self.starts += 1;
        self.states[station].servers[server.unwrap()].job =
            Some(Job { part, visit, work, to, started, ready, has_operator });
        true
    }

    /// Activates a station, which admits and starts all the parts that it can. Returns false if
    /// nothing changed.
    fn activate(&mut self, station: usize) -> bool {
        let waiting_stations = self.waiting_stations.clone();
        let mut moved = false;
        loop {
            for index in 0..self.states[station].buffers.len() {
                while let buffer = &self.states[station].buffers[index]
                    && buffer.parts.len() < buffer.places()
                    && let Some(candidate) = self.next_candidate(station, index)
                {
                    self.accept(station, index, candidate);
                    moved = true;
                }
            }
            if !self.start(station) {
                return moved || waiting_stations != self.waiting_stations;
            }
            moved = true;
        }
    }

    fn jobs(&mut self) -> impl Iterator<Item = &mut Job> {
        self.states.iter_mut().flat_map(|state| &mut state.servers).flat_map(|s| &mut s.job)
    }

    /// Runs the current round, and the further rounds that services of zero length add.
    fn run_rounds(&mut self) {
        loop {
            let now = self.now;
            self.jobs()
                .filter(|job| job.ready == Some(now))
                .for_each(|job| job.has_operator = false);
            for station in self.order.clone() {
                let mut done = self.finished(station, None);
                done.sort_by_key(|candidate| candidate.started);
                for server in done
                    .iter()
                    .filter(|candidate| candidate.ready == now)
                    .flat_map(|candidate| candidate.on)
                {
                    match self.exit {
                        Exit::Held => self.blocked_exits.push_back(server),
                        _ => self.let_out(server),
                    }
                }
            }
            while self.order.clone().into_iter().any(|station| self.activate(station)) {}
            self.reports.extend(
                (0..std::mem::take(&mut self.taken)).map(|_| NamedReport::Taken { time: now.time }),
            );
            if !self.jobs().any(|job| job.ready > Some(now)) {
                return;
            }
            self.now.round += 1;
        }
    }

    fn apply(&mut self, input: ModelInput) {
        self.now.round += 1;
        for (index, state) in self.states.iter_mut().enumerate() {
            for buffer in &mut state.buffers {
                let (count, entered) = match (input, &buffer.input.arrivals) {
                    (ModelInput::Release(units), Some(Arrivals::Orders { each })) => {
                        (units * u64::from(*each), self.now.time)
                    }
                    (ModelInput::Receive, Some(Arrivals::Input { .. })) => (1, self.now.time / 2),
                    _ => (0, 0),
                };
                (0..count).for_each(|_| buffer.arrive(self.now, entered, index));
            }
        }
        let count = match input {
            ModelInput::LetOut => 1,
            ModelInput::StopHolding if self.exit == Exit::Held => {
                self.exit = Exit::Reported;
                self.blocked_exits.len()
            }
            _ => 0,
        };
        for _ in 0..count {
            self.blocked_exits.pop_front().inspect(|server| self.let_out(*server));
        }
        self.run_rounds();
    }

    /// Lets a microsecond pass.
    fn tick(&mut self) {
        let now = self.now.time;
        let window = self.trial.window;
        let counts = u128::from(self.is_measuring());
        for StationState { servers, sums, .. } in &mut self.states {
            for server in servers {
                let mut repair = |server: &mut Server, time: u64| {
                    if (window.from..window.until).contains(&time) {
                        sums.repairs.add(time - server.failed);
                    }
                    server.up = draw(&mut server.failures);
                };
                while server.up == 0 && server.down == 0 {
                    server.failed = now;
                    server.down = draw(&mut server.repairs);
                    if server.down == 0 {
                        repair(server, now);
                    }
                }
                let is_down = server.down > 0;
                *if is_down { &mut server.down } else { &mut server.up } -= 1;
                if is_down && server.down == 0 {
                    repair(server, now + 1);
                }
                sums.down += counts * u128::from(is_down);
                match &mut server.job {
                    Some(job) if job.ready.is_none() => {
                        sums.in_service += counts;
                        sums.interrupted += counts * u128::from(is_down);
                        job.work -= u64::from(!is_down);
                        job.visit.finish = now + 1;
                        job.ready = (job.work == 0).then_some(Timestamp::first_round(now + 1));
                    }
                    Some(_) => sums.blocked += counts,
                    None => {}
                }
            }
        }
        self.now = Timestamp::first_round(now + 1);
    }

    /// Whether there is a set of stations whose servers all hold finished parts for full buffers in
    /// that set.
    fn is_deadlocked(&self) -> bool {
        let is_full = |from: usize, to: usize| {
            let mut buffers = self.states[to].buffers.iter();
            buffers.any(|b| b.senders.contains(&from) && b.parts.len() >= b.places())
        };
        let mut stuck = Vec::from_iter(0..self.states.len());
        for _ in &self.states {
            let before = stuck.clone();
            stuck.retain(|from| {
                self.states[*from].servers.iter().all(|server| {
                    let to = server
                        .job
                        .as_ref()
                        .filter(|job| job.ready.is_some())
                        .and_then(|job| job.to);
                    to.is_some_and(|to| before.contains(&to) && is_full(*from, to))
                })
            });
        }
        !stuck.is_empty()
    }
}

/// The result of a trial, according to the reference.
pub(super) struct Outcome {
    pub(super) history: History,
    /// Whether a loop of full buffers is deadlocked at the end.
    pub(super) is_deadlocked: bool,
}

pub(super) fn run(trial: &Trial) -> Outcome {
    let mut stations = trial.layout.station.clone();
    stations.sort_by(|a, b| a.name.cmp(&b.name));
    let states =
        (0..stations.len()).map(|index| StationState::new(index, &stations, trial)).collect();
    let mut simulation = Simulation {
        trial,
        states,
        order: order(&stations),
        waiting_stations: Vec::new(),
        exit: trial.exit,
        blocked_exits: VecDeque::new(),
        now: Timestamp::first_round(0),
        starts: 0,
        taken: 0,
        reports: Vec::new(),
    };
    let mut is_deadlocked = false;
    for time in 0..trial.window.until {
        simulation.run_rounds();
        trial
            .inputs
            .iter()
            .filter(|timed| timed.time == time)
            .for_each(|timed| simulation.apply(timed.input));
        is_deadlocked = time + 1 == trial.window.until && simulation.is_deadlocked();
        simulation.tick();
    }
    let stations = simulation.states.into_iter().map(|mut state| {
        state.visits.sort_unstable();
        (state.station.name, StationHistory { visits: state.visits, sums: state.sums })
    });
    let history =
        History { stations: stations.collect(), reports: simulation.reports, deadlock: None };
    Outcome { history, is_deadlocked }
}
