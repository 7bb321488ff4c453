//! Sits on a link between a buyer of sacks and the mill: it translates, filters and delays.

use hermis_sdk::entities::{self, Order};
use hermis_sdk::prelude::*;

#[entity]
struct Purchase {
    kilograms: u64,
    grade: String,
    site: String,
    note: Option<String>,
}

/// The mill's class, which has the name of a standard one.
#[entity]
struct Shipment {
    tonnes: f64,
}

#[model]
struct Agent {
    #[port(peers = 1)]
    buyer: Port<Order, entities::Shipment>,
    #[port(peers = 1)]
    mill: Port<Shipment, Purchase>,
    #[measure]
    dropped: Total,
}

impl Agent {
    fn on_buyer(&mut self, cx: &mut Context, order: Order, _: Peer) {
        if order.quantity < 1.0 {
            return self.dropped.add(cx, 1.0);
        }
        let (kilograms, site) = (order.quantity as u64 * 25, "Leeds".into());
        self.mill.send(
            cx,
            Peer::FIRST,
            Purchase { kilograms, grade: String::new(), site, note: None },
        );
    }

    fn on_mill(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        let sacks = entities::Shipment::new(cx, goods.tonnes * 40.0);
        self.buyer.send_after(cx, Peer::FIRST, Duration::DAY, sacks);
    }
}
