//! What workers send each other.

use crate::time_warp::cancellation::Cancel;
use crate::{Instant, Message};

pub(crate) enum Packet {
    Message(Message),
    /// Messages that were in no hurry. They change threads more cheaply together.
    Bundle(Vec<Message>),
    Cancel(Cancel),
}

impl Packet {
    /// The earliest instant that it can disturb.
    pub(crate) fn instant(&self) -> Instant {
        match self {
            Self::Message(message) => message.arrival,
            Self::Bundle(all) => all.iter().map(|m| m.arrival).fold(Instant::NEVER, Instant::min),
            Self::Cancel(cancel) => cancel.earliest,
        }
    }
}
