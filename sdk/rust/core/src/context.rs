//! A model's link to the run that it is in.

use hermis_descriptor::ReferenceModel;

use crate::time::Instant;
use crate::{Duration, Time};

/// How much a line of the log matters.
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

/// In a sandbox there is only one host, so calls to it need no indirection.
#[cfg(target_arch = "wasm32")]
pub(crate) type Link<'a> = crate::component::Imports;
#[cfg(not(target_arch = "wasm32"))]
pub(crate) type Link<'a> = dyn Host + 'a;

/// The payload of a panic whose text is meant for users.
pub struct Failure(pub String);

/// What lasts from one call to the next.
#[derive(Clone, Default)]
pub(crate) struct Clock {
    pub(crate) name: String,
    pub(crate) now: Instant,
    pub(crate) horizon: Instant,
    pub(crate) warm_up: Time,
    /// When the run ends at the latest, if the host has said. No result may depend on it.
    pub(crate) until: Option<u64>,
    pub(crate) start: Option<i64>,
    /// Whether the host wants observations.
    pub(crate) series: bool,
    /// Of the message being handled.
    pub(crate) arrived: Time,
    /// How many timers have been set.
    pub(crate) timers: u64,
    /// Reused for encoding entities.
    pub(crate) buffer: Vec<u8>,
}

/// The simulated clock and the way out to the host. Every handler is given one.
pub struct Context<'a> {
    pub(crate) clock: &'a mut Clock,
    pub(crate) host: &'a mut Link<'a>,
}

impl Context<'_> {
    /// The current simulated time.
    #[inline]
    pub fn now(&self) -> Time {
        Time(Duration(self.clock.now.time))
    }

    /// The [phase](crate::Timer::set_in_phase) of the current instant.
    #[inline]
    pub fn phase(&self) -> u8 {
        (self.clock.now.step >> 24) as u8
    }

    /// When the entity being handled arrived. It is before now only on a batched port.
    pub fn arrived(&self) -> Time {
        self.clock.arrived
    }

    /// This federate's name in the composite.
    pub fn name(&self) -> &str {
        &self.clock.name
    }

    /// How long measuring has gone on: the time since the end of the warm-up.
    pub fn measured(&self) -> Duration {
        self.now().max(self.clock.warm_up) - self.clock.warm_up
    }

    /// The end of the warm-up, where measuring begins.
    #[inline]
    pub fn warm_up(&self) -> Time {
        self.clock.warm_up
    }

    /// The date of time 0, if the run has one, in microseconds since the start of 1970.
    pub fn start_date(&self) -> Option<i64> {
        self.clock.start
    }

    /// How long after the start of a Monday time 0 is. With no start date, it is no time.
    pub fn start_in_week(&self) -> Duration {
        // 1970 began on a Thursday.
        let [day, week] = [Duration::DAY, Duration::WEEK].map(|span| span.0 as i64);
        Duration(
            self.clock.start.map_or(0, |start| (start % week + 3 * day).rem_euclid(week) as u64),
        )
    }

    #[inline]
    pub(crate) fn is_measuring(&self) -> bool {
        self.now() >= self.clock.warm_up
    }

    /// When the run ends at the latest, if the host has said. No result may depend on it.
    #[doc(hidden)]
    pub fn __latest_end(&self) -> Option<u64> {
        self.clock.until
    }

    /// Whether the host wants the time series of measures.
    #[doc(hidden)]
    #[inline]
    pub fn __keeps_series(&self) -> bool {
        self.clock.series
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

    /// Tells the user something.
    pub fn info(&mut self, text: impl AsRef<str>) {
        self.host.log(LogLevel::Info, text.as_ref());
    }

    /// Warns the user.
    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.host.log(LogLevel::Warning, text.as_ref());
    }

    /// Ends the run for a reason that is no fault of the model's, such as an order for a product
    /// that it does not have.
    ///
    /// # Panics
    ///
    /// Always. The host shows the reason, and no place in the source.
    #[cold]
    pub fn fail(&self, reason: impl Into<String>) -> ! {
        std::panic::panic_any(Failure(reason.into()))
    }

    /// The instant of a time and phase, or the current instant if that has begun.
    #[inline]
    #[track_caller]
    pub(crate) fn instant(&self, time: Time, phase: u8) -> Instant {
        assert!(time >= self.now(), "the time given is in the past");
        let at = Instant::new(time, phase);
        if at.precedes(self.clock.now) { self.clock.now } else { at }
    }

    #[inline]
    pub(crate) fn close_in(&mut self, horizon: Instant) {
        if horizon.precedes(self.clock.horizon) {
            self.clock.horizon = horizon;
        }
    }
}
