//! What is doubtful about a federate when a run ends.

use serde::{Deserialize, Serialize};

use crate::logical_process::LogicalProcess;
use crate::{Duration, Federate, FederateId};

/// A warning about the state in which a federate has ended a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClosingWarning {
    /// The federate that it is about.
    pub federate: FederateId,
    /// What is doubtful.
    pub doubt: Doubt,
}

/// What is doubtful about a federate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Doubt {
    /// The model logged this warning as it gave its measures. Its words are not to be trusted.
    Stated(String),
    /// Messages have waited at a batched port for more than half of the run.
    Unread {
        /// The port's index.
        port: u32,
        /// How many messages have arrived there and have not been read.
        messages: u64,
    },
}

impl<F: Federate> LogicalProcess<F> {
    /// The warnings at a time for which the federate's measures have just been read.
    pub(crate) fn closing_warnings(&mut self, end: Duration) -> Vec<ClosingWarning> {
        let stated = self.federate.take_warnings().into_iter().map(Doubt::Stated);
        let unread = self.mailbox.batched_arrivals().filter_map(|(port, arrivals)| {
            let arrivals = Vec::from_iter(arrivals.filter(|time| *time < end.0));
            let is_neglected = arrivals.iter().any(|time| *time < end.0 / 2);
            is_neglected.then_some(Doubt::Unread { port, messages: arrivals.len() as u64 })
        });
        let federate = self.sender.id;
        stated.chain(unread).map(|doubt| ClosingWarning { federate, doubt }).collect()
    }
}
