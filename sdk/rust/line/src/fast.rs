//! The fast method: recursion on queue-removal times (Duse 1994, chapters VI and IX).
//!
//! For the kth part in a buffer of b places:
//!
//! ```text
//! joined(k)  = max(finished at its sender, removed(k - b))   and so it left its sender
//! removed(k) = max(joined(k), a server is free and up)       and so it started
//! ```
//!
//! A station computes these times for as many parts as it can, whatever the clock says, and then
//! activates its neighbours. Parts can overtake each other after parallel servers or at a merge.
//! There, a part joins the buffer only when no other part can still finish before it. If only the
//! clock can settle that, the station is *clogged*, and schedules one event from which to continue.

use super::buffer_history::QueuedPart;
use super::engine::{Branch, Engine, Trigger};
use super::event_list::{Event, Micros, NEVER};
use super::route::{ArrivalProcess, FirstReady, Receiver, Route, Sender, first_ready};

/// Parts from outside are admitted ahead of the clock only while the buffer holds fewer than this
/// many beyond one kit.
const MAX_ARRIVALS_AHEAD: usize = 16;

/// What is known about the next job that will enter a buffer.
enum NextJob {
    /// The job is the first on this route, and finishes at this time.
    Certain { route: usize, finish: Micros },
    /// The job will be certain when the clock reaches this time.
    CertainAt(Micros),
    /// No job is certain yet.
    Unknown,
}

impl Engine {
    /// Activates a fast station: admits and starts one part after another, while their times are
    /// certain.
    #[inline(never)]
    pub(crate) fn run_fast<const SIMPLE: bool>(&mut self, station: usize, trigger: Trigger) {
        let buffers = self.stations[station].buffers::<SIMPLE>();
        loop {
            self.stations[station].next_activation = NEVER;
            let mut ready = 0;
            for buffer in buffers.clone() {
                ready = ready.max(self.kit_ready_time::<SIMPLE>(station, buffer));
            }
            if ready == NEVER || !self.start_ahead::<SIMPLE>(station, ready, trigger) {
                break;
            }
        }
        self.stations[station].is_activated = false;
    }

    /// Returns a lower bound on the time at which any occupied server of a station becomes free.
    #[inline(always)]
    fn earliest_release(&self, station: usize) -> Micros {
        let first = |branch: &Branch| {
            let Route { jobs, on_servers, .. } = &self.routes[branch.route];
            jobs.first().filter(|_| *on_servers > 0).map_or(NEVER, |job| job.finish)
        };
        match &self.stations[station].branches[..] {
            [only] => first(only),
            branches => branches.iter().map(first).fold(NEVER, Micros::min),
        }
    }

    /// Returns a lower bound for the jobs that have yet to be put on a route. Each will be ready
    /// after this time, if only by a round.
    #[inline(always)]
    fn future_jobs_bound(&self, route: &Route) -> Micros {
        let station = match &route.from {
            Sender::Station(station) => *station,
            Sender::Outside(source)
                if matches!(source.arrival_process, ArrivalProcess::Lots(_)) =>
            {
                return 0;
            }
            Sender::Outside(_) => return NEVER,
        };
        let state = &self.stations[station];
        let free = state.servers.free.first().map_or(NEVER, |server| server.since);
        free.min(self.earliest_release(station)).max(state.last_start)
    }

    #[inline(always)]
    fn next_job(&self, buffer: usize) -> NextJob {
        let range = self.buffers[buffer].routes.clone();
        let routes = &self.routes[range.clone()];
        let Some(FirstReady { offset, ready }) = first_ready(routes) else {
            return NextJob::Unknown;
        };
        let is_first = || match routes {
            [only] => ready.time <= self.future_jobs_bound(only),
            routes => routes.iter().all(|route| ready.time <= self.future_jobs_bound(route)),
        };
        if ready <= self.event_list.clock || ready.round == 0 && is_first() {
            NextJob::Certain { route: range.start + offset, finish: ready.time }
        } else if ready.round == 0 {
            NextJob::CertainAt(ready.time)
        } else {
            NextJob::Unknown
        }
    }

    /// Computes when parts join a buffer, for as many parts as that is certain.
    #[inline(never)]
    pub(crate) fn admit_ahead(&mut self, station: usize, index: usize) {
        while self.buffers[index].inbound > 0 && self.buffers[index].history.room() > 0 {
            let (route, finish) = match self.next_job(index) {
                NextJob::Certain { route, finish } => (route, finish),
                NextJob::CertainAt(time) => return self.activate_at(station, time),
                NextJob::Unknown => return,
            };
            let buffer = &mut self.buffers[index];
            if buffer.history.waiting() >= buffer.kit_quantity + MAX_ARRIVALS_AHEAD
                && matches!(self.routes[route].from, Sender::Outside(_))
            {
                if buffer.admits_on_demand {
                    return;
                } else if finish > self.event_list.clock.time {
                    return self.activate_at(station, finish);
                }
            }
            buffer.inbound -= 1;
            let Some(job) = self.routes[route].jobs.first() else { return };
            buffer.history.reserve(1, finish);
            let joined = buffer.history.enter(finish, job.part);
            self.transfer(route, joined);
        }
    }

    /// Returns when a buffer has the parts for the next service, or [`NEVER`] if that is not known.
    #[inline(always)]
    fn kit_ready_time<const SIMPLE: bool>(&mut self, station: usize, index: usize) -> Micros {
        let buffer = &self.buffers[index];
        if !SIMPLE && buffer.unlimited_supply.is_some() {
            return 0;
        } else if buffer.is_direct_transfer {
            match self.next_job(index) {
                NextJob::Certain { finish, .. } => return finish,
                NextJob::CertainAt(time) => self.activate_at(station, time),
                NextJob::Unknown => {}
            }
            return NEVER;
        } else if buffer.inbound > 0 && buffer.history.room() > 0 {
            self.admit_ahead(station, index);
        }
        let buffer = &mut self.buffers[index];
        buffer.history.kit_ready_time(if SIMPLE { 1 } else { buffer.kit_quantity }).unwrap_or(NEVER)
    }

    /// Starts the next kit, if its start time is certain and the station's log has room. Returns
    /// whether it did.
    #[inline(always)]
    fn start_ahead<const SIMPLE: bool>(
        &mut self,
        station: usize,
        ready: Micros,
        trigger: Trigger,
    ) -> bool {
        let state = &mut self.stations[station];
        let now = self.event_list.clock.time;
        let ready = ready.max(state.last_start);
        let Some(assignment) = state.servers.choose(ready, &mut state.log, self.past) else {
            return false;
        };
        let start = assignment.start;
        let has_room = state.log.has_room(self.past);
        let buffers = state.buffers::<SIMPLE>();
        let fail_independently = state.servers.fail_independently();
        let is_certain = state.servers.count == 1 || {
            // Another server, which still holds a part, might come free and take this one instead.
            let other_free = self.earliest_release(station).max(now);
            match fail_independently {
                false => start <= other_free.max(ready),
                true if start == now && trigger == Trigger::Event => true,
                true => {
                    start < other_free
                        || start <= other_free.max(ready) && assignment.free_since < other_free
                }
            }
        };
        if !is_certain
            || !has_room && start > now
            || start == NEVER
            || self.stalled_station.is_some()
        {
            self.activate_at(station, start);
            return false;
        }
        self.has_full_log |= !has_room;

        let mut kit = None;
        for buffer in buffers {
            for _ in 0..if SIMPLE { 1 } else { self.buffers[buffer].kit_quantity } {
                let queued = self.remove(buffer, start);
                self.add_to_kit::<SIMPLE>(station, &mut kit, queued, start);
            }
            self.activate_tandem_sender(buffer);
            if !SIMPLE && let Some(dock) = self.buffers[buffer].dock {
                self.event_list.schedule(self.event_list.timestamp_at(start), Event::Taken(dock));
            }
        }
        let route = self.start_job(station, assignment, kit);
        // Admit the part to the next buffer here, so that the next station need not be activated
        // just to unblock this one.
        if self.stations[station].servers.free.is_empty()
            && let Receiver::Fast { station, buffer } = self.routes[route].to
            && self.buffers[buffer].history.room() > 0
        {
            self.admit_ahead(station, buffer);
        }
        true
    }

    /// Takes the next part of a buffer for a service that starts at `time`.
    #[inline(always)]
    fn remove(&mut self, index: usize, time: Micros) -> QueuedPart {
        let buffer = &mut self.buffers[index];
        if let Some(unlimited_supply) = &mut buffer.unlimited_supply {
            return QueuedPart { joined: NEVER, part: unlimited_supply.next_part(time) };
        } else if !buffer.is_direct_transfer {
            return buffer.history.remove(time);
        }
        buffer.inbound -= 1;
        let routes = buffer.routes.clone();
        let first = first_ready(&self.routes[routes.clone()]).expect("the station has a kit");
        QueuedPart { joined: time, part: self.transfer(routes.start + first.offset, time) }
    }
}
