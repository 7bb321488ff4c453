//! A check of payloads that is prepared once for a class, and is then cheap for each entity.

use crate::{Field, Shape};

/// The top bit of each byte of a word.
const TOP_BITS: u64 = 0x8080_8080_8080_8080;

/// How one simple field is encoded.
#[derive(Clone, Copy)]
enum Encoding {
    Flag,
    Varint,
    Number,
    Text,
}

#[derive(Clone, Copy)]
struct Step {
    encoding: Encoding,
    is_optional: bool,
}

/// Recognises the usual payloads of a class whose fields are all simple.
pub struct PayloadCheck(Box<[Step]>);

impl Encoding {
    fn of(shape: &Shape) -> Option<Self> {
        match shape {
            Shape::Boolean => Some(Self::Flag),
            Shape::Unsigned | Shape::Signed | Shape::Duration => Some(Self::Varint),
            Shape::Number => Some(Self::Number),
            Shape::Text => Some(Self::Text),
            _ => None,
        }
    }

    /// Returns the length of the value that begins at `at`, unless that value is unusual or invalid,
    /// or too near the end of `memory`.
    #[inline(always)]
    fn length(self, memory: &[u8], at: usize) -> Option<usize> {
        let word = u64::from_le_bytes(*memory.get(at..)?.first_chunk()?);
        match self {
            Self::Flag => (word as u8 <= 1).then_some(1),
            Self::Varint => {
                // A varint of at most eight bytes cannot overflow 64 bits.
                let last_bytes = !word & TOP_BITS;
                (last_bytes != 0).then(|| last_bytes.trailing_zeros() as usize / 8 + 1)
            }
            Self::Number => f64::from_bits(word).is_finite().then_some(8),
            Self::Text => match usize::from(word as u8) {
                0 => Some(1),
                length @ ..0x80 => is_text(memory.get(at + 1..)?, length).then_some(1 + length),
                _ => None,
            },
        }
    }
}

/// Whether the first `length` bytes of `memory` are UTF-8. A short code in ASCII needs no loop.
#[inline(always)]
fn is_text(memory: &[u8], length: usize) -> bool {
    let top_bits = u128::from(TOP_BITS) << 64 | u128::from(TOP_BITS);
    let ascii_bytes =
        |bytes: &[u8; 16]| (u128::from_le_bytes(*bytes) & top_bits).trailing_zeros() / 8;
    memory.first_chunk().is_some_and(|bytes| length <= ascii_bytes(bytes) as usize)
        || memory.get(..length).is_some_and(|text| str::from_utf8(text).is_ok())
}

impl PayloadCheck {
    /// Prepares the check for a class with these fields. Returns `None` if a field is not simple.
    pub fn new(fields: &[Field]) -> Option<Self> {
        let step = |field: &Field| match &field.shape {
            Shape::Optional(inner) => {
                Some(Step { encoding: Encoding::of(inner)?, is_optional: true })
            }
            shape => Some(Step { encoding: Encoding::of(shape)?, is_optional: false }),
        };
        fields.iter().map(step).collect::<Option<_>>().map(Self)
    }

    /// Whether the first `length` bytes of `memory` are certainly one valid entity. If this is false,
    /// they may still be valid, and [`Shape::rest`] decides.
    ///
    /// The check reads whole words, so it needs seven more bytes after the payload.
    #[inline(never)]
    pub fn recognises(&self, memory: &[u8], length: usize) -> bool {
        let end = self.0.iter().try_fold(0, |at, step| {
            let at = match step.is_optional.then(|| memory.get(at)) {
                None => at,
                Some(Some(0)) => return Some(at + 1),
                Some(Some(1)) => at + 1,
                Some(_) => return None,
            };
            Some(at + step.encoding.length(memory, at)?)
        });
        end == Some(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_valid_payloads_are_recognised() {
        let simple = [Shape::Boolean, Shape::Unsigned, Shape::Number, Shape::Text];
        let optional = simple.clone().map(|shape| Shape::Optional(shape.into()));
        let bytes = [0, 1, 2, 0x7f, 0x80, 0xa9, 0xc3, 0xf0, 0xff];
        for shape in simple.iter().chain(&optional) {
            let check = PayloadCheck::new(&[Field::new("field", shape.clone())]).unwrap();
            let mut recognised = 0;
            for [first, middle, last] in
                bytes.map(|a| bytes.map(|b| bytes.map(|c| [a, b, c]))).concat().concat()
            {
                for (length, after) in (1..21).flat_map(|length| [(length, 0), (length, 0x80)]) {
                    let whole = [vec![first], vec![middle; length.max(2) - 2], vec![last]].concat();
                    let payload = &whole[..length];
                    if check.recognises(&[payload, &[after; 24]].concat(), length) {
                        assert_eq!(shape.rest(payload), Ok(&[][..]), "{shape} {payload:?}");
                        recognised += 1;
                    }
                }
            }
            assert!(recognised > 0, "{shape}");
        }
    }
}
