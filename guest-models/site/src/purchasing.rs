//! A site's orders to its suppliers, and the goods that it receives for them.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

use crate::compact_queue::CompactQueue;
use crate::part_values::ratios;
use crate::product_names::ProductNames;
use crate::purchasing_params::PipelineEntry;
use crate::sourcing::{ChosenSupplier, Suppliers};
use crate::{
    BacklogStatistics, PartValues, PerProduct, PurchasingParams, Shortage, Urgency, in_table_entry,
    tolerance, with_total,
};

/// Goods of the opening pipeline. The model must receive them at the time `at`.
pub struct ScheduledReceipt {
    pub at: Time,
    pub goods: Shipment,
}

/// Where a shipment comes from.
#[derive(Clone, Copy)]
pub enum Origin {
    /// A regular supplier sent the shipment. What that supplier refuses goes to its fallback.
    Supplier(Peer),
    /// The shipment answers an urgent order.
    EmergencySupplier,
    /// The shipment was in transit at the start.
    OpeningPipeline,
}

/// Why units are no longer on order.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Received,
    /// A supplier refused the units, and there is no fallback to ask.
    Refused,
}

/// A purchase order of which some units are still on order.
struct OpenOrder {
    id: u64,
    remaining: f64,
    /// When the order was placed. An order of the opening pipeline has no such time.
    placed: Option<Time>,
    urgency: Urgency,
    /// Whether any of its units were refused with no fallback to ask.
    is_partly_refused: bool,
}

/// A value for normal orders, and one for urgent orders.
#[derive(Default)]
struct ByUrgency<T> {
    normal: T,
    urgent: T,
}

impl<T> ByUrgency<T> {
    #[inline]
    fn get(&self, urgency: Urgency) -> &T {
        match urgency {
            Urgency::Normal => &self.normal,
            Urgency::Urgent => &self.urgent,
        }
    }

    #[inline]
    fn get_mut(&mut self, urgency: Urgency) -> &mut T {
        match urgency {
            Urgency::Normal => &mut self.normal,
            Urgency::Urgent => &mut self.urgent,
        }
    }
}

/// Keeps a site from repeating a refused order endlessly at one time.
#[derive(Default)]
struct RetryState {
    /// When an order was last refused with no fallback to ask.
    last_refused: Option<Time>,
    /// When the model has been told to wake and try again.
    next_retry: Time,
}

/// How well the orders for one product have met the time that is allowed for a delivery.
struct Punctuality {
    due: Duration,
    /// The number of closed orders that count toward `on_time_rate`.
    orders_closed: f64,
    /// How many of `orders_closed` arrived on time and in full.
    orders_on_time: f64,
}

/// The rules for the size of an order.
struct LotSizing {
    minimum_order: Option<f64>,
    pack_size: Option<f64>,
}

/// The costs of one product, which only the measures need.
struct ProductCosts {
    order_cost: Option<f64>,
    price: Option<f64>,
}

/// The purchasing state of one product.
struct PurchasedProduct {
    punctuality: Option<Box<Punctuality>>,
    lot_sizing: Option<Box<LotSizing>>,
    suppliers: Suppliers,
    /// The open orders, oldest first, and therefore sorted by id.
    open_orders: CompactQueue<OpenOrder>,
    urgent_on_order: f64,
    /// The measured time that the received goods spent in transit, in unit-microseconds.
    transit_time: f64,
    /// This is absent until an order has been refused.
    retries: Option<Box<ByUrgency<RetryState>>>,
    /// Whether there has been any demand since the last order.
    has_new_demand: ByUrgency<bool>,
}

impl PurchasedProduct {
    /// Returns the index of the open order that has an id or, with no id, of the oldest.
    #[inline]
    fn find_open_order(&mut self, id: Option<u64>) -> Option<usize> {
        let oldest = self.open_orders.front()?;
        match id {
            Some(id) if id != oldest.id => {
                self.open_orders.edit(|orders| orders.binary_search_by_key(&id, |it| it.id).ok())
            }
            _ => Some(0),
        }
    }
}

/// The buying side of a site.
#[measures]
pub struct Purchasing {
    /// The number of orders placed with suppliers.
    #[measure]
    orders: ByPart<Total>,
    /// The number of units ordered from suppliers.
    #[measure]
    ordered: ByPart<Total>,
    /// The number of units received from suppliers.
    #[measure]
    received: ByPart<Total>,
    /// The number of units that were ordered and that no supplier will ship.
    #[measure]
    refused: ByPart<Total>,
    /// The mean number of units on order, which are ordered and not yet received or refused.
    #[measure]
    on_order: ByPart<Level>,
    /// The mean number of units in transit from suppliers. Only units that have arrived by the end
    /// of the run count.
    #[measure(computed)]
    in_transit: Computed,
    /// The mean lead time, from ordering a unit to receiving it.
    #[measure]
    lead_time: ByPart<Tally<Duration>>,
    /// The share of orders that arrived on time and in full (OTIF), within the parameter `due`.
    #[measure(computed)]
    on_time_rate: Computed,
    /// The total fixed cost of the orders placed.
    #[measure(computed)]
    order_cost: Computed,
    /// The total price of the units received.
    #[measure(computed)]
    purchase_cost: Computed,
    port: Port<Shipment, Order>,
    names: ProductNames,
    products: PerProduct<PurchasedProduct>,
    product_costs: Vec<ProductCosts>,
    last_order_id: u64,
    last_receipt_had_zero_lead_time: bool,
    /// Whether even a supplier with no fallback must refuse what it cannot ship at once.
    never_waits: bool,
}

impl Purchasing {
    /// `shortage` says whether this buyer waits for units that no supplier can ship at once.
    pub fn init(&mut self, supplier: &Port<Shipment, Order>, shortage: Shortage) {
        self.port = supplier.clone();
        self.never_waits = shortage == Shortage::Lost;
    }

    /// Adds a product, and returns its opening pipeline.
    ///
    /// Products must be added in the order of their names. `table` is the name of the parameter
    /// that holds each product's own `params`.
    pub fn add_product(
        &mut self,
        cx: &mut Context,
        table: &str,
        name: &str,
        mut params: PurchasingParams,
        defaults: &PurchasingParams,
    ) -> Result<Vec<ScheduledReceipt>, Refusal> {
        let where_sourcing_is_set =
            in_table_entry(table, if params.sourcing.is_some() { name } else { "" });
        params.inherit(defaults);
        let suppliers =
            Suppliers::new(&self.port, params.sourcing.as_ref()).map_err(where_sourcing_is_set)?;
        for total in [&mut self.orders, &mut self.ordered, &mut self.received, &mut self.refused] {
            total.add_part(name);
        }
        self.on_order.add_part(name);
        self.lead_time.add_part(name);

        let product = self.products.len();
        let pipeline = params.pipeline.take().unwrap_or_default();
        let PurchasingParams { due, minimum_order, pack_size, order_cost, price, .. } = params;
        let has_lot_sizing = minimum_order.is_some() || pack_size.is_some();
        self.names.push(name);
        self.product_costs.reserve_exact(usize::from(self.product_costs.is_empty()));
        self.product_costs.push(ProductCosts { order_cost, price });
        let punctuality = |due| Punctuality { due, orders_closed: 0.0, orders_on_time: 0.0 };
        self.products.push(PurchasedProduct {
            punctuality: due.map(punctuality).map(Box::new),
            lot_sizing: has_lot_sizing.then(|| Box::new(LotSizing { minimum_order, pack_size })),
            suppliers,
            open_orders: CompactQueue::default(),
            urgent_on_order: 0.0,
            transit_time: 0.0,
            retries: None,
            has_new_demand: ByUrgency::default(),
        });
        let mut receipts = Vec::new();
        for PipelineEntry { quantity, at } in pipeline {
            let id = self.open_order(cx, product, quantity, None, Urgency::Normal);
            let order = Order { product: name.into(), id, ..Order::new(quantity) };
            receipts.push(ScheduledReceipt { at, goods: order.fill(cx) });
        }
        Ok(receipts)
    }

    /// Whether the goods that were last received arrived at the time at which they were ordered.
    #[inline]
    pub fn last_receipt_had_zero_lead_time(&self) -> bool {
        self.last_receipt_had_zero_lead_time
    }

    #[inline]
    pub fn on_order(&self, product: usize) -> f64 {
        self.on_order[product].get()
    }

    /// Returns the part of `on_order` that is on urgent orders.
    pub fn urgent_on_order(&self, product: usize) -> f64 {
        self.products[product].urgent_on_order
    }

    /// Returns a product's backlog as the buyer sees it, which is the units on order.
    pub fn backlog_statistics(&self, cx: &Context, product: usize) -> Option<BacklogStatistics> {
        Some(BacklogStatistics {
            orders: self.orders[product].get(),
            units_ordered: self.ordered[product].get(),
            mean_backlog: self.on_order[product].mean(cx)?,
            final_backlog: self.on_order(product),
        })
    }

    pub fn product_name(&self, product: usize) -> &str {
        self.names.name(product)
    }

    /// Records that more of a product is needed, which allows a new order just after a refusal.
    #[inline]
    pub fn record_new_demand(&mut self, product: usize) {
        self.products[product].has_new_demand = ByUrgency { normal: true, urgent: true };
    }

    /// Whether a new order would only repeat an order that was refused at this time.
    #[inline]
    pub fn was_just_refused(&self, cx: &Context, product: usize, urgency: Urgency) -> bool {
        let PurchasedProduct { retries, has_new_demand, .. } = &self.products[product];
        retries.as_ref().is_some_and(|retries| {
            retries.get(urgency).last_refused == Some(cx.now()) && !has_new_demand.get(urgency)
        })
    }

    /// Returns when the model must try again, if an order was refused at this time and no later
    /// retry has been scheduled yet.
    pub fn schedule_retry(
        &mut self,
        cx: &Context,
        product: usize,
        delay: Duration,
    ) -> Option<Time> {
        let ByUrgency { normal, urgent } = self.products[product].retries.as_deref_mut()?;
        let state = [normal, urgent]
            .into_iter()
            .find(|state| state.last_refused == Some(cx.now()) && state.next_retry <= cx.now())?;
        state.next_retry = cx.now() + delay;
        Some(state.next_retry)
    }

    /// Records a new open order, and returns its id.
    #[inline(always)]
    fn open_order(
        &mut self,
        cx: &mut Context,
        product: usize,
        quantity: f64,
        placed: Option<Time>,
        urgency: Urgency,
    ) -> u64 {
        self.last_order_id += 1;
        let id = self.last_order_id;
        let item = &mut self.products[product];
        *item.has_new_demand.get_mut(urgency) = false;
        item.open_orders.push_back(OpenOrder {
            id,
            remaining: quantity,
            placed,
            urgency,
            is_partly_refused: false,
        });
        self.on_order[product].add(cx, quantity);
        if placed.is_some() {
            self.orders[product].add(cx, 1.0);
            self.ordered[product].add(cx, quantity);
        }
        id
    }

    /// Orders at least `quantity` units of a product. Returns the quantity that was ordered, after
    /// the minimum order quantity and the pack size have been applied.
    #[inline(always)]
    pub fn place_order(&mut self, cx: &mut Context, product: usize, mut quantity: f64) -> f64 {
        let PurchasedProduct { lot_sizing, suppliers, .. } = &mut self.products[product];
        if let Some(lot_sizing) = lot_sizing {
            if let Some(minimum) = lot_sizing.minimum_order {
                quantity = quantity.max(minimum);
            }
            if let Some(pack_size) = lot_sizing.pack_size {
                let packs = ((quantity - tolerance(quantity)) / pack_size).ceil().max(1.0);
                quantity = packs * pack_size;
            }
        }
        let may_split = lot_sizing.is_none();
        if may_split && matches!(suppliers, Suppliers::Shares(_)) {
            self.split_order(cx, product, quantity);
        } else {
            let chosen = suppliers.choose(quantity);
            self.place_order_with(cx, product, quantity, chosen);
        }
        quantity
    }

    /// Orders from each supplier its share of a quantity.
    #[inline(never)]
    fn split_order(&mut self, cx: &mut Context, product: usize, quantity: f64) {
        for (supplier, share) in self.products[product].suppliers.shares() {
            let chosen = ChosenSupplier { supplier, has_fallback: false };
            self.place_order_with(cx, product, quantity * share, chosen);
        }
    }

    #[inline(always)]
    fn place_order_with(
        &mut self,
        cx: &mut Context,
        product: usize,
        quantity: f64,
        chosen: ChosenSupplier,
    ) {
        let id = self.open_order(cx, product, quantity, Some(cx.now()), Urgency::Normal);
        self.send_order(cx, product, id, quantity, chosen);
    }

    #[inline(always)]
    fn send_order(
        &mut self,
        cx: &mut Context,
        product: usize,
        id: u64,
        quantity: f64,
        chosen: ChosenSupplier,
    ) {
        let immediate = chosen.has_fallback || self.never_waits;
        self.names.lend(
            product,
            #[inline(always)]
            |product| {
                let order = Order { quantity, product, id, urgent: false, immediate };
                self.port.send_copy(cx, chosen.supplier, &order);
                order.product
            },
        );
    }

    /// Records an urgent order, and returns it for the model to send to its emergency supplier.
    pub fn open_urgent_order(&mut self, cx: &mut Context, product: usize, quantity: f64) -> Order {
        self.products[product].urgent_on_order += quantity;
        let id = self.open_order(cx, product, quantity, Some(cx.now()), Urgency::Urgent);
        Order {
            quantity,
            product: self.names.name(product).into(),
            id,
            urgent: true,
            immediate: false,
        }
    }

    /// Matches a shipment with its order, deals with any refused units, and returns the product.
    #[inline(always)]
    pub fn receive(&mut self, cx: &mut Context, goods: &Shipment, origin: Origin) -> usize {
        // A site whose one product has no name accepts goods of any name.
        let name = if self.names.is_unnamed() { "" } else { &goods.product };
        let Some(product) = self.names.find(name) else {
            cx.fail(format!("it was sent the product `{name}`, which it does not buy"))
        };
        if goods.quantity < 0.0 || goods.refused.is_some_and(|refused| refused < 0.0) {
            cx.fail("it was sent a negative quantity");
        }
        self.received[product].add(cx, goods.quantity);
        self.last_receipt_had_zero_lead_time = false;
        if let Some(sent) = goods.sent.filter(|sent| *sent < cx.now()) {
            let measured_time = (cx.now() - sent).min(cx.measured());
            self.products[product].transit_time +=
                goods.quantity * measured_time.as_micros() as f64;
        }
        self.reduce_open_orders(cx, product, goods.order, goods.quantity, Outcome::Received);
        if let Some(refused) = goods.refused.filter(|refused| *refused > 0.0) {
            self.handle_refusal(cx, product, goods.order, refused, origin);
        }
        product
    }

    /// Orders refused units from the fallback supplier or, if there is none, writes them off.
    #[inline(never)]
    fn handle_refusal(
        &mut self,
        cx: &mut Context,
        product: usize,
        order_id: Option<u64>,
        quantity: f64,
        origin: Origin,
    ) {
        let item = &mut self.products[product];
        if let Origin::Supplier(supplier) = origin
            && let Some(fallback) = item.suppliers.fallback_for(supplier)
        {
            self.send_order(cx, product, order_id.unwrap_or(0), quantity, fallback);
            return;
        }
        let urgency = match origin {
            Origin::Supplier(_) | Origin::OpeningPipeline => Urgency::Normal,
            Origin::EmergencySupplier => Urgency::Urgent,
        };
        item.retries.get_or_insert_default().get_mut(urgency).last_refused = Some(cx.now());
        self.refused[product].add(cx, quantity);
        self.reduce_open_orders(cx, product, order_id, quantity, Outcome::Refused);
    }

    /// Subtracts units from the open order that has `order_id` or, with no id, from the oldest
    /// open orders. An order with no remaining units is closed.
    #[inline(always)]
    fn reduce_open_orders(
        &mut self,
        cx: &mut Context,
        product: usize,
        order_id: Option<u64>,
        mut units: f64,
        outcome: Outcome,
    ) {
        let item = &mut self.products[product];
        let mut on_order = self.on_order[product].get();
        while units > 0.0
            && let Some(index) = item.find_open_order(order_id)
            && let Some(order) = item.open_orders.get_mut(index)
        {
            let is_closed = order.remaining <= units + tolerance(on_order);
            let matched = if is_closed { order.remaining } else { units };
            order.remaining -= matched;
            on_order -= matched;
            units = if units - matched > tolerance(matched) { units - matched } else { 0.0 };
            order.is_partly_refused |= outcome == Outcome::Refused;
            if order.urgency == Urgency::Urgent {
                item.urgent_on_order = (item.urgent_on_order - matched).max(0.0);
            }
            if let Some(placed) = order.placed {
                let lead_time = cx.now() - placed;
                if outcome == Outcome::Received {
                    self.last_receipt_had_zero_lead_time = lead_time == Duration::ZERO;
                    self.lead_time[product].record_weighted(cx, lead_time, matched);
                }
                if let Some(punctuality) = &mut item.punctuality
                    && is_closed
                    && placed >= cx.warm_up()
                {
                    let is_on_time = !order.is_partly_refused && lead_time <= punctuality.due;
                    punctuality.orders_on_time += f64::from(is_on_time);
                    punctuality.orders_closed += 1.0;
                }
            }
            if is_closed && index == 0 {
                item.open_orders.pop_front();
            } else if is_closed {
                item.open_orders.edit(|orders| orders.remove(index));
            }
        }
        self.on_order[product].set(cx, if item.open_orders.is_empty() { 0.0 } else { on_order });
    }

    /// Lists a value for each product that has one, and their total.
    fn per_product(&self, value: impl Fn(usize, &PurchasedProduct) -> Option<f64>) -> PartValues {
        let items = self.products.iter().enumerate();
        with_total(
            items.filter_map(|(product, item)| {
                Some((self.names.name(product), value(product, item)?))
            }),
        )
    }

    fn in_transit(&self, cx: &Context) -> PartValues {
        let measured_time = cx.measured().as_micros() as f64;
        self.per_product(|_, item| (measured_time > 0.0).then(|| item.transit_time / measured_time))
    }

    /// An open order that is already overdue counts as late.
    fn on_time_rate(&self, cx: &Context) -> PartValues {
        let on_time = self.per_product(|_, item| Some(item.punctuality.as_ref()?.orders_on_time));
        let closed_or_overdue = self.per_product(|_, item| {
            let Punctuality { due, orders_closed, .. } = **item.punctuality.as_ref()?;
            let placed = item.open_orders.iter().filter_map(|order| order.placed);
            let overdue =
                placed.filter(|placed| *placed >= cx.warm_up() && cx.now() - *placed > due);
            Some(orders_closed + overdue.count() as f64)
        });
        ratios(on_time, closed_or_overdue)
    }

    fn order_cost(&self, _: &Context) -> PartValues {
        self.per_product(|product, _| {
            Some(self.orders[product].get() * self.product_costs[product].order_cost?)
        })
    }

    fn purchase_cost(&self, _: &Context) -> PartValues {
        self.per_product(|product, _| {
            Some(self.received[product].get() * self.product_costs[product].price?)
        })
    }

    /// Lists the values of every kind of cost, one kind after another.
    pub fn costs(&self, cx: &Context) -> PartValues {
        [self.order_cost(cx), self.purchase_cost(cx)].concat()
    }
}
