//! Messages, and the order in which they are delivered.

use std::cmp::{Ordering, Reverse};

use hermis_topology::FederatePort;
use serde::{Deserialize, Serialize};

use crate::{Duration, FederateId, Instant, Topology};

/// The approximate memory that is needed to keep one call, message or record.
pub(crate) const ENTRY_BYTES: usize = 128;

/// An entity's bytes. A small payload needs no allocation.
pub type Payload = smallvec::SmallVec<[u8; 32]>;

/// An entity that one federate has sent to another. Its port, peer and class are numbered as the
/// receiver numbers them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    /// The instant at which the message arrives.
    pub arrival: Instant,
    /// The federate that sent the message.
    pub sender: FederateId,
    /// The federate that receives the message.
    pub receiver: FederateId,
    /// The receiver's port.
    pub port: u32,
    /// The sender's index among the peers of that port.
    pub peer: u32,
    /// The receiver's class.
    pub class: u32,
    /// The encoded entity.
    pub payload: Payload,
    /// The link's priority. It follows from the topology, so a value from another node or from a
    /// checkpoint is never trusted.
    #[serde(skip)]
    pub(crate) priority: i32,
    /// Whether the message waits for a poll. This also follows from the topology.
    #[serde(skip)]
    pub(crate) batched: bool,
    /// The number of messages that the sender had sent before this one.
    pub(crate) serial: u64,
    /// The number of times that the sender had rolled back when it sent this message.
    pub(crate) rollbacks: u64,
}

impl Message {
    /// Checks a message from another node or from a checkpoint, and fills in its `priority` and
    /// `batched`.
    ///
    /// Returns the minimum delay of the message's link. Returns `None` if no link could have
    /// carried the message, or if the host does not accept its entity.
    pub(crate) fn validate(
        &mut self,
        topology: &Topology,
        accepts_entity: &dyn Fn(&Self) -> bool,
    ) -> Option<Duration> {
        let Self { sender, receiver, port, peer, .. } = *self;
        topology.names().get(receiver.index())?;
        let back = topology.resolve(receiver, port, peer).filter(|back| back.federate == sender)?;
        let sender_port = FederatePort { federate: sender, port: back.route.far.port };
        let receiver_index =
            topology.peer_index(sender_port, FederatePort { federate: receiver, port });
        let forward = topology.resolve(sender, sender_port.port, receiver_index)?;
        let direction = &forward.route.direction;
        self.priority = direction.priority;
        self.batched = direction.batched;
        let is_valid = direction.carries && self.arrival < Instant::NEVER && accepts_entity(self);
        is_valid.then_some(direction.delay)
    }

    /// Orders messages by arrival, then by higher priority, then by sender, then in the order of
    /// sending.
    #[inline]
    pub(crate) fn delivery_order(&self, other: &Self) -> Ordering {
        let tie_breaker =
            |message: &Self| (Reverse(message.priority), message.sender, message.serial);
        let by_arrival = self.arrival.cmp(&other.arrival);
        by_arrival.then_with(|| tie_breaker(self).cmp(&tie_breaker(other)))
    }
}
