//! Atomic models of Parallel DEVS (Chow and Zeigler 1994). The composite is the coupled model.
//!
//! `hermis_sdk::devs` has the guide, with an example.

use crate::{Context, Duration, Time, Timer, TimerId};

/// The functions of an atomic model. Implement it for a model with a `#[devs]` field.
pub trait Atomic {
    /// What its ports' handlers put in the bag.
    type Input;

    /// How long it stays in its state if no input comes. `None` is for ever.
    fn time_advance(&self) -> Option<Duration>;

    /// Sends what leaves at the end of that time, just before the transition.
    fn output(&self, cx: &mut Context);

    /// The transition at the end of that time.
    fn internal(&mut self, cx: &mut Context);

    /// The transition for an instant's inputs, `elapsed` after the last transition.
    fn external(&mut self, cx: &mut Context, elapsed: Duration, bag: Vec<Self::Input>);

    /// The transition when both fall in one instant. Unless replaced, the internal goes first.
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
    /// The time of the last transition, once it has begun.
    last: Option<Time>,
}

impl<Input> Default for Devs<Input> {
    fn default() -> Self {
        Self { bag: Vec::new(), timer: Timer::__new(), is_imminent: false, last: None }
    }
}

impl<Input> Devs<Input> {
    /// Adds to this instant's bag. Call it from each port's handler.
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

    #[doc(hidden)]
    pub fn __conclude<M: Atomic<Input = Input>>(
        model: &mut M,
        cx: &mut Context,
        field: fn(&mut M) -> &mut Self,
    ) -> bool {
        let own = field(model);
        if let Some(last) = own.last {
            let (is_imminent, bag) =
                (std::mem::take(&mut own.is_imminent), std::mem::take(&mut own.bag));
            if is_imminent {
                model.output(cx);
            }
            match (is_imminent, bag.is_empty()) {
                (false, true) => return false,
                (false, false) => model.external(cx, cx.now() - last, bag),
                (true, true) => model.internal(cx),
                (true, false) => model.confluent(cx, bag),
            }
        }
        let (span, own) = (model.time_advance(), field(model));
        (own.last, own.timer) = (Some(cx.now()), Timer::__new());
        if let Some(span) = span {
            own.timer.set(cx, span, ());
        }
        true
    }
}
