//! Distinguishes a backlog that keeps growing from one that rises and falls.

use hermis_sdk::prelude::*;

/// A backlog counts as having grown when it is this many times what it was when it last grew.
const GROWTH_FACTOR: f64 = 1.2;

/// A summary of how one product's backlog has developed so far.
#[derive(Default)]
pub struct BacklogTrend {
    /// The level above which the backlog counts as having grown again.
    growth_threshold: f64,
    last_grown: Time,
    last_empty: Time,
}

/// The demand for a product in the measured time, and the backlog that this demand caused.
pub struct BacklogStatistics {
    pub orders: f64,
    pub units_ordered: f64,
    pub mean_backlog: f64,
    pub final_backlog: f64,
}

impl BacklogTrend {
    #[inline]
    pub fn record(&mut self, cx: &Context, backlog: f64) {
        if backlog == 0.0 {
            self.last_empty = cx.now();
        } else if backlog > self.growth_threshold {
            self.growth_threshold = GROWTH_FACTOR * backlog;
            self.last_grown = cx.now();
        }
    }

    /// Returns a warning if the backlog ends the run near its peak, has grown recently, and is too
    /// large to be due to chance. A queue at full load varies by about the square root of the
    /// number of its arrivals.
    pub fn warning(
        &self,
        cx: &Context,
        product: &str,
        statistics: BacklogStatistics,
    ) -> Option<String> {
        let BacklogStatistics { orders, units_ordered, mean_backlog, final_backlog } = statistics;
        let share_of_run =
            |time: Time| time.elapsed().as_micros() as f64 / cx.now().elapsed().as_micros() as f64;
        let is_rising = share_of_run(self.last_grown) > 0.7
            && final_backlog > 0.7 * self.growth_threshold
            && final_backlog > 1.5 * mean_backlog;
        let last_empty = share_of_run(self.last_empty);
        let share_unfilled = final_backlog / units_ordered;
        let is_large = last_empty < 0.75 && share_unfilled > (2.0 / orders.sqrt()).min(0.1);
        let is_lasting = last_empty < 0.5 && share_unfilled > (5.0 / orders).max(0.01);
        (orders >= 8.0 && is_rising && (is_large || is_lasting)).then(|| {
            let product = if product.is_empty() { String::new() } else { format!(" `{product}`") };
            format!(
                "its backlog{product} grows to the end of the run, when {final_backlog:.0} of \
                 {units_ordered:.0} units are still waiting; supply does not keep up with demand, \
                 so the means depend on the length of the run"
            )
        })
    }
}
