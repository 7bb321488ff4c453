//! The kernel's state between legs, in a form that can be stored.
//!
//! Checkpoints contain these types. The order and types of their fields, and of everything within
//! them, are therefore part of the checkpoint format.

use serde::{Deserialize, Serialize};

use crate::digest::HashChain;
use crate::logical_process::LogicalProcess;
use crate::mailbox::{BatchedPort, Poll};
use crate::sender::RollbackTag;
use crate::{Duration, Instant, Message, Topology};

/// Stored counts must be below this, so that adding to them cannot overflow.
const MAX_COUNT: u64 = 1 << 43;

/// The whole state of a run at a committed time, except for the federates' own state.
#[derive(Serialize, Deserialize)]
pub struct SimulationImage {
    pub(crate) time: Duration,
    pub(crate) federates: Vec<FederateImage>,
}

/// One federate's part of a [`LogicalProcess`]. Each member of a pool has the pool's two instants,
/// and the first member has the pool's count of instants.
#[derive(Serialize, Deserialize)]
pub(crate) struct FederateImage {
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

impl FederateImage {
    /// The images of all the federates of some LPs, in the order of their ids.
    pub(crate) fn capture_all<F>(lps: &[LogicalProcess<F>]) -> Vec<Self> {
        let mut images = Vec::new();
        for lp in lps {
            images.extend(lp.sender.members.iter().map(|member| {
                let image = Self {
                    chain: member.chain,
                    local_time: lp.local_time,
                    next_event: lp.next_event,
                    instants: if member.id == lp.sender.leader() { lp.instants } else { 0 },
                    messages: Vec::new(),
                    polls: Vec::new(),
                };
                (member.id, image)
            }));
        }
        images.sort_by_key(|(id, _)| *id);
        let mut images = Vec::from_iter(images.into_iter().map(|(_, image)| image));
        for message in lps.iter().flat_map(|lp| lp.mailbox.messages()) {
            images[message.receiver.index()].messages.push(message.clone());
        }
        for &Poll { at, port, .. } in lps.iter().flat_map(|lp| lp.mailbox.polls()) {
            images[port.federate.index()].polls.push(PollImage { at, port: port.port });
        }
        images
    }

    /// Loads this image into one member of a new LP. Returns `None` if no run could have reached
    /// this state at `now`.
    pub(crate) fn restore<F>(
        self,
        lp: &mut LogicalProcess<F>,
        member: u32,
        now: Instant,
        topology: &Topology,
        accepts_entity: &dyn Fn(&Message) -> bool,
    ) -> Option<()> {
        let is_valid = self.local_time < now
            && now <= self.next_event
            && self.chain.length.max(self.instants) < MAX_COUNT;
        is_valid.then_some(())?;
        let id = lp.sender.members[member as usize].id;
        for mut message in self.messages {
            message.validate(topology, accepts_entity)?;
            if message.receiver != id || !message.is_batched() && message.arrival < now {
                return None;
            }
            lp.mailbox.insert(Message { rollback_tag: RollbackTag::COMMITTED, ..message });
        }
        for PollImage { at, port } in self.polls {
            if at < now || !topology.is_batched(id, port) {
                return None;
            }
            let port = BatchedPort { federate: id, port };
            lp.mailbox.schedule_poll(Poll { at, port, scheduled_at: Instant::ZERO });
        }
        lp.sender.members[member as usize].chain = self.chain;
        lp.sender.serial += self.chain.length;
        lp.local_time = lp.local_time.max(self.local_time);
        lp.next_event = lp.next_event.min(self.next_event);
        lp.instants += self.instants;
        Some(())
    }
}
