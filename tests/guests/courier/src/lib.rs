//! Collects orders once a week, and passes each on as a subclass, with a note beside it.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

#[entity]
struct RushOrder {
    #[parent]
    order: Order,
    fee: f64,
    contacts: Vec<String>,
}

#[entity]
struct Note {
    text: Option<String>,
}

#[entity]
enum Post {
    Rush(RushOrder),
    Note(Note),
}

#[model]
struct Courier {
    #[port(batched, peers = 1)]
    customer: Port<Order, Shipment>,
    #[port(peers = 1)]
    supplier: Port<Shipment, Post>,
    #[timer]
    round: Timer,
    #[measure]
    wait: Tally<Duration>,
    #[measure(computed)]
    flow: Computed<Rate>,
}

impl Courier {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.on_round(cx);
        Ok(())
    }

    fn on_round(&mut self, cx: &mut Context) {
        self.customer.poll_at(cx, cx.now() + Duration::WEEK);
        self.round.set(cx, Duration::WEEK, ());
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, _: Peer) {
        self.wait.record(cx, cx.now() - cx.arrived());
        let rush = RushOrder { order, fee: 9.0, contacts: vec![cx.name().into()] };
        self.supplier.send(cx, Peer::FIRST, rush);
        self.supplier.send(cx, Peer::FIRST, Note { text: None });
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        self.customer.send(cx, Peer::FIRST, goods);
    }

    fn flow(&self, cx: &Context) -> Rate {
        Rate { amount: self.wait.count() as f64, per: cx.measured() }
    }
}
