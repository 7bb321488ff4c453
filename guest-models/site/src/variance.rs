//! How much a flow varies from one period to the next.

use hermis_sdk::prelude::*;

/// Counts the periods from time 0 that lie wholly in the measured time.
#[derive(Clone)]
pub(crate) struct Variance {
    period: Duration,
    /// Of the period under way, and its flow so far.
    start: Time,
    flow: f64,
    periods: u64,
    /// The sums are of differences from the first period's flow, which keeps them exact enough.
    first: f64,
    sum: f64,
    squares: f64,
}

impl Variance {
    pub(crate) fn new(cx: &Context, period: Duration) -> Self {
        let skipped = cx.warm_up().elapsed().as_micros().div_ceil(period.as_micros());
        let start = Time::START + period * skipped;
        Self { period, start, flow: 0.0, periods: 0, first: 0.0, sum: 0.0, squares: 0.0 }
    }

    #[inline]
    pub(crate) fn add(&mut self, now: Time, amount: f64) {
        if now >= self.start {
            if now - self.start >= self.period {
                self.close_periods(now);
            }
            self.flow += amount;
        }
    }

    fn close_periods(&mut self, now: Time) {
        let flow = std::mem::take(&mut self.flow);
        if self.periods == 0 {
            self.first = flow;
        }
        self.count(flow, 1);
        if now - self.start >= self.period {
            self.count(0.0, (now - self.start).as_micros() / self.period.as_micros());
        }
    }

    #[inline]
    fn count(&mut self, flow: f64, periods: u64) {
        let difference = flow - self.first;
        self.sum += difference * periods as f64;
        self.squares += difference * difference * periods as f64;
        self.periods += periods;
        self.start = self.start + Duration::from_micros(self.period.as_micros() * periods);
    }

    /// Over the periods that have ended. What rounding alone could explain counts as zero.
    pub(crate) fn at(&self, now: Time) -> f64 {
        let mut all = self.clone();
        all.add(now, 0.0);
        let periods = all.periods.max(1) as f64;
        let variance = all.squares / periods - (all.sum / periods) * (all.sum / periods);
        let noise = crate::dust(all.first);
        if variance > noise * noise { variance } else { 0.0 }
    }
}
