//! A distributed run, whose LPs are divided into partitions that run on different nodes.
//!
//! A [`Partition`] is one worker whose channels lead over a network. Partitions send each other
//! [`Batch`]es. A [`Coordinator`] sends them [`Command`]s to start each leg, computes GVT from
//! their [`Report`]s, and merges their records. Between any two of these, the transport must
//! deliver everything whole, once and in order, or else fail.
//!
//! GVT is computed without rounds, because a round would wait for the slowest connection. Each
//! report says what its partition has yet to run, which batches the partition has sent since its
//! last report, and how many batches it has received. Whatever happens after the latest reports
//! follows either from work that was pending in one of them, or from a batch that its sender has
//! reported and its receiver has not. The earliest of those instants is GVT.
//!
//! A conservative LP takes GVT to mean that nothing sent before GVT is still in transit. So each
//! value of GVT comes with the number of batches that a partition must have received from each
//! other partition before it may use that value.

mod coordinator;
mod gvt;
mod neighbours;
mod partition;

pub use coordinator::{Coordinator, CoordinatorTransport, PartitionStatus, ReceivedReport};
pub use partition::{Partition, PartitionTransport, Signal, Wait};
use serde::{Deserialize, Serialize};

use crate::digest::HashChain;
use crate::gvt::GvtOutcome;
use crate::time_warp::cancellation::Cancel;
use crate::{
    Cause, ClosingWarning, Duration, Fault, FederateId, Instant, Interest, Message, Mode, Readings,
    Record, Statistics, Usage,
};

/// Why a distributed run has stopped.
#[derive(Debug)]
pub enum Halt<E> {
    /// A federate failed, as it would have in a local run.
    Fault(Fault),
    /// The transport failed or was closed.
    Transport(E),
    /// A partition or the coordinator sent something that the protocol does not allow.
    ProtocolViolation {
        /// The partition that sent it. The coordinator counts as partition 0.
        partition: u32,
        /// What was sent, as a phrase that completes "it sent".
        what: &'static str,
    },
}

impl<E> Halt<E> {
    fn violation(partition: u32, what: &'static str) -> Self {
        Self::ProtocolViolation { partition, what }
    }
}

/// Answers the questions about federates that the host can answer and the kernel cannot.
pub trait Validator: Sync {
    /// Whether a message has a class that its receiver's port needs, and a valid payload.
    fn accepts_entity(&self, message: &Message) -> bool;

    /// Whether a federate declares a measure.
    fn declares_measure(&self, federate: FederateId, measure: u32) -> bool;

    /// Whether a federate is private. The coordinator is not told how many instants a private
    /// federate ran, at what cost, or what it sent to another private federate.
    fn is_private(&self, federate: FederateId) -> bool;
}

/// The settings on which all the partitions of a run must agree.
#[derive(Clone, Serialize, Deserialize)]
pub struct Partitioning {
    /// The partition of each federate. A partition may have no federates.
    #[serde(rename = "parts")]
    pub partition_of: Vec<u32>,
    /// The number of partitions.
    pub count: u32,
    /// Which records the federates are to make.
    pub interest: Interest,
}

/// What the coordinator sends to a partition.
#[derive(Serialize, Deserialize)]
pub struct Command(CommandKind);

#[derive(Serialize, Deserialize)]
enum CommandKind {
    RunLeg { until: Duration, mode: Mode, memory: usize, profile: bool },
    Gvt(GvtUpdate),
    ReadMeasures(Vec<FederateId>),
    ReadClosingWarnings,
}

/// A new value of GVT for one partition.
#[derive(Serialize, Deserialize)]
struct GvtUpdate {
    outcome: GvtOutcome,
    /// The batches that the partition must have received before it may use `outcome`.
    required_batches: Vec<BatchCount>,
}

/// A number of batches from one partition.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct BatchCount {
    from: u32,
    count: u64,
}

/// What one partition sends to another.
#[derive(Serialize, Deserialize)]
pub struct Batch {
    /// A batch with no items is only a null message, and is left out of the counts of batches.
    items: Vec<BatchItem>,
    /// The sender promises to do nothing more before this time.
    null_message: u64,
}

#[derive(Serialize, Deserialize)]
enum BatchItem {
    Message(Message),
    Cancel(Cancel),
}

/// What a partition sends to the coordinator.
#[derive(Serialize, Deserialize)]
pub struct Report {
    kind: ReportKind,
    records: Vec<Record>,
    /// The partition has now sent all its records before this instant.
    complete_before: Instant,
}

#[derive(Serialize, Deserialize)]
enum ReportKind {
    Gvt(GvtReport),
    /// The partition has started its federates, or has finished a leg.
    Paused {
        fault: Option<Fault>,
        statistics: Statistics,
        summaries: Vec<FederateSummary>,
    },
    Measures(Vec<Result<Readings, Cause>>),
    ClosingWarnings(Vec<ClosingWarning>),
}

/// A partition's contribution to GVT.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct GvtReport {
    /// The earliest instant that the partition has yet to deal with.
    pending: Instant,
    /// The instant of the partition's earliest uncommitted fault, or [`Instant::NEVER`].
    fault: Instant,
    /// Whether the partition can run nothing until it gets a signal.
    is_blocked: bool,
    /// The batches that the partition has sent since its last report.
    sent: Vec<SentBatch>,
    /// The total number of batches received from each partition that has sent any.
    received: Vec<BatchCount>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct SentBatch {
    to: u32,
    /// The earliest instant that the batch can affect.
    earliest: Instant,
}

/// What the coordinator knows of one federate between legs.
#[derive(Clone, Serialize, Deserialize)]
struct FederateSummary {
    chain: HashChain,
    /// The federate's last instant, if it has nothing more to do.
    final_instant: Option<Instant>,
    usage: Usage,
}
