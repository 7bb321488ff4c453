//! The log of what has happened at a station, and the sums that its measures come from.
//!
//! A station may be simulated past the federate's time, and a run may end at any time. So each
//! visit or interval is first logged with its times, and is added to the sums only once it lies in
//! the past. Every method logs the same entries, so the warm-up and the end of the run cut them in
//! the same way.

use super::event_list::{Micros, NEVER};
use super::moments::{Moments, for_each_unrolled};

/// How many visits a station may be ahead of the federate. A higher limit takes more memory, and a
/// lower one takes more activations.
pub(crate) const MAX_VISITS_AHEAD: usize = 96;

/// How many intervals a station may be ahead of the federate. An assembly logs one for each
/// component.
const MAX_INTERVALS_AHEAD: usize = 4096;

/// The measured time, from `from` up to, but not including, `until`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub(crate) from: Micros,
    pub(crate) until: Micros,
}

impl Window {
    fn contains(self, time: Micros) -> bool {
        (self.from..self.until).contains(&time)
    }

    fn overlap(self, from: Micros, until: Micros) -> u128 {
        until.min(self.until).saturating_sub(from.max(self.from)).into()
    }
}

/// A stretch of time, such as a repair or a service.
#[derive(Clone, Copy)]
pub(crate) struct Interval {
    pub(crate) from: Micros,
    pub(crate) until: Micros,
}

/// An interval that has not yet been added to the sums.
#[derive(Clone, Copy)]
struct LoggedInterval {
    kind: IntervalKind,
    from: Micros,
    until: Micros,
}

/// The times at which one part joined a station's buffer, started, finished and left its server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Visit {
    pub(crate) joined: Micros,
    pub(crate) start: Micros,
    pub(crate) finish: Micros,
    pub(crate) left: Micros,
}

impl AsRef<Self> for Visit {
    #[inline(always)]
    fn as_ref(&self) -> &Self {
        self
    }
}

/// The kinds of interval that are logged separately from visits.
#[derive(Clone, Copy, Debug)]
pub(crate) enum IntervalKind {
    /// A part's wait in a buffer, at a station where a visit does not have exactly one wait.
    Wait,
    /// A server's repair.
    Repair,
    /// A repair that interrupted a service. The repair is also logged as a `Repair`.
    Interruption,
    /// The time in the line of a part that leaves the line from this station.
    TimeInSystem,
}

/// The sums over a window of time. Each of the four [`Moments`] counts the intervals that end in
/// the window.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sums {
    pub(crate) waits: Moments,
    pub(crate) blocked_times: Moments,
    pub(crate) repairs: Moments,
    pub(crate) times_in_system: Moments,
    /// The servers' time from starts to finishes, including interruptions.
    pub(crate) in_service: u128,
    /// The part of `in_service` in which the servers were under repair.
    pub(crate) interrupted: u128,
    /// The servers' time spent holding a finished part.
    pub(crate) blocked: u128,
    /// The servers' time under repair.
    pub(crate) down: u128,
}

impl Sums {
    pub(crate) fn add_interval(
        &mut self,
        window: Window,
        kind: IntervalKind,
        from: Micros,
        until: Micros,
    ) {
        let moments = match kind {
            IntervalKind::Wait => &mut self.waits,
            IntervalKind::TimeInSystem => &mut self.times_in_system,
            IntervalKind::Interruption => return self.interrupted += window.overlap(from, until),
            IntervalKind::Repair => {
                self.down += window.overlap(from, until);
                &mut self.repairs
            }
        };
        if window.contains(until) {
            moments.add(until - from);
        }
    }

    fn add_visit(&mut self, window: Window, visit: &Visit, has_wait: bool) {
        if has_wait {
            self.add_interval(window, IntervalKind::Wait, visit.joined, visit.start);
        }
        self.in_service += window.overlap(visit.start, visit.finish);
        self.blocked += window.overlap(visit.finish, visit.left);
        if window.contains(visit.left) {
            self.blocked_times.add(visit.left - visit.finish);
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.waits.merge(&other.waits);
        self.blocked_times.merge(&other.blocked_times);
        self.repairs.merge(&other.repairs);
        self.times_in_system.merge(&other.times_in_system);
        self.in_service += other.in_service;
        self.interrupted += other.interrupted;
        self.blocked += other.blocked;
        self.down += other.down;
    }
}

/// The visits and intervals of one station.
#[derive(Clone)]
pub(crate) struct StationLog {
    /// The visits that have not yet been added to the sums.
    pub(crate) visits: Vec<Visit>,
    /// The number of visits at which the station waits for the federate's time to catch up.
    limit: usize,
    /// The end of the past when the log last found nothing to sum. It need not try again until the
    /// past has grown.
    last_empty_attempt: Micros,
    intervals: Vec<LoggedInterval>,
    /// Whether each visit includes exactly one part's wait. If not, waits are logged as intervals.
    pub(crate) visits_include_wait: bool,
    sums: Sums,
    #[cfg(test)]
    pub(crate) summed: Vec<Visit>,
}

impl StationLog {
    pub(crate) fn new(servers: usize, visits_include_wait: bool) -> Self {
        Self {
            visits: Vec::new(),
            // Each server may have a visit that ends far ahead.
            limit: MAX_VISITS_AHEAD + 2 * (servers - 1),
            last_empty_attempt: 0,
            intervals: Vec::new(),
            visits_include_wait,
            sums: Sums::default(),
            #[cfg(test)]
            summed: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn add_visit(&mut self, visit: Visit) {
        self.visits.push(visit);
    }

    /// Whether the log has room for more visits. If it is full, it first sums the entries in
    /// `past`, which is the measured time that the end of the run can no longer cut.
    #[inline(always)]
    pub(crate) fn has_room(&mut self, past: Window) -> bool {
        let has_room =
            |log: &Self| log.visits.len() < log.limit && log.intervals.len() < MAX_INTERVALS_AHEAD;
        if !has_room(self) && self.last_empty_attempt < past.until {
            self.sum_visits(past);
            self.sum_intervals(past);
        }
        has_room(self)
    }

    #[inline(never)]
    fn sum_visits(&mut self, past: Window) {
        let mut visits = std::mem::take(&mut self.visits);
        let mut count = 0;
        let mut first = NEVER;
        for index in 0..visits.len() {
            if visits[index].left < past.until {
                first = first.min(visits[index].start);
                if index > count {
                    visits.swap(index, count);
                }
                count += 1;
            }
        }
        if count > 0 {
            self.sum_ended_visits(past, &visits[..count], first);
            visits.drain(..count);
        }
        self.last_empty_attempt = if count > 0 { 0 } else { past.until };
        self.visits = visits;
    }

    /// Adds to the sums some visits that ended in the past, none of which started before `first`.
    pub(crate) fn sum_ended_visits(
        &mut self,
        past: Window,
        visits: &[impl AsRef<Visit>],
        first: Micros,
    ) {
        let sums = &mut self.sums;
        if first >= past.from && past.until - first < NEVER / visits.len() as u64 {
            let mut in_service = 0;
            for_each_unrolled(visits, |visit| {
                in_service += visit.as_ref().finish - visit.as_ref().start
            });
            sums.in_service += u128::from(in_service);
            if self.visits_include_wait {
                sums.waits.add_all(visits, |visit| visit.as_ref().start - visit.as_ref().joined);
            }
            let before = sums.blocked_times.sum;
            sums.blocked_times.add_all(visits, |visit| visit.as_ref().left - visit.as_ref().finish);
            sums.blocked += sums.blocked_times.sum - before;
        } else {
            visits
                .iter()
                .for_each(|visit| sums.add_visit(past, visit.as_ref(), self.visits_include_wait));
        }
        #[cfg(test)]
        self.summed.extend(visits.iter().map(AsRef::as_ref));
    }

    #[inline]
    pub(crate) fn add_interval(
        &mut self,
        past: Window,
        kind: IntervalKind,
        from: Micros,
        until: Micros,
    ) {
        if self.intervals.len() == self.intervals.capacity() {
            self.sum_intervals(past);
        }
        self.intervals.push(LoggedInterval { kind, from, until });
    }

    #[inline(never)]
    fn sum_intervals(&mut self, past: Window) {
        let ended = self.intervals.extract_if(.., |interval| interval.until < past.until);
        for LoggedInterval { kind, from, until } in ended {
            self.sums.add_interval(past, kind, from, until);
        }
        // Reserving room makes the cost of each pass proportional to the intervals logged since the
        // last.
        self.intervals.reserve(self.intervals.len());
    }

    /// Returns the sums over a window, including the `open` visits that are not in the log. The
    /// window must not end before any `past` that has been summed.
    pub(crate) fn sums(&self, window: Window, open: impl Iterator<Item = Visit>) -> Sums {
        let mut sums = self.sums.clone();
        for visit in self.visits.iter().copied().chain(open) {
            sums.add_visit(window, &visit, self.visits_include_wait);
        }
        for LoggedInterval { kind, from, until } in &self.intervals {
            sums.add_interval(window, *kind, *from, *until);
        }
        sums
    }
}
