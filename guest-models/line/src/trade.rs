//! Selling what a line makes, planning its work, and buying the materials for it.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Buying, Holding, Material, Materials, Planning, Policy, Reviewing, Sales, Service, dust,
};

#[value]
pub(crate) struct Terms {
    /// What customers call its product.
    #[param(default = "")]
    product: String,
    #[param(flatten)]
    holding: Holding,
    #[param(flatten)]
    reviewing: Reviewing,
    #[param(flatten)]
    service: Service,
    /// The materials for one unit, which is released to the line once they are in.
    #[param(default = {}, above = 0)]
    bill: BTreeMap<String, f64>,
    #[param(flatten)]
    buying: Buying,
    /// Per material, the units to `keep` in hand, its `holding-cost`, and its own value of any
    /// parameter from `sourcing` on.
    #[param(default = {})]
    materials: BTreeMap<String, Material>,
}

#[measures]
pub(crate) struct Trade {
    /// Costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    /// Mean units that are planned and not yet done.
    #[measure]
    in_production: ByPart<Level>,
    #[measure]
    pub(crate) sales: Sales,
    #[measure]
    store: Materials,
    #[measure]
    pub(crate) planning: Planning,
    bill: Vec<(usize, f64)>,
    sells: bool,
    /// Whether its policy decides what it makes.
    plans: bool,
    /// Planned units that wait for materials.
    unreleased: u64,
}

impl Trade {
    /// Gives the opening pipelines of its materials.
    pub(crate) fn open(
        &mut self,
        cx: &mut Context,
        (customer, supplier): (&Port<Order, Shipment>, &Port<Shipment, Order>),
        terms: &mut Terms,
        takes_orders: bool,
    ) -> Result<Vec<(Time, Shipment)>, Refusal> {
        let Terms { product, holding, reviewing, service, bill, buying, materials } = terms;
        (self.sells, self.plans) = (customer.is_linked(), takes_orders);
        let idle = "it has no effect, since no station has `arrivals = \"orders\"`";
        if takes_orders && !self.sells {
            return Err(Refusal::new("station", "one waits for orders, and no customer is linked"));
        } else if !self.sells
            && (holding.is_given()
                || service.is_given()
                || reviewing.is_given()
                || !product.is_empty())
        {
            return Err(Refusal::new(
                "",
                "it has terms of selling, such as `initial`, and no customer is linked",
            ));
        } else if !takes_orders && (holding.policy.is_some() || !bill.is_empty()) {
            return Err(Refusal::new(if bill.is_empty() { "policy" } else { "bill" }, idle));
        } else if takes_orders && holding.policy.is_none() && service.loses_sales() {
            return Err(Refusal::new("shortage", "what is made to order must be backordered"));
        } else if supplier.is_linked() && bill.is_empty() {
            return Err(Refusal::new("bill", "a supplier is linked, and no material is named"));
        }
        let pipelines =
            self.store.open(cx, supplier, bill.keys(), std::mem::take(materials), buying)?;
        self.bill = bill.iter().map(|(name, each)| (self.store.index(name), *each)).collect();
        self.sales.open(cx, &[customer], service)?;
        self.planning.open(cx, reviewing)?;
        self.planning.validate(holding.policy.as_ref())?;
        if self.sells {
            let policy = holding.policy.take().unwrap_or(Policy::BaseStock { level: 0.0 });
            self.sales.add(cx, product, std::mem::take(holding))?;
            if takes_orders {
                self.planning.add(cx, product, policy, self.sales.stock(0));
                self.in_production.add_part("");
            }
        }
        Ok(pipelines)
    }

    pub(crate) fn take_order(&mut self, cx: &Context, order: &Order, from: Peer) {
        let product = self.sales.take(cx, order, 0, from);
        if self.plans {
            self.planning.note_demand(cx, product, order.quantity);
        }
    }

    /// Takes materials in. After a refusal, it may give a time at which to order again.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context,
        goods: &Shipment,
        from: Option<Peer>,
    ) -> Option<Time> {
        self.store.receive(cx, goods, from, self.planning.period())
    }

    /// Puts a unit into stock.
    pub(crate) fn finish(&mut self, cx: &mut Context) {
        self.sales.store(cx, 0, 1.0, None);
        // A station with arrivals of its own can make what nobody planned.
        if self.plans && self.in_production[0].get() > self.unreleased as f64 {
            self.in_production[0].add(cx, -1.0);
        }
    }

    pub(crate) fn review(&mut self, cx: &mut Context, timer: &mut Timer) {
        if self.planning.close_period(cx, &self.sales, timer) {
            self.plan(cx);
        }
    }

    fn plan(&mut self, cx: &mut Context) {
        if !self.plans {
            return;
        }
        let supply = self.sales.stock(0) + self.in_production[0].get();
        if let Some(wanted) = self.planning.wanted(0, supply, self.sales.owed(0)) {
            let units = (wanted - dust(wanted)).ceil();
            self.unreleased = self.unreleased.saturating_add(units as u64);
            self.in_production[0].add(cx, units);
            self.store.commit(&self.bill, units);
            self.planning.note_order(cx, 0, units);
        }
    }

    /// Ships, plans and orders. It gives the units that can now go to the line.
    pub(crate) fn settle(&mut self, cx: &mut Context, recheck: &mut Timer<Option<usize>>) -> u64 {
        while let Some(product) = self.sales.next_changed() {
            self.sales.serve(cx, product, true, recheck);
            if self.planning.is_continuous() && self.sales.is_firm(product) {
                self.plan(cx);
            }
        }
        self.store.replenish(cx);
        let before = self.unreleased;
        let mut units = before;
        while units > 0 {
            match self.store.consume(cx, &self.bill, units as f64) {
                true => self.unreleased -= units,
                false => units /= 2,
            }
            units = units.min(self.unreleased);
        }
        before - self.unreleased
    }

    fn cost(&self, cx: &Context) -> Option<f64> {
        let kinds = [self.sales.costs(cx), self.store.costs(cx)].concat();
        let wholes = kinds.iter().filter(|(label, _)| label.is_empty()).map(|(_, cost)| cost);
        self.sells.then(|| wholes.sum())
    }
}
