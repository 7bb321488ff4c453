//! A small simulator that counts in minutes, and each of the four ways to drive it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hermis_sdk::adapter::{
    EventList, ExternalControl, Externalised, Incremental, PermissionRequest, Reply, Simulator,
};
use hermis_sdk::{Duration, Time};

#[derive(Default)]
pub(crate) struct Kiln {
    firings: Vec<u64>,
    pub(crate) fired: usize,
    clock: u64,
    /// The minutes at which firings end.
    events: BinaryHeap<Reverse<u64>>,
    waiting: f64,
    inside: f64,
    done: Option<f64>,
}

impl Kiln {
    pub(crate) fn new(firings: &[u64]) -> Option<Self> {
        let events = [Reverse(*firings.first()?)].into();
        Some(Self { firings: firings.into(), events, ..Self::default() })
    }

    /// Unloads the kiln, loads the waiting goods, and returns the minutes that the next firing
    /// takes.
    fn reload(&mut self) -> u64 {
        self.done = Some(self.inside).filter(|quantity| *quantity > 0.0);
        self.inside = std::mem::take(&mut self.waiting);
        self.fired += 1;
        self.firings[self.fired % self.firings.len()]
    }

    fn next(&self) -> Option<u64> {
        self.events.peek().map(|first| first.0)
    }

    fn run_next(&mut self) {
        let Some(Reverse(minute)) = self.events.pop() else { return };
        self.clock = minute;
        let end = minute + self.reload();
        self.events.push(Reverse(end));
    }
}

fn time(minute: u64) -> Time {
    Time::START + Duration::MINUTE * minute
}

impl Simulator for Kiln {
    type Input = f64;
    type Output = f64;

    fn output(&mut self) -> Option<f64> {
        self.done.take()
    }
}

impl ExternalControl for Kiln {
    fn insert(&mut self, _: Time, quantity: f64) {
        self.waiting += quantity;
    }

    fn run_through(&mut self, last: Time) {
        while self.next_event().is_some_and(|next| next <= last) {
            self.run_next();
        }
    }

    fn next_event(&self) -> Option<Time> {
        self.next().map(time)
    }
}

impl PermissionRequest for Kiln {
    fn run(&mut self, mut ask: impl FnMut(Option<Time>) -> Reply<f64>) {
        loop {
            match ask(self.next().map(time)) {
                Reply::Advance => self.run_next(),
                Reply::Event(_, quantity) => self.waiting += quantity,
                Reply::Wait => return,
            }
        }
    }
}

impl Externalised for Kiln {
    type Event = ();

    fn begin(&mut self, list: &mut EventList<()>) {
        self.events.drain().for_each(|Reverse(minute)| list.schedule(time(minute), ()));
    }

    fn receive(&mut self, _: Time, quantity: f64, _: &mut EventList<()>) {
        self.waiting += quantity;
    }

    fn execute(&mut self, now: Time, (): (), list: &mut EventList<()>) {
        list.schedule(now + Duration::MINUTE * self.reload(), ());
    }
}

impl Incremental for Kiln {
    fn step(&mut self, inputs: impl Iterator<Item = f64>) {
        inputs.for_each(|quantity| self.waiting += quantity);
        while self.next() == Some(self.clock) {
            self.run_next();
        }
        self.clock += 1;
    }
}
