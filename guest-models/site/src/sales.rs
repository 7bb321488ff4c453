//! Goods on hand, and the customers' orders that wait for them.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::irm::Priority;
use hermis_sdk::prelude::*;

use crate::lots::Lots;
use crate::{Policy, dust, fill_in, phase, summed};

#[value]
#[derive(Clone, Copy, PartialEq)]
pub enum Shortage {
    Backorder,
    Lost,
}

#[value]
#[derive(Clone, Copy, PartialEq)]
enum Shipments {
    Partial,
    Whole,
}

#[value]
pub struct Service {
    /// What becomes of demand that it cannot meet at once.
    #[param(default = "backorder")]
    shortage: Shortage,
    /// Whether it ships what it has, or only all of an order together.
    #[param(default = "partial")]
    shipments: Shipments,
    /// Customers or groups of them, to be served in this order and before all others. Within a
    /// rank, it is first come, first served.
    #[param(default = [])]
    priority: Vec<String>,
}

/// How a product is held and sold.
#[value]
#[derive(Clone, Default)]
pub struct Holding {
    /// When and how much to replenish, by the inventory position: on hand + on order - backorders.
    pub policy: Option<Policy>,
    /// Units on hand at the start.
    #[param(min = 0)]
    initial: Option<f64>,
    /// Units owed to the first customer at the start.
    #[param(min = 0)]
    backlog: Option<f64>,
    /// How long goods keep once they are here. An earlier expiry that they bring along stands.
    #[param(above = 0)]
    shelf_life: Option<Duration>,
    /// The cost of a unit on hand.
    #[param(min = 0)]
    holding_cost: Option<Rate>,
    /// The cost of a unit backordered.
    #[param(min = 0)]
    backorder_cost: Option<Rate>,
    /// The cost of a unit of demand that is lost.
    #[param(min = 0)]
    lost_sale_cost: Option<f64>,
    /// The cost of a unit that expires.
    #[param(min = 0)]
    waste_cost: Option<f64>,
}

impl Holding {
    pub fn fill_in(&mut self, usual: &Self) {
        fill_in!(self, usual, policy, initial, backlog, shelf_life, holding_cost, backorder_cost);
        fill_in!(self, usual, lost_sale_cost, waste_cost);
    }
}

/// What is left of an order.
struct Waiting {
    port: usize,
    customer: Peer,
    id: u64,
    left: f64,
    /// When it came, unless it is the opening backlog.
    since: Option<Time>,
    /// The lowest is served first: urgent orders, and then by the customer's rank.
    rank: (bool, u32),
    immediate: bool,
}

struct Shelf {
    name: String,
    terms: Holding,
    lots: Lots,
    waiting: VecDeque<Waiting>,
    owed: f64,
    /// Whether any order in `waiting` is immediate.
    impatient: bool,
    /// The expiry that the model has been asked to wake for.
    alarm: Option<Time>,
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
        self.lost_sales = service.shortage == Shortage::Lost;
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
        let (initial, owed) = (terms.initial.unwrap_or(0.0), terms.backlog.unwrap_or(0.0));
        let (lots, mut waiting, impatient, alarm, changed): (_, VecDeque<_>, _, _, _) =
            Default::default();
        if owed > 0.0 {
            let Some(port) = self.ports.iter().position(|(port, _)| port.is_linked()) else {
                return Err(Refusal::new("backlog", "it has no customer to owe that to"));
            };
            let (customer, rank) = (Peer::FIRST, (false, 0));
            waiting.push_back(Waiting {
                port,
                customer,
                id: 0,
                left: owed,
                since: None,
                rank,
                immediate: false,
            });
        }
        self.shelves.push(Shelf {
            name: name.into(),
            terms,
            lots,
            waiting,
            owed,
            impatient,
            alarm,
            changed,
        });
        self.store(cx, self.shelves.len() - 1, initial, None);
        Ok(())
    }

    /// The phases in which to serve customers, and to hold periodic reviews.
    #[inline]
    pub fn phases(&self) -> (u8, u8) {
        if self.ranked { (phase::RANKED_SERVICE, phase::RANKED_REVIEW) } else { (0, phase::REVIEW) }
    }

    #[inline]
    pub fn stock(&self, product: usize) -> f64 {
        self.shelves[product].lots.total()
    }

    #[inline]
    pub fn owed(&self, product: usize) -> f64 {
        self.shelves[product].owed
    }

    /// Notes that a product needs serving.
    #[inline]
    pub fn touch(&mut self, product: usize) {
        if !std::mem::replace(&mut self.shelves[product].changed, true) {
            self.changed.push_back(product);
        }
    }

    pub fn touch_all(&mut self) {
        (0..self.shelves.len()).for_each(|product| self.touch(product));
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
            (_, true) => format!("`{customer}` ordered `{product}`, and it has no `products`"),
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
        let shelf = &mut self.shelves[product];
        if shelf.waiting.back().is_none_or(|last| last.rank <= rank) {
            shelf.waiting.push_back(new);
        } else {
            shelf.waiting.insert(shelf.waiting.partition_point(|other| other.rank <= rank), new);
        }
        shelf.owed += quantity;
        shelf.impatient |= immediate;
        self.demand[product].add(cx, quantity);
        self.fill_rate[product].add(cx, 0.0, quantity);
        self.order_fill_rate[product].add(cx, 0.0, 1.0);
        self.touch(product);
        product
    }

    /// Throws out what has expired, ships if it is `open`, and refuses what will not wait. It may
    /// give a time at which to touch the product again.
    #[inline]
    pub fn serve(&mut self, cx: &mut Context, product: usize, open: bool) -> Option<Time> {
        if self.shelves[product].lots.next_expiry().is_some() {
            self.waste[product].add(cx, self.shelves[product].lots.expire(cx.now()));
        }
        while open && self.serve_first(cx, product) {}
        if std::mem::take(&mut self.shelves[product].impatient) {
            for order in std::mem::take(&mut self.shelves[product].waiting) {
                match order.immediate {
                    true => self.refuse(cx, product, &order),
                    false => self.shelves[product].waiting.push_back(order),
                }
            }
        }
        let shelf = &mut self.shelves[product];
        if shelf.waiting.is_empty() {
            shelf.owed = 0.0;
        }
        self.on_hand[product].set(cx, shelf.lots.total());
        self.backorders[product].set(cx, shelf.owed);
        let expiry = shelf.lots.next_expiry()?;
        let covered = shelf.alarm.is_some_and(|alarm| cx.now() < alarm && alarm <= expiry);
        (!covered).then(|| *shelf.alarm.insert(expiry))
    }

    /// Ships one lot toward the first order, if it can. No later order may pass one that waits.
    #[inline]
    fn serve_first(&mut self, cx: &mut Context, product: usize) -> bool {
        let shelf = &mut self.shelves[product];
        let (Some(order), stock) = (shelf.waiting.front_mut(), shelf.lots.total()) else {
            return false;
        };
        if stock == 0.0 || self.whole && order.left > stock + dust(stock) {
            let refused = shelf.waiting.pop_front_if(|order| order.immediate);
            return refused.map(|order| self.refuse(cx, product, &order)).is_some();
        }
        let (quantity, expires) = shelf.lots.take(order.left);
        let (name, id) = (shelf.name.clone(), Some(order.id));
        let goods = Shipment { product: name, order: id, expires, ..Shipment::new(cx, quantity) };
        self.ports[order.port].0.send(cx, order.customer, goods);
        order.left -= quantity;
        shelf.owed -= quantity;
        self.shipped[product].add(cx, quantity);
        if order.since == Some(cx.now()) {
            self.fill_rate[product].add(cx, quantity, 0.0);
            self.order_fill_rate[product].add(cx, f64::from(order.left == 0.0), 0.0);
        }
        shelf.waiting.pop_front_if(|order| order.left == 0.0);
        true
    }

    fn refuse(&mut self, cx: &mut Context, product: usize, order: &Waiting) {
        let shelf = &mut self.shelves[product];
        let rest = Order { product: shelf.name.clone(), id: order.id, ..Order::new(order.left) };
        self.ports[order.port].0.send(cx, order.customer, rest.refuse(cx));
        shelf.owed -= order.left;
        self.lost[product].add(cx, order.left);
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
