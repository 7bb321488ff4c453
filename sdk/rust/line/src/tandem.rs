//! The recursion in its simplest form, for a lone server that alone fills the next buffer.
//!
//! Parts keep their order, so one count names a part in both buffers. The station needs no lane and
//! no list of servers, and its buffer's ring serves as its ledger. It moves a buffer's worth of
//! parts in a turn.

use super::calendar::{Event, Micros, Moment, NEVER};
use super::engine::{Engine, Node};
use super::ledger::{AHEAD, Visit, Window};
use super::places::Places;

#[derive(Clone, Copy)]
pub(crate) struct Tandem {
    /// Its own, and that of the `next` station.
    pub(crate) buffers: [usize; 2],
    pub(crate) next: usize,
    /// When the last part left, or else when the one that it holds is ready.
    pub(crate) last: Moment,
}

/// Starts up to so many parts, and passes each on if it is known when there is a place. It stops
/// before one that meets a failure or takes no time, and is false if it does.
#[inline(always)]
fn recur(
    node: &mut Node,
    free: &mut Micros,
    from: &mut Places,
    to: &mut Places,
    most: usize,
) -> bool {
    let (repaired, fails) = node.servers.uptime();
    let work = node.servers.work.peek(most);
    let work = &work[..most.min(work.len())];
    // Part k is at k in both rings. The numbers below count from the first part of this batch.
    let first = from.started as usize;
    let room = to.room().min(work.len() as u64) as usize;
    to.reserve(room as u64, *free);
    let unbound = (to.oldest + to.limit).saturating_sub(to.joined).min(room as u64) as usize;
    let (ours, theirs, limit) = (&mut from.ring[..], &mut to.ring[..], to.limit as usize);
    let (our_mask, their_mask) = (ours.len().wrapping_sub(1), theirs.len().wrapping_sub(1));
    let (mut time, mut count, mut is_usual) = (repaired.max(*free), 0, true);
    for work in work {
        let part = first.wrapping_add(count);
        let cell = &mut ours[part & our_mask];
        let start = cell.visit.joined.max(time);
        let finish = start.wrapping_add(work.as_micros());
        if finish <= start || finish > fails {
            is_usual = false;
            break;
        }
        (cell.visit.start, cell.visit.finish, time) = (start, finish, finish);
        count += 1;
        if count > room {
            break;
        } else if count > unbound {
            let before = &theirs[part.wrapping_sub(limit) & their_mask].visit;
            time = time.max(*if to.is_server { &before.left } else { &before.start });
        }
        let next = &mut theirs[part & their_mask];
        (cell.visit.left, next.visit.joined, next.part) = (time, time, cell.part);
    }
    node.servers.work.consume(count);
    (*free, from.started) = (time, from.started + count as u64);
    to.joined += count.min(room) as u64;
    is_usual
}

/// Sums the visits that lie in the past. False if the station is still as far ahead as it may be.
#[inline(never)]
fn catch_up(node: &mut Node, own: &mut Places, left: u64, past: Window, clock: Micros) -> bool {
    // A part may still be about to take a place that was freed at the clock's time.
    let until = past.until.min(clock);
    let stretches = own.cells(own.oldest, left).map(|cells| {
        let over = &cells[..cells.partition_point(|cell| cell.visit.left < until)];
        over.first().inspect(|first| node.ledger.add_past(past, over, first.visit.start));
        over.len() as u64
    });
    own.oldest += stretches[0] + stretches[1];
    left - own.oldest < AHEAD as u64
}

impl Engine {
    /// A tandem station's turn.
    #[inline(never)]
    pub(crate) fn run_tandem(&mut self, station: usize) {
        let (node, clock) = (&mut self.nodes[station], self.calendar.clock);
        let Some(Tandem { buffers, next, mut last }) = node.tandem else { return };
        let [own, theirs] = self.buffers.get_disjoint_mut(buffers).expect("it is in no loop");
        let (from, to) = (&mut own.places, &mut theirs.places);
        let (freed, joined) = (from.freed, to.joined);
        (node.wanted, node.listed) = (NEVER, false);

        if from.started > to.joined {
            if to.room() == 0 || last.round > 0 && last > clock {
                return self.admit_offers(station, buffers[0]);
            }
            to.reserve(1, last.time);
            let cell = from.cell(to.joined);
            cell.visit.left = to.enter(last.time, cell.part);
            last = Moment { time: cell.visit.left, round: 0 };
        }
        let (mut most, mut pause, mut is_usual) = (from.waiting(), None, true);
        if most > 0
            && from.started - from.oldest >= AHEAD as u64
            && !catch_up(node, from, to.joined, self.past, clock.time)
        {
            let start = from.cell(from.started).visit.joined.max(last.time);
            (most, pause) = if start > clock.time { (0, Some(start)) } else { (1, None) };
            self.crowded |= most > 0;
        }
        if most > 0 {
            is_usual = recur(node, &mut last.time, from, to, most);
        }
        from.freed = if from.is_server { to.joined } else { from.started };
        node.tandem = Some(Tandem { buffers, next, last });

        theirs.is_awaited = from.started > to.joined;
        let has_more = from.waiting() > 0 && !theirs.is_awaited && pause.is_none();
        let (has_passed, has_freed) = (to.joined > joined, from.freed > freed);
        let feeder = own.feeder.filter(|_| has_freed && own.is_awaited);
        if has_passed {
            self.wake(next);
        }
        if let Some(feeder) = feeder {
            self.wake(feeder);
        }
        if !is_usual {
            self.start_unusual(station);
        } else if has_more {
            self.wake(station);
        } else if let Some(start) = pause {
            self.remind(station, start);
        }
        self.admit_offers(station, buffers[0]);
    }

    /// Lets in what comes by lanes, and has another turn for it.
    #[inline(always)]
    fn admit_offers(&mut self, station: usize, index: usize) {
        let buffer = &self.buffers[index];
        if buffer.offers > 0 && buffer.places.room() > 0 {
            let joined = buffer.places.joined;
            self.admit_ahead(station, index);
            if self.buffers[index].places.joined > joined {
                self.wake(station);
            }
        }
    }

    /// Starts a part that meets a failure or takes no time, and holds it until the next turn.
    #[inline(never)]
    fn start_unusual(&mut self, station: usize) {
        let node = &mut self.nodes[station];
        let Some(Tandem { buffers: [own, theirs], last, .. }) = &mut node.tandem else { return };
        let from = &mut self.buffers[*own].places;
        let ready = from.cell(from.started).visit.joined.max(last.time);
        let (start, finish) = node.servers.serve_alone(ready, &mut node.ledger, self.past);
        if start == NEVER {
            return;
        }
        from.cell(from.started).visit.finish = finish;
        from.remove(start);
        let (own, theirs, ready) = (*own, *theirs, self.calendar.finish(start, finish));
        *last = ready;
        self.buffers[theirs].is_awaited = true;
        self.wake_feeder(own);
        self.wake(station);
        if ready.round > 0 {
            self.note_round(station, ready);
            self.calendar.add(ready, Event::Ready(station));
        }
    }

    /// Tells a tandem station that holds a part for a buffer that this has a place.
    #[inline(always)]
    pub(crate) fn wake_feeder(&mut self, buffer: usize) {
        let buffer = &self.buffers[buffer];
        if let Some(feeder) = buffer.feeder.filter(|_| buffer.is_awaited) {
            self.wake(feeder);
        }
    }

    /// The visits of a tandem station that are not in its ledger. The last may not have ended.
    pub(crate) fn tandem_visits(&self, station: usize) -> impl Iterator<Item = Visit> {
        self.nodes[station].tandem.into_iter().flat_map(|Tandem { buffers, .. }| {
            let [from, to] = buffers.map(|buffer| &self.buffers[buffer].places);
            let cells = from.cells(from.oldest, from.started).into_iter().flatten();
            cells.zip(from.oldest..).map(|(cell, part)| match part < to.joined {
                true => cell.visit,
                false => Visit { left: NEVER, ..cell.visit },
            })
        })
    }
}
