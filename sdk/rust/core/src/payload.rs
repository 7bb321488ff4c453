//! Writes and reads the fields of entities in postcard's format.
//!
//! postcard can encode any value. The simple types are encoded here instead, because in a sandbox
//! each call, each iteration of a loop and each copy of a variable length costs as much as encoding
//! several fields.

use postcard::ser_flavors::Size;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Entities;

/// The most bytes in an encoded number.
const MAX_NUMBER_BYTES: usize = 10;

pub(crate) const SHORT_BUFFER_BYTES: usize = 128;

/// A buffer that is large enough for most entities.
pub(crate) type ShortBuffer = [u8; SHORT_BUFFER_BYTES];

/// Writes the fields of one entity into a buffer. If the buffer is too short, the writer only
/// counts the bytes, so that no field needs a branch to make room.
pub struct PayloadWriter<'a> {
    buffer: &'a mut [u8],
    length: usize,
}

/// An entity that has been encoded at the front of a buffer.
pub(crate) struct Encoded {
    /// The position of the entity's class among those that its port gives.
    pub(crate) variant: usize,
    pub(crate) length: usize,
    /// Whether the buffer was long enough. If not, its bytes mean nothing.
    pub(crate) has_fitted: bool,
}

impl PayloadWriter<'_> {
    #[inline(always)]
    pub(crate) fn encode(entity: &impl Entities, buffer: &mut [u8]) -> Encoded {
        let mut writer = PayloadWriter { buffer, length: 0 };
        let variant = entity.encode(&mut writer);
        let PayloadWriter { buffer, length } = writer;
        Encoded { variant, length, has_fitted: length <= buffer.len() - MAX_NUMBER_BYTES }
    }

    /// Encodes an entity whose length is known.
    #[cold]
    pub(crate) fn encode_long(entity: &impl Entities, length: usize) -> Vec<u8> {
        let mut buffer = vec![0; length + MAX_NUMBER_BYTES];
        Self::encode(entity, &mut buffer);
        buffer.truncate(length);
        buffer
    }

    /// Passes the next bytes of the buffer to `write`, which returns how many of them it has
    /// filled.
    #[inline(always)]
    fn put(&mut self, write: impl FnOnce(&mut [u8; MAX_NUMBER_BYTES]) -> usize) {
        let start = self.length.min(self.buffer.len() - MAX_NUMBER_BYTES);
        self.length += write(self.buffer[start..].first_chunk_mut().expect("there is room"));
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
        if value < 1 << 14 {
            return self.put(|buffer| {
                let is_long = value >= 0x80;
                buffer[0] = value as u8 & 0x7f | u8::from(is_long) << 7;
                buffer[1] = (value >> 7) as u8;
                1 + usize::from(is_long)
            });
        } else if value >> 56 != 0 {
            std::hint::cold_path();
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
        if text.is_empty() {
            self.flag(false);
        } else {
            self.varint(text.len() as u64);
            let end = self.length + text.len();
            if let Some(space) = self.buffer.get_mut(self.length..end) {
                copy_text(space, text.as_bytes());
            }
            self.length = end;
        }
    }

    #[inline(always)]
    pub(crate) fn any(&mut self, value: &impl Serialize) {
        self.length += put_any(self.buffer.get_mut(self.length..).unwrap_or_default(), value);
    }
}

/// Copies between slices of one length. In a sandbox a copy of unknown length is a call into the
/// host, so a short one is made of two moves that overlap.
#[inline(always)]
fn copy_text(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn ends<const N: usize>(to: &mut [u8], from: &[u8]) -> Option<()> {
        *to.first_chunk_mut::<N>()? = *from.first_chunk()?;
        *to.last_chunk_mut::<N>()? = *from.last_chunk()?;
        Some(())
    }
    match from.len() {
        8..=16 => drop(ends::<8>(to, from)),
        4..8 => drop(ends::<4>(to, from)),
        2..4 => drop(ends::<2>(to, from)),
        _ => to.copy_from_slice(from),
    }
}

/// Writes a value if it fits in `space`, and returns its length.
#[inline(never)]
fn put_any(space: &mut [u8], value: &impl Serialize) -> usize {
    let length = postcard::to_slice(value, space).map(|written| written.len());
    let length = length.or_else(|_| postcard::serialize_with_flavor(value, Size::default()));
    length.unwrap_or_else(|_| panic!("an entity could not be encoded"))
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

/// Undoes [`spread`], and ignores the top bit of each byte.
#[inline(always)]
fn gather(word: u64) -> u64 {
    let quarters = word & 0x007f_007f_007f_007f | (word & 0x7f00_7f00_7f00_7f00) >> 1;
    let halves = quarters & 0x3fff_0000_3fff | (quarters & 0x3fff_0000_3fff_0000) >> 2;
    halves & 0xfff_ffff | (halves & 0x0fff_ffff_0000_0000) >> 4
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
        if let Some(word) = self.0.first_chunk().copied().map(u64::from_le_bytes)
            && word & CONTINUATION_BITS != CONTINUATION_BITS
        {
            let last_bytes = !word & CONTINUATION_BITS;
            self.0 = &self.0[last_bytes.trailing_zeros() as usize / 8 + 1..];
            return gather(word & (last_bytes ^ (last_bytes - 1)));
        }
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
        let length = match *self.0 {
            [0, ref rest @ ..] => {
                self.0 = rest;
                return String::new();
            }
            [length @ ..0x80, ref rest @ ..] => {
                self.0 = rest;
                length.into()
            }
            _ => self.any::<u32>() as usize,
        };
        let text;
        (text, self.0) = self.0.split_at(length);
        short_ascii(text).unwrap_or_else(|| any_text(text))
    }

    #[inline(always)]
    pub(crate) fn any<T: DeserializeOwned>(&mut self) -> T {
        let value;
        (value, self.0) = take_any(self.0);
        value
    }
}

/// Copies text of up to 16 ASCII characters, as most product codes are, with no loop and no call.
#[inline(always)]
fn short_ascii(text: &[u8]) -> Option<String> {
    let mut padded = Box::new([0; 16]);
    copy_text(padded.get_mut(..text.len())?, text);
    let is_ascii = |word: &[u8; 8]| u64::from_le_bytes(*word) & CONTINUATION_BITS == 0;
    let [first, second] = padded.as_chunks().0 else { return None };
    (is_ascii(first) && is_ascii(second)).then(|| {
        let mut bytes = Vec::from(padded as Box<[u8]>);
        bytes.truncate(text.len());
        #[expect(unsafe_code)]
        // SAFETY: no byte has its top bit set, and ASCII is UTF-8.
        unsafe {
            String::from_utf8_unchecked(bytes)
        }
    })
}

#[inline(never)]
fn any_text(text: &[u8]) -> String {
    str::from_utf8(text).expect("the host has checked the payload").into()
}

#[inline(never)]
fn take_any<T: DeserializeOwned>(bytes: &[u8]) -> (T, &[u8]) {
    postcard::take_from_bytes(bytes)
        .unwrap_or_else(|_| panic!("an entity has a number too large for its field"))
}

#[cfg(test)]
mod tests {
    use super::{Encoded, PayloadWriter, ShortBuffer};
    use crate::entities::{Order, Shipment};
    use crate::entity::decode;
    use crate::{Duration, Entity, Time};

    fn assert_matches_postcard<E: Entity + PartialEq + std::fmt::Debug>(
        entity: E,
        buffer: &mut ShortBuffer,
    ) {
        let Encoded { length, has_fitted, .. } = PayloadWriter::encode(&entity, buffer);
        let long = PayloadWriter::encode_long(&entity, length);
        let bytes = if has_fitted { &buffer[..length] } else { &long };
        assert_eq!(bytes, postcard::to_allocvec(&entity).unwrap());
        assert_eq!(decode::<E>(bytes), entity);
        assert_eq!(decode::<E>(&[bytes, &[0xff; 8]].concat()), entity);
    }

    #[test]
    fn it_writes_and_reads_what_postcard_does() {
        let payload = &mut [0; _];
        for bits in (0..64).chain((0..64).rev()) {
            for id in [1 << bits, (1 << bits) - 1, u64::MAX >> bits, 0x9e37_79b9_7f4a_7c15 >> bits]
            {
                let product = ["a", "é", "ab€"][id as usize % 3].repeat(bits * (bits % 3));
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
