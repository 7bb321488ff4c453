//! The simulation kernel of hermis: time, ordering, routing and synchronisation.
//!
//! The kernel sees models only through the [`Federate`] trait, and does no I/O. Build a
//! [`Topology`], hand it to a [`Simulation`] with one instance per pool, and [`Run`] it. A
//! distributed run has a [`Coordinator`] instead, and one [`Partition`] on each node.
//!
//! # Guarantees
//!
//! - A federate gets each instant's messages in one call, ordered by arrival, link priority,
//!   sender and order of sending.
//! - An [`Observer`] sees only records that no rollback can undo, ordered by instant, then by
//!   federate, then in the order in which the federate made them.
//! - A run ends at its earliest [`Fault`]. A speculative fault that a rollback undoes is never
//!   reported.
//! - All of these, and the digest, are the same in every [`Mode`] on any number of threads.
//!
//! # Terms
//!
//! | Term | Meaning |
//! |---|---|
//! | Logical process (LP) | A federate or a pool, with its mailbox and its local virtual time |
//! | Pool | Federates of one model that share an instance. They are its members, and the first is its leader |
//! | Turn | All that one member does in one instant |
//! | Worker | A thread that runs some of the LPs |
//! | Partition | The LPs that one node runs in a distributed run |
//! | Slice | The instants that one call to a federate may run |
//! | Leg | A stretch of a run in one mode. Between legs, every LP is at one committed time |
//! | Straggler | A message for an instant that its receiver has already run |
//! | Global virtual time (GVT) | The earliest instant that can still be run or undone |
//!
//! # The life of a message under Time Warp
//!
//! | Event | Function | Module |
//! |---|---|---|
//! | A federate sends the message | [`Context::send`] | `context` |
//! | The message travels to its receiver | `route`, `deliver` | `worker::delivery` |
//! | The message is a straggler | `rollback_point_for_straggler`, `roll_back` | `time_warp::rollback` |
//! | The rollback cancels other messages | `send_cancels`, `apply_next_cancel` | `time_warp::cancellation` |
//! | The receiver processes the message | `run_next_lp` | `worker::scheduling` |
//! | GVT passes the message | `local_minimum`, `advance_gvt` | `gvt` |
//! | The message's history is freed | `collect_fossils` | `time_warp::fossil_collection` |
//! | The observer gets the message's record | `release_before` | `journal` |
//! | The message counts in the result | [`Run::results`] | `run`, `simulation`, `digest` |
//!
//! A pool's message reaches [`Context::send`] from `read_outbox` in the sandbox, and any other
//! guest's from the import `send`. The results go on to `run_to_end` in `hermis-study`, then to
//! `Replication::new` in `hermis-experiment`, and are printed by `text::write` in `hermis-report`.

mod closing_warnings;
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
mod legs;
mod logical_process;
mod mailbox;
mod measure_values;
mod message;
mod message_queue;
mod meter;
mod mode_selector;
mod options;
mod outgoing;
mod payload;
mod placement;
mod queue_limit;
mod reading;
mod run;
mod sender;
mod sequential;
mod simulation;
mod slice;
mod statistics;
mod time_warp;
mod worker;

pub use closing_warnings::{ClosingWarning, WarningKind};
pub use context::Context;
pub use digest::Digest;
pub use distributed::{
    Batch, Command, Coordinator, CoordinatorTransport, Halt, Partition, PartitionStatus,
    PartitionTransport, Partitioning, ReceivedReport, Report, Signal, Validator, Wait,
};
pub use fault::{Cause, Fault};
pub use federate::Federate;
pub use hermis_topology::{
    ConvertedEntity, Direction, Duration, Endpoint, EntityConverter, FederateId, Instant, Jitter,
    Limits, Place, PoolCandidate, PoolLabel, Pooling, Pools, RunSetup, Speculation, Topology,
};
pub use image::SimulationImage;
pub use journal::{Event, Interest, Level, Observer, Record};
pub use measure_values::{MeasureNames, MeasureValues};
pub use message::Message;
pub use meter::Usage;
pub use options::{Mode, Options, Stress};
pub use payload::{Payload, PayloadSource};
pub use reading::{Reading, Readings};
pub use run::Run;
pub use simulation::Simulation;
pub use statistics::Statistics;
