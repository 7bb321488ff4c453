//! How to run.

use std::num::NonZeroUsize;

/// How federates are kept in step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// The engine tries the other modes during the run, and keeps to the fastest.
    #[default]
    Auto,
    /// One thread runs all federates, and takes no snapshots.
    Sequential,
    /// Several threads run only those events that no earlier message can still precede.
    Conservative,
    /// Several threads run ahead, and roll back when a message comes late. This is Time Warp.
    Optimistic,
}

/// How to carry out a run. None of these options changes the results.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    mode: Mode,
    threads: usize,
    memory: Option<usize>,
    is_isolated: bool,
}

impl Options {
    /// Sets the mode. The default is [`Mode::Auto`].
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Sets the most threads to use. The default, 0, means one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets the memory budget for work ahead of committed time. Threads wait when it is used up.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Gives each federate a sandbox of its own, as `--isolate` does. By default, many federates of
    /// a standard model share one.
    pub fn isolate(self) -> Self {
        Self { is_isolated: true, ..self }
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
        let defaults = hermis_study::Options::new(mode, threads.unwrap_or(NonZeroUsize::MIN));
        let pooling =
            if self.is_isolated { hermis_study::Pooling::Isolated } else { defaults.pooling };
        hermis_study::Options {
            pooling,
            memory: self.memory.unwrap_or(defaults.memory),
            ..defaults
        }
    }
}
