//! Faults, which end a run early.

use serde::{Deserialize, Serialize};

use crate::{Duration, FederateId, Instant};

/// A federate has failed or has broken a rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    /// The instant that the federate had last published.
    pub at: Instant,
    /// The federate that is at fault.
    pub federate: FederateId,
    /// What happened.
    pub cause: Cause,
}

impl Fault {
    /// Returns the earliest of some faults. In a tie, the federate that comes first by name wins.
    pub(crate) fn earliest(faults: impl IntoIterator<Item = Self>) -> Option<Self> {
        faults.into_iter().min_by_key(|fault| (fault.at, fault.federate))
    }
}

/// What a federate did wrong. Each message is a sentence in which "it" means the federate.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// The model trapped, or gave its own reason.
    #[error("{0}")]
    Failed(String),
    /// The model refused its set-up.
    #[error("{reason}")]
    Refused {
        /// The dotted path of the parameter at fault, which may be empty.
        parameter: String,
        /// The reason that the model gave.
        reason: String,
    },
    /// The federate stayed at one instant for this much processor time.
    #[error("it made no progress for {0:?} of processor time, and may be in an endless loop")]
    TimedOut(std::time::Duration),
    /// The federate asked for more than this many bytes of memory.
    #[error("it ran out of memory, at its limit of {} MiB", *.0 as f64 / f64::from(1 << 20))]
    OutOfMemory(usize),
    /// The machine could not provide the resources that the federate needs.
    #[error("the sandbox failed: {0}")]
    Host(String),
    /// The federate tried to act at an earlier instant.
    #[error("it went back to {0}, which is in the past")]
    Backwards(Instant),
    /// The federate gave its current instant as its next.
    #[error("it returned without finishing this instant, so its time never advances")]
    Stuck,
    /// The federate published an instant that it had not been granted.
    #[error("it ran on past the horizon that it was given")]
    PastHorizon,
    /// The federate sent to a port or peer that does not exist.
    #[error("it sent to peer {peer} of port {port}, which does not exist")]
    NoSuchPeer {
        /// The port's index.
        port: u32,
        /// The peer's index.
        peer: u32,
    },
    /// The federate polled a port that is not batched.
    #[error("it polled port {0}, which is not a batched port")]
    NotBatched(u32),
    /// The federate sent an entity that does not fit its class or port.
    #[error("it sent {0}")]
    BadEntity(String),
    /// The federate sent a message that would arrive after the largest time.
    #[error("it sent a message with a delay of {0}, which overflows the largest time")]
    Overflow(Duration),
    /// The federate gave a measure a value that is infinite or NaN.
    #[error("it gave {0} a value that is not a finite number")]
    NotFinite(String),
    /// The federate sent, logged or observed too much in one instant.
    #[error("it sent, logged or observed more than {0} in one instant")]
    Flood(String),
    /// Zero-delay messages circulated among these federates without end.
    #[error("time stands still in an endless loop with no delay, through `{}`", .0.join("`, `"))]
    Loop(Vec<String>),
    /// The federate behaved differently when its calls were repeated after a rollback.
    #[error(
        "it behaved differently when it was replayed after a rollback, so it depends on its horizons"
    )]
    Diverged,
    /// The federate sent an entity of more than this many bytes.
    #[error("it sent an entity of more than {0} bytes")]
    TooLarge(usize),
    /// The queued messages and polls from the federate of this name took more than this many bytes.
    #[error("messages or polls pile up before it: more than {1} bytes from `{0}` are waiting")]
    QueueOverflow(String, usize),
    /// The federate's nested calls took more than this many bytes of the machine's stack.
    #[error("its call stack is exhausted, at its limit of {} KiB", .0 >> 10)]
    StackExhausted(usize),
    /// A pool named a member that it does not have, or ran its members in the wrong order.
    #[error("its pool ran a member out of turn")]
    OutOfTurn,
    /// The members of a pool together asked for more memory than the pool may have.
    #[error(
        "its pool of {members} federates ran out of memory, at their joint limit of {} MiB",
        .bytes >> 20
    )]
    PoolOutOfMemory {
        /// The number of federates in the pool.
        members: u32,
        /// The pool's limit.
        bytes: usize,
    },
}
