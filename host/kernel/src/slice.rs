//! A slice is the range of instants that one call to a federate may run.

use crate::{Duration, Instant};

#[derive(Clone, Copy)]
pub(crate) struct Slice {
    /// The first instant to run.
    pub(crate) at: Instant,
    /// The horizon, which is the first instant that the call may not run.
    pub(crate) until: Instant,
    /// The most instants to run. This keeps a worker responsive and its buffers small.
    pub(crate) max_instants: u32,
}

impl Slice {
    pub(crate) fn new(at: Instant, until: Instant) -> Self {
        Self { at, until, max_instants: 4096 }
    }

    /// Cuts the slice short at a random point, which may be on any scale of time.
    pub(crate) fn shorten_at_random(self, random: &mut fastrand::Rng) -> Self {
        let span = (self.until.time() - self.at.time()) >> random.u32(..48);
        let until = match random.u8(..4) {
            0 => self.at.next(),
            1 => self.at.after(Duration(random.u64(..=span))),
            _ => self.until,
        };
        let max_instants = 1 << random.u32(..8);
        Self { at: self.at, until: until.min(self.until), max_instants }
    }
}
