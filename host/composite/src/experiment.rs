//! The tables `[experiment]` and `[limits]`.

use hermis_kernel::Duration;
use xxhash_rust::xxh3::xxh3_128;

use crate::document::Node;
use crate::{Error, units};

/// How long to run, and with what randomness.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// Events before this time run.
    pub until: Duration,
    /// Measures leave out what happens before this time.
    pub warm_up: Duration,
    /// What all random streams derive from.
    pub seed: u64,
    /// The unit in which results give durations, with its name as the user wrote it.
    pub time_unit: (String, Duration),
}

impl Experiment {
    pub(crate) fn read(table: &Node) -> Result<Self, Error> {
        table.only("`[experiment]`", "key", &["until", "warm-up", "seed", "time-unit"])?;
        let node = table.require("`[experiment]`", "until", "\"100d\"")?;
        let (until, warm_up) =
            (node.duration()?, table.or("warm-up", Duration::ZERO, Node::duration)?);
        if until <= warm_up {
            let help = format!("`until` must be later than {warm_up}, where measuring begins");
            return Err(node.place.error("the run would measure nothing", help));
        }
        let time_unit =
            table.or("time-unit", ("d".into(), Duration(Duration::UNITS[0].1)), |node| {
                let name = node.text()?;
                let unit = units::period(name).map(|unit| (name.into(), unit));
                unit.ok_or_else(|| {
                    node.expected("a unit of time", "\"w\", \"d\", \"h\", \"min\" or \"s\"")
                })
            })?;
        let seed = table.or("seed", 1, |node| node.integer(0, u64::MAX))?;
        Ok(Self { until, warm_up, seed, time_unit })
    }

    /// The key of the links' random delays.
    pub(crate) fn link_key(&self, replication: u64) -> (u64, u64) {
        // No federate has an empty name.
        self.key(replication, "")
    }

    /// The key of a federate's random streams. It depends on nothing else in the composite.
    pub fn key(&self, replication: u64, federate: &str) -> (u64, u64) {
        let parts = [&self.seed.to_le_bytes(), &replication.to_le_bytes(), federate.as_bytes()];
        let hash = xxh3_128(&parts.concat());
        (hash as u64, (hash >> 64) as u64)
    }
}

/// Where a federate is stopped as a runaway.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Its memory in bytes, if the composite says.
    pub memory: Option<usize>,
    /// The real time that it may spend on one instant, if the composite says.
    pub timeout: Option<std::time::Duration>,
    /// What it may do in one instant.
    pub kernel: hermis_kernel::Limits,
}

impl Limits {
    pub(crate) fn read(table: &Node) -> Result<Self, Error> {
        table.only(
            "`[limits]`",
            "key",
            &["memory", "timeout", "steps", "outputs", "output-size"],
        )?;
        let usual = hermis_kernel::Limits::default();
        let size = |node: &Node| node.with_unit(units::size);
        let real_time =
            |node: &Node| Ok(Some(std::time::Duration::from_micros(node.duration()?.0)));
        let most_steps = hermis_kernel::Limits::MAX_STEPS;
        Ok(Self {
            memory: table.get("memory").map(size).transpose()?,
            timeout: table.or("timeout", None, real_time)?,
            kernel: hermis_kernel::Limits {
                steps: table.or("steps", usual.steps, |node| node.integer(2, most_steps))?,
                outputs: table.or("outputs", usual.outputs, |node| node.integer(1, u32::MAX))?,
                output_bytes: table.or("output-size", usual.output_bytes, size)?,
            },
        })
    }
}
