//! The description of a run before it starts: simulated time, the links between federates, and the
//! limits.
//!
//! `hermis-composite` reads a composite into these types, and `hermis-kernel` runs them. Neither of
//! those crates depends on the other.

mod limits;
mod pools;
mod routing_table;
mod time;
mod topology;

use std::sync::Arc;

pub use limits::Limits;
pub use pools::{Place, PoolCandidate, PoolLabel, Pooling, Pools};
pub use routing_table::Destination;
pub use time::{Duration, Instant};
pub use topology::{
    ConvertedEntity, Direction, Endpoint, EntityConverter, FederateId, FederatePort, Jitter, Route,
    Speculation, Topology,
};

/// Everything that the kernel needs for one replication, apart from the federates.
#[derive(Clone)]
pub struct RunSetup {
    /// The federates' names and their links.
    pub topology: Arc<Topology>,
    /// The federates that share an instance.
    pub pools: Arc<Pools>,
    /// The limits that stop a runaway model.
    pub limits: Limits,
    /// The seed of the links' random delays.
    pub link_key: (u64, u64),
}
