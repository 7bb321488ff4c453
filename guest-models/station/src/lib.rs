//! `std:station`.

mod feed;
mod row;

use std::collections::BTreeMap;

use feed::{Feed, Feeding};
use hermis_sdk::entities::{Outage, Part};
use hermis_sdk::irm::{
    Change, Claim, DataChange, DataValue, Offer, Outlet, Places, ResourceState, SharedData,
    SharedEvent, SharedEvents, SharedResource,
};
use hermis_sdk::prelude::*;
use row::Row;
use site::{Hours, phase};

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
    /// It starts no more than so many parts in each period from time 0, such as "40/d" or "1/2d".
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
    row: Row,
    outlet: Outlet<Part>,
    channel: SharedEvents,
    table: SharedData,
    /// The end of the target's period, and the parts started in it.
    started: (Time, f64),
    arrived: usize,
    finished: u64,
    /// Whether the shared number has yet to show its last part.
    uncounted: bool,
}

impl Station {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.feed.open(cx, &self.input, &self.feeding)?;
        self.validate()?;
        let crew = (SharedResource::new(cx, &self.resource), self.operators);
        let crew = self.resource.is_linked().then_some(crew);
        self.row = Row::new(self.stages, Hours::new(cx, &self.shifts)?, crew);
        self.outlet = Outlet::new(&self.output);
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
        } else if !self.resource.is_linked() && self.operators > 1 {
            Err(unlinked("operators", "resource"))
        } else if !self.output.is_linked() && !self.travel.is_always_zero() {
            Err(unlinked("travel", "output"))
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
        let free = self.row.man(cx, state, &mut self.wake);
        self.free_operators[0].set(cx, free as f64);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_events(&mut self, cx: &mut Context, SharedEvent { name }: SharedEvent, _: Peer) {
        cx.debug(format!("the shared event `{name}` happens"));
        self.shared_events[0].add(cx, 1.0);
        self.pauses.get(&name).copied().inspect(|pause| self.interrupt(cx, *pause));
    }

    fn on_data(&mut self, cx: &mut Context, value: DataValue, _: Peer) {
        self.table.receive(value);
        self.uncounted = false;
        let count = self.quota.as_ref().and_then(|quota| self.table.get(&quota.key));
        self.shared_count[0].set(cx, count.unwrap_or(0.0));
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.interrupt(cx, outage.duration);
    }

    fn interrupt(&mut self, cx: &mut Context, duration: Duration) {
        self.row.hours.interrupt(cx, duration, []);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_wake(&mut self, cx: &mut Context) {
        // An outage that begins the run comes a step after the start.
        if self.disruption.is_linked() && cx.now() == Time::START && cx.phase() == 0 {
            self.wake.set_in_phase(cx, Time::START, phase::REVIEW, ());
            return;
        }
        self.flow(cx, self.quota.is_none());
        if self.quota.is_some() && !self.decide.is_set() {
            self.decide.set_in_phase(cx, cx.now(), phase::REVIEW, ());
        }
    }

    fn on_decide(&mut self, cx: &mut Context) {
        self.flow(cx, true);
    }

    /// Moves each finished part on if it can, from the last stage back. Then it may start one.
    fn flow(&mut self, cx: &mut Context, may_start: bool) {
        let last = self.stages - 1;
        for stage in (0..=last).rev() {
            if self.row.stop(cx, stage) && stage == last {
                self.finish(cx);
            }
            if self.row.is_done(stage) && self.has_place_after(cx, stage) {
                let part = self.row.unload(stage);
                self.pass_on(cx, stage + 1, part);
                if stage == 0 {
                    self.feed.vacate(cx);
                }
            }
        }
        if may_start && !self.uncounted && self.row.is_empty(0) && self.feed.is_ready() {
            self.start(cx);
        }
        self.row.resume(cx, &mut self.wake);
        self.blocked.set(cx, f64::from(self.row.is_done(last)));
    }

    fn start(&mut self, cx: &mut Context) {
        let full = |quota: &Quota| {
            quota.limit.is_some_and(|limit| self.table.get(&quota.key).unwrap_or(0.0) >= limit)
        };
        if self.quota.as_ref().is_some_and(full) {
            return;
        }
        let mut resumes = self.row.hours.resumes(cx);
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
        } else {
            self.row.wake_at(cx, resumes, &mut self.wake);
        }
    }

    fn has_place_after(&mut self, cx: &mut Context, stage: usize) -> bool {
        if stage + 1 < self.stages {
            return self.row.is_empty(stage + 1);
        }
        self.output.peers().all(|next| self.outlet.has_place(cx, next))
    }

    /// Puts a part on a stage, or sends it on if there are no more.
    fn pass_on(&mut self, cx: &mut Context, stage: usize, part: Part) {
        if stage < self.stages {
            return self.row.load(stage, part, self.service.sample(&mut self.services));
        }
        self.completed.add(cx, 1.0);
        self.time_in_system.record(cx, cx.now() - part.entered.min(cx.now()));
        if self.output.is_linked() {
            self.outlet.send_after(cx, Peer::FIRST, self.travel.sample(&mut self.travels), part);
        }
    }

    fn finish(&mut self, cx: &mut Context) {
        self.finished += 1;
        if let Some(signal) = self.signal.as_ref().filter(|s| self.finished.is_multiple_of(s.every))
        {
            self.channel.raise(cx, Duration::ZERO, &signal.event);
        }
        if let Some(quota) = &self.quota {
            self.table.change(cx, &quota.key, Change::Add(1.0));
            self.uncounted = true;
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.feed.closing_warning(cx))
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.row.hours.utilisation(cx, self.stages)
    }
}
