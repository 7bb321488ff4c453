//! Joins a simulator that has a clock of its own, in one of the four ways of Taylor and Mustafee,
//! *An analysis of internal/external event ordering strategies for COTS distributed simulation*.
//!
//! `hermis_sdk::adapter` has the guide, with an example.

use std::collections::BTreeMap;

use crate::{Context, Duration, Time, Timer, TimerId};

/// The [phase](Timer::set_in_phase) in which simulators act.
pub const PHASE: u8 = 128;

/// The part of a simulator's interface that all four ways of joining it need.
pub trait Simulator {
    /// An external event, which the model passes to the simulator.
    type Input;
    /// An output, which the simulator passes to the model.
    type Output;

    /// Removes and returns the simulator's oldest output, if it has one.
    fn output(&mut self) -> Option<Self::Output>;
}

/// A simulator that can be told how far to run. Its own loop needs no change.
pub trait ExternalControl: Simulator {
    /// Accepts an input, which goes ahead of the simulator's own events at `time`. All events
    /// before `time` have already run.
    fn insert(&mut self, time: Time, input: Self::Input);

    /// Runs all the simulator's events up to and including `time`.
    fn run_through(&mut self, time: Time);

    /// Returns the time of the simulator's next event, if it has one.
    fn next_event(&self) -> Option<Time>;
}

/// The answer to a simulator that asks for permission to advance its clock.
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
    /// Repeatedly calls `ask` with the time of the simulator's next event and obeys the reply,
    /// until the reply is [`Reply::Wait`].
    fn run(&mut self, ask: impl FnMut(Option<Time>) -> Reply<Self::Input>);
}

/// The event list of an [`Externalised`] simulator. Simultaneous events run in the order in which
/// they were scheduled.
pub struct EventList<Event> {
    events: BTreeMap<EventKey, Event>,
    scheduled: u64,
}

/// Orders events by time, and then by the order of scheduling.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EventKey {
    time: Time,
    sequence: u64,
}

impl<Event> EventList<Event> {
    /// Adds an event at `time`, which must be now or later.
    pub fn schedule(&mut self, time: Time, event: Event) {
        self.events.insert(EventKey { time, sequence: self.scheduled }, event);
        self.scheduled += 1;
    }
}

/// A simulator that lets the adapter keep its event list.
pub trait Externalised: Simulator {
    /// An internal event.
    type Event;

    /// Schedules the simulator's first events.
    fn begin(&mut self, list: &mut EventList<Self::Event>);

    /// Handles an input.
    fn receive(&mut self, now: Time, input: Self::Input, list: &mut EventList<Self::Event>);

    /// Runs one of the simulator's events.
    fn execute(&mut self, now: Time, event: Self::Event, list: &mut EventList<Self::Event>);
}

/// A simulator that hides its next event, and can only step by a fixed time.
pub trait Incremental: Simulator {
    /// Handles the inputs, runs the events at the simulator's current time, and advances its clock
    /// by one step.
    ///
    /// An input that arrives between two steps waits for the later one.
    fn step(&mut self, inputs: impl Iterator<Item = Self::Input>);
}

/// Runs a simulator at a time with the pending inputs, and returns when it must next be run.
type Advance<S> = dyn FnMut(&mut S, Time, &mut Vec<<S as Simulator>::Input>) -> Option<Time>;

/// A simulator, and the function that runs it.
struct Attached<S: Simulator> {
    simulator: S,
    advance: Box<Advance<S>>,
}

const NO_SIMULATOR: &str = "the adapter has no simulator: give it one in `on_start`";

/// Keeps a simulator in step with the run. The default adapter has no simulator, so replace it in
/// `on_start` by calling one of the four constructors.
///
/// A field `#[simulator] kiln: Adapter<Kiln>` calls
/// `fn on_kiln(&mut self, cx: &mut Context, output)`.
pub struct Adapter<S: Simulator> {
    attached: Option<Attached<S>>,
    inputs: Vec<S::Input>,
    timer: Timer,
    /// Whether an input waits for the simulator's next step, instead of waking the simulator.
    is_incremental: bool,
}

impl<S: Simulator> Default for Adapter<S> {
    fn default() -> Self {
        Self { attached: None, inputs: Vec::new(), timer: Timer::__new(), is_incremental: false }
    }
}

impl<S: Simulator> Adapter<S> {
    fn new(
        cx: &mut Context,
        simulator: S,
        advance: impl FnMut(&mut S, Time, &mut Vec<S::Input>) -> Option<Time> + 'static,
    ) -> Self {
        let attached = Some(Attached { simulator, advance: Box::new(advance) });
        let mut adapter = Self { attached, ..Self::default() };
        adapter.wake_at(cx, cx.now());
        adapter
    }

    fn wake_at(&mut self, cx: &mut Context, time: Time) {
        self.timer = Timer::__new();
        self.timer.set_in_phase(cx, time, PHASE, ());
    }

    /// Creates an adapter that tells the simulator how far to run (external control).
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

    /// Creates an adapter that the simulator asks before each event (permission request).
    pub fn permission_request(cx: &mut Context, simulator: S) -> Self
    where
        S: PermissionRequest,
    {
        Self::new(cx, simulator, |simulator, now, inputs| {
            let mut inputs = inputs.drain(..);
            let mut next_event = None;
            simulator.run(|next| {
                next_event = next;
                match inputs.next() {
                    Some(input) => Reply::Event(now, input),
                    None if next.is_some_and(|next| next <= now) => Reply::Advance,
                    None => Reply::Wait,
                }
            });
            next_event
        })
    }

    /// Creates an adapter that keeps the simulator's event list (event-list externalisation).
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
                if first.key().time != now {
                    return Some(first.key().time);
                }
                let event = first.remove();
                simulator.execute(now, event, &mut list);
            }
        })
    }

    /// Creates an adapter that advances the simulator by a fixed `step` (incremental advance). The
    /// first step is at the current time.
    ///
    /// # Panics
    ///
    /// Panics if `step` is zero.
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
        Self { is_incremental: true, ..adapter }
    }

    /// Passes an external event to the simulator.
    pub fn input(&mut self, cx: &mut Context, input: S::Input) {
        if self.inputs.is_empty() && !self.is_incremental {
            self.wake_at(cx, cx.now());
        }
        self.inputs.push(input);
    }

    /// Returns the simulator, for example to read its measures.
    ///
    /// # Panics
    ///
    /// Panics if the adapter has no simulator.
    pub fn simulator(&self) -> &S {
        &self.attached.as_ref().expect(NO_SIMULATOR).simulator
    }

    #[doc(hidden)]
    pub fn __peek(&self) -> &TimerId {
        self.timer.__peek()
    }

    #[doc(hidden)]
    pub fn __fire(&mut self, cx: &mut Context) {
        self.timer.__pop();
        let Attached { simulator, advance } = self.attached.as_mut().expect(NO_SIMULATOR);
        if let Some(next) = advance(simulator, cx.now(), &mut self.inputs) {
            self.wake_at(cx, next);
        }
    }

    #[doc(hidden)]
    pub fn __output(&mut self) -> Option<S::Output> {
        self.attached.as_mut()?.simulator.output()
    }
}
