//! Goods on hand, and the customers' orders that wait for them.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::irm::Priority;
use hermis_sdk::prelude::*;

use crate::book::{Book, Waiting};
use crate::holding::Shipments;
use crate::lots::Lots;
use crate::{BacklogFigures, BacklogTrend, Holding, Service, dust, phase, summed};

#[derive(Default)]
struct Shelf {
    name: String,
    terms: Holding,
    lots: Lots,
    book: Book,
    trend: BacklogTrend,
    /// The expiry, and the later phase of some time, that the model has been asked to wake for.
    expiry: Option<Time>,
    later: Option<(Time, u8)>,
    changed: bool,
}

/// The selling side of a site.
#[measures]
pub struct Sales {
    /// Units that customers ordered.
    #[measure]
    demand: ByPart<Total>,
    /// Units shipped.
    #[measure]
    shipped: ByPart<Total>,
    /// The share of units that were shipped at the time of their order.
    #[measure]
    fill_rate: ByPart<Share>,
    /// The share of orders that were shipped in full at that time.
    #[measure]
    order_fill_rate: ByPart<Share>,
    /// Mean units on hand.
    #[measure]
    on_hand: ByPart<Level>,
    /// Mean units backordered.
    #[measure]
    backorders: ByPart<Level>,
    /// Units of demand that were refused.
    #[measure]
    lost: ByPart<Total>,
    /// Units that expired.
    #[measure]
    waste: ByPart<Total>,
    /// What the units on hand cost.
    #[measure(computed)]
    holding_cost: Computed,
    /// What backorders cost.
    #[measure(computed)]
    backorder_cost: Computed,
    /// What lost sales cost.
    #[measure(computed)]
    lost_sale_cost: Computed,
    /// What waste cost.
    #[measure(computed)]
    waste_cost: Computed,
    ports: Vec<(Port<Order, Shipment>, Priority)>,
    shelves: Vec<Shelf>,
    changed: VecDeque<usize>,
    ranked: bool,
    lost_sales: bool,
    whole: bool,
}

impl Sales {
    pub fn open(
        &mut self,
        cx: &mut Context,
        ports: &[&Port<Order, Shipment>],
        service: &Service,
    ) -> Result<(), Refusal> {
        self.ports = ports.iter().map(|&port| (port.clone(), Priority::default())).collect();
        for (rank, name) in (0..).zip(&service.priority) {
            let (mut found, mut refusal) = (false, None);
            for (port, priority) in self.ports.iter_mut().filter(|(port, _)| port.is_linked()) {
                if rank == 0 {
                    *priority = Priority::new(cx, port, "priority", &[])?;
                }
                let peers = port.peers_named(&format!("priority.{rank}"), name);
                for peer in peers.map_err(|unknown| refusal = Some(unknown)).unwrap_or_default() {
                    priority.set(peer, rank.min(priority.rank(peer)));
                    found = true;
                }
            }
            if !found {
                return Err(refusal.unwrap_or(Refusal::new("priority", "it has no customers")));
            }
        }
        self.ranked = !service.priority.is_empty();
        self.lost_sales = service.loses_sales();
        self.whole = service.shipments == Shipments::Whole;
        Ok(())
    }

    /// Adds a product. They must come in the order of their names.
    pub fn add(&mut self, cx: &mut Context, name: &str, terms: Holding) -> Result<(), Refusal> {
        for total in [&mut self.demand, &mut self.shipped, &mut self.lost, &mut self.waste] {
            total.add_part(name);
        }
        self.fill_rate.add_part(name);
        self.order_fill_rate.add_part(name);
        self.on_hand.add_part(name);
        self.backorders.add_part(name);
        let (initial, left) = (terms.initial.unwrap_or(0.0), terms.backlog.unwrap_or(0.0));
        let mut shelf = Shelf { name: name.into(), terms, ..Shelf::default() };
        if left > 0.0 {
            let Some(port) = self.ports.iter().position(|(port, _)| port.is_linked()) else {
                return Err(Refusal::new("backlog", "it has no customer to owe that to"));
            };
            let ((id, since, immediate), rank) = (Default::default(), (true, 0));
            shelf.book.add(Waiting {
                port,
                customer: Peer::FIRST,
                id,
                left,
                since,
                rank,
                immediate,
            });
        }
        self.shelves.push(shelf);
        self.store(cx, self.shelves.len() - 1, initial, None);
        Ok(())
    }

    #[inline]
    pub fn stock(&self, product: usize) -> f64 {
        self.shelves[product].lots.total()
    }

    #[inline]
    pub fn owed(&self, product: usize) -> f64 {
        self.shelves[product].book.owed()
    }

    /// What it owes for urgent orders.
    pub fn owed_urgently(&self, product: usize) -> f64 {
        self.shelves[product].book.owed_urgently()
    }

    /// Whether all that is owed will wait. If not, a review must, until the product is served.
    #[inline]
    pub fn is_firm(&self, product: usize) -> bool {
        self.shelves[product].book.is_firm()
    }

    /// Notes that a product needs serving, or that all do.
    pub fn recheck(&mut self, product: Option<usize>) {
        product.map_or(0..self.shelves.len(), |one| one..one + 1).for_each(|each| self.touch(each));
    }

    #[inline]
    fn touch(&mut self, product: usize) {
        if !std::mem::replace(&mut self.shelves[product].changed, true) {
            self.changed.push_back(product);
        }
    }

    /// A product that has changed since this last gave it.
    #[inline]
    pub fn next_changed(&mut self) -> Option<usize> {
        self.changed.pop_front().inspect(|product| self.shelves[*product].changed = false)
    }

    #[inline]
    pub fn store(&mut self, cx: &Context, product: usize, quantity: f64, expires: Option<Time>) {
        let shelf = &mut self.shelves[product];
        let own = shelf.terms.shelf_life.map(|life| cx.now() + life);
        shelf.lots.add(quantity, own.into_iter().chain(expires).min());
        self.touch(product);
    }

    #[cold]
    fn unknown(&self, cx: &Context, order: &Order, customer: String) -> ! {
        let names = Vec::from_iter(self.shelves.iter().map(|shelf| &*shelf.name)).join("`, `");
        let (has, product) = (format!("its products are `{names}`"), &order.product);
        cx.fail(match (product.is_empty(), names.is_empty()) {
            (true, _) => format!("`{customer}` ordered with no product named, and {has}"),
            (_, true) => {
                format!("`{customer}` ordered `{product}`, and it has no `products.{product}`")
            }
            _ => format!("`{customer}` ordered `{product}`, and {has}"),
        })
    }

    /// Queues an order from one of the ports given to `open`, and gives its product.
    #[inline]
    pub fn take(&mut self, cx: &Context, order: &Order, port: usize, customer: Peer) -> usize {
        let (&Order { quantity, id, urgent, .. }, (from, priority)) = (order, &self.ports[port]);
        let Some(product) = crate::find(&self.shelves, &order.product, |shelf| &shelf.name) else {
            self.unknown(cx, order, from.peer_name(customer))
        };
        if quantity < 0.0 {
            cx.fail(format!("`{}` ordered a negative quantity", from.peer_name(customer)));
        } else if quantity == 0.0 {
            return product;
        }
        let (rank, since) = ((!urgent, priority.rank(customer)), Some(cx.now()));
        let immediate = order.immediate || self.lost_sales;
        let new = Waiting { port, customer, id, left: quantity, since, rank, immediate };
        self.shelves[product].book.add(new);
        self.demand[product].add(cx, quantity);
        self.fill_rate[product].add(cx, 0.0, quantity);
        self.order_fill_rate[product].add(cx, 0.0, 1.0);
        self.touch(product);
        product
    }

    /// Throws out what has expired, ships if it is `open`, and refuses what will not wait. It sets
    /// `recheck` for when the product is to be touched again.
    #[inline]
    pub fn serve(
        &mut self,
        cx: &mut Context,
        product: usize,
        open: bool,
        recheck: &mut Timer<Option<usize>>,
    ) {
        if self.shelves[product].lots.next_expiry().is_some() {
            self.waste[product].add(cx, self.shelves[product].lots.expire(cx.now()));
        }
        let later = match self.ranked && cx.phase() < phase::RANKED_SERVICE {
            true => self.shelves[product].book.first().map(|_| phase::RANKED_SERVICE),
            false => self.serve_all(cx, product, open),
        };
        let shelf = &mut self.shelves[product];
        self.on_hand[product].set(cx, shelf.lots.total());
        self.backorders[product].set(cx, shelf.book.owed());
        shelf.trend.note(cx, shelf.book.owed());
        if let Some(phase) = later
            && shelf.later.replace((cx.now(), phase)) != Some((cx.now(), phase))
        {
            recheck.set_in_phase(cx, cx.now(), phase, Some(product));
        }
        if let Some(expiry) = shelf.lots.next_expiry()
            && !shelf.expiry.is_some_and(|set| cx.now() < set && set <= expiry)
        {
            recheck.set_at(cx, *shelf.expiry.insert(expiry), Some(product));
        }
    }

    /// It may give a later phase of this time, in which to refuse what is then still not filled.
    #[inline]
    fn serve_all(&mut self, cx: &mut Context, product: usize, open: bool) -> Option<u8> {
        if self.shelves[product].book.has_aside() {
            self.shelves[product].book.restore();
        }
        while open && self.serve_first(cx, product) {}
        let book = &mut self.shelves[product].book;
        book.pass_over_all();
        let last_chance = if self.lost_sales { phase::LOST_SALES } else { phase::REFUSAL };
        if !book.has_aside() || cx.phase() < last_chance {
            return book.has_aside().then_some(last_chance);
        }
        self.give_up(cx, product);
        None
    }

    /// Refuses the orders that would not wait and could not be filled. Call it before storing goods
    /// that were only ordered at this time: those come too late for a sale that they are to replace.
    pub fn give_up(&mut self, cx: &mut Context, product: usize) {
        let Shelf { name, book, .. } = &mut self.shelves[product];
        for Waiting { port, customer, id, left, .. } in book.take_aside() {
            let rest = Order { product: name.clone(), id, ..Order::new(left) };
            self.ports[port].0.send(cx, customer, rest.refuse(cx));
            self.lost[product].add(cx, left);
        }
    }

    /// Ships one lot toward the first order, if it can. No later order may pass one that waits.
    #[inline]
    fn serve_first(&mut self, cx: &mut Context, product: usize) -> bool {
        let Shelf { name, lots, book, .. } = &mut self.shelves[product];
        let (Some(order), stock) = (book.first(), lots.total()) else { return false };
        if stock == 0.0 || self.whole && order.left > stock + dust(stock) {
            return book.pass_over_first();
        }
        let (quantity, expires) = lots.take(order.left);
        let (name, id) = (name.clone(), Some(order.id));
        let goods = Shipment { product: name, order: id, expires, ..Shipment::new(cx, quantity) };
        self.ports[order.port].0.send(cx, order.customer, goods);
        self.shipped[product].add(cx, quantity);
        if order.since == Some(cx.now()) {
            self.fill_rate[product].add(cx, quantity, 0.0);
            self.order_fill_rate[product].add(cx, f64::from(quantity == order.left), 0.0);
        }
        book.ship(quantity);
        true
    }

    /// Warns if no order has come, or else of the first product whose backlog keeps growing.
    pub fn closing_warning(&self, cx: &Context) -> Option<String> {
        if self.shelves.iter().all(|shelf| shelf.book.arrivals() == 0) {
            return Some(match self.ports.iter().any(|(port, _)| port.is_linked()) {
                true => "no demand reaches it; its customers placed no order with it".into(),
                false => "no demand reaches it; link a customer to it".into(),
            });
        }
        self.shelves.iter().enumerate().find_map(|(product, shelf)| {
            let figures = BacklogFigures {
                orders: shelf.book.arrivals() as f64,
                units_ordered: Some(self.demand[product].get()).filter(|units| *units > 0.0)?,
                mean_backlog: self.backorders[product].mean(cx)?,
                final_backlog: shelf.book.owed(),
            };
            shelf.trend.warning(cx, &shelf.name, figures)
        })
    }

    /// A cost of each product that has a price for it.
    fn priced(&self, cost: impl Fn(usize, &Holding) -> Option<f64>) -> Vec<(String, f64)> {
        let shelves = self.shelves.iter().enumerate();
        summed(
            shelves.filter_map(|(index, shelf)| Some((&*shelf.name, cost(index, &shelf.terms)?))),
        )
    }

    /// Its costs of every kind. Each product is listed, with a price or without.
    pub fn costs(&self, cx: &Context) -> Vec<(String, f64)> {
        let kinds =
            [Self::holding_cost, Self::backorder_cost, Self::lost_sale_cost, Self::waste_cost];
        [self.priced(|_, _| Some(0.0)), kinds.map(|kind| kind(self, cx)).concat()].concat()
    }

    fn holding_cost(&self, cx: &Context) -> Vec<(String, f64)> {
        self.priced(|product, terms| Some(self.on_hand[product].cost(cx, terms.holding_cost?)))
    }

    fn backorder_cost(&self, cx: &Context) -> Vec<(String, f64)> {
        self.priced(|product, terms| Some(self.backorders[product].cost(cx, terms.backorder_cost?)))
    }

    fn lost_sale_cost(&self, _: &Context) -> Vec<(String, f64)> {
        self.priced(|product, terms| Some(self.lost[product].get() * terms.lost_sale_cost?))
    }

    fn waste_cost(&self, _: &Context) -> Vec<(String, f64)> {
        self.priced(|product, terms| Some(self.waste[product].get() * terms.waste_cost?))
    }
}
