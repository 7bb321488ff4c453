//! The simulation kernel of hermis: time, ordering, routing and synchronisation.
//!
//! The kernel sees models only through the [`Federate`] trait, and does no I/O. Build a
//! [`Topology`], hand it to a [`Simulation`] with one federate per name, and [`Run`] it. Across
//! processes, a [`Coordinator`] leads a [`Partition`] in each.
//!
//! # Guarantees
//!
//! - A federate gets each instant's messages in one call, ordered by arrival, link priority,
//!   sender and order of sending.
//! - An [`Observer`] sees only records that no rollback can undo, ordered by instant, then
//!   federate, then order of making.
//! - A run ends at its earliest [`Fault`]. A fault in speculation that a rollback undoes is
//!   never seen.
//! - All of these, and the digest, are the same in every [`Mode`] on any number of threads.

//!
//! # The way of a message
//!
//! | Step | Where |
//! |---|---|
//! | A federate sends it | [`Context::send`] |
//! | It goes to its receiver's mailbox | `sequential`, or `worker::delivery` |
//! | It is a straggler, so its receiver goes back | `time_warp::rollback` |
//! | Its sender goes back, and takes it back | `time_warp::cancellation` |
//! | Its receiver is next in the event list, and reads it | `event_list`, `mailbox`, `logical_process` |
//! | Global virtual time (GVT) passes it | `gvt` |
//! | What came of it is committed | `time_warp::fossil_collection`, `journal` |
//! | It counts in the result | [`Run::results`], `digest` |

mod closing;
mod conservative;
mod context;
mod digest;
mod distributed;
mod event_list;
mod fault;
mod federate;
mod gvt;
mod image;
mod jitter_keys;
mod journal;
mod logical_process;
mod mailbox;
mod message;
mod meter;
mod mode_selector;
mod options;
mod outgoing;
mod placement;
mod queue_limit;
mod reading;
mod run;
mod sequential;
mod simulation;
mod time_warp;
mod worker;

pub use closing::{ClosingWarning, Doubt};
pub use context::Context;
pub use digest::Digest;
pub use distributed::{
    Batch, Command, Coordinator, CoordinatorTransport, Halt, Partition, PartitionStatus,
    PartitionTransport, Partitioning, Report, Signal, Validator,
};
pub use fault::{Cause, Fault};
pub use federate::Federate;
pub use hermis_topology::{
    ConvertedEntity, Direction, Duration, Endpoint, EntityConverter, FederateId, Instant, Jitter,
    Limits, RunSetup, Speculation, Topology,
};
pub use image::Image;
pub use journal::{Event, Interest, Level, Observer, Record};
pub use message::{Message, Payload};
pub use meter::Usage;
pub use options::{Mode, Options, Statistics, Stress};
pub use reading::Reading;
pub use run::Run;
pub use simulation::Simulation;
