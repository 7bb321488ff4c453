//! Tells a backlog that keeps growing from one that comes and goes.

use hermis_sdk::prelude::*;

/// A backlog has grown when it is this many times what it was at its last growth.
const GROWTH: f64 = 1.2;

/// The course of one product's backlog so far.
#[derive(Default)]
pub struct BacklogTrend {
    /// The level above which the backlog counts as having grown again.
    next_mark: f64,
    last_grown: Time,
    last_empty: Time,
}

/// What was ordered of a product in the measured time, and what has waited.
pub struct BacklogFigures {
    pub orders: f64,
    pub units_ordered: f64,
    pub mean_backlog: f64,
    pub final_backlog: f64,
}

impl BacklogTrend {
    #[inline]
    pub fn note(&mut self, cx: &Context, backlog: f64) {
        if backlog == 0.0 {
            self.last_empty = cx.now();
        } else if backlog > self.next_mark {
            self.next_mark = GROWTH * backlog;
            self.last_grown = cx.now();
        }
    }

    /// A warning, if the backlog ends the run near its peak, has grown lately, and is too large
    /// for chance. A queue at full load wanders by about the square root of its arrivals.
    pub fn warning(&self, cx: &Context, product: &str, figures: BacklogFigures) -> Option<String> {
        let BacklogFigures { orders, units_ordered, mean_backlog, final_backlog } = figures;
        let when =
            |time: Time| time.elapsed().as_micros() as f64 / cx.now().elapsed().as_micros() as f64;
        let is_rising = when(self.last_grown) > 0.7
            && final_backlog > 0.7 * self.next_mark
            && final_backlog > 1.5 * mean_backlog;
        let share = final_backlog / units_ordered;
        let is_large = when(self.last_empty) < 0.75 && share > (2.0 / orders.sqrt()).min(0.1);
        let is_lasting = when(self.last_empty) < 0.5 && share > (5.0 / orders).max(0.01);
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
