//! Atomic models of Parallel DEVS (Chow and Zeigler 1994). The composite is the coupled model.
//!
//! `hermis_sdk::devs` has the guide, with an example.

use crate::{Context, Duration, Time, Timer, TimerId};

/// The functions of an atomic model. Implement it for a model with a `#[devs]` field.
pub trait Atomic {
    /// The type of input that the model's port handlers put in the bag.
    type Input;

    /// Returns how long the model stays in its state if no input comes. `None` means for ever.
    fn time_advance(&self) -> Option<Duration>;

    /// The output function, which sends entities just before an internal or confluent transition.
    fn output(&self, cx: &mut Context);

    /// The internal transition, which happens when the time advance has passed.
    fn internal(&mut self, cx: &mut Context);

    /// The external transition, which handles an instant's inputs. `elapsed` is the time since the
    /// last transition.
    fn external(&mut self, cx: &mut Context, elapsed: Duration, bag: Vec<Self::Input>);

    /// The confluent transition, which happens when inputs arrive at the instant of an internal
    /// transition. By default the internal transition runs first, and then the external one.
    fn confluent(&mut self, cx: &mut Context, bag: Vec<Self::Input>) {
        self.internal(cx);
        self.external(cx, Duration::ZERO, bag);
    }
}

/// Simulates a model that is [`Atomic`]. Mark the field `#[devs]`.
#[derive(Clone)]
pub struct Devs<Input> {
    bag: Vec<Input>,
    timer: Timer,
    is_imminent: bool,
    /// The time of the last transition, or `None` before the model has started.
    last_transition: Option<Time>,
}

impl<Input> Default for Devs<Input> {
    fn default() -> Self {
        Self { bag: Vec::new(), timer: Timer::__new(), is_imminent: false, last_transition: None }
    }
}

impl<Input> Devs<Input> {
    /// Adds an input to this instant's bag. Call this from each port's handler.
    pub fn input(&mut self, input: Input) {
        self.bag.push(input);
    }

    #[doc(hidden)]
    pub fn __peek(&self) -> &TimerId {
        self.timer.__peek()
    }

    #[doc(hidden)]
    pub fn __fire(&mut self) {
        self.timer.__pop();
        self.is_imminent = true;
    }

    /// Makes the transition that is due, and schedules the next. Returns false if nothing was due.
    #[doc(hidden)]
    pub fn __run_deferred<M: Atomic<Input = Input>>(
        model: &mut M,
        cx: &mut Context,
        field: fn(&mut M) -> &mut Self,
    ) -> bool {
        let devs = field(model);
        if let Some(last_transition) = devs.last_transition {
            let is_imminent = std::mem::take(&mut devs.is_imminent);
            let bag = std::mem::take(&mut devs.bag);
            if is_imminent {
                model.output(cx);
            }
            match (is_imminent, bag.is_empty()) {
                (false, true) => return false,
                (false, false) => model.external(cx, cx.now() - last_transition, bag),
                (true, true) => model.internal(cx),
                (true, false) => model.confluent(cx, bag),
            }
        }
        let time_advance = model.time_advance();
        let devs = field(model);
        devs.last_transition = Some(cx.now());
        devs.timer = Timer::__new();
        if let Some(time_advance) = time_advance {
            devs.timer.set(cx, time_advance, ());
        }
        true
    }
}
