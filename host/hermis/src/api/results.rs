//! What a run gives.

use std::collections::BTreeMap;
use std::time::Duration;

/// Why a run ended. Each time is simulated, since the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It reached `until` with events still to come.
    Until,
    /// No federate had anything more to do. Measures still cover up to `until`.
    #[non_exhaustive]
    NoEvents {
        /// Of the last event.
        time: Duration,
    },
    /// The condition of its `stop` held.
    #[non_exhaustive]
    Stopped {
        /// When, which is where its measures end.
        time: Duration,
    },
}

/// The outcome of one replication. None of it depends on the [`Options`](crate::Options).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Results {
    /// The fingerprint of all messages and measures, as the command gives it for one replication.
    pub digest: String,
    /// By federate and measure, with durations and rates in the experiment's unit of time.
    /// A measure that has no value is absent.
    pub measures: BTreeMap<String, BTreeMap<String, f64>>,
    /// Why it ended.
    pub ending: Ending,
    /// How many messages were sent.
    pub messages: u64,
    /// What is doubtful about how it ended, such as a backlog that kept growing. Each warning is a
    /// federate's name and a sentence about it.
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
        let (digest, messages) = (inner.digest.to_string(), inner.engine.messages);
        let warnings = inner.warnings.into_iter().map(|it| (it.federate, it.text)).collect();
        Self { digest, measures: inner.measures, ending, messages, warnings }
    }
}
