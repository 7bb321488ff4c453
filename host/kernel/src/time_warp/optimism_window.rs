//! The optimism window limits how far beyond GVT a worker may run.
//!
//! A narrow window costs time in waiting, and a wide window costs time in rollbacks. The width
//! moves toward the point at which the sum of the two costs is least.
//!
//! A round of GVT takes longer than a few small events. So where the links between workers have
//! delays, the window begins at an estimate of GVT, which is the least of the times that the
//! workers publish. A wrong estimate costs only a rollback or a wait.

use std::time::Duration as RealTime;

use crate::worker::Worker;
use crate::{Duration, Federate, Instant};

/// The number of waits and rollbacks between two adjustments of the width.
const SAMPLES_PER_ADJUSTMENT: u32 = 16;

/// The time of a rollback counts this many times against the time of waiting. A rollback also loses
/// the undone work and calls for more snapshots, and its cost grows faster with the width than the
/// cost of waiting falls.
const ROLLBACK_WEIGHT: u32 = 4;

pub(crate) struct OptimismWindow {
    /// The minimum delay of a message from another worker. To run this far beyond GVT is no risk.
    lookahead: u64,
    /// The microseconds of simulated time by which the window reaches beyond the lookahead.
    width: u64,
    /// The latest estimate of GVT.
    estimated_gvt: Instant,
    /// The earliest instant of any packet that this worker has sent, and that may still be in a
    /// channel.
    earliest_in_transit: Instant,
    wait_time: RealTime,
    rollback_time: RealTime,
    samples: u32,
    /// The first width is only a guess, so the window grows fast until the first rollback.
    is_growing_fast: bool,
}

impl OptimismWindow {
    pub(crate) fn new(width: u64) -> Self {
        Self {
            lookahead: 0,
            estimated_gvt: Instant::ZERO,
            earliest_in_transit: Instant::NEVER,
            width,
            wait_time: RealTime::ZERO,
            rollback_time: RealTime::ZERO,
            samples: 0,
            is_growing_fast: true,
        }
    }

    pub(crate) fn set_lookahead(&mut self, lookahead: Duration) {
        self.lookahead = lookahead.0;
    }

    #[inline]
    fn reach(&self) -> u64 {
        self.lookahead.saturating_add(self.width)
    }

    pub(crate) fn width(&self) -> u64 {
        self.width
    }

    /// The first instant outside the window.
    #[inline]
    pub(crate) fn end(&self, gvt: Instant) -> Instant {
        gvt.max(self.estimated_gvt).after(Duration(self.reach()))
    }

    /// The instant at which to move the window on, so that it is not used up by then.
    #[inline]
    fn middle(&self, gvt: Instant) -> Instant {
        gvt.max(self.estimated_gvt).after(Duration(self.reach() / 2))
    }

    #[inline]
    pub(crate) fn note_sent(&mut self, instant: Instant) {
        self.earliest_in_transit = self.earliest_in_transit.min(instant);
    }

    /// Notes that the worker has begun to wait, because all its work lies outside the window.
    pub(crate) fn note_wait_begun(&mut self) {
        self.count_sample();
    }

    /// Notes time spent in such a wait.
    pub(crate) fn note_wait_time(&mut self, time: RealTime) {
        self.wait_time += time;
    }

    /// Notes time spent on a rollback.
    pub(crate) fn note_rollback(&mut self, time: RealTime) {
        self.rollback_time += ROLLBACK_WEIGHT * time;
        self.count_sample();
    }

    pub(crate) fn halve(&mut self) {
        self.width = (self.width / 2).max(1);
    }

    /// Counts a wait or a rollback, and adjusts the width if there have been enough of them.
    fn count_sample(&mut self) {
        self.samples += 1;
        if self.samples < SAMPLES_PER_ADJUSTMENT {
            return;
        }
        // The width can save only its own share of the waits.
        let wait_time = self.wait_time.mul_f64(self.width as f64 / self.reach().max(1) as f64);
        let width = if self.rollback_time > 4 * wait_time {
            self.width.div_ceil(2)
        } else if self.rollback_time > wait_time {
            self.width - self.width / 8
        } else if self.rollback_time.is_zero() && self.is_growing_fast {
            self.width.saturating_mul(2)
        } else {
            self.width.saturating_add(self.width / 8 + 1)
        };
        self.is_growing_fast &= self.rollback_time.is_zero();
        self.width = width;
        (self.wait_time, self.rollback_time, self.samples) = (RealTime::ZERO, RealTime::ZERO, 0);
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Moves the window on if this worker's next instant, `at`, is past its middle. Returns false
    /// if only a GVT round can move it.
    #[inline]
    pub(crate) fn move_window(&mut self, at: Instant) -> bool {
        let is_due = at >= self.window.middle(self.gvt);
        let Some(local_times) = &self.shared.local_times else {
            if is_due {
                self.gvt_reporter.open_round();
            }
            return false;
        };
        if is_due {
            let others = || (0..self.shared.channels.len()).filter(|other| *other != self.index);
            let window = &mut self.window;
            if window.earliest_in_transit < at
                && others().all(|other| self.shared.channels[other].is_empty())
            {
                window.earliest_in_transit = Instant::NEVER;
            }
            let slowest = others().map(|other| local_times.get(other)).fold(at.time(), u64::min);
            window.estimated_gvt = Instant::new(slowest, 0).min(window.earliest_in_transit);
        }
        true
    }

    /// Tells the other workers the time of this worker's next instant, if they want to know.
    #[inline]
    pub(crate) fn publish_local_time(&mut self, at: Instant) {
        if let Some(local_times) = &self.shared.local_times
            && std::mem::replace(&mut self.published_time, at.time()) != at.time()
        {
            local_times.set(self.index, at.time());
        }
    }
}
