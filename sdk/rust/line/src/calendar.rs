//! A line's event list and its clock.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// A time or a span, in microseconds.
pub(crate) type Micros = u64;

/// Later than the end of any run. Sums of times stop here.
pub(crate) const NEVER: Micros = Micros::MAX;

/// What happens. Within a moment, events come in this order, and then in that of their numbers.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// A part is finished in a lane that leaves the line.
    Exit(usize),
    /// An operator comes back to a crew.
    Operator(usize),
    /// A tandem station has finished a part that took no time.
    Ready(usize),
    /// A station may be able to move.
    Turn(usize),
    /// A dock's parts are taken out of its buffer.
    Taken(usize),
}

/// A time, and a round within it.
///
/// What takes time ends in round 0. What takes none ends a round after it began, and what the
/// model puts in has a round after all others. So nothing that a station does can change what has
/// already come to another in the same moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
    pub(crate) time: Micros,
    pub(crate) round: u32,
}

/// A time, then a round and an event in one word. The first is on top of a heap.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry(Micros, u64);

impl Entry {
    #[inline]
    fn precedes(&self, other: &Self) -> bool {
        if self.0 == other.0 { self.1 < other.1 } else { self.0 < other.0 }
    }
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.0, other.1).cmp(&(self.0, self.1))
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

#[derive(Clone, Default)]
pub(crate) struct Calendar {
    /// That of the last event. All that happens before it has been worked out.
    pub(crate) clock: Moment,
    heap: BinaryHeap<Entry>,
    /// The top of the heap has happened. Most events add another, which can take its place.
    is_top_spent: bool,
}

impl Calendar {
    /// The moment of something that is not before the clock, and that adds no round.
    #[inline]
    pub(crate) fn at(&self, time: Micros) -> Moment {
        debug_assert!(time >= self.clock.time, "a station has fallen behind the clock");
        Moment { time, round: if time == self.clock.time { self.clock.round } else { 0 } }
    }

    /// The moment at which a service ends.
    #[inline(always)]
    pub(crate) fn finish(&self, start: Micros, time: Micros) -> Moment {
        Moment { time, round: if time == start { self.at(start).round + 1 } else { 0 } }
    }

    #[inline]
    pub(crate) fn add(&mut self, at: Moment, event: Event) {
        let (kind, number) = match event {
            Event::Exit(lane) => (0, lane),
            Event::Operator(crew) => (1, crew),
            Event::Ready(station) => (2, station),
            Event::Turn(station) => (3, station),
            Event::Taken(dock) => (4, dock),
        };
        self.push(Entry(at.time, u64::from(at.round) << 32 | kind << 29 | number as u64));
    }

    #[inline(never)]
    fn push(&mut self, entry: Entry) {
        if std::mem::take(&mut self.is_top_spent)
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

    /// The time of the next event.
    #[inline]
    pub(crate) fn next_time(&mut self) -> Micros {
        if std::mem::take(&mut self.is_top_spent) {
            self.drop_top();
        }
        self.heap.peek().map_or(NEVER, |entry| entry.0)
    }

    /// Moves the clock to the event whose time [`Self::next_time`] has just given.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        let Entry(time, word) = *self.heap.peek()?;
        self.is_top_spent = true;
        self.clock = Moment { time, round: (word >> 32) as u32 };
        let number = word as usize & ((1 << 29) - 1);
        Some(match word >> 29 & 7 {
            0 => Event::Exit(number),
            1 => Event::Operator(number),
            2 => Event::Ready(number),
            3 => Event::Turn(number),
            _ => Event::Taken(number),
        })
    }
}
