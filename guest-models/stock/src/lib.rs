//! The model `std:stock`, which is a stock point.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::{
    Availability, Downtime, InventoryParams, InventoryPosition, Origin, PartValues, Planning,
    Purchasing, PurchasingParams, Recheck, ReviewParams, ReviewTiming, Sales, Schedule,
    ScheduledReceipt, ServiceParams, Shortage, Timetable, Urgency, phase, tolerance,
};

// These are the indices of the customer ports in the list that `Sales::init` is given.
const CUSTOMER_PORT: usize = 0;
const SCHEDULED_CUSTOMER_PORT: usize = 1;

/// The parameters that can differ from one product to another.
#[value]
#[derive(Default)]
struct ProductParams {
    #[param(flatten)]
    holding: InventoryParams,
    #[param(flatten)]
    buying: PurchasingParams,
}

/// A stock point, such as a shop or a warehouse.
///
/// The stock point fills customers' orders from its on-hand inventory, and replenishes that
/// inventory by a policy.
#[model(pool)]
struct Stock {
    /// Customers' orders come in, and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Replenishment orders go out, and goods come in.
    #[port]
    supplier: Port<Shipment, Order>,
    /// This port is like `customer`, but its orders wait for the next of the `rounds`.
    #[port(batched, peers = 0.., partner = "customer")]
    scheduled_customer: Port<Order, Shipment>,
    /// The emergency supplier gets an urgent order for whatever is backordered here, except for
    /// backorders that are urgent themselves. Link another stock point for lateral transshipments.
    #[port(peers = 0..=1, partner = "supplier")]
    emergency_supplier: Port<Shipment, Order>,
    /// Outages come in. During an outage, the stock point neither ships nor orders.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    #[param(flatten)]
    usual: Box<ProductParams>,
    /// The products (SKUs) by name, if there are several. Each product may have its own value of
    /// any parameter above.
    #[param(default = {})]
    products: BTreeMap<String, ProductParams>,
    #[param(flatten)]
    reviewing: Box<ReviewParams>,
    #[param(flatten)]
    service: Box<ServiceParams>,
    /// When the stock point takes in the orders that wait at the port `scheduled-customer`. Give a
    /// period, or times of the week such as ["mon-fri 08:00"].
    #[param(default = "1d")]
    rounds: Timetable,
    /// This timer fires at each periodic review or forecast update.
    #[timer]
    review: Timer,
    /// This timer fires after an outage, for one review in place of those that were missed.
    #[timer]
    overdue: Timer,
    /// This timer fires at each round, to schedule the next round.
    #[timer]
    round: Timer<Box<Schedule>>,
    /// This timer fires when goods may expire, or orders may be filled, refused or tried again.
    #[timer]
    recheck: Timer<Recheck>,
    /// This timer delivers the goods that were in transit at the start.
    #[timer]
    pipeline: Timer<Box<Shipment>>,
    /// The total of the costs of all kinds.
    #[measure(computed)]
    cost: Computed,
    #[measure]
    sales: Sales,
    #[measure]
    purchasing: Purchasing,
    /// The number of orders placed with the emergency supplier.
    #[measure]
    emergency_orders: ByPart<Total>,
    #[measure]
    planning: Planning,
    downtime: Downtime,
}

impl Stock {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.sales.init(cx, &[&self.customer, &self.scheduled_customer], &self.service)?;
        self.purchasing.init(&self.supplier, Shortage::Backorder);
        self.planning.init(cx, &self.reviewing)?;
        self.planning.validate(self.usual.holding.policy.as_ref())?;
        for (name, params) in site::list_products(std::mem::take(&mut self.products))? {
            self.add_product(cx, &name, params)?;
        }
        self.recheck.set_in_phase(cx, Time::START, phase::REVIEW, Recheck::AllProducts);
        self.planning.schedule_first_review(cx, &mut self.review);
        let rounds = self.rounds.to_schedule(cx, "rounds")?;
        if self.scheduled_customer.is_linked() {
            self.schedule_round(cx, rounds.at_or_after(Time::START), Box::new(rounds));
        }
        Ok(())
    }

    fn add_product(
        &mut self,
        cx: &mut Context,
        name: &str,
        params: ProductParams,
    ) -> Result<(), Refusal> {
        let ProductParams { mut holding, buying } = params;
        let product = self.planning.product_count();
        let in_product = site::in_table_entry("products", name);
        self.planning.validate(holding.policy.as_ref()).map_err(&in_product)?;
        holding.inherit(&self.usual.holding);
        let Some(policy) = holding.policy.take() else {
            let reason = "it needs one, such as \"base-stock(10)\" or \"min-max(4, 10)\"";
            return Err(in_product(Refusal::new("policy", reason)));
        };
        self.sales.add_product(cx, name, holding)?;
        let receipts =
            self.purchasing.add_product(cx, "products", name, buying, &self.usual.buying)?;
        for ScheduledReceipt { at, goods } in receipts {
            self.pipeline.set_at(cx, at, Box::new(goods));
        }
        self.planning.add_product(cx, name, policy, self.inventory_position(product).supply());
        if self.emergency_supplier.is_linked() {
            self.emergency_orders.add_part(name);
        }
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.accept_order(cx, &order, CUSTOMER_PORT, from);
    }

    #[inline(never)]
    fn on_scheduled_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.accept_order(cx, &order, SCHEDULED_CUSTOMER_PORT, from);
    }

    #[inline(always)]
    fn accept_order(&mut self, cx: &mut Context, order: &Order, port: usize, from: Peer) {
        let product = self.sales.accept_order(cx, order, port, from);
        self.purchasing.record_new_demand(product);
        self.planning.record_demand(cx, product, order.quantity);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        self.receive(cx, &goods, Origin::Supplier(from));
    }

    #[inline(never)]
    fn on_emergency_supplier(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        let product = self.receive(cx, &goods, Origin::EmergencySupplier);
        // Under periodic review, refused units are ordered from the regular supplier at once.
        // Otherwise each review would count on an urgent order that is then refused.
        let position = self.inventory_position(product);
        let uncovered = goods.refused.unwrap_or(0.0).min(position.backorders - position.supply());
        if uncovered > tolerance(position.backorders)
            && !self.planning.is_continuous()
            && self.downtime.is_over(cx)
        {
            self.place_order(cx, product, uncovered);
        }
    }

    #[inline(never)]
    fn on_pipeline(&mut self, cx: &mut Context, goods: Box<Shipment>) {
        self.receive(cx, &goods, Origin::OpeningPipeline);
        self.serve_and_reorder(cx);
    }

    /// Receives a shipment, and returns its product.
    #[inline(always)]
    fn receive(&mut self, cx: &mut Context, goods: &Shipment, origin: Origin) -> usize {
        let product = self.purchasing.receive(cx, goods, origin);
        if self.purchasing.last_receipt_had_zero_lead_time() {
            self.sales.refuse_unfilled_orders(cx, product);
        }
        self.sales.add_inventory(cx, product, goods.quantity, goods.expires);
        if goods.refused.is_some()
            && let Some(retry) = self.purchasing.schedule_retry(cx, product, self.planning.period())
        {
            self.recheck.set_at(cx, retry, Recheck::Product(product));
        }
        product
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        let end = self.downtime.begin_outage(cx, outage.duration);
        self.recheck.set_at(cx, end, Recheck::AllProducts);
    }

    fn on_recheck(&mut self, cx: &mut Context, recheck: Recheck) {
        self.sales.recheck(recheck);
        self.serve_and_reorder(cx);
    }

    /// Orders are served only after all messages of an instant. Receipts therefore count before
    /// demand, in whatever order the messages arrived.
    fn after_messages(&mut self, cx: &mut Context) {
        self.serve_and_reorder(cx);
    }

    /// Serves the customers of each product that has changed, and then places any emergency order
    /// and makes the continuous review.
    fn serve_and_reorder(&mut self, cx: &mut Context) {
        let availability = self.downtime.availability(cx);
        while let Some(product) = self.sales.pop_changed() {
            self.sales.serve(cx, product, availability, &mut self.recheck);
            if availability == Availability::Down || !self.sales.all_orders_will_wait(product) {
                continue;
            }
            if self.emergency_supplier.is_linked() {
                self.place_emergency_order(cx, product);
            }
            if self.planning.is_continuous()
                && !self.purchasing.was_just_refused(cx, product, Urgency::Normal)
            {
                self.review_product(cx, product);
            }
        }
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.serve_and_reorder(cx);
        if self.planning.begin_review(cx, &self.sales, &mut self.review) == ReviewTiming::Now {
            self.review_all_products(cx);
        }
    }

    fn on_overdue(&mut self, cx: &mut Context) {
        self.review_all_products(cx);
    }

    /// Reviews all products now or, during an outage, when the outage ends.
    fn review_all_products(&mut self, cx: &mut Context) {
        if self.overdue.is_set() {
            // The overdue review that is already scheduled replaces this review too.
            return;
        }
        if self.downtime.is_over(cx) {
            for product in 0..self.planning.product_count() {
                self.review_product(cx, product);
            }
        } else {
            self.overdue.set_in_phase(cx, self.downtime.end(), phase::OVERDUE_REVIEW, ());
        }
    }

    fn schedule_round(&mut self, cx: &mut Context, at: Time, rounds: Box<Schedule>) {
        self.scheduled_customer.poll_in_phase(cx, at, phase::ROUND);
        self.round.set_in_phase(cx, at, phase::ROUND, rounds);
    }

    fn on_round(&mut self, cx: &mut Context, rounds: Box<Schedule>) {
        self.schedule_round(cx, rounds.after(cx.now()), rounds);
    }

    #[inline(always)]
    fn inventory_position(&self, product: usize) -> InventoryPosition {
        InventoryPosition {
            on_hand: self.sales.on_hand(product),
            on_order: self.purchasing.on_order(product),
            backorders: self.sales.backorders(product),
        }
    }

    #[inline(always)]
    fn review_product(&mut self, cx: &mut Context, product: usize) {
        let position = self.inventory_position(product);
        if let Some(quantity) = self.planning.order_quantity(product, position) {
            self.place_order(cx, product, quantity);
        }
    }

    fn place_order(&mut self, cx: &mut Context, product: usize, at_least: f64) {
        let quantity = self.purchasing.place_order(cx, product, at_least);
        self.planning.record_order(cx, product, quantity);
    }

    /// Orders the backorders that neither on-hand inventory nor earlier emergency orders cover.
    #[inline(never)]
    fn place_emergency_order(&mut self, cx: &mut Context, product: usize) {
        // Urgent backorders are left out. Otherwise two sites that are each other's emergency
        // supplier would pass an order back and forth for ever.
        let backorders = self.sales.backorders(product);
        let shortfall = backorders
            - self.sales.urgent_backorders(product)
            - self.sales.on_hand(product)
            - self.purchasing.urgent_on_order(product);
        if shortfall > tolerance(backorders)
            && !self.purchasing.was_just_refused(cx, product, Urgency::Urgent)
        {
            let order = self.purchasing.open_urgent_order(cx, product, shortfall);
            self.emergency_supplier.send(cx, Peer::FIRST, order);
            self.emergency_orders[product].add(cx, 1.0);
            self.planning.record_order(cx, product, shortfall);
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        Vec::from_iter(self.sales.closing_warning(cx))
    }

    fn cost(&self, cx: &Context) -> PartValues {
        site::sum_by_part([self.sales.costs(cx), self.purchasing.costs(cx)].concat())
    }
}
