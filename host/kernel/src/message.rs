//! An entity on its way, and the order in which entities are delivered.

use std::cmp::{Ordering, Reverse};

use serde::{Deserialize, Serialize};

use crate::{Duration, FederateId, Instant, Topology};

/// About what a call, a message or a record costs to keep.
pub(crate) const ENTRY_BYTES: usize = 128;

/// An entity's bytes. Small ones need no allocation.
pub type Payload = smallvec::SmallVec<[u8; 32]>;

/// An entity sent by one federate to another, in the receiver's terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    /// When it arrives.
    pub arrival: Instant,
    /// Who sent it.
    pub sender: FederateId,
    /// Who gets it.
    pub receiver: FederateId,
    /// The receiver's port.
    pub port: u32,
    /// Which of that port's peers the sender is.
    pub peer: u32,
    /// The receiver's class.
    pub class: u32,
    /// The entity.
    pub payload: Payload,
    /// These two follow from the link, so another process is not believed on them.
    #[serde(skip)]
    pub(crate) priority: i32,
    #[serde(skip)]
    pub(crate) batched: bool,
    /// How many messages the sender sent before this one.
    pub(crate) serial: u64,
    /// How often the sender had rolled back when it sent this.
    pub(crate) rollbacks: u64,
}

impl Message {
    /// Completes one that comes from outside this process, if a link could have carried it and the
    /// host `admits` its entity. It gives that link's least delay.
    pub(crate) fn validate(
        &mut self,
        topology: &Topology,
        admits: &dyn Fn(&Self) -> bool,
    ) -> Option<Duration> {
        let Self { sender, receiver, port, peer, .. } = *self;
        topology.names().get(receiver.index())?;
        let (back, _) = topology.resolve(receiver, port, peer).filter(|(_, far)| *far == sender)?;
        let own_peer = topology.peer_of((sender, back.far.port), (receiver, port));
        let way = &topology.resolve(sender, back.far.port, own_peer)?.0.direction;
        (self.priority, self.batched) = (way.priority, way.batched);
        (way.carries && self.arrival < Instant::NEVER && admits(self)).then_some(way.delay)
    }

    #[inline]
    pub(crate) fn delivery_order(&self, other: &Self) -> Ordering {
        let tie = |m: &Self| (Reverse(m.priority), m.sender, m.serial);
        let by_arrival = self.arrival.cmp(&other.arrival);
        by_arrival.then_with(|| tie(self).cmp(&tie(other)))
    }
}
