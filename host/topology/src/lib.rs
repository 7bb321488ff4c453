//! What a run is made of, before anything runs: simulated time, the links between federates, and
//! the limits.
//!
//! A composite is read into these types, and the kernel runs them. Neither needs the other.

mod limits;
mod time;
mod topology;

use std::sync::Arc;

pub use limits::Limits;
pub use time::{Duration, Instant};
pub use topology::{
    ConvertedEntity, Direction, Endpoint, EntityConverter, FederateId, Jitter, Route, Speculation,
    Topology,
};

/// All that the kernel needs for one replication, besides the federates.
#[derive(Clone)]
pub struct RunSetup {
    /// The federates' names and their links.
    pub topology: Arc<Topology>,
    /// Where the run is stopped as a runaway.
    pub limits: Limits,
    /// Seeds the random delays of the links.
    pub link_key: (u64, u64),
}
