//! What happened at a station, and its sums.
//!
//! A station may be worked out past the federate's time, and a run may end at any time. So what
//! happens is first written down with its times, and is summed only once it lies in the past. Every
//! method writes the same entries, so the warm-up and the end cut them alike.

use super::calendar::{Micros, NEVER};
use super::moments::{Moments, each};

/// How many visits a station may be ahead of the federate. More take memory, and fewer take more
/// turns.
pub(crate) const AHEAD: usize = 96;

/// The same for spans, of which an assembly has one for each component.
const SPANS_AHEAD: usize = 4096;

/// From a time up to, but not including, another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub(crate) from: Micros,
    pub(crate) until: Micros,
}

impl Window {
    fn holds(self, time: Micros) -> bool {
        (self.from..self.until).contains(&time)
    }

    fn overlap(self, from: Micros, until: Micros) -> u128 {
        until.min(self.until).saturating_sub(from.max(self.from)).into()
    }
}

/// The times of one part at a station.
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

/// The kinds of span that are no part of a visit.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Span {
    /// Of a part in a queue, where a visit does not have just one.
    Wait,
    /// Of a server's repair.
    Repair,
    /// Of one that held up its work, besides that.
    Interruption,
    /// Of a part in the line, which it leaves from this station.
    Passage,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sums {
    /// Each counts a span if that ends in the window.
    pub(crate) waits: Moments,
    pub(crate) blocks: Moments,
    pub(crate) repairs: Moments,
    pub(crate) passages: Moments,
    /// The servers' time in the window from starts to finishes, and that under repair within it.
    pub(crate) engaged: u128,
    pub(crate) interrupted: u128,
    pub(crate) blocked: u128,
    pub(crate) down: u128,
}

impl Sums {
    pub(crate) fn add_span(&mut self, window: Window, kind: Span, from: Micros, until: Micros) {
        let moments = match kind {
            Span::Wait => &mut self.waits,
            Span::Passage => &mut self.passages,
            Span::Interruption => return self.interrupted += window.overlap(from, until),
            Span::Repair => {
                self.down += window.overlap(from, until);
                &mut self.repairs
            }
        };
        if window.holds(until) {
            moments.add(until - from);
        }
    }

    fn add_visit(&mut self, window: Window, visit: &Visit, has_wait: bool) {
        if has_wait {
            self.add_span(window, Span::Wait, visit.joined, visit.start);
        }
        self.engaged += window.overlap(visit.start, visit.finish);
        self.blocked += window.overlap(visit.finish, visit.left);
        if window.holds(visit.left) {
            self.blocks.add(visit.left - visit.finish);
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.waits.merge(&other.waits);
        self.blocks.merge(&other.blocks);
        self.repairs.merge(&other.repairs);
        self.passages.merge(&other.passages);
        self.engaged += other.engaged;
        self.interrupted += other.interrupted;
        self.blocked += other.blocked;
        self.down += other.down;
    }
}

#[derive(Clone)]
pub(crate) struct Ledger {
    /// Those that are not yet summed.
    pub(crate) visits: Vec<Visit>,
    /// At so many visits, the station waits for the federate's time to catch up.
    limit: usize,
    /// The federate's time when it last found nothing to sum.
    tried: Micros,
    spans: Vec<(Span, Micros, Micros)>,
    /// Whether each visit is one part's wait too.
    pub(crate) visits_wait: bool,
    sums: Sums,
    #[cfg(test)]
    pub(crate) summed: Vec<Visit>,
}

impl Ledger {
    pub(crate) fn new(servers: usize, visits_wait: bool) -> Self {
        Self {
            visits: Vec::new(),
            // Each server may have one that ends far ahead.
            limit: AHEAD + 2 * (servers - 1),
            tried: 0,

            spans: Vec::new(),
            visits_wait,
            sums: Sums::default(),
            #[cfg(test)]
            summed: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, visit: Visit) {
        self.visits.push(visit);
    }

    /// Whether it wants more visits. `past` is the measured time that no end can cut.
    #[inline(always)]
    pub(crate) fn has_room(&mut self, past: Window) -> bool {
        let has_room =
            |ledger: &Self| ledger.visits.len() < ledger.limit && ledger.spans.len() < SPANS_AHEAD;
        if !has_room(self) && self.tried < past.until {
            self.sum_visits(past);
            self.sum_spans(past);
        }
        has_room(self)
    }

    #[inline(never)]
    fn sum_visits(&mut self, past: Window) {
        let (mut visits, mut count, mut first) = (std::mem::take(&mut self.visits), 0, NEVER);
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
            self.add_past(past, &visits[..count], first);
            visits.drain(..count);
        }
        self.tried = if count > 0 { 0 } else { past.until };
        self.visits = visits;
    }

    /// Sums some visits that ended in the past, and began at `first` or later.
    pub(crate) fn add_past(&mut self, past: Window, visits: &[impl AsRef<Visit>], first: Micros) {
        let sums = &mut self.sums;
        if first >= past.from && past.until - first < NEVER / visits.len() as u64 {
            let mut engaged = 0;
            each(visits, |visit| engaged += visit.as_ref().finish - visit.as_ref().start);
            sums.engaged += u128::from(engaged);
            if self.visits_wait {
                sums.waits.add_all(visits, |visit| visit.as_ref().start - visit.as_ref().joined);
            }
            let before = sums.blocks.sum;
            sums.blocks.add_all(visits, |visit| visit.as_ref().left - visit.as_ref().finish);
            sums.blocked += sums.blocks.sum - before;
        } else {
            visits.iter().for_each(|visit| sums.add_visit(past, visit.as_ref(), self.visits_wait));
        }
        #[cfg(test)]
        self.summed.extend(visits.iter().map(AsRef::as_ref));
    }

    #[inline]
    pub(crate) fn note(&mut self, past: Window, kind: Span, from: Micros, until: Micros) {
        if self.spans.len() == self.spans.capacity() {
            self.sum_spans(past);
        }
        self.spans.push((kind, from, until));
    }

    #[inline(never)]
    fn sum_spans(&mut self, past: Window) {
        for (kind, from, until) in self.spans.extract_if(.., |span| span.2 < past.until) {
            self.sums.add_span(past, kind, from, until);
        }
        // Each pass is then paid for by as many new spans.
        self.spans.reserve(self.spans.len());
    }

    /// The sums over a window that ends no earlier than any `past`, with some other visits.
    pub(crate) fn sums(&self, window: Window, open: impl Iterator<Item = Visit>) -> Sums {
        let mut sums = self.sums.clone();
        for visit in self.visits.iter().copied().chain(open) {
            sums.add_visit(window, &visit, self.visits_wait);
        }
        for (kind, from, until) in &self.spans {
            sums.add_span(window, *kind, *from, *until);
        }
        sums
    }
}
