//! Grows its memory by a page for each order, and ships as many units as it has grown by.

use std::arch::wasm32::memory_grow;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

#[model]
struct Hoarder {
    #[port]
    customer: Port<Order, Shipment>,
    first_size: Option<usize>,
}

impl Hoarder {
    fn on_customer(&mut self, cx: &mut Context, _: Order, from: Peer) {
        let size = memory_grow(0, 1);
        let quantity = (size + 1 - *self.first_size.get_or_insert(size)) as f64;
        self.customer.send(cx, from, Shipment::new(cx, quantity));
    }
}
