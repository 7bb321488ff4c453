//! A model's access to the simulated clock and to the host.

use hermis_descriptor::ReferenceModel;

use crate::time::Instant;
use crate::{Duration, Time};

/// The importance of a line in the log.
#[derive(Clone, Copy)]
#[expect(missing_docs)]
pub enum LogLevel {
    Debug,
    Info,
    Warning,
}

/// The `host` interface of `wit/federate.wit`.
#[expect(missing_docs)]
pub trait Host {
    fn now(&mut self, at: Instant) -> bool;
    fn send(&mut self, port: u32, peer: u32, class: u32, delay: u64, payload: &[u8]) -> Instant;
    fn poll(&mut self, port: u32, at: Instant) -> Instant;
    fn observe(&mut self, measure: u32, label: &str, value: f64);
    fn log(&mut self, level: LogLevel, text: &str);
    fn follow(&mut self, port: u32, model: ReferenceModel);
}

/// The host that a model calls. A sandbox has only one host, so calls there need no dynamic
/// dispatch.
#[cfg(target_arch = "wasm32")]
pub(crate) type HostRef<'a> = crate::component::Imports;
#[cfg(not(target_arch = "wasm32"))]
pub(crate) type HostRef<'a> = dyn Host + 'a;

/// The payload of a panic whose text is meant for users.
pub struct Failure(pub String);

/// What the host has told a federate at its start, and few events need.
#[derive(Clone, Default)]
pub(crate) struct RunFacts {
    pub(crate) name: String,
    /// The latest time at which the run ends, if the host has given one. No result may depend on
    /// it.
    pub(crate) until: Option<u64>,
    pub(crate) start_date: Option<i64>,
}

/// The state that the SDK keeps from one call of the host to the next.
#[derive(Clone, Default)]
pub(crate) struct RunState {
    pub(crate) facts: Box<RunFacts>,
    pub(crate) now: Instant,
    pub(crate) horizon: Instant,
    pub(crate) warm_up: Time,
    /// Whether the host wants observations.
    pub(crate) keeps_series: bool,
    /// The arrival time of the message that is being handled.
    pub(crate) arrived: Time,
    /// How many timers have been set.
    pub(crate) timers_set: u64,
}

/// A model's access to the simulated clock and to the host. Every handler is given a context.
pub struct Context<'a> {
    pub(crate) state: &'a mut RunState,
    pub(crate) host: &'a mut HostRef<'a>,
}

impl Context<'_> {
    /// The current simulated time.
    #[inline]
    pub fn now(&self) -> Time {
        Time(Duration(self.state.now.time))
    }

    /// The [phase](crate::Timer::set_in_phase) of the current instant.
    #[inline]
    pub fn phase(&self) -> u8 {
        (self.state.now.step >> 24) as u8
    }

    /// The time at which the entity that is being handled arrived. This is earlier than now only on
    /// a batched port.
    pub fn arrived(&self) -> Time {
        self.state.arrived
    }

    /// This federate's name in the composite.
    pub fn name(&self) -> &str {
        &self.state.facts.name
    }

    /// The measured time so far: the time since the end of the warm-up, or zero during the warm-up.
    #[inline]
    pub fn measured(&self) -> Duration {
        self.now().max(self.state.warm_up) - self.state.warm_up
    }

    /// The measured part of the time from `start` until now.
    #[inline]
    pub(crate) fn measured_since(&self, start: Time) -> Duration {
        Duration(self.state.now.time.saturating_sub(start.0.0.max(self.state.warm_up.0.0)))
    }

    /// The end of the warm-up, where measuring begins.
    #[inline]
    pub fn warm_up(&self) -> Time {
        self.state.warm_up
    }

    /// The date of time 0, if the run has one, in microseconds since the start of 1970.
    pub fn start_date(&self) -> Option<i64> {
        self.state.facts.start_date
    }

    /// The position of time 0 in its week, counted from the start of Monday. This is zero if the
    /// run has no start date.
    pub fn start_in_week(&self) -> Duration {
        let Some(start) = self.state.facts.start_date else { return Duration::ZERO };
        // 1970 began on a Thursday.
        let [day, week] = [Duration::DAY, Duration::WEEK].map(|span| span.0 as i64);
        Duration((start % week + 3 * day).rem_euclid(week) as u64)
    }

    #[inline]
    pub(crate) fn is_measuring(&self) -> bool {
        self.now() >= self.state.warm_up
    }

    /// The latest time at which the run ends, if the host has given one. No result may depend on
    /// it.
    #[doc(hidden)]
    pub fn __latest_end(&self) -> Option<u64> {
        self.state.facts.until
    }

    /// Whether the host wants the time series of measures.
    #[doc(hidden)]
    #[inline]
    pub fn __keeps_series(&self) -> bool {
        self.state.keeps_series
    }

    /// Adds a value to the time series of the measure with this index.
    #[doc(hidden)]
    pub fn __observe(&mut self, measure: u32, label: &str, value: f64) {
        self.host.observe(measure, label, value);
    }

    /// Writes a line that users see with `--log debug`.
    pub fn debug(&mut self, text: impl AsRef<str>) {
        self.host.log(LogLevel::Debug, text.as_ref());
    }

    /// Writes a line of information to the user's log.
    pub fn info(&mut self, text: impl AsRef<str>) {
        self.host.log(LogLevel::Info, text.as_ref());
    }

    /// Writes a warning to the user's log.
    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.host.log(LogLevel::Warning, text.as_ref());
    }

    /// Ends the run for a reason that is not a bug in the model, such as an order for a product
    /// that the model does not have.
    ///
    /// # Panics
    ///
    /// Always panics. The host shows the reason, without a location in the source.
    #[cold]
    pub fn fail(&self, reason: impl Into<String>) -> ! {
        std::panic::panic_any(Failure(reason.into()))
    }

    /// Returns the first instant of a time and phase, or the current instant if that phase has
    /// begun.
    #[inline]
    #[track_caller]
    pub(crate) fn instant(&self, time: Time, phase: u8) -> Instant {
        assert!(time >= self.now(), "the time given is in the past");
        let at = Instant::new(time, phase);
        if at.precedes(self.state.now) { self.state.now } else { at }
    }

    /// Moves the horizon to `horizon`, if that is earlier.
    #[inline]
    pub(crate) fn narrow_horizon(&mut self, horizon: Instant) {
        if horizon.precedes(self.state.horizon) {
            self.state.horizon = horizon;
        }
    }
}
