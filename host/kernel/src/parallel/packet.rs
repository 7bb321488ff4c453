//! What workers send each other.

use serde::{Deserialize, Serialize};

use crate::{FederateId, Instant, Message};

pub(super) enum Packet {
    Message(Message),
    /// Messages that were in no hurry. They change threads more cheaply together.
    Bundle(Vec<Message>),
    Cancel(Cancel),
}

impl Packet {
    /// The earliest instant that it can disturb.
    pub(super) fn instant(&self) -> Instant {
        match self {
            Self::Message(message) => message.arrival,
            Self::Bundle(all) => all.iter().map(|m| m.arrival).fold(Instant::NEVER, Instant::min),
            Self::Cancel(cancel) => cancel.earliest,
        }
    }
}

/// One control message in place of all the anti-messages of a rollback to one receiver.
///
/// It must not overtake the messages that it voids, and channels keep that order. Messages sent
/// after the rollback may overtake it: their higher count protects them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Cancel {
    pub(super) sender: FederateId,
    pub(super) receiver: FederateId,
    /// The sender's rollback count, this rollback included.
    pub(super) rollbacks: u64,
    /// The serial of the first message sent at or after the rollback point.
    pub(super) serial: u64,
    /// The earliest arrival among the voided messages.
    pub(super) earliest: Instant,
}

impl Cancel {
    pub(super) fn voids(&self, message: &Message) -> bool {
        message.sender == self.sender
            && message.rollbacks < self.rollbacks
            && message.serial >= self.serial
// This follows from the others, unless another process has lied.
&& message.arrival >= self.earliest
    }
}
