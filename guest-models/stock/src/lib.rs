//! `std:stock`.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Buying, Downtime, Holding, Planning, Purchasing, Reviewing, Sales, Schedule, Service,
    Timetable, phase,
};

#[value]
#[derive(Default)]
struct Terms {
    #[param(flatten)]
    holding: Holding,
    #[param(flatten)]
    buying: Buying,
}

/// A stock point. It serves customers from what is on hand, and replenishes by a policy.
#[model]
struct Stock {
    /// Orders come in and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Orders go out and goods come in.
    #[port]
    supplier: Port<Shipment, Order>,
    /// As `customer`, but the orders wait for the next of its `rounds`.
    #[port(batched, peers = 0.., partner = "customer")]
    scheduled_customer: Port<Order, Shipment>,
    /// It gets an urgent order for whatever is backordered here, unless that is urgent itself.
    #[port(peers = 0..=1, partner = "supplier")]
    emergency_supplier: Port<Shipment, Order>,
    /// During an outage it neither ships nor orders.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    #[param(flatten)]
    usual: Terms,
    /// Several products. Each may have its own value of any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, Terms>,
    #[param(flatten)]
    reviewing: Reviewing,
    #[param(flatten)]
    service: Service,
    /// When it takes in the orders at `scheduled-customer`.
    #[param(default = "1d")]
    rounds: Timetable,
    #[timer]
    review: Timer,
    /// Makes up for the reviews that fell in an outage.
    #[timer]
    overdue: Timer,
    #[timer]
    round: Timer<Schedule>,
    /// Looks at one product again, or at all.
    #[timer]
    recheck: Timer<Option<usize>>,
    #[timer]
    pipeline: Timer<Shipment>,
    /// Costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    #[measure]
    sales: Sales,
    #[measure]
    purchasing: Purchasing,
    /// Orders placed with the emergency supplier.
    #[measure]
    emergency_orders: ByPart<Total>,
    #[measure]
    planning: Planning,
    down: Downtime,
}

impl Stock {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.sales.open(cx, &[&self.customer, &self.scheduled_customer], &self.service)?;
        self.purchasing.open(&self.supplier, false);
        self.planning.open(cx, &self.reviewing)?;
        self.planning.validate(self.usual.holding.policy.as_ref())?;
        for (name, terms) in site::products(std::mem::take(&mut self.products))? {
            self.add(cx, &name, terms)?;
        }
        self.recheck.set_in_phase(cx, Time::START, phase::REVIEW, None);
        self.planning.begin(cx, &mut self.review);
        let rounds = self.rounds.schedule(cx, "rounds")?;
        if self.scheduled_customer.is_linked() {
            self.plan_round(cx, rounds.first(Time::START), rounds);
        }
        Ok(())
    }

    fn add(&mut self, cx: &mut Context, name: &str, terms: Terms) -> Result<(), Refusal> {
        let (Terms { mut holding, buying }, product) = (terms, self.planning.count());
        let blame = site::within("products", name);
        self.planning.validate(holding.policy.as_ref()).map_err(&blame)?;
        holding.fill_in(&self.usual.holding);
        let reason = "it needs one, such as \"base-stock(10)\" or \"min-max(4, 10)\"";
        let policy = holding.policy.take().ok_or_else(|| blame(Refusal::new("policy", reason)))?;
        self.sales.add(cx, name, holding)?;
        for (at, goods) in
            self.purchasing.add(cx, ("products", name), buying, &self.usual.buying)?
        {
            self.pipeline.set_at(cx, at, goods);
        }
        self.planning.add(cx, name, policy, self.supply(product));
        if self.emergency_supplier.is_linked() {
            self.emergency_orders.add_part(name);
        }
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.take(cx, &order, 0, from);
    }

    fn on_scheduled_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.take(cx, &order, 1, from);
    }

    fn take(&mut self, cx: &mut Context, order: &Order, port: usize, from: Peer) {
        let product = self.sales.take(cx, order, port, from);
        self.purchasing.note_need(product);
        self.planning.note_demand(cx, product, order.quantity);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        self.receive(cx, &goods, Some(from));
    }

    fn on_emergency_supplier(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        let product = self.receive(cx, &goods, None);
        // Each periodic review would count on an urgent order that is then refused.
        let owed = self.sales.owed(product);
        let uncovered = goods.refused.unwrap_or(0.0).min(owed - self.supply(product));
        if uncovered > site::dust(owed) && !self.planning.is_continuous() && self.down.is_over(cx) {
            self.order(cx, product, uncovered);
        }
    }

    fn on_pipeline(&mut self, cx: &mut Context, goods: Shipment) {
        self.receive(cx, &goods, None);
        self.settle(cx);
    }

    fn receive(&mut self, cx: &mut Context, goods: &Shipment, from: Option<Peer>) -> usize {
        let product = self.purchasing.receive(cx, goods, from);
        if self.purchasing.came_at_once() {
            self.sales.give_up(cx, product);
        }
        self.sales.store(cx, product, goods.quantity, goods.expires);
        if goods.refused.is_some()
            && let Some(again) = self.purchasing.retry(cx, product, self.planning.period())
        {
            self.recheck.set_at(cx, again, Some(product));
        }
        product
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.recheck.set_at(cx, self.down.extend(cx, outage.duration), None);
    }

    fn on_recheck(&mut self, cx: &mut Context, product: Option<usize>) {
        self.sales.recheck(product);
        self.settle(cx);
    }

    /// Receipts count before demands, in whatever order they came.
    fn after_messages(&mut self, cx: &mut Context) {
        self.settle(cx);
    }

    fn settle(&mut self, cx: &mut Context) {
        let up = self.down.is_over(cx);
        while let Some(product) = self.sales.next_changed() {
            self.sales.serve(cx, product, up, &mut self.recheck);
            if !up || !self.sales.is_firm(product) {
                continue;
            }
            if self.emergency_supplier.is_linked() {
                self.call_for_help(cx, product);
            }
            if self.planning.is_continuous() && !self.purchasing.is_spurned(cx, product, false) {
                self.reorder(cx, product);
            }
        }
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.settle(cx);
        if self.planning.close_period(cx, &self.sales, &mut self.review) {
            self.on_overdue(cx);
        }
    }

    fn on_overdue(&mut self, cx: &mut Context) {
        if self.overdue.is_set() {
            // That will do for this review too.
        } else if self.down.is_over(cx) {
            (0..self.planning.count()).for_each(|product| self.reorder(cx, product));
        } else {
            self.overdue.set_in_phase(cx, self.down.end(), phase::RANKED_REVIEW + 1, ());
        }
    }

    fn plan_round(&mut self, cx: &mut Context, at: Time, rounds: Schedule) {
        self.scheduled_customer.poll_in_phase(cx, at, phase::ROUND);
        self.round.set_in_phase(cx, at, phase::ROUND, rounds);
    }

    fn on_round(&mut self, cx: &mut Context, rounds: Schedule) {
        self.plan_round(cx, rounds.next(cx.now()), rounds);
    }

    fn supply(&self, product: usize) -> f64 {
        self.sales.stock(product) + self.purchasing.awaited(product)
    }

    fn reorder(&mut self, cx: &mut Context, product: usize) {
        let wanted = self.planning.wanted(product, self.supply(product), self.sales.owed(product));
        if let Some(quantity) = wanted {
            self.order(cx, product, quantity);
        }
    }

    fn order(&mut self, cx: &mut Context, product: usize, at_least: f64) {
        let quantity = self.purchasing.order(cx, product, at_least);
        self.planning.note_order(cx, product, quantity);
    }

    fn call_for_help(&mut self, cx: &mut Context, product: usize) {
        // Urgent orders are not passed on, or two sites that help each other would never stop.
        let owed = self.sales.owed(product) - self.sales.owed_urgently(product);
        let short = owed - self.sales.stock(product) - self.purchasing.awaited_urgently(product);
        if short > site::dust(self.sales.owed(product))
            && !self.purchasing.is_spurned(cx, product, true)
        {
            let order = self.purchasing.urgent_order(cx, product, short);
            self.emergency_supplier.send(cx, Peer::FIRST, order);
            self.emergency_orders[product].add(cx, 1.0);
            self.planning.note_order(cx, product, short);
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.sales.closing_warning(cx))
    }

    fn cost(&self, cx: &Context) -> Vec<(String, f64)> {
        site::merged([self.sales.costs(cx), self.purchasing.costs(cx)].concat())
    }
}
