//! How far past GVT a worker may run.
//!
//! A narrow window costs time in waiting and a wide one in rollbacks. The window moves toward
//! the width at which the two cost the same.

use std::time::Duration as RealTime;

use crate::{Duration, Instant};

/// How many waits and rollbacks pass between adjustments.
const SAMPLE: u32 = 16;

pub(crate) struct Window {
    /// In microseconds of simulated time.
    width: u64,
    waited: RealTime,
    wasted: RealTime,
    samples: u32,
    /// Until the first rollback it grows fast, since its first width is only a guess.
    eager: bool,
}

impl Window {
    pub(crate) fn new(width: u64) -> Self {
        Self { width, waited: RealTime::ZERO, wasted: RealTime::ZERO, samples: 0, eager: true }
    }

    pub(crate) fn width(&self) -> u64 {
        self.width
    }

    /// The first instant outside the window.
    #[inline]
    pub(crate) fn end(&self, gvt: Instant) -> Instant {
        gvt.after(Duration(self.width))
    }

    /// Where to ask for a new GVT, so that it comes before the window runs out.
    #[inline]
    pub(crate) fn middle(&self, gvt: Instant) -> Instant {
        gvt.after(Duration(self.width / 2))
    }

    /// Notes time spent with work to do, but outside the window, and whether the wait is new.
    pub(crate) fn waited(&mut self, time: RealTime, new: bool) {
        self.waited += time;
        if new {
            self.adjust();
        }
    }

    /// Notes time spent on a rollback.
    pub(crate) fn wasted(&mut self, time: RealTime) {
        self.wasted += time;
        self.adjust();
    }

    pub(crate) fn halve(&mut self) {
        self.width = (self.width / 2).max(1);
    }

    fn adjust(&mut self) {
        self.samples += 1;
        if self.samples < SAMPLE {
            return;
        }
        let width = if self.wasted > 4 * self.waited {
            self.width.div_ceil(2)
        } else if self.wasted > self.waited {
            self.width - self.width / 8
        } else if self.wasted.is_zero() && self.eager {
            self.width.saturating_mul(2)
        } else {
            self.width.saturating_add(self.width / 8 + 1)
        };
        *self = Self { eager: self.eager && self.wasted.is_zero(), ..Self::new(width) };
    }
}
