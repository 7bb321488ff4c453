//! Writes and reads the fields of entities in postcard's format.
//!
//! postcard can encode any value. The simple types are encoded here instead, because in a sandbox
//! each call, each iteration of a loop and each copy of a variable length costs as much as encoding
//! several fields.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Entities;

/// The most bytes in an encoded number.
const MAX_NUMBER_BYTES: usize = 10;

/// Writes the fields of one entity into a buffer.
pub struct PayloadWriter<'a> {
    buffer: &'a mut Vec<u8>,
    length: usize,
}

/// An encoded entity.
pub(crate) struct Encoded<'a> {
    /// The position of the entity's class among those that its port gives.
    pub(crate) variant: usize,
    pub(crate) bytes: &'a [u8],
}

impl PayloadWriter<'_> {
    /// Encodes an entity in a buffer that is reused from one entity to the next.
    #[inline(always)]
    pub(crate) fn encode<'a>(entity: &impl Entities, buffer: &'a mut Vec<u8>) -> Encoded<'a> {
        let mut writer = PayloadWriter { buffer, length: 0 };
        let variant = entity.encode(&mut writer);
        Encoded { variant, bytes: &writer.buffer[..writer.length] }
    }

    /// Passes the next bytes of the buffer to `write`, which returns how many of them it has
    /// filled.
    #[inline(always)]
    fn put(&mut self, write: impl FnOnce(&mut [u8; MAX_NUMBER_BYTES]) -> usize) {
        let buffer = match self.buffer.get_mut(self.length..self.length + MAX_NUMBER_BYTES) {
            Some(buffer) => buffer,
            None => grow(self.buffer, self.length),
        };
        self.length += write(buffer.first_chunk_mut().expect("there is room"));
    }

    #[inline(always)]
    pub(crate) fn flag(&mut self, value: bool) {
        self.put(|buffer| {
            buffer[0] = value.into();
            1
        });
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, value: f64) {
        self.put(|buffer| {
            buffer[..8].copy_from_slice(&value.to_le_bytes());
            8
        });
    }

    #[inline(always)]
    pub(crate) fn varint(&mut self, value: u64) {
        if value < 0x80 {
            return self.put(|buffer| {
                buffer[0] = value as u8;
                1
            });
        } else if value >> 56 != 0 {
            self.put(|buffer| {
                buffer[..8].copy_from_slice(&(spread(value) | CONTINUATION_BITS).to_le_bytes());
                buffer[8] = (value >> 56) as u8;
                buffer[9] = 1;
                9 + (value >> 63) as usize
            });
            return;
        }
        self.put(|buffer| {
            let word = spread(value);
            let last = ((word | 1).ilog2() / 8) as usize;
            let continuation = CONTINUATION_BITS & ((1 << (8 * last)) - 1);
            buffer[..8].copy_from_slice(&(word | continuation).to_le_bytes());
            last + 1
        });
    }

    #[inline(always)]
    pub(crate) fn text(&mut self, text: &str) {
        self.varint(text.len() as u64);
        if !text.is_empty() {
            let end = self.length + text.len();
            if self.buffer.len() < end {
                grow(self.buffer, end);
            }
            self.buffer[self.length..end].copy_from_slice(text.as_bytes());
            self.length = end;
        }
    }

    #[inline(always)]
    pub(crate) fn any(&mut self, value: &impl Serialize) {
        self.length = put_any(self.buffer, self.length, value);
    }
}

#[cold]
fn grow(buffer: &mut Vec<u8>, length: usize) -> &mut [u8] {
    buffer.resize(length + 4 * MAX_NUMBER_BYTES, 0);
    &mut buffer[length..]
}

/// Writes a value after the first `length` bytes, and returns the new length.
#[inline(never)]
fn put_any(buffer: &mut Vec<u8>, length: usize, value: &impl Serialize) -> usize {
    buffer.truncate(length);
    let written = postcard::to_extend(value, std::mem::take(buffer));
    *buffer = written.unwrap_or_else(|_| panic!("an entity could not be encoded"));
    buffer.len()
}

/// The top bit of each byte, which in a varint says that more bytes follow.
const CONTINUATION_BITS: u64 = 0x8080_8080_8080_8080;

/// Spreads the low 56 bits of a value over eight bytes, seven bits to a byte.
#[inline(always)]
fn spread(value: u64) -> u64 {
    let halves = value & 0xfff_ffff | (value & 0xff_ffff_f000_0000) << 4;
    let quarters = halves & 0x3fff_0000_3fff | (halves & 0x0fff_c000_0fff_c000) << 2;
    quarters & 0x007f_007f_007f_007f | (quarters & 0x3f80_3f80_3f80_3f80) << 1
}

/// Reads the fields of a payload that the host has checked. It holds the unread bytes.
pub struct PayloadReader<'a>(pub(crate) &'a [u8]);

impl PayloadReader<'_> {
    #[inline(always)]
    pub(crate) fn take<const N: usize>(&mut self) -> [u8; N] {
        let (bytes, rest) = self.0.split_first_chunk().expect("the host has checked the payload");
        self.0 = rest;
        *bytes
    }

    #[inline(always)]
    pub(crate) fn varint(&mut self) -> u64 {
        let mut value = 0;
        macro_rules! bytes {
            ($($shift:literal)*) => {$(
                let [byte] = self.take();
                value |= u64::from(byte & 0x7f) << $shift;
                if byte < 0x80 {
                    return value;
                }
            )*};
        }
        bytes!(0 7 14 21 28 35 42 49 56 63);
        value
    }

    #[inline(always)]
    pub(crate) fn text(&mut self) -> String {
        let [0, rest @ ..] = self.0 else { return self.any() };
        self.0 = rest;
        String::new()
    }

    #[inline(always)]
    pub(crate) fn any<T: DeserializeOwned>(&mut self) -> T {
        let value;
        (value, self.0) = take_any(self.0);
        value
    }
}

#[inline(never)]
fn take_any<T: DeserializeOwned>(bytes: &[u8]) -> (T, &[u8]) {
    postcard::take_from_bytes(bytes)
        .unwrap_or_else(|_| panic!("an entity has a number too large for its field"))
}

#[cfg(test)]
mod tests {
    use crate::entities::{Order, Shipment};
    use crate::entity::decode;
    use crate::{Duration, Entity, Time};

    fn assert_matches_postcard<E: Entity + PartialEq + std::fmt::Debug>(
        entity: E,
        buffer: &mut Vec<u8>,
    ) {
        let bytes = super::PayloadWriter::encode(&entity, buffer).bytes;
        assert_eq!(bytes, postcard::to_allocvec(&entity).unwrap());
        assert_eq!(decode::<E>(bytes), entity);
    }

    #[test]
    fn it_writes_and_reads_what_postcard_does() {
        let payload = &mut Vec::new();
        for bits in (0..64).chain((0..64).rev()) {
            for id in [1 << bits, (1 << bits) - 1, u64::MAX >> bits, 0x9e37_79b9_7f4a_7c15 >> bits]
            {
                let product = "é".repeat(bits * (bits % 3));
                let odd = bits % 2 == 1;
                let quantity = id as f64 / 3.0;
                let sent = Some(Time::START + Duration(id));
                let order =
                    Order { quantity, product: product.clone(), id, urgent: odd, immediate: !odd };
                assert_matches_postcard(order, payload);
                let order = odd.then_some(id);
                let refused = (!odd).then_some(quantity);
                assert_matches_postcard(
                    Shipment { quantity, product, order, refused, sent, expires: None },
                    payload,
                );
            }
        }
    }
}
