//! What the kernel holds between legs, in a form that can be stored. Checkpoints keep this, so its
//! layout and that of all within it are part of their format.

use serde::{Deserialize, Serialize};

use crate::digest::Chain;
use crate::node::Node;
use crate::{Duration, Federate, Instant, Message, Topology};

/// Counts stay below this, so that adding to them cannot overflow.
const MOST: u64 = 1 << 48;

/// All of a run at a committed time but its federates' own state.
#[derive(Serialize, Deserialize)]
pub struct Image {
    pub(crate) time: Duration,
    pub(crate) nodes: Vec<Likeness>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Likeness {
    chain: Chain,
    last: Instant,
    next: Instant,
    instants: u64,
    messages: Vec<Message>,
    /// When, and of which port.
    polls: Vec<(Instant, u32)>,
}

impl Likeness {
    pub(crate) fn of<F>(node: &Node<F>) -> Self {
        let Node { sender, mailbox, last, next, instants, .. } = node;
        let (messages, polls) = (mailbox.messages().cloned().collect(), mailbox.polls().collect());
        Self { chain: sender.chain, last: *last, next: *next, instants: *instants, messages, polls }
    }

    /// Gives it to a new node, if a run could have come to it by `now`.
    pub(crate) fn put<F: Federate>(
        self,
        node: &mut Node<F>,
        now: Instant,
        topology: &Topology,
        admits: &dyn Fn(&Message) -> bool,
    ) -> Option<()> {
        let id = node.sender.id;
        for mut message in self.messages {
            message.vet(topology, admits)?;
            (message.receiver == id && (message.batched || message.arrival >= now)).then_some(())?;
            // Nothing from before now can be cancelled, so the counts may begin again.
            node.mailbox.put(Message { rollbacks: 0, ..message });
        }
        for (at, port) in self.polls {
            (at >= now && topology.is_batched(id, port)).then_some(())?;
            node.mailbox.book(crate::mailbox::Poll { at, port, booked: Instant::ZERO });
        }
        (node.sender.chain, node.last, node.next, node.instants) =
            (self.chain, self.last, self.next, self.instants);
        (self.last < now && now <= self.next && self.chain.length.max(self.instants) < MOST)
            .then_some(())
    }
}
