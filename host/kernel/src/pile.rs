//! Stops a run before messages that wait for a far time, or for a poll, use up the machine.
//!
//! To count them exactly would cost each message and each rollback. So a thread only adds up what it
//! handles, and looks through its mailboxes whenever that comes to a share of the limit.

use std::collections::BTreeMap;

use crate::message::ENTRY_BYTES;
use crate::node::Node;
use crate::{Cause, Fault, FederateId, Instant, Limits, Mode, Options, Topology};

const LOOKS_PER_LIMIT: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Piles {
    limit: usize,
    /// The most that one instant can add.
    instant: usize,
    /// No more bytes than this have come in since the last look.
    intake: usize,
}

impl Piles {
    pub(crate) fn new(limits: Limits) -> Self {
        let instant = limits.output_bytes.saturating_add(limits.outputs as usize * ENTRY_BYTES);
        Self { limit: limits.queue, instant, intake: 0 }
    }

    /// Notes bytes that have come in, and says whether it is time to look.
    #[inline]
    pub(crate) fn add(&mut self, bytes: usize) -> bool {
        self.intake += bytes;
        self.intake > self.limit / LOOKS_PER_LIMIT
    }

    /// Goes on from a thread that has handled more.
    pub(crate) fn merge(&mut self, other: Self) {
        self.intake = other.intake.max(self.intake);
    }

    pub(crate) fn forget(&mut self) {
        self.intake = 0;
    }

    /// Fails if one sender has too much waiting for these nodes. Work ahead of GVT must not bring
    /// that about, so in the parallel modes all that it could have sent is allowed on top.
    #[cold]
    pub(crate) fn look<'a, F: 'a>(
        &mut self,
        nodes: impl Iterator<Item = &'a Node<F>> + Clone,
        (topology, options, at): (&Topology, &Options, Instant),
    ) -> Result<(), Fault> {
        self.forget();
        let mut senders = BTreeMap::<FederateId, usize>::new();
        for message in nodes.clone().flat_map(|node| node.mailbox.messages()) {
            *senders.entry(message.sender).or_default() += ENTRY_BYTES + message.payload.len();
        }
        let ahead = self.instant.saturating_mul(2).saturating_add(options.memory);
        let most =
            self.limit.saturating_add(if options.mode == Mode::Sequential { 0 } else { ahead });
        let Some((&sender, _)) = senders.iter().find(|(_, bytes)| **bytes > most) else {
            return Ok(());
        };
        let count =
            |node: &&Node<F>| node.mailbox.messages().filter(|it| it.sender == sender).count();
        let federate = nodes.max_by_key(count).map_or(sender, |node| node.sender.id);
        Err(Fault { at, federate, cause: Cause::Pile(topology.name(sender).into(), self.limit) })
    }
}
