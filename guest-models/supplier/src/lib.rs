//! `std:supplier`.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// A source with unlimited stock. It ships at once whatever is ordered.
#[model]
struct Supplier {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// Units shipped.
    #[measure]
    shipped: Total,
}

impl Supplier {
    fn on_customer(&mut self, cx: &mut Context, Order { quantity }: Order, from: Peer) {
        self.customer.send(cx, from, Shipment { quantity });
        self.shipped.add(cx, quantity);
    }
}
