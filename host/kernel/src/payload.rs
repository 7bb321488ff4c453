//! The bytes of an entity. A short payload is copied as one block of a fixed size, which needs no
//! allocation, no loop and no call.

use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A payload's bytes where its sender left them. Whatever lies after them may be read too, so that
/// they can be read in whole words.
#[derive(Clone, Copy)]
pub struct PayloadSource<'a> {
    pub(crate) memory: &'a [u8],
    pub(crate) length: usize,
}

impl<'a> PayloadSource<'a> {
    /// The first `length` bytes of `memory`, if it has so many.
    #[inline]
    pub fn new(memory: &'a [u8], length: usize) -> Option<Self> {
        (length <= memory.len()).then_some(Self { memory, length })
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        &self.memory[..self.length]
    }
}

impl<'a, T: AsRef<[u8]> + ?Sized> From<&'a T> for PayloadSource<'a> {
    fn from(bytes: &'a T) -> Self {
        let memory = bytes.as_ref();
        Self { memory, length: memory.len() }
    }
}

/// An entity's bytes.
#[derive(Clone, Debug)]
pub struct Payload(Storage);

#[derive(Clone, Debug)]
#[repr(u32)]
enum Storage {
    /// The bytes after `length` are zero, so they tell a receiver nothing of the sender's memory.
    Short {
        length: u32,
        block: [u8; Payload::BLOCK_BYTES],
    },
    Long(Box<[u8]>),
}

impl Payload {
    /// The most bytes that a short payload has.
    pub const BLOCK_BYTES: usize = 40;

    pub(crate) const EMPTY: Self = Self(Storage::Short { length: 0, block: [0; _] });

    #[inline(always)]
    pub(crate) fn copied(source: PayloadSource<'_>) -> Self {
        /// The block that begins `n` bytes before the middle keeps the first `n` bytes.
        static MASKS: [[u8; Payload::BLOCK_BYTES]; 2] = [[0xff; _], [0; _]];
        match source.memory.first_chunk::<{ Self::BLOCK_BYTES }>() {
            Some(bytes) if source.length <= Self::BLOCK_BYTES => {
                let mask = &MASKS.as_flattened()[Self::BLOCK_BYTES - source.length..];
                let mut block = *bytes;
                for (byte, mask) in block.iter_mut().zip(&mask[..Self::BLOCK_BYTES]) {
                    *byte &= mask;
                }
                Self(Storage::Short { length: source.length as u32, block })
            }
            _ => Self::copied_exactly(source.bytes()),
        }
    }

    #[inline(never)]
    fn copied_exactly(bytes: &[u8]) -> Self {
        let mut block = [0; Self::BLOCK_BYTES];
        let Some(front) = block.get_mut(..bytes.len()) else {
            return Self(Storage::Long(bytes.into()));
        };
        front.copy_from_slice(bytes);
        Self(Storage::Short { length: bytes.len() as u32, block })
    }

    /// The number of bytes.
    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "the slice has that")]
    pub fn len(&self) -> usize {
        match &self.0 {
            Storage::Short { length, .. } => *length as usize,
            Storage::Long(bytes) => bytes.len(),
        }
    }

    /// Returns a short payload's bytes, followed by zeros.
    #[inline]
    pub fn block(&self) -> Option<&[u8; Self::BLOCK_BYTES]> {
        match &self.0 {
            Storage::Short { block, .. } => Some(block),
            Storage::Long(_) => None,
        }
    }
}

impl Deref for Payload {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Short { length, block } => &block[..*length as usize],
            Storage::Long(bytes) => bytes,
        }
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<u8>::deserialize(deserializer).map(|bytes| Self::copied_exactly(&bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_has_the_payload_and_nothing_that_lay_after_it() {
        let memory = Vec::from_iter(1..=100);
        for available in 0..memory.len() {
            for length in 0..=available {
                let copy =
                    Payload::copied(PayloadSource::new(&memory[..available], length).unwrap());
                assert_eq!((&*copy, copy.len()), (&memory[..length], length));
                assert_eq!(copy.block().is_some(), length <= Payload::BLOCK_BYTES);
                assert!(copy.block().is_none_or(|block| block[length..].iter().all(|it| *it == 0)));
            }
            assert!(PayloadSource::new(&memory[..available], available + 1).is_none());
        }
    }
}
