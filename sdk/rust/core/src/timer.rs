//! Timers, which schedule a model's own events.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use crate::time::Instant;
use crate::{Context, Duration, Time};

/// Identifies one event that a [`Timer`] has scheduled, so that the event can be cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimerId {
    at: Instant,
    order: u64,
}

impl TimerId {
    const NEVER: Self = Self { at: Instant::NEVER, order: u64::MAX };

    #[inline]
    pub(crate) fn precedes(&self, other: &Self) -> bool {
        if self.at.time == other.at.time {
            return (self.at.step, self.order) < (other.at.step, other.order);
        }
        self.at.time < other.at.time
    }
}

/// A scheduled event. Entries are ordered so that the first to fire is on top of a max-heap.
#[derive(Clone)]
struct Entry<T> {
    id: TimerId,
    value: T,
}

impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.id.precedes(&other.id).cmp(&other.id.precedes(&self.id))
    }
}

/// The heap uses `le` and `lt`, which are much cheaper than a three-way comparison.
impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline]
    fn le(&self, other: &Self) -> bool {
        !self.id.precedes(&other.id)
    }

    #[inline]
    fn lt(&self, other: &Self) -> bool {
        other.id.precedes(&self.id)
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl<T> Eq for Entry<T> {}

/// Wakes the model with a value of type `T`. A timer can have many events scheduled at once.
///
/// A field `#[timer] done: Timer<Job>` calls `fn on_done(&mut self, cx: &mut Context, job: Job)`.
/// The handler of a plain `Timer` takes no value.
#[derive(Clone)]
pub struct Timer<T = ()> {
    /// The event that fires next, or [`TimerId::NEVER`].
    next: TimerId,
    /// The value of that event.
    value: Option<T>,
    /// Most timers never have a second event, and then need no memory of their own.
    later: Option<Box<LaterEvents<T>>>,
}

/// A timer's events after the next. At least one of the two lists is empty.
#[derive(Clone)]
struct LaterEvents<T> {
    /// The events, while each has been scheduled for after those before it, as periodic events are.
    queue: VecDeque<Entry<T>>,
    /// The events, once one has come out of order.
    heap: BinaryHeap<Entry<T>>,
}

impl<T> LaterEvents<T> {
    fn new() -> Box<Self> {
        Box::new(Self { queue: VecDeque::new(), heap: BinaryHeap::new() })
    }

    #[inline(always)]
    fn push(&mut self, entry: Entry<T>) {
        match self.queue.back() {
            Some(last) if last.id.precedes(&entry.id) => self.queue.push_back(entry),
            None if self.heap.is_empty() => self.queue.push_back(entry),
            last => {
                if last.is_some() {
                    self.move_queue_to_heap();
                }
                self.heap.push(entry);
            }
        }
    }

    #[cold]
    fn move_queue_to_heap(&mut self) {
        self.heap.extend(self.queue.drain(..));
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Entry<T>> {
        if self.heap.is_empty() { self.queue.pop_front() } else { self.pop_from_heap() }
    }

    #[inline(never)]
    fn pop_from_heap(&mut self) -> Option<Entry<T>> {
        self.heap.pop()
    }
}

impl<T> Timer<T> {
    /// Schedules an event after a delay. If the delay is zero, the event fires in this instant,
    /// after the instant's messages.
    #[inline]
    pub fn set(&mut self, cx: &mut Context, after: Duration, value: T) -> TimerId {
        self.set_at(cx, cx.now() + after, value)
    }

    /// Schedules an event at `time`.
    ///
    /// # Panics
    ///
    /// Panics if `time` is in the past.
    #[inline]
    #[track_caller]
    pub fn set_at(&mut self, cx: &mut Context, time: Time, value: T) -> TimerId {
        self.set_in_phase(cx, time, 0, value)
    }

    /// Schedules an event in a phase of `time`. The event fires after the zero-delay messages of
    /// all earlier phases have been delivered.
    ///
    /// Ordinary events are in phase 0. Use phase 1 for a review that must see all the demand of its
    /// time. If the phase has already begun, the event fires in this instant.
    ///
    /// # Panics
    ///
    /// Panics if `time` is in the past.
    #[inline(always)]
    #[track_caller]
    pub fn set_in_phase(&mut self, cx: &mut Context, time: Time, phase: u8, value: T) -> TimerId {
        let id = TimerId { at: cx.instant(time, phase), order: cx.state.timers_set };
        cx.state.timers_set += 1;
        if self.is_set() {
            self.add_another(Entry { id, value });
        } else {
            self.next = id;
            self.value = Some(value);
        }
        id
    }

    /// Adds an event to a timer that is set.
    #[inline]
    fn add_another(&mut self, mut entry: Entry<T>) {
        if let Some(value) = &mut self.value
            && entry.id.precedes(&self.next)
        {
            entry.id = std::mem::replace(&mut self.next, entry.id);
            std::mem::swap(&mut entry.value, value);
        }
        self.later.get_or_insert_with(LaterEvents::new).push(entry);
    }

    /// Cancels one event. Returns false if the event has already fired or been cancelled.
    pub fn cancel(&mut self, id: TimerId) -> bool {
        if self.next == id {
            self.__pop();
            return true;
        }
        let Some(LaterEvents { queue, heap }) = self.later.as_deref_mut() else { return false };
        let before = heap.len() + queue.len();
        heap.retain(|entry| entry.id != id);
        queue.retain(|entry| entry.id != id);
        heap.len() + queue.len() < before
    }

    /// Whether the timer has any event that has yet to fire.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.value.is_some()
    }

    #[doc(hidden)]
    pub fn __new() -> Self {
        Self { next: TimerId::NEVER, value: None, later: None }
    }

    #[doc(hidden)]
    #[inline]
    pub fn __peek(&self) -> &TimerId {
        &self.next
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn __pop(&mut self) -> T {
        let value = self.value.take().expect("only a timer that is due fires");
        match self.later.as_deref_mut().and_then(LaterEvents::pop) {
            Some(Entry { id, value }) => (self.next, self.value) = (id, Some(value)),
            None => self.next = TimerId::NEVER,
        }
        value
    }
}

/// The earliest event of a model's timers.
#[derive(Clone, Copy)]
pub struct NextTimer {
    /// When the event fires.
    pub at: Instant,
    /// The index of the timer that has the event.
    pub timer: usize,
}

/// Finds the earliest event, given the next event of each timer.
#[inline(always)]
pub fn earliest<const N: usize>(timers: [&TimerId; N]) -> NextTimer {
    // Most timers of a model are seldom set, and this needs no branch for each.
    if N > 2 && timers.iter().fold(u64::MAX, |all, id| all & id.order) == u64::MAX {
        return NextTimer { at: Instant::NEVER, timer: 0 };
    }
    let mut first = timers.first().copied().unwrap_or(&TimerId::NEVER);
    let mut timer = 0;
    for (index, id) in timers.into_iter().enumerate().skip(1) {
        if id.precedes(first) {
            first = id;
            timer = index;
        }
    }
    NextTimer { at: first.at, timer }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::{Host, LogLevel, RunState};

    struct NoHost;

    impl Host for NoHost {
        fn now(&mut self, _: Instant) -> bool {
            unreachable!()
        }

        fn send(&mut self, _: u32, _: u32, _: u32, _: u64, _: &[u8]) -> Instant {
            unreachable!()
        }

        fn poll(&mut self, _: u32, _: Instant) -> Instant {
            unreachable!()
        }

        fn observe(&mut self, _: u32, _: &str, _: f64) {}

        fn log(&mut self, _: LogLevel, _: &str) {}

        fn follow(&mut self, _: u32, _: hermis_descriptor::ReferenceModel) {}
    }

    #[test]
    fn events_fire_by_time_phase_and_order_of_scheduling_unless_cancelled() {
        let cx = &mut Context { state: &mut RunState::default(), host: &mut NoHost };
        let mut timers = [Timer::__new(), Timer::__new()];
        let lone = timers[0].set(cx, Duration::ZERO, 'x');
        assert!(timers[0].cancel(lone) && !timers[0].cancel(lone) && !timers[0].is_set());

        let noon = Time::START + Duration::HOUR * 12;
        timers[0].set(cx, Duration::DAY, 'f');
        timers[0].set_in_phase(cx, noon, 1, 'e');
        timers[1].set_at(cx, noon, 'b');
        let dropped = timers[1].set_at(cx, noon, 'y');
        timers[0].set_at(cx, noon, 'c');
        timers[1].set_at(cx, noon, 'd');
        timers[1].set(cx, Duration::ZERO, 'a');
        assert!(timers[1].cancel(dropped));
        let fired = std::iter::from_fn(|| {
            let NextTimer { at, timer } = earliest(timers.each_ref().map(Timer::__peek));
            (at != Instant::NEVER).then(|| timers[timer].__pop())
        });
        assert_eq!(fired.collect::<String>(), "abcdef");
    }

    #[test]
    fn events_that_come_in_order_can_be_cancelled_and_overtaken() {
        let cx = &mut Context { state: &mut RunState::default(), host: &mut NoHost };
        let mut timer = Timer::__new();
        let ids = [1, 2, 3, 4, 6].map(|day| timer.set(cx, Duration::DAY * day, day));
        assert!(timer.cancel(ids[0]) && timer.cancel(ids[2]) && !timer.cancel(ids[2]));
        assert_eq!(timer.__pop(), 2);
        timer.set(cx, Duration::DAY * 5, 5);
        assert_eq!([(); 3].map(|()| timer.__pop()), [4, 5, 6]);
        assert!(!timer.is_set());
    }
}
