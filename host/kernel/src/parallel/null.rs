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

use crate::{Duration, Instant};

pub(super) struct Clocks(Vec<CachePadded<AtomicU64>>);

impl Clocks {
    pub(super) fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| CachePadded::default()).collect())
    }

    #[inline]
    pub(super) fn get(&self, worker: usize) -> u64 {
        self.0[worker].load(Ordering::Acquire)
    }

    #[inline]
    pub(super) fn set(&self, worker: usize, time: u64) {
        self.0[worker].store(time, Ordering::Release);
    }
}

/// What a worker knows of those that can send to it.
#[derive(Clone, Copy)]
pub(super) struct Promise {
    /// They will do nothing before this.
    pub(super) quiet: Instant,
    /// No packet of theirs will be for an instant before this.
    pub(super) sealed: Instant,
}

impl Promise {
    pub(super) const NONE: Self = Self { quiet: Instant::ZERO, sealed: Instant::ZERO };
}

/// One worker's end of the null messages.
pub(super) struct Watch<'a> {
    clocks: Option<&'a Clocks>,
    worker: usize,
    /// The workers that can send to this one, each with the least delay from it.
    sources: Vec<(usize, Duration)>,
    announced: u64,
    /// How far it may get ahead of its last null message: a part of the least delay from it.
    slack: u64,
}

impl<'a> Watch<'a> {
    /// `delays[to][from]` is the least delay of any link between two workers.
    pub(super) fn new(
        clocks: Option<&'a Clocks>,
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
    pub(super) fn is_overdue(&self, next: Instant) -> bool {
        next.time().saturating_sub(self.announced) >= self.slack
    }

    /// Says that this worker will do nothing before an instant. True if that is news.
    #[inline]
    pub(super) fn announce(&mut self, quiet: Instant) -> bool {
        let Some(clocks) = self.clocks.filter(|_| quiet.time() > self.announced) else {
            return false;
        };
        self.announced = quiet.time();
        clocks.set(self.worker, quiet.time());
        true
    }

    /// The others' promise. It holds once the channel has been emptied after this call.
    #[inline]
    pub(super) fn read(&self, gvt: Instant) -> Promise {
        let mut promise = Promise { quiet: Instant::NEVER, sealed: Instant::NEVER };
        for &(source, delay) in &self.sources {
            let time = self.clocks.map_or(0, |clocks| clocks.get(source));
            let quiet = gvt.max(Instant::new(time, 0));
            promise.quiet = promise.quiet.min(quiet);
            promise.sealed = promise.sealed.min(quiet.after(delay));
        }
        promise
    }

    /// Whether a few more null messages could carry a promise up to `at`.
    pub(super) fn can_reach(&self, promise: Promise, at: Instant) -> bool {
        let stride = promise.sealed.time() - promise.quiet.time();
        self.clocks.is_some()
            && at.time().saturating_sub(promise.sealed.time()) < stride.saturating_mul(4)
    }
}
