//! The model `std:factory`, which makes products from materials in batches.

mod shop_floor;

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use shop_floor::{ProductionParams, ShopFloor};
use site::{
    InventoryParams, InventoryPosition, MaterialInventory, MaterialParams, Origin, Planning,
    Policy, PurchasingParams, Recheck, ReviewParams, ReviewTiming, Sales, ScheduledReceipt,
    ServiceParams, phase,
};

/// The index of the port `customer` in the list that `Sales::init` is given.
const CUSTOMER_PORT: usize = 0;

/// The parameters that can differ from one product to another.
#[value]
#[derive(Default)]
struct ProductParams {
    #[param(flatten)]
    recipe: ProductionParams,
    #[param(flatten)]
    holding: InventoryParams,
}

/// A factory that makes products from materials, in batches on identical machines.
///
/// The factory makes to stock if it has a `policy`, and otherwise makes to order. Batches start in
/// the order in which they were planned.
#[model(pool)]
struct Factory {
    /// Customers' orders come in, and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Purchase orders go out, and materials come in.
    #[port(peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// Outages come in. During an outage, the factory does not work, ship or order. Interrupted
    /// batches resume afterwards.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    #[param(flatten)]
    usual: ProductParams,
    /// The products (SKUs) by name, if there are several. Each product may have its own value of
    /// any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, ProductParams>,
    /// The number of machines. Each machine works on one batch at a time.
    #[param(default = 1, min = 1, max = 100_000)]
    machines: usize,
    /// The shifts in which the factory works, such as ["mon-fri 06:00-14:00"]. With no shifts, the
    /// factory works at all times.
    #[param(default = [])]
    shifts: Vec<String>,
    #[param(flatten)]
    reviewing: ReviewParams,
    #[param(flatten)]
    service: ServiceParams,
    #[param(flatten)]
    buying: PurchasingParams,
    /// The materials by name. Each material may have a safety stock `keep`, a `holding-cost`, and
    /// its own value of any parameter from `sourcing` to `price`.
    #[param(default = {})]
    materials: BTreeMap<String, MaterialParams>,
    #[stream]
    times: Stream,
    /// This timer fires at each periodic review or forecast update.
    #[timer]
    review: Timer,
    /// This timer fires when a batch may be finished, a shift begins, an outage ends, goods may
    /// expire, or orders may be filled, refused or tried again.
    #[timer]
    wake: Timer<Recheck>,
    /// This timer delivers the materials that were in transit at the start.
    #[timer]
    pipeline: Timer<Shipment>,
    /// The total of the costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    #[measure]
    floor: ShopFloor,
    #[measure]
    sales: Sales,
    #[measure]
    store: MaterialInventory,
    #[measure]
    planning: Planning,
    /// The time at which work resumes, for which `wake` was last set.
    scheduled_restart: Option<Time>,
}

impl Factory {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.sales.init(cx, &[&self.customer], &self.service)?;
        self.floor.init(cx, self.machines, &self.shifts)?;
        self.planning.init(cx, &self.reviewing)?;
        self.planning.validate(self.usual.holding.policy.as_ref())?;
        let mut products = site::list_products(std::mem::take(&mut self.products))?;
        for (_, params) in &mut products {
            params.recipe.inherit(&self.usual.recipe);
        }

        let names_on_bills = products.iter().flat_map(|(_, params)| params.recipe.material_names());
        let materials = std::mem::take(&mut self.materials);
        let receipts =
            self.store.init(cx, &self.supplier, names_on_bills, materials, &self.buying)?;
        for ScheduledReceipt { at, goods } in receipts {
            self.pipeline.set_at(cx, at, goods);
        }

        for (name, params) in products {
            self.add_product(cx, &name, params)?;
        }
        self.wake.set_in_phase(cx, Time::START, phase::REVIEW, Recheck::AllProducts);
        self.planning.schedule_first_review(cx, &mut self.review);
        Ok(())
    }

    fn add_product(
        &mut self,
        cx: &mut Context,
        name: &str,
        params: ProductParams,
    ) -> Result<(), Refusal> {
        let ProductParams { recipe, mut holding } = params;
        let product = self.planning.product_count();
        let in_product = site::in_table_entry("products", name);
        self.planning.validate(holding.policy.as_ref()).map_err(&in_product)?;
        holding.inherit(&self.usual.holding);
        if holding.policy.is_none() && self.service.loses_sales() {
            return Err(Refusal::new("shortage", "what is made to order must be backordered"));
        }
        let policy = holding.policy.take().unwrap_or(Policy::MAKE_TO_ORDER);
        self.sales.add_product(cx, name, holding)?;
        self.planning.add_product(cx, name, policy, self.sales.on_hand(product));
        self.floor
            .add_product(name, recipe, self.times.named(name), &self.store)
            .map_err(in_product)
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        let product = self.sales.accept_order(cx, &order, CUSTOMER_PORT, from);
        self.planning.record_demand(cx, product, order.quantity);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        let retry_delay = self.planning.period();
        if let Some(retry) = self.store.receive(cx, &goods, Origin::Supplier(from), retry_delay) {
            self.wake.set_at(cx, retry, Recheck::AllProducts);
        }
    }

    fn on_pipeline(&mut self, cx: &mut Context, goods: Shipment) {
        self.store.receive(cx, &goods, Origin::OpeningPipeline, self.planning.period());
        self.serve_and_produce(cx);
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        for time in self.floor.begin_outage(cx, outage.duration) {
            self.wake.set_at(cx, time, Recheck::AllProducts);
        }
    }

    fn on_wake(&mut self, cx: &mut Context, recheck: Recheck) {
        self.sales.recheck(recheck);
        self.serve_and_produce(cx);
    }

    /// Orders are served only after all messages of an instant. Receipts therefore count before
    /// demand, in whatever order the messages arrived.
    fn after_messages(&mut self, cx: &mut Context) {
        self.serve_and_produce(cx);
    }

    /// Puts finished batches into stock, serves customers, makes the continuous review, and starts
    /// new batches.
    fn serve_and_produce(&mut self, cx: &mut Context) {
        while let Some(batch) = self.floor.unload_finished_batch(cx) {
            if batch.planned_at == cx.now() {
                self.sales.refuse_unfilled_orders(cx, batch.product);
            }
            self.sales.add_inventory(cx, batch.product, batch.size, None);
        }
        while let Some(product) = self.sales.pop_changed() {
            self.sales.serve(cx, product, self.floor.hours.availability(cx), &mut self.wake);
            if self.planning.is_continuous() && self.sales.all_orders_will_wait(product) {
                self.review_product(cx, product);
            }
        }
        self.order_materials_and_start_batches(cx);
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.serve_and_produce(cx);
        if self.planning.begin_review(cx, &self.sales, &mut self.review) == ReviewTiming::Now {
            for product in 0..self.planning.product_count() {
                self.review_product(cx, product);
            }
            self.order_materials_and_start_batches(cx);
        }
    }

    fn review_product(&mut self, cx: &mut Context, product: usize) {
        let position = InventoryPosition {
            on_hand: self.sales.on_hand(product),
            on_order: self.floor.in_production(product),
            backorders: self.sales.backorders(product),
        };
        if let Some(wanted) = self.planning.order_quantity(product, position) {
            let planned = self.floor.plan_batches(cx, product, wanted, &mut self.store);
            self.planning.record_order(cx, product, planned);
        }
    }

    fn order_materials_and_start_batches(&mut self, cx: &mut Context) {
        if self.floor.hours.is_up(cx) {
            self.store.replenish(cx);
        }
        let earliest_start = self.floor.hours.next_working_time(cx);
        if earliest_start == cx.now() {
            while let Some(finish_time) = self.floor.start_next_batch(cx, &mut self.store) {
                self.wake.set_at(cx, finish_time, Recheck::AllProducts);
            }
        } else if self.floor.has_waiting_batches() && self.scheduled_restart != Some(earliest_start)
        {
            self.scheduled_restart = Some(earliest_start);
            self.wake.set_at(cx, earliest_start, Recheck::AllProducts);
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.sales.closing_warning(cx))
    }

    /// The costs of materials are not assigned to products, so this measure has only a total.
    fn cost(&self, cx: &Context) -> f64 {
        let kinds = [self.sales.costs(cx), self.floor.production_cost(cx), self.store.costs(cx)];
        site::sum_of_totals(kinds.concat())
    }
}
