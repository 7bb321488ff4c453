//! A message that has just been sent, with what a rollback needs in order to undo the sending.

use crate::digest::HashChain;
use crate::{Instant, Message};

/// A message as it leaves its sender.
pub(crate) struct Outgoing {
    pub(crate) sent_at: Instant,
    /// The sender's index among the members of its LP.
    pub(crate) member: u32,
    /// The sender's hash chain before this message was added to it.
    pub(crate) chain_before: HashChain,
    pub(crate) message: Message,
}
