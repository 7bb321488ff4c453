//! A site's on-hand inventory, and the customers' orders that are filled from it.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::irm::Priority;
use hermis_sdk::prelude::*;

use crate::compact_queue::CompactQueue;
use crate::lots::{Lots, Withdrawal};
use crate::order_book::{CustomerOrder, OrderBook, Rank};
use crate::product_names::ProductNames;
use crate::sales_params::Shipments;
use crate::{
    Availability, BacklogStatistics, BacklogTrend, InventoryParams, PartValues, PerProduct,
    ServiceParams, Urgency, phase, tolerance, with_total,
};

/// Says which products a site must serve again when a timer fires.
#[derive(Clone, Copy)]
pub enum Recheck {
    AllProducts,
    Product(usize),
}

/// A phase of a time.
#[derive(Clone, Copy, PartialEq)]
struct TimeAndPhase {
    time: Time,
    phase: u8,
}

#[derive(Default)]
struct CustomerPort {
    port: Port<Order, Shipment>,
    priority: Priority,
}

/// The inventory and the unfilled orders of one product.
#[derive(Default)]
struct StockedProduct {
    lots: Lots,
    order_book: OrderBook,
    backlog_trend: BacklogTrend,
    /// This is absent until it is needed.
    timing: Option<Box<ProductTiming>>,
    /// Whether the product is in the queue `Sales::changed`.
    is_changed: bool,
}

impl StockedProduct {
    /// Adds this product, whose index is `product`, to a queue of changed products.
    #[inline(always)]
    fn mark_changed(&mut self, product: usize, changed: &mut CompactQueue<usize>) {
        if !self.is_changed {
            self.is_changed = true;
            changed.push_back(product);
        }
    }
}

/// What only a product that expires, or whose orders are served in a later phase, needs.
#[derive(Default)]
struct ProductTiming {
    shelf_life: Option<Duration>,
    /// The expiry for which the recheck timer was last set.
    expiry_recheck: Option<Time>,
    /// The later phase for which the recheck timer was last set.
    phase_recheck: Option<TimeAndPhase>,
}

/// The costs of one product, which only the measures need.
struct ProductCosts {
    holding_cost: Option<Rate>,
    backorder_cost: Option<Rate>,
    lost_sale_cost: Option<f64>,
    waste_cost: Option<f64>,
}

/// The selling side of a site.
#[measures]
pub struct Sales {
    /// The number of units that customers ordered.
    #[measure]
    demand: ByPart<Total>,
    /// The number of units shipped to customers.
    #[measure]
    shipped: ByPart<Total>,
    /// The share of the units of demand that were shipped at the time of their order. This is the
    /// type 2, or beta, service level.
    #[measure]
    fill_rate: ByPart<Share>,
    /// The service level by orders: the share of customers' orders that were shipped in full at
    /// the time at which they arrived.
    #[measure]
    order_fill_rate: ByPart<Share>,
    /// The mean inventory on hand, in units.
    #[measure]
    on_hand: ByPart<Level>,
    /// The mean number of backordered units.
    #[measure]
    backorders: ByPart<Level>,
    /// The lost sales: the number of units of demand that were refused.
    #[measure]
    lost: ByPart<Total>,
    /// The number of units that expired.
    #[measure]
    waste: ByPart<Total>,
    /// The total cost of holding inventory on hand.
    #[measure(computed)]
    holding_cost: Computed,
    /// The total penalty cost of backorders.
    #[measure(computed)]
    backorder_cost: Computed,
    /// The total penalty cost of lost sales.
    #[measure(computed)]
    lost_sale_cost: Computed,
    /// The total cost of the units that expired.
    #[measure(computed)]
    waste_cost: Computed,
    /// A site has at most two ports for customers. An unused one has no peers.
    ports: [CustomerPort; 2],
    names: ProductNames,
    products: PerProduct<StockedProduct>,
    product_costs: Vec<ProductCosts>,
    /// The products that have changed and must be served.
    changed: CompactQueue<usize>,
    has_priority: bool,
    loses_sales: bool,
    ships_whole_orders: bool,
}

impl Sales {
    pub fn init(
        &mut self,
        cx: &mut Context,
        ports: &[&Port<Order, Shipment>],
        service: &ServiceParams,
    ) -> Result<(), Refusal> {
        for (index, &port) in ports.iter().enumerate() {
            self.ports[index].port = port.clone();
        }
        self.has_priority = !service.priority.is_empty();
        self.loses_sales = service.loses_sales();
        self.ships_whole_orders = service.shipments == Shipments::Whole;
        if self.has_priority {
            self.rank_customers(cx, &service.priority)?;
        }
        Ok(())
    }

    /// Ranks the customers by their positions in `names`. Each name must match at some port.
    fn rank_customers(&mut self, cx: &mut Context, names: &[String]) -> Result<(), Refusal> {
        let mut linked: Vec<_> =
            self.ports.iter_mut().filter(|entry| entry.port.is_linked()).collect();
        for CustomerPort { port, priority } in &mut linked {
            *priority = Priority::new(cx, port, "priority", &[])?;
        }
        for (rank, name) in (0..).zip(names) {
            let mut is_found = false;
            let mut refusal = Refusal::new("priority", "it has no customers");
            for CustomerPort { port, priority } in &mut linked {
                match port.peers_named(&format!("priority.{rank}"), name) {
                    Ok(customers) => {
                        for customer in customers {
                            priority.set(customer, rank.min(priority.rank(customer)));
                            is_found = true;
                        }
                    }
                    Err(unknown_name) => refusal = unknown_name,
                }
            }
            if !is_found {
                return Err(refusal);
            }
        }
        Ok(())
    }

    /// Adds a product. Products must be added in the order of their names.
    pub fn add_product(
        &mut self,
        cx: &mut Context,
        name: &str,
        params: InventoryParams,
    ) -> Result<(), Refusal> {
        for total in [&mut self.demand, &mut self.shipped, &mut self.lost, &mut self.waste] {
            total.add_part(name);
        }
        self.fill_rate.add_part(name);
        self.order_fill_rate.add_part(name);
        self.on_hand.add_part(name);
        self.backorders.add_part(name);

        let opening_inventory = params.initial.unwrap_or(0.0);
        let opening_backlog = params.backlog.unwrap_or(0.0);
        let InventoryParams {
            shelf_life,
            holding_cost,
            backorder_cost,
            lost_sale_cost,
            waste_cost,
            ..
        } = params;
        let costs = ProductCosts { holding_cost, backorder_cost, lost_sale_cost, waste_cost };
        self.product_costs.reserve_exact(usize::from(self.product_costs.is_empty()));
        self.product_costs.push(costs);
        self.names.push(name);
        let timing =
            shelf_life.map(|_| Box::new(ProductTiming { shelf_life, ..ProductTiming::default() }));
        let mut item = StockedProduct { timing, ..StockedProduct::default() };
        if opening_backlog > 0.0 {
            let Some(port) = self.ports.iter().position(|entry| entry.port.is_linked()) else {
                return Err(Refusal::new("backlog", "it has no customer to owe that to"));
            };
            item.order_book.add(CustomerOrder {
                port: port as u8,
                customer: Peer::FIRST,
                id: 0,
                remaining: opening_backlog,
                arrived: Time::START,
                is_opening: true,
                rank: Rank { urgency: Urgency::Normal, customer_priority: 0 },
                immediate: false,
            });
        }
        self.products.push(item);
        self.add_inventory(cx, self.products.len() - 1, opening_inventory, None);
        Ok(())
    }

    #[inline]
    pub fn on_hand(&self, product: usize) -> f64 {
        self.products[product].lots.on_hand()
    }

    #[inline]
    pub fn backorders(&self, product: usize) -> f64 {
        self.products[product].order_book.backorders()
    }

    /// Returns the part of `backorders` that is on urgent orders.
    pub fn urgent_backorders(&self, product: usize) -> f64 {
        self.products[product].order_book.urgent_backorders()
    }

    /// Whether every unfilled order will wait until it is filled. If not, `backorders` may include
    /// units that are about to be refused, so a review must wait until the product is served.
    #[inline]
    pub fn all_orders_will_wait(&self, product: usize) -> bool {
        self.products[product].order_book.all_orders_will_wait()
    }

    /// Marks products as changed, so that they are served again.
    pub fn recheck(&mut self, recheck: Recheck) {
        match recheck {
            Recheck::AllProducts => {
                (0..self.products.len()).for_each(|product| self.mark_changed(product));
            }
            Recheck::Product(product) => self.mark_changed(product),
        }
    }

    #[inline]
    fn mark_changed(&mut self, product: usize) {
        self.products[product].mark_changed(product, &mut self.changed);
    }

    /// Returns the next product that has changed, which the model must then `serve`.
    #[inline]
    pub fn pop_changed(&mut self) -> Option<usize> {
        let product = self.changed.pop_front()?;
        self.products[product].is_changed = false;
        Some(product)
    }

    /// Puts units on hand. They expire at `expires` or at the end of their shelf life here,
    /// whichever is earlier.
    #[inline(always)]
    pub fn add_inventory(
        &mut self,
        cx: &Context,
        product: usize,
        quantity: f64,
        expires: Option<Time>,
    ) {
        let item = &mut self.products[product];
        let end_of_shelf_life =
            item.timing.as_ref().and_then(|timing| Some(cx.now() + timing.shelf_life?));
        item.lots.add(quantity, end_of_shelf_life.into_iter().chain(expires).min());
        item.mark_changed(product, &mut self.changed);
    }

    #[cold]
    fn fail_on_unknown_product(&self, cx: &Context, product: &str, customer: &str) -> ! {
        let names = Vec::from_iter(self.names.all()).join("`, `");
        let known = format!("its products are `{names}`");
        cx.fail(if product.is_empty() {
            format!("`{customer}` ordered with no product named, and {known}")
        } else if names.is_empty() {
            format!("`{customer}` ordered `{product}`, and it has no `products.{product}`")
        } else {
            format!("`{customer}` ordered `{product}`, and {known}")
        })
    }

    /// Queues a customer's order, and returns its product. `port_index` is an index into the ports
    /// that were passed to `init`.
    #[inline(always)]
    pub fn accept_order(
        &mut self,
        cx: &Context,
        order: &Order,
        port_index: usize,
        customer: Peer,
    ) -> usize {
        let CustomerPort { port, priority } = &self.ports[port_index];
        let Some(product) = self.names.find(&order.product) else {
            self.fail_on_unknown_product(cx, &order.product, &port.peer_name(customer))
        };
        if order.quantity < 0.0 {
            cx.fail(format!("`{}` ordered a negative quantity", port.peer_name(customer)));
        }
        if order.quantity == 0.0 {
            return product;
        }
        let urgency = if order.urgent { Urgency::Urgent } else { Urgency::Normal };
        let item = &mut self.products[product];
        item.mark_changed(product, &mut self.changed);
        item.order_book.add(CustomerOrder {
            port: port_index as u8,
            customer,
            id: order.id,
            remaining: order.quantity,
            arrived: cx.now(),
            is_opening: false,
            rank: Rank { urgency, customer_priority: priority.rank(customer) },
            immediate: order.immediate || self.loses_sales,
        });
        self.demand[product].add(cx, order.quantity);
        self.fill_rate[product].add(cx, 0.0, order.quantity);
        self.order_fill_rate[product].add(cx, 0.0, 1.0);
        product
    }

    /// Discards what has expired, fills orders unless the site is down, and refuses the orders
    /// that will not wait. Sets `recheck_timer` for when the product must be served again.
    #[inline]
    pub fn serve(
        &mut self,
        cx: &mut Context,
        product: usize,
        availability: Availability,
        recheck_timer: &mut Timer<Recheck>,
    ) {
        if self.products[product].lots.next_expiry().is_some() {
            self.discard_expired(cx, product);
        }
        let later_phase = if self.has_priority && cx.phase() < phase::PRIORITY_SERVICE {
            self.products[product].order_book.first().map(|_| phase::PRIORITY_SERVICE)
        } else {
            self.fill_orders(cx, product, availability)
        };

        let item = &mut self.products[product];
        self.on_hand[product].set(cx, item.lots.on_hand());
        self.backorders[product].set(cx, item.order_book.backorders());
        item.backlog_trend.record(cx, item.order_book.backorders());
        if later_phase.is_some() || item.lots.next_expiry().is_some() {
            self.schedule_rechecks(cx, product, later_phase, recheck_timer);
        }
    }

    #[inline(never)]
    fn discard_expired(&mut self, cx: &Context, product: usize) {
        self.waste[product].add(cx, self.products[product].lots.discard_expired(cx.now()));
    }

    /// Sets the timer for a later phase in which a product must be served, and for its next expiry.
    #[inline(never)]
    fn schedule_rechecks(
        &mut self,
        cx: &mut Context,
        product: usize,
        later_phase: Option<u8>,
        recheck_timer: &mut Timer<Recheck>,
    ) {
        let item = &mut self.products[product];
        let timing = item.timing.get_or_insert_default();
        if let Some(phase) = later_phase {
            let when = Some(TimeAndPhase { time: cx.now(), phase });
            if timing.phase_recheck != when {
                timing.phase_recheck = when;
                recheck_timer.set_in_phase(cx, cx.now(), phase, Recheck::Product(product));
            }
        }
        if let Some(expiry) = item.lots.next_expiry()
            && !timing.expiry_recheck.is_some_and(|set_for| cx.now() < set_for && set_for <= expiry)
        {
            timing.expiry_recheck = Some(expiry);
            recheck_timer.set_at(cx, expiry, Recheck::Product(product));
        }
    }

    /// Fills as many orders as possible. If it is too early to refuse the unfilled orders that will
    /// not wait, this returns the later phase in which to try them for the last time.
    #[inline]
    fn fill_orders(
        &mut self,
        cx: &mut Context,
        product: usize,
        availability: Availability,
    ) -> Option<u8> {
        if self.products[product].order_book.has_set_aside() {
            self.products[product].order_book.requeue_set_aside();
        }
        while availability == Availability::Up && self.serve_first_order(cx, product) {}
        let order_book = &mut self.products[product].order_book;
        order_book.set_aside_all_immediate();
        if !order_book.has_set_aside() {
            return None;
        }
        let refusal_phase = if self.loses_sales { phase::LOST_SALES } else { phase::REFUSAL };
        if cx.phase() < refusal_phase {
            return Some(refusal_phase);
        }
        self.refuse_unfilled_orders(cx, product);
        None
    }

    /// Refuses the orders that will not wait and could not be filled.
    ///
    /// Call this before adding goods that were ordered only at this time. Such goods replace a
    /// sale, so they come too late to be used for that sale.
    #[inline(never)]
    pub fn refuse_unfilled_orders(&mut self, cx: &mut Context, product: usize) {
        let order_book = &mut self.products[product].order_book;
        let name = self.names.name(product);
        for CustomerOrder { port, customer, id, remaining, .. } in order_book.take_set_aside() {
            let unfilled = Order { product: name.into(), id, ..Order::new(remaining) };
            self.ports[usize::from(port)].port.send(cx, customer, unfilled.refuse(cx));
            self.lost[product].add(cx, remaining);
        }
    }

    /// Ships from one lot for the first order, or sets that order aside if it cannot be shipped and
    /// will not wait. Returns whether it did either. No later order may pass an order that waits.
    #[inline]
    fn serve_first_order(&mut self, cx: &mut Context, product: usize) -> bool {
        let StockedProduct { lots, order_book, .. } = &mut self.products[product];
        let Some(order) = order_book.first() else { return false };
        let on_hand = lots.on_hand();
        if on_hand == 0.0
            || (self.ships_whole_orders && order.remaining > on_hand + tolerance(on_hand))
        {
            return order_book.set_aside_first_if_immediate();
        }
        let Withdrawal { quantity, expires } = lots.withdraw(order.remaining);
        self.names.lend(
            product,
            #[inline(always)]
            |product| {
                let order_id = Some(order.id);
                let goods =
                    Shipment { product, order: order_id, expires, ..Shipment::new(cx, quantity) };
                self.ports[usize::from(order.port)].port.send_copy(cx, order.customer, &goods);
                goods.product
            },
        );
        self.shipped[product].add(cx, quantity);
        if order.arrived == cx.now() && !order.is_opening {
            self.fill_rate[product].add(cx, quantity, 0.0);
            self.order_fill_rate[product].add(cx, f64::from(quantity == order.remaining), 0.0);
        }
        order_book.record_shipment(quantity);
        true
    }

    /// Returns a warning if no order has arrived, or else about the first product whose backlog
    /// keeps growing.
    pub fn closing_warning(&self, cx: &Context) -> Option<String> {
        if self.products.iter().all(|item| item.order_book.orders_received() == 0) {
            return Some(if self.ports.iter().any(|entry| entry.port.is_linked()) {
                "no demand reaches it; its customers placed no order with it".into()
            } else {
                "no demand reaches it; link a customer to it".into()
            });
        }
        self.products.iter().enumerate().find_map(|(product, item)| {
            let statistics = BacklogStatistics {
                orders: item.order_book.orders_received() as f64,
                units_ordered: Some(self.demand[product].get()).filter(|units| *units > 0.0)?,
                mean_backlog: self.backorders[product].mean(cx)?,
                final_backlog: item.order_book.backorders(),
            };
            item.backlog_trend.warning(cx, self.names.name(product), statistics)
        })
    }

    /// Lists a cost for each product that has one, and their total.
    fn per_product(&self, cost: impl Fn(usize, &ProductCosts) -> Option<f64>) -> PartValues {
        let products = self.names.all().zip(&self.product_costs).enumerate();
        with_total(
            products.filter_map(|(product, (name, costs))| Some((name, cost(product, costs)?))),
        )
    }

    /// Lists the values of every kind of cost, one kind after another. Every product is listed at
    /// least once, even if it has no costs.
    pub fn costs(&self, cx: &Context) -> PartValues {
        [
            self.per_product(|_, _| Some(0.0)),
            self.holding_cost(cx),
            self.backorder_cost(cx),
            self.lost_sale_cost(cx),
            self.waste_cost(cx),
        ]
        .concat()
    }

    fn holding_cost(&self, cx: &Context) -> PartValues {
        self.per_product(|product, params| {
            Some(self.on_hand[product].cost(cx, params.holding_cost?))
        })
    }

    fn backorder_cost(&self, cx: &Context) -> PartValues {
        self.per_product(|product, params| {
            Some(self.backorders[product].cost(cx, params.backorder_cost?))
        })
    }

    fn lost_sale_cost(&self, _: &Context) -> PartValues {
        self.per_product(|product, params| Some(self.lost[product].get() * params.lost_sale_cost?))
    }

    fn waste_cost(&self, _: &Context) -> PartValues {
        self.per_product(|product, params| Some(self.waste[product].get() * params.waste_cost?))
    }
}
