//! The event loop, which drives a model through the federate interface.

#![expect(missing_docs, clippy::missing_errors_doc, reason = "these mirror the WIT")]

use hermis_descriptor::{Descriptor, PeerRun};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::context::LogLevel;
use crate::context::{HostRef, RunFacts, RunState};
use crate::measure::Readings;
use crate::time::Instant;
use crate::timer::NextTimer;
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

/// The trait that `#[model]` implements.
pub trait Model: Sized + 'static {
    fn describe() -> Descriptor;
    fn build(setup: &mut Setup<'_>) -> Result<Self, Refusal>;
    fn start(&mut self, cx: &mut Context) -> Result<(), Refusal>;
    fn deliver(&mut self, cx: &mut Context, message: &Message<'_>);
    /// Runs after all the messages of an instant, if there were any.
    fn finish_messages(&mut self, cx: &mut Context);
    fn next_timer(&self) -> NextTimer;
    fn fire(&mut self, cx: &mut Context, timer: usize);
    /// Runs one process, activity or DEVS transition that was waiting for this instant's timers.
    /// Returns false if there was none.
    fn run_deferred(&mut self, cx: &mut Context) -> bool;
    fn read(&self, cx: &Context, readings: &mut Readings);
    fn warnings(&self, cx: &Context) -> Vec<String>;
}

/// Defaults for the handlers that a model may leave out. A model's own method hides the one here.
pub trait OptionalHandlers {
    fn after_messages(&mut self, _: &mut Context) {}

    fn closing_warnings(&self, _: &Context) -> Vec<String> {
        Vec::new()
    }

    fn on_start(&mut self, _: &mut Context) -> Result<(), Refusal> {
        Ok(())
    }
}

impl<M: Model> OptionalHandlers for M {}

/// A model, with the state that the SDK keeps for it.
#[derive(Clone)]
pub struct Runner<M> {
    model: M,
    state: RunState,
    /// Whether the current instant has delivered any message.
    delivered: bool,
}

impl<M: Model> Runner<M> {
    pub fn start(host: &mut HostRef<'_>, mut setup: Setup<'_>) -> Result<Self, Refusal> {
        let mut state = RunState {
            facts: Box::new(RunFacts {
                name: setup.name.into(),
                until: setup.until,
                start_date: setup.start,
            }),
            warm_up: Time(Duration(setup.warm_up)),
            keeps_series: setup.series,
            ..RunState::default()
        };
        let mut model = M::build(&mut setup)?;
        let cx = &mut Context { state: &mut state, host };
        model.start(cx)?;
        while model.next_timer().at != cx.state.now && model.run_deferred(cx) {}
        Ok(Self { model, state, delivered: false })
    }

    pub fn model(&self) -> &M {
        &self.model
    }

    pub fn next_event(&self) -> Option<Instant> {
        Some(self.model.next_timer().at).filter(|at| *at != Instant::NEVER)
    }

    /// Begins a call from the host at an instant. Deliver the instant's messages next, and then
    /// call [`Self::run`].
    #[inline]
    pub fn enter(&mut self, at: Instant, until: Instant) {
        self.state.now = at;
        self.state.horizon = until;
    }

    #[inline]
    pub fn deliver(&mut self, host: &mut HostRef<'_>, message: &Message<'_>) {
        self.delivered = true;
        self.state.arrived = Time(Duration(message.arrived));
        self.model.deliver(&mut Context { state: &mut self.state, host }, message);
    }

    /// Fires timers up to the horizon, and returns the instant of the next timer.
    #[inline]
    pub fn run(&mut self, host: &mut HostRef<'_>) -> Option<Instant> {
        let next = self.run_while(host, |host, horizon, at| {
            let is_allowed = at.precedes(*horizon);
            if is_allowed && !host.now(at) {
                *horizon = at;
            }
            is_allowed
        });
        (next != Instant::NEVER).then_some(next)
    }

    /// Finishes the current instant, and goes on to each next instant for which `enter` returns
    /// true. `enter` also gets the horizon. Returns the instant of the next timer.
    #[inline(always)]
    pub(crate) fn run_while(
        &mut self,
        host: &mut HostRef<'_>,
        mut enter: impl FnMut(&mut HostRef<'_>, &mut Instant, Instant) -> bool,
    ) -> Instant {
        if std::mem::take(&mut self.delivered) {
            self.model.finish_messages(&mut Context { state: &mut self.state, host });
        }
        loop {
            let NextTimer { at, timer } = self.model.next_timer();
            if at != self.state.now {
                if self.model.run_deferred(&mut Context { state: &mut self.state, host }) {
                    continue;
                }
                if !enter(host, &mut self.state.horizon, at) {
                    return at;
                }
                self.state.now = at;
            }
            self.model.fire(&mut Context { state: &mut self.state, host }, timer);
        }
    }

    /// Returns the values of the model's measures at a time, each after its measure's index and its
    /// label.
    pub fn measures(&self, host: &mut HostRef<'_>, time: u64) -> Vec<(u32, String, f64)> {
        let mut state = RunState { now: Instant { time, step: 0 }, ..self.state.clone() };
        let mut readings = Readings::default();
        let cx = Context { state: &mut state, host };
        self.model.read(&cx, &mut readings);
        for warning in self.model.warnings(&cx) {
            cx.host.log(LogLevel::Warning, &warning);
        }
        readings.list
    }
}
