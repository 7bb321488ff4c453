//! The event-driven method: a station moves when the clock gets there.

use std::collections::VecDeque;

use super::calendar::{Event, Micros, NEVER};
use super::engine::{Buffer, Engine};
use super::lane::{Job, Sender, first_ready};
use super::places::Place;

/// The buffer of an event-driven station.
#[derive(Clone, Default)]
pub(crate) struct Queue {
    /// The parts that have no priority.
    usual: VecDeque<Place>,
    /// Each station with a priority, and the parts that have it.
    ranks: Vec<(usize, VecDeque<Place>)>,
    pub(crate) waiting: usize,
    pub(crate) limit: u64,
}

impl Queue {
    pub(crate) fn new(limit: Option<u64>, priority: impl Iterator<Item = usize>) -> Self {
        let ranks = priority.map(|station| (station, VecDeque::new())).collect();
        Self { usual: VecDeque::new(), ranks, waiting: 0, limit: limit.unwrap_or(u64::MAX) }
    }

    fn rank(&self, from: &Sender, job: &Job) -> usize {
        let matches = |(station, _): &(usize, _)| {
            job.part.origin as usize == *station
                || matches!(from, Sender::Station(sender) if sender == station)
        };
        self.ranks.iter().position(matches).unwrap_or(self.ranks.len())
    }

    #[inline(always)]
    fn push<const PLAIN: bool>(&mut self, rank: usize, place: Place) {
        let ranked = self.ranks.get_mut(rank).filter(|_| !PLAIN);
        ranked.map_or(&mut self.usual, |rank| &mut rank.1).push_back(place);
        self.waiting += 1;
    }

    #[inline(always)]
    fn pop<const PLAIN: bool>(&mut self) -> Option<Place> {
        let ranks = if PLAIN { &mut [][..] } else { &mut self.ranks };
        let ranked = ranks.iter_mut().find_map(|(_, parts)| parts.pop_front());
        ranked.or_else(|| self.usual.pop_front()).inspect(|_| self.waiting -= 1)
    }
}

/// Operators. They go to the station that has waited longest.
#[derive(Clone)]
pub(crate) struct Crew {
    pub(crate) name: String,
    pub(crate) size: u32,
    pub(crate) free: usize,
    pub(crate) claims: VecDeque<usize>,
}

/// A job that is ready to go on.
#[derive(Clone, Copy)]
struct Offer {
    lane: usize,
    /// Its place in the lane.
    place: usize,
    rank: usize,
    finish: Micros,
}

impl Engine {
    /// Lets in and starts all that a station can.
    #[inline(never)]
    pub(crate) fn move_now<const PLAIN: bool>(&mut self, station: usize) {
        let buffers = self.nodes[station].buffers::<PLAIN>();
        loop {
            let (mut has_kit, mut may_admit) = (true, false);
            for index in buffers.clone() {
                has_kit &= self.admit_now::<PLAIN>(index, &mut may_admit);
            }
            if may_admit {
                continue;
            }
            if !self.start_now::<PLAIN>(station, has_kit) {
                break;
            }
            // A plain station goes on only if it has another server, or has made a place.
            let node = &self.nodes[station];
            let Buffer { queue, is_lazy, .. } = &self.buffers[node.buffers.start];
            let had_room = queue.waiting as u64 + 1 < queue.limit && !is_lazy;
            if PLAIN && had_room && node.servers.free.is_empty() {
                break;
            }
        }
        self.nodes[station].listed = false;
    }

    /// The next job for a buffer, of those that are ready.
    #[inline(always)]
    fn offer<const PLAIN: bool>(&self, index: usize) -> Option<Offer> {
        let (buffer, clock) = (&self.buffers[index], self.calendar.clock);
        let lanes = &self.lanes[buffer.lanes.clone()];
        let (lane, ready) = first_ready(lanes).filter(|(_, ready)| *ready <= clock)?;
        if PLAIN || buffer.queue.ranks.is_empty() {
            Some(Offer { lane: buffer.lanes.start + lane, place: 0, rank: 0, finish: ready.time })
        } else {
            self.ranked_offer(buffer)
        }
    }

    #[inline(never)]
    fn ranked_offer(&self, buffer: &Buffer) -> Option<Offer> {
        let offers = buffer.lanes.clone().flat_map(|index| {
            let (lane, clock) = (&self.lanes[index], self.calendar.clock);
            let jobs =
                lane.jobs.iter().enumerate().take_while(move |(_, job)| job.ready() <= clock);
            jobs.map(move |(at, job)| (buffer.queue.rank(&lane.from, job), job.ready(), index, at))
        });
        let (rank, ready, lane, place) = offers.min()?;
        Some(Offer { lane, place, rank, finish: ready.time })
    }

    /// Lets a part into a buffer if it can, and notes if another `may_follow`. It says whether the
    /// buffer has what one service takes.
    #[inline(always)]
    fn admit_now<const PLAIN: bool>(&mut self, index: usize, may_follow: &mut bool) -> bool {
        let buffer = &self.buffers[index];
        let (waiting, is_lazy) = (buffer.queue.waiting, buffer.is_lazy);
        let take = if PLAIN { 1 } else { buffer.take };
        let has_kit = waiting >= take || !PLAIN && buffer.fresh.is_some();
        let is_full = waiting as u64 >= buffer.queue.limit && !buffer.is_direct;
        if buffer.offers == 0 || is_full || is_lazy && has_kit {
            return has_kit;
        }
        let Some(offer) = self.offer::<PLAIN>(index) else { return has_kit };
        if buffer.is_direct {
            return true;
        }
        let time = if is_lazy { offer.finish } else { self.calendar.clock.time };
        let place = self.accept(index, offer, time);
        let buffer = &mut self.buffers[index];
        buffer.queue.push::<PLAIN>(offer.rank, place);
        *may_follow |= buffer.offers > 0;
        has_kit || waiting + 1 >= take
    }

    #[inline(always)]
    fn accept(&mut self, buffer: usize, offer: Offer, time: Micros) -> Place {
        self.buffers[buffer].offers -= 1;
        if offer.place > 0 {
            self.lanes[offer.lane].jobs.promote(offer.place);
        }
        Place { time, part: self.pass(offer.lane, time) }
    }

    #[inline(always)]
    fn start_now<const PLAIN: bool>(&mut self, station: usize, has_kit: bool) -> bool {
        let (node, now) = (&mut self.nodes[station], self.calendar.clock.time);
        let mut choice = None;
        if has_kit {
            choice = node.servers.choose(now, &mut node.ledger, self.past);
        }
        let (crew, buffers) = (node.crew.filter(|_| !PLAIN), node.buffers::<PLAIN>());
        if let Some(later) = choice.take_if(|choice| choice.start > now)
            && later.start > later.free
        {
            self.remind(station, later.start);
        }
        if crew.is_some_and(|crew| !self.claim(crew, station, choice.is_some())) {
            return false;
        }
        let Some(choice) = choice else { return false };

        let mut kit = None;
        for buffer in buffers {
            for _ in 0..if PLAIN { 1 } else { self.buffers[buffer].take } {
                let place = self.buffers[buffer].queue.pop::<PLAIN>();
                let place = place.unwrap_or_else(|| self.take_unqueued(buffer));
                self.gather::<PLAIN>(station, &mut kit, place, now);
            }
            if !PLAIN && let Some(dock) = self.buffers[buffer].dock {
                self.calendar.add(self.calendar.clock, Event::Taken(dock));
            }
        }
        self.begin(station, choice, kit);
        true
    }

    /// Takes a part straight from its lane, or else a new one.
    #[inline(never)]
    fn take_unqueued(&mut self, buffer: usize) -> Place {
        let now = self.calendar.clock.time;
        if let Some(offer) = self.offer::<false>(buffer) {
            return self.accept(buffer, offer, now);
        }
        let fresh = self.buffers[buffer].fresh.as_mut().expect("the station has a kit");
        Place { time: NEVER, part: fresh.issue(now) }
    }

    /// Takes an operator, or waits for one. A station that cannot use its turn loses it.
    #[inline(never)]
    fn claim(&mut self, index: usize, station: usize, can_start: bool) -> bool {
        let crew = &mut self.crews[index];
        let place = crew.claims.iter().position(|claim| *claim == station);
        if place.unwrap_or(crew.claims.len()) >= crew.free {
            crew.claims.extend((can_start && place.is_none()).then_some(station));
            return false;
        }
        let had_claim = place.and_then(|place| crew.claims.remove(place)).is_some();
        crew.free -= usize::from(can_start);
        if had_claim && !can_start {
            self.call_next(index);
        }
        can_start
    }

    pub(crate) fn return_operator(&mut self, crew: usize) {
        self.crews[crew].free += 1;
        self.call_next(crew);
    }

    /// Gives a turn to the station that has just come within reach of an operator.
    fn call_next(&mut self, crew: usize) {
        let Crew { free, claims, .. } = &self.crews[crew];
        if let Some(station) = claims.get(free - 1) {
            self.calendar.add(self.calendar.clock, Event::Turn(*station));
        }
    }
}
