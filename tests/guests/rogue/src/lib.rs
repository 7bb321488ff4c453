//! Misbehaves on request.

use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering};

use hermis_sdk::entities::Order;
use hermis_sdk::prelude::*;

#[value]
enum Act {
    Nothing,
    Panic,
    Spin,
    Hog,
    /// Asks for 64 MiB at once.
    Gulp,
    Recurse,
    Backdate,
    Flood,
    SendNan,
    SendTooLate,
    /// Sends an order that is passed on for ever.
    Echo,
    Log,
    /// Logs how many federates in this sandbox have done so.
    CountHousemates,
}

#[model(pool)]
struct Rogue {
    #[port(peers = 0..)]
    peer: Port<Order, Order>,
    #[param(default = "nothing")]
    act: Act,
    #[param(default = "3d")]
    at: Time,
    #[timer]
    due: Timer,
}

fn descend(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX { 0 } else { black_box(descend(depth + 1)) + 1 }
}

impl Rogue {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.at == Time::START {
            self.on_due(cx);
        } else {
            self.due.set_at(cx, self.at, ());
        }
        Ok(())
    }

    fn on_peer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.peer.send(cx, from, order);
    }

    fn on_due(&mut self, cx: &mut Context) {
        let order = Order::new(1.0);
        match self.act {
            Act::Nothing => {}
            Act::Panic => panic!("out of hops\u{1b}[2J"),
            Act::Spin => while black_box(true) {},
            Act::Hog => loop {
                black_box(vec![1u8; 1 << 20]).leak();
            },
            Act::Gulp => drop(black_box(vec![1u8; 64 << 20])),
            Act::Recurse => drop(black_box(descend(0))),
            Act::Backdate => drop(self.due.set_at(cx, Time::START, ())),
            Act::Flood => loop {
                self.peer.send_after(cx, Peer::FIRST, Duration::DAY, order.clone());
            },
            Act::SendNan => self.peer.send(cx, Peer::FIRST, Order::new(f64::NAN)),
            Act::SendTooLate => {
                self.peer.send_after(cx, Peer::FIRST, Duration::from_micros(u64::MAX), order);
            }
            Act::Echo => self.peer.send(cx, Peer::FIRST, order),
            Act::CountHousemates => {
                static COUNT: AtomicU32 = AtomicU32::new(1);
                cx.info(format!("housemate {}", COUNT.fetch_add(1, Ordering::Relaxed)));
            }
            Act::Log => {
                cx.debug("detail");
                cx.info("news");
                cx.warn("danger\u{1b}[2J");
            }
        }
    }
}
