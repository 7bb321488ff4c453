//! How to run.

use std::num::NonZeroUsize;

/// How federates are kept in step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Tries the others as it goes, and keeps to the fastest.
    #[default]
    Auto,
    /// One thread and no snapshots.
    Sequential,
    /// Threads that run only what is safe.
    Conservative,
    /// Time Warp.
    Optimistic,
}

/// How to carry out a run. None of it bears on results.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    mode: Mode,
    threads: usize,
    memory: Option<usize>,
}

impl Options {
    /// In this mode.
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// On at most so many threads. With 0, as by default, on one per core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// With so many bytes for work ahead of committed time. At this budget threads wait.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    pub(crate) fn inner(&self) -> hermis_study::Options {
        let mode = match self.mode {
            Mode::Auto => hermis_study::Mode::Auto,
            Mode::Sequential => hermis_study::Mode::Sequential,
            Mode::Conservative => hermis_study::Mode::Conservative,
            Mode::Optimistic => hermis_study::Mode::Optimistic,
        };
        let threads = NonZeroUsize::new(self.threads.min(1024));
        let threads = threads.or_else(|| std::thread::available_parallelism().ok());
        let usual = hermis_study::Options::new(mode, threads.unwrap_or(NonZeroUsize::MIN));
        hermis_study::Options { memory: self.memory.unwrap_or(usual.memory), ..usual }
    }
}
