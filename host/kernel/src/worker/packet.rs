//! The packets that workers send to each other.

use crate::time_warp::cancellation::Cancel;
use crate::{Instant, Message};

pub(crate) enum Packet {
    Message(Message),
    /// Messages that were collected in an outbox. They cross between threads more cheaply together.
    Bundle(Vec<Message>),
    Cancel(Cancel),
}

impl Packet {
    /// The earliest instant that this packet can affect.
    pub(crate) fn earliest_instant(&self) -> Instant {
        match self {
            Self::Message(message) => message.arrival,
            Self::Bundle(messages) => {
                messages.iter().map(|message| message.arrival).fold(Instant::NEVER, Instant::min)
            }
            Self::Cancel(cancel) => cancel.earliest_arrival,
        }
    }
}
