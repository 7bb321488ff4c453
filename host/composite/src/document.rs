//! TOML as a tree in which every key and value knows its place.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::Error;
use crate::data::Style;
use crate::error::Place;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Boolean(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    /// Text with no quotes, from an argument list or `--set`. It is whatever is wanted of it.
    Cell(String),
    /// The same from a data file, with how its column is written.
    Datum(String, Arc<Style>),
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
    /// A TOML file, in any encoding that users' files have.
    pub(crate) fn read(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        Self::document(&crate::text::decode(name, bytes)?)
    }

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

    pub(crate) fn entries(&self) -> Result<&BTreeMap<String, Entry>, Error> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("a table", "{ key = value }")),
        }
    }

    pub(crate) fn entries_mut(&mut self) -> Result<&mut BTreeMap<String, Entry>, Error> {
        self.entries()?;
        let Value::Table(entries) = &mut self.value else { unreachable!("it has entries") };
        Ok(entries)
    }

    /// The items of a list, or else itself alone.
    pub(crate) fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// Where a dotted key leads, which is given at a place. Tables are made on the way.
    pub(crate) fn slot(&mut self, path: &[&str], place: &Place) -> Result<&mut Self, Error> {
        let mut node = self;
        for (depth, part) in path.iter().copied().enumerate() {
            // A choice such as "min-max(4, 10)" takes changes to its arguments by their names.
            if node.text().is_ok_and(|text| text.contains('(')) {
                let kind = Entry { key: node.place.clone(), node: node.clone() };
                node.value = Value::Table([("kind".into(), kind)].into());
            }
            node = match &mut node.value {
                Value::Table(entries) => {
                    let new = || Entry { key: place.clone(), node: Self::empty_table(place) };
                    &mut entries.entry(part.into()).or_insert_with(new).node
                }
                Value::List(items) => {
                    let help = format!("it has {} items, which count from 0", items.len());
                    let is_named = |item: &Self| {
                        item.get("name").is_some_and(|name| name.as_written() == part)
                    };
                    let index = part.parse().ok().or_else(|| items.iter().position(is_named));
                    let item = index.and_then(|index| items.get_mut(index));
                    item.ok_or_else(|| place.error(format!("the list has no item `{part}`"), help))?
                }
                _ => {
                    let outer = path[..depth].join(".");
                    let message = format!("`{outer}` is not a table, so it has no `{part}`");
                    return Err(place.error(message, format!("set the whole of `{outer}`")));
                }
            };
        }
        Ok(node)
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
        let error = Error::unknown(message, key, &these, keys.iter().copied()).at(&entry.key);
        Err(match &entry.node.value {
            Value::Datum(_, style) if !key.contains('.') => error.advise(format!(
                "beside `file`, `ignore = [\"{0}\"]` leaves a column out, and `columns.KEY = \"{0}\"` renames it",
                style.heading.text
            )),
            _ => error,
        })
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
