//! A line's event list and its clock.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// A time or a span, in microseconds.
pub(crate) type Micros = u64;

/// A time that is later than the end of any run. Sums of times saturate at this value.
pub(crate) const NEVER: Micros = Micros::MAX;

/// An event of the line. Events with the same timestamp happen in the order of these variants, and
/// then in the order of their indices.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// A part has finished on this route, which leaves the line.
    Exit(usize),
    /// An operator returns to this crew.
    OperatorFree(usize),
    /// This tandem station has finished a part whose service took no time.
    Ready(usize),
    /// This station may be able to admit or start a part.
    Activate(usize),
    /// Parts have been taken out of this dock's buffer.
    Taken(usize),
}

/// A time, and a round that orders what happens at that time.
///
/// A service that takes time ends in round 0. A service that takes no time ends one round after it
/// began. Each input from the model gets a round of its own, after all the others. So nothing that
/// a station does can change what has already reached another station at the same timestamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp {
    pub(crate) time: Micros,
    pub(crate) round: u32,
}

/// A scheduled event. Entries are ordered so that the earliest is on top of a max-heap.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry {
    time: Micros,
    /// From the top: 32 bits of round, 3 bits for the kind of event, and 29 for its index.
    tie_break: u64,
}

impl Entry {
    #[inline]
    fn precedes(&self, other: &Self) -> bool {
        if self.time == other.time {
            self.tie_break < other.tie_break
        } else {
            self.time < other.time
        }
    }
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.time, other.tie_break).cmp(&(self.time, self.tie_break))
    }
}

/// The heap uses `le` and `lt`, which are much cheaper than a three-way comparison.
impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline]
    fn le(&self, other: &Self) -> bool {
        !self.precedes(other)
    }

    #[inline]
    fn lt(&self, other: &Self) -> bool {
        other.precedes(self)
    }
}

/// The future event list of a line.
#[derive(Clone, Default)]
pub(crate) struct EventList {
    /// The timestamp of the last event. Everything before it has been simulated.
    pub(crate) clock: Timestamp,
    heap: BinaryHeap<Entry>,
    /// Whether the event on top of the heap has already happened. It is left there because most
    /// events schedule another, which can replace it.
    is_top_consumed: bool,
}

impl EventList {
    /// Returns the earliest timestamp at `time` that is not before the clock.
    #[inline]
    pub(crate) fn timestamp_at(&self, time: Micros) -> Timestamp {
        debug_assert!(time >= self.clock.time, "a station has fallen behind the clock");
        Timestamp { time, round: if time == self.clock.time { self.clock.round } else { 0 } }
    }

    /// Returns the timestamp at which a service from `start` to `time` ends.
    #[inline(always)]
    pub(crate) fn finish_timestamp(&self, start: Micros, time: Micros) -> Timestamp {
        Timestamp {
            time,
            round: if time == start { self.timestamp_at(start).round + 1 } else { 0 },
        }
    }

    #[inline]
    pub(crate) fn schedule(&mut self, at: Timestamp, event: Event) {
        let (kind, index) = match event {
            Event::Exit(route) => (0, route),
            Event::OperatorFree(crew) => (1, crew),
            Event::Ready(station) => (2, station),
            Event::Activate(station) => (3, station),
            Event::Taken(dock) => (4, dock),
        };
        let tie_break = u64::from(at.round) << 32 | kind << 29 | index as u64;
        self.push(Entry { time: at.time, tie_break });
    }

    #[inline(never)]
    fn push(&mut self, entry: Entry) {
        if std::mem::take(&mut self.is_top_consumed)
            && let Some(mut top) = self.heap.peek_mut()
        {
            return *top = entry;
        }
        self.heap.push(entry);
    }

    #[inline(never)]
    fn drop_top(&mut self) {
        self.heap.pop();
    }

    /// Returns the time of the next event.
    #[inline]
    pub(crate) fn next_time(&mut self) -> Micros {
        if std::mem::take(&mut self.is_top_consumed) {
            self.drop_top();
        }
        self.heap.peek().map_or(NEVER, |entry| entry.time)
    }

    /// Removes the event whose time [`Self::next_time`] has just returned, and moves the clock to
    /// it.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        let Entry { time, tie_break } = *self.heap.peek()?;
        self.is_top_consumed = true;
        self.clock = Timestamp { time, round: (tie_break >> 32) as u32 };
        let index = tie_break as usize & ((1 << 29) - 1);
        Some(match tie_break >> 29 & 7 {
            0 => Event::Exit(index),
            1 => Event::OperatorFree(index),
            2 => Event::Ready(index),
            3 => Event::Activate(index),
            _ => Event::Taken(index),
        })
    }
}
