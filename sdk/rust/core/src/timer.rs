//! A model's own events.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::time::Instant;
use crate::{Context, Duration, Time};

/// Names one setting of a timer, so that it can be cancelled.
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

/// Puts the first to fire on top of a heap.
#[derive(Clone)]
struct Entry<T>(TimerId, T);

impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.precedes(&other.0).cmp(&other.0.precedes(&self.0))
    }
}

/// The heap uses `le` and `lt`, which are much cheaper than a three-way comparison.
impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline]
    fn le(&self, other: &Self) -> bool {
        !self.0.precedes(&other.0)
    }

    #[inline]
    fn lt(&self, other: &Self) -> bool {
        other.0.precedes(&self.0)
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Entry<T> {}

/// Wakes the model with a value of type `T`. It can be set many times over.
///
/// A field `#[timer] done: Timer<Job>` calls `fn on_done(&mut self, cx: &mut Context, job: Job)`.
/// The handler of a plain `Timer` takes no value.
#[derive(Clone)]
pub struct Timer<T = ()> {
    /// Most timers are set once at a time. While that holds, the setting is here and the heap is
    /// empty, which spares a call the heap's page of memory.
    only: Option<Entry<T>>,
    heap: BinaryHeap<Entry<T>>,
}

impl<T> Timer<T> {
    /// Fires after a delay. With none, it fires in this instant, after its messages.
    #[inline]
    pub fn set(&mut self, cx: &mut Context, after: Duration, value: T) -> TimerId {
        self.set_at(cx, cx.now() + after, value)
    }

    /// Fires at a time.
    ///
    /// # Panics
    ///
    /// If the time is in the past.
    #[inline]
    #[track_caller]
    pub fn set_at(&mut self, cx: &mut Context, time: Time, value: T) -> TimerId {
        self.set_in_phase(cx, time, 0, value)
    }

    /// Fires at a time, once the zero-delay messages of all earlier phases have settled.
    ///
    /// Ordinary events are in phase 0. A review that must see all demand of its time takes
    /// phase 1. If the phase has already begun, it fires in this instant.
    ///
    /// # Panics
    ///
    /// If the time is in the past.
    #[inline(always)]
    #[track_caller]
    pub fn set_in_phase(&mut self, cx: &mut Context, time: Time, phase: u8, value: T) -> TimerId {
        let id = TimerId { at: cx.instant(time, phase), order: cx.clock.timers };
        cx.clock.timers += 1;
        if !self.is_set() {
            self.only = Some(Entry(id, value));
            return id;
        }
        if let Some(only) = self.only.take() {
            self.heap.push(only);
        }
        self.heap.push(Entry(id, value));
        id
    }

    /// Cancels one setting. False if it has fired or been cancelled already.
    pub fn cancel(&mut self, id: TimerId) -> bool {
        let before = self.heap.len();
        self.heap.retain(|entry| entry.0 != id);
        self.heap.len() < before || self.only.take_if(|entry| entry.0 == id).is_some()
    }

    /// Whether it has any setting yet to fire.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.only.is_some() || !self.heap.is_empty()
    }

    #[doc(hidden)]
    pub fn __new() -> Self {
        Self { only: None, heap: BinaryHeap::new() }
    }

    #[doc(hidden)]
    #[inline]
    pub fn __peek(&self) -> &TimerId {
        self.only.as_ref().or(self.heap.peek()).map_or(&TimerId::NEVER, |entry| &entry.0)
    }

    #[doc(hidden)]
    #[inline]
    pub fn __pop(&mut self) -> T {
        self.only.take().or_else(|| self.heap.pop()).expect("only a timer that is due fires").1
    }
}

/// The first of several timers' next settings, and which timer has it.
#[inline]
pub fn earliest<const N: usize>(timers: [&TimerId; N]) -> (Instant, usize) {
    let mut first = (timers.first().copied().unwrap_or(&TimerId::NEVER), 0);
    for (index, id) in timers.into_iter().enumerate().skip(1) {
        if id.precedes(first.0) {
            first = (id, index);
        }
    }
    (first.0.at, first.1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::{Clock, Host, LogLevel};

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
    fn settings_fire_by_time_phase_and_order_of_setting_unless_cancelled() {
        let cx = &mut Context { clock: &mut Clock::default(), host: &mut NoHost };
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
            let (at, index) = earliest(timers.each_ref().map(Timer::__peek));
            (at != Instant::NEVER).then(|| timers[index].__pop())
        });
        assert_eq!(fired.collect::<String>(), "abcdef");
    }
}
