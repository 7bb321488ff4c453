//! A check of payloads that is prepared once for a class, and is then cheap for each entity.

use crate::{Field, Shape};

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

    /// Returns the bytes after the value at the front, unless that value is unusual or invalid.
    #[inline(always)]
    fn skip(self, bytes: &[u8]) -> Option<&[u8]> {
        match (self, bytes) {
            (Self::Flag, [0 | 1, rest @ ..]) | (Self::Varint, [..0x80, rest @ ..]) => Some(rest),
            (Self::Varint, _) => {
                // A varint of at most nine bytes cannot overflow 64 bits.
                bytes.get(bytes.iter().take(9).position(|byte| *byte < 0x80)? + 1..)
            }
            (Self::Number, _) => {
                let (number, rest) = bytes.split_first_chunk()?;
                f64::from_le_bytes(*number).is_finite().then_some(rest)
            }
            (Self::Text, [length @ ..0x80, rest @ ..]) => {
                let (text, rest) = rest.split_at_checked(usize::from(*length))?;
                (text.iter().all(u8::is_ascii) || str::from_utf8(text).is_ok()).then_some(rest)
            }
            _ => None,
        }
    }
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

    /// Whether a payload is certainly one valid entity. If this is false, the payload may still be
    /// valid, and [`Shape::rest`] decides.
    pub fn recognises(&self, payload: &[u8]) -> bool {
        let rest = self.0.iter().try_fold(payload, |bytes, step| match (step.is_optional, bytes) {
            (false, rest) | (true, [1, rest @ ..]) => step.encoding.skip(rest),
            (true, [0, rest @ ..]) => Some(rest),
            (true, _) => None,
        });
        rest.is_some_and(<[u8]>::is_empty)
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
                for length in 1..13 {
                    let whole = [vec![first], vec![middle; length.max(2) - 2], vec![last]].concat();
                    let payload = &whole[..length];
                    if check.recognises(payload) {
                        assert_eq!(shape.rest(payload), Ok(&[][..]), "{shape} {payload:?}");
                        recognised += 1;
                    }
                }
            }
            assert!(recognised > 0, "{shape}");
        }
    }
}
