//! `std:demand`.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// A market. It orders at time 0 and then after each gap, until a list of either runs out.
#[model]
struct Demand {
    /// Orders go out and goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// The gap between orders.
    #[param(default = "1d")]
    every: Distribution<Duration>,
    /// The size of an order. A draw of zero or less places none.
    #[param(min = 0)]
    quantity: Distribution<f64>,
    #[stream]
    gaps: Stream,
    #[stream]
    sizes: Stream,
    #[timer]
    due: Timer,
    /// Units ordered.
    #[measure]
    ordered: Total,
    /// Units received.
    #[measure]
    received: Total,
}

impl Demand {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.every.is_always_zero() {
            return Err(Refusal::new("every", "it must be above zero, or time would stand still"));
        }
        self.due.set(cx, Duration::ZERO, ());
        Ok(())
    }

    fn on_due(&mut self, cx: &mut Context) {
        let Some(quantity) = self.quantity.sample_once(&mut self.sizes) else { return };
        if quantity > 0.0 {
            self.supplier.send(cx, Peer::FIRST, Order { quantity });
            self.ordered.add(cx, quantity);
        }
        if let Some(gap) = self.every.sample_once(&mut self.gaps) {
            self.due.set(cx, gap, ());
        }
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, _: Peer) {
        self.received.add(cx, goods.quantity);
    }
}
