//! Messages, and the order in which they are delivered.

use std::cmp::{Ordering, Reverse};

use hermis_topology::{Direction, FederatePort};
use serde::{Deserialize, Serialize};

use crate::sender::RollbackTag;
use crate::{Duration, FederateId, Instant, Payload, Topology};

/// The approximate memory that is needed to keep one call, message or record.
pub(crate) const ENTRY_BYTES: usize = 128;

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
    /// The kind of the receiver's port. This also follows from the topology.
    #[serde(skip)]
    pub(crate) port_kind: PortKind,
    /// The number of messages that the sender's LP had sent before this one.
    pub(crate) serial: u64,
    pub(crate) rollback_tag: RollbackTag,
}

/// Whether a message wakes its receiver, or waits for a poll. This fills a word, because the
/// processor stalls on each move of a message that ends in a few bytes of padding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum PortKind {
    #[default]
    Push,
    Batched,
}

impl PortKind {
    #[inline]
    pub(crate) fn at_end_of(direction: &Direction) -> Self {
        if direction.batched { Self::Batched } else { Self::Push }
    }
}

impl Message {
    #[inline]
    pub(crate) fn is_batched(&self) -> bool {
        self.port_kind == PortKind::Batched
    }

    /// The port of a wake-up. A wake-up is no entity. It is in the inbox of a pool only to say that
    /// its receiver has a poll at this instant, and so has a turn even if nothing has arrived.
    pub const WAKE_UP_PORT: u32 = u32::MAX;

    pub(crate) fn wake_up(receiver: FederateId) -> Self {
        Self {
            arrival: Instant::ZERO,
            sender: receiver,
            receiver,
            port: Self::WAKE_UP_PORT,
            peer: 0,
            class: 0,
            payload: Payload::EMPTY,
            priority: 0,
            port_kind: PortKind::Batched,
            serial: 0,
            rollback_tag: RollbackTag::COMMITTED,
        }
    }

    /// Checks a message from another node or from a checkpoint, and fills in its `priority` and
    /// `port_kind`.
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
        let back = topology.resolve(FederatePort { federate: receiver, port }, peer);
        let back = back.filter(|back| back.receiver.federate == sender)?;
        let direction = topology.resolve(back.receiver, back.peer)?.direction;
        self.priority = direction.priority;
        self.port_kind = PortKind::at_end_of(direction);
        let is_valid = direction.carries && self.arrival < Instant::NEVER && accepts_entity(self);
        is_valid.then_some(direction.delay)
    }

    /// Orders the messages of an inbox by receiver, then by arrival, then by higher priority, then
    /// by sender, then in the order of sending.
    #[inline]
    pub(crate) fn delivery_order(&self, other: &Self) -> Ordering {
        let key = |message: &Self| {
            (message.arrival, Reverse(message.priority), message.sender, message.serial)
        };
        self.receiver.cmp(&other.receiver).then_with(|| key(self).cmp(&key(other)))
    }
}
