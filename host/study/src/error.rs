//! The errors of a study. Their reports are safe to show on a terminal.

use hermis_composite::printable;
use hermis_kernel::{Cause, Instant};

/// Why there are no results. An error is displayed as a whole report, from `error:` to `help:`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The composite, its data or a model file is wrong, and nothing ran.
    #[error(transparent)]
    Input(#[from] hermis_composite::Error),
    /// A federate failed during the run.
    #[error("error: `{federate}` failed at {at}: {}\nhelp: {}", lines(&cause.to_string()), remedy(cause))]
    Fault {
        /// The federate's name.
        federate: String,
        /// The simulated instant.
        at: Instant,
        /// What happened.
        cause: Cause,
    },
    /// The broker, a node or a worker failed, or refused. That says nothing of the composite.
    #[error("error: {}\nhelp: {}", printable(&.0.message), printable(&.0.help))]
    Cluster(hermis_cluster::Error),
    /// A model failed on what [`Conformance`](crate::Conformance) generated for it.
    #[error(
        "error: the model failed at {at}: {}\n  its last input: {input}\n\
         help: if no real partner would send such input, leave the port out with `--skip PORT`, \
         or give parameters with `--set`",
        lines(&cause.to_string())
    )]
    Untested {
        /// The simulated instant.
        at: Instant,
        /// What happened.
        cause: Cause,
        /// The last entity that the model was given.
        input: String,
    },
    /// [`Study::verify`](crate::Study::verify) found two runs that differ.
    #[error(
        "error: {what} differs\n  sequential: {}\n  {trial}: {}\nhelp: {help}",
        printable(expected),
        printable(found)
    )]
    Difference {
        /// The run that differs from the sequential one.
        trial: String,
        /// The first thing that differs.
        what: String,
        /// What the sequential run has there.
        expected: String,
        /// What the other run has there.
        found: String,
        /// Where to look for the cause.
        help: &'static str,
    },
}

impl From<hermis_cluster::Error> for Error {
    fn from(error: hermis_cluster::Error) -> Self {
        Self::Cluster(error)
    }
}

/// Keeps a panic's line breaks, but indents the lines so that a model's text cannot pass for the
/// host's.
fn lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n  | ")
}

fn remedy(cause: &Cause) -> &'static str {
    match cause {
        Cause::TimedOut(_) => "if one instant really takes that long, raise `limits.timeout`",
        Cause::OutOfMemory(_) => "if it really needs more, raise `limits.memory`",
        Cause::PoolOutOfMemory { .. } => {
            "that federate was running when the memory ran out; `--isolate` gives each its own `limits.memory`"
        }
        Cause::StackExhausted(_) => {
            "if its recursion does end, raise `limits.stack-size`; near that limit, the machine decides"
        }
        Cause::Host(_) => {
            "the machine may be short of memory, or of address space for so many federates"
        }
        Cause::Flood(_) => "if that is meant, raise `limits.outputs` or `limits.output-size`",
        Cause::TooLarge(_) => "if that is meant, raise `limits.payload-size`",
        Cause::QueueOverflow(..) => "if that is meant, raise `limits.queue-size`",
        Cause::Loop(_) => "give a link in the loop a delay, or raise `limits.steps` if it does end",
        _ => "this is a fault in the model, or in what it was given; `--log debug` may show more",
    }
}
