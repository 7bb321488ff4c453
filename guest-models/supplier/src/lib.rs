//! `std:supplier`.

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;
use site::Downtime;

/// A source with unlimited stock of any product. It ships at once whatever is ordered.
#[model]
struct Supplier {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// During an outage, orders wait. It refuses those that will not.
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    /// The time that goods take on top of the link's delay. A refusal does not take it.
    #[param(default = "0s")]
    lead_time: Distribution<Duration>,
    /// How long goods keep once they have left.
    #[param(above = 0)]
    shelf_life: Option<Duration>,
    #[stream]
    lead_times: Stream,
    /// Follows the messages of an instant, so that an outage stops the orders that come with it.
    #[timer]
    settle: Timer,
    /// Units shipped.
    #[measure]
    shipped: Total,
    /// Units refused during outages.
    #[measure]
    lost: Total,
    /// Mean units that wait for an outage to end.
    #[measure]
    backorders: Level,
    new: Vec<(Order, Peer)>,
    held: Vec<(Order, Peer)>,
    down: Downtime,
}

impl Supplier {
    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        if order.quantity < 0.0 {
            cx.fail(format!("`{}` ordered a negative quantity", self.customer.peer_name(from)));
        } else if !self.disruption.is_linked() {
            return self.ship(cx, order, from);
        } else if self.new.is_empty() {
            self.settle.set(cx, Duration::ZERO, ());
        }
        self.new.push((order, from));
    }

    fn on_disruption(&mut self, cx: &mut Context, outage: Outage, _: Peer) {
        self.settle.set_at(cx, self.down.extend(cx, outage.duration), ());
    }

    fn on_settle(&mut self, cx: &mut Context) {
        for (order, from) in std::mem::take(&mut self.new) {
            if self.down.is_over(cx) {
                self.held.push((order, from));
            } else if order.immediate {
                self.lost.add(cx, order.quantity);
                self.customer.send(cx, from, order.refuse(cx));
            } else {
                self.backorders.add(cx, order.quantity);
                self.held.push((order, from));
            }
        }
        if self.down.is_over(cx) {
            self.backorders.set(cx, 0.0);
            std::mem::take(&mut self.held).into_iter().for_each(|(o, to)| self.ship(cx, o, to));
        }
    }

    fn ship(&mut self, cx: &mut Context, order: Order, to: Peer) {
        self.shipped.add(cx, order.quantity);
        let goods =
            Shipment { expires: self.shelf_life.map(|life| cx.now() + life), ..order.fill(cx) };
        self.customer.send_after(cx, to, self.lead_time.sample(&mut self.lead_times), goods);
    }
}
