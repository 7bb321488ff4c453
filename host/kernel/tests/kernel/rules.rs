//! A federate that breaks a rule gets the same fault in every mode, and no federate can stall the
//! run.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};

use hermis_kernel::{
    Cause, Context, Duration, Fault, Federate, FederateId, Instant, Interest, Level, Limits,
    Message, Mode, Observer, Options, Readings, Record, Run, Simulation,
};

use crate::network::{Link, run_setup, topology};

type Script = fn(&mut Context, &[Message]) -> Result<Instant, Cause>;

/// A federate with no state, which runs its script at every call.
struct Scripted {
    script: Script,
    first_event: Instant,
}

impl Scripted {
    /// A federate that is first called at time 10.
    fn active(script: Script) -> Self {
        Self { script, first_event: TEN }
    }

    /// A federate that only a message wakes.
    fn passive(script: Script) -> Self {
        Self { script, first_event: Instant::NEVER }
    }
}

const MODES: [Mode; 4] = [Mode::Sequential, Mode::Conservative, Mode::Optimistic, Mode::Auto];
const TEN: Instant = Instant::new(10, 0);

impl Federate for Scripted {
    type Snapshot = ();

    fn start(&mut self, _: &mut Context) -> Result<Instant, Cause> {
        Ok(self.first_event)
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        (self.script)(context, inbox)
    }

    fn measures(&mut self, _: u32, _: Duration) -> Result<Readings, Cause> {
        Ok(Default::default())
    }

    fn save(&mut self, _: Option<&()>) -> ((), usize) {
        ((), 0)
    }

    fn restore(&mut self, (): &()) -> Result<(), Cause> {
        Ok(())
    }
}

/// Runs one federate for each script in every mode, and returns the fault on which the modes agree.
/// Only the first federate is active.
fn fault(scripts: &[Script], links: &[Link]) -> Fault {
    let limits = Limits { steps: 500, outputs: 100, output_bytes: 1000, ..Limits::default() };
    let [first, others @ ..] = MODES.map(|mode| {
        let federates = (0..)
            .zip(scripts)
            .map(
                |(id, script)| {
                    if id == 0 { Scripted::active(*script) } else { Scripted::passive(*script) }
                },
            )
            .collect();
        let topology = topology(scripts.len() as u32, links, &[]);
        let mut simulation =
            Simulation::start(run_setup(topology, limits), federates, &mut ()).unwrap();
        let options = Options::new(mode, NonZeroUsize::new(2).unwrap());
        simulation.run(Duration(1000), &options, &mut ()).unwrap_err()
    });
    assert_eq!(others, [(); 3].map(|()| first.clone()));
    first
}

const SINK: Script = |_, _| Ok(Instant::NEVER);

fn cause(script: Script) -> Cause {
    let fault = fault(&[script, SINK], &[Link::between(0, 1, 1)]);
    assert_eq!((fault.at, fault.federate), (TEN, FederateId(0)));
    fault.cause
}

fn send(context: &mut Context, peer: u32, delay: u64, bytes: usize) -> Result<Instant, Cause> {
    context.send(0, peer, 0, Duration(delay), &vec![0; bytes]).map(|_| Instant::NEVER)
}

#[test]
fn time_cannot_stand_still_or_run_backwards() {
    const NINE: Instant = Instant::new(9, 0);
    assert_eq!(cause(|_, _| Ok(TEN)), Cause::Stuck);
    assert_eq!(cause(|_, _| Ok(NINE)), Cause::Backwards(NINE));
    assert_eq!(cause(|context, _| context.enter(NINE).map(|_| TEN)), Cause::Backwards(NINE));
    assert_eq!(
        cause(|context, _| context.enter(context.horizon()).map(|_| TEN)),
        Cause::PastHorizon
    );
    assert_eq!(cause(|context, _| context.poll(2, TEN)), Cause::Backwards(TEN));
}

#[test]
fn sends_and_polls_are_checked() {
    assert_eq!(cause(|context, _| send(context, 1, 0, 0)), Cause::NoSuchPeer { port: 0, peer: 1 });
    assert_eq!(cause(|context, _| context.poll(0, Instant::NEVER)), Cause::NotBatched(0));
    assert!(matches!(cause(|context, _| send(context, 0, u64::MAX, 0)), Cause::Overflow(_)));
    assert!(matches!(cause(|context, _| send(context, 0, u64::MAX - 5, 0)), Cause::Overflow(_)));
}

#[test]
fn floods_are_stopped() {
    let many = cause(|context, _| (0..101).try_fold(TEN, |_, _| send(context, 0, 0, 1)));
    assert_eq!(many, Cause::Flood("100 times".into()));
    assert_eq!(cause(|context, _| send(context, 0, 0, 1001)), Cause::Flood("1000 bytes".into()));
}

#[test]
fn an_endless_loop_names_its_members_and_no_other_federate() {
    // f0 starts the loop between f1 and f2, and f2 copies everything to f3.
    let scripts: [Script; 4] = [
        |context, _| send(context, 0, 0, 0),
        |context, _| send(context, 1, 0, 0),
        |context, _| send(context, 0, 0, 0).and(send(context, 1, 0, 0)),
        SINK,
    ];
    let fault = fault(&scripts, &[0, 1, 2].map(|id| Link::between(id, id + 1, 0)));
    assert_eq!(fault.at, Instant::new(10, 501));
    assert_eq!(fault.cause, Cause::Loop(vec!["f1".into(), "f2".into()]));
}

#[test]
fn a_federate_that_creeps_by_steps_is_a_loop_of_one() {
    let creep: Script = |context, _| Ok(Instant::new(10, context.now().step() + 1));
    assert_eq!(fault(&[creep], &[]).cause, Cause::Loop(vec!["f0".into()]));
}

/// Runs federates with no links on two threads.
fn run_unlinked(
    federates: Vec<Scripted>,
    mode: Mode,
    until: u64,
    observer: &mut dyn Observer,
) -> Result<(), Fault> {
    let topology = topology(federates.len() as u32, &[], &[]);
    let mut simulation =
        Simulation::start(run_setup(topology, Limits::default()), federates, observer)?;
    let options = Options { memory: 1 << 20, ..Options::new(mode, NonZeroUsize::new(2).unwrap()) };
    simulation.run(Duration(until), &options, observer).map(drop)
}

/// If every member of a group that hangs were run, each would cost a whole time-out.
#[test]
fn nothing_is_run_past_a_fault() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let fail: Script = |_, _| {
        CALLS.fetch_add(1, Ordering::Relaxed);
        Err(Cause::Stuck)
    };
    for mode in MODES {
        let fault =
            run_unlinked((0..50).map(|_| Scripted::active(fail)).collect(), mode, 1000, &mut ());
        assert_eq!(fault.unwrap_err().federate, FederateId(0));
        assert!(CALLS.swap(0, Ordering::Relaxed) <= 2, "{mode}");
    }
}

#[test]
fn records_do_not_pile_up_beside_an_idle_federate_or_when_they_are_large() {
    static MADE: AtomicU64 = AtomicU64::new(0);
    static LENGTH: AtomicU64 = AtomicU64::new(0);

    /// Counts the records, and the most that were ever waiting.
    #[derive(Default)]
    struct Lag {
        received: u64,
        most_waiting: u64,
    }

    impl Observer for Lag {
        fn interest(&self) -> Interest {
            Interest { log: Some(Level::Info), ..Interest::default() }
        }

        fn record(&mut self, _: Record) {
            self.most_waiting = self.most_waiting.max(MADE.load(Ordering::Relaxed) - self.received);
            self.received += 1;
        }
    }

    let log_often: Script = |context, _| {
        MADE.fetch_add(1, Ordering::Relaxed);
        context.log(Level::Info, &"x".repeat(LENGTH.load(Ordering::Relaxed) as usize))?;
        Ok(Instant::new(context.now().time() + 1, 0))
    };
    for (length, records, most) in [(1, 600_000, 50_000), (100_000, 2_000, 100)] {
        for mode in MODES {
            LENGTH.store(length, Ordering::Relaxed);
            let mut lag = Lag::default();
            run_unlinked(
                vec![Scripted::active(log_often), Scripted::passive(SINK)],
                mode,
                10 + records,
                &mut lag,
            )
            .unwrap();
            assert_eq!((lag.received, MADE.swap(0, Ordering::Relaxed)), (records, records));
            assert!(lag.most_waiting < most, "{mode}: {} records waited", lag.most_waiting);
        }
    }
}

#[test]
fn a_run_may_reach_the_largest_time() {
    let leap: Script = |context, _| {
        Ok(if context.now() == TEN { Instant::new(u64::MAX - 1, 0) } else { Instant::NEVER })
    };
    for mode in MODES {
        run_unlinked(vec![Scripted::active(leap), Scripted::active(SINK)], mode, u64::MAX, &mut ())
            .unwrap();
    }
}
