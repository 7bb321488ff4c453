//! What it takes to cancel a message that has been sent.

use crate::digest::HashChain;
use crate::{Instant, Message};

/// A message as it leaves its sender.
pub(crate) struct Outgoing {
    pub(crate) sent: Instant,
    /// The sender's chain without this message.
    pub(crate) before: HashChain,
    pub(crate) message: Message,
}
