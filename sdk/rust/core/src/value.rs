//! The types that parameters and entities' fields can have.

use std::collections::BTreeMap;

use hermis_descriptor::{Bound, Field, Shape};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::payload::{PayloadReader, PayloadWriter};
use crate::{Duration, Rate, Time};

/// The reason why a model will not run with its parameters. Users see it at the line that sets the
/// parameter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub(crate) parameter: String,
    pub(crate) reason: String,
}

impl Refusal {
    /// Creates a refusal that points to a parameter. Give the parameter's path as users write it,
    /// such as `policy.max`.
    pub fn new(parameter: &str, reason: impl Into<String>) -> Self {
        Self { parameter: parameter.into(), reason: reason.into() }
    }

    /// The path of the parameter at fault. It may be empty.
    pub fn parameter(&self) -> &str {
        &self.parameter
    }

    /// What is wrong.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// Prefixes the parameter's path with `outer`: `max` within `policy` is `policy.max`.
    #[must_use]
    pub fn within(self, outer: &str) -> Self {
        let dot = if self.parameter.is_empty() || outer.is_empty() { "" } else { "." };
        Self { parameter: [outer, dot, &self.parameter].concat(), ..self }
    }
}

/// A type that the host can check, and that can therefore be a parameter or a field of an entity.
/// Mark your own types with [`#[value]`](macro@crate::value).
///
/// These types already implement the trait: `bool`, `u32`, `u64`, `usize`, `i32`, `i64`, `f64`,
/// `String`, [`Duration`], [`Time`], [`Rate`], [`Distribution`](crate::Distribution), and `Option`,
/// `Vec` and `BTreeMap<String, _>` of any value. Only the macro may implement it for other types.
pub trait Value: Serialize + DeserializeOwned {
    /// The smallest value of an integer type that is narrower than its shape.
    #[doc(hidden)]
    const LOWER_LIMIT: Option<f64> = None;

    /// The largest value of an integer type that is narrower than its shape.
    #[doc(hidden)]
    const UPPER_LIMIT: Option<f64> = None;

    #[doc(hidden)]
    fn shape() -> Shape;

    /// Checks what the host cannot, such as that a minimum is not above its maximum.
    #[doc(hidden)]
    fn check(&self) -> Result<(), Refusal> {
        Ok(())
    }

    #[doc(hidden)]
    fn write(&self, out: &mut PayloadWriter) {
        out.any(self);
    }

    #[doc(hidden)]
    fn read(fields: &mut PayloadReader<'_>) -> Self {
        fields.any()
    }
}

macro_rules! values {
    ($($type:ty => $shape:ident $(in $low:expr, $high:expr)?
        $(=> |$value:ident, $out:ident| $write:expr, |$fields:ident| $read:expr)?;)*) => {$(
        impl Value for $type {
            $(
                const LOWER_LIMIT: Option<f64> = $low;
                const UPPER_LIMIT: Option<f64> = Some($high as f64);
            )?

            fn shape() -> Shape {
                Shape::$shape
            }

            $(
                #[inline(always)]
                fn write(&self, $out: &mut PayloadWriter) {
                    let $value = self;
                    $write
                }

                #[inline(always)]
                fn read($fields: &mut PayloadReader<'_>) -> Self {
                    $read
                }
            )?
        }
    )*};
}

values! {
    bool => Boolean => |value, out| out.flag(*value), |fields| fields.take() != [0];
    u32 => Unsigned in None, u32::MAX;
    usize => Unsigned in None, u32::MAX;
    u64 => Unsigned => |value, out| out.varint(*value), |fields| fields.varint();
    i32 => Signed in Some(i32::MIN as f64), i32::MAX;
    i64 => Signed;
    f64 => Number => |value, out| out.number(*value), |fields| f64::from_le_bytes(fields.take());
    String => Text => |text, out| out.text(text), |fields| fields.text();
    Duration => Duration => |span, out| out.varint(span.0), |fields| Self(fields.varint());
    Time => Duration => |time, out| time.0.write(out), |fields| Self(Duration::read(fields));
    Rate => Rate;
}

/// A box keeps parameters that only `on_start` reads away from the state that each event reads.
impl<T: Value> Value for Box<T> {
    const LOWER_LIMIT: Option<f64> = T::LOWER_LIMIT;
    const UPPER_LIMIT: Option<f64> = T::UPPER_LIMIT;

    fn shape() -> Shape {
        T::shape()
    }

    fn check(&self) -> Result<(), Refusal> {
        T::check(self)
    }
}

impl<T: Value> Value for Option<T> {
    const LOWER_LIMIT: Option<f64> = T::LOWER_LIMIT;
    const UPPER_LIMIT: Option<f64> = T::UPPER_LIMIT;

    fn shape() -> Shape {
        Shape::Optional(T::shape().into())
    }

    fn check(&self) -> Result<(), Refusal> {
        self.iter().try_for_each(T::check)
    }

    #[inline(always)]
    fn write(&self, out: &mut PayloadWriter) {
        out.flag(self.is_some());
        if let Some(value) = self {
            value.write(out);
        }
    }

    #[inline(always)]
    fn read(fields: &mut PayloadReader<'_>) -> Self {
        if bool::read(fields) { Some(T::read(fields)) } else { None }
    }
}

impl<T: Value> Value for Vec<T> {
    const LOWER_LIMIT: Option<f64> = T::LOWER_LIMIT;
    const UPPER_LIMIT: Option<f64> = T::UPPER_LIMIT;

    fn shape() -> Shape {
        Shape::Sequence(T::shape().into())
    }

    fn check(&self) -> Result<(), Refusal> {
        let mut items = self.iter().enumerate();
        items.try_for_each(|(i, item)| item.check().map_err(|r| r.within(&i.to_string())))
    }
}

impl<T: Value> Value for BTreeMap<String, T> {
    const LOWER_LIMIT: Option<f64> = T::LOWER_LIMIT;
    const UPPER_LIMIT: Option<f64> = T::UPPER_LIMIT;

    fn shape() -> Shape {
        Shape::Table(T::shape().into())
    }

    fn check(&self) -> Result<(), Refusal> {
        self.iter().try_for_each(|(key, item)| item.check().map_err(|r| r.within(key)))
    }
}

/// Describes a field of type `T`.
pub fn field<T: Value>(
    name: &str,
    doc: &str,
    default: Option<&str>,
    minimum: Option<Bound>,
    maximum: Option<Bound>,
) -> Field {
    let bound = |value| Bound { value, inclusive: true };
    Field {
        doc: doc.into(),
        default: default.map(String::from),
        minimum: minimum.or(T::LOWER_LIMIT.map(bound)),
        maximum: maximum.or(T::UPPER_LIMIT.map(bound)),
        ..Field::new(name, T::shape())
    }
}

/// Returns the fields of a struct, which take the place of a `#[param(flatten)]` field.
///
/// # Panics
///
/// Panics if `T` is not a struct.
pub fn flattened<T: Value>() -> Vec<Field> {
    let Shape::Group(fields) = T::shape() else { panic!("only a struct can be flattened") };
    fields
}
