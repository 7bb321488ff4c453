//! When and how much to order, or to make.

use std::collections::VecDeque;

use hermis_sdk::prelude::*;

use crate::variance::Variance;
use crate::{Sales, Schedule, Timetable, dust, phase};

#[value]
#[derive(Clone)]
pub enum Policy {
    /// Orders up to `level`.
    BaseStock { level: f64 },
    /// Orders up to `max` when the position is at or below `min`.
    MinMax { min: f64, max: f64 },
    /// Orders as many batches of `quantity` as lift the position above `point`.
    ReorderQuantity {
        point: f64,
        #[param(above = 0)]
        quantity: f64,
    },
    /// Orders that much at each periodic review.
    FixedQuantity {
        #[param(min = 0)]
        quantity: f64,
    },
    /// Orders what it has sold, backordered or wasted.
    OrderOnDemand,
    /// Orders up to `cover` × F + `safety`, where F is the mean demand of the last `periods` periods.
    MovingAverage {
        #[param(min = 1)]
        periods: usize,
        #[param(min = 0)]
        cover: f64,
        #[param(default = 0)]
        safety: f64,
        #[param(min = 0)]
        forecast: Option<f64>,
    },
    /// The same, where F moves by `weight` toward each period's demand.
    Smoothed {
        #[param(above = 0, max = 1)]
        weight: f64,
        #[param(min = 0)]
        cover: f64,
        #[param(default = 0)]
        safety: f64,
        #[param(min = 0)]
        forecast: Option<f64>,
    },
}

#[value]
enum Review {
    Continuous,
    #[bare]
    Periodic(Timetable),
}

#[value]
pub struct Reviewing {
    /// When to review: after every change, once in each period from time 0, or at hours of the
    /// week such as ["mon-fri 08:00"].
    #[param(default = "continuous")]
    review: Review,
    /// The span over which `bullwhip` sums. Under continuous review, it also parts forecasts, and
    /// tries of a refused order. The default is `review`, or else a day.
    #[param(above = 0)]
    period: Option<Duration>,
}

impl Reviewing {
    /// Whether any of it differs from its default.
    pub fn is_given(&self) -> bool {
        self.period.is_some() || matches!(self.review, Review::Periodic(_))
    }
}

/// One product's policy, with what that must remember.
struct Plan {
    name: String,
    policy: Policy,
    forecast: Option<f64>,
    /// The demand of the period under way, and of those that a moving average covers.
    demand: f64,
    history: VecDeque<f64>,
    demand_variance: Variance,
    order_variance: Variance,
}

impl Plan {
    fn close_period(&mut self) {
        let demand = std::mem::take(&mut self.demand);
        self.forecast = match self.policy {
            Policy::MovingAverage { periods, forecast, .. } => {
                self.history.push_back(demand);
                self.history.drain(..self.history.len().saturating_sub(periods));
                let seen = self.history.len();
                let (unseen, opening) = forecast.map_or((0, 0.0), |f| (periods - seen, f));
                let sum = self.history.iter().sum::<f64>() + opening * unseen as f64;
                Some(sum / (seen + unseen) as f64)
            }
            Policy::Smoothed { weight, .. } => {
                Some(self.forecast.map_or(demand, |last| last + weight * (demand - last)))
            }
            _ => None,
        };
    }
}

/// The policies of a site's products.
#[measures]
pub struct Planning {
    /// The variance of what it orders or plans in a period, over that of its demand.
    #[measure(computed)]
    bullwhip: Computed,
    plans: Vec<Plan>,
    period: Duration,
    periodic: bool,
    /// Of periodic reviews, or of forecasts.
    schedule: Option<Schedule>,
}

impl Planning {
    pub fn open(&mut self, cx: &Context, reviewing: &Reviewing) -> Result<(), Refusal> {
        self.period = Duration::DAY;
        if let Review::Periodic(timetable) = &reviewing.review {
            (self.periodic, self.schedule) = (true, Some(timetable.schedule(cx, "review")?));
            if let Timetable::Every(period) = timetable {
                self.period = *period;
            }
        }
        self.period = reviewing.period.unwrap_or(self.period);
        Ok(())
    }

    /// Refuses a policy that cannot work here.
    pub fn validate(&self, policy: Option<&Policy>) -> Result<(), Refusal> {
        match policy {
            Some(Policy::MinMax { min, max }) if max < min => {
                Err(Refusal::new("policy.max", "it must be at least `min`"))
            }
            Some(Policy::FixedQuantity { .. }) if !self.periodic => Err(Refusal::new(
                "policy",
                "`fixed-quantity` needs a `review` period, such as \"1d\"",
            )),
            _ => Ok(()),
        }
    }

    /// Adds a product. `opening` is what it has on hand and on order at the start.
    pub fn add(&mut self, cx: &Context, name: &str, mut policy: Policy, opening: f64) {
        let mut forecast = None;
        match policy {
            Policy::OrderOnDemand => policy = Policy::BaseStock { level: opening },
            Policy::MovingAverage { forecast: first, .. }
            | Policy::Smoothed { forecast: first, .. } => {
                forecast = first;
                let timetable = Timetable::Every(self.period);
                self.schedule = self.schedule.take().or(timetable.schedule(cx, "period").ok());
            }
            _ => {}
        }
        let (name, history, variance) = (name.into(), [].into(), Variance::new(cx, self.period));
        let (demand_variance, order_variance) = (variance.clone(), variance);
        let demand = 0.0;
        self.plans.push(Plan {
            name,
            policy,
            forecast,
            demand,
            history,
            demand_variance,
            order_variance,
        });
    }

    /// How many products there are.
    pub fn count(&self) -> usize {
        self.plans.len()
    }

    pub fn period(&self) -> Duration {
        self.period
    }

    #[inline]
    pub fn is_continuous(&self) -> bool {
        !self.periodic
    }

    /// Sets a timer for the first review, if periods matter.
    pub fn begin(&self, cx: &mut Context, timer: &mut Timer) {
        self.first_review().map(|at| timer.set_in_phase(cx, at, phase::REVIEW, ()));
    }

    fn first_review(&self) -> Option<Time> {
        Some(self.schedule.as_ref()?.first(Time::START))
    }

    /// When that timer fires: ends a period, renews the forecasts, and sets it again. False if the
    /// review has been put off to a later phase.
    pub fn close_period(&mut self, cx: &mut Context, sales: &Sales, timer: &mut Timer) -> bool {
        if cx.phase() < phase::RANKED_REVIEW && !(0..self.count()).all(|each| sales.is_firm(each)) {
            timer.set_in_phase(cx, cx.now(), phase::RANKED_REVIEW, ());
            return false;
        }
        // What comes before the first review is no whole period.
        if Some(cx.now()) == self.first_review() {
            self.plans.iter_mut().for_each(|plan| plan.demand = 0.0);
        } else {
            self.plans.iter_mut().for_each(Plan::close_period);
        }
        let next = self.schedule.as_ref().map(|schedule| schedule.next(cx.now()));
        next.map(|at| timer.set_in_phase(cx, at, phase::REVIEW, ()));
        true
    }

    #[inline]
    pub fn note_demand(&mut self, cx: &Context, product: usize, quantity: f64) {
        self.plans[product].demand += quantity;
        self.plans[product].demand_variance.add(cx.now(), quantity);
    }

    #[inline]
    pub fn note_order(&mut self, cx: &Context, product: usize, quantity: f64) {
        self.plans[product].order_variance.add(cx.now(), quantity);
    }

    /// How much to order, if anything, given what is on hand or on order and what is owed.
    #[inline]
    pub fn wanted(&self, product: usize, supply: f64, owed: f64) -> Option<f64> {
        let (plan, position, near) = (&self.plans[product], supply - owed, dust(supply + owed));
        let quantity = match plan.policy {
            Policy::BaseStock { level } => level - position,
            Policy::MinMax { min, max } if position <= min + near => max - position,
            Policy::ReorderQuantity { point, quantity } if position <= point + near => {
                (((point + near - position) / quantity).floor() + 1.0) * quantity
            }
            Policy::FixedQuantity { quantity } => quantity,
            Policy::MovingAverage { cover, safety, .. }
            | Policy::Smoothed { cover, safety, .. } => {
                cover * plan.forecast.unwrap_or(0.0) + safety - position
            }
            _ => 0.0,
        };
        (quantity > near).then_some(quantity)
    }

    fn bullwhip(&self, cx: &Context) -> Vec<(String, f64)> {
        let sums = |of: fn(&Plan) -> &Variance| {
            crate::summed(self.plans.iter().map(|plan| (&*plan.name, of(plan).at(cx.now()))))
        };
        crate::ratios(sums(|plan| &plan.order_variance), sums(|plan| &plan.demand_variance))
    }
}
