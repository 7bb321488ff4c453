//! Loads a composite's models, and runs one replication of it: in this process, across nodes, or
//! from a checkpoint. This crate also embeds the standard models.

mod access;
mod checkpoint;
mod cluster;
mod conformance;
mod distributed;
mod error;
mod library;
mod results;
mod standard;
mod study;
mod verify;

pub use access::Access;
pub use checkpoint::Checkpointing;
pub use cluster::Cluster;
pub use conformance::Conformance;
pub use distributed::{Node, Offer};
pub use error::Error;
pub use hermis_composite::{Inputs, Override, ReferenceModelUse};
pub use hermis_kernel::{Event, Interest, Level, Mode, Observer, Options, Pooling, Record};
pub use library::{Library, Listing, describe};
pub use results::{Ending, Results, Warning};
pub use standard::standard_models;
pub use study::Study;
pub use verify::Trial;
