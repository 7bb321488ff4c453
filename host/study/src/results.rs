//! The results of one run.

use std::collections::BTreeMap;

use hermis_kernel::{Digest, Duration, MeasureValues, Statistics, Usage};

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The run reached `until` with events still to come.
    Until,
    /// No federate had anything to do after this time. Measures still cover up to `until`.
    NoEvents(Duration),
    /// The condition in `stop` held at this time, and the measures end there.
    Stopped(Duration),
}

/// A warning about one federate at the end of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// The federate's name.
    pub federate: String,
    /// A sentence about "it", perhaps with a remedy after a semicolon. A model may have written it.
    pub text: String,
}

/// The outcome of a run. Only `engine`, `wall` and `profile` depend on how it was run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Results {
    /// The fingerprint of all committed messages and measures.
    pub digest: Digest,
    /// The values by federate and measure, with durations and rates in the experiment's unit of
    /// time. A measure that has no value is absent.
    pub measures: BTreeMap<String, MeasureValues>,
    /// Why the run ended.
    pub ending: Ending,
    /// The warnings about the state in which the run ended, in the order of federates.
    pub warnings: Vec<Warning>,
    /// What the engine did.
    pub engine: Statistics,
    /// The real time from the first event to the last.
    pub wall: std::time::Duration,
    /// What each federate cost, by id. The list is empty unless a profile was asked for.
    pub profile: Vec<Usage>,
}
