//! The kernel's state between legs, in a form that can be stored.
//!
//! Checkpoints contain these types. The order and types of their fields, and of everything within
//! them, are therefore part of the checkpoint format.

use serde::{Deserialize, Serialize};

use crate::digest::HashChain;
use crate::logical_process::LogicalProcess;
use crate::mailbox::Poll;
use crate::{Duration, Federate, Instant, Message, Topology};

/// Stored counts must be below this, so that adding to them cannot overflow.
const MAX_COUNT: u64 = 1 << 48;

/// The whole state of a run at a committed time, except for the federates' own state.
#[derive(Serialize, Deserialize)]
pub struct SimulationImage {
    pub(crate) time: Duration,
    pub(crate) lps: Vec<LpImage>,
}

/// The stored form of a [`LogicalProcess`], without its federate.
#[derive(Serialize, Deserialize)]
pub(crate) struct LpImage {
    chain: HashChain,
    local_time: Instant,
    next_event: Instant,
    instants: u64,
    messages: Vec<Message>,
    polls: Vec<PollImage>,
}

#[derive(Serialize, Deserialize)]
struct PollImage {
    at: Instant,
    port: u32,
}

impl LpImage {
    pub(crate) fn capture<F>(lp: &LogicalProcess<F>) -> Self {
        let polls = lp.mailbox.polls().map(|poll| PollImage { at: poll.at, port: poll.port });
        Self {
            chain: lp.sender.chain,
            local_time: lp.local_time,
            next_event: lp.next_event,
            instants: lp.instants,
            messages: lp.mailbox.messages().cloned().collect(),
            polls: polls.collect(),
        }
    }

    /// Loads this image into a new LP. Returns `None` if no run could have reached this state at
    /// `now`.
    pub(crate) fn restore<F: Federate>(
        self,
        lp: &mut LogicalProcess<F>,
        now: Instant,
        topology: &Topology,
        accepts_entity: &dyn Fn(&Message) -> bool,
    ) -> Option<()> {
        let id = lp.sender.id;
        for mut message in self.messages {
            message.validate(topology, accepts_entity)?;
            if message.receiver != id || !message.batched && message.arrival < now {
                return None;
            }
            // No message from before `now` can be cancelled, so the rollback counts may restart.
            lp.mailbox.insert(Message { rollbacks: 0, ..message });
        }
        for PollImage { at, port } in self.polls {
            if at < now || !topology.is_batched(id, port) {
                return None;
            }
            lp.mailbox.schedule_poll(Poll { at, port, scheduled_at: Instant::ZERO });
        }
        lp.sender.chain = self.chain;
        lp.local_time = self.local_time;
        lp.next_event = self.next_event;
        lp.instants = self.instants;
        let is_valid = self.local_time < now
            && now <= self.next_event
            && self.chain.length.max(self.instants) < MAX_COUNT;
        is_valid.then_some(())
    }
}
