//! The variance of the amount per period of a flow, such as demand.

use hermis_sdk::prelude::*;

use crate::tolerance;

/// The periods count from time 0. Only the periods that lie wholly in the measured time are used.
/// Every method must be given the same `period`.
#[derive(Clone)]
pub(crate) struct PeriodVariance {
    current_start: Time,
    current_amount: f64,
    periods_ended: u64,
    /// The amount of the first period. The two sums below are sums of differences from this
    /// amount, which keeps their rounding errors small.
    first_amount: f64,
    sum: f64,
    sum_of_squares: f64,
}

impl PeriodVariance {
    pub(crate) fn new(cx: &Context, period: Duration) -> Self {
        let warm_up_periods = cx.warm_up().elapsed().as_micros().div_ceil(period.as_micros());
        Self {
            current_start: Time::START + period * warm_up_periods,
            current_amount: 0.0,
            periods_ended: 0,
            first_amount: 0.0,
            sum: 0.0,
            sum_of_squares: 0.0,
        }
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, period: Duration, now: Time, amount: f64) {
        if now >= self.current_start {
            if now - self.current_start >= period {
                self.end_periods_before(period, now);
            }
            self.current_amount += amount;
        }
    }

    #[inline(always)]
    fn end_periods_before(&mut self, period: Duration, now: Time) {
        let amount = std::mem::take(&mut self.current_amount);
        if self.periods_ended == 0 {
            self.first_amount = amount;
        }
        self.record_periods(period, amount, 1);
        if now - self.current_start >= period {
            self.record_empty_periods_before(period, now);
        }
    }

    #[inline(never)]
    fn record_empty_periods_before(&mut self, period: Duration, now: Time) {
        let count = (now - self.current_start).as_micros() / period.as_micros();
        self.record_periods(period, 0.0, count);
    }

    /// Records `count` periods that each had the same amount.
    #[inline]
    fn record_periods(&mut self, period: Duration, amount: f64, count: u64) {
        let difference = amount - self.first_amount;
        self.sum += difference * count as f64;
        self.sum_of_squares += difference * difference * count as f64;
        self.periods_ended += count;
        self.current_start = self.current_start + Duration::from_micros(period.as_micros() * count);
    }

    /// Returns the variance over the periods that have ended by `now`. A variance that rounding
    /// errors alone could explain counts as zero.
    pub(crate) fn at(&self, period: Duration, now: Time) -> f64 {
        let mut updated = self.clone();
        updated.add(period, now, 0.0);
        let periods = updated.periods_ended.max(1) as f64;
        let mean = updated.sum / periods;
        let variance = updated.sum_of_squares / periods - mean * mean;
        let tolerance = tolerance(updated.first_amount);
        if variance > tolerance * tolerance { variance } else { 0.0 }
    }
}
