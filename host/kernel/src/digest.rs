//! The digest is a fingerprint of a run. It covers each sender's hash chain and measures, in the
//! order of names.
//!
//! The hash is XXH3-128. It detects accidental differences, but gives no protection against an
//! adversary.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::{Message, Readings};

/// The fingerprint of all committed messages and measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(u128);

impl std::fmt::Display for Digest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// A running hash of all the messages that one federate has sent. A rollback restores an earlier
/// value.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct HashChain {
    /// The number of messages in the chain.
    pub(crate) length: u64,
    /// The hash is kept in two halves, because a `u128` would add padding to every struct that
    /// holds a chain.
    hash: [u64; 2],
}

impl HashChain {
    #[inline(always)]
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

/// What one federate contributes to the digest.
pub(crate) struct Contribution<'a> {
    pub(crate) name: &'a str,
    pub(crate) chain: HashChain,
    pub(crate) readings: &'a Readings,
}

/// Computes the digest of a run. The federates must come in the order of their ids.
pub(crate) fn combine<'a>(federates: impl Iterator<Item = Contribution<'a>>) -> Digest {
    let mut hasher = Xxh3::new();
    let mut write = |name: &str, words: &[u64]| {
        hasher.update(&(name.len() as u64).to_le_bytes());
        hasher.update(name.as_bytes());
        words.iter().for_each(|word| hasher.update(&word.to_le_bytes()));
    };
    for Contribution { name, chain, readings } in federates {
        write(name, &[chain.hash[0], chain.hash[1], readings.measures().len() as u64]);
        for (name, value) in readings.values().iter() {
            write(name, &[value.to_bits()]);
        }
    }
    Digest(hasher.digest128())
}
