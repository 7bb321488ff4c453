//! Changes that come as the rows of a table.

use std::path::Path;

use super::{Kind, Override, argument, typed};
use crate::data::{Heading, Table};
use crate::document::{Node, Value};
use crate::inputs::Folder;
use crate::warnings::Warnings;
use crate::{Error, Inputs};

/// One row of a table of changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Variant {
    /// What its column `name` has, if there is one.
    pub name: Option<String>,
    /// Each key with its value as written, and the change.
    pub changes: Vec<(String, String, Override)>,
}

impl Override {
    /// The rows of a table whose headings are keys. It is given as a path, or in TOML with the keys
    /// that say how to read it.
    ///
    /// # Errors
    ///
    /// If it cannot be read.
    pub fn table(flag: &str, table: &str, inputs: &Inputs) -> Result<Vec<Variant>, Error> {
        let place = argument(flag, table);
        let mut spec = Node::empty_table(&place);
        match table.starts_with('{') {
            true => spec = typed(&place)?,
            false => spec.slot(&["file"], &place)?.value = Value::Text(table.into()),
        }
        spec.only("a table from a file", "key", &[&Table::KEYS[..], &["ignore"]].concat())?;
        let warnings = Warnings::default();
        let folder =
            Folder { path: Path::new(""), inputs, start: None, until: None, warnings: &warnings };
        let ignored = spec.get("ignore").map_or(&[][..], Node::items);
        let is_used = |heading: &Heading| {
            !heading.key.is_empty()
                && ignored.iter().all(|name| heading.distance(&name.as_written()).is_none())
        };
        let is_key = |Heading { key, .. }: &Heading| {
            key.split_once('.').is_some_and(|(first, _)| hermis_descriptor::is_name(first))
                && key.contains(char::is_alphabetic)
                && !key.contains([',', ';', '|'])
        };
        let is_header = |row: &[Heading]| {
            row.iter().any(is_key)
                && row.iter().all(|h| is_key(h) || h.key == "name" || !is_used(h))
        };
        let mut table =
            Table::open(&spec, folder, &[&is_header], "FEDERATE.PARAMETER").map_err(|error| {
                let help = "each must be a key as for --set, or `name`, or be left out as in \
                    `--table '{ file = \"designs.csv\", ignore = \"Notes\" }'`";
                error.advise(help).at(&place)
            })?;
        let headings = table.headings().iter().cloned().enumerate();
        let (wanted, headings): (Vec<_>, Vec<_>) = headings.filter(|(_, h)| is_used(h)).unzip();
        table.read(&spec, folder, &wanted)?;
        if let Some(doubt) = warnings.into_list().pop() {
            return Err(doubt.into_error());
        }
        let variant = |row| {
            let mut variant = Variant { name: None, changes: Vec::new() };
            for (column, heading) in headings.iter().enumerate() {
                let cell = table.cell(row, column);
                match cell.as_written() {
                    text if text.is_empty() => {}
                    name if heading.key == "name" => variant.name = Some(name),
                    text => {
                        let change = Self(Kind::Cell(heading.clone(), cell.structured()?));
                        variant.changes.push((heading.key.clone(), text, change));
                    }
                }
            }
            Ok(variant)
        };
        (0..table.len()).map(variant).collect()
    }
}
