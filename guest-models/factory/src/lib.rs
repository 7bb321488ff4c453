//! `std:factory`.

mod floor;

use std::collections::BTreeMap;

use floor::{Batch, Floor, Recipe};
use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Buying, Holding, Material, Materials, Planning, Policy, Reviewing, Sales, Service, phase,
};

#[value]
#[derive(Default)]
struct Terms {
    #[param(flatten)]
    recipe: Recipe,
    #[param(flatten)]
    holding: Holding,
}

/// Makes products from materials, in batches on like machines.
///
/// It makes to order, or with a `policy` to stock. Batches start in the order of their planning.
#[model]
struct Factory {
    /// Orders come in and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Orders go out and materials come in.
    #[port(peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// During an outage it neither works, ships nor orders. Work goes on afterwards.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    #[param(flatten)]
    usual: Terms,
    /// Several products. Each may have its own value of any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, Terms>,
    /// How many batches it can work on at once.
    #[param(default = 1, min = 1, max = 100_000)]
    machines: usize,
    /// When it works, such as "mon-fri 06:00-14:00". With none, it always does.
    #[param(default = [])]
    shifts: Vec<String>,
    #[param(flatten)]
    reviewing: Reviewing,
    #[param(flatten)]
    service: Service,
    #[param(flatten)]
    buying: Buying,
    /// Per material, the units to `keep` in hand, its `holding-cost`, and its own value of any
    /// parameter from `sourcing` on.
    #[param(default = {})]
    materials: BTreeMap<String, Material>,
    #[stream]
    times: Stream,
    #[timer]
    review: Timer,
    /// A batch may be done, a shift or outage over, or something due to expire or be tried again.
    #[timer]
    wake: Timer<Option<usize>>,
    #[timer]
    pipeline: Timer<Shipment>,
    /// Costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    #[measure]
    floor: Floor,
    #[measure]
    sales: Sales,
    #[measure]
    store: Materials,
    #[measure]
    planning: Planning,
    /// The opening of a shift that it is to wake for.
    alarm: Option<Time>,
}

impl Factory {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.sales.open(cx, &[&self.customer], &self.service)?;
        self.floor.open(cx, self.machines, &self.shifts)?;
        self.planning.open(cx, &self.reviewing)?;
        self.planning.validate(self.usual.holding.policy.as_ref())?;
        let mut products = site::products(std::mem::take(&mut self.products))?;
        products.iter_mut().for_each(|(_, terms)| terms.recipe.fill_in(&self.usual.recipe));
        let billed = products.iter().flat_map(|(_, terms)| terms.recipe.materials());
        let materials = std::mem::take(&mut self.materials);
        for (at, goods) in self.store.open(cx, &self.supplier, billed, materials, &self.buying)? {
            self.pipeline.set_at(cx, at, goods);
        }
        for (product, (name, Terms { recipe, mut holding })) in products.into_iter().enumerate() {
            let blame = site::within("products", &name);
            self.planning.validate(holding.policy.as_ref()).map_err(&blame)?;
            holding.fill_in(&self.usual.holding);
            if holding.policy.is_none() && self.service.loses_sales() {
                return Err(Refusal::new("shortage", "what is made to order must be backordered"));
            }
            let policy = holding.policy.take().unwrap_or(Policy::BaseStock { level: 0.0 });
            self.sales.add(cx, &name, holding)?;
            self.planning.add(cx, &name, policy, self.sales.stock(product));
            self.floor.add(&name, recipe, self.times.named(&name), &self.store).map_err(blame)?;
        }
        self.wake.set_in_phase(cx, Time::START, phase::REVIEW, None);
        self.planning.begin(cx, &mut self.review);
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        let product = self.sales.take(cx, &order, 0, from);
        self.planning.note_demand(cx, product, order.quantity);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        let again = self.store.receive(cx, &goods, Some(from), self.planning.period());
        again.map(|again| self.wake.set_at(cx, again, None));
    }

    fn on_pipeline(&mut self, cx: &mut Context, goods: Shipment) {
        self.store.receive(cx, &goods, None, self.planning.period());
        self.settle(cx);
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        for time in self.floor.interrupt(cx, outage.duration) {
            self.wake.set_at(cx, time, None);
        }
    }

    fn on_wake(&mut self, cx: &mut Context, product: Option<usize>) {
        self.sales.recheck(product);
        self.settle(cx);
    }

    /// Receipts count before demands, in whatever order they came.
    fn after_messages(&mut self, cx: &mut Context) {
        self.settle(cx);
    }

    fn settle(&mut self, cx: &mut Context) {
        while let Some(Batch { product, size, planned }) = self.floor.finish_one(cx) {
            if planned == cx.now() {
                self.sales.give_up(cx, product);
            }
            self.sales.store(cx, product, size, None);
        }
        while let Some(product) = self.sales.next_changed() {
            self.sales.serve(cx, product, self.floor.hours.is_up(cx), &mut self.wake);
            if self.planning.is_continuous() && self.sales.is_firm(product) {
                self.plan(cx, product);
            }
        }
        self.work(cx);
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.settle(cx);
        if self.planning.close_period(cx, &self.sales, &mut self.review) {
            (0..self.planning.count()).for_each(|product| self.plan(cx, product));
            self.work(cx);
        }
    }

    fn plan(&mut self, cx: &mut Context, product: usize) {
        let supply = self.sales.stock(product) + self.floor.planned(product);
        if let Some(quantity) = self.planning.wanted(product, supply, self.sales.owed(product)) {
            let quantity = self.floor.plan(cx, product, quantity, &mut self.store);
            self.planning.note_order(cx, product, quantity);
        }
    }

    /// Orders materials, and starts the batches that it can.
    fn work(&mut self, cx: &mut Context) {
        if self.floor.hours.is_up(cx) {
            self.store.replenish(cx);
        }
        let resumes = self.floor.hours.resumes(cx);
        if resumes == cx.now() {
            while let Some(end) = self.floor.start_one(cx, &mut self.store) {
                self.wake.set_at(cx, end, None);
            }
        } else if self.floor.has_queue() && self.alarm.replace(resumes) != Some(resumes) {
            self.wake.set_at(cx, resumes, None);
        }
    }

    /// Materials are not costed to products, so only the whole has every kind.
    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.sales.closing_warning(cx))
    }

    fn cost(&self, cx: &Context) -> f64 {
        let kinds = [self.sales.costs(cx), self.floor.production_cost(cx), self.store.costs(cx)];
        kinds.concat().iter().filter(|(label, _)| label.is_empty()).map(|(_, cost)| cost).sum()
    }
}
