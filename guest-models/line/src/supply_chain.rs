//! The line's part in a supply chain: it sells its product, plans production, and buys materials.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Availability, BillLine, InventoryParams, InventoryPosition, MaterialInventory, MaterialParams,
    Origin, Planning, Policy, PurchasingParams, Recheck, ReviewParams, ReviewTiming, Sales,
    ScheduledReceipt, ServiceParams, tolerance,
};

/// The index of the line's only product.
const PRODUCT: usize = 0;
/// The index of the port `customer` in the list that `Sales::init` is given.
const CUSTOMER_PORT: usize = 0;

/// What decides how much the line makes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum ProductionControl {
    /// The line makes whatever arrives at its stations.
    #[default]
    Push,
    /// A station has `arrivals = "orders"`, so the inventory policy releases units to the line.
    Pull,
}

#[value]
pub(crate) struct SupplyChainParams {
    /// The name of the line's product (SKU), as customers order it.
    #[param(default = "")]
    product: String,
    #[param(flatten)]
    holding: InventoryParams,
    #[param(flatten)]
    reviewing: ReviewParams,
    #[param(flatten)]
    service: ServiceParams,
    /// The bill of materials (BOM): how much of each material goes into one unit. A unit is
    /// released to the line once its materials are on hand.
    #[param(default = {}, above = 0)]
    bill: BTreeMap<String, f64>,
    #[param(flatten)]
    buying: PurchasingParams,
    /// The materials by name. Each material may have a safety stock `keep`, a `holding-cost`, and
    /// its own value of any parameter from `sourcing` to `price`.
    #[param(default = {})]
    materials: BTreeMap<String, MaterialParams>,
}

impl SupplyChainParams {
    fn is_any_sales_parameter_set(&self) -> bool {
        self.holding.is_any_set()
            || self.service.is_any_set()
            || self.reviewing.is_any_set()
            || !self.product.is_empty()
    }
}

#[measures]
pub(crate) struct SupplyChain {
    /// The total of the costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    /// The mean number of units that are planned and not yet finished, including those that wait
    /// for materials.
    #[measure]
    in_production: ByPart<Level>,
    #[measure]
    pub(crate) sales: Sales,
    #[measure]
    store: MaterialInventory,
    #[measure]
    pub(crate) planning: Planning,
    bill: Vec<BillLine>,
    has_customers: bool,
    control: ProductionControl,
    /// The number of planned units that wait for materials.
    unreleased_units: u64,
}

impl SupplyChain {
    /// Checks and applies the parameters, and returns the opening pipelines of the materials.
    pub(crate) fn init(
        &mut self,
        cx: &mut Context,
        customer: &Port<Order, Shipment>,
        supplier: &Port<Shipment, Order>,
        params: &mut SupplyChainParams,
        control: ProductionControl,
    ) -> Result<Vec<ScheduledReceipt>, Refusal> {
        self.has_customers = customer.is_linked();
        self.control = control;
        self.validate(params, supplier)?;

        let SupplyChainParams { product, holding, reviewing, service, bill, buying, materials } =
            params;
        let receipts =
            self.store.init(cx, supplier, bill.keys(), std::mem::take(materials), buying)?;
        self.bill = self.store.resolve_bill(bill);
        self.sales.init(cx, &[customer], service)?;
        self.planning.init(cx, reviewing)?;
        self.planning.validate(holding.policy.as_ref())?;
        if self.has_customers {
            let policy = holding.policy.take().unwrap_or(Policy::MAKE_TO_ORDER);
            self.sales.add_product(cx, product, std::mem::take(holding))?;
            if self.is_pull() {
                self.planning.add_product(cx, product, policy, self.sales.on_hand(PRODUCT));
                self.in_production.add_part("");
            }
        }
        Ok(receipts)
    }

    fn validate(
        &self,
        params: &SupplyChainParams,
        supplier: &Port<Shipment, Order>,
    ) -> Result<(), Refusal> {
        let has_policy = params.holding.policy.is_some();
        let has_bill = !params.bill.is_empty();
        if self.is_pull() && !self.has_customers {
            let reason = "a station has `arrivals = \"orders\"`, and no customer is linked";
            return Err(Refusal::new("station", reason));
        }
        if !self.has_customers && params.is_any_sales_parameter_set() {
            let reason = "it has sales parameters, such as `initial`, and no customer is linked";
            return Err(Refusal::new("", reason));
        }
        if !self.is_pull() && (has_policy || has_bill) {
            let reason = "it has no effect, since no station has `arrivals = \"orders\"`";
            return Err(Refusal::new(if has_bill { "bill" } else { "policy" }, reason));
        }
        if self.is_pull() && !has_policy && params.service.loses_sales() {
            return Err(Refusal::new("shortage", "what is made to order must be backordered"));
        }
        if supplier.is_linked() && !has_bill {
            return Err(Refusal::new("bill", "a supplier is linked, and no material is named"));
        }
        Ok(())
    }

    fn is_pull(&self) -> bool {
        self.control == ProductionControl::Pull
    }

    pub(crate) fn accept_order(&mut self, cx: &Context, order: &Order, from: Peer) {
        let product = self.sales.accept_order(cx, order, CUSTOMER_PORT, from);
        if self.is_pull() {
            self.planning.record_demand(cx, product, order.quantity);
        }
    }

    /// Receives a shipment. After a refusal, this may return a time at which to order again.
    pub(crate) fn receive_materials(
        &mut self,
        cx: &mut Context,
        goods: &Shipment,
        origin: Origin,
    ) -> Option<Time> {
        self.store.receive(cx, goods, origin, self.planning.period())
    }

    pub(crate) fn add_finished_unit(&mut self, cx: &mut Context) {
        self.sales.add_inventory(cx, PRODUCT, 1.0, None);
        // A station that has arrivals of its own can finish units that were never planned.
        if self.is_pull() && self.in_production[PRODUCT].get() > self.unreleased_units as f64 {
            self.in_production[PRODUCT].add(cx, -1.0);
        }
    }

    pub(crate) fn periodic_review(&mut self, cx: &mut Context, review_timer: &mut Timer) {
        if self.planning.begin_review(cx, &self.sales, review_timer) == ReviewTiming::Now {
            self.plan_production(cx);
        }
    }

    fn plan_production(&mut self, cx: &mut Context) {
        if !self.is_pull() {
            return;
        }
        let position = InventoryPosition {
            on_hand: self.sales.on_hand(PRODUCT),
            on_order: self.in_production[PRODUCT].get(),
            backorders: self.sales.backorders(PRODUCT),
        };
        if let Some(wanted) = self.planning.order_quantity(PRODUCT, position) {
            let units = (wanted - tolerance(wanted)).ceil();
            self.unreleased_units = self.unreleased_units.saturating_add(units as u64);
            self.in_production[PRODUCT].add(cx, units);
            self.store.allocate(&self.bill, units);
            self.planning.record_order(cx, PRODUCT, units);
        }
    }

    /// Serves customers, makes the continuous review, and orders materials.
    pub(crate) fn serve_and_reorder(
        &mut self,
        cx: &mut Context,
        recheck_timer: &mut Timer<Recheck>,
    ) {
        while let Some(product) = self.sales.pop_changed() {
            self.sales.serve(cx, product, Availability::Up, recheck_timer);
            if self.planning.is_continuous() && self.sales.all_orders_will_wait(product) {
                self.plan_production(cx);
            }
        }
        self.store.replenish(cx);
    }

    /// Consumes the materials for as many planned units as possible, and returns how many units can
    /// now go to the line.
    pub(crate) fn release_units(&mut self, cx: &mut Context) -> u64 {
        let unreleased_before = self.unreleased_units;
        // The attempt is halved whenever materials are short, so a large number takes few steps.
        let mut attempt = unreleased_before;
        while attempt > 0 {
            if self.store.try_consume(cx, &self.bill, attempt as f64) {
                self.unreleased_units -= attempt;
            } else {
                attempt /= 2;
            }
            attempt = attempt.min(self.unreleased_units);
        }
        unreleased_before - self.unreleased_units
    }

    fn cost(&self, cx: &Context) -> Option<f64> {
        self.has_customers
            .then(|| site::sum_of_totals([self.sales.costs(cx), self.store.costs(cx)].concat()))
    }
}
