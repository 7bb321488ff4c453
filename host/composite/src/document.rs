//! TOML as a tree in which every key and value has its location.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::Error;
use crate::data::ColumnStyle;
use crate::error::Location;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Boolean(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    /// Text with no quotes, from an argument list or `--set`. It is read as whichever type is
    /// wanted.
    Unquoted(String),
    /// A cell of a data file, with the style of its column. It too is read as whichever type is
    /// wanted.
    DataCell(String, Arc<ColumnStyle>),
    List(Vec<DocumentNode>),
    Table(BTreeMap<String, Entry>),
}

/// A value in a document, with its location.
#[derive(Clone, Debug)]
pub(crate) struct DocumentNode {
    pub(crate) value: Value,
    pub(crate) location: Location,
}

/// An entry of a table: the value, and the location of its key.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) key_location: Location,
    pub(crate) node: DocumentNode,
}

impl DocumentNode {
    /// Parses a TOML file, in any encoding that [`crate::text::decode`] accepts.
    pub(crate) fn read(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        Self::parse_document(&crate::text::decode(name, bytes)?)
    }

    /// Parses the whole of a source as a document.
    pub(crate) fn parse_document(source: &Location) -> Result<Self, Error> {
        let table =
            DeTable::parse(&source.source.text).map_err(|error| syntax_error(source, &error))?;
        Self::convert(source, Spanned::new(0..0, DeValue::Table(table.into_inner())))
    }

    /// Parses a part of a source as one value.
    pub(crate) fn parse_value(part: &Location) -> Result<Self, Error> {
        let value = DeValue::parse(&part.source.text[part.span.clone()]);
        Self::convert(part, value.map_err(|error| syntax_error(part, &error))?)
    }

    pub(crate) fn empty_table(location: &Location) -> Self {
        Self { value: Value::Table(BTreeMap::new()), location: location.clone() }
    }

    fn convert(part: &Location, value: Spanned<DeValue<'_>>) -> Result<Self, Error> {
        let location = within(part, value.span());
        let too_large = || location.error("this number is too large", "use a smaller one");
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
                    let entry = Entry {
                        key_location: within(part, key.span()),
                        node: Self::convert(part, value)?,
                    };
                    Ok((key.into_inner().into(), entry))
                });
                Value::Table(entries.collect::<Result<_, Error>>()?)
            }
        };
        Ok(Self { value, location })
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

    /// The items of a list. Any other value counts as a list of one.
    pub(crate) fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// The value at a dotted key, creating tables on the way. `location` is where the key is
    /// written.
    pub(crate) fn get_or_insert_path(
        &mut self,
        path: &[&str],
        location: &Location,
    ) -> Result<&mut Self, Error> {
        let mut node = self;
        for (depth, part) in path.iter().copied().enumerate() {
            // A choice such as "min-max(4, 10)" takes changes to its arguments by their names.
            if node.text().is_ok_and(|text| text.contains('(')) {
                let kind = Entry { key_location: node.location.clone(), node: node.clone() };
                node.value = Value::Table([("kind".into(), kind)].into());
            }
            node = match &mut node.value {
                Value::Table(entries) => {
                    let new = || Entry {
                        key_location: location.clone(),
                        node: Self::empty_table(location),
                    };
                    &mut entries.entry(part.into()).or_insert_with(new).node
                }
                Value::List(items) => {
                    let help = format!("it has {} items, which count from 0", items.len());
                    let is_named = |item: &Self| {
                        item.get("name").is_some_and(|name| name.as_written() == part)
                    };
                    let index = part.parse().ok().or_else(|| items.iter().position(is_named));
                    let item = index.and_then(|index| items.get_mut(index));
                    item.ok_or_else(|| {
                        location.error(format!("the list has no item `{part}`"), help)
                    })?
                }
                _ => {
                    let outer = path[..depth].join(".");
                    let message = format!("`{outer}` is not a table, so it has no `{part}`");
                    return Err(location.error(message, format!("set the whole of `{outer}`")));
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

    /// Checks that this is a table whose keys are all among `keys`. In the error, `owner` names the
    /// table, and `kind` is the word for its keys.
    pub(crate) fn allow_only(&self, owner: &str, kind: &str, keys: &[&str]) -> Result<(), Error> {
        let unknown = self.entries()?.iter().filter(|(key, _)| !keys.contains(&key.as_str()));
        let Some((key, entry)) = unknown.min_by_key(|(_, entry)| entry.key_location.span.start)
        else {
            return Ok(());
        };
        let message = format!("{owner} has no {kind} `{key}`");
        let intro = format!("its {kind}s");
        let error =
            Error::unknown(message, key, &intro, keys.iter().copied()).at(&entry.key_location);
        Err(match &entry.node.value {
            Value::DataCell(_, style) if !key.contains('.') => error.add_help(format!(
                "beside `file`, `ignore = [\"{0}\"]` leaves a column out, and `columns.KEY = \"{0}\"` renames it",
                style.heading.text
            )),
            _ => error,
        })
    }

    pub(crate) fn require(&self, owner: &str, key: &str, example: &str) -> Result<&Self, Error> {
        let missing = || {
            self.location
                .error(format!("{owner} needs `{key}`"), format!("add `{key} = {example}`"))
        };
        self.get(key).ok_or_else(missing)
    }

    /// Reads the value of a key, or returns a default if the key is not there.
    pub(crate) fn read_or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.get(key).map_or(Ok(default), read)
    }
}

fn within(part: &Location, span: std::ops::Range<usize>) -> Location {
    part.with_span(part.span.start + span.start..part.span.start + span.end)
}

fn syntax_error(part: &Location, error: &toml::de::Error) -> Error {
    let help = "composites are TOML, in which text and durations take straight quotes: \"2d\"";
    within(part, error.span().unwrap_or(0..0)).error(error.message(), help)
}
