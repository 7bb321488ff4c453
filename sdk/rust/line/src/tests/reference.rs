//! The rules of `docs/lines.md`, one microsecond at a time, with nothing worked out ahead.
//!
//! It has only the layout, the names of the streams and the sums' arithmetic in common with the
//! engine.

use std::collections::{BTreeSet, VecDeque};

use super::{Act, Heard, History, Trial};
use crate::ledger::{Sums, Visit};
use crate::{Arrivals, Exit, Input, Routing, Station};
use hermis_sdk::{Distribution, Duration, Stream};

/// When it entered, where, and as which.
type Part = (u64, usize, u32);

/// A part that waits to get into a buffer, or out of the line.
#[derive(Clone, Copy)]
struct Offer {
    ready: (u64, u32),
    part: Part,
    /// Its station and server, unless it is outside.
    on: Option<(usize, usize)>,
    started: u64,
}

struct Job {
    part: Part,
    visit: Visit,
    work: u64,
    to: Option<usize>,
    started: u64,
    /// Its time and round, once it has finished.
    ready: Option<(u64, u32)>,
    has_operator: bool,
}

struct Server {
    job: Option<Job>,
    free_since: u64,
    /// To the next failure, and to the end of the repair.
    up: u64,
    down: u64,
    failed: u64,
    draws: Vec<(Distribution<Duration>, Stream)>,
}

struct Buffer {
    input: Input,
    senders: Vec<usize>,
    outside: VecDeque<Offer>,
    entered: u32,
    /// Each with its rank, and when it joined.
    parts: Vec<(usize, u64, Part)>,
}

struct State {
    station: Station,
    buffers: Vec<Buffer>,
    servers: Vec<Server>,
    streams: [Stream; 2],
    visits: Vec<Visit>,
    sums: Sums,
}

struct World<'a> {
    trial: &'a Trial,
    /// By name.
    states: Vec<State>,
    order: Vec<usize>,
    claims: Vec<usize>,
    exit: Exit,
    leaving: VecDeque<(usize, usize)>,
    now: (u64, u32),
    starts: u64,
    taken: usize,
    news: Vec<(u64, Heard)>,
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

/// Nearest the end first, where a loop counts as one station.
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

impl Server {
    fn draw(&mut self, which: usize) -> u64 {
        let draws = self.draws.get_mut(which);
        draws.map_or(u64::MAX, |(times, stream)| times.sample(stream).as_micros())
    }
}

impl State {
    fn new(index: usize, stations: &[Station], trial: &Trial) -> Self {
        let (station, stream) = (&stations[index], trial.stream().named(&stations[index].name));
        let mut inputs = Vec::from_iter(station.inputs.clone());
        if inputs.is_empty() {
            let from = Some(stations.iter().map(|other| other.name.clone()).collect());
            let (arrivals, buffer) = (station.arrivals.clone(), station.buffer);
            inputs.push((String::new(), Input { from, arrivals, buffer, take: 1 }));
        }
        let buffer = |(name, input): (String, Input)| {
            let from = input.from.clone().unwrap_or_default();
            let is_sender =
                |s: &usize| from.contains(&stations[*s].name) && sends(&stations[*s], station);
            let (senders, outside, parts) =
                ((0..stations.len()).filter(is_sender).collect(), [].into(), [].into());
            let mut buffer = Buffer { input: input.clone(), senders, outside, entered: 0, parts };
            let (mut stream, mut time) = (stream.named(&format!("arrivals {name}")), 0);
            match input.arrivals {
                Some(Arrivals::Times(times)) => times.iter().for_each(|time| {
                    buffer.arrive(
                        (time.elapsed().as_micros(), 0),
                        time.elapsed().as_micros(),
                        index,
                    );
                }),
                Some(Arrivals::Gaps(mut gaps)) => {
                    while let Some(gap) =
                        gaps.sample_once(&mut stream).filter(|_| time <= trial.window.until)
                    {
                        time += gap.as_micros();
                        buffer.arrive((time, 0), time, index);
                    }
                }
                _ => {}
            }
            buffer
        };
        let server = |number| {
            let kinds = [("failure", &station.failure), ("repair", &station.repair)].into_iter();
            let draws = kinds.filter_map(|(kind, times)| {
                Some((times.clone()?, stream.named(&format!("{kind} {number}"))))
            });
            let draws = draws.collect();
            let mut server = Server { job: None, free_since: 0, up: 0, down: 0, failed: 0, draws };
            server.up = server.draw(0);
            server
        };
        Self {
            station: station.clone(),
            buffers: inputs.into_iter().map(buffer).collect(),
            servers: (0..station.servers).map(server).collect(),
            streams: ["service", "route"].map(|name| stream.named(name)),
            visits: Vec::new(),
            sums: Sums::default(),
        }
    }
}

impl Buffer {
    fn arrive(&mut self, ready: (u64, u32), entered: u64, station: usize) {
        let part = (entered, station, self.entered);
        self.outside.push_back(Offer { ready, part, on: None, started: 0 });
        self.entered += 1;
    }

    fn is_dock(&self) -> bool {
        matches!(self.input.arrivals, Some(Arrivals::Input { .. }))
    }

    fn is_endless(&self) -> bool {
        matches!(self.input.arrivals, Some(Arrivals::Unlimited))
    }

    fn places(&self) -> usize {
        self.input.buffer.filter(|_| !self.is_dock()).map_or(usize::MAX, |places| places as usize)
    }
}

impl World<'_> {
    fn is_measuring(&self) -> bool {
        self.now.0 >= self.trial.window.from
    }

    /// The finished parts of a station that are for another, or for the end.
    fn finished(&self, from: usize, to: Option<usize>) -> Vec<Offer> {
        let offers = self.states[from].servers.iter().enumerate().filter_map(|(server, on)| {
            let job = on.job.as_ref().filter(|job| job.to == to)?;
            let ready = job.ready.filter(|ready| *ready <= self.now)?;
            Some(Offer { ready, part: job.part, on: Some((from, server)), started: job.started })
        });
        offers.collect()
    }

    /// The first offer to a buffer, with its rank.
    fn offer(&self, station: usize, buffer: usize) -> Option<(usize, Offer)> {
        let (state, buffer) = (&self.states[station], &self.states[station].buffers[buffer]);
        let rank = |offer: &Offer| {
            let is = |other: usize, name: &String| self.states[other].station.name == *name;
            let fits = |name| is(offer.part.1, name) || offer.on.is_some_and(|on| is(on.0, name));
            state.station.priority.iter().position(fits).unwrap_or(usize::MAX)
        };
        let inside = buffer.senders.iter().flat_map(|from| self.finished(*from, Some(station)));
        let outside = buffer.outside.front().copied().filter(|offer| offer.ready <= self.now);
        inside.chain(outside).map(|offer| (rank(&offer), offer)).min_by_key(|(rank, offer)| {
            (*rank, offer.ready, offer.on.map_or(usize::MAX, |on| on.0), offer.started)
        })
    }

    fn unload(&mut self, (station, server): (usize, usize)) -> Part {
        let (now, is_measuring, state) =
            (self.now.0, self.is_measuring(), &mut self.states[station]);
        let job = state.servers[server].job.take().unwrap();
        state.servers[server].free_since = now;
        state.visits.push(Visit { left: now, ..job.visit });
        if is_measuring {
            state.sums.blocks.add(now - job.visit.finish);
        }
        job.part
    }

    fn accept(&mut self, station: usize, buffer: usize, (rank, offer): (usize, Offer)) {
        match offer.on {
            Some(server) => drop(self.unload(server)),
            None => drop(self.states[station].buffers[buffer].outside.pop_front()),
        }
        self.states[station].buffers[buffer].parts.push((rank, self.now.0, offer.part));
    }

    fn let_out(&mut self, server: (usize, usize)) {
        let (entered, origin, number) = self.unload(server);
        if self.is_measuring() {
            self.states[server.0].sums.passages.add(self.now.0 - entered);
        }
        let [from, origin] = [server.0, origin].map(|s| self.states[s].station.name.clone());
        if self.exit != Exit::Counted {
            self.news.push((self.now.0, Heard::Done(from, origin, number, entered)));
        }
    }

    /// Whether a station may go on to start a part, as far as operators go.
    fn claim(&mut self, station: usize, can_start: bool) -> bool {
        let crew = |station: usize| self.states[station].station.operator.as_ref();
        let Some(name) = crew(station) else { return can_start };
        let states = self.states.iter().filter(|s| s.station.operator.as_ref() == Some(name));
        let jobs = states.flat_map(|state| &state.servers).flat_map(|server| &server.job);
        let free =
            self.trial.layout.operators[name] as usize - jobs.filter(|j| j.has_operator).count();
        let before = self.claims.iter().take_while(|other| **other != station);
        if before.filter(|other| crew(**other) == Some(name)).count() < free {
            self.claims.retain(|other| *other != station);
            return can_start;
        }
        if can_start && !self.claims.contains(&station) {
            self.claims.push(station);
        }
        false
    }

    fn start(&mut self, station: usize) -> bool {
        let state = &self.states[station];
        let has_kit = state.buffers.iter().enumerate().all(|(index, buffer)| {
            buffer.is_endless()
                || buffer.parts.len() >= buffer.input.take as usize
                || buffer.places() == 0 && self.offer(station, index).is_some()
        });
        let idle = state.servers.iter().enumerate().filter(|(_, s)| s.job.is_none() && s.down == 0);
        let server = idle.min_by_key(|(_, server)| server.free_since).map(|(number, _)| number);
        if !self.claim(station, has_kit && server.is_some()) {
            return false;
        }
        let (now, is_measuring, mut kit) = (self.now.0, self.is_measuring(), Vec::new());
        for index in 0..self.states[station].buffers.len() {
            for _ in 0..self.states[station].buffers[index].input.take {
                if self.states[station].buffers[index].parts.is_empty() {
                    self.offer(station, index).inspect(|offer| self.accept(station, index, *offer));
                }
                let State { buffers, sums, .. } = &mut self.states[station];
                let Buffer { parts, entered, .. } = &mut buffers[index];
                let Some(first) = (0..parts.len()).min_by_key(|place| parts[*place].0) else {
                    kit.push((0, (now, station, std::mem::replace(entered, *entered + 1))));
                    continue;
                };
                let (_, joined, part) = parts.remove(first);
                is_measuring.then(|| sums.waits.add(now - joined));
                kit.push((joined, part));
            }
            let buffer = &self.states[station].buffers[index];
            self.taken += usize::from(buffer.is_dock() && buffer.input.buffer.is_some());
        }

        let state = &mut self.states[station];
        let is_plain = kit.len() == 1 && !state.buffers[0].is_endless();
        let (joined, part) = kit.into_iter().min_by_key(|(_, part)| part.0).unwrap();
        let work = state.station.service.sample(&mut state.streams[0]).as_micros();
        let (mut draw, shares) = (state.streams[1].uniform(), shares(&state.station));
        let to = shares.iter().find(|(_, share)| {
            draw -= share;
            draw < 0.0
        });
        let has_operator = state.station.operator.is_some();
        let to = self.states.iter().position(|other| other.station.name == to.unwrap().0);
        let visit =
            Visit { joined: joined * u64::from(is_plain), start: now, finish: now, left: 0 };
        let (ready, started) = ((work == 0).then_some((now, self.now.1 + 1)), self.starts);
        self.starts += 1;
        self.states[station].servers[server.unwrap()].job =
            Some(Job { part, visit, work, to, started, ready, has_operator });
        true
    }

    /// A station lets in and starts all that it can. False if that changes nothing.
    fn turn(&mut self, station: usize) -> bool {
        let (claims, mut moved) = (self.claims.clone(), false);
        loop {
            for index in 0..self.states[station].buffers.len() {
                while let buffer = &self.states[station].buffers[index]
                    && buffer.parts.len() < buffer.places()
                    && let Some(offer) = self.offer(station, index)
                {
                    self.accept(station, index, offer);
                    moved = true;
                }
            }
            if !self.start(station) {
                return moved || claims != self.claims;
            }
            moved = true;
        }
    }

    fn jobs(&mut self) -> impl Iterator<Item = &mut Job> {
        self.states.iter_mut().flat_map(|state| &mut state.servers).flat_map(|s| &mut s.job)
    }

    /// Runs this round, and those that services of no length add.
    fn settle(&mut self) {
        loop {
            let now = self.now;
            self.jobs().filter(|job| job.ready == Some(now)).for_each(|j| j.has_operator = false);
            for station in self.order.clone() {
                let mut done = self.finished(station, None);
                done.sort_by_key(|offer| offer.started);
                for server in done.iter().filter(|offer| offer.ready == now).flat_map(|o| o.on) {
                    match self.exit {
                        Exit::Held => self.leaving.push_back(server),
                        _ => self.let_out(server),
                    }
                }
            }
            while self.order.clone().into_iter().any(|station| self.turn(station)) {}
            self.news.extend((0..std::mem::take(&mut self.taken)).map(|_| (now.0, Heard::Taken)));
            if !self.jobs().any(|job| job.ready > Some(now)) {
                return;
            }
            self.now.1 += 1;
        }
    }

    fn act(&mut self, act: Act) {
        self.now.1 += 1;
        for (index, state) in self.states.iter_mut().enumerate() {
            for buffer in &mut state.buffers {
                let (count, entered) = match (act, &buffer.input.arrivals) {
                    (Act::Release(units), Some(Arrivals::Orders { each })) => {
                        (units * u64::from(*each), self.now.0)
                    }
                    (Act::Receive, Some(Arrivals::Input { .. })) => (1, self.now.0 / 2),
                    _ => (0, 0),
                };
                (0..count).for_each(|_| buffer.arrive(self.now, entered, index));
            }
        }
        let count = match act {
            Act::LetOut => 1,
            Act::StopHolding if self.exit == Exit::Held => {
                self.exit = Exit::Reported;
                self.leaving.len()
            }
            _ => 0,
        };
        for _ in 0..count {
            self.leaving.pop_front().inspect(|server| self.let_out(*server));
        }
        self.settle();
    }

    /// Lets a microsecond pass.
    fn tick(&mut self) {
        let (now, window) = (self.now.0, self.trial.window);
        let counts = u128::from(self.is_measuring());
        for State { servers, sums, .. } in &mut self.states {
            for server in servers {
                let mut repair = |server: &mut Server, time: u64| {
                    if (window.from..window.until).contains(&time) {
                        sums.repairs.add(time - server.failed);
                    }
                    server.up = server.draw(0);
                };
                while server.up == 0 && server.down == 0 {
                    (server.failed, server.down) = (now, server.draw(1));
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
                        sums.engaged += counts;
                        sums.interrupted += counts * u128::from(is_down);
                        job.work -= u64::from(!is_down);
                        job.visit.finish = now + 1;
                        job.ready = (job.work == 0).then_some((now + 1, 0));
                    }
                    Some(_) => sums.blocked += counts,
                    None => {}
                }
            }
        }
        self.now = (now + 1, 0);
    }

    /// Whether some stations have only finished parts, all for full buffers of those stations.
    fn is_jammed(&self) -> bool {
        let is_full = |from: usize, to: usize| {
            let mut buffers = self.states[to].buffers.iter();
            buffers.any(|b| b.senders.contains(&from) && b.parts.len() >= b.places())
        };
        let mut stuck = Vec::from_iter(0..self.states.len());
        for _ in &self.states {
            let before = stuck.clone();
            stuck.retain(|from| {
                self.states[*from].servers.iter().all(|server| {
                    let to =
                        server.job.as_ref().filter(|job| job.ready.is_some()).and_then(|j| j.to);
                    to.is_some_and(|to| before.contains(&to) && is_full(*from, to))
                })
            });
        }
        !stuck.is_empty()
    }
}

/// What happens in a trial, and whether a loop of full buffers ends up jammed.
pub(super) fn run(trial: &Trial) -> (History, bool) {
    let mut stations = trial.layout.station.clone();
    stations.sort_by(|a, b| a.name.cmp(&b.name));
    let states = (0..stations.len()).map(|index| State::new(index, &stations, trial)).collect();
    let (order, (claims, leaving, now, starts, taken, news)) =
        (order(&stations), Default::default());
    let mut world =
        World { trial, states, order, claims, exit: trial.exit, leaving, now, starts, taken, news };
    let mut is_jammed = false;
    for time in 0..trial.window.until {
        world.settle();
        trial.acts.iter().filter(|act| act.0 == time).for_each(|(_, act)| world.act(*act));
        is_jammed = time + 1 == trial.window.until && world.is_jammed();
        world.tick();
    }
    let stations = world.states.into_iter().map(|mut state| {
        state.visits.sort_unstable();
        (state.station.name, (state.visits, state.sums))
    });
    (History { stations: stations.collect(), news: world.news }, is_jammed)
}
