//! The model `std:demand`, which is a market that places orders.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use site::{
    BacklogTrend, Origin, PerProduct, Purchasing, PurchasingParams, Shortage, Sourcing, inherit,
};

#[value]
#[derive(Clone)]
struct Season {
    /// The length of the whole seasonal cycle. Each factor applies for an equal part of the cycle.
    #[param(above = 0)]
    period: Duration,
    /// The seasonal factors, by which the size of an order is multiplied.
    #[param(min = 0)]
    factors: Vec<f64>,
}

impl Season {
    fn factor_at(&self, time: Time) -> f64 {
        let period = u128::from(self.period.as_micros());
        let time_in_cycle = u128::from(time.elapsed().as_micros()) % period;
        self.factors[(time_in_cycle * self.factors.len() as u128 / period) as usize]
    }
}

/// One row of a demand history.
#[value]
#[derive(Clone)]
struct HistoryEntry {
    /// When the order is placed.
    date: Time,
    /// The number of units ordered.
    #[param(min = 0)]
    quantity: f64,
}

/// When and how much of one product is ordered.
#[value]
#[derive(Default)]
struct DemandPattern {
    /// The demand history: a list of orders by date, which replaces `quantity`, `every` and
    /// `start`. The orders of one date are added up.
    history: Option<Vec<HistoryEntry>>,
    /// The size of an order, before the trend and the season are applied. If the size comes to
    /// zero or less, no order is placed.
    #[param(min = 0)]
    quantity: Option<Distribution<f64>>,
    /// The time between orders, or interarrival time. The default is one day.
    every: Option<Distribution<Duration>>,
    /// The time of the first order. The default is 0.
    start: Option<Time>,
    /// The rate at which the size of an order grows from time 0, such as "0.1/d". The rate may be
    /// negative.
    trend: Option<Rate>,
    /// The seasonality: factors that multiply the size of an order, and repeat in each `period`
    /// from time 0.
    season: Option<Season>,
}

impl DemandPattern {
    fn validate(&self) -> Result<(), Refusal> {
        if let Some(history) = &self.history {
            if self.quantity.is_some() || self.every.is_some() || self.start.is_some() {
                let reason = "it takes the place of `quantity`, `every` and `start`";
                return Err(Refusal::new("history", reason));
            }
            if history.is_empty() {
                return Err(Refusal::new("history", "the list is empty"));
            }
        }
        if self.every.as_ref().is_some_and(|gaps| gaps.is_always_zero() && !gaps.is_list()) {
            return Err(Refusal::new("every", "it must be above zero, or time would stand still"));
        }
        if self.season.as_ref().is_some_and(|season| season.factors.is_empty()) {
            return Err(Refusal::new("season.factors", "the list is empty"));
        }
        Ok(())
    }

    /// Replaces a history with the equivalent `quantity`, `every` and `start`.
    fn convert_history(&mut self) {
        let Some(mut history) = self.history.take() else { return };
        // Quantities are sorted too, since a sum can depend on the order of its terms.
        history.sort_unstable_by_key(|entry| (entry.date, entry.quantity.to_bits()));
        let by_date = || history.chunk_by(|a, b| a.date == b.date);
        let quantities = by_date().map(|entries| entries.iter().map(|entry| entry.quantity).sum());
        let gaps = by_date().zip(by_date().skip(1)).map(|(this, next)| next[0].date - this[0].date);
        self.quantity = Some(Distribution::list(quantities.collect()));
        self.every = Some(Distribution::list(gaps.chain([Duration::DAY]).collect()));
        self.start = Some(history[0].date);
    }
}

/// The state of the demand for one product.
struct ProductDemand {
    quantity: Distribution<f64>,
    sizes: Stream,
    /// Absent for the usual gap of one day.
    gaps: Option<Box<Gaps>>,
    /// Absent if there is neither a trend nor a season.
    variation: Option<Box<Variation>>,
    backlog_trend: BacklogTrend,
}

/// The times between the orders of one product.
struct Gaps {
    every: Distribution<Duration>,
    stream: Stream,
}

/// How the size of an order changes with time.
struct Variation {
    trend: Option<Rate>,
    season: Option<Season>,
}

impl Variation {
    fn apply(&self, mut quantity: f64, time: Time) -> f64 {
        if let Some(trend) = self.trend {
            quantity += trend.over(time.elapsed());
        }
        if let Some(season) = &self.season {
            quantity *= season.factor_at(time);
        }
        quantity
    }
}

/// A market, which is a source of customer demand.
///
/// The market places an order at `start`, and then after each interval `every`. If `quantity` or
/// `every` is a list, the market stops when that list runs out.
#[model(pool)]
struct Demand {
    /// The market's orders go out, and goods come in.
    #[port]
    supplier: Port<Shipment, Order>,
    #[param(flatten)]
    usual: Box<DemandPattern>,
    /// The products (SKUs) by name, if there are several. Each product may have its own value of
    /// any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, DemandPattern>,
    /// Whether each order is rounded to whole units. The rounding is up or down at random, so that
    /// the mean does not change.
    #[param(default = false)]
    whole_units: bool,
    /// What happens to units that cannot be shipped at once: the market waits for them as
    /// backorders, or they become lost sales.
    #[param(default = "backorder")]
    shortage: Shortage,
    /// The time allowed for a delivery. An order is on time and in full (OTIF) if all of it has
    /// arrived this long after it was placed.
    #[param]
    due: Option<Duration>,
    /// How orders are divided among several suppliers, as in dual sourcing. A table gives each
    /// supplier's share. In a list, each supplier is the fallback for what the suppliers before it
    /// cannot ship at once.
    #[param]
    sourcing: Option<Sourcing>,
    #[stream]
    gaps: Stream,
    #[stream]
    sizes: Stream,
    /// This timer fires at the next order of a product, and carries the index of that product.
    #[timer]
    next: Timer<usize>,
    #[measure]
    purchasing: Purchasing,
    demands: PerProduct<ProductDemand>,
}

impl Demand {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.usual.validate()?;
        self.usual.convert_history();
        self.purchasing.init(&self.supplier, self.shortage);
        let buying = PurchasingParams::unconstrained(self.sourcing.take(), self.due);
        for (name, mut pattern) in site::list_products(std::mem::take(&mut self.products))? {
            let in_product = site::in_table_entry("products", &name);
            pattern.validate().map_err(&in_product)?;
            pattern.convert_history();
            inherit!(pattern, self.usual, quantity, every, start, trend, season);
            let DemandPattern { quantity, every, start, trend, season, .. } = pattern;
            let Some(quantity) = quantity else {
                let reason = "it needs one, such as \"poisson(6)\", or a `history`";
                return Err(in_product(Refusal::new("quantity", reason)));
            };
            let no_overrides = PurchasingParams::default();
            self.purchasing.add_product(cx, "products", &name, no_overrides, &buying)?;
            self.next.set_at(cx, start.unwrap_or(Time::START), self.demands.len());
            let varies = trend.is_some() || season.is_some();
            let demand = ProductDemand {
                quantity,
                sizes: self.sizes.named(&name),
                gaps: every.map(|every| Box::new(Gaps { every, stream: self.gaps.named(&name) })),
                variation: varies.then(|| Box::new(Variation { trend, season })),
                backlog_trend: BacklogTrend::default(),
            };
            self.demands.push(demand);
        }
        Ok(())
    }

    fn on_next(&mut self, cx: &mut Context, product: usize) {
        let ProductDemand { quantity, sizes, gaps, variation, backlog_trend } =
            &mut self.demands[product];
        backlog_trend.record(cx, self.purchasing.on_order(product));
        let Some(mut quantity) = quantity.sample_once(sizes) else { return };
        if let Some(variation) = variation {
            quantity = variation.apply(quantity, cx.now());
        }
        if self.whole_units {
            quantity = (quantity + sizes.uniform()).floor();
        }
        if quantity > 0.0 {
            self.purchasing.place_order(cx, product, quantity);
        }
        let gap = match gaps {
            Some(gaps) => gaps.every.sample_once(&mut gaps.stream),
            None => Some(Duration::DAY),
        };
        if let Some(gap) = gap {
            self.next.set(cx, gap, product);
        }
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        self.purchasing.receive(cx, &goods, Origin::Supplier(from));
    }

    /// The market warns of a growing backlog itself, because its supplier may be a vendor's model
    /// that gives no such warning.
    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let statistics = |product| self.purchasing.backlog_statistics(cx, product);
        let has_no_orders = |product| statistics(product).is_some_and(|all| all.orders == 0.0);
        if (0..self.demands.len()).all(has_no_orders) {
            return vec![
                "it placed no order in the measured time; check its dates and quantities".into(),
            ];
        }
        let warning = self.demands.iter().enumerate().find_map(|(product, demand)| {
            let name = self.purchasing.product_name(product);
            demand.backlog_trend.warning(cx, name, statistics(product)?)
        });
        Vec::from_iter(warning)
    }
}
