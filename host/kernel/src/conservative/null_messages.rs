//! Null messages (Chandy and Misra 1979), between workers.
//!
//! A worker's null message says that it will do nothing more before some time. Only the latest
//! matters, so it overwrites a slot in place of joining a queue. Adding the least delay of the
//! links from that worker gives a time before which no more packets can arrive from it.
//!
//! Around a cycle with no delay, or across a gap of many delays, null messages would crawl. GVT
//! is a null message from everyone at once, exact to the step, and carries the run past both.

use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_utils::CachePadded;

use crate::worker::Worker;
use crate::{Duration, Federate, Instant};

pub(crate) struct NullMessageClocks(Vec<CachePadded<AtomicU64>>);

impl NullMessageClocks {
    pub(crate) fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| CachePadded::default()).collect())
    }

    #[inline]
    pub(crate) fn get(&self, worker: usize) -> u64 {
        self.0[worker].load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn set(&self, worker: usize, time: u64) {
        self.0[worker].store(time, Ordering::Release);
    }
}

/// What a worker knows of those that can send to it.
#[derive(Clone, Copy)]
pub(crate) struct Promise {
    /// They will do nothing before this.
    pub(crate) earliest_action: Instant,
    /// No packet of theirs will be for an instant before this.
    pub(crate) earliest_arrival: Instant,
}

impl Promise {
    pub(crate) const NONE: Self =
        Self { earliest_action: Instant::ZERO, earliest_arrival: Instant::ZERO };
}

/// One worker's end of the null messages.
pub(crate) struct NullMessages<'a> {
    clocks: Option<&'a NullMessageClocks>,
    worker: usize,
    /// The workers that can send to this one, each with the least delay from it.
    sources: Vec<(usize, Duration)>,
    announced: u64,
    /// How far it may get ahead of its last null message: a part of the least delay from it.
    slack: u64,
}

impl<'a> NullMessages<'a> {
    /// `delays[to][from]` is the least delay of any link between two workers.
    pub(crate) fn new(
        clocks: Option<&'a NullMessageClocks>,
        worker: usize,
        delays: &[Vec<Option<Duration>>],
    ) -> Self {
        let others = || (0..delays.len()).filter(|other| *other != worker);
        let sources = others().filter_map(|from| Some((from, delays[worker][from]?))).collect();
        let least = others().filter_map(|to| delays[to][worker]).min();
        Self {
            clocks,
            worker,
            sources,
            announced: 0,
            slack: least.map_or(u64::MAX, |delay| delay.0 / 4),
        }
    }

    /// Whether the others could soon run out of safe work, with this worker at `next`.
    #[inline]
    pub(crate) fn is_overdue(&self, next: Instant) -> bool {
        next.time().saturating_sub(self.announced) >= self.slack
    }

    /// Says that this worker will do nothing before an instant. True if that is news.
    #[inline]
    pub(crate) fn announce(&mut self, quiet: Instant) -> bool {
        let Some(clocks) = self.clocks.filter(|_| quiet.time() > self.announced) else {
            return false;
        };
        self.announced = quiet.time();
        clocks.set(self.worker, quiet.time());
        true
    }

    /// The others' promise. It holds once the channel has been emptied after this call.
    #[inline]
    pub(crate) fn read(&self, gvt: Instant) -> Promise {
        let mut promise =
            Promise { earliest_action: Instant::NEVER, earliest_arrival: Instant::NEVER };
        for &(source, delay) in &self.sources {
            let time = self.clocks.map_or(0, |clocks| clocks.get(source));
            let quiet = gvt.max(Instant::new(time, 0));
            promise.earliest_action = promise.earliest_action.min(quiet);
            promise.earliest_arrival = promise.earliest_arrival.min(quiet.after(delay));
        }
        promise
    }

    /// Whether a few more null messages could carry a promise up to `at`.
    pub(crate) fn can_reach(&self, promise: Promise, at: Instant) -> bool {
        let stride = promise.earliest_arrival.time() - promise.earliest_action.time();
        self.clocks.is_some()
            && at.time().saturating_sub(promise.earliest_arrival.time()) < stride.saturating_mul(4)
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends a null message if the others may soon need one.
    #[inline]
    pub(crate) fn send_null_message_if_overdue(&mut self) {
        if self.null_messages.is_overdue(self.event_list.first().0) {
            self.send_null_message();
        }
    }

    /// Sends a null message, if there is news.
    #[inline]
    pub(crate) fn send_null_message(&mut self) {
        if self.shared.clocks.is_some() {
            self.empty_outboxes();
            let quiet = self.pending().min(self.promise.earliest_arrival);
            self.statistics.null_messages += u64::from(self.null_messages.announce(quiet));
        }
    }
}
