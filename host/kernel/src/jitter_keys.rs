//! The keys from which the links' random delays are drawn. A key depends on no state that outlasts
//! an instant, so it needs no rollback.

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::{FederateId, Instant, Topology};

/// The messages to one receiver in one turn.
#[derive(Clone, Copy, Default)]
struct Count {
    turn: u64,
    messages: u64,
    /// The hash of the receiver's name, or zero if that has not been needed yet.
    name_hash: u64,
}

pub(crate) struct JitterKeys {
    pub(crate) key: (u64, u64),
    /// The number of the current turn, which is what one federate does in one instant.
    turn: u64,
    /// The latest count for each receiver. Receivers are counted separately, so that a message to
    /// one does not change the delays of messages to another.
    counts: Vec<Count>,
}

impl JitterKeys {
    pub(crate) fn new(key: (u64, u64)) -> Self {
        Self { key, turn: 0, counts: Vec::new() }
    }

    /// The keys for `start`. They must differ from those of the first call to `advance`, which can
    /// be at the same instant.
    pub(crate) fn for_start(key: (u64, u64)) -> Self {
        Self::new((!key.0, key.1))
    }

    #[inline]
    pub(crate) fn new_turn(&mut self) {
        self.turn += 1;
    }

    /// The key for the next message from one federate to another at the current instant.
    pub(crate) fn next_key(
        &mut self,
        topology: &Topology,
        sender: FederateId,
        receiver: FederateId,
        now: Instant,
    ) -> u128 {
        if self.counts.is_empty() {
            self.counts.resize(topology.names().len(), Count::default());
        }
        let count = &mut self.counts[receiver.index()];
        let ordinal = if count.turn == self.turn { count.messages + 1 } else { 1 };
        *count = Count { turn: self.turn, messages: ordinal, ..*count };
        let [sender, receiver] = [sender, receiver].map(|id| {
            let hash = &mut self.counts[id.index()].name_hash;
            if *hash == 0 {
                *hash = xxh3_64(topology.name(id).as_bytes());
            }
            *hash
        });
        let words =
            [self.key.0, self.key.1, sender, receiver, now.time(), now.step().into(), ordinal];
        xxh3_128(words.map(u64::to_le_bytes).as_flattened())
    }
}
