//! The model `std:station`, which is a section of a factory that works on single parts.

mod input_buffers;
mod stages;

use std::collections::BTreeMap;

use hermis_sdk::entities::{Outage, Part};
use hermis_sdk::irm::{
    Change, Claim, DataChange, DataValue, Offer, Outlet, Places, ResourceState, SharedData,
    SharedEvent, SharedEvents, SharedResource,
};
use hermis_sdk::prelude::*;
use input_buffers::{InputBuffers, InputParams, OfferKind};
use site::{WorkingHours, phase};
use stages::{Operators, Stages};

#[value]
struct Signal {
    /// The name of the shared event.
    event: String,
    /// The number of finished parts from one event to the next.
    #[param(min = 1)]
    every: u64,
}

#[value]
struct Quota {
    /// The name of the shared number.
    key: String,
    /// The station starts no part while the shared number is at or above this limit.
    limit: Option<f64>,
}

/// The current period of the production `target`.
#[derive(Default)]
struct TargetPeriod {
    end: Time,
    parts_started: f64,
}

/// A section of a factory: input buffers, and then stages in series that each hold one part.
///
/// A stage is blocked by its finished part until the next stage, or the next station, has a place.
#[model(pool)]
struct Station {
    /// Parts come in, when there is a place for them.
    #[port(peers = 0.., partner = "station")]
    input: Port<Offer<Part>, Places>,
    /// Finished parts go out. If this port is not linked, they leave the composite.
    #[port(peers = 0..=1, partner = "station")]
    output: Port<Places, Offer<Part>>,
    /// Link this port to a `std:resource`. Each stage holds `operators` units of that resource
    /// while it works.
    #[port(peers = 0..=1)]
    resource: Port<ResourceState, Claim>,
    /// Link this port to a `std:events` to use the parameters `signal` and `pauses`.
    #[port(peers = 0..=1)]
    events: Port<SharedEvent, SharedEvent>,
    /// Link this port to a `std:data` to use the parameter `quota`.
    #[port(peers = 0..=1)]
    data: Port<DataValue, DataChange>,
    /// Outages come in. During an outage, the station's work stands still.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// The processing time of one part at each stage.
    #[param(default = "0s")]
    service: Distribution<Duration>,
    /// The number of stages in series.
    #[param(default = 1, min = 1, max = 10_000)]
    stages: usize,
    /// The travel time to the next station, in addition to the link's delay.
    #[param(default = "0s")]
    travel: Distribution<Duration>,
    /// The shifts in which the station works, such as ["mon-fri 06:00-14:00"]. With no shifts, the
    /// station works at all times.
    #[param(default = [])]
    shifts: Vec<String>,
    /// The production target, such as "40/d" or "1/2d". The station starts at most this many parts
    /// in each period, and the periods count from time 0.
    #[param(min = 1)]
    target: Option<Rate>,
    #[param(flatten)]
    feeding: InputParams,
    /// The number of units of the shared resource that one stage needs in order to work.
    #[param(default = 1, min = 1)]
    operators: u64,
    /// The station raises the shared `event` each time that it has finished another `every` parts.
    #[param]
    signal: Option<Signal>,
    /// How long each shared event stops the station, by the name of the event.
    #[param(default = {})]
    pauses: BTreeMap<String, Duration>,
    /// The station adds each finished part to the shared number `key`, and starts no part while
    /// that number is at or above `limit`.
    #[param]
    quota: Option<Quota>,
    #[stream]
    services: Stream,
    #[stream]
    travels: Stream,
    #[stream]
    gaps: Stream,
    /// This timer fires at each of the station's own arrivals.
    #[timer]
    arrival: Timer,
    /// This timer fires when all simultaneous offers of one kind have arrived, to break their tie.
    #[timer]
    untie: Timer<OfferKind>,
    /// This timer fires when parts may be able to move.
    #[timer]
    wake: Timer,
    /// This timer fires when the quota's shared number includes all changes of this time, so that
    /// the station can decide whether to start a part.
    #[timer]
    decide: Timer,
    /// The number of parts that have left the station.
    #[measure]
    completed: Total,
    /// The share of their shift time in which the stages worked.
    #[measure(computed)]
    utilisation: Computed,
    /// The share of the time in which a finished part waited for a place at the next station.
    #[measure]
    blocked: Level,
    /// The mean flow time, from when a part entered the factory to when it left this station.
    #[measure]
    time_in_system: Tally<Duration>,
    #[measure]
    feed: InputBuffers,
    /// The mean number of free units of the shared resource, according to this station's copy.
    #[measure]
    free_operators: ByPart<Level>,
    /// The number of shared events that the station has received.
    #[measure]
    shared_events: ByPart<Total>,
    /// The mean of the quota's shared number, according to this station's copy.
    #[measure]
    shared_count: ByPart<Level>,
    work: Stages,
    outlet: Outlet<Part>,
    event_channel: SharedEvents,
    shared_data: SharedData,
    target_period: TargetPeriod,
    own_arrival_count: usize,
    parts_finished: u64,
    /// Whether the quota's shared number does not yet include the part that was last finished.
    is_waiting_for_count: bool,
}

impl Station {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.feed.init(cx, &self.input, &self.feeding)?;
        self.validate()?;
        let pool = SharedResource::new(cx, &self.resource);
        let operators =
            self.resource.is_linked().then_some(Operators { pool, per_stage: self.operators });
        self.work = Stages::new(self.stages, WorkingHours::new(cx, &self.shifts)?, operators);
        self.outlet = Outlet::new(&self.output);
        self.event_channel = SharedEvents::new(cx, &self.events);
        self.shared_data = SharedData::new(cx, &self.data);
        // Each of these measures has a value only if its port is linked.
        if self.resource.is_linked() {
            self.free_operators.add_part("");
        }
        if self.events.is_linked() {
            self.shared_events.add_part("");
        }
        if self.data.is_linked() {
            self.shared_count.add_part("");
        }
        self.schedule_arrival(cx);
        self.wake.set(cx, Duration::ZERO, ());
        Ok(())
    }

    fn validate(&self) -> Result<(), Refusal> {
        let unlinked =
            |parameter, port| Refusal::new(parameter, format!("its port `{port}` is not linked"));
        if self.feed.is_never_starved() && self.service.is_always_zero() && self.target.is_none() {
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

    fn schedule_arrival(&mut self, cx: &mut Context) {
        if let Some(time) = self.feeding.next_arrival(cx, self.own_arrival_count, &mut self.gaps) {
            self.arrival.set_at(cx, time, ());
        }
    }

    fn on_arrival(&mut self, cx: &mut Context) {
        self.own_arrival_count += 1;
        self.feed.add_own_arrival(cx);
        self.schedule_arrival(cx);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_input(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        let kind = OfferKind::of(&offer);
        if let Some(phase) = self.feed.receive(cx, offer, from) {
            self.untie.set_in_phase(cx, cx.now(), phase, kind);
        } else {
            self.wake.set(cx, Duration::ZERO, ());
        }
    }

    fn on_untie(&mut self, cx: &mut Context, kind: OfferKind) {
        self.feed.admit_held(cx, kind);
        self.on_wake(cx);
    }

    fn on_output(&mut self, cx: &mut Context, places: Places, from: Peer) {
        self.outlet.receive(places, from);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_resource(&mut self, cx: &mut Context, state: ResourceState, _: Peer) {
        let free_units = self.work.receive_operators(cx, state, &mut self.wake);
        self.free_operators[0].set(cx, free_units as f64);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_events(&mut self, cx: &mut Context, SharedEvent { name }: SharedEvent, _: Peer) {
        cx.debug(format!("the shared event `{name}` happens"));
        self.shared_events[0].add(cx, 1.0);
        if let Some(&pause) = self.pauses.get(&name) {
            self.begin_outage(cx, pause);
        }
    }

    fn on_data(&mut self, cx: &mut Context, value: DataValue, _: Peer) {
        self.shared_data.receive(value);
        self.is_waiting_for_count = false;
        let count = self.quota.as_ref().and_then(|quota| self.shared_data.get(&quota.key));
        self.shared_count[0].set(cx, count.unwrap_or(0.0));
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.begin_outage(cx, outage.duration);
    }

    fn begin_outage(&mut self, cx: &mut Context, duration: Duration) {
        // No finish times are passed, because the stages stop their own work when `wake` fires.
        self.work.hours.begin_outage(cx, duration, []);
        self.wake.set(cx, Duration::ZERO, ());
    }

    fn on_wake(&mut self, cx: &mut Context) {
        // An outage at time 0 arrives one step after the start, so the station waits for it.
        if self.disruption.is_linked() && cx.now() == Time::START && cx.phase() == 0 {
            self.wake.set_in_phase(cx, Time::START, phase::REVIEW, ());
            return;
        }
        self.move_finished_parts(cx);
        // A station with a quota starts parts only in `on_decide`.
        if self.quota.is_none() {
            self.try_start_part(cx);
        }
        self.resume_work(cx);
        if self.quota.is_some() && !self.decide.is_set() {
            self.decide.set_in_phase(cx, cx.now(), phase::REVIEW, ());
        }
    }

    fn on_decide(&mut self, cx: &mut Context) {
        self.move_finished_parts(cx);
        self.try_start_part(cx);
        self.resume_work(cx);
    }

    /// Moves each finished part on if there is a place for it. The last stage goes first, so that
    /// each stage makes room for the stage before it.
    fn move_finished_parts(&mut self, cx: &mut Context) {
        let last_stage = self.stages - 1;
        for stage in (0..=last_stage).rev() {
            let has_just_finished = self.work.stop_work_if_due(cx, stage);
            if has_just_finished && stage == last_stage {
                self.count_finished_part(cx);
            }
            if self.work.is_finished(stage) && self.has_place_after(cx, stage) {
                let part = self.work.unload(stage);
                if stage == last_stage {
                    self.send_out(cx, part);
                } else {
                    self.load_stage(stage + 1, part);
                }
                if stage == 0 {
                    self.feed.free_first_stage(cx);
                }
            }
        }
    }

    /// Puts a new part on the first stage, if the inputs, the quota, the target and the working
    /// hours all allow it.
    fn try_start_part(&mut self, cx: &mut Context) {
        if self.is_waiting_for_count
            || !self.work.is_empty(0)
            || !self.feed.can_assemble()
            || self.is_quota_reached()
        {
            return;
        }
        let mut earliest_start = self.work.hours.next_working_time(cx);
        if let Some(Rate { amount, per }) = self.target {
            if cx.now() >= self.target_period.end {
                let periods = cx.now().elapsed().as_micros() / per.as_micros() + 1;
                self.target_period =
                    TargetPeriod { end: Time::START + per * periods, parts_started: 0.0 };
            } else if self.target_period.parts_started + 1.0 > amount {
                earliest_start = earliest_start.max(self.target_period.end);
            }
        }
        if earliest_start == cx.now() {
            self.target_period.parts_started += 1.0;
            let part = self.feed.assemble(cx);
            self.load_stage(0, part);
        } else {
            self.work.schedule_restart(cx, earliest_start, &mut self.wake);
        }
    }

    fn is_quota_reached(&self) -> bool {
        let Some(Quota { key, limit: Some(limit) }) = &self.quota else { return false };
        self.shared_data.get(key).unwrap_or(0.0) >= *limit
    }

    /// Resumes the idle stages, and records whether the last stage is blocked.
    fn resume_work(&mut self, cx: &mut Context) {
        self.work.resume_idle_jobs(cx, &mut self.wake);
        self.blocked.set(cx, f64::from(self.work.is_finished(self.stages - 1)));
    }

    fn has_place_after(&mut self, cx: &mut Context, stage: usize) -> bool {
        if stage + 1 < self.stages {
            return self.work.is_empty(stage + 1);
        }
        !self.output.is_linked() || self.outlet.has_place(cx, Peer::FIRST)
    }

    fn load_stage(&mut self, stage: usize, part: Part) {
        self.work.load(stage, part, self.service.sample(&mut self.services));
    }

    fn send_out(&mut self, cx: &mut Context, part: Part) {
        self.completed.add(cx, 1.0);
        self.time_in_system.record(cx, cx.now() - part.entered.min(cx.now()));
        if self.output.is_linked() {
            self.outlet.send_after(cx, Peer::FIRST, self.travel.sample(&mut self.travels), part);
        }
    }

    /// Counts a part that the last stage has finished toward the `signal` and the `quota`.
    fn count_finished_part(&mut self, cx: &mut Context) {
        self.parts_finished += 1;
        if let Some(signal) = &self.signal
            && self.parts_finished.is_multiple_of(signal.every)
        {
            self.event_channel.raise(cx, Duration::ZERO, &signal.event);
        }
        if let Some(quota) = &self.quota {
            self.shared_data.change(cx, &quota.key, Change::Add(1.0));
            self.is_waiting_for_count = true;
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.feed.closing_warning(cx))
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.work.hours.utilisation(cx, self.stages)
    }
}
