//! Fuzzes the readers of the messages that a node or a coordinator receives.

use std::num::NonZeroUsize;

use hermis_composite::{Blueprint, Plan};
use hermis_kernel::{
    Batch, Cause, Command, Context, Coordinator, CoordinatorTransport, Duration, Federate,
    FederateId, Instant, Interest, Message, Mode, Options, Partition, PartitionTransport,
    Partitioning, Report, Run, Signal, Validator,
};
use hermis_study::{Override, Study};

use crate::{Reader, example};

pub(crate) fn blueprint() -> Reader {
    let seed = |(name, federate)| {
        let study = Study::open(&example(name), &[Override::set(&format!("{federate}.node=n"))]);
        let blueprint = study.expect("it is sound").plan().blueprint("n", ToString::to_string);
        let mut value = serde_json::to_value(blueprint).expect("its keys are text");
        clear_docs(&mut value);
        value.to_string().into()
    };
    let read =
        |bytes: &[u8]| drop(serde_json::from_slice(bytes).map(|it: Blueprint| it.plan(false)));
    (
        Box::new(read),
        [("beer-game.toml", "retailer"), ("loose-chain.toml", "plant")].map(seed).into(),
    )
}

/// Empties the doc strings in a seed, because mutations of them would be wasted.
fn clear_docs(value: &mut serde_json::Value) {
    value.get_mut("doc").into_iter().for_each(|doc| *doc = "".into());
    match value {
        serde_json::Value::Array(items) => items.iter_mut().for_each(clear_docs),
        serde_json::Value::Object(entries) => entries.values_mut().for_each(clear_docs),
        _ => {}
    }
}

/// A federate that wakes ten times, a microsecond apart.
struct Ticker;

impl Federate for Ticker {
    type Snapshot = ();

    fn start(&mut self, _: &mut Context) -> Result<Instant, Cause> {
        Ok(Instant::new(1, 0))
    }

    fn advance(&mut self, context: &mut Context, _: &[Message]) -> Result<Instant, Cause> {
        let time = context.now().time();
        Ok(if time < 10 { Instant::new(time + 1, 0) } else { Instant::NEVER })
    }

    fn measures(&mut self, _: u32, _: Duration) -> Result<hermis_kernel::Readings, Cause> {
        Ok(Default::default())
    }

    fn save(&mut self, _: Option<&()>) -> ((), usize) {
        ((), 0)
    }

    fn restore(&mut self, (): &()) -> Result<(), Cause> {
        Ok(())
    }
}

/// A validator that admits every message.
struct PermissiveValidator;

impl Validator for PermissiveValidator {
    fn accepts_entity(&self, _: &Message) -> bool {
        true
    }

    fn declares_measure(&self, _: FederateId, measure: u32) -> bool {
        measure < 2
    }

    fn is_private(&self, federate: FederateId) -> bool {
        federate.0 == 0
    }
}

/// A transport that reads its signals from the fuzzer's input. Each signal follows a byte that says
/// who sent it.
struct InputTransport<'a>(&'a [u8]);

impl<'a> InputTransport<'a> {
    fn read_sender(&mut self) -> Result<u32, ()> {
        self.0.split_off_first().map(|byte| u32::from(byte % 4)).ok_or(())
    }

    fn read_value<T: serde::Deserialize<'a>>(&mut self) -> Result<T, ()> {
        let (value, rest) = postcard::take_from_bytes(self.0).map_err(drop)?;
        self.0 = rest;
        Ok(value)
    }
}

impl PartitionTransport for InputTransport<'_> {
    type Error = ();

    fn send_batch(&mut self, _: u32, _: Batch) {}

    fn send_report(&mut self, _: Report) {}

    fn receive(&mut self, _: hermis_kernel::Wait) -> Result<Option<Signal>, ()> {
        Ok(match self.read_sender()? {
            3 => None,
            2 => Some(Signal::Command(self.read_value()?)),
            from => Some(Signal::Batch { from, batch: self.read_value()? }),
        })
    }
}

impl CoordinatorTransport for InputTransport<'_> {
    type Error = ();

    fn send_command(&mut self, _: u32, _: Command) {}

    fn receive(&mut self) -> Result<Option<hermis_kernel::ReceivedReport>, ()> {
        Ok(Some(hermis_kernel::ReceivedReport {
            partition: self.read_sender()? % 2,
            report: self.read_value()?,
        }))
    }
}

fn run_coordinator(plan: &Plan, partitioning: &Partitioning, bytes: &[u8]) -> Option<()> {
    let mut records = Vec::new();
    let mut coordinator = Coordinator::start(
        plan.topology.clone(),
        plan.limits.kernel,
        partitioning,
        &PermissiveValidator,
        InputTransport(bytes),
        &mut records,
    )
    .ok()?;
    coordinator
        .run(Duration(100), &Options::new(Mode::Optimistic, NonZeroUsize::MIN), &mut records)
        .ok()?;
    coordinator.results().ok().map(drop)
}

/// Fuzzes the signals of a distributed run. Each input goes to a partition and to a coordinator.
pub(crate) fn signals() -> Reader {
    let study = Study::open(&example("loose-chain.toml"), &[]).expect("it is sound");
    let partitioning = Partitioning {
        partition_of: vec![0, 0, 0, 0, 0, 0, 1, 1],
        count: 2,
        interest: Interest::default(),
    };
    let read = move |bytes: &[u8]| {
        Partition::start(
            study.plan().run_setup(1),
            &partitioning,
            1,
            vec![Ticker, Ticker],
            &PermissiveValidator,
        )
        .serve(&mut InputTransport(bytes));
        run_coordinator(study.plan(), &partitioning, bytes);
    };
    // The first seed holds a command to run to 100 µs and a message from `plant[5]`. The second
    // holds the reports of two partitions that become idle.
    let partition_seed = vec![
        2, 0, 100, 3, 100, 0, 3, 0, 1, 0, 5, 1, 5, 6, 0, 0, 0, 0, 0, 0, 0, 3, 2, 1, 5, 0, 0, 0, 3,
    ];
    let idle_report = |partition: u8, count: u8| {
        [&[partition, 1][..], &[0; 12], &[count], &vec![0; 18 * usize::from(count) + 3]].concat()
    };
    (Box::new(read), vec![partition_seed, [idle_report(0, 6), idle_report(1, 2)].concat()])
}
