//! What the kernel holds between legs, in a form that can be stored. Checkpoints keep this, so its
//! placement and that of all within it are part of their format.

use serde::{Deserialize, Serialize};

use crate::digest::HashChain;
use crate::logical_process::LogicalProcess;
use crate::{Duration, Federate, Instant, Message, Topology};

/// Counts stay below this, so that adding to them cannot overflow.
const MOST: u64 = 1 << 48;

/// All of a run at a committed time but its federates' own state.
#[derive(Serialize, Deserialize)]
pub struct Image {
    pub(crate) time: Duration,
    pub(crate) processes: Vec<ProcessImage>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ProcessImage {
    chain: HashChain,
    last: Instant,
    next: Instant,
    instants: u64,
    messages: Vec<Message>,
    /// When, and of which port.
    polls: Vec<(Instant, u32)>,
}

impl ProcessImage {
    pub(crate) fn of<F>(process: &LogicalProcess<F>) -> Self {
        let LogicalProcess { sender, mailbox, last, next, instants, .. } = process;
        let (messages, polls) = (mailbox.messages().cloned().collect(), mailbox.polls().collect());
        Self { chain: sender.chain, last: *last, next: *next, instants: *instants, messages, polls }
    }

    /// Gives it to a new process, if a run could have come to it by `now`.
    pub(crate) fn put<F: Federate>(
        self,
        process: &mut LogicalProcess<F>,
        now: Instant,
        topology: &Topology,
        admits: &dyn Fn(&Message) -> bool,
    ) -> Option<()> {
        let id = process.sender.id;
        for mut message in self.messages {
            message.validate(topology, admits)?;
            (message.receiver == id && (message.batched || message.arrival >= now)).then_some(())?;
            // Nothing from before now can be cancelled, so the counts may begin again.
            process.mailbox.put(Message { rollbacks: 0, ..message });
        }
        for (at, port) in self.polls {
            (at >= now && topology.is_batched(id, port)).then_some(())?;
            process.mailbox.book(crate::mailbox::Poll { at, port, booked: Instant::ZERO });
        }
        (process.sender.chain, process.last, process.next, process.instants) =
            (self.chain, self.last, self.next, self.instants);
        (self.last < now && now <= self.next && self.chain.length.max(self.instants) < MOST)
            .then_some(())
    }
}
