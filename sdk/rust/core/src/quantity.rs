//! The types that can be measured, or drawn from a distribution.

use hermis_descriptor::Unit;

use crate::sealed::Sealed;
use crate::{Duration, Rate};

/// A number, a [`Duration`] or a [`Rate`]. The last two are shown in the user's unit of time.
pub trait Quantity: Copy + Sealed {
    #[doc(hidden)]
    const UNIT: Unit;
    #[doc(hidden)]
    fn to_number(self) -> f64;
    #[doc(hidden)]
    fn from_number(number: f64) -> Self;

    /// Applies a function to the quantity if it is a duration. Returns `None` otherwise.
    #[doc(hidden)]
    #[inline(always)]
    fn map_duration(self, _: impl FnOnce(Duration) -> Duration) -> Option<Self> {
        None
    }
}

impl Quantity for f64 {
    const UNIT: Unit = Unit::Number;

    #[inline]
    fn to_number(self) -> f64 {
        self
    }

    #[inline]
    fn from_number(number: f64) -> Self {
        number
    }
}

impl Quantity for Duration {
    const UNIT: Unit = Unit::Duration;

    #[inline]
    fn to_number(self) -> f64 {
        self.0 as f64
    }

    #[inline]
    fn from_number(micros: f64) -> Self {
        Self::nearest(micros)
    }

    #[inline(always)]
    fn map_duration(self, function: impl FnOnce(Self) -> Self) -> Option<Self> {
        Some(function(self))
    }
}

impl Quantity for Rate {
    const UNIT: Unit = Unit::Rate;

    fn to_number(self) -> f64 {
        self.over(Duration(1))
    }

    fn from_number(amount: f64) -> Self {
        Self { amount, per: Duration(1) }
    }
}
