//! Experiments: replications of one composite or of several variants of it, and the folders that
//! keep their results.
//!
//! A [`Request`] says what to find out. [`Experiment::prepare`] checks it against the composite,
//! and [`Experiment::run`] gives the [`Findings`]. Those hold a [`Variant`] for each scenario of a
//! comparison, or for each point of a sweep or a search.
//!
//! This crate never writes to a terminal: messages and progress go to a [`Monitor`].

pub mod chart_data;
mod error;
mod experiment;
mod findings;
mod folder;
mod job_threads;
mod measure_table;
mod model_log;
mod monitor;
pub mod network;
mod optimize;
mod pattern_search;
mod ranges;
mod recorder;
mod remote;
mod replication;
mod request;
mod runner;
mod statistics;
mod stopping;
mod variant;
mod warnings;

pub use error::{Error, Result};
pub use experiment::{Experiment, Finished, JsonWriter, Outcome};
pub use findings::{Effort, ExperimentKind, Findings};
pub use folder::{
    CheckpointFolder, Destinations, IfExists, Manifest, REPORT_FILE, RESULTS_FILE, ResultsFolder,
    SeriesOptions,
};
pub use model_log::ModelLog;
pub use monitor::Monitor;
pub use optimize::{Margin, Optimum, constraint_subject};
pub use remote::Worker;
pub use replication::{End, ReplicationSummary};
pub use request::{Compare, CompositeInput, Optimize, Question, Request, Sweep};
pub use runner::EngineSettings;
pub use statistics::{Estimate, IntervalMethod};
pub use variant::{Setting, Variant, VariantResults};
pub use warnings::Warnings;
