//! Experiments: replications of one composite or of several variants of it, and the folders that
//! keep their results.
//!
//! A [`Request`] says what to find out. [`Experiment::prepare`] checks it against the composite, and
//! [`Experiment::run`] gives the [`Findings`]. Nothing here writes to a terminal: messages and
//! progress go to a [`Monitor`].

mod course;
mod error;
mod experiment;
mod farm;
mod findings;
mod folder;
mod lab;
mod monitor;
pub mod network;
mod optimize;
mod pool;
mod ranges;
mod recorder;
mod request;
mod sample;
mod search;
pub mod sketch;
mod statistics;
mod warnings;

pub use error::{Error, Result};
pub use experiment::{Experiment, Finished, Outcome};
pub use farm::Worker;
pub use findings::{Effort, Findings, Kind, Point};
pub use folder::{
    CheckpointFolder, Destinations, Earlier, Manifest, REPORT, RESULTS, ResultsFolder,
};
use lab::Runner;
pub use lab::Settings;
pub use monitor::Monitor;
pub use optimize::{Optimum, subject};
pub use recorder::Log;
pub use request::{Compare, Input, Optimize, Question, Request, Sweep};
use sample::Replication;
pub use sample::{End, Sample};
pub use statistics::{Estimate, Method};
pub use warnings::Warnings;
