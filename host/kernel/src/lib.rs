//! The simulation kernel of hermis: time, ordering, routing and synchronisation.
//!
//! The kernel sees models only through the [`Federate`] trait, and does no I/O. Build a
//! [`Topology`], hand it to a [`Simulation`] with one federate per name, and [`Run`] it. Across
//! processes, a [`Conductor`] leads a [`Part`] in each.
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

mod agenda;
mod closing;
mod context;
mod course;
mod digest;
mod draws;
mod fault;
mod federate;
mod image;
mod journal;
mod mailbox;
mod message;
mod meter;
mod node;
mod options;
mod outgoing;
mod parallel;
mod pile;
mod placement;
mod reading;
mod run;
mod sequential;
mod simulation;
mod time;
mod topology;

pub use closing::{ClosingWarning, Doubt};
pub use context::Context;
pub use digest::Digest;
pub use fault::{Cause, Fault};
pub use federate::Federate;
pub use image::Image;
pub use journal::{Event, Interest, Level, Observer, Record};
pub use message::{Message, Payload};
pub use meter::Usage;
pub use options::{Limits, Mode, Options, Statistics, Stress};
pub use parallel::remote::{
    Batch, Conductor, Division, Gate, Halt, Order, Part, Podium, Report, Signal, Standing, Wire,
};
pub use reading::Reading;
pub use run::Run;
pub use simulation::Simulation;
pub use time::{Duration, Instant};
pub use topology::{Carrier, Conduct, Conveyed, Direction, Endpoint, FederateId, Jitter, Topology};
