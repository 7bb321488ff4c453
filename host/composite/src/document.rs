//! TOML as a tree in which every key and value knows its place.

use std::collections::BTreeMap;

use hermis_kernel::Duration;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::Place;
use crate::{Error, units};

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Boolean(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    /// Text with no quotes, from a data file, an argument list or `--set`. It is whatever is
    /// wanted of it.
    Cell(String),
    List(Vec<Node>),
    Table(BTreeMap<String, Entry>),
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) value: Value,
    pub(crate) place: Place,
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) key: Place,
    pub(crate) node: Node,
}

impl Node {
    /// Parses the whole of a source as a document.
    pub(crate) fn document(source: &Place) -> Result<Self, Error> {
        let table = DeTable::parse(&source.source.text).map_err(|error| syntax(source, &error))?;
        Self::convert(source, Spanned::new(0..0, DeValue::Table(table.into_inner())))
    }

    /// Parses a part of a source as one value.
    pub(crate) fn value(part: &Place) -> Result<Self, Error> {
        let value = DeValue::parse(&part.source.text[part.span.clone()]);
        Self::convert(part, value.map_err(|error| syntax(part, &error))?)
    }

    pub(crate) fn empty_table(place: &Place) -> Self {
        Self { value: Value::Table(BTreeMap::new()), place: place.clone() }
    }

    fn convert(part: &Place, value: Spanned<DeValue<'_>>) -> Result<Self, Error> {
        let place = within(part, value.span());
        let too_large = || place.error("this number is too large", "use a smaller one");
        let value = match value.into_inner() {
            DeValue::Boolean(value) => Value::Boolean(value),
            DeValue::Integer(integer) => Value::Integer(
                i128::from_str_radix(integer.as_str(), integer.radix()).map_err(|_| too_large())?,
            ),
            DeValue::Float(float) => Value::Float(float.as_str().parse().map_err(|_| too_large())?),
            DeValue::String(text) => Value::Text(text.into()),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Array(items) => Value::List(
                items
                    .into_iter()
                    .map(|item| Self::convert(part, item))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => {
                let entries = table.into_iter().map(|(key, value)| {
                    let entry =
                        Entry { key: within(part, key.span()), node: Self::convert(part, value)? };
                    Ok((key.into_inner().into(), entry))
                });
                Value::Table(entries.collect::<Result<_, Error>>()?)
            }
        };
        Ok(Self { value, place })
    }

    pub(crate) fn expected(&self, what: &str, example: &str) -> Error {
        let found = match &self.value {
            Value::Boolean(value) => format!("`{value}`"),
            Value::Integer(value) => format!("`{value}`"),
            Value::Float(value) => format!("`{value:?}`"),
            Value::Text(text) => format!("the text \"{text}\""),
            Value::Cell(text) if text.is_empty() => "nothing".into(),
            Value::Cell(text) => format!("`{text}`"),
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
        };
        self.place
            .error(format!("expected {what}, found {found}"), format!("write it like {example}"))
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        let value = match &self.value {
            Value::Boolean(value) => Some(*value),
            Value::Cell(text) => text.to_lowercase().parse().ok(),
            _ => None,
        };
        value.ok_or_else(|| self.expected("true or false", "true"))
    }

    pub(crate) fn number(&self) -> Result<f64, Error> {
        let value = match &self.value {
            Value::Integer(value) => Some(*value as f64),
            Value::Float(value) => Some(*value),
            Value::Cell(text) => text.parse().ok(),
            _ => None,
        };
        let example = "1234.5, with a decimal point and no quotes or separators";
        value.filter(|value| value.is_finite()).ok_or_else(|| self.expected("a number", example))
    }

    /// A whole number in a range.
    pub(crate) fn integer<T>(&self, least: T, most: T) -> Result<T, Error>
    where
        T: TryFrom<i128> + PartialOrd + std::fmt::Display,
    {
        let exact = match &self.value {
            Value::Integer(value) => Some(*value),
            Value::Cell(text) => text.parse().ok(),
            _ => None,
        };
        let whole = || self.number().ok().filter(|n| n.fract() == 0.0).map(|n| n as i128);
        let value = exact.or_else(whole).ok_or_else(|| self.expected("a whole number", "12"))?;
        T::try_from(value).ok().filter(|value| least <= *value && *value <= most).ok_or_else(|| {
            let help = format!("it must be from {least} to {most}");
            self.place.error(format!("{value} is out of range"), help)
        })
    }

    pub(crate) fn text(&self) -> Result<&str, Error> {
        match &self.value {
            Value::Text(text) | Value::Cell(text) => Ok(text),
            _ => Err(self.expected("text", "\"this\", in quotes")),
        }
    }

    /// Reads a value with a unit. A bare number goes the same way, to get the same advice.
    pub(crate) fn with_unit<T>(&self, read: fn(&str) -> Result<T, Error>) -> Result<T, Error> {
        let value = match &self.value {
            Value::Integer(_) | Value::Float(_) => read(&self.number()?.to_string()),
            _ => read(self.text()?),
        };
        value.map_err(|error| error.at(&self.place))
    }

    pub(crate) fn duration(&self) -> Result<Duration, Error> {
        self.with_unit(units::duration)
    }

    pub(crate) fn entries(&self) -> Result<&BTreeMap<String, Entry>, Error> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("a table", "{ key = value }")),
        }
    }

    /// The value of a key, if this is a table that has it.
    pub(crate) fn get(&self, key: &str) -> Option<&Self> {
        match &self.value {
            Value::Table(entries) => entries.get(key).map(|entry| &entry.node),
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// Checks that this is a table with no other keys. `owner` and `kind` name it and them.
    pub(crate) fn only(&self, owner: &str, kind: &str, keys: &[&str]) -> Result<(), Error> {
        let unknown = self.entries()?.iter().filter(|(key, _)| !keys.contains(&key.as_str()));
        let Some((key, entry)) = unknown.min_by_key(|(_, entry)| entry.key.span.start) else {
            return Ok(());
        };
        let (message, these) = (format!("{owner} has no {kind} `{key}`"), format!("its {kind}s"));
        Err(Error::unknown(message, key, &these, keys.iter().copied()).at(&entry.key))
    }

    pub(crate) fn require(&self, owner: &str, key: &str, example: &str) -> Result<&Self, Error> {
        let missing = || {
            self.place.error(format!("{owner} needs `{key}`"), format!("add `{key} = {example}`"))
        };
        self.get(key).ok_or_else(missing)
    }

    /// Reads the value of a key, or gives a default if it is not there.
    pub(crate) fn or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.get(key).map_or(Ok(default), read)
    }
}

fn within(part: &Place, span: std::ops::Range<usize>) -> Place {
    part.at(part.span.start + span.start..part.span.start + span.end)
}

fn syntax(part: &Place, error: &toml::de::Error) -> Error {
    let help = "composites are TOML, in which text and durations take straight quotes: \"2d\"";
    within(part, error.span().unwrap_or(0..0)).error(error.message(), help)
}
