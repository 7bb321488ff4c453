//! The limits that stop a runaway model.

/// Where a run is stopped as a runaway. All but `queue` count per instant, so the mode has no
/// bearing on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Zero-delay steps in one phase of one time. At most [`Self::MAX_STEPS`].
    pub steps: u32,
    /// Messages, polls, observations and log lines of one federate in one instant.
    pub outputs: u32,
    /// The bytes in those.
    pub output_bytes: usize,
    /// The bytes of one entity.
    pub payload: usize,
    /// The bytes of one federate's messages and polls that wait on one thread.
    pub queue: usize,
}

impl Limits {
    /// More steps than this could run into the next phase.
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
