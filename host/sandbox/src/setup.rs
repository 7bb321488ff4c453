//! The set-up that a guest is started with.

use std::sync::Arc;

use hermis_descriptor::PeerRun;
use hermis_kernel::Duration;

/// Everything that makes one federate of a model differ from another. See `setup` in the WIT.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The federate's name.
    pub name: String,
    /// The key of the federate's random streams.
    pub key: (u64, u64),
    /// The time at which measuring begins.
    pub warm_up: Duration,
    /// The time at which the run ends at the latest.
    pub until: Duration,
    /// The date of time 0, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// The federate's parameters, in their encoded form.
    pub parameters: Arc<[u8]>,
    /// The peers that are linked to the federate's ports.
    pub peers: Vec<PeerRun>,
}
