//! Fails only in speculation: at each noon it counts on that day's order having come.

use std::hint::black_box;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

#[value]
enum Failure {
    Panic,
    Hog,
    Spin,
}

#[model]
struct Gambler {
    #[port]
    customer: Port<Order, Shipment>,
    #[param]
    failure: Failure,
    #[timer]
    noon: Timer,
    #[measure]
    days: Total,
    ordered: bool,
}

impl Gambler {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.noon.set(cx, Duration::HOUR * 12, ());
        Ok(())
    }

    fn on_customer(&mut self, _: &mut Context, _: Order, _: Peer) {
        self.ordered = true;
    }

    fn on_noon(&mut self, cx: &mut Context) {
        if !std::mem::take(&mut self.ordered) {
            cx.warn("no order");
            self.customer.send(cx, Peer::FIRST, Shipment::new(cx, 1000.0));
            loop {
                match self.failure {
                    Failure::Panic => panic!("no order"),
                    Failure::Hog => drop(black_box(vec![1u8; 1 << 16]).leak()),
                    Failure::Spin => black_box(()),
                }
            }
        }
        self.days.add(cx, 1.0);
        self.noon.set(cx, Duration::DAY, ());
    }
}
