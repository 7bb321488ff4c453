//! Time Warp (Jefferson 1985): an LP runs ahead without waiting, and rolls back if that turns out
//! to be wrong.
//!
//! | What happens | Module |
//! |---|---|
//! | An LP runs ahead of global virtual time (GVT), within a window | [`optimism_window`] |
//! | The LP's state is saved periodically | [`state_saving`], [`snapshot_interval`] |
//! | The LP's calls, inputs and outputs are kept | [`history`] |
//! | A straggler, which is a message in the LP's past, rolls the LP back | [`rollback`] |
//! | The messages that the LP sent in the undone instants are cancelled | [`cancellation`] |
//! | GVT marks what can no longer be undone | [`gvt`](crate::gvt) |
//! | The history before GVT is freed, and its records are committed | [`fossil_collection`] |
//!
//! An LP that may not send speculative messages uses [`withholding`].

pub(crate) mod cancellation;
pub(crate) mod fossil_collection;
mod history;
pub(crate) mod optimism_window;
mod rollback;
mod snapshot_interval;
mod state_saving;
mod withholding;

use history::History;
use snapshot_interval::SnapshotInterval;

/// What an optimistic LP keeps so that it can roll back. `S` is the type of its federate's
/// snapshots.
pub(crate) struct RollbackState<S> {
    pub(crate) history: History<S>,
    pub(crate) snapshot_interval: SnapshotInterval,
}

impl<S> RollbackState<S> {
    /// Creates the state for an LP that has run `instants` instants, all of which are committed.
    pub(crate) fn new(instants: u64) -> Self {
        Self { history: History::new(), snapshot_interval: SnapshotInterval::new(instants) }
    }
}
