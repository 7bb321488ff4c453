//! A model that embeds a production line, and discloses nothing about the line to its users.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::line::{Arrivals, Exit, Layout, Line, Routing, Station};
use hermis_sdk::prelude::*;

/// Casts and trims to order, and ships each piece as it is done.
#[model]
struct Foundry {
    /// Orders come in and goods go out.
    #[port(peers = 1)]
    customer: Port<Order, Shipment>,
    #[stream]
    stations: Stream,
    #[timer]
    wake: Timer,
    line: Line,
}

impl Foundry {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        let mut cast = Station::new("cast", Distribution::constant(Duration::HOUR));
        cast.arrivals = Some(Arrivals::Orders { each: 1 });
        cast.to = Some(Routing::Next("trim".into()));
        let mut trim = Station::new("trim", Distribution::exponential(Duration::MINUTE * 50));
        trim.buffer = Some(2);
        let mut layout = Layout::default();
        layout.station = vec![cast, trim];
        self.line.open(cx, layout, &self.stations, Exit::Reported)
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, _: Peer) {
        self.line.release(cx, order.quantity.ceil() as u64);
        self.on_wake(cx);
    }

    fn on_wake(&mut self, cx: &mut Context) {
        while let Some(_done) = self.line.advance(cx, &mut self.wake) {
            self.customer.send(cx, Peer::FIRST, Shipment::new(cx, 1.0));
        }
    }
}
