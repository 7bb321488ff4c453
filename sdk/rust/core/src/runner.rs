//! Drives a model through the federate interface: its event loop.

#![expect(missing_docs, clippy::missing_errors_doc, reason = "these mirror the WIT")]

use hermis_descriptor::{Descriptor, PeerRun};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::context::LogLevel;
use crate::context::{Clock, Link};
use crate::measure::Readings;
use crate::time::Instant;
use crate::{Context, Duration, Refusal, Time, Value};

pub struct Setup<'a> {
    pub name: &'a str,
    pub key: (u64, u64),
    pub warm_up: u64,
    pub until: Option<u64>,
    pub start: Option<i64>,
    pub series: bool,
    pub parameters: &'a [u8],
    pub peers: &'a [PeerRun],
}

impl Setup<'_> {
    /// Reads the next parameter.
    pub fn take<T: Value>(&mut self, name: &str) -> Result<T, Refusal> {
        let unreadable = |_| Refusal::new(name, "the model cannot read this value");
        let (value, rest) = postcard::take_from_bytes::<T>(self.parameters).map_err(unreadable)?;
        self.parameters = rest;
        value.check().map_err(|refusal| refusal.within(name))?;
        Ok(value)
    }
}

pub struct Message<'a> {
    pub port: u32,
    pub peer: u32,
    pub class: u32,
    pub arrived: u64,
    pub payload: &'a [u8],
}

/// What `#[model]` implements.
pub trait Model: Sized + 'static {
    fn describe() -> Descriptor;
    fn build(setup: &mut Setup<'_>) -> Result<Self, Refusal>;
    fn start(&mut self, cx: &mut Context) -> Result<(), Refusal>;
    fn deliver(&mut self, cx: &mut Context, message: &Message<'_>);
    fn settle(&mut self, cx: &mut Context);
    fn next_timer(&self) -> (Instant, usize);
    fn fire(&mut self, cx: &mut Context, timer: usize);
    /// Does one thing that waited for the timers of this instant, if there is any.
    fn conclude(&mut self, cx: &mut Context) -> bool;
    fn read(&self, cx: &Context, readings: &mut Readings);
    fn warnings(&self, cx: &Context) -> Vec<String>;
}

/// Stands in for the handlers that a model need not have: its own method hides the one here.
pub trait Optional {
    fn after_messages(&mut self, _: &mut Context) {}

    fn closing_warnings(&self, _: &Context) -> Vec<String> {
        Vec::new()
    }

    fn on_start(&mut self, _: &mut Context) -> Result<(), Refusal> {
        Ok(())
    }
}

impl<M: Model> Optional for M {}

#[derive(Clone)]
pub struct Runner<M> {
    model: M,
    clock: Clock,
    /// Whether this call has brought any message.
    delivered: bool,
}

impl<M: Model> Runner<M> {
    pub fn start(host: &mut Link<'_>, mut setup: Setup<'_>) -> Result<Self, Refusal> {
        let (name, warm_up) = (setup.name.into(), Time(Duration(setup.warm_up)));
        let Setup { until, start, series, .. } = setup;
        let mut clock = Clock { name, warm_up, until, start, series, ..Clock::default() };
        let mut model = M::build(&mut setup)?;
        let cx = &mut Context { clock: &mut clock, host };
        model.start(cx)?;
        while model.next_timer().0 != cx.clock.now && model.conclude(cx) {}
        Ok(Self { model, clock, delivered: false })
    }

    pub fn model(&self) -> &M {
        &self.model
    }

    pub fn next_event(&self) -> Option<Instant> {
        Some(self.model.next_timer().0).filter(|at| *at != Instant::NEVER)
    }

    /// Begins a call at an instant. Its messages follow, and then [`Self::run`].
    #[inline]
    pub fn enter(&mut self, at: Instant, until: Instant) {
        (self.clock.now, self.clock.horizon) = (at, until);
    }

    #[inline]
    pub fn deliver(&mut self, host: &mut Link<'_>, message: &Message<'_>) {
        self.delivered = true;
        self.clock.arrived = Time(Duration(message.arrived));
        self.model.deliver(&mut Context { clock: &mut self.clock, host }, message);
    }

    /// Fires timers up to the horizon, and gives the instant of the next.
    #[inline]
    pub fn run(&mut self, host: &mut Link<'_>) -> Option<Instant> {
        if std::mem::take(&mut self.delivered) {
            self.model.settle(&mut Context { clock: &mut self.clock, host });
        }
        loop {
            let (at, timer) = self.model.next_timer();
            if at != self.clock.now {
                if self.model.conclude(&mut Context { clock: &mut self.clock, host }) {
                    continue;
                }
                if !at.precedes(self.clock.horizon) {
                    return (at != Instant::NEVER).then_some(at);
                }
                if !host.now(at) {
                    self.clock.horizon = at;
                }
                self.clock.now = at;
            }
            self.model.fire(&mut Context { clock: &mut self.clock, host }, timer);
        }
    }

    /// The values that its measures have at a time, each with its measure's index and its label.
    pub fn measures(&self, host: &mut Link<'_>, time: u64) -> Vec<(u32, String, f64)> {
        let mut clock = Clock { now: Instant { time, step: 0 }, ..self.clock.clone() };
        let mut readings = Readings::default();
        let cx = Context { clock: &mut clock, host };
        self.model.read(&cx, &mut readings);
        for warning in self.model.warnings(&cx) {
            cx.host.log(LogLevel::Warning, &warning);
        }
        readings.list
    }
}
