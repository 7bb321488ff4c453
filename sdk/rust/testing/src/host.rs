//! The host's side of the federate interface, for one instant at a time.

use std::collections::BTreeSet;

use hermis_sdk::__private::descriptor::ReferenceModel;
use hermis_sdk::__private::{Host, Instant, LogLevel};
use hermis_sdk::Duration;

/// An entity on its way in or out.
pub(crate) struct Letter {
    pub(crate) port: u32,
    pub(crate) peer: u32,
    pub(crate) class: u32,
    pub(crate) arrival: u64,
    pub(crate) payload: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Outside {
    pub(crate) now: Instant,
    pub(crate) sent: Vec<Letter>,
    /// Each with its time and step, and its port.
    pub(crate) polls: BTreeSet<((u64, u64), u32)>,
}

impl Outside {
    pub(crate) fn horizon(&self) -> Instant {
        Instant { step: self.now.step + 1, ..self.now }
    }
}

impl Host for Outside {
    fn now(&mut self, _: Instant) -> bool {
        unreachable!("the horizon is always the next step")
    }

    fn send(&mut self, port: u32, peer: u32, class: u32, delay: u64, payload: &[u8]) -> Instant {
        let (arrival, payload) = (self.now.time + delay, payload.into());
        self.sent.push(Letter { port, peer, class, arrival, payload });
        self.horizon()
    }

    fn poll(&mut self, port: u32, at: Instant) -> Instant {
        self.polls.insert(((at.time, at.step), port));
        self.horizon()
    }

    fn observe(&mut self, _: u32, _: &str, _: f64) {}

    fn log(&mut self, _: LogLevel, text: &str) {
        println!("[{}] {text}", Duration::from_micros(self.now.time));
    }

    fn follow(&mut self, _: u32, _: ReferenceModel) {}
}
