//! Joins a simulator that has a clock of its own, in one of the four ways of Taylor and Mustafee,
//! *An analysis of internal/external event ordering strategies for COTS distributed simulation*.
//!
//! `hermis_sdk::adapter` has the guide, with an example.

use std::collections::BTreeMap;

use crate::{Context, Duration, Time, Timer, TimerId};

/// The [phase](Timer::set_in_phase) in which simulators act.
pub const PHASE: u8 = 128;

/// What each of the four ways needs.
pub trait Simulator {
    /// An external event.
    type Input;
    /// What it has for the outside.
    type Output;

    /// Takes the oldest output that it has made.
    fn output(&mut self) -> Option<Self::Output>;
}

/// A simulator that can be told how far to run. Its own loop needs no change.
pub trait ExternalControl: Simulator {
    /// Takes an input, ahead of its own events of that time. It has run all earlier ones.
    fn insert(&mut self, time: Time, input: Self::Input);

    /// Runs all its events up to and including a time.
    fn run_through(&mut self, time: Time);

    /// The time of its next event.
    fn next_event(&self) -> Option<Time>;
}

/// The answer to a simulator that asks to move on.
pub enum Reply<Input> {
    /// Run the event that you asked about.
    Advance,
    /// First move your clock to this time, and handle this input.
    Event(Time, Input),
    /// Return, and ask again when you are next run.
    Wait,
}

/// A simulator whose own loop can ask before each event.
pub trait PermissionRequest: Simulator {
    /// Asks with the time of its next event and does as it is told, until it is told to wait.
    fn run(&mut self, ask: impl FnMut(Option<Time>) -> Reply<Self::Input>);
}

/// The events of an [`Externalised`] simulator. Those of one time run in the order of scheduling.
pub struct EventList<Event> {
    events: BTreeMap<(Time, u64), Event>,
    scheduled: u64,
}

impl<Event> EventList<Event> {
    /// Adds an event, now or later.
    pub fn schedule(&mut self, time: Time, event: Event) {
        self.events.insert((time, self.scheduled), event);
        self.scheduled += 1;
    }
}

/// A simulator that can give up its event list.
pub trait Externalised: Simulator {
    /// An internal event.
    type Event;

    /// Schedules its first events.
    fn begin(&mut self, list: &mut EventList<Self::Event>);

    /// Handles an input.
    fn receive(&mut self, now: Time, input: Self::Input, list: &mut EventList<Self::Event>);

    /// Runs one of its events.
    fn execute(&mut self, now: Time, event: Self::Event, list: &mut EventList<Self::Event>);
}

/// A simulator that hides its next event, and can only step by a fixed time.
pub trait Incremental: Simulator {
    /// Handles the inputs, runs its events of the time on its clock, and moves the clock on a step.
    ///
    /// An input that arrives between two steps waits for the later one.
    fn step(&mut self, inputs: impl Iterator<Item = Self::Input>);
}

/// Runs a simulator at a time with the inputs that wait, and gives the time of its next turn.
type Turn<S> = dyn FnMut(&mut S, Time, &mut Vec<<S as Simulator>::Input>) -> Option<Time>;

const CLOSED: &str = "the adapter has no simulator: give it one in `on_start`";

/// Keeps a simulator in step with the run. Give it one in `on_start`.
///
/// A field `#[simulator] kiln: Adapter<Kiln>` calls `fn on_kiln(&mut self, cx: &mut Context, output)`.
pub struct Adapter<S: Simulator> {
    open: Option<(S, Box<Turn<S>>)>,
    inputs: Vec<S::Input>,
    timer: Timer,
    /// Whether an input must wait for its next turn.
    is_stepped: bool,
}

impl<S: Simulator> Default for Adapter<S> {
    fn default() -> Self {
        Self { open: None, inputs: Vec::new(), timer: Timer::__new(), is_stepped: false }
    }
}

impl<S: Simulator> Adapter<S> {
    fn new(
        cx: &mut Context,
        simulator: S,
        turn: impl FnMut(&mut S, Time, &mut Vec<S::Input>) -> Option<Time> + 'static,
    ) -> Self {
        let mut adapter = Self { open: Some((simulator, Box::new(turn))), ..Self::default() };
        adapter.wake_at(cx, cx.now());
        adapter
    }

    fn wake_at(&mut self, cx: &mut Context, time: Time) {
        self.timer = Timer::__new();
        self.timer.set_in_phase(cx, time, PHASE, ());
    }

    /// By external control.
    pub fn external_control(cx: &mut Context, simulator: S) -> Self
    where
        S: ExternalControl,
    {
        Self::new(cx, simulator, |simulator, now, inputs| {
            inputs.drain(..).for_each(|input| simulator.insert(now, input));
            simulator.run_through(now);
            simulator.next_event()
        })
    }

    /// By permission request.
    pub fn permission_request(cx: &mut Context, simulator: S) -> Self
    where
        S: PermissionRequest,
    {
        Self::new(cx, simulator, |simulator, now, inputs| {
            let (mut inputs, mut asked) = (inputs.drain(..), None);
            simulator.run(|next| {
                asked = next;
                match inputs.next() {
                    Some(input) => Reply::Event(now, input),
                    None if next.is_some_and(|next| next <= now) => Reply::Advance,
                    None => Reply::Wait,
                }
            });
            asked
        })
    }

    /// By event-list externalisation.
    pub fn externalised(cx: &mut Context, mut simulator: S) -> Self
    where
        S: Externalised<Event: 'static>,
    {
        let mut list = EventList { events: BTreeMap::new(), scheduled: 0 };
        simulator.begin(&mut list);
        Self::new(cx, simulator, move |simulator, now, inputs| {
            inputs.drain(..).for_each(|input| simulator.receive(now, input, &mut list));
            loop {
                let first = list.events.first_entry()?;
                if first.key().0 != now {
                    return Some(first.key().0);
                }
                let event = first.remove();
                simulator.execute(now, event, &mut list);
            }
        })
    }

    /// By incremental advance. The first step is now.
    ///
    /// # Panics
    ///
    /// If the step takes no time.
    #[track_caller]
    pub fn incremental(cx: &mut Context, simulator: S, step: Duration) -> Self
    where
        S: Incremental,
    {
        assert!(step > Duration::ZERO, "a step must take some time");
        let adapter = Self::new(cx, simulator, move |simulator, now, inputs| {
            simulator.step(inputs.drain(..));
            Some(now + step)
        });
        Self { is_stepped: true, ..adapter }
    }

    /// Hands the simulator an external event.
    pub fn input(&mut self, cx: &mut Context, input: S::Input) {
        if self.inputs.is_empty() && !self.is_stepped {
            self.wake_at(cx, cx.now());
        }
        self.inputs.push(input);
    }

    /// The simulator, to read its measures from.
    ///
    /// # Panics
    ///
    /// If it has none.
    pub fn simulator(&self) -> &S {
        &self.open.as_ref().expect(CLOSED).0
    }

    #[doc(hidden)]
    pub fn __peek(&self) -> &TimerId {
        self.timer.__peek()
    }

    #[doc(hidden)]
    pub fn __fire(&mut self, cx: &mut Context) {
        self.timer.__pop();
        let (simulator, turn) = self.open.as_mut().expect(CLOSED);
        if let Some(next) = turn(simulator, cx.now(), &mut self.inputs) {
            self.wake_at(cx, next);
        }
    }

    #[doc(hidden)]
    pub fn __output(&mut self) -> Option<S::Output> {
        self.open.as_mut()?.0.output()
    }
}
