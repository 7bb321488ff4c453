//! The model `std:supplier`, which is a source with unlimited stock.

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::Downtime;

struct CustomerOrder {
    order: Order,
    customer: Peer,
}

/// A source with unlimited stock of any product.
///
/// The supplier ships whatever is ordered at once.
#[model(pool)]
struct Supplier {
    /// Customers' orders come in, and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// Outages come in. During an outage, the supplier backorders the orders that will wait, and
    /// refuses the others.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// The lead time of goods, in addition to the link's delay. A refusal does not take this time.
    #[param(default = "0s")]
    lead_time: Distribution<Duration>,
    /// How long perishable goods keep after they leave the supplier.
    #[param(above = 0)]
    shelf_life: Option<Duration>,
    #[stream]
    lead_times: Stream,
    /// This timer fires after the messages of an instant, so that an outage also stops the orders
    /// that arrive with it. The timer also fires at the end of an outage.
    #[timer]
    settle: Timer,
    /// The number of units shipped to customers.
    #[measure]
    shipped: Total,
    /// The lost sales: the number of units that were refused during outages.
    #[measure]
    lost: Total,
    /// The mean number of backordered units, which wait for an outage to end.
    #[measure]
    backorders: Level,
    /// The orders that have arrived in this instant.
    new_orders: Vec<CustomerOrder>,
    /// The orders that will be shipped as soon as there is no outage.
    accepted_orders: Vec<CustomerOrder>,
    downtime: Downtime,
}

impl Supplier {
    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        if order.quantity < 0.0 {
            cx.fail(format!("`{}` ordered a negative quantity", self.customer.peer_name(from)));
        }
        if !self.disruption.is_linked() {
            self.ship(cx, order, from);
            return;
        }
        if self.new_orders.is_empty() {
            self.settle.set(cx, Duration::ZERO, ());
        }
        self.new_orders.push(CustomerOrder { order, customer: from });
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        let end = self.downtime.begin_outage(cx, outage.duration);
        self.settle.set_at(cx, end, ());
    }

    fn on_settle(&mut self, cx: &mut Context) {
        let is_up = self.downtime.is_over(cx);
        for new in std::mem::take(&mut self.new_orders) {
            if is_up {
                self.accepted_orders.push(new);
            } else if new.order.immediate {
                self.lost.add(cx, new.order.quantity);
                self.customer.send(cx, new.customer, new.order.refuse(cx));
            } else {
                self.backorders.add(cx, new.order.quantity);
                self.accepted_orders.push(new);
            }
        }
        if is_up {
            self.backorders.set(cx, 0.0);
            for CustomerOrder { order, customer } in std::mem::take(&mut self.accepted_orders) {
                self.ship(cx, order, customer);
            }
        }
    }

    fn ship(&mut self, cx: &mut Context, order: Order, customer: Peer) {
        self.shipped.add(cx, order.quantity);
        let expires = self.shelf_life.map(|life| cx.now() + life);
        let goods = Shipment { expires, ..order.fill(cx) };
        let lead_time = self.lead_time.sample(&mut self.lead_times);
        self.customer.send_after(cx, customer, lead_time, goods);
    }
}
