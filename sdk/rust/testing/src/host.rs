//! The host's side of the federate interface, for one instant at a time.

use std::collections::BTreeSet;

use hermis_sdk::__private::descriptor::ReferenceModel;
use hermis_sdk::__private::{Host, Instant, LogLevel};
use hermis_sdk::Duration;

/// An encoded entity on its way to or from the model.
pub(crate) struct QueuedMessage {
    pub(crate) port: u32,
    pub(crate) peer: u32,
    pub(crate) class: u32,
    pub(crate) arrival: u64,
    pub(crate) payload: Vec<u8>,
}

/// A delivery that the model has requested from a batched port. Polls are ordered by instant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Poll {
    pub(crate) time: u64,
    pub(crate) step: u64,
    pub(crate) port: u32,
}

impl Poll {
    pub(crate) fn at(&self) -> Instant {
        Instant { time: self.time, step: self.step }
    }
}

/// A host that records what the model sends and polls.
#[derive(Default)]
pub(crate) struct TestHost {
    pub(crate) now: Instant,
    pub(crate) sent: Vec<QueuedMessage>,
    pub(crate) polls: BTreeSet<Poll>,
}

impl TestHost {
    pub(crate) fn horizon(&self) -> Instant {
        Instant { step: self.now.step + 1, ..self.now }
    }
}

impl Host for TestHost {
    fn now(&mut self, _: Instant) -> bool {
        unreachable!("the horizon is always the next step")
    }

    fn send(&mut self, port: u32, peer: u32, class: u32, delay: u64, payload: &[u8]) -> Instant {
        let arrival = self.now.time + delay;
        let payload = payload.into();
        self.sent.push(QueuedMessage { port, peer, class, arrival, payload });
        self.horizon()
    }

    fn poll(&mut self, port: u32, at: Instant) -> Instant {
        self.polls.insert(Poll { time: at.time, step: at.step, port });
        self.horizon()
    }

    fn observe(&mut self, _: u32, _: &str, _: f64) {}

    fn log(&mut self, _: LogLevel, text: &str) {
        println!("[{}] {text}", Duration::from_micros(self.now.time));
    }

    fn follow(&mut self, _: u32, _: ReferenceModel) {}
}
