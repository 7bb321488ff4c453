//! The options of a run. None of them changes the results.

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

use crate::Pooling;

/// How the federates are synchronised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mode {
    /// Tries the other modes during the run, and uses the fastest.
    #[default]
    Auto,
    /// Uses one thread and no snapshots. This is the reference for the other modes.
    Sequential,
    /// Uses threads that run only safe instants, and exchange null messages.
    Conservative,
    /// Uses threads that run ahead and roll back, by Time Warp.
    Optimistic,
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Sequential => "sequential",
            Self::Auto => "auto",
            Self::Conservative => "conservative",
            Self::Optimistic => "optimistic",
        })
    }
}

/// How to carry out a run.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How the federates are synchronised.
    pub mode: Mode,
    /// The most worker threads to use.
    pub threads: NonZeroUsize,
    /// The budget in bytes for work beyond GVT. Threads that have used it up wait for GVT.
    pub memory: usize,
    /// Whether to measure each federate's [`Usage`](crate::Usage), which slows the run.
    pub profile: bool,
    /// How the host groups federates into instances, when it starts them.
    pub pooling: Pooling,
    /// Deliberate disturbances of the run, which test the models and the kernel.
    pub stress: Option<Stress>,
}

impl Options {
    /// The options of a run with the default memory budget, the usual pools, no profile and no
    /// stress.
    pub const fn new(mode: Mode, threads: NonZeroUsize) -> Self {
        Self {
            mode,
            threads,
            memory: threads.get() * (16 << 20),
            profile: false,
            pooling: Pooling::Usual,
            stress: None,
        }
    }
}

/// Disturbs a run with random time slices, and under Time Warp also with random snapshots.
#[derive(Clone, Copy, Debug)]
pub struct Stress {
    /// The seed of the disturbances.
    pub seed: u64,
    /// Whether to run all the workers on one thread, in a seeded random order and with their
    /// messages delayed. The whole run can then be repeated exactly.
    pub interleave: bool,
    /// Whether to roll federates back at random, with no straggler.
    pub rollbacks: bool,
}
