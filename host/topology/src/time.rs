//! Simulated time, which is whole microseconds and never a float.

use std::fmt;
use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

/// A span of simulated time, or a time as the span since the start.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Duration(pub u64);

impl Duration {
    /// The duration of zero microseconds.
    pub const ZERO: Self = Self(0);

    /// The units that durations are shown in, largest first, each with its length in microseconds.
    pub const UNITS: [(&str, u64); 6] = [
        ("d", 86_400_000_000),
        ("h", 3_600_000_000),
        ("min", 60_000_000),
        ("s", 1_000_000),
        ("ms", 1_000),
        ("us", 1),
    ];
}

/// Shows the exact duration, in a form that a composite file accepts: `2d 1h 0.5s`.
impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        let mut parts = Vec::new();
        for (unit, size) in &Self::UNITS[..3] {
            if rest >= *size {
                parts.push(format!("{}{unit}", rest / size));
                rest %= size;
            }
        }
        if rest > 0 || parts.is_empty() {
            let seconds = format!("{}.{:06}", rest / 1_000_000, rest % 1_000_000);
            let seconds = seconds.trim_end_matches('0').trim_end_matches('.');
            parts.push(format!("{seconds}s"));
        }
        f.pad(&parts.join(" "))
    }
}

/// A point in simulated time. The step orders what happens at one time.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "StoredInstant", into = "StoredInstant")]
pub struct Instant {
    time: u64,
    /// The step is in the high half, as in the sort key. It fills a word, because the processor
    /// stalls when it copies a value that has just been written in fields of mixed sizes.
    shifted_step: u64,
}

/// An instant as checkpoints and nodes write it.
#[derive(Debug, Serialize, Deserialize)]
struct StoredInstant {
    time: u64,
    step: u32,
}

impl From<StoredInstant> for Instant {
    fn from(StoredInstant { time, step }: StoredInstant) -> Self {
        Self::new(time, step)
    }
}

impl From<Instant> for StoredInstant {
    fn from(instant: Instant) -> Self {
        Self { time: instant.time, step: instant.step() }
    }
}

impl fmt::Debug for Instant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instant").field("time", &self.time).field("step", &self.step()).finish()
    }
}

/// The number of low bits of a step that count within its phase. The higher bits are the phase.
const STEP_IN_PHASE_BITS: u32 = 24;

impl Instant {
    /// The instant at which every run starts. No message can arrive this early.
    pub const ZERO: Self = Self::new(0, 0);
    /// An instant that is later than the end of any run.
    pub const NEVER: Self = Self::new(u64::MAX, u32::MAX);

    /// The instant at `time` microseconds and `step`.
    pub const fn new(time: u64, step: u32) -> Self {
        Self { time, shifted_step: (step as u64) << 32 }
    }

    /// The first instant of a time.
    pub const fn at(time: Duration) -> Self {
        Self::new(time.0, 0)
    }

    /// The time, in microseconds since the start of the run.
    pub const fn time(self) -> u64 {
        self.time
    }

    /// The position of this instant among the instants of the same time.
    pub const fn step(self) -> u32 {
        (self.shifted_step >> 32) as u32
    }

    /// The number of steps since the start of this instant's phase.
    pub const fn step_in_phase(self) -> u32 {
        self.step() & ((1 << STEP_IN_PHASE_BITS) - 1)
    }

    /// The first instant of this instant's phase.
    pub const fn phase_start(self) -> Self {
        Self::new(self.time, self.step() - self.step_in_phase())
    }

    /// The very next instant.
    #[inline]
    pub fn next(self) -> Self {
        match self.shifted_step.checked_add(1 << 32) {
            Some(shifted_step) => Self { shifted_step, ..self },
            None => self.after(Duration(1)),
        }
    }

    /// The arrival of a message that is sent at this instant with `delay`, or [`Self::NEVER`] if
    /// the time overflows.
    #[inline]
    pub fn after(self, delay: Duration) -> Self {
        match self.time.checked_add(delay.0) {
            None => Self::NEVER,
            Some(_) if delay == Duration::ZERO => self.next(),
            Some(time) => Self::new(time, 0),
        }
    }

    /// A single number that sorts as the instants do. Its low 32 bits are zero, and free for the
    /// caller's use.
    #[inline]
    pub const fn sort_key(self) -> u128 {
        (self.time as u128) << 64 | self.shifted_step as u128
    }

    /// The instant that has this [`Self::sort_key`].
    #[inline]
    pub const fn from_sort_key(sort_key: u128) -> Self {
        Self::new((sort_key >> 64) as u64, (sort_key >> 32) as u32)
    }
}

impl Ord for Instant {
    #[inline]
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.sort_key().cmp(&other.sort_key())
    }

    /// Selects each field separately, so that both instants stay in registers.
    #[inline]
    fn min(self, other: Self) -> Self {
        let other_is_earlier = other < self;
        Self {
            time: select_unpredictable(other_is_earlier, other.time, self.time),
            shifted_step: select_unpredictable(
                other_is_earlier,
                other.shifted_step,
                self.shifted_step,
            ),
        }
    }
}

impl PartialOrd for Instant {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }

    #[inline]
    fn lt(&self, other: &Self) -> bool {
        self.sort_key() < other.sort_key()
    }

    #[inline]
    fn le(&self, other: &Self) -> bool {
        self.sort_key() <= other.sort_key()
    }

    #[inline]
    fn gt(&self, other: &Self) -> bool {
        other < self
    }

    #[inline]
    fn ge(&self, other: &Self) -> bool {
        other <= self
    }
}

impl fmt::Display for Instant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Duration(self.time))?;
        match (self.step() >> STEP_IN_PHASE_BITS, self.step_in_phase()) {
            (0, 0) => Ok(()),
            (0, step_in_phase) => write!(f, " (step {step_in_phase})"),
            (phase, 0) => write!(f, " (phase {phase})"),
            (phase, step_in_phase) => write!(f, " (phase {phase}, step {step_in_phase})"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delay_resets_the_step_and_no_delay_adds_one() {
        let now = Instant::new(5, 3);
        assert_eq!(now.after(Duration(2)), Instant::new(7, 0));
        assert_eq!(now.after(Duration::ZERO), Instant::new(5, 4));
        assert_eq!(now.after(Duration(u64::MAX)), Instant::NEVER);
        assert_eq!(Instant::NEVER.next(), Instant::NEVER);
    }

    #[test]
    fn times_read_as_people_write_them() {
        assert_eq!(Duration(0).to_string(), "0s");
        assert_eq!(Duration(10_000_000).to_string(), "10s");
        assert_eq!(Duration(90_000_500_000).to_string(), "1d 1h 0.5s");
        let review = Instant::new(60_000_000, (1 << 24) + 2);
        assert_eq!(review.to_string(), "1min (phase 1, step 2)");
    }
}
