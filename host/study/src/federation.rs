//! One run across nodes: what a coordinator and its nodes say to each other.
//!
//! A node that is called sends a challenge. The coordinator signs that with its request, which asks
//! for a private model's descriptor or gives the node its share of a run. The node asks for the
//! models that it lacks and starts its federates. From there on the kernel does the talking.

mod lead;
mod line;
mod node;

use hermis_cluster::Error;
use hermis_composite::Blueprint;
use hermis_kernel::{Batch, Command, Fault, FederateId, Partitioning, Report};
pub(crate) use lead::describe;
pub use node::{Node, Offer};
use serde::{Deserialize, Serialize};

/// The purpose that a request is signed for.
const PURPOSE: &str = "hermis-node-request";

/// A node keeps a table of the least delay between each two.
const MAX_NODES: usize = 1000;

/// It travels as JSON.
#[derive(Serialize, Deserialize)]
enum Request {
    /// A private model, by its name on the node.
    Describe(String),
    Host(Box<Share>),
}

#[derive(Serialize, Deserialize)]
struct Share {
    /// A model that is shipped is named `NAME#SHA256` in it.
    blueprint: Blueprint,
    /// The names of the parts, of which the first is the coordinator.
    nodes: Vec<String>,
    partitioning: Partitioning,
    replication: u64,
}

/// The first that a node is sent: a [`Request`], with signatures from some of the coordinator's keys.
/// It comes from anyone, so reading it allocates nothing.
#[derive(Serialize, Deserialize)]
struct Signed<'a>(&'a [u8], #[serde(borrow)] [&'a [u8]; 16]);

/// To a part, in the main lane.
#[derive(Serialize, Deserialize)]
enum Down {
    Files(Vec<Vec<u8>>),
    Command(Command),
    Batch(Batch),
}

/// To the coordinator, in the side lane.
#[derive(Serialize, Deserialize)]
enum Up {
    Challenge(u128),
    /// As JSON.
    Descriptor(Vec<u8>),
    /// The models that it lacks.
    Want(Vec<String>),
    /// The reference models that its federates' ports follow, by their places in the interface.
    Follows(Vec<(FederateId, u32, u8)>),
    /// A federate could not be made, or put back.
    Broken(Fault),
    Report(Report),
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("its lengths are known")
}

/// What a signature covers, so that it is good for one node, once.
fn signed(node: &str, challenge: u128, request: &[u8]) -> Vec<u8> {
    format!("{node} {challenge:032x} {}", hermis_exchange::sha256(request)).into()
}

fn breach(node: &str, what: &str) -> Error {
    Error::new(
        format!("`{node}` sent {what}"),
        "its hermis is broken or has been changed; tell its owner",
    )
}

const GARBLED: &str = "a message that is malformed or out of turn";
