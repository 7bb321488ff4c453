//! Warnings about the state in which a federate ends a run.

use serde::{Deserialize, Serialize};

use crate::logical_process::LogicalProcess;
use crate::{Duration, Federate, FederateId};

/// A warning about the state in which a federate has ended a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClosingWarning {
    /// The federate that the warning is about.
    pub federate: FederateId,
    /// What may be wrong.
    pub kind: WarningKind,
}

/// What may be wrong with a federate at the end of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WarningKind {
    /// The model logged this warning while its measures were read. The text is untrusted.
    Logged(String),
    /// Messages have waited at a batched port for more than half of the run.
    UnreadMessages {
        /// The port's index.
        port: u32,
        /// The number of messages that have arrived at the port and have not been read.
        messages: u64,
    },
}

impl<F: Federate> LogicalProcess<F> {
    /// Returns a member's warnings at `end`. That member's measures must have just been read for
    /// that time.
    pub(crate) fn closing_warnings(&mut self, member: u32, end: Duration) -> Vec<ClosingWarning> {
        let federate = self.sender.members[member as usize].id;
        let logged = self.federate.take_warnings(member).into_iter().map(WarningKind::Logged);
        let unread = self.mailbox.batched_queues(federate).filter_map(|(port, queue)| {
            let arrivals = queue.messages().map(|message| message.arrival.time());
            let arrivals = Vec::from_iter(arrivals.filter(|time| *time < end.0));
            let has_old_message = arrivals.iter().any(|time| *time < end.0 / 2);
            let messages = arrivals.len() as u64;
            has_old_message.then_some(WarningKind::UnreadMessages { port, messages })
        });
        logged.chain(unread).map(|kind| ClosingWarning { federate, kind }).collect()
    }
}
