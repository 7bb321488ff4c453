//! Inventory policies, which decide when and how much a site orders or makes.

use std::collections::VecDeque;

use hermis_sdk::prelude::*;

use crate::part_values::ratios;
use crate::period_variance::PeriodVariance;
use crate::{PartValues, PerProduct, Sales, Schedule, Timetable, phase, tolerance, with_total};

#[value]
#[derive(Clone)]
pub enum Policy {
    /// The base-stock policy raises the inventory position to the order-up-to level `level`. With
    /// a periodic review, this is the (R,S) policy.
    BaseStock { level: f64 },
    /// The (s,S) policy orders when the inventory position is at or below the reorder point `min`,
    /// and raises the position to the order-up-to level `max`.
    MinMax { min: f64, max: f64 },
    /// The (r,Q) policy orders when the inventory position is at or below the reorder point
    /// `point`. It orders as many lots of `quantity` as raise the position above that point.
    ReorderQuantity {
        point: f64,
        #[param(above = 0)]
        quantity: f64,
    },
    /// This policy orders `quantity` at each periodic review, whatever the inventory position is.
    FixedQuantity {
        #[param(min = 0)]
        quantity: f64,
    },
    /// This one-for-one policy reorders every unit that is sold, backordered or wasted.
    OrderOnDemand,
    /// The order-up-to level is `cover` × F + the safety stock `safety`. The forecast F is the
    /// mean demand of the last `periods` periods. `forecast` stands for the demand of each period
    /// before the first review.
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
    /// The order-up-to level is `cover` × F + the safety stock `safety`. The forecast F comes from
    /// exponential smoothing: it starts at `forecast`, and moves by the share `weight` toward each
    /// period's demand.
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

impl Policy {
    /// A site that makes to order holds no stock, and plans only what is backordered.
    pub const MAKE_TO_ORDER: Self = Self::BaseStock { level: 0.0 };
}

#[value]
enum Review {
    Continuous,
    #[bare]
    Periodic(Timetable),
}

/// When a site reviews its inventory. These parameters apply to all of its products.
#[value]
pub struct ReviewParams {
    /// When the inventory position is reviewed. A continuous review follows every change. A
    /// periodic review has a review period that counts from time 0, such as "7d", or times of the
    /// week, such as ["mon-fri 08:00"].
    #[param(default = "continuous")]
    review: Review,
    /// The period over which `bullwhip` adds up demand and orders. Under continuous review, this is
    /// also the period of forecasts, and the time before a refused order is tried again. The
    /// default is the review period, or else one day.
    #[param(above = 0)]
    period: Option<Duration>,
}

impl ReviewParams {
    /// Whether any of these parameters differs from its default.
    pub fn is_any_set(&self) -> bool {
        self.period.is_some() || matches!(self.review, Review::Periodic(_))
    }
}

/// The three terms of a product's inventory position.
#[derive(Clone, Copy)]
pub struct InventoryPosition {
    pub on_hand: f64,
    /// The units that have been ordered and not received, or planned and not finished.
    pub on_order: f64,
    pub backorders: f64,
}

impl InventoryPosition {
    /// Returns the units that are on hand or on order.
    #[inline]
    pub fn supply(self) -> f64 {
        self.on_hand + self.on_order
    }
}

/// Says whether a periodic review can take place when its timer fires.
#[derive(Clone, Copy, PartialEq)]
pub enum ReviewTiming {
    Now,
    /// The timer has been set again for a later phase of this time.
    Postponed,
}

/// One product's policy, and the record of its demand and orders. The fields are in the order in
/// which an order reads them.
#[repr(C)]
struct ProductPlan {
    policy: Policy,
    demand_this_period: f64,
    demand_variance: PeriodVariance,
    order_variance: PeriodVariance,
    /// This is present only under a policy that forecasts.
    forecast: Option<Box<Forecast>>,
    name: Box<str>,
}

struct Forecast {
    demand: Option<f64>,
    /// The demand of each period that the moving average covers, oldest first.
    history: VecDeque<f64>,
}

impl ProductPlan {
    /// Ends a period, and updates the forecast with the demand of that period.
    fn end_period(&mut self) {
        let demand = std::mem::take(&mut self.demand_this_period);
        let Some(Forecast { demand: forecast, history }) = self.forecast.as_deref_mut() else {
            return;
        };
        *forecast = match self.policy {
            Policy::MovingAverage { periods, forecast: initial_forecast, .. } => {
                history.push_back(demand);
                history.drain(..history.len().saturating_sub(periods));
                let observed = history.len();
                // The initial forecast stands for the periods that have not been observed.
                let assumed = if initial_forecast.is_some() { periods - observed } else { 0 };
                let sum =
                    history.iter().sum::<f64>() + initial_forecast.unwrap_or(0.0) * assumed as f64;
                Some(sum / (observed + assumed) as f64)
            }
            Policy::Smoothed { weight, .. } => {
                Some(forecast.map_or(demand, |last| last + weight * (demand - last)))
            }
            _ => None,
        };
    }
}

/// The replenishment planning for all products of a site.
#[measures]
pub struct Planning {
    /// The bullwhip ratio: the variance of the units that the site orders or plans to make in a
    /// period, divided by the variance of its demand in a period.
    #[measure(computed)]
    bullwhip: Computed,
    plans: PerProduct<ProductPlan>,
    period: Duration,
    is_periodic: bool,
    /// The times of periodic reviews or, under continuous review, of forecast updates.
    schedule: Option<Schedule>,
}

impl Planning {
    pub fn init(&mut self, cx: &Context, params: &ReviewParams) -> Result<(), Refusal> {
        if let Review::Periodic(timetable) = &params.review {
            self.is_periodic = true;
            self.schedule = Some(timetable.to_schedule(cx, "review")?);
        }
        let default_period = match params.review {
            Review::Periodic(Timetable::Every(review_period)) => review_period,
            _ => Duration::DAY,
        };
        self.period = params.period.unwrap_or(default_period);
        Ok(())
    }

    /// Refuses a policy that cannot work at this site.
    pub fn validate(&self, policy: Option<&Policy>) -> Result<(), Refusal> {
        match policy {
            Some(Policy::MinMax { min, max }) if max < min => {
                Err(Refusal::new("policy.max", "it must be at least `min`"))
            }
            Some(Policy::FixedQuantity { .. }) if !self.is_periodic => Err(Refusal::new(
                "policy",
                "`fixed-quantity` needs a `review` period, such as \"1d\"",
            )),
            _ => Ok(()),
        }
    }

    /// Adds a product. `opening_supply` is the number of units on hand or on order at the start.
    pub fn add_product(
        &mut self,
        cx: &Context,
        name: &str,
        mut policy: Policy,
        opening_supply: f64,
    ) {
        let mut forecast = None;
        match policy {
            Policy::OrderOnDemand => policy = Policy::BaseStock { level: opening_supply },
            Policy::MovingAverage { forecast: initial_forecast, .. }
            | Policy::Smoothed { forecast: initial_forecast, .. } => {
                forecast =
                    Some(Box::new(Forecast { demand: initial_forecast, history: VecDeque::new() }));
                self.schedule.get_or_insert_with(|| Schedule::every(self.period));
            }
            _ => {}
        }
        self.plans.push(ProductPlan {
            name: name.into(),
            policy,
            forecast,
            demand_this_period: 0.0,
            demand_variance: PeriodVariance::new(cx, self.period),
            order_variance: PeriodVariance::new(cx, self.period),
        });
    }

    pub fn product_count(&self) -> usize {
        self.plans.len()
    }

    pub fn period(&self) -> Duration {
        self.period
    }

    #[inline]
    pub fn is_continuous(&self) -> bool {
        !self.is_periodic
    }

    /// Sets the review timer for the first time, if the site has periodic reviews or forecasts.
    pub fn schedule_first_review(&self, cx: &mut Context, review_timer: &mut Timer) {
        if let Some(time) = self.first_review() {
            review_timer.set_in_phase(cx, time, phase::REVIEW, ());
        }
    }

    fn first_review(&self) -> Option<Time> {
        Some(self.schedule.as_ref()?.at_or_after(Time::START))
    }

    /// Ends a period, updates the forecasts, and sets the review timer again. Call this when that
    /// timer fires. The review is postponed while it is uncertain which orders will be backordered.
    pub fn begin_review(
        &mut self,
        cx: &mut Context,
        sales: &Sales,
        review_timer: &mut Timer,
    ) -> ReviewTiming {
        if cx.phase() < phase::POSTPONED_REVIEW
            && !(0..self.product_count()).all(|product| sales.all_orders_will_wait(product))
        {
            review_timer.set_in_phase(cx, cx.now(), phase::POSTPONED_REVIEW, ());
            return ReviewTiming::Postponed;
        }
        if Some(cx.now()) == self.first_review() {
            // The time before the first review is not a whole period, so forecasts ignore it.
            self.plans.iter_mut().for_each(|plan| plan.demand_this_period = 0.0);
        } else {
            self.plans.iter_mut().for_each(ProductPlan::end_period);
        }
        if let Some(schedule) = &self.schedule {
            review_timer.set_in_phase(cx, schedule.after(cx.now()), phase::REVIEW, ());
        }
        ReviewTiming::Now
    }

    #[inline(always)]
    pub fn record_demand(&mut self, cx: &Context, product: usize, quantity: f64) {
        let plan = &mut self.plans[product];
        plan.demand_this_period += quantity;
        plan.demand_variance.add(self.period, cx.now(), quantity);
    }

    #[inline(always)]
    pub fn record_order(&mut self, cx: &Context, product: usize, quantity: f64) {
        self.plans[product].order_variance.add(self.period, cx.now(), quantity);
    }

    /// Returns how much the product's policy orders at an inventory position, if it orders at all.
    #[inline(always)]
    pub fn order_quantity(&self, product: usize, position: InventoryPosition) -> Option<f64> {
        let plan = &self.plans[product];
        let tolerance = tolerance(position.supply() + position.backorders);
        let position = position.supply() - position.backorders;
        let quantity = match plan.policy {
            Policy::BaseStock { level } => level - position,
            Policy::MinMax { min, max } if position <= min + tolerance => max - position,
            Policy::ReorderQuantity { point, quantity } if position <= point + tolerance => {
                let lots = ((point + tolerance - position) / quantity).floor() + 1.0;
                lots * quantity
            }
            Policy::FixedQuantity { quantity } => quantity,
            Policy::MovingAverage { cover, safety, .. }
            | Policy::Smoothed { cover, safety, .. } => {
                let forecast = plan.forecast.as_ref().and_then(|forecast| forecast.demand);
                let order_up_to_level = cover * forecast.unwrap_or(0.0) + safety;
                order_up_to_level - position
            }
            _ => 0.0,
        };
        (quantity > tolerance).then_some(quantity)
    }

    fn bullwhip(&self, cx: &Context) -> PartValues {
        let orders = self
            .plans
            .iter()
            .map(|plan| (&*plan.name, plan.order_variance.at(self.period, cx.now())));
        let demand = self
            .plans
            .iter()
            .map(|plan| (&*plan.name, plan.demand_variance.at(self.period, cx.now())));
        ratios(with_total(orders), with_total(demand))
    }
}
