//! What a run gives.

use std::collections::BTreeMap;
use std::time::Duration;

/// Why a run ended. Each time is simulated time since the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The run reached `until` with events still to come.
    Until,
    /// No federate had anything more to do. Measures still cover up to `until`.
    #[non_exhaustive]
    NoEvents {
        /// The time of the last event.
        time: Duration,
    },
    /// The condition of the composite's `stop` held.
    #[non_exhaustive]
    Stopped {
        /// The time of the stop, at which the measures end too.
        time: Duration,
    },
}

/// The outcome of one replication. None of it depends on the [`Options`](crate::Options).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Results {
    /// The fingerprint of all messages and measures, as the command gives it for one replication.
    pub digest: String,
    /// The value of each measure, by the names of the federate and of the measure. Durations and
    /// rates are in the experiment's unit of time. A measure that has no value is absent.
    pub measures: BTreeMap<String, BTreeMap<String, f64>>,
    /// Why the run ended.
    pub ending: Ending,
    /// How many messages were sent.
    pub messages: u64,
    /// What is doubtful about how the run ended, such as a backlog that kept growing. Each warning
    /// is a federate's name and a sentence about it.
    pub warnings: Vec<(String, String)>,
}

impl Results {
    pub(crate) fn new(inner: hermis_study::Results) -> Self {
        let ending = match inner.ending {
            hermis_study::Ending::Until => Ending::Until,
            hermis_study::Ending::NoEvents(time) => {
                Ending::NoEvents { time: Duration::from_micros(time.0) }
            }
            hermis_study::Ending::Stopped(time) => {
                Ending::Stopped { time: Duration::from_micros(time.0) }
            }
        };
        let digest = inner.digest.to_string();
        let messages = inner.engine.messages;
        let warnings = inner.warnings.into_iter().map(|it| (it.federate, it.text)).collect();
        let measures = inner.measures.into_iter().map(|(federate, values)| {
            (federate, values.iter().map(|(name, value)| (name.into(), value)).collect())
        });
        Self { digest, measures: measures.collect(), ending, messages, warnings }
    }
}
