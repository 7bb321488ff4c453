//! Sums and means. Each kind leaves out the warm-up by itself.

use std::marker::PhantomData;

use hermis_descriptor::Unit;

use super::{Series, Statistic};
use crate::{Context, Duration, Quantity, Rate, Time};

/// A sum, such as units shipped.
#[derive(Clone, Debug, Default)]
pub struct Total(f64);

impl Total {
    /// Adds an amount to the sum, unless the run is still in its warm-up.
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

impl Statistic for Total {
    fn new(_: Series) -> Self {
        Self::default()
    }

    fn value(&self, _: &Context) -> Option<f64> {
        Some(self.0)
    }
}

/// One sum as a share of another, such as a fill rate. It has no value while the whole is zero.
#[derive(Clone, Debug, Default)]
pub struct Share {
    part: Total,
    whole: Total,
}

impl Share {
    /// Adds to the part, and to the whole.
    #[inline]
    pub fn add(&mut self, cx: &Context, part: f64, whole: f64) {
        if cx.is_measuring() {
            self.part.0 += part;
            self.whole.0 += whole;
        }
    }
}

impl Statistic for Share {
    fn new(_: Series) -> Self {
        Self::default()
    }

    fn value(&self, _: &Context) -> Option<f64> {
        let share = (self.whole.0 > 0.0).then(|| self.part.0 / self.whole.0)?;
        // Sums of the same amounts in other groupings can differ in their last bits.
        Some(if (share - 1.0).abs() < 1e-12 { 1.0 } else { share })
    }

    fn weight(&self) -> Option<f64> {
        Some(self.whole.0)
    }
}

/// The mean of recorded values, such as waiting times. Each value is a point of the tally's time
/// series.
#[derive(Clone, Debug)]
pub struct Tally<T = f64> {
    series: Series,
    count: u64,
    weight: f64,
    sum: f64,
    quantity: PhantomData<T>,
}

impl<T: Quantity> Default for Tally<T> {
    fn default() -> Self {
        Self::new(Series::default())
    }
}

impl<T: Quantity> Tally<T> {
    /// Records a value.
    #[inline]
    pub fn record(&mut self, cx: &mut Context, value: T) {
        self.record_weighted(cx, value, 1.0);
    }

    /// Records a value with a weight, such as a waiting time with the number of units that waited.
    #[inline]
    pub fn record_weighted(&mut self, cx: &mut Context, value: T, weight: f64) {
        if cx.is_measuring() {
            self.count += 1;
            self.weight += weight;
            self.sum += value.to_number() * weight;
        }
        self.series.observe(cx, value.to_number());
    }

    /// The number of values that have been recorded since the warm-up.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The weighted mean of the recorded values, if there are any.
    pub fn mean(&self) -> Option<T> {
        self.exact_mean().map(T::from_number)
    }

    fn exact_mean(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}

impl<T: Quantity> Statistic for Tally<T> {
    const UNIT: Unit = T::UNIT;

    fn new(series: Series) -> Self {
        Self { series, count: 0, weight: 0.0, sum: 0.0, quantity: PhantomData }
    }

    fn value(&self, _: &Context) -> Option<f64> {
        self.exact_mean()
    }

    fn weight(&self) -> Option<f64> {
        Some(self.weight)
    }
}

/// A value that holds until it changes, such as stock on hand. It reports its mean over time,
/// and each change is a point of its time series. It starts at zero.
#[derive(Clone, Debug, Default)]
pub struct Level {
    series: Series,
    value: f64,
    since: Time,
    /// The integral of the value up to `since`, in value-microseconds.
    area: f64,
}

impl Level {
    /// The level's current value.
    #[inline]
    pub fn get(&self) -> f64 {
        self.value
    }

    /// Sets the level's value.
    #[inline(always)]
    pub fn set(&mut self, cx: &mut Context, value: f64) {
        if value == self.value {
            return;
        }
        self.area = self.area(cx);
        self.since = cx.now();
        self.value = value;
        self.series.observe(cx, value);
    }

    /// Adds an amount, which may be negative, to the level's value.
    #[inline]
    pub fn add(&mut self, cx: &mut Context, amount: f64) {
        self.set(cx, self.value + amount);
    }

    /// The level's mean over the measured time, if any measured time has passed.
    pub fn mean(&self, cx: &Context) -> Option<f64> {
        (cx.measured() > Duration::ZERO).then(|| self.area(cx) / cx.measured().to_number())
    }

    /// The cost of holding the level over the measured time, where each unit costs `rate`.
    pub fn cost(&self, cx: &Context, rate: Rate) -> f64 {
        rate.amount * (self.area(cx) / rate.per.to_number())
    }

    #[inline]
    fn area(&self, cx: &Context) -> f64 {
        self.area + self.value * cx.measured_since(self.since).to_number()
    }
}

impl Statistic for Level {
    fn new(series: Series) -> Self {
        Self { series, ..Self::default() }
    }

    fn value(&self, cx: &Context) -> Option<f64> {
        self.mean(cx)
    }
}
