//! One run in several parts, each in a process of its own.
//!
//! A [`Partition`] is a worker whose channels lead over a wire. Parts send each other [`Batch`]es. A
//! [`Coordinator`] starts each leg, works out GVT from the parts' [`Report`]s, and merges their
//! records. Between any two of them, signals must arrive whole, once and in order, or else the wire
//! must fail.
//!
//! GVT takes no rounds, since a round would wait for the slowest link. Each report says what its
//! part has yet to run, which batches it has sent since its last, and how many it has received.
//! Whatever happens after the latest reports follows from work that was pending in one, or from a
//! batch that its sender has reported and its receiver has not. The earliest of those is GVT.
//!
//! A conservative federate takes GVT to mean that nothing sent before it is still on the way. So GVT
//! comes with the number of batches that a part must have from each other before it may use it.

mod coordinator;
mod gvt;
mod neighbours;
mod partition;

pub use coordinator::{Coordinator, CoordinatorTransport, PartitionStatus};
pub use partition::{Partition, PartitionTransport, Signal};
use serde::{Deserialize, Serialize};

use crate::digest::HashChain;
use crate::gvt::GvtOutcome;
use crate::time_warp::cancellation::Cancel;
use crate::{
    Cause, ClosingWarning, Duration, Fault, FederateId, Instant, Interest, Message, Mode, Reading,
    Record, Statistics, Usage,
};

/// Why a run in parts has stopped.
#[derive(Debug)]
pub enum Halt<E> {
    /// A federate failed, as it would in one process.
    Fault(Fault),
    /// The wire failed.
    Lost(E),
    /// This part has sent what it may not, as a phrase that follows "it sent".
    ProtocolViolation(u32, &'static str),
}

/// What the host knows of the federates that the kernel does not.
pub trait Validator: Sync {
    /// Whether a message is of a class that its receiver's port needs, with a sound payload.
    fn admits(&self, message: &Message) -> bool;

    /// Whether a federate declares a measure.
    fn declares(&self, federate: FederateId, measure: u32) -> bool;

    /// Whether a federate is private. The coordinator is not told how many instants it ran, at what
    /// cost, or what it sent to another that is private.
    fn conceals(&self, federate: FederateId) -> bool;
}

/// What all the parts of a run must agree on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Partitioning {
    /// Each federate's part. One part may have none.
    pub parts: Vec<u32>,
    /// How many parts there are.
    pub count: u32,
    /// Which records to make.
    pub interest: Interest,
}

/// From the coordinator to a part.
#[derive(Serialize, Deserialize)]
pub struct Command(CommandKind);

#[derive(Serialize, Deserialize)]
enum CommandKind {
    Run {
        until: Duration,
        mode: Mode,
        memory: usize,
        profile: bool,
    },
    /// With how many batches each of the others has sent to this part.
    Gvt(GvtOutcome, Vec<(u32, u64)>),
    Read(Vec<FederateId>),
    Close,
}

/// From one part to another.
#[derive(Serialize, Deserialize)]
pub struct Batch {
    /// A batch with none is not counted.
    items: Vec<Item>,
    /// The null message: its sender will do nothing more before this time.
    quiet: u64,
}

#[derive(Serialize, Deserialize)]
enum Item {
    Message(Message),
    Cancel(Cancel),
}

/// From a part to the coordinator.
#[derive(Serialize, Deserialize)]
pub struct Report {
    kind: ReportKind,
    records: Vec<Record>,
    /// The part has now handed in all its records before this.
    recorded: Instant,
}

#[derive(Serialize, Deserialize)]
enum ReportKind {
    Position(Position),
    /// It has started its federates, or ended a leg.
    Paused {
        fault: Option<Fault>,
        statistics: Statistics,
        summaries: Vec<FederateSummary>,
    },
    Read(Vec<Result<Vec<Reading>, Cause>>),
    Closed(Vec<ClosingWarning>),
}

/// A part's contribution to GVT.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Position {
    pending: Instant,
    fault: Instant,
    is_blocked: bool,
    /// The batches since its last report: for whom, and the earliest instant that each can disturb.
    sent: Vec<(u32, Instant)>,
    /// How many it has had from each part that has sent it any.
    received: Vec<(u32, u64)>,
}

/// One federate between legs.
#[derive(Clone, Serialize, Deserialize)]
struct FederateSummary {
    chain: HashChain,
    /// Its last instant, if it has nothing more to do.
    ended: Option<Instant>,
    usage: Usage,
}
