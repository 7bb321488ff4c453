//! Simulated time, in whole microseconds. Arithmetic on it panics on overflow.

use std::ops::{Add, Mul, Sub};

use serde::{Deserialize, Serialize};

const OVERFLOW: &str = "simulated time overflowed";
const NEGATIVE: &str = "a span of simulated time cannot be negative";

/// A span of simulated time. As a parameter, users write `"2d"` or `"1h 30min"`.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Duration(pub(crate) u64);

impl Duration {
    /// A duration of zero.
    pub const ZERO: Self = Self(0);
    /// One second.
    pub const SECOND: Self = Self(1_000_000);
    /// One minute.
    pub const MINUTE: Self = Self(60 * Self::SECOND.0);
    /// One hour.
    pub const HOUR: Self = Self(60 * Self::MINUTE.0);
    /// One day.
    pub const DAY: Self = Self(24 * Self::HOUR.0);
    /// Seven days.
    pub const WEEK: Self = Self(7 * Self::DAY.0);

    /// Creates a duration from a number of microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// The duration in microseconds.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The duration as a multiple of `unit`, as in `span.in_units(Duration::DAY)`.
    pub fn in_units(self, unit: Self) -> f64 {
        self.0 as f64 / unit.0 as f64
    }

    /// Rounds microseconds to the nearest duration. A negative number gives zero.
    #[inline]
    pub(crate) fn nearest(micros: f64) -> Self {
        assert!(micros < u64::MAX as f64, "{OVERFLOW}");
        Self(micros.round_ties_even() as u64)
    }
}

/// Formats a duration as users write it: `2d 1h 0.5s`.
impl std::fmt::Display for Duration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut rest = self.0;
        let mut separator = "";
        for (name, unit) in [("d", Self::DAY.0), ("h", Self::HOUR.0), ("min", Self::MINUTE.0)] {
            if rest >= unit {
                write!(f, "{separator}{}{name}", rest / unit)?;
                rest %= unit;
                separator = " ";
            }
        }
        if rest > 0 || self.0 == 0 {
            write!(f, "{separator}{}s", Self(rest).in_units(Self::SECOND))?;
        }
        Ok(())
    }
}

impl Add for Duration {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.checked_add(other.0).expect(OVERFLOW))
    }
}

impl Sub for Duration {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.checked_sub(other.0).expect(NEGATIVE))
    }
}

impl Mul<u64> for Duration {
    type Output = Self;

    fn mul(self, times: u64) -> Self {
        Self(self.0.checked_mul(times).expect(OVERFLOW))
    }
}

/// Rounds to the nearest microsecond.
impl Mul<f64> for Duration {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        assert!(factor >= 0.0, "{NEGATIVE}");
        Self::nearest(self.0 as f64 * factor)
    }
}

/// A point in simulated time.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(pub(crate) Duration);

impl Time {
    /// The start of the run.
    pub const START: Self = Self(Duration::ZERO);

    /// The duration from the start of the run to this time.
    #[inline]
    pub const fn elapsed(self) -> Duration {
        self.0
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Duration) -> Self {
        Self(self.0 + span)
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0 - span)
    }
}

impl Sub for Time {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        self.0 - earlier.0
    }
}

/// An amount per span of time. As a parameter, users write `"0.5/d"`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rate {
    /// The amount.
    pub amount: f64,
    /// The span of time in which the amount accrues.
    pub per: Duration,
}

impl Rate {
    /// The amount that accrues at this rate in `span`.
    pub fn over(self, span: Duration) -> f64 {
        self.amount * span.in_units(self.per)
    }
}

/// A time, and a step that orders what happens at it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Instant {
    /// The time, in microseconds.
    pub time: u64,
    /// The step, which is a `u32` whose top 8 bits are the phase. It is stored in 64 bits because
    /// the processor stalls when it copies a value that has just been written in fields of mixed
    /// sizes.
    pub step: u64,
}

impl Instant {
    /// An instant that is later than the end of any run.
    pub(crate) const NEVER: Self = Self { time: u64::MAX, step: u64::MAX };

    #[inline]
    pub(crate) fn new(time: Time, phase: u8) -> Self {
        Self { time: time.0.0, step: u64::from(phase) << 24 }
    }

    /// Whether this instant is before another. Times are seldom equal, so the branch is easy to
    /// predict.
    #[inline]
    pub(crate) fn precedes(self, other: Self) -> bool {
        if self.time == other.time { self.step < other.step } else { self.time < other.time }
    }
}
