//! Walks a postcard payload by its shapes, to check it or to show it.

use std::fmt::Write;

use crate::{Descriptor, Field, Shape};

/// Why a payload is not a value of its shape.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PayloadError {
    /// The bytes end early, or do not encode the shape.
    #[error("is cut short or badly encoded")]
    Malformed,
    /// A number is infinite or NaN.
    #[error("is not a finite number")]
    NotFinite,
    /// A choice has no case of this index.
    #[error("has no case {0}")]
    NoSuchCase(u64),
}

/// Where a walk writes its text. A walk that only checks writes to `()`, so the compiler removes
/// the formatting.
trait Output {
    fn put(&mut self, text: std::fmt::Arguments<'_>);
}

impl Output for () {
    #[inline]
    fn put(&mut self, _: std::fmt::Arguments<'_>) {}
}

impl Output for String {
    fn put(&mut self, text: std::fmt::Arguments<'_>) {
        self.write_fmt(text).expect("a string takes any text");
    }
}

fn take<'a, T: serde::Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, PayloadError> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|_| PayloadError::Malformed)?;
    *bytes = rest;
    Ok(value)
}

fn take_number(bytes: &mut &[u8]) -> Result<f64, PayloadError> {
    let value: f64 = take(bytes)?;
    value.is_finite().then_some(value).ok_or(PayloadError::NotFinite)
}

fn walk_fields(
    fields: &[Field],
    bytes: &mut &[u8],
    out: &mut impl Output,
) -> Result<(), PayloadError> {
    out.put(format_args!("{{"));
    for (index, field) in fields.iter().enumerate() {
        let comma = if index == 0 { "" } else { "," };
        out.put(format_args!("{comma} {} = ", field.name));
        walk(&field.shape, bytes, out)?;
    }
    out.put(format_args!("{}}}", if fields.is_empty() { "" } else { " " }));
    Ok(())
}

fn walk(shape: &Shape, bytes: &mut &[u8], out: &mut impl Output) -> Result<(), PayloadError> {
    match shape {
        Shape::Boolean => out.put(format_args!("{}", take::<bool>(bytes)?)),
        Shape::Unsigned => out.put(format_args!("{}", take::<u64>(bytes)?)),
        Shape::Signed => out.put(format_args!("{}", take::<i64>(bytes)?)),
        Shape::Number => out.put(format_args!("{}", take_number(bytes)?)),
        Shape::Text => out.put(format_args!("{:?}", take::<&str>(bytes)?)),
        Shape::Duration => out.put(format_args!("{}us", take::<u64>(bytes)?)),
        Shape::Rate => {
            let amount = take_number(bytes)?;
            let per = take::<std::num::NonZeroU64>(bytes)?;
            out.put(format_args!("{amount}/{per}us"));
        }
        Shape::Optional(inner) if take(bytes)? => walk(inner, bytes, out)?,
        Shape::Optional(_) => out.put(format_args!("none")),
        Shape::Sequence(item) | Shape::Table(item) => {
            out.put(format_args!("["));
            for index in 0..take::<u64>(bytes)? {
                out.put(format_args!("{}", if index == 0 { "" } else { ", " }));
                if matches!(shape, Shape::Table(_)) {
                    out.put(format_args!("{:?} = ", take::<&str>(bytes)?));
                }
                walk(item, bytes, out)?;
            }
            out.put(format_args!("]"));
        }
        Shape::Group(fields) => walk_fields(fields, bytes, out)?,
        Shape::Choice(cases) => {
            let index: u64 = take(bytes)?;
            let case = usize::try_from(index).ok().and_then(|i| cases.get(i));
            let case = case.ok_or(PayloadError::NoSuchCase(index))?;
            out.put(format_args!("{} ", case.name));
            walk_fields(&case.fields, bytes, out)?;
        }
    }
    Ok(())
}

/// Takes a well-formed value from `bytes`. Fails if the value is outside the range of `field`, or
/// of a field within it.
fn take_in_range(shape: &Shape, field: &Field, bytes: &mut &[u8]) -> Option<()> {
    let take_fields = |fields: &[Field], bytes: &mut &[u8]| {
        fields.iter().try_for_each(|field| take_in_range(&field.shape, field, bytes))
    };
    let value = match shape {
        Shape::Boolean | Shape::Text => return walk(shape, bytes, &mut ()).ok(),
        Shape::Unsigned | Shape::Duration => take::<u64>(bytes).ok()? as f64,
        Shape::Signed => take::<i64>(bytes).ok()? as f64,
        Shape::Number => take_number(bytes).ok()?,
        Shape::Rate => (take_number(bytes).ok()?, take::<std::num::NonZeroU64>(bytes).ok()?).0,
        Shape::Optional(inner) if take(bytes).ok()? => return take_in_range(inner, field, bytes),
        Shape::Optional(_) => return Some(()),
        Shape::Sequence(item) | Shape::Table(item) => {
            return (0..take::<u64>(bytes).ok()?).try_for_each(|_| {
                if matches!(shape, Shape::Table(_)) {
                    take::<&str>(bytes).ok()?;
                }
                take_in_range(item, field, bytes)
            });
        }
        Shape::Group(fields) => return take_fields(fields, bytes),
        Shape::Choice(cases) => {
            let case = cases.get(take::<usize>(bytes).ok()?)?;
            return match &case.fields[..] {
                [only] if case.bare && only.minimum.or(only.maximum).is_none() => {
                    take_in_range(&only.shape, field, bytes)
                }
                fields => take_fields(fields, bytes),
            };
        }
    };
    field.admits(value).then_some(())
}

impl Descriptor {
    /// Whether some bytes encode the model's parameters, each within its range.
    pub fn admits(&self, mut parameters: &[u8]) -> bool {
        let take = |field: &Field| take_in_range(&field.shape, field, &mut parameters);
        self.parameters.iter().try_for_each(take).is_some() && parameters.is_empty()
    }

    /// Whether a port needs a class, and a payload is exactly one entity of that class.
    pub fn accepts(&self, port: u32, class: u32, payload: &[u8]) -> bool {
        let rest = || self.fields(class).iter().try_fold(payload, |rest, it| it.shape.rest(rest));
        self.ports.get(port as usize).is_some_and(|port| port.needs.contains(&class))
            && rest() == Ok(&[])
    }
}

impl Shape {
    /// Checks the value at the front of `bytes`, and returns the bytes that follow it.
    ///
    /// # Errors
    ///
    /// Fails if the bytes do not begin with a value of this shape.
    #[inline(always)]
    pub fn rest<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8], PayloadError> {
        match self.simple_length(bytes).and_then(|length| bytes.get(length..)) {
            Some(rest) => Ok(rest),
            None => self.rest_by_walk(bytes),
        }
    }

    #[inline(never)]
    fn rest_by_walk<'a>(&self, mut bytes: &'a [u8]) -> Result<&'a [u8], PayloadError> {
        walk(self, &mut bytes, &mut ()).map(|()| bytes)
    }

    /// The length of a value that is simple and well formed. Most fields are, and this fast path
    /// saves them a walk.
    #[inline(always)]
    fn simple_length(&self, bytes: &[u8]) -> Option<usize> {
        let (shape, tag, bytes) = match (self, bytes) {
            (Self::Optional(_) | Self::Text, [0, ..]) | (Self::Boolean, [0 | 1, ..]) => {
                return Some(1);
            }
            (Self::Optional(inner), [1, rest @ ..]) => (&**inner, 1, rest),
            _ => (self, 0, bytes),
        };
        let length = match shape {
            Self::Number => f64::from_le_bytes(*bytes.first_chunk()?).is_finite().then_some(8),
            // A varint of at most nine bytes cannot overflow 64 bits.
            Self::Unsigned | Self::Signed | Self::Duration => {
                bytes.iter().take(9).position(|byte| *byte < 0x80).map(|last| last + 1)
            }
            _ => None,
        };
        Some(tag + length?)
    }

    /// Formats the value at the front of `bytes` for a person to read.
    pub fn show(&self, mut bytes: &[u8]) -> String {
        let mut text = String::new();
        if let Err(error) = walk(self, &mut bytes, &mut text) {
            text.put(format_args!("<{error}>"));
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;

    #[test]
    fn the_fast_path_agrees_with_the_walk() {
        let simple = [Shape::Boolean, Shape::Unsigned, Shape::Signed, Shape::Number, Shape::Text];
        let optional = simple.clone().map(|shape| Shape::Optional(shape.into()));
        let bytes = [0, 1, 2, 0x7f, 0x80, 0xf0, 0xff];
        let pairs = bytes.into_iter().flat_map(|a| bytes.map(|b| (a, b)));
        for ((first, middle), last) in pairs.flat_map(|pair| bytes.map(|last| (pair, last))) {
            for shape in simple.iter().chain(&optional) {
                for length in 0..12 {
                    let payload = [vec![first], vec![middle; length], vec![last]].concat();
                    assert_eq!(shape.rest(&payload), shape.rest_by_walk(&payload));
                }
            }
        }
    }

    #[test]
    fn walks_what_postcard_writes() {
        let shape = Shape::Group(vec![
            Field::new("id", Shape::Unsigned),
            Field::new("change", Shape::Signed),
            Field::new("sizes", Shape::Sequence(Box::new(Shape::Number))),
            Field::new("note", Shape::Optional(Box::new(Shape::Text))),
        ]);
        let value = (300u64, -2i64, &[1.5, 2.0][..], Some("é"), true);
        let bytes = postcard::to_allocvec(&value).unwrap();
        let text = "{ id = 300, change = -2, sizes = [1.5, 2], note = \"é\" }";
        assert_eq!(shape.show(&bytes), text);
        let mut rest = &bytes[..];
        rest = shape.rest(rest).unwrap();
        assert_eq!(rest, [1]);
        for cut in 0..bytes.len() - 1 {
            assert_eq!(shape.rest(&bytes[..cut]), Err(PayloadError::Malformed));
        }
    }

    #[test]
    fn refuses_values_outside_the_shape() {
        let refuse = |shape: Shape, bytes: &[u8]| shape.rest(bytes).unwrap_err();
        let only = Case { name: "a".into(), doc: String::new(), fields: vec![], bare: false };
        assert_eq!(refuse(Shape::Number, &f64::NAN.to_le_bytes()), PayloadError::NotFinite);
        assert_eq!(refuse(Shape::Boolean, &[2]), PayloadError::Malformed);
        assert_eq!(refuse(Shape::Text, &[1, 0xff]), PayloadError::Malformed);
        assert_eq!(refuse(Shape::Rate, &[0; 9]), PayloadError::Malformed);
        assert_eq!(refuse(Shape::Choice(vec![only]), &[1]), PayloadError::NoSuchCase(1));
    }
}
