//! Orders to suppliers, and the goods that come in against them.

use std::collections::VecDeque;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

use crate::sourcing::{Sourcing, Suppliers};
use crate::{BacklogFigures, dust, fill_in, summed};

#[value]
#[derive(Clone)]
struct Arrival {
    #[param(above = 0)]
    quantity: f64,
    #[param(above = 0)]
    at: Time,
}

/// How a product is bought.
#[value]
#[derive(Clone, Default)]
pub struct Buying {
    /// With several suppliers: a table of their shares, or a list in which each gets what those
    /// before it cannot ship at once.
    sourcing: Option<Sourcing>,
    /// An order is on time if all of it has come this long after it was placed.
    due: Option<Duration>,
    /// A smaller order is raised to this.
    #[param(min = 0)]
    minimum_order: Option<f64>,
    /// An order is rounded up to a multiple of this.
    #[param(above = 0)]
    pack_size: Option<f64>,
    /// Goods that are on their way at the start, with the times at which they arrive.
    pipeline: Option<Vec<Arrival>>,
    /// The cost of placing an order.
    #[param(min = 0)]
    order_cost: Option<f64>,
    /// The cost of a unit received.
    #[param(min = 0)]
    price: Option<f64>,
}

impl Buying {
    /// Whether any of it is given.
    pub fn is_given(&self) -> bool {
        let amounts = [self.minimum_order, self.pack_size, self.order_cost, self.price];
        let others = [self.sourcing.is_some(), self.due.is_some(), self.pipeline.is_some()];
        amounts.iter().any(Option::is_some) || others.contains(&true)
    }

    /// The terms of one who buys just what it wants.
    pub fn plain(sourcing: Option<Sourcing>, due: Option<Duration>) -> Self {
        Self { sourcing, due, ..Self::default() }
    }
}

/// An order that has not all come.
struct Open {
    id: u64,
    left: f64,
    /// When it was placed, unless that was before the start.
    placed: Option<Time>,
    urgent: bool,
    /// Whether part of it was refused for good.
    short: bool,
}

/// What keeps a site from asking a supplier that refuses, again and again at one time.
#[derive(Default)]
struct Channel {
    /// When an order was last refused for good.
    refused: Option<Time>,
    /// When the model is to wake and try again.
    retry: Time,
    /// Whether any need has arisen since the last order.
    fresh: bool,
}

struct Account {
    name: String,
    terms: Buying,
    suppliers: Suppliers,
    /// Oldest first, and so by id.
    open: VecDeque<Open>,
    urgent: f64,
    /// Unit-microseconds that received goods spent on their way, in the measured time.
    transit: f64,
    /// Of ordinary orders, and of urgent ones.
    channels: [Channel; 2],
}

/// The buying side of a site.
#[measures]
pub struct Purchasing {
    /// Orders placed.
    #[measure]
    orders: ByPart<Total>,
    /// Units ordered.
    #[measure]
    ordered: ByPart<Total>,
    /// Units received.
    #[measure]
    received: ByPart<Total>,
    /// Units ordered that no supplier will ship.
    #[measure]
    refused: ByPart<Total>,
    /// Mean units ordered and not yet received.
    #[measure]
    on_order: ByPart<Level>,
    /// Mean units on their way here, of those that have arrived.
    #[measure(computed)]
    in_transit: Computed,
    /// The mean time from ordering a unit to receiving it.
    #[measure]
    lead_time: ByPart<Tally<Duration>>,
    /// The share of orders that came in full within `due`.
    #[measure(computed)]
    on_time_rate: Computed,
    /// What placing orders cost.
    #[measure(computed)]
    order_cost: Computed,
    /// What the units received cost.
    #[measure(computed)]
    purchase_cost: Computed,
    /// Per product, the orders that have closed on time, and all that have closed.
    punctual: Vec<[f64; 2]>,
    port: Port<Shipment, Order>,
    accounts: Vec<Account>,
    last_id: u64,
    at_once: bool,
    /// Whether even its last supplier is to refuse what it cannot ship at once.
    immediate: bool,
}

impl Purchasing {
    pub fn open(&mut self, port: &Port<Shipment, Order>, immediate: bool) {
        (self.port, self.immediate) = (port.clone(), immediate);
    }

    /// Adds a product, and gives its opening pipeline, for the model to pass to `receive` in time.
    /// Products must come in the order of their names. `table` holds their own terms.
    pub fn add(
        &mut self,
        cx: &mut Context,
        (table, name): (&str, &str),
        mut terms: Buying,
        usual: &Buying,
    ) -> Result<Vec<(Time, Shipment)>, Refusal> {
        let blame = crate::within(table, if terms.sourcing.is_some() { name } else { "" });
        fill_in!(
            terms,
            usual,
            sourcing,
            due,
            minimum_order,
            pack_size,
            pipeline,
            order_cost,
            price
        );
        let suppliers = Suppliers::new(&self.port, terms.sourcing.as_ref()).map_err(blame)?;
        for total in [&mut self.orders, &mut self.ordered, &mut self.received, &mut self.refused] {
            total.add_part(name);
        }
        self.on_order.add_part(name);
        self.lead_time.add_part(name);
        self.punctual.push([0.0; 2]);
        let (product, pipeline) = (self.accounts.len(), terms.pipeline.take().unwrap_or_default());
        let (open, urgent, transit, channels) = Default::default();
        self.accounts.push(Account {
            name: name.into(),
            terms,
            suppliers,
            open,
            urgent,
            transit,
            channels,
        });
        let arrival =
            |Arrival { quantity, at }| (at, self.book(cx, product, quantity, None, false).fill(cx));
        Ok(pipeline.into_iter().map(arrival).collect())
    }

    /// Whether the goods last received were ordered at this very time.
    #[inline]
    pub fn came_at_once(&self) -> bool {
        self.at_once
    }

    #[inline]
    pub fn awaited(&self, product: usize) -> f64 {
        self.on_order[product].get()
    }

    /// How many orders it has placed for a product, and how much has been on order.
    pub fn backlog_figures(&self, cx: &Context, product: usize) -> Option<BacklogFigures> {
        Some(BacklogFigures {
            orders: self.orders[product].get(),
            units_ordered: self.ordered[product].get(),
            mean_backlog: self.on_order[product].mean(cx)?,
            final_backlog: self.awaited(product),
        })
    }

    /// A product's name.
    pub fn name(&self, product: usize) -> &str {
        &self.accounts[product].name
    }

    /// Units that are on urgent order.
    pub fn awaited_urgently(&self, product: usize) -> f64 {
        self.accounts[product].urgent
    }

    /// Notes that more of a product is needed.
    #[inline]
    pub fn note_need(&mut self, product: usize) {
        self.accounts[product].channels.iter_mut().for_each(|channel| channel.fresh = true);
    }

    /// Whether an order would only repeat one that has been refused at this time.
    #[inline]
    pub fn is_spurned(&self, cx: &Context, product: usize, urgent: bool) -> bool {
        let channel = &self.accounts[product].channels[usize::from(urgent)];
        channel.refused == Some(cx.now()) && !channel.fresh
    }

    /// After a refusal, when to try again, unless the model has been told of such a time already.
    pub fn retry(&mut self, cx: &Context, product: usize, wait: Duration) -> Option<Time> {
        let mut channels = self.accounts[product].channels.iter_mut();
        let channel = channels.find(|c| c.refused == Some(cx.now()) && c.retry <= cx.now())?;
        channel.retry = cx.now() + wait;
        Some(channel.retry)
    }

    #[inline]
    fn book(
        &mut self,
        cx: &mut Context,
        product: usize,
        quantity: f64,
        placed: Option<Time>,
        urgent: bool,
    ) -> Order {
        self.last_id += 1;
        let (account, id) = (&mut self.accounts[product], self.last_id);
        account.channels[usize::from(urgent)].fresh = false;
        account.open.push_back(Open { id, left: quantity, placed, urgent, short: false });
        self.on_order[product].add(cx, quantity);
        if placed.is_some() {
            self.orders[product].add(cx, 1.0);
            self.ordered[product].add(cx, quantity);
        }
        Order { quantity, product: account.name.clone(), id, urgent, immediate: false }
    }

    /// Orders at least so much of a product, and gives how much.
    #[inline]
    pub fn order(&mut self, cx: &mut Context, product: usize, mut quantity: f64) -> f64 {
        let Account { terms, suppliers, .. } = &mut self.accounts[product];
        if let Some(minimum) = terms.minimum_order {
            quantity = quantity.max(minimum);
        }
        if let Some(pack) = terms.pack_size {
            quantity = ((quantity - dust(quantity)) / pack).ceil().max(1.0) * pack;
        }
        match suppliers {
            Suppliers::Shares(sources) if terms.minimum_order.or(terms.pack_size).is_none() => {
                for (peer, share) in Vec::from_iter(sources.iter().map(|s| (s.peer, s.share))) {
                    self.place(cx, product, quantity * share, (peer, false));
                }
            }
            _ => {
                let supplier = suppliers.pick(quantity);
                self.place(cx, product, quantity, supplier);
            }
        }
        quantity
    }

    #[inline]
    fn place(&mut self, cx: &mut Context, product: usize, quantity: f64, to: (Peer, bool)) {
        let order = self.book(cx, product, quantity, Some(cx.now()), false);
        self.port.send(cx, to.0, Order { immediate: to.1 || self.immediate, ..order });
    }

    /// Books an urgent order, for the model to send to a supplier of its choice.
    pub fn urgent_order(&mut self, cx: &mut Context, product: usize, quantity: f64) -> Order {
        self.accounts[product].urgent += quantity;
        self.book(cx, product, quantity, Some(cx.now()), true)
    }

    /// Sets a shipment against its order, and gives its product. It is `from` a peer of the port,
    /// whose refusals go on to its fallback, or else answers an urgent order or the pipeline.
    #[inline]
    pub fn receive(&mut self, cx: &mut Context, goods: &Shipment, from: Option<Peer>) -> usize {
        let name = if self.accounts.first().is_some_and(|a| a.name.is_empty()) {
            ""
        } else {
            &goods.product
        };
        let Some(product) = crate::find(&self.accounts, name, |account| &account.name) else {
            cx.fail(format!("it was sent the product `{name}`, which it does not buy"))
        };
        if goods.quantity < 0.0 || goods.refused.is_some_and(|refused| refused < 0.0) {
            cx.fail("it was sent a negative quantity");
        }
        self.received[product].add(cx, goods.quantity);
        self.at_once = false;
        if let Some(sent) = goods.sent.filter(|sent| *sent < cx.now()) {
            let span = (cx.now() - sent).min(cx.measured());
            self.accounts[product].transit += goods.quantity * span.as_micros() as f64;
        }
        self.close(cx, product, goods.order, goods.quantity, true);
        if let Some(quantity) = goods.refused.filter(|refused| *refused > 0.0) {
            let account = &mut self.accounts[product];
            if let Some((next, immediate)) = from.and_then(|from| account.suppliers.after(from)) {
                let (product, id) = (account.name.clone(), goods.order.unwrap_or(0));
                let immediate = immediate || self.immediate;
                self.port.send(cx, next, Order { product, id, immediate, ..Order::new(quantity) });
            } else {
                account.channels[usize::from(from.is_none())].refused = Some(cx.now());
                self.refused[product].add(cx, quantity);
                self.close(cx, product, goods.order, quantity, false);
            }
        }
        product
    }

    /// Takes units that `came`, or never will, off the order of an id, or else off the oldest.
    #[inline]
    fn close(&mut self, cx: &mut Context, product: usize, id: Option<u64>, units: f64, came: bool) {
        let (account, mut units) = (&mut self.accounts[product], units);
        let mut awaited = self.on_order[product].get();
        while units > 0.0 {
            let place = match id {
                Some(id) if account.open.front().is_some_and(|first| first.id != id) => {
                    account.open.binary_search_by_key(&id, |order| order.id).unwrap_or(usize::MAX)
                }
                _ => 0,
            };
            let Some(order) = account.open.get_mut(place) else { break };
            let done = order.left <= units + dust(awaited);
            let taken = if done { order.left } else { units };
            (order.left, awaited) = (order.left - taken, awaited - taken);
            units = if units - taken > dust(taken) { units - taken } else { 0.0 };
            order.short |= !came;
            if order.urgent {
                account.urgent = (account.urgent - taken).max(0.0);
            }
            if let Some(placed) = order.placed {
                if came {
                    self.at_once = placed == cx.now();
                    self.lead_time[product].record_weighted(cx, cx.now() - placed, taken);
                }
                if let Some(due) = account.terms.due.filter(|_| done && placed >= cx.warm_up()) {
                    self.punctual[product][0] +=
                        f64::from(!order.short && cx.now() - placed <= due);
                    self.punctual[product][1] += 1.0;
                }
            }
            if done && place == 0 {
                account.open.pop_front();
            } else if done {
                account.open.remove(place);
            }
        }
        self.on_order[product].set(cx, if account.open.is_empty() { 0.0 } else { awaited });
    }

    fn each(&self, value: impl Fn(usize, &Account) -> Option<f64>) -> Vec<(String, f64)> {
        let accounts = self.accounts.iter().enumerate();
        summed(
            accounts.filter_map(|(index, account)| Some((&*account.name, value(index, account)?))),
        )
    }

    fn in_transit(&self, cx: &Context) -> Vec<(String, f64)> {
        let measured = Some(cx.measured().as_micros() as f64).filter(|span| *span > 0.0);
        self.each(|_, account| Some(account.transit / measured?))
    }

    fn on_time_rate(&self, cx: &Context) -> Vec<(String, f64)> {
        let met =
            self.each(|product, account| account.terms.due.map(|_| self.punctual[product][0]));
        let judged = self.each(|product, account| {
            let (due, placed) = (account.terms.due?, account.open.iter().filter_map(|o| o.placed));
            let overdue =
                placed.filter(|placed| *placed >= cx.warm_up() && cx.now() - *placed > due);
            Some(self.punctual[product][1] + overdue.count() as f64)
        });
        crate::ratios(met, judged)
    }

    fn order_cost(&self, _: &Context) -> Vec<(String, f64)> {
        self.each(|product, account| Some(self.orders[product].get() * account.terms.order_cost?))
    }

    fn purchase_cost(&self, _: &Context) -> Vec<(String, f64)> {
        self.each(|product, account| Some(self.received[product].get() * account.terms.price?))
    }

    /// Its costs of every kind.
    pub fn costs(&self, cx: &Context) -> Vec<(String, f64)> {
        [self.order_cost(cx), self.purchase_cost(cx)].concat()
    }
}
