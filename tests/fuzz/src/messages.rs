//! What a node or a coordinator is sent.

use std::num::NonZeroUsize;

use hermis_composite::{Blueprint, Plan};
use hermis_kernel::{
    Batch, Cause, Command, Context, Coordinator, CoordinatorTransport, Duration, Federate,
    FederateId, Instant, Interest, Message, Mode, Options, Partition, PartitionTransport,
    Partitioning, Reading, Report, Run, Signal, Validator,
};
use hermis_study::{Override, Study};

use crate::{Reader, example};

pub(crate) fn blueprint() -> Reader {
    let seed = |(name, federate)| {
        let study = Study::open(&example(name), &[Override::set(&format!("{federate}.node=n"))]);
        let blueprint = study.expect("it is sound").plan().blueprint("n", ToString::to_string);
        let mut value = serde_json::to_value(blueprint).expect("its keys are text");
        strip(&mut value);
        value.to_string().into()
    };
    let read =
        |bytes: &[u8]| drop(serde_json::from_slice(bytes).map(|it: Blueprint| it.plan(false)));
    (
        Box::new(read),
        [("beer-game.toml", "retailer"), ("loose-chain.toml", "plant")].map(seed).into(),
    )
}

/// Changes to the docs would be wasted.
fn strip(value: &mut serde_json::Value) {
    value.get_mut("doc").into_iter().for_each(|doc| *doc = "".into());
    match value {
        serde_json::Value::Array(items) => items.iter_mut().for_each(strip),
        serde_json::Value::Object(entries) => entries.values_mut().for_each(strip),
        _ => {}
    }
}

/// Wakes ten times, a microsecond apart.
struct Clock;

impl Federate for Clock {
    type Snapshot = ();

    fn start(&mut self, _: &mut Context) -> Result<Instant, Cause> {
        Ok(Instant::new(1, 0))
    }

    fn advance(&mut self, context: &mut Context, _: &[Message]) -> Result<Instant, Cause> {
        let time = context.now().time();
        Ok(if time < 10 { Instant::new(time + 1, 0) } else { Instant::NEVER })
    }

    fn measures(&mut self, _: Duration) -> Result<Vec<Reading>, Cause> {
        Ok(Vec::new())
    }

    fn save(&mut self, _: Option<&()>) -> ((), usize) {
        ((), 0)
    }

    fn restore(&mut self, (): &()) -> Result<(), Cause> {
        Ok(())
    }
}

struct Open;

impl Validator for Open {
    fn admits(&self, _: &Message) -> bool {
        true
    }

    fn declares(&self, _: FederateId, measure: u32) -> bool {
        measure < 2
    }

    fn conceals(&self, federate: FederateId) -> bool {
        federate.0 == 0
    }
}

/// Signals one after another, each after a byte that says whose it is.
struct Tape<'a>(&'a [u8]);

impl<'a> Tape<'a> {
    fn pick(&mut self) -> Result<u32, ()> {
        self.0.split_off_first().map(|byte| u32::from(byte % 4)).ok_or(())
    }

    fn take<T: serde::Deserialize<'a>>(&mut self) -> Result<T, ()> {
        let (value, rest) = postcard::take_from_bytes(self.0).map_err(drop)?;
        self.0 = rest;
        Ok(value)
    }
}

impl PartitionTransport for Tape<'_> {
    type Error = ();

    fn send(&mut self, _: u32, _: Batch) {}

    fn report(&mut self, _: Report) {}

    fn receive(&mut self, _: bool) -> Result<Option<Signal>, ()> {
        Ok(match self.pick()? {
            3 => None,
            2 => Some(Signal::Command(self.take()?)),
            part => Some(Signal::Batch(part, self.take()?)),
        })
    }
}

impl CoordinatorTransport for Tape<'_> {
    type Error = ();

    fn order(&mut self, _: u32, _: Command) {}

    fn receive(&mut self) -> Result<Option<(u32, Report)>, ()> {
        Ok(Some((self.pick()? % 2, self.take()?)))
    }
}

fn conduct(plan: &Plan, partitioning: &Partitioning, bytes: &[u8]) -> Option<()> {
    let (ground, mut records) = ((plan.topology.clone(), plan.limits.kernel), Vec::new());
    let mut coordinator =
        Coordinator::start(ground, (partitioning, &Open), Tape(bytes), &mut records).ok()?;
    coordinator
        .run(Duration(100), &Options::new(Mode::Optimistic, NonZeroUsize::MIN), &mut records)
        .ok()?;
    coordinator.results().ok().map(drop)
}

/// Each input goes to a part, and to a coordinator.
pub(crate) fn signals() -> Reader {
    let study = Study::open(&example("loose-chain.toml"), &[]).expect("it is sound");
    let partitioning = Partitioning {
        parts: vec![0, 0, 0, 0, 0, 0, 1, 1],
        count: 2,
        interest: Interest::default(),
    };
    let read = move |bytes: &[u8]| {
        Partition::start(study.plan().run_setup(1), (&partitioning, 1), vec![Clock, Clock], &Open)
            .serve(&mut Tape(bytes));
        conduct(study.plan(), &partitioning, bytes);
    };
    // An order to run to 100 µs and a message from `plant[5]`; and two parts that come to rest.
    let part = vec![
        2, 0, 100, 3, 100, 0, 3, 0, 1, 0, 5, 1, 5, 6, 0, 0, 0, 0, 0, 0, 0, 3, 2, 1, 5, 0, 0, 0, 3,
    ];
    let rest = |part: u8, count: u8| {
        [&[part, 1][..], &[0; 12], &[count], &vec![0; 18 * usize::from(count) + 3]].concat()
    };
    (Box::new(read), vec![part, [rest(0, 6), rest(1, 2)].concat()])
}
