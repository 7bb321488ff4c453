//! The table `[experiment]`.

use hermis_topology::Duration;
use jiff::civil::DateTime;
use xxhash_rust::xxh3::xxh3_128;

use crate::document::DocumentNode;
use crate::{Error, units};

const MAX_REPLICATIONS: u64 = 100_000_000;
const KEYS: [&str; 10] = [
    "until",
    "warm-up",
    "seed",
    "time-unit",
    "start",
    "replications",
    "max-replications",
    "first-replication",
    "stop",
    "precision",
];

/// How long to run, and with what randomness.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// Events before this time run.
    pub until: Duration,
    /// Measures leave out what happens before this time.
    pub warm_up: Duration,
    /// The seed from which all random streams derive.
    pub seed: u64,
    /// The unit in which results give durations, with its name as the user wrote it.
    pub time_unit: (String, Duration),
    /// How many replications to run, if the composite says. With a precision, this is the minimum.
    pub replications: Option<u64>,
    /// The most replications to run in order to reach a precision.
    pub max_replications: u64,
    /// The number of the first replication. Replications count from 1.
    pub first_replication: u64,
    pub(crate) start: Option<DateTime>,
}

/// Formats microseconds since the start of 1970 as a date that users would write.
pub fn date(micros: i64) -> String {
    let date = DateTime::constant(1970, 1, 1, 0, 0, 0, 0)
        .checked_add(jiff::SignedDuration::from_micros(micros));
    date.map_or("no date".into(), crate::data::dates::show)
}

pub(crate) fn micros_since_1970(date: DateTime) -> i64 {
    date.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_micros() as i64
}

impl Experiment {
    pub(crate) fn start_of(table: &DocumentNode) -> Result<Option<DateTime>, Error> {
        table.read_or("start", None, |node| {
            node.date()?.map(Some).ok_or_else(|| node.expected("a date", "2024-04-30"))
        })
    }

    pub(crate) fn read(table: &DocumentNode) -> Result<Self, Error> {
        table.allow_only("`[experiment]`", "key", &KEYS)?;
        let start = Self::start_of(table)?;
        let node = table.require("`[experiment]`", "until", "\"100d\"")?;
        let until = node.time_in_run(start)?;
        let warm_up = table.read_or("warm-up", Duration::ZERO, |node| node.time_in_run(start))?;
        if until <= warm_up {
            let help = format!("`until` must be later than the warm-up of {warm_up}");
            return Err(node.location.error("the run would measure nothing", help));
        }
        let time_unit =
            table.read_or("time-unit", ("d".into(), Duration(Duration::UNITS[0].1)), |node| {
                let name = node.text()?;
                let unit = units::period(name).map(|unit| (name.into(), unit));
                unit.ok_or_else(|| {
                    node.expected("a unit of time", "\"w\", \"d\", \"h\", \"min\" or \"s\"")
                })
            })?;
        let seed = table.read_or("seed", 1, |node| node.integer(0, u64::MAX))?;
        let count = |node: &DocumentNode| node.integer(1, MAX_REPLICATIONS);
        let replications = table.get("replications").map(count).transpose()?;
        let max_replications =
            table.read_or("max-replications", replications.unwrap_or(0).max(1000), |node| {
                node.integer(replications.unwrap_or(0).max(2), MAX_REPLICATIONS)
            })?;
        let first_replication =
            table.read_or("first-replication", 1, |node| node.integer(1, 1 << 53))?;
        Ok(Self {
            until,
            warm_up,
            seed,
            time_unit,
            replications,
            max_replications,
            first_replication,
            start,
        })
    }

    /// The date of time 0 in microseconds since the start of 1970, if the run has a start date.
    pub fn start(&self) -> Option<i64> {
        self.start.map(micros_since_1970)
    }

    /// Formats a time as a date, if the run has a start date. The time of day is left out at
    /// midnight.
    pub fn date(&self, time: Duration) -> Option<String> {
        let offset = std::time::Duration::from_micros(time.0);
        self.start?.checked_add(offset).ok().map(crate::data::dates::show)
    }

    /// Converts a time to a number of [`Self::time_unit`].
    pub fn in_units(&self, time: Duration) -> f64 {
        time.0 as f64 / self.time_unit.1.0 as f64
    }

    /// The key of the links' random delays.
    pub(crate) fn link_key(&self, replication: u64) -> (u64, u64) {
        // No federate has an empty name.
        self.key(replication, "")
    }

    /// The key of a federate's random streams. The key depends only on the seed, the replication
    /// and the federate's name. Replications count from 1.
    pub fn key(&self, replication: u64, federate: &str) -> (u64, u64) {
        let parts = [
            &self.seed.to_le_bytes(),
            &replication.wrapping_sub(1).to_le_bytes(),
            federate.as_bytes(),
        ];
        let hash = xxh3_128(&parts.concat());
        (hash as u64, (hash >> 64) as u64)
    }
}
