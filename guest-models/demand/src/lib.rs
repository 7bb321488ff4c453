//! `std:demand`.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use site::{BacklogTrend, Buying, Purchasing, Shortage, Sourcing, fill_in};

#[value]
#[derive(Clone)]
struct Season {
    /// The length of the whole cycle, which the factors divide evenly.
    #[param(above = 0)]
    period: Duration,
    #[param(min = 0)]
    factors: Vec<f64>,
}

impl Season {
    fn factor(&self, now: Time) -> f64 {
        let [now, period] = [now.elapsed(), self.period].map(|span| u128::from(span.as_micros()));
        self.factors[(now % period * self.factors.len() as u128 / period) as usize]
    }
}

#[value]
#[derive(Clone)]
struct Sale {
    /// When it is ordered.
    date: Time,
    /// How many units.
    #[param(min = 0)]
    quantity: f64,
}

#[value]
#[derive(Default)]
struct Pattern {
    /// Orders by date, in place of `quantity`, `every` and `start`. Those of one date add up.
    history: Option<Vec<Sale>>,
    /// The size of an order, before trend and season. A size of zero or less places none.
    #[param(min = 0)]
    quantity: Option<Distribution<f64>>,
    /// The gap between orders. The default is a day.
    every: Option<Distribution<Duration>>,
    /// The time of the first order. The default is 0.
    start: Option<Time>,
    /// How fast the size of an order grows from time 0, such as "0.1/d". It may be negative.
    trend: Option<Rate>,
    /// Factors on the size of an order, which repeat in each period from time 0.
    season: Option<Season>,
}

impl Pattern {
    fn validate(&self) -> Result<(), Refusal> {
        let is_regular = self.quantity.is_some() || self.every.is_some() || self.start.is_some();
        if self.history.is_some() && is_regular {
            return Err(Refusal::new(
                "history",
                "it takes the place of `quantity`, `every` and `start`",
            ));
        } else if self.history.as_ref().is_some_and(Vec::is_empty) {
            return Err(Refusal::new("history", "the list is empty"));
        } else if self.every.as_ref().is_some_and(|gaps| gaps.is_always_zero() && !gaps.is_list()) {
            return Err(Refusal::new("every", "it must be above zero, or time would stand still"));
        } else if self.season.as_ref().is_some_and(|season| season.factors.is_empty()) {
            return Err(Refusal::new("season.factors", "the list is empty"));
        }
        Ok(())
    }

    /// Turns a history into lists of quantities and gaps.
    fn unroll(&mut self) {
        let Some(mut history) = self.history.take() else { return };
        // Quantities are sorted too, since a sum can depend on the order of its terms.
        history.sort_unstable_by_key(|sale| (sale.date, sale.quantity.to_bits()));
        let days = || history.chunk_by(|a, b| a.date == b.date);
        let quantities = days().map(|sales| sales.iter().map(|sale| sale.quantity).sum());
        let gaps = days().zip(days().skip(1)).map(|(before, after)| after[0].date - before[0].date);
        self.quantity = Some(Distribution::list(quantities.collect()));
        self.every = Some(Distribution::list(gaps.chain([Duration::DAY]).collect()));
        self.start = Some(history[0].date);
    }
}

/// One product's orders.
struct Line {
    pattern: Pattern,
    gaps: Stream,
    sizes: Stream,
    trend: BacklogTrend,
}

/// A market. It orders at time 0 and then after each gap, until a list of either runs out.
#[model]
struct Demand {
    /// Orders go out and goods come in.
    #[port]
    supplier: Port<Shipment, Order>,
    #[param(flatten)]
    usual: Pattern,
    /// Several products. Each may have its own value of any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, Pattern>,
    /// Rounds each order up or down at random, so that the mean stays as it is.
    #[param(default = false)]
    whole_units: bool,
    /// Whether it waits for what cannot be shipped at once.
    #[param(default = "backorder")]
    shortage: Shortage,
    /// An order is on time if all of it has come this long after it was placed.
    #[param]
    due: Option<Duration>,
    /// With several suppliers: a table of their shares, or a list in which each gets what those
    /// before it cannot ship at once.
    #[param]
    sourcing: Option<Sourcing>,
    #[stream]
    gaps: Stream,
    #[stream]
    sizes: Stream,
    #[timer]
    next: Timer<usize>,
    #[measure]
    purchasing: Purchasing,
    lines: Vec<Line>,
}

impl Demand {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.usual.validate()?;
        self.usual.unroll();
        self.purchasing.open(&self.supplier, self.shortage == Shortage::Lost);
        let terms = Buying::plain(self.sourcing.take(), self.due);
        for (name, mut pattern) in site::products(std::mem::take(&mut self.products))? {
            let blame = site::within("products", &name);
            pattern.validate().map_err(&blame)?;
            pattern.unroll();
            fill_in!(pattern, self.usual, quantity, every, start, trend, season);
            if pattern.quantity.is_none() {
                return Err(blame(Refusal::new(
                    "quantity",
                    "it needs one, such as \"poisson(6)\", or a `history`",
                )));
            }
            self.purchasing.add(cx, ("products", &name), Buying::default(), &terms)?;
            self.next.set_at(cx, pattern.start.unwrap_or_default(), self.lines.len());
            let [gaps, sizes] = [&self.gaps, &self.sizes].map(|stream| stream.named(&name));
            self.lines.push(Line { pattern, gaps, sizes, trend: BacklogTrend::default() });
        }
        Ok(())
    }

    fn on_next(&mut self, cx: &mut Context, product: usize) {
        let Line { pattern, gaps, sizes, trend } = &mut self.lines[product];
        trend.note(cx, self.purchasing.awaited(product));
        let drawn = pattern.quantity.as_mut().and_then(|quantity| quantity.sample_once(sizes));
        let Some(mut quantity) = drawn else { return };
        if let Some(trend) = pattern.trend {
            quantity += trend.over(cx.now().elapsed());
        }
        if let Some(season) = &pattern.season {
            quantity *= season.factor(cx.now());
        }
        if self.whole_units {
            quantity = (quantity + sizes.uniform()).floor();
        }
        if quantity > 0.0 {
            self.purchasing.order(cx, product, quantity);
        }
        let gap =
            pattern.every.as_mut().map_or(Some(Duration::DAY), |every| every.sample_once(gaps));
        gap.map(|gap| self.next.set(cx, gap, product));
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        self.purchasing.receive(cx, &goods, Some(from));
    }

    /// This speaks for a supplier of any make that does not keep up.
    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let figures = |product| self.purchasing.backlog_figures(cx, product);
        if (0..self.lines.len()).all(|product| figures(product).is_some_and(|it| it.orders == 0.0))
        {
            return vec![
                "it placed no order in the measured time; check its dates and quantities".into(),
            ];
        }
        let warning = self.lines.iter().enumerate().find_map(|(product, line)| {
            line.trend.warning(cx, self.purchasing.name(product), figures(product)?)
        });
        Vec::from_iter(warning)
    }
}
