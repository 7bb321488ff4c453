//! What a guest is started with.

use std::sync::Arc;

use hermis_descriptor::PeerRun;
use hermis_kernel::Duration;

/// What makes one federate of a model differ from another. See `setup` in the WIT.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The federate's name.
    pub name: String,
    /// The key of its random streams.
    pub key: (u64, u64),
    /// When measuring begins.
    pub warm_up: Duration,
    /// The time at which the run ends at the latest.
    pub until: Duration,
    /// The date of time 0, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// Its parameters, encoded.
    pub parameters: Arc<[u8]>,
    /// Who is linked to its ports.
    pub peers: Vec<PeerRun>,
}
