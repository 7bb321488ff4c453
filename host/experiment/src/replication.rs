//! What is kept of one finished replication.

use std::collections::BTreeMap;

use hermis_kernel::{Duration, MeasureValues, Statistics, Usage};
use hermis_study::{Ending, Results, Study};
use serde::{Deserialize, Serialize};

use crate::chart_data::ChartData;
use crate::warnings::{ModelWarning, WarningTally};

/// Why a replication ended, and when in microseconds.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum End {
    /// The replication reached the experiment's end time.
    Until(u64),
    /// No federate had anything more to do. The time is that of the last event.
    NoEvents(u64),
    /// The composite's stop condition held.
    Condition(u64),
}

impl End {
    /// The reason, as the JSON results name it.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Until(_) => "until",
            Self::NoEvents(_) => "no-events",
            Self::Condition(_) => "condition",
        }
    }

    /// The simulated time of the end.
    pub fn time(self) -> Duration {
        let (Self::Until(time) | Self::NoEvents(time) | Self::Condition(time)) = self;
        Duration(time)
    }
}

/// The digest and the end of one replication.
pub struct ReplicationSummary {
    /// The hash of all its messages and measures, in hexadecimal.
    pub digest: String,
    /// Why and when the replication ended.
    pub end: End,
}

/// Identifies a replication within an experiment, in the journal and in the names of checkpoints.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ReplicationId {
    /// The variant's index among all that the experiment has run.
    pub(crate) variant: usize,
    pub(crate) number: u64,
}

/// How the engine performed in one replication. Workers send this in postcard, so the order of the
/// fields is fixed.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Performance {
    pub(crate) engine: Statistics,
    pub(crate) wall_time: std::time::Duration,
    /// Each federate's usage, or nothing if the replication was not profiled.
    pub(crate) profile: Vec<Usage>,
}

/// A finished replication. The journal stores this as JSON, and workers send it in postcard, so
/// both the stored names and the order of the fields are fixed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Replication {
    pub(crate) digest: String,
    pub(crate) end: End,
    pub(crate) messages: u64,
    pub(crate) instants: u64,
    /// The value of each measure, by the names of the federate and of the measure.
    pub(crate) measures: BTreeMap<String, MeasureValues>,
    #[serde(rename = "sketch")]
    pub(crate) chart_data: Option<ChartData>,
    #[serde(default)]
    pub(crate) warnings: Vec<ModelWarning>,
    /// A replication that was read from the journal has no performance figures.
    #[serde(skip)]
    pub(crate) performance: Option<Performance>,
}

impl Replication {
    /// `tally` has the warnings that the models logged as they ran.
    pub(crate) fn new(results: Results, until: Duration, mut tally: WarningTally) -> Self {
        let Results { digest, measures, ending, warnings, engine, wall, profile, .. } = results;
        for warning in warnings {
            tally.add(&warning.federate, &warning.text, None);
        }
        let end = match ending {
            Ending::NoEvents(last) => End::NoEvents(last.0),
            Ending::Stopped(time) => End::Condition(time.0),
            _ => End::Until(until.0),
        };
        Self {
            digest: digest.to_string(),
            end,
            messages: engine.messages,
            instants: engine.instants,
            measures,
            chart_data: None,
            warnings: tally.warnings,
            performance: Some(Performance { engine, wall_time: wall, profile }),
        }
    }

    /// Whether this replication, and any `performance`, could have come from `study`. Neither a
    /// journal nor a worker is trusted.
    pub(crate) fn is_consistent_with(
        &self,
        study: &Study,
        performance: Option<&Performance>,
    ) -> bool {
        let plan = study.plan();
        let names = plan.topology.names();
        let has_known_ids =
            |usage: &Usage| usage.rollbacks.keys().all(|id| id.index() < names.len());
        self.digest.len() == 32
            && self.digest.bytes().all(|byte| byte.is_ascii_hexdigit())
            && self.measures.len() == names.len()
            && names.iter().all(|name| self.measures.contains_key(name))
            && self.end.time() <= plan.experiment.until
            && self.chart_data.as_ref().is_none_or(|data| data.is_consistent_with(plan))
            && performance.is_none_or(|Performance { profile, .. }| {
                [0, names.len()].contains(&profile.len()) && profile.iter().all(has_known_ids)
            })
    }

    pub(crate) fn is_from_journal(&self) -> bool {
        self.performance.is_none()
    }
}

/// The digest of several digests in order. A single digest stands for itself.
pub(crate) fn combine_digests(digests: impl IntoIterator<Item = String>) -> String {
    match &Vec::from_iter(digests)[..] {
        [only] => only.clone(),
        all => format!("{:032x}", xxhash_rust::xxh3::xxh3_128(all.join(" ").as_bytes())),
    }
}
