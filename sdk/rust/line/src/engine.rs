//! The engine's core, which both methods share: the state of a line, its event loop, and the start
//! and end of each service.
//!
//! When a station starts a part, it draws the part's finish time and route, and puts a job on that
//! route. The methods differ only in when a station takes parts from its incoming routes and starts
//! them. An event-driven station does so when the clock reaches the time, and a fast station as
//! soon as the times are certain. A station of either kind can therefore feed one of the other.
//!
//! To *activate* a station is to have it admit and start all the parts that it can.

use std::collections::VecDeque;
use std::ops::Range;

use super::Exit;
use super::buffer_history::{BufferHistory, QueuedPart};
use super::event_driven::{Crew, Queue};
use super::event_list::{Event, EventList, Micros, NEVER, Timestamp};
use super::route::{ArrivalProcess, Job, Lot, Part, Receiver, Route, Sender};
use super::servers::{Assignment, Servers, Service};
use super::station_log::{IntervalKind, StationLog, Window};
use super::tandem::Tandem;
use hermis_sdk::Stream;

/// Parts whose service takes no time can circulate, or be made, for ever. After this many rounds at
/// one time, the line is taken to have stalled.
const MAX_ROUNDS: u32 = 1 << 20;

/// The most events by which the line's clock may run ahead of the federate.
const MAX_EVENTS_AHEAD: u64 = 1024;

/// How a station is simulated, which decides when it is activated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheduling {
    /// The station is simulated by recursion, ahead of the clock.
    Fast,
    /// The station is event-driven and has no choices to make, so it is activated at its events and
    /// also as soon as it is unblocked.
    EventImmediate,
    /// The station is event-driven, and is activated only at its events. Those come after the
    /// events of the stations that it feeds.
    EventOrdered,
}

/// Why a station is being activated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trigger {
    /// The station's event has come, so all the stations downstream have been activated at the
    /// clock's timestamp.
    Event,
    /// The station was on the ready list.
    ReadyList,
}

/// How far [`Engine::run`] may move the line's clock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RunLimit {
    /// The clock stops at the federate's time.
    FederateTime,
    /// Nothing can come from outside, so the clock may go on while the stations' logs have room.
    AheadOfFederate,
}

/// One of the routes that a station sends parts along.
#[derive(Clone, Copy)]
pub(crate) struct Branch {
    /// The sum of the shares of the station's branches, up to and including this one.
    pub(crate) cumulative_share: f64,
    pub(crate) route: usize,
}

/// The state of a station during a run.
#[derive(Clone)]
pub(crate) struct StationState {
    pub(crate) scheduling: Scheduling,
    /// Whether the station is on the ready list, or is being activated.
    pub(crate) is_activated: bool,
    /// Whether the station takes one part at a time from one buffer, and has no dock, priority or
    /// operator. Code that is generic over `SIMPLE` leaves out its loops for such a station,
    /// because the loops cost more than the work in them.
    pub(crate) is_simple: bool,
    pub(crate) buffers: Range<usize>,
    pub(crate) tandem: Option<Tandem>,
    pub(crate) crew: Option<usize>,
    pub(crate) last_start: Micros,
    /// The time at which the station next needs to be activated.
    pub(crate) next_activation: Micros,
    /// The time of the event that [`Engine::activate_at`] has scheduled for the station.
    pub(crate) scheduled_activation: Micros,
    pub(crate) branches: Vec<Branch>,
    pub(crate) log: StationLog,
    pub(crate) servers: Servers,
    pub(crate) routing: Stream,
    pub(crate) name: String,
}

impl StationState {
    #[inline(always)]
    pub(crate) fn buffers<const SIMPLE: bool>(
        &self,
    ) -> impl Iterator<Item = usize> + Clone + use<SIMPLE> {
        let Range { start, end } = self.buffers;
        (0..if SIMPLE { 1 } else { end - start }).map(move |buffer| start + buffer)
    }

    #[inline(never)]
    fn draw_route(&mut self) -> usize {
        let draw = self.routing.uniform();
        let (last, others) = self.branches.split_last().expect("the shares add to 1");
        others.iter().find(|branch| draw < branch.cumulative_share).unwrap_or(last).route
    }
}

/// The input buffer of a station, or of one component of an assembly station.
#[derive(Clone)]
pub(crate) struct Buffer {
    /// The routes that lead to this buffer.
    pub(crate) routes: Range<usize>,
    /// The number of jobs on those routes.
    pub(crate) inbound: usize,
    /// How many parts one service takes from this buffer.
    pub(crate) kit_quantity: usize,
    /// Whether the buffer has no places, so that a part goes from its route straight onto a server.
    pub(crate) is_direct_transfer: bool,
    /// Whether the buffer is unlimited and gets parts only from outside, so that a part need not be
    /// admitted before a service needs it.
    pub(crate) admits_on_demand: bool,
    /// The next part, if the buffer has unlimited arrivals.
    pub(crate) unlimited_supply: Option<Part>,
    /// The dock for which the model is told when parts are taken.
    pub(crate) dock: Option<usize>,
    /// The tandem station that fills this buffer.
    pub(crate) tandem_sender: Option<usize>,
    /// Whether that tandem station holds a part for this buffer on its server.
    pub(crate) sender_holds_part: bool,
    /// The buffer's contents if its station is fast.
    pub(crate) history: BufferHistory,
    /// The buffer's contents if its station is event-driven.
    pub(crate) queue: Queue,
}

/// An event that the model is to be told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Done { station: usize, part: Part },
    Taken { dock: usize },
}

/// A report, and the time at which the model is to get it.
#[derive(Clone, Copy)]
pub(crate) struct TimedReport {
    pub(crate) time: Micros,
    pub(crate) report: Report,
}

/// The parts that go into one service.
#[derive(Clone, Copy)]
pub(crate) struct Kit {
    /// The oldest part, or the first of them in a tie. The finished part keeps its identity.
    part: Part,
    /// When that part joined its buffer.
    joined: Micros,
}

/// The state of a whole line. Stations, buffers, routes and crews refer to each other by index.
#[derive(Clone)]
pub(crate) struct Engine {
    /// The stations, in the order in which they are activated at one timestamp.
    pub(crate) stations: Vec<StationState>,
    pub(crate) buffers: Vec<Buffer>,
    pub(crate) routes: Vec<Route>,
    pub(crate) crews: Vec<Crew>,
    pub(crate) event_list: EventList,
    /// The stations that are to be activated before the next event.
    pub(crate) ready_list: VecDeque<usize>,
    /// The measured time that has passed: from the end of the warm-up to just after the federate's
    /// time.
    pub(crate) past: Window,
    pub(crate) exit: Exit,
    /// Under [`Exit::Held`], the route of each part that waits to leave the line.
    pub(crate) blocked_exits: VecDeque<usize>,
    pub(crate) reports: VecDeque<TimedReport>,
    /// The latest time at which a part is known to leave.
    pub(crate) last_exit: Micros,
    /// Whether some station's log is full, and cannot be summed until the federate has caught up
    /// with the clock.
    pub(crate) has_full_log: bool,
    /// The station that has exceeded [`MAX_ROUNDS`], so that time no longer advances.
    pub(crate) stalled_station: Option<usize>,
    pub(crate) event_count: u64,
}

impl Engine {
    /// Simulates everything up to the federate's time `now`, and further if `limit` allows.
    pub(crate) fn run(&mut self, now: Micros, limit: RunLimit) {
        self.past.until = now.saturating_add(1);
        if self.event_list.clock.time > now {
            return;
        }
        self.has_full_log = false;
        let last_event = self.event_count
            + if limit == RunLimit::AheadOfFederate { MAX_EVENTS_AHEAD } else { 0 };
        loop {
            let (station, trigger) = if let Some(station) = self.ready_list.pop_front() {
                (station, Trigger::ReadyList)
            } else {
                let next = self.event_list.next_time();
                let must_wait =
                    self.event_count >= last_event || self.has_full_log || next == NEVER;
                if next > now && must_wait || self.stalled_station.is_some() {
                    return;
                }
                self.event_count += 1;
                match self.event_list.pop() {
                    Some(Event::Activate(station)) if self.postpone_if_early(station) => continue,
                    Some(Event::Activate(station)) => (station, Trigger::Event),
                    Some(event) => {
                        self.handle_event(event);
                        continue;
                    }
                    None => return,
                }
            };
            let state = &mut self.stations[station];
            state.is_activated = true;
            match (state.scheduling, state.is_simple) {
                _ if state.tandem.is_some() => self.run_tandem(station),
                (Scheduling::Fast, true) => self.run_fast::<true>(station, trigger),
                (Scheduling::Fast, false) => self.run_fast::<false>(station, trigger),
                (_, true) => self.run_event_driven::<true>(station),
                (_, false) => self.run_event_driven::<false>(station),
            }
        }
    }

    #[inline(never)]
    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Exit(route) if self.exit == Exit::Held => self.blocked_exits.push_back(route),
            Event::Exit(route) => self.let_out(route),
            Event::OperatorFree(crew) => self.return_operator(crew),
            Event::Taken(dock) => self.report(Report::Taken { dock }),
            Event::Ready(station) | Event::Activate(station) => self.activate(station),
        }
    }

    /// Puts a station on the ready list, so that it is activated before the next event.
    #[inline(always)]
    pub(crate) fn activate(&mut self, station: usize) {
        if !std::mem::replace(&mut self.stations[station].is_activated, true) {
            self.ready_list.push_back(station);
        }
    }

    /// Activates a station when the clock reaches a time. A fast station asks for this far more
    /// often than the clock catches up with it. So each station keeps only one such event, which is
    /// postponed if it comes too early.
    #[inline(always)]
    pub(crate) fn activate_at(&mut self, station: usize, time: Micros) {
        let state = &mut self.stations[station];
        state.next_activation = state.next_activation.min(time);
        if time < state.scheduled_activation {
            state.scheduled_activation = time;
            self.event_list.schedule(self.event_list.timestamp_at(time), Event::Activate(station));
        }
    }

    /// Handles a station's activation event that may have come too early. If the station is fast
    /// and does not need to be activated yet, this schedules a later event and returns true.
    #[inline(always)]
    fn postpone_if_early(&mut self, station: usize) -> bool {
        let state = &mut self.stations[station];
        let Timestamp { time, round } = self.event_list.clock;
        if state.scheduled_activation <= time {
            state.scheduled_activation = NEVER;
        }
        let is_early =
            state.scheduling == Scheduling::Fast && round == 0 && state.next_activation > time;
        if is_early {
            let next_activation = state.next_activation;
            self.activate_at(station, next_activation);
        }
        is_early
    }

    /// Removes the first job from a route at a time, which frees the job's server.
    #[inline(always)]
    pub(crate) fn transfer(&mut self, index: usize, time: Micros) -> Part {
        let route = &mut self.routes[index];
        let job = route.jobs.pop().expect("the job is on the route");
        match route.from {
            Sender::Station(station) if job.server != Job::NO_SERVER => {
                route.on_servers -= 1;
                self.end_visit(station, &job, time);
            }
            Sender::Station(_) => {}
            Sender::Outside(_) => self.draw_arrival(index),
        }
        job.part
    }

    /// Puts the next part from outside on its route, unless a part is already there.
    #[inline(never)]
    pub(crate) fn draw_arrival(&mut self, index: usize) {
        let route = &mut self.routes[index];
        let Sender::Outside(source) = &mut route.from else { return };
        let Some(job) = route.jobs.is_empty().then(|| source.next_arrival()).flatten() else {
            return;
        };
        route.jobs.insert(job, Job::ready);
        let (Receiver::Fast { station, buffer } | Receiver::Event { station, buffer }) = route.to
        else {
            return;
        };
        self.buffers[buffer].inbound += 1;
        if matches!(route.to, Receiver::Event { .. }) && job.ready() > self.event_list.clock {
            self.event_list.schedule(job.ready(), Event::Activate(station));
        }
    }

    /// Ends a part's visit to a station: frees the server, logs the visit, and activates the
    /// station.
    #[inline(always)]
    fn end_visit(&mut self, station: usize, job: &Job, time: Micros) {
        let state = &mut self.stations[station];
        state.servers.release(job.server, time);
        state.log.add_visit(job.visit(time));
        if state.scheduling == Scheduling::Fast {
            return self.activate(station);
        }
        self.has_full_log |= !state.log.has_room(self.past);
        if state.scheduling == Scheduling::EventImmediate && time == self.event_list.clock.time {
            self.activate(station);
        } else {
            self.event_list.schedule(self.event_list.timestamp_at(time), Event::Activate(station));
        }
    }

    /// Adds a part to the kit that a station starts at the time `at`.
    #[inline(always)]
    pub(crate) fn add_to_kit<const SIMPLE: bool>(
        &mut self,
        station: usize,
        kit: &mut Option<Kit>,
        queued: QueuedPart,
        at: Micros,
    ) {
        if !SIMPLE && !self.stations[station].log.visits_include_wait && queued.joined != NEVER {
            let log = &mut self.stations[station].log;
            log.add_interval(self.past, IntervalKind::Wait, queued.joined, at);
        }
        if kit.is_none_or(|kit| queued.part.entered < kit.part.entered) {
            *kit = Some(Kit { part: queued.part, joined: queued.joined });
        }
    }

    /// Starts the service of a kit, and puts the job on its route. Returns the index of that route.
    #[inline(always)]
    pub(crate) fn start_job(
        &mut self,
        station: usize,
        assignment: Assignment,
        kit: Option<Kit>,
    ) -> usize {
        let state = &mut self.stations[station];
        let start = assignment.start;
        let Kit { part, joined } = kit.expect("a station has an input");
        let Service { server, finish } =
            state.servers.start_service(assignment, &mut state.log, self.past);
        let round = self.event_list.finish_timestamp(start, finish).round;
        let mut job = Job { joined, start, finish, round, server, part };
        state.last_start = start;
        if let Some(crew) = state.crew {
            self.event_list.schedule(job.ready(), Event::OperatorFree(crew));
        }
        let index = match state.branches[..] {
            [only] => only.route,
            _ => state.draw_route(),
        };

        self.check_for_stall(station, job.ready());
        if self.routes[index].never_blocks && round == 0 {
            self.end_visit(station, &job, finish);
            job.server = Job::NO_SERVER;
        }
        let route = &mut self.routes[index];
        match route.to {
            Receiver::End if job.server == Job::NO_SERVER && self.exit == Exit::Counted => {
                self.count_exit(station, part, finish);
                return index;
            }
            Receiver::End => self.event_list.schedule(job.ready(), Event::Exit(index)),
            Receiver::Event { station, buffer } => {
                self.buffers[buffer].inbound += 1;
                self.event_list.schedule(job.ready(), Event::Activate(station));
            }
            Receiver::Fast { station, buffer } => {
                self.buffers[buffer].inbound += 1;
                self.activate(station);
                // The clock must pass through this round, whichever method the receiver uses.
                if round > 0 {
                    self.event_list.schedule(job.ready(), Event::Activate(station));
                }
            }
        }
        let route = &mut self.routes[index];
        route.on_servers += u32::from(job.server != Job::NO_SERVER);
        route.jobs.insert(job, Job::ready);
        index
    }

    /// Marks the line as stalled if a service ends after too many rounds.
    #[inline(always)]
    pub(crate) fn check_for_stall(&mut self, station: usize, ready: Timestamp) {
        if ready.round > MAX_ROUNDS {
            self.stalled_station = Some(station);
        }
    }

    #[inline(never)]
    pub(crate) fn count_exit(&mut self, station: usize, part: Part, time: Micros) {
        let log = &mut self.stations[station].log;
        log.add_interval(self.past, IntervalKind::TimeInSystem, part.entered, time);
        self.last_exit = self.last_exit.max(time);
    }

    /// Lets the first job on a route leave the line now.
    pub(crate) fn let_out(&mut self, route: usize) {
        let Sender::Station(station) = self.routes[route].from else { return };
        let part = self.transfer(route, self.event_list.clock.time);
        self.count_exit(station, part, self.event_list.clock.time);
        if self.exit != Exit::Counted {
            self.report(Report::Done { station, part });
        }
    }

    fn report(&mut self, report: Report) {
        self.reports.push_back(TimedReport { time: self.event_list.clock.time, report });
    }

    /// Begins a round for an input from the model, after everything that the line does by itself at
    /// `now`.
    pub(crate) fn begin_input_round(&mut self, now: Micros) {
        self.run(now, RunLimit::FederateTime);
        self.event_list.clock =
            Timestamp { time: now, round: self.event_list.timestamp_at(now).round + 1 };
    }

    /// Adds one [`Lot`] to a route from outside, in the round that [`Self::begin_input_round`]
    /// began.
    pub(crate) fn add_lot(&mut self, route: usize, entered: Micros, count: u64) {
        let at = self.event_list.clock;
        let Route { from, to, .. } = &mut self.routes[route];
        if let Sender::Outside(source) = from
            && let ArrivalProcess::Lots(lots) = &mut source.arrival_process
            && let Receiver::Fast { station, .. } | Receiver::Event { station, .. } = *to
            && count > 0
        {
            lots.push_back(Lot { at, entered, count });
            self.draw_arrival(route);
            self.event_list.schedule(at, Event::Activate(station));
        }
    }
}
