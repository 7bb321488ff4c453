//! The event-driven method, in which a station admits and starts parts when the clock reaches their
//! times.

use std::collections::VecDeque;

use super::buffer_history::QueuedPart;
use super::engine::{Buffer, Engine};
use super::event_list::{Event, Micros, NEVER};
use super::route::{FirstReady, Job, Sender, first_ready};

/// The buffer of an event-driven station.
#[derive(Clone, Default)]
pub(crate) struct Queue {
    /// The parts that have no priority.
    unranked: VecDeque<QueuedPart>,
    /// The priority classes, from the highest priority down.
    classes: Vec<PriorityClass>,
    pub(crate) waiting: usize,
    pub(crate) capacity: u64,
}

/// The waiting parts that come straight from one station, or that entered the line there.
#[derive(Clone)]
struct PriorityClass {
    station: usize,
    parts: VecDeque<QueuedPart>,
}

impl Queue {
    pub(crate) fn new(capacity: Option<u64>, priority: impl Iterator<Item = usize>) -> Self {
        let classes =
            priority.map(|station| PriorityClass { station, parts: VecDeque::new() }).collect();
        Self {
            unranked: VecDeque::new(),
            classes,
            waiting: 0,
            capacity: capacity.unwrap_or(u64::MAX),
        }
    }

    /// Returns the index of a job's priority class, or the number of classes if the job has none.
    fn rank(&self, from: &Sender, job: &Job) -> usize {
        let matches = |PriorityClass { station, .. }: &PriorityClass| {
            job.part.origin as usize == *station
                || matches!(from, Sender::Station(sender) if sender == station)
        };
        self.classes.iter().position(matches).unwrap_or(self.classes.len())
    }

    #[inline(always)]
    fn push<const SIMPLE: bool>(&mut self, rank: usize, queued: QueuedPart) {
        let ranked = self.classes.get_mut(rank).filter(|_| !SIMPLE);
        ranked.map_or(&mut self.unranked, |class| &mut class.parts).push_back(queued);
        self.waiting += 1;
    }

    #[inline(always)]
    fn pop<const SIMPLE: bool>(&mut self) -> Option<QueuedPart> {
        let classes = if SIMPLE { &mut [][..] } else { &mut self.classes };
        let ranked = classes.iter_mut().find_map(|class| class.parts.pop_front());
        ranked.or_else(|| self.unranked.pop_front()).inspect(|_| self.waiting -= 1)
    }
}

/// A crew of operators. A free operator goes to the station that has waited longest.
#[derive(Clone)]
pub(crate) struct Crew {
    pub(crate) name: String,
    pub(crate) size: u32,
    pub(crate) free: usize,
    /// The stations that wait for an operator, in the order in which they asked.
    pub(crate) waiting_stations: VecDeque<usize>,
}

/// A finished job that could enter a buffer next.
#[derive(Clone, Copy)]
struct Candidate {
    route: usize,
    /// The job's position among the jobs on its route.
    position: usize,
    rank: usize,
    finish: Micros,
}

/// The state of a buffer after an attempt to admit a part.
struct Admission {
    /// Whether the buffer has the parts that one service takes.
    has_kit: bool,
    /// Whether a part was admitted, and another may be able to follow it.
    may_admit_more: bool,
}

impl Engine {
    /// Activates an event-driven station: admits and starts all the parts that it can.
    #[inline(never)]
    pub(crate) fn run_event_driven<const SIMPLE: bool>(&mut self, station: usize) {
        let buffers = self.stations[station].buffers::<SIMPLE>();
        loop {
            let mut has_kit = true;
            let mut may_admit = false;
            for index in buffers.clone() {
                let admission = self.admit_now::<SIMPLE>(index);
                has_kit &= admission.has_kit;
                may_admit |= admission.may_admit_more;
            }
            if may_admit {
                continue;
            }
            if !self.start_now::<SIMPLE>(station, has_kit) {
                break;
            }
            // A simple station goes on only if it has another free server, or has just freed a
            // place that a part may be waiting for.
            let state = &self.stations[station];
            let Buffer { queue, admits_on_demand, .. } = &self.buffers[state.buffers.start];
            let had_room = queue.waiting as u64 + 1 < queue.capacity && !admits_on_demand;
            if SIMPLE && had_room && state.servers.free.is_empty() {
                break;
            }
        }
        self.stations[station].is_activated = false;
    }

    /// Returns the finished job that should enter a buffer next.
    #[inline(always)]
    fn next_candidate<const SIMPLE: bool>(&self, index: usize) -> Option<Candidate> {
        let buffer = &self.buffers[index];
        let clock = self.event_list.clock;
        let routes = &self.routes[buffer.routes.clone()];
        let FirstReady { offset, ready } =
            first_ready(routes).filter(|first| first.ready <= clock)?;
        if SIMPLE || buffer.queue.classes.is_empty() {
            Some(Candidate {
                route: buffer.routes.start + offset,
                position: 0,
                rank: 0,
                finish: ready.time,
            })
        } else {
            self.next_candidate_by_priority(buffer)
        }
    }

    #[inline(never)]
    fn next_candidate_by_priority(&self, buffer: &Buffer) -> Option<Candidate> {
        let candidates = buffer.routes.clone().flat_map(|index| {
            let route = &self.routes[index];
            let clock = self.event_list.clock;
            let jobs =
                route.jobs.iter().enumerate().take_while(move |(_, job)| job.ready() <= clock);
            jobs.map(move |(at, job)| (buffer.queue.rank(&route.from, job), job.ready(), index, at))
        });
        let (rank, ready, route, position) = candidates.min()?;
        Some(Candidate { route, position, rank, finish: ready.time })
    }

    /// Admits one part to a buffer, if that is possible.
    #[inline(always)]
    fn admit_now<const SIMPLE: bool>(&mut self, index: usize) -> Admission {
        let buffer = &self.buffers[index];
        let waiting = buffer.queue.waiting;
        let admits_on_demand = buffer.admits_on_demand;
        let kit_quantity = if SIMPLE { 1 } else { buffer.kit_quantity };
        let has_kit = waiting >= kit_quantity || !SIMPLE && buffer.unlimited_supply.is_some();
        let is_full = waiting as u64 >= buffer.queue.capacity && !buffer.is_direct_transfer;
        if buffer.inbound == 0 || is_full || admits_on_demand && has_kit {
            return Admission { has_kit, may_admit_more: false };
        }
        let Some(candidate) = self.next_candidate::<SIMPLE>(index) else {
            return Admission { has_kit, may_admit_more: false };
        };
        if buffer.is_direct_transfer {
            return Admission { has_kit: true, may_admit_more: false };
        }
        let time = if admits_on_demand { candidate.finish } else { self.event_list.clock.time };
        let queued = self.accept(index, candidate, time);
        let buffer = &mut self.buffers[index];
        buffer.queue.push::<SIMPLE>(candidate.rank, queued);
        Admission {
            has_kit: has_kit || waiting + 1 >= kit_quantity,
            may_admit_more: buffer.inbound > 0,
        }
    }

    /// Takes a job off its route, so that its part joins a buffer at `time`.
    #[inline(always)]
    fn accept(&mut self, buffer: usize, candidate: Candidate, time: Micros) -> QueuedPart {
        self.buffers[buffer].inbound -= 1;
        if candidate.position > 0 {
            self.routes[candidate.route].jobs.promote(candidate.position);
        }
        QueuedPart { joined: time, part: self.transfer(candidate.route, time) }
    }

    /// Starts one service if the station has a kit, a server and any operator that it needs.
    /// Returns whether it did.
    #[inline(always)]
    fn start_now<const SIMPLE: bool>(&mut self, station: usize, has_kit: bool) -> bool {
        let state = &mut self.stations[station];
        let now = self.event_list.clock.time;
        let mut assignment = None;
        if has_kit {
            assignment = state.servers.choose(now, &mut state.log, self.past);
        }
        let crew = state.crew.filter(|_| !SIMPLE);
        let buffers = state.buffers::<SIMPLE>();
        if let Some(later) = assignment.take_if(|assignment| assignment.start > now)
            && later.start > later.free_since
        {
            self.activate_at(station, later.start);
        }
        if crew.is_some_and(|crew| !self.request_operator(crew, station, assignment.is_some())) {
            return false;
        }
        let Some(assignment) = assignment else { return false };

        let mut kit = None;
        for buffer in buffers {
            for _ in 0..if SIMPLE { 1 } else { self.buffers[buffer].kit_quantity } {
                let queued = self.buffers[buffer].queue.pop::<SIMPLE>();
                let queued = queued.unwrap_or_else(|| self.take_unqueued(buffer));
                self.add_to_kit::<SIMPLE>(station, &mut kit, queued, now);
            }
            if !SIMPLE && let Some(dock) = self.buffers[buffer].dock {
                self.event_list.schedule(self.event_list.clock, Event::Taken(dock));
            }
        }
        self.start_job(station, assignment, kit);
        true
    }

    /// Takes a part straight from its route, or else a new part from the unlimited arrivals.
    #[inline(never)]
    fn take_unqueued(&mut self, buffer: usize) -> QueuedPart {
        let now = self.event_list.clock.time;
        if let Some(candidate) = self.next_candidate::<false>(buffer) {
            return self.accept(buffer, candidate, now);
        }
        let unlimited_supply =
            self.buffers[buffer].unlimited_supply.as_mut().expect("the station has a kit");
        QueuedPart { joined: NEVER, part: unlimited_supply.next_part(now) }
    }

    /// Takes an operator for a station, or puts the station in the crew's queue. A station that
    /// cannot start when an operator is free for it loses its position in the queue.
    #[inline(never)]
    fn request_operator(&mut self, index: usize, station: usize, can_start: bool) -> bool {
        let crew = &mut self.crews[index];
        let position = crew.waiting_stations.iter().position(|waiting| *waiting == station);
        if position.unwrap_or(crew.waiting_stations.len()) >= crew.free {
            crew.waiting_stations.extend((can_start && position.is_none()).then_some(station));
            return false;
        }
        let was_waiting =
            position.and_then(|position| crew.waiting_stations.remove(position)).is_some();
        crew.free -= usize::from(can_start);
        if was_waiting && !can_start {
            self.activate_next_waiting(index);
        }
        can_start
    }

    pub(crate) fn return_operator(&mut self, crew: usize) {
        self.crews[crew].free += 1;
        self.activate_next_waiting(crew);
    }

    /// Activates the waiting station for which an operator has just become available.
    fn activate_next_waiting(&mut self, crew: usize) {
        let Crew { free, waiting_stations, .. } = &self.crews[crew];
        if let Some(station) = waiting_stations.get(free - 1) {
            self.event_list.schedule(self.event_list.clock, Event::Activate(*station));
        }
    }
}
