//! Generates plausible values of any shape. The values are meant to make a model work, not to break
//! it.

use fastrand::Rng;
use hermis_descriptor::{Field, Shape};

const HOUR: f64 = 3.6e9;

pub(super) fn is_required(field: &Field) -> bool {
    field.default.is_none() && !matches!(field.shape, Shape::Optional(_))
}

/// Returns `number` if it is in the field's range, and otherwise a number that is.
fn in_range(field: &Field, number: f64) -> f64 {
    let low = field.minimum.map(|bound| bound.value);
    let high = field.maximum.map(|bound| bound.value);
    let middle = low.zip(high).map(|(low, high)| low / 2.0 + high / 2.0);
    let others =
        [middle.map(f64::round), middle, low.map(|low| low + 1.0), high.map(|high| high - 1.0)];
    [number]
        .into_iter()
        .chain(others.into_iter().flatten())
        .find(|each| field.admits(*each))
        .unwrap_or(number)
}

/// Returns a value for a parameter, as a user would write it in a composite.
pub(super) fn toml(field: &Field) -> String {
    fn table(first: Option<String>, fields: &[Field]) -> String {
        let required = fields.iter().filter(|field| is_required(field));
        let pairs = required.map(|field| format!("{:?} = {}", field.name, toml(field)));
        format!("{{ {} }}", Vec::from_iter(first.into_iter().chain(pairs)).join(", "))
    }

    let inner = |shape: &Shape| toml(&Field { shape: shape.clone(), ..field.clone() });
    match &field.shape {
        Shape::Boolean => "false".into(),
        Shape::Unsigned | Shape::Signed | Shape::Number => in_range(field, 2.0).to_string(),
        Shape::Text => "\"a\"".into(),
        Shape::Duration => format!("\"{:.6}s\"", in_range(field, HOUR) / 1e6),
        Shape::Rate => format!("\"{}/d\"", in_range(field, 2.0)),
        Shape::Optional(shape) => inner(shape),
        Shape::Sequence(item) => format!("[{}]", inner(item)),
        Shape::Table(value) => format!("{{ a = {} }}", inner(value)),
        Shape::Group(fields) => table(None, fields),
        Shape::Choice(cases) if cases[0].bare => inner(&cases[0].fields[0].shape),
        Shape::Choice(cases) => {
            table(Some(format!("kind = {:?}", cases[0].name)), &cases[0].fields)
        }
    }
}

/// Writes payloads. Text is empty and what is optional is absent, since those name things that only
/// a real partner would know.
pub(super) struct Source<'a> {
    pub(super) random: &'a mut Rng,
    /// The value for a whole number that has a default, because such a field is most often an id.
    pub(super) serial: u64,
    /// The longest duration to write. A duration may stand for a time, which must not lie in the
    /// future.
    pub(super) longest: u64,
    pub(super) out: Vec<u8>,
}

impl Source<'_> {
    fn put(&mut self, value: impl serde::Serialize) {
        self.out.extend(postcard::to_allocvec(&value).expect("plain values can be encoded"));
    }

    pub(super) fn write(&mut self, field: &Field, shape: &Shape) {
        let small = in_range(field, self.random.u8(1..=5).into());
        match shape {
            Shape::Boolean => self.out.push((self.random.u8(..4) == 0).into()),
            Shape::Unsigned if field.default.is_some() => {
                self.put(in_range(field, self.serial as f64) as u64)
            }
            Shape::Unsigned => self.put(small as u64),
            Shape::Signed => self.put(small as i64),
            Shape::Number => self.put(small),
            Shape::Text | Shape::Optional(_) | Shape::Table(_) => self.out.push(0),
            Shape::Duration => {
                let micros = self.random.u64(..=self.longest);
                self.put(in_range(field, micros as f64) as u64);
            }
            Shape::Rate => self.put((small, 24 * HOUR as u64)),
            Shape::Sequence(item) => {
                // A list has a few items. A long payload gets no more, so nested lists stay small.
                let count = if self.out.len() < 256 { self.random.u8(..4) } else { 0 };
                self.out.push(count);
                (0..count).for_each(|_| self.write(field, item));
            }
            Shape::Group(fields) => fields.iter().for_each(|field| self.write(field, &field.shape)),
            Shape::Choice(cases) => {
                let index = self.random.usize(..cases.len());
                self.put(index);
                cases[index].fields.iter().for_each(|field| self.write(field, &field.shape));
            }
        }
    }
}
