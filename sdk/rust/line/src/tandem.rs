//! The recursion in its simplest form, for a *tandem station*: a single server that is the only
//! sender to the next buffer.
//!
//! Parts keep their order, so a part has the same number in both buffers. The station needs no
//! route and no list of free servers, and its buffer's ring serves as its log. It moves a buffer's
//! worth of parts in one activation.

use super::buffer_history::BufferHistory;
use super::engine::{Engine, StationState};
use super::event_list::{Event, Micros, NEVER, Timestamp};
use super::station_log::{Interval, MAX_VISITS_AHEAD, Visit, Window};

/// The state of a tandem station.
#[derive(Clone, Copy)]
pub(crate) struct Tandem {
    /// The station's own buffer.
    pub(crate) input: usize,
    /// The buffer of the next station.
    pub(crate) output: usize,
    pub(crate) next_station: usize,
    /// When the last part left the server, or else when the part that is on the server is ready.
    pub(crate) last: Timestamp,
}

/// Starts up to `max_parts` parts, and passes each one on if it is known when the next buffer has a
/// place. Returns false if it stopped before a part that meets a failure or takes no time.
#[inline(always)]
fn run_recursion(
    state: &mut StationState,
    free: &mut Micros,
    from: &mut BufferHistory,
    to: &mut BufferHistory,
    max_parts: usize,
) -> bool {
    let Interval { from: repaired, until: next_failure } = state.servers.uptime();
    let durations = state.servers.service_times.peek(max_parts);
    let durations = &durations[..max_parts.min(durations.len())];
    // Part k is at index k in both rings. The counts below start from the first part of this batch.
    let first = from.started as usize;
    let room = to.room().min(durations.len() as u64) as usize;
    to.reserve(room as u64, *free);
    // This many parts take places that have no earlier part in the ring, so they are never blocked.
    let never_blocked =
        (to.oldest + to.capacity).saturating_sub(to.joined).min(room as u64) as usize;
    let from_ring = &mut from.ring[..];
    let to_ring = &mut to.ring[..];
    let capacity = to.capacity as usize;
    let from_mask = from_ring.len().wrapping_sub(1);
    let to_mask = to_ring.len().wrapping_sub(1);
    let mut time = repaired.max(*free);
    let mut count = 0;
    let mut is_regular = true;
    for duration in durations {
        let part = first.wrapping_add(count);
        let record = &mut from_ring[part & from_mask];
        let start = record.visit.joined.max(time);
        let finish = start.wrapping_add(duration.as_micros());
        if finish <= start || finish > next_failure {
            is_regular = false;
            break;
        }
        record.visit.start = start;
        record.visit.finish = finish;
        time = finish;
        count += 1;
        if count > room {
            break;
        } else if count > never_blocked {
            let before = &to_ring[part.wrapping_sub(capacity) & to_mask].visit;
            time = time.max(*if to.is_server { &before.left } else { &before.start });
        }
        let next = &mut to_ring[part & to_mask];
        record.visit.left = time;
        next.visit.joined = time;
        next.part = record.part;
    }
    state.servers.service_times.consume(count);
    *free = time;
    from.started += count as u64;
    to.joined += count.min(room) as u64;
    is_regular
}

/// Sums the visits that lie in the past, of the parts numbered below `left`. Returns false if the
/// station is still as far ahead of the federate as it may be.
#[inline(never)]
fn sum_past_visits(
    state: &mut StationState,
    from: &mut BufferHistory,
    left: u64,
    past: Window,
    clock: Micros,
) -> bool {
    // A part may still be about to take a place that was freed at the clock's time.
    let until = past.until.min(clock);
    let counts = from.records(from.oldest, left).map(|records| {
        let ended = &records[..records.partition_point(|record| record.visit.left < until)];
        ended.first().inspect(|first| state.log.sum_ended_visits(past, ended, first.visit.start));
        ended.len() as u64
    });
    from.oldest += counts[0] + counts[1];
    left - from.oldest < MAX_VISITS_AHEAD as u64
}

impl Engine {
    /// Activates a tandem station.
    #[inline(never)]
    pub(crate) fn run_tandem(&mut self, station: usize) {
        let state = &mut self.stations[station];
        let clock = self.event_list.clock;
        let Some(Tandem { input, output, next_station, mut last }) = state.tandem else { return };
        let [input_buffer, output_buffer] =
            self.buffers.get_disjoint_mut([input, output]).expect("it is in no loop");
        let from = &mut input_buffer.history;
        let to = &mut output_buffer.history;
        let freed = from.freed;
        let joined = to.joined;
        state.next_activation = NEVER;
        state.is_activated = false;

        // First pass on the part that is still on the server, if there is one.
        if from.started > to.joined {
            if to.room() == 0 || last.round > 0 && last > clock {
                return self.admit_inbound(station, input);
            }
            to.reserve(1, last.time);
            let record = from.record(to.joined);
            record.visit.left = to.enter(last.time, record.part);
            last = Timestamp { time: record.visit.left, round: 0 };
        }
        let mut max_parts = from.waiting();
        let mut resume_at = None;
        let mut is_regular = true;
        if max_parts > 0
            && from.started - from.oldest >= MAX_VISITS_AHEAD as u64
            && !sum_past_visits(state, from, to.joined, self.past, clock.time)
        {
            let start = from.record(from.started).visit.joined.max(last.time);
            if start > clock.time {
                max_parts = 0;
                resume_at = Some(start);
            } else {
                max_parts = 1;
            }
            self.has_full_log |= max_parts > 0;
        }
        if max_parts > 0 {
            is_regular = run_recursion(state, &mut last.time, from, to, max_parts);
        }
        from.freed = if from.is_server { to.joined } else { from.started };
        state.tandem = Some(Tandem { input, output, next_station, last });

        output_buffer.sender_holds_part = from.started > to.joined;
        let has_more =
            from.waiting() > 0 && !output_buffer.sender_holds_part && resume_at.is_none();
        let has_passed = to.joined > joined;
        let has_freed = from.freed > freed;
        let tandem_sender =
            input_buffer.tandem_sender.filter(|_| has_freed && input_buffer.sender_holds_part);
        if has_passed {
            self.activate(next_station);
        }
        if let Some(tandem_sender) = tandem_sender {
            self.activate(tandem_sender);
        }
        if !is_regular {
            self.start_irregular(station);
        } else if has_more {
            self.activate(station);
        } else if let Some(start) = resume_at {
            self.activate_at(station, start);
        }
        self.admit_inbound(station, input);
    }

    /// Admits the parts that come by routes, and activates the station again if there were any.
    #[inline(always)]
    fn admit_inbound(&mut self, station: usize, index: usize) {
        let buffer = &self.buffers[index];
        if buffer.inbound > 0 && buffer.history.room() > 0 {
            let joined = buffer.history.joined;
            self.admit_ahead(station, index);
            if self.buffers[index].history.joined > joined {
                self.activate(station);
            }
        }
    }

    /// Starts a part that meets a failure or takes no time, and keeps it on the server until the
    /// next activation.
    #[inline(never)]
    fn start_irregular(&mut self, station: usize) {
        let state = &mut self.stations[station];
        let Some(Tandem { input, output, last, .. }) = &mut state.tandem else { return };
        let from = &mut self.buffers[*input].history;
        let ready = from.record(from.started).visit.joined.max(last.time);
        let Interval { from: start, until: finish } =
            state.servers.serve_single(ready, &mut state.log, self.past);
        if start == NEVER {
            return;
        }
        from.record(from.started).visit.finish = finish;
        from.remove(start);
        let input = *input;
        let output = *output;
        let ready = self.event_list.finish_timestamp(start, finish);
        *last = ready;
        self.buffers[output].sender_holds_part = true;
        self.activate_tandem_sender(input);
        self.activate(station);
        if ready.round > 0 {
            self.check_for_stall(station, ready);
            self.event_list.schedule(ready, Event::Ready(station));
        }
    }

    /// Activates the tandem station that holds a part for a buffer, now that the buffer has a
    /// place.
    #[inline(always)]
    pub(crate) fn activate_tandem_sender(&mut self, buffer: usize) {
        let buffer = &self.buffers[buffer];
        if let Some(tandem_sender) = buffer.tandem_sender.filter(|_| buffer.sender_holds_part) {
            self.activate(tandem_sender);
        }
    }

    /// Returns the visits of a tandem station that are not in its log. The last one may not have
    /// ended.
    pub(crate) fn tandem_visits(&self, station: usize) -> impl Iterator<Item = Visit> {
        self.stations[station].tandem.into_iter().flat_map(|Tandem { input, output, .. }| {
            let [from, to] = [input, output].map(|buffer| &self.buffers[buffer].history);
            let records = from.records(from.oldest, from.started).into_iter().flatten();
            records.zip(from.oldest..).map(|(record, part)| match part < to.joined {
                true => record.visit,
                false => Visit { left: NEVER, ..record.visit },
            })
        })
    }
}
