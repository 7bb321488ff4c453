//! How to run, and what running cost. Apart from the limits, none of this changes results.

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

use crate::Instant;

/// How federates are kept in step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mode {
    /// Tries the others as it goes, and keeps to the fastest.
    #[default]
    Auto,
    /// One thread and no snapshots. The reference for the others.
    Sequential,
    /// Threads that run only what is safe, with null messages.
    Conservative,
    /// Time Warp.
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
    /// How federates are kept in step.
    pub mode: Mode,
    /// The most worker threads to use.
    pub threads: NonZeroUsize,
    /// The bytes that work beyond GVT may take up. At this budget, threads wait for GVT.
    pub memory: usize,
    /// Whether to measure each federate's [`Usage`](crate::Usage), which slows the run.
    pub profile: bool,
    /// Disturbs the run on purpose, to test models and the kernel.
    pub stress: Option<Stress>,
}

impl Options {
    /// An undisturbed run.
    pub const fn new(mode: Mode, threads: NonZeroUsize) -> Self {
        Self { mode, threads, memory: threads.get() * (16 << 20), profile: false, stress: None }
    }
}

/// Random time slices, and under Time Warp also random snapshots.
#[derive(Clone, Copy, Debug)]
pub struct Stress {
    /// Seeds the disturbances.
    pub seed: u64,
    /// Runs the workers on one thread in a seeded random order, with their messages held up,
    /// so that the whole run can be repeated.
    pub interleave: bool,
    /// Rolls federates back for no reason.
    pub rollbacks: bool,
}

/// How much of a run one call to a federate may cover.
#[derive(Clone, Copy)]
pub(crate) struct Slice {
    pub(crate) at: Instant,
    pub(crate) until: Instant,
    /// The most instants to run. It keeps a worker attentive and its buffers small.
    pub(crate) instants: u32,
}

impl Slice {
    pub(crate) fn new(at: Instant, until: Instant) -> Self {
        Self { at, until, instants: 4096 }
    }

    /// A random front part of the slice, on any scale of time.
    pub(crate) fn cut(self, random: &mut fastrand::Rng) -> Self {
        let span = (self.until.time() - self.at.time()) >> random.u32(..48);
        let until = match random.u8(..4) {
            0 => self.at.next(),
            1 => self.at.after(crate::Duration(random.u64(..=span))),
            _ => self.until,
        };
        let instants = 1 << random.u32(..8);
        Self { at: self.at, until: until.min(self.until), instants }
    }
}

/// What the engine did. Only `messages` and `instants` are the same from run to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    /// The mode that ran the most instants.
    pub mode: Mode,
    /// The threads that it used.
    pub threads: usize,
    /// Messages committed.
    pub messages: u64,
    /// Instants committed, summed over the federates.
    pub instants: u64,
    /// Null messages sent.
    pub null_messages: u64,
    /// Times that GVT was worked out.
    pub gvt_rounds: u64,
    /// Times that a federate was put back.
    pub rollbacks: u64,
    /// Snapshots taken.
    pub snapshots: u64,
    /// Control messages sent by rollbacks.
    pub cancel_messages: u64,
    /// Messages that those voided. Each would have needed an anti-message.
    pub cancelled: u64,
    /// Faults in speculation that a rollback undid.
    pub faults_undone: u64,
}

impl Statistics {
    /// With those of a later leg of the same run, whose messages and instants count from the start.
    pub fn then(self, mut later: Self) -> Self {
        later += Self { messages: 0, instants: 0, ..self };
        later
    }

    /// All that add up.
    pub(crate) fn counts(&self) -> [u64; 9] {
        [
            self.instants,
            self.null_messages,
            self.gvt_rounds,
            self.messages,
            self.rollbacks,
            self.snapshots,
            self.cancel_messages,
            self.cancelled,
            self.faults_undone,
        ]
    }
}

impl std::ops::AddAssign for Statistics {
    fn add_assign(&mut self, other: Self) {
        self.instants += other.instants;
        self.null_messages += other.null_messages;
        self.gvt_rounds += other.gvt_rounds;
        self.messages += other.messages;
        self.rollbacks += other.rollbacks;
        self.snapshots += other.snapshots;
        self.cancel_messages += other.cancel_messages;
        self.cancelled += other.cancelled;
        self.faults_undone += other.faults_undone;
    }
}
