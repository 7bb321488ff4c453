//! The keys from which the links' random delays are drawn. A key depends on no state that outlasts
//! an instant, so it needs no rollback.

use std::collections::HashMap;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::{FederateId, Instant, Topology};

#[derive(Clone)]
pub(crate) struct JitterKeys {
    key: (u64, u64),
    /// Whether `counts` belongs to the current instant.
    are_counts_current: bool,
    /// The messages so far to each receiver. They are counted separately, so that a message to one
    /// receiver does not change the delays of messages to another.
    counts: HashMap<FederateId, u64>,
}

impl JitterKeys {
    pub(crate) fn new(key: (u64, u64)) -> Self {
        Self { key, are_counts_current: false, counts: HashMap::new() }
    }

    /// The keys for `start`. They must differ from those of the first call to `advance`, which can
    /// be at the same instant.
    pub(crate) fn for_start(key: (u64, u64)) -> Self {
        Self::new((!key.0, key.1))
    }

    #[inline]
    pub(crate) fn new_instant(&mut self) {
        self.are_counts_current = false;
    }

    /// The key for the next message from one federate to another at the current instant.
    pub(crate) fn next_key(
        &mut self,
        topology: &Topology,
        sender: FederateId,
        receiver: FederateId,
        now: Instant,
    ) -> u128 {
        if !std::mem::replace(&mut self.are_counts_current, true) {
            self.counts.clear();
        }
        let ordinal = self.counts.entry(receiver).or_default();
        *ordinal += 1;
        let [sender, receiver] = [sender, receiver].map(|id| xxh3_64(topology.name(id).as_bytes()));
        let words =
            [self.key.0, self.key.1, sender, receiver, now.time(), now.step().into(), *ordinal];
        xxh3_128(words.map(u64::to_le_bytes).as_flattened())
    }
}
