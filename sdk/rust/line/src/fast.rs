//! The fast method: recursion on queue-removal times (Duse 1994, chapters VI and IX).
//!
//! For the kth part in a buffer of b places:
//!
//! ```text
//! joined(k)  = max(finished at its sender, removed(k - b))   and so it left its sender
//! removed(k) = max(joined(k), a server is free and up)       and so it started
//! ```
//!
//! A station works these out for as many parts as it can, whatever the clock says, and then hands
//! over to its neighbours. Where parts can overtake, after parallel servers or at a merge, one
//! joins only when no other can still finish before it. If nothing but the clock can tell, the
//! station is *clogged*, and books one event to go on from there.

use super::calendar::{Event, Micros, NEVER};
use super::engine::Engine;
use super::lane::{Lane, Receiver, Sender, Supply, first_ready};
use super::places::Place;

/// Parts from outside join ahead of the clock only while fewer than this are spare.
const OUTSIDE_AHEAD: usize = 16;

/// What is known of the next job for a buffer.
enum Next {
    /// It is in this lane, and finishes then.
    Certain(usize, Micros),
    /// It will be certain when the clock gets there.
    After(Micros),
    Unknown,
}

impl Engine {
    /// Lets in and starts one part after another. `is_event` says that all stations after this one
    /// have moved at the clock.
    #[inline(never)]
    pub(crate) fn run_ahead<const PLAIN: bool>(&mut self, station: usize, is_event: bool) {
        let buffers = self.nodes[station].buffers::<PLAIN>();
        loop {
            self.nodes[station].wanted = NEVER;
            let mut ready = 0;
            for buffer in buffers.clone() {
                ready = ready.max(self.kit_time::<PLAIN>(station, buffer));
            }
            if ready == NEVER || !self.start_ahead::<PLAIN>(station, ready, is_event) {
                break;
            }
        }
        self.nodes[station].listed = false;
    }

    /// No server of a station that holds a part is free before this.
    #[inline(always)]
    fn first_release(&self, station: usize) -> Micros {
        let first = |(_, lane): &(f64, usize)| {
            let Lane { jobs, held, .. } = &self.lanes[*lane];
            jobs.first().filter(|_| *held > 0).map_or(NEVER, |job| job.finish)
        };
        match &self.nodes[station].routes[..] {
            [only] => first(only),
            routes => routes.iter().map(first).fold(NEVER, Micros::min),
        }
    }

    /// Whatever is yet to be put in a lane is ready after this, if only by a round.
    #[inline(always)]
    fn next_offer(&self, lane: &Lane) -> Micros {
        let station = match &lane.from {
            Sender::Station(station) => *station,
            Sender::Outside(source) if matches!(source.supply, Supply::Lots(_)) => return 0,
            Sender::Outside(_) => return NEVER,
        };
        let node = &self.nodes[station];
        let free = node.servers.free.first().map_or(NEVER, |server| server.0);
        free.min(self.first_release(station)).max(node.last_start)
    }

    #[inline(always)]
    fn next_job(&self, buffer: usize) -> Next {
        let range = self.buffers[buffer].lanes.clone();
        let lanes = &self.lanes[range.clone()];
        let Some((lane, ready)) = first_ready(lanes) else { return Next::Unknown };
        let is_first = || match lanes {
            [only] => ready.time <= self.next_offer(only),
            lanes => lanes.iter().all(|lane| ready.time <= self.next_offer(lane)),
        };
        if ready <= self.calendar.clock || ready.round == 0 && is_first() {
            Next::Certain(range.start + lane, ready.time)
        } else if ready.round == 0 {
            Next::After(ready.time)
        } else {
            Next::Unknown
        }
    }

    /// Works out when parts join a buffer, as far as that is certain.
    #[inline(never)]
    pub(crate) fn admit_ahead(&mut self, station: usize, index: usize) {
        while self.buffers[index].offers > 0 && self.buffers[index].places.room() > 0 {
            let (lane, finish) = match self.next_job(index) {
                Next::Certain(lane, finish) => (lane, finish),
                Next::After(time) => return self.remind(station, time),
                Next::Unknown => return,
            };
            let buffer = &mut self.buffers[index];
            if buffer.places.waiting() >= buffer.take + OUTSIDE_AHEAD
                && matches!(self.lanes[lane].from, Sender::Outside(_))
            {
                if buffer.is_lazy {
                    return;
                } else if finish > self.calendar.clock.time {
                    return self.remind(station, finish);
                }
            }
            buffer.offers -= 1;
            let Some(job) = self.lanes[lane].jobs.first() else { return };
            buffer.places.reserve(1, finish);
            let joined = buffer.places.enter(finish, job.part);
            self.pass(lane, joined);
        }
    }

    /// When a buffer has what the next service takes, or never if that is not known.
    #[inline(always)]
    fn kit_time<const PLAIN: bool>(&mut self, station: usize, index: usize) -> Micros {
        let buffer = &self.buffers[index];
        if !PLAIN && buffer.fresh.is_some() {
            return 0;
        } else if buffer.is_direct {
            match self.next_job(index) {
                Next::Certain(_, finish) => return finish,
                Next::After(time) => self.remind(station, time),
                Next::Unknown => {}
            }
            return NEVER;
        } else if buffer.offers > 0 && buffer.places.room() > 0 {
            self.admit_ahead(station, index);
        }
        let buffer = &mut self.buffers[index];
        buffer.places.ready(if PLAIN { 1 } else { buffer.take }).unwrap_or(NEVER)
    }

    /// Starts the next kit, if its time is certain and the ledger has room.
    #[inline(always)]
    fn start_ahead<const PLAIN: bool>(
        &mut self,
        station: usize,
        ready: Micros,
        is_event: bool,
    ) -> bool {
        let (node, now) = (&mut self.nodes[station], self.calendar.clock.time);
        let ready = ready.max(node.last_start);
        let Some(choice) = node.servers.choose(ready, &mut node.ledger, self.past) else {
            return false;
        };
        let (start, has_room) = (choice.start, node.ledger.has_room(self.past));
        let (buffers, differ) = (node.buffers::<PLAIN>(), node.servers.differ());
        let is_certain = node.servers.count == 1 || {
            // A server that still holds a part might take this one instead.
            let rival = self.first_release(station).max(now);
            match differ {
                false => start <= rival.max(ready),
                true if start == now && is_event => true,
                true => start < rival || start <= rival.max(ready) && choice.free < rival,
            }
        };
        if !is_certain || !has_room && start > now || start == NEVER || self.stalled.is_some() {
            self.remind(station, start);
            return false;
        }
        self.crowded |= !has_room;

        let mut kit = None;
        for buffer in buffers {
            for _ in 0..if PLAIN { 1 } else { self.buffers[buffer].take } {
                let place = self.remove(buffer, start);
                self.gather::<PLAIN>(station, &mut kit, place, start);
            }
            self.wake_feeder(buffer);
            if !PLAIN && let Some(dock) = self.buffers[buffer].dock {
                self.calendar.add(self.calendar.at(start), Event::Taken(dock));
            }
        }
        let lane = self.begin(station, choice, kit);
        // The next station need not have a turn just to let this one go on.
        if self.nodes[station].servers.free.is_empty()
            && let Receiver::Fast { station, buffer } = self.lanes[lane].to
            && self.buffers[buffer].places.room() > 0
        {
            self.admit_ahead(station, buffer);
        }
        true
    }

    #[inline(always)]
    fn remove(&mut self, index: usize, time: Micros) -> Place {
        let buffer = &mut self.buffers[index];
        if let Some(fresh) = &mut buffer.fresh {
            return Place { time: NEVER, part: fresh.issue(time) };
        } else if !buffer.is_direct {
            return buffer.places.remove(time);
        }
        buffer.offers -= 1;
        let lanes = buffer.lanes.clone();
        let (lane, _) = first_ready(&self.lanes[lanes.clone()]).expect("the station has a kit");
        Place { time, part: self.pass(lanes.start + lane, time) }
    }
}
