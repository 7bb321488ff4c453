//! Results. Each kind leaves out the warm-up by itself.
//!
//! A field marked `#[measure]` is disclosed to users. Without the mark it stays private.

use std::marker::PhantomData;

use hermis_descriptor::Unit;

use crate::{Context, Duration, Rate, Time};

/// A number, a [`Duration`] or a [`Rate`]. The last two are shown in the user's unit of time.
pub trait Quantity: Copy {
    #[doc(hidden)]
    const UNIT: Unit;
    #[doc(hidden)]
    fn to_number(self) -> f64;
    #[doc(hidden)]
    fn from_number(number: f64) -> Self;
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

/// What a `#[measure]` field must be.
#[expect(missing_docs)]
pub trait Measure {
    const UNIT: Unit;
    fn disclosed(index: u32) -> Self;
    fn read(&self, cx: &Context) -> Option<f64>;
}

/// A sum, such as units shipped.
#[derive(Clone, Debug, Default)]
pub struct Total(f64);

impl Total {
    /// Adds to it.
    #[inline]
    pub fn add(&mut self, cx: &Context, amount: f64) {
        if cx.is_measuring() {
            self.0 += amount;
        }
    }

    /// The sum so far.
    pub fn get(&self) -> f64 {
        self.0
    }
}

impl Measure for Total {
    const UNIT: Unit = Unit::Number;

    fn disclosed(_: u32) -> Self {
        Self::default()
    }

    fn read(&self, _: &Context) -> Option<f64> {
        Some(self.0)
    }
}

/// The mean of some values, such as waiting times. Each value is a point of its time series.
#[derive(Clone, Debug)]
pub struct Tally<T = f64> {
    index: Option<u32>,
    count: u64,
    sum: f64,
    quantity: PhantomData<T>,
}

impl<T> Default for Tally<T> {
    fn default() -> Self {
        Self { index: None, count: 0, sum: 0.0, quantity: PhantomData }
    }
}

impl<T: Quantity> Tally<T> {
    /// Counts a value.
    #[inline]
    pub fn record(&mut self, cx: &mut Context, value: T) {
        if cx.is_measuring() {
            self.count += 1;
            self.sum += value.to_number();
        }
        if let Some(index) = self.index {
            cx.host.observe(index, value.to_number());
        }
    }

    /// How many values it has counted.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean, if there are any.
    pub fn mean(&self) -> Option<T> {
        self.exact_mean().map(T::from_number)
    }

    fn exact_mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

impl<T: Quantity> Measure for Tally<T> {
    const UNIT: Unit = T::UNIT;

    fn disclosed(index: u32) -> Self {
        Self { index: Some(index), ..Self::default() }
    }

    fn read(&self, _: &Context) -> Option<f64> {
        self.exact_mean()
    }
}

/// A value that holds until it changes, such as stock on hand. It reports its mean over time,
/// and each change is a point of its time series. It starts at zero.
#[derive(Clone, Debug, Default)]
pub struct Level {
    index: Option<u32>,
    value: f64,
    since: Time,
    /// Up to `since`, in value-microseconds.
    area: f64,
}

impl Level {
    /// Its value now.
    #[inline]
    pub fn get(&self) -> f64 {
        self.value
    }

    /// Gives it a value.
    #[inline]
    pub fn set(&mut self, cx: &mut Context, value: f64) {
        if value == self.value {
            return;
        }
        (self.area, self.since, self.value) = (self.area(cx), cx.now(), value);
        if let Some(index) = self.index {
            cx.host.observe(index, value);
        }
    }

    /// Changes it by an amount.
    #[inline]
    pub fn add(&mut self, cx: &mut Context, amount: f64) {
        self.set(cx, self.value + amount);
    }

    /// Its mean over the measured time, if any has passed.
    pub fn mean(&self, cx: &Context) -> Option<f64> {
        (cx.measured() > Duration::ZERO).then(|| self.area(cx) / cx.measured().to_number())
    }

    /// What it has cost over the measured time, at a rate for each unit.
    pub fn cost(&self, cx: &Context, rate: Rate) -> f64 {
        rate.amount * (self.area(cx) / rate.per.to_number())
    }

    #[inline]
    fn area(&self, cx: &Context) -> f64 {
        self.area + self.value * (cx.now() - self.since).min(cx.measured()).to_number()
    }
}

impl Measure for Level {
    const UNIT: Unit = Unit::Number;

    fn disclosed(index: u32) -> Self {
        Self { index: Some(index), ..Self::default() }
    }

    fn read(&self, cx: &Context) -> Option<f64> {
        self.mean(cx)
    }
}

/// A measure worked out when it is asked for.
///
/// A field `#[measure(computed)] cost: Computed` calls `fn cost(&self, cx: &Context) -> f64`.
/// Return an `Option` where it may have no value.
#[derive(Clone, Debug)]
pub struct Computed<T = f64>(PhantomData<T>);

impl<T: Quantity> Computed<T> {
    #[doc(hidden)]
    pub fn __read(&self, value: impl Into<Option<T>>) -> Option<f64> {
        value.into().map(T::to_number)
    }

    #[doc(hidden)]
    pub const UNIT: Unit = T::UNIT;

    #[doc(hidden)]
    pub fn disclosed(_: u32) -> Self {
        Self(PhantomData)
    }
}
