//! Time Warp (Jefferson 1985): a federate runs ahead without waiting, and goes back if that turns
//! out to be wrong.
//!
//! | Step | Module |
//! |---|---|
//! | A federate runs as far ahead of GVT as the window allows | [`window`] |
//! | Its state is saved now and then | [`state_saving`], [`snapshot_interval`] |
//! | Its calls, inputs and outputs are kept | [`history`] |
//! | A straggler, which is a message for an instant that it has passed, sends it back | [`rollback`] |
//! | The messages that it sent since are taken back | [`cancellation`] |
//! | Global virtual time (GVT) marks what can no longer be undone | [`gvt`](crate::gvt) |
//! | All before GVT is freed, and its records are committed | [`fossil_collection`] |
//!
//! A federate whose messages must not be speculative uses [`withholding`].

pub(crate) mod cancellation;
pub(crate) mod fossil_collection;
mod history;
mod rollback;
mod snapshot_interval;
mod state_saving;
pub(crate) mod window;
mod withholding;

use history::History;
use snapshot_interval::SnapshotInterval;

/// What an optimistic federate needs in order to go back. `S` is its snapshot.
pub(crate) struct Recovery<S> {
    pub(crate) history: History<S>,
    pub(crate) interval: SnapshotInterval,
}

impl<S> Recovery<S> {
    /// For a federate that has run this many instants, all of them committed.
    pub(crate) fn new(instants: u64) -> Self {
        Self { history: History::new(), interval: SnapshotInterval::new(instants) }
    }
}
