//! `std:station`.

mod feed;

use std::collections::{BTreeMap, VecDeque};

use feed::{Feed, Feeding};
use hermis_sdk::entities::{Outage, Part};
use hermis_sdk::irm::{
    Change, Claim, DataChange, DataValue, Offer, Outlet, Places, ResourceState, SharedData,
    SharedEvent, SharedEvents, SharedResource,
};
use hermis_sdk::prelude::*;
use site::Hours;

#[value]
struct Signal {
    event: String,
    #[param(min = 1)]
    every: u64,
}

#[value]
struct Quota {
    key: String,
    limit: Option<f64>,
}

/// What is at one stage.
#[derive(Clone)]
enum Stage {
    Empty,
    Unmanned(Part),
    /// Until a time.
    Working(Part, Time),
    Done(Part),
}

/// A section of a factory: input buffers, then stages in a row that each hold one part.
///
/// A stage keeps its finished part until the next stage, or the next station, has a place.
#[model]
struct Station {
    /// Parts come in, when there is a place for them.
    #[port(peers = 0.., partner = "station")]
    input: Port<Offer<Part>, Places>,
    /// Parts go out. If it is not linked, they leave the composite.
    #[port(peers = 0..=1, partner = "station")]
    output: Port<Places, Offer<Part>>,
    /// A `std:resource`, of which each stage holds `operators` while it works.
    #[port(peers = 0..=1)]
    resource: Port<ResourceState, Claim>,
    /// A `std:events`, for `signal` and `pauses`.
    #[port(peers = 0..=1)]
    events: Port<SharedEvent, SharedEvent>,
    /// A `std:data`, for `quota`.
    #[port(peers = 0..=1)]
    data: Port<DataValue, DataChange>,
    /// During an outage its work stands still.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// The time for a part at each stage.
    #[param(default = "0s")]
    service: Distribution<Duration>,
    /// How many stages there are.
    #[param(default = 1, min = 1, max = 10_000)]
    stages: usize,
    /// The time from here to the next station, on top of the link's delay.
    #[param(default = "0s")]
    travel: Distribution<Duration>,
    /// When it works, such as "mon-fri 06:00-14:00". With none, it always does.
    #[param(default = [])]
    shifts: Vec<String>,
    /// It starts no more than so many parts in each period from time 0, such as "40/d".
    #[param(min = 1)]
    target: Option<Rate>,
    #[param(flatten)]
    feeding: Feeding,
    /// The units of the shared resource that a stage needs.
    #[param(default = 1, min = 1)]
    operators: u64,
    /// It raises a shared event each time that it has finished so many parts.
    #[param]
    signal: Option<Signal>,
    /// For how long each shared event stops it.
    #[param(default = {})]
    pauses: BTreeMap<String, Duration>,
    /// It adds each finished part to a shared number, and starts none once that is at `limit`.
    #[param]
    quota: Option<Quota>,
    #[stream]
    services: Stream,
    #[stream]
    travels: Stream,
    #[stream]
    gaps: Stream,
    #[timer]
    arrival: Timer,
    /// Lets held requests in, and then, with `true`, held parts.
    #[timer]
    untie: Timer<bool>,
    /// Parts may be able to move.
    #[timer]
    wake: Timer,
    /// The shared number has settled.
    #[timer]
    decide: Timer,
    /// Parts that have left.
    #[measure]
    completed: Total,
    /// The share of their shifts that its stages worked.
    #[measure(computed)]
    utilisation: Computed,
    /// The share of time in which a finished part waited for a place at the next station.
    #[measure]
    blocked: Level,
    /// The mean time from a part's entering the factory to its leaving here.
    #[measure]
    time_in_system: Tally<Duration>,
    #[measure]
    feed: Feed,
    /// Mean free units of the shared resource, by its own copy.
    #[measure]
    free_operators: ByPart<Level>,
    /// Shared events that have happened to it.
    #[measure]
    shared_events: ByPart<Total>,
    /// The mean of the shared number, by its own copy.
    #[measure]
    shared_count: ByPart<Level>,
    row: Vec<Stage>,
    hours: Hours,
    outlet: Outlet<Part>,
    pool: SharedResource,
    /// The stages that wait for operators, in the order of their claims.
    unmanned: VecDeque<usize>,
    channel: SharedEvents,
    table: SharedData,
    /// The end of the target's period, and the parts started in it.
    started: (Time, f64),
    arrived: usize,
    finished: u64,
    /// When it is to wake for being able to start again.
    alarm: Option<Time>,
}

impl Station {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.feed.open(cx, &self.input, &self.feeding)?;
        self.validate()?;
        (self.row, self.hours) = (vec![Stage::Empty; self.stages], Hours::new(&self.shifts)?);
        self.outlet = Outlet::new(&self.output);
        self.pool = SharedResource::new(cx, &self.resource);
        self.channel = SharedEvents::new(cx, &self.events);
        self.table = SharedData::new(cx, &self.data);
        self.resource.peers().for_each(|_| self.free_operators.add_part(""));
        self.events.peers().for_each(|_| self.shared_events.add_part(""));
        self.data.peers().for_each(|_| self.shared_count.add_part(""));
        self.await_arrival(cx);
        self.wake.set(cx, Duration::ZERO, ());
        Ok(())
    }

    fn validate(&self) -> Result<(), Refusal> {
        let unlinked =
            |parameter, port| Refusal::new(parameter, format!("its port `{port}` is not linked"));
        if self.feed.is_endless() && self.service.is_always_zero() && self.target.is_none() {
            Err(Refusal::new("service", "with no input or `arrivals`, it must be above zero"))
        } else if !self.events.is_linked() && (self.signal.is_some() || !self.pauses.is_empty()) {
            Err(unlinked(if self.signal.is_some() { "signal" } else { "pauses" }, "events"))
        } else if !self.data.is_linked() && self.quota.is_some() {
            Err(unlinked("quota", "data"))
        } else {
            Ok(())
        }
    }

    fn await_arrival(&mut self, cx: &mut Context) {
        let next = self.feeding.next_arrival(cx, self.arrived, &mut self.gaps);
        next.map(|time| self.arrival.set_at(cx, time, ()));
    }

    fn on_arrival(&mut self, cx: &mut Context) {
        self.arrived += 1;
        self.feed.arrive(cx);
        self.await_arrival(cx);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_input(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        let is_part = matches!(offer, Offer::Entity(_));
        match self.feed.receive(cx, offer, from) {
            // A part that was given its place in one phase can tie with others in the next.
            Some(phase) => {
                self.untie.set_in_phase(cx, cx.now(), phase + u8::from(is_part), is_part)
            }
            None => self.wake.set(cx, Duration::ZERO, ()),
        };
    }

    fn on_untie(&mut self, cx: &mut Context, parts: bool) {
        self.feed.untie(cx, parts);
        self.on_wake(cx);
    }

    fn on_output(&mut self, cx: &mut Context, places: Places, from: Peer) {
        self.outlet.receive(places, from);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_resource(&mut self, cx: &mut Context, state: ResourceState, _: Peer) {
        for _ in 0..self.pool.receive(state) {
            let stage = self
                .unmanned
                .pop_front()
                .unwrap_or_else(|| cx.fail("it was given operators unasked"));
            if let Stage::Unmanned(part) = self.row[stage].clone() {
                self.work(cx, stage, part);
            }
        }
        self.free_operators[0].set(cx, self.pool.free() as f64);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_events(&mut self, cx: &mut Context, SharedEvent { name }: SharedEvent, _: Peer) {
        cx.debug(format!("the shared event `{name}` happens"));
        self.shared_events[0].add(cx, 1.0);
        self.pauses.get(&name).copied().inspect(|pause| self.interrupt(cx, *pause));
    }

    fn on_data(&mut self, cx: &mut Context, value: DataValue, _: Peer) {
        self.table.receive(value);
        let count = self.quota.as_ref().and_then(|quota| self.table.get(&quota.key));
        self.shared_count[0].set(cx, count.unwrap_or(0.0));
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.interrupt(cx, outage.duration);
    }

    fn interrupt(&mut self, cx: &mut Context, duration: Duration) {
        self.hours.interrupt(cx, duration, ends(&mut self.row));
        for end in ends(&mut self.row) {
            self.wake.set_at(cx, *end, ());
        }
    }

    fn on_wake(&mut self, cx: &mut Context) {
        self.flow(cx, self.quota.is_none());
        if self.quota.is_some() && !self.decide.is_set() {
            self.decide.set_in_phase(cx, cx.now(), 1, ());
        }
    }

    fn on_decide(&mut self, cx: &mut Context) {
        self.flow(cx, true);
    }

    /// Moves each finished part on if it can, from the last stage back. Then it may start one.
    fn flow(&mut self, cx: &mut Context, may_start: bool) {
        for stage in (0..self.stages).rev() {
            if let Stage::Working(part, end) = &self.row[stage]
                && *end <= cx.now()
            {
                self.row[stage] = Stage::Done(part.clone());
                self.finish(cx, stage);
            }
            if let Stage::Done(part) = self.row[stage].clone()
                && self.pass_on(cx, stage + 1, part)
            {
                self.row[stage] = Stage::Empty;
                if stage == 0 {
                    self.feed.vacate(cx);
                }
            }
        }
        if may_start && matches!(self.row[0], Stage::Empty) && self.feed.is_ready() {
            self.start(cx);
        }
        self.blocked.set(cx, f64::from(matches!(self.row.last(), Some(Stage::Done(_)))));
        self.hours.set_busy(cx, ends(&mut self.row).count() as u64);
    }

    fn start(&mut self, cx: &mut Context) {
        let full = |quota: &Quota| {
            quota.limit.is_some_and(|limit| self.table.get(&quota.key).unwrap_or(0.0) >= limit)
        };
        if self.quota.as_ref().is_some_and(full) {
            return;
        }
        let mut resumes = self.hours.resumes(cx);
        if let Some(Rate { amount, per }) = self.target {
            if cx.now() >= self.started.0 {
                let periods = cx.now().elapsed().as_micros() / per.as_micros() + 1;
                self.started = (Time::START + per * periods, 0.0);
            } else if self.started.1 + 1.0 > amount {
                resumes = resumes.max(self.started.0);
            }
        }
        if resumes == cx.now() {
            self.started.1 += 1.0;
            let part = self.feed.assemble(cx);
            self.pass_on(cx, 0, part);
        } else if self.alarm.replace(resumes) != Some(resumes) {
            self.wake.set_at(cx, resumes, ());
        }
    }

    /// Puts a part on a stage, or sends it on from the last. False if there is no place for it.
    fn pass_on(&mut self, cx: &mut Context, stage: usize, part: Part) -> bool {
        match self.row.get(stage) {
            Some(Stage::Empty) if self.resource.is_linked() => {
                self.pool.acquire(cx, self.operators);
                self.unmanned.push_back(stage);
                self.row[stage] = Stage::Unmanned(part);
            }
            Some(Stage::Empty) => self.work(cx, stage, part),
            None if self.output.peers().all(|next| self.outlet.has_place(cx, next)) => {
                self.completed.add(cx, 1.0);
                self.time_in_system.record(cx, cx.now() - part.entered.min(cx.now()));
                if self.output.is_linked() {
                    self.outlet.send(cx, Peer::FIRST, self.travel.sample(&mut self.travels), part);
                }
            }
            _ => return false,
        }
        true
    }

    fn work(&mut self, cx: &mut Context, stage: usize, part: Part) {
        let end = self.hours.end_of(cx, self.service.sample(&mut self.services));
        self.row[stage] = Stage::Working(part, end);
        self.wake.set_at(cx, end, ());
    }

    fn finish(&mut self, cx: &mut Context, stage: usize) {
        if self.resource.is_linked() {
            self.pool.release(cx, self.operators);
        }
        if stage + 1 < self.stages {
            return;
        }
        self.finished += 1;
        if let Some(signal) = self.signal.as_ref().filter(|s| self.finished.is_multiple_of(s.every))
        {
            self.channel.raise(cx, Duration::ZERO, &signal.event);
        }
        if let Some(quota) = &self.quota {
            self.table.change(cx, &quota.key, Change::Add(1.0));
        }
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.hours.utilisation(cx, self.stages)
    }
}

/// When each stage that is working will be done.
fn ends(row: &mut [Stage]) -> impl Iterator<Item = &mut Time> {
    row.iter_mut().filter_map(|stage| match stage {
        Stage::Working(_, end) => Some(end),
        _ => None,
    })
}
