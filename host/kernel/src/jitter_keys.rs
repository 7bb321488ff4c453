//! The keys of the links' random delays. They depend on no state, so they need no rollback.

use std::collections::HashMap;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::{FederateId, Instant, Topology};

#[derive(Clone)]
pub(crate) struct JitterKeys {
    key: (u64, u64),
    /// Whether `counts` is of the current instant.
    current: bool,
    /// By receiver, so that a message to one moves no draw for another.
    counts: HashMap<FederateId, u64>,
}

impl JitterKeys {
    pub(crate) fn new(key: (u64, u64)) -> Self {
        Self { key, current: false, counts: HashMap::new() }
    }

    /// For starting, which shares its instant with the first call to `advance`.
    pub(crate) fn opening(key: (u64, u64)) -> Self {
        Self::new((!key.0, key.1))
    }

    #[inline]
    pub(crate) fn new_instant(&mut self) {
        self.current = false;
    }

    /// The key for the next message from one federate to another at the current instant.
    pub(crate) fn next(
        &mut self,
        topology: &Topology,
        ends: [FederateId; 2],
        now: Instant,
    ) -> u128 {
        if !std::mem::replace(&mut self.current, true) {
            self.counts.clear();
        }
        let ordinal = self.counts.entry(ends[1]).or_default();
        *ordinal += 1;
        let [sender, receiver] = ends.map(|id| xxh3_64(topology.name(id).as_bytes()));
        let words =
            [self.key.0, self.key.1, sender, receiver, now.time(), now.step().into(), *ordinal];
        xxh3_128(words.map(u64::to_le_bytes).as_flattened())
    }
}
