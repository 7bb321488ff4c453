//! One run across nodes, and the protocol between a coordinator and its nodes.
//!
//! A node that is called sends a challenge. The coordinator signs that together with its request,
//! which either asks for a private model's descriptor or assigns the node its partition of a run.
//! The node asks for the models that it lacks, and starts its federates. From then on, the session
//! carries the kernel's commands, batches and reports.

mod coordinator;
mod node;
mod partition;

pub(crate) use coordinator::describe;
use hermis_cluster::Error;
use hermis_composite::Blueprint;
use hermis_kernel::{Batch, Command, Fault, FederateId, Partitioning, Pooling, Report};
pub use node::{Node, Offer};
use serde::{Deserialize, Serialize};

/// The purpose that a request is signed for.
const PURPOSE: &str = "hermis-node-request";

/// The number of nodes is limited, because each keeps a table of the lookahead between every two.
const MAX_NODES: usize = 1000;

const UNEXPECTED_MESSAGE: &str = "a message that is malformed or out of turn";

/// What a coordinator asks of a node. A request travels as JSON.
#[derive(Serialize, Deserialize)]
enum Request {
    /// Asks for the descriptor of the private model that has this name on the node.
    Describe(String),
    /// Asks the node to host a partition.
    Host(Box<Assignment>),
}

/// Everything that a node needs in order to host its partition of a run.
#[derive(Serialize, Deserialize)]
struct Assignment {
    /// In the blueprint, a model that is shipped is named `NAME#SHA256`.
    blueprint: Blueprint,
    /// The name of each partition's node. The first is the coordinator's name.
    nodes: Vec<String>,
    partitioning: Partitioning,
    replication: u64,
    pooling: Pooling,
}

/// The first message that a node is sent. Anyone can send one, so reading it allocates nothing.
#[derive(Serialize, Deserialize)]
struct SignedRequest<'a> {
    /// The [`Request`], as JSON.
    request: &'a [u8],
    /// A signature from each of the coordinator's first keys. Unused places are empty.
    #[serde(borrow)]
    signatures: [&'a [u8]; 16],
}

/// A message to a partition, which travels in the session's main lane.
#[derive(Serialize, Deserialize)]
enum ToPartition {
    /// The files of the missing models, in the order in which they were asked for.
    Files(Vec<Vec<u8>>),
    Command(Command),
    Batch(Batch),
}

/// A message to the coordinator, which travels in the session's side lane.
#[derive(Serialize, Deserialize)]
enum ToCoordinator {
    Challenge(u128),
    /// The descriptor of a private model, as JSON.
    Descriptor(Vec<u8>),
    /// The names of the models that the node lacks.
    MissingModels(Vec<String>),
    /// The reference models that the ports of the node's federates follow.
    ReferenceModels(Vec<PortReferenceModel>),
    /// A federate could not be instantiated, or could not be restored after a rollback.
    Failed(Fault),
    Report(Report),
}

/// Says that one port of one federate follows a reference model.
#[derive(Serialize, Deserialize)]
struct PortReferenceModel {
    federate: FederateId,
    port: u32,
    /// The reference model's position in the interface's enum.
    model: u8,
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("its lengths are known")
}

/// The text that a signature covers. It makes the signature valid for only one node, and only once.
fn signed_text(node: &str, challenge: u128, request: &[u8]) -> Vec<u8> {
    format!("{node} {challenge:032x} {}", hermis_exchange::sha256(request)).into()
}

fn protocol_violation(node: &str, what: &str) -> Error {
    Error::new(
        format!("`{node}` sent {what}"),
        "its hermis is broken or has been changed; tell its owner",
    )
}
