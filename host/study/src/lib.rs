//! Loads a composite's models, and runs one replication of it: in this process, across nodes, or
//! from a checkpoint. The standard models are inside it.

mod access;
mod checkpoint;
mod cluster;
mod conformance;
mod error;
mod federation;
mod library;
mod results;
mod standard;
mod study;
mod verify;

pub use access::Access;
pub use checkpoint::Keeper;
pub use cluster::Cluster;
pub use conformance::Conformance;
pub use error::Error;
pub use federation::{Node, Offer};
pub use hermis_composite::{Inputs, Override, Use};
pub use hermis_kernel::{Event, Interest, Level, Mode, Observer, Options, Record};
pub use library::{Library, Listing, describe};
pub use results::{Ending, Results, Warning};
pub use standard::standard_models;
pub use study::Study;
pub use verify::Trial;
