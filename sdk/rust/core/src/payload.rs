//! Writes and reads the fields of entities in postcard's format.
//!
//! postcard does it for any value. The plain ones are done here, because in a sandbox each call,
//! each turn of a loop and each copy of a varying length costs as much as several fields do.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Entities;

/// The most bytes in an encoded number.
const NUMBER: usize = 10;

/// An entity as it is being encoded.
pub struct Payload<'a> {
    room: &'a mut Vec<u8>,
    length: usize,
}

impl Payload<'_> {
    /// Encodes an entity in some room that is kept from one to the next. It gives the place of the
    /// entity's class, and its bytes.
    #[inline(always)]
    pub(crate) fn encode<'a>(entity: &impl Entities, room: &'a mut Vec<u8>) -> (usize, &'a [u8]) {
        let mut payload = Payload { room, length: 0 };
        (entity.encode(&mut payload), &payload.room[..payload.length])
    }

    /// Lets `write` fill some of the next bytes, and say how many.
    #[inline(always)]
    fn put(&mut self, write: impl FnOnce(&mut [u8; NUMBER]) -> usize) {
        let room = match self.room.get_mut(self.length..self.length + NUMBER) {
            Some(room) => room,
            None => grow(self.room, self.length),
        };
        self.length += write(room.first_chunk_mut().expect("there is room"));
    }

    #[inline(always)]
    pub(crate) fn flag(&mut self, value: bool) {
        self.put(|room| {
            room[0] = value.into();
            1
        });
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, value: f64) {
        self.put(|room| {
            room[..8].copy_from_slice(&value.to_le_bytes());
            8
        });
    }

    #[inline(always)]
    pub(crate) fn varint(&mut self, value: u64) {
        if value < 0x80 {
            return self.put(|room| {
                room[0] = value as u8;
                1
            });
        } else if value >> 56 != 0 {
            self.put(|room| {
                room[..8].copy_from_slice(&(spread(value) | MORE).to_le_bytes());
                (room[8], room[9]) = ((value >> 56) as u8, 1);
                9 + (value >> 63) as usize
            });
            return;
        }
        self.put(|room| {
            let word = spread(value);
            let last = ((word | 1).ilog2() / 8) as usize;
            room[..8].copy_from_slice(&(word | MORE & ((1 << (8 * last)) - 1)).to_le_bytes());
            last + 1
        });
    }

    #[inline(always)]
    pub(crate) fn text(&mut self, text: &str) {
        self.varint(text.len() as u64);
        if !text.is_empty() {
            let end = self.length + text.len();
            if self.room.len() < end {
                grow(self.room, end);
            }
            self.room[self.length..end].copy_from_slice(text.as_bytes());
            self.length = end;
        }
    }

    #[inline(always)]
    pub(crate) fn any(&mut self, value: &impl Serialize) {
        self.length = put_any(self.room, self.length, value);
    }
}

#[cold]
fn grow(room: &mut Vec<u8>, length: usize) -> &mut [u8] {
    room.resize(length + 4 * NUMBER, 0);
    &mut room[length..]
}

/// Writes a value after so many bytes, and gives the new length.
#[inline(never)]
fn put_any(room: &mut Vec<u8>, length: usize, value: &impl Serialize) -> usize {
    room.truncate(length);
    let written = postcard::to_extend(value, std::mem::take(room));
    *room = written.unwrap_or_else(|_| panic!("an entity could not be encoded"));
    room.len()
}

/// The bit of each byte of a varint which says that more follow.
const MORE: u64 = 0x8080_8080_8080_8080;

/// The low 56 bits, seven to a byte.
#[inline(always)]
fn spread(value: u64) -> u64 {
    let halves = value & 0xfff_ffff | (value & 0xff_ffff_f000_0000) << 4;
    let quarters = halves & 0x3fff_0000_3fff | (halves & 0x0fff_c000_0fff_c000) << 2;
    quarters & 0x007f_007f_007f_007f | (quarters & 0x3f80_3f80_3f80_3f80) << 1
}

/// The rest of a payload that the host has checked.
pub struct Fields<'a>(pub(crate) &'a [u8]);

impl Fields<'_> {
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

    fn agrees<E: Entity + PartialEq + std::fmt::Debug>(entity: E, room: &mut Vec<u8>) {
        let (_, bytes) = super::Payload::encode(&entity, room);
        assert_eq!(bytes, postcard::to_allocvec(&entity).unwrap());
        assert_eq!(decode::<E>(bytes), entity);
    }

    #[test]
    fn it_writes_and_reads_what_postcard_does() {
        let payload = &mut Vec::new();
        for bits in (0..64).chain((0..64).rev()) {
            for id in [1 << bits, (1 << bits) - 1, u64::MAX >> bits, 0x9e37_79b9_7f4a_7c15 >> bits]
            {
                let (product, odd) = ("é".repeat(bits * (bits % 3)), bits % 2 == 1);
                let (quantity, sent) = (id as f64 / 3.0, Some(Time::START + Duration(id)));
                let order =
                    Order { quantity, product: product.clone(), id, urgent: odd, immediate: !odd };
                agrees(order, payload);
                let (order, refused) = (odd.then_some(id), (!odd).then_some(quantity));
                agrees(
                    Shipment { quantity, product, order, refused, sent, expires: None },
                    payload,
                );
            }
        }
    }
}
