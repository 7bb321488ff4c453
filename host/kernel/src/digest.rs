//! A fingerprint of a run: one hash chain per sender, then the measures, in name order.
//!
//! The hash is XXH3-128. It finds accidental differences, and proves nothing to an adversary.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::{Message, Reading};

/// The fingerprint of all committed messages and measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(u128);

impl std::fmt::Display for Digest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// All that one federate has sent. A rollback puts an earlier value back.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct HashChain {
    pub(crate) length: u64,
    /// Two halves, because a `u128` would pad every record that holds a chain.
    hash: [u64; 2],
}

impl HashChain {
    #[inline]
    pub(crate) fn extend(&mut self, message: &Message, payload: &[u8]) {
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let payload = xxh3_128(payload);
        let words = [
            self.hash[0],
            self.hash[1],
            message.arrival.time(),
            pair(message.arrival.step(), message.receiver.0),
            pair(message.port, message.class),
            u64::from(message.peer),
            payload as u64,
            (payload >> 64) as u64,
        ];
        let hash = xxh3_128(words.map(u64::to_le_bytes).as_flattened());
        self.hash = [hash as u64, (hash >> 64) as u64];
        self.length += 1;
    }
}

pub(crate) fn combine<'a>(
    federates: impl Iterator<Item = (&'a str, HashChain, &'a [Reading])>,
) -> Digest {
    let mut hasher = Xxh3::new();
    let mut write = |name: &str, words: &[u64]| {
        hasher.update(&(name.len() as u64).to_le_bytes());
        hasher.update(name.as_bytes());
        words.iter().for_each(|word| hasher.update(&word.to_le_bytes()));
    };
    for (name, chain, readings) in federates {
        write(name, &[chain.hash[0], chain.hash[1], readings.len() as u64]);
        let mut readings: Vec<_> = readings.iter().collect();
        readings.sort_by_key(|reading| &reading.name);
        for reading in readings {
            write(&reading.name, &[reading.value.to_bits()]);
        }
    }
    Digest(hasher.digest128())
}
