//! What ends a run early.

use serde::{Deserialize, Serialize};

use crate::{Duration, FederateId, Instant};

/// A federate broke down or broke a rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    /// The instant that it had published.
    pub at: Instant,
    /// Which federate.
    pub federate: FederateId,
    /// What happened.
    pub cause: Cause,
}

impl Fault {
    /// The earliest of some faults. In a tie it is that of the first federate by name.
    pub(crate) fn earliest(faults: impl IntoIterator<Item = Self>) -> Option<Self> {
        faults.into_iter().min_by_key(|fault| (fault.at, fault.federate))
    }
}

/// What a federate did wrong. Each reads as a sentence about "it".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// The model trapped, or gave its own reason.
    #[error("{0}")]
    Failed(String),
    /// The model refused its set-up.
    #[error("{reason}")]
    Refused {
        /// The dotted path of the parameter at fault. May be empty.
        parameter: String,
        /// The model's words.
        reason: String,
    },
    /// Its instant stood still for this much of the processor's time.
    #[error("it made no progress for {0:?} of processor time, and may be in an endless loop")]
    TimedOut(std::time::Duration),
    /// It wanted more than this many bytes.
    #[error("it ran out of memory, at its limit of {} MiB", *.0 as f64 / f64::from(1 << 20))]
    OutOfMemory(usize),
    /// The machine could not provide for it.
    #[error("the sandbox failed: {0}")]
    Host(String),
    /// It tried to act at an earlier instant.
    #[error("it went back to {0}, which is in the past")]
    Backwards(Instant),
    /// It gave its current instant as its next.
    #[error("it returned without finishing this instant, so its time never advances")]
    Stuck,
    /// It published an instant that it had not been granted.
    #[error("it ran on past the horizon that it was given")]
    PastHorizon,
    /// It sent to a port or peer that does not exist.
    #[error("it sent to peer {peer} of port {port}, which does not exist")]
    NoSuchPeer {
        /// The port's index.
        port: u32,
        /// The peer's index.
        peer: u32,
    },
    /// It polled a port that is not batched.
    #[error("it polled port {0}, which is not a batched port")]
    NotBatched(u32),
    /// It sent an entity that does not fit its class or port.
    #[error("it sent {0}")]
    BadEntity(String),
    /// It sent a message that would arrive after the largest time.
    #[error("it sent a message with a delay of {0}, which overflows the largest time")]
    Overflow(Duration),
    /// It gave a measure a value that is infinite or NaN.
    #[error("it gave {0} a value that is not a finite number")]
    NotFinite(String),
    /// It sent, logged or observed too much in one instant.
    #[error("it sent, logged or observed more than {0} in one instant")]
    Flood(String),
    /// Zero-delay messages went round these federates without end.
    #[error("time stands still in an endless loop with no delay, through `{}`", .0.join("`, `"))]
    Loop(Vec<String>),
    /// It did something else when its calls were repeated after a rollback.
    #[error("it took another course when it was replayed, so it depends on its horizons")]
    Diverged,
    /// It sent an entity of more than this many bytes.
    #[error("it sent an entity of more than {0} bytes")]
    TooLarge(usize),
    /// More than so many bytes of messages and polls from the federate of this name were waiting.
    #[error("messages or polls pile up before it: more than {1} bytes from `{0}` are waiting")]
    Pile(String, usize),
    /// Its nested calls took more than this many bytes of the machine's stack.
    #[error("its call stack is exhausted, at its limit of {} KiB", .0 >> 10)]
    StackExhausted(usize),
}
