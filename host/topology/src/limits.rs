//! The limits that stop a runaway model.

/// The limits at which a run is stopped as a runaway. Every limit except `queue` applies to a
/// single instant, so the synchronisation mode does not affect it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most zero-delay steps in one phase of one time. This may not exceed [`Self::MAX_STEPS`].
    pub steps: u32,
    /// The most messages, polls, observations and log lines from one federate in one instant.
    pub outputs: u32,
    /// The most bytes in the outputs of one federate in one instant.
    pub output_bytes: usize,
    /// The most bytes in one entity.
    pub payload: usize,
    /// The most bytes of one federate's messages and polls that may be queued on one thread.
    pub queue: usize,
}

impl Limits {
    /// The largest allowed value of `steps`. More steps could overflow into the next phase.
    pub const MAX_STEPS: u32 = 16_000_000;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            steps: 100_000,
            outputs: 1_000_000,
            output_bytes: 256 << 20,
            payload: 16 << 20,
            queue: 1 << 30,
        }
    }
}
