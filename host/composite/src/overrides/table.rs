//! Changes that come as the rows of a table.

use std::path::Path;

use super::{Override, OverrideKind, argument_location, parse_argument};
use crate::data::{Heading, Table};
use crate::document::{DocumentNode, Value};
use crate::inputs::ReadContext;
use crate::warnings::Warnings;
use crate::{Error, Inputs};

/// One row of a table of changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OverrideRow {
    /// The value in the row's column `name`, if there is one.
    pub name: Option<String>,
    /// For each cell that is not empty: the key, the value as it is written, and the override.
    pub changes: Vec<(String, String, Override)>,
}

impl Override {
    /// Reads the rows of a table whose headings are keys. `table` is a path, or a TOML table with
    /// the keys that say how to read the file.
    ///
    /// # Errors
    ///
    /// Fails if the table cannot be read.
    pub fn table(flag: &str, table: &str, inputs: &Inputs) -> Result<Vec<OverrideRow>, Error> {
        let location = argument_location(flag, table);
        let mut spec = DocumentNode::empty_table(&location);
        match table.starts_with('{') {
            true => spec = parse_argument(&location)?,
            false => {
                spec.get_or_insert_path(&["file"], &location)?.value = Value::Text(table.into())
            }
        }
        spec.allow_only("a table from a file", "key", &[&Table::KEYS[..], &["ignore"]].concat())?;
        let warnings = Warnings::default();
        let context = ReadContext {
            folder: Path::new(""),
            inputs,
            start: None,
            until: None,
            warnings: &warnings,
        };
        let ignored = spec.get("ignore").map_or(&[][..], DocumentNode::items);
        let is_used = |heading: &Heading| {
            !heading.key.is_empty()
                && ignored.iter().all(|name| heading.match_name(&name.as_written()).is_none())
        };
        let is_key = |Heading { key, .. }: &Heading| {
            key.split_once('.').is_some_and(|(first, _)| hermis_descriptor::is_name(first))
                && key.contains(char::is_alphabetic)
                && !key.contains([',', ';', '|'])
        };
        let is_header = |row: &[Heading]| {
            row.iter().any(is_key)
                && row
                    .iter()
                    .all(|heading| is_key(heading) || heading.key == "name" || !is_used(heading))
        };
        let mut table =
            Table::open(&spec, context, &[&is_header], "FEDERATE.PARAMETER").map_err(|error| {
                let help = "each must be a key as for --set, or `name`, or be left out as in \
                    `--table '{ file = \"designs.csv\", ignore = \"Notes\" }'`";
                error.add_help(help).at(&location)
            })?;
        let headings = table.headings().iter().cloned().enumerate();
        let (wanted, headings): (Vec<_>, Vec<_>) =
            headings.filter(|(_, heading)| is_used(heading)).unzip();
        table.read(&spec, context, &wanted)?;
        if let Some(warning) = warnings.into_list().pop() {
            return Err(warning.into_error());
        }
        let read_row = |row| {
            let mut overrides = OverrideRow { name: None, changes: Vec::new() };
            for (column, heading) in headings.iter().enumerate() {
                let cell = table.cell(row, column);
                match cell.as_written() {
                    text if text.is_empty() => {}
                    name if heading.key == "name" => overrides.name = Some(name),
                    text => {
                        let node = cell.parse_inline_toml()?;
                        let change =
                            Self(OverrideKind::TableCell { heading: heading.clone(), node });
                        overrides.changes.push((heading.key.clone(), text, change));
                    }
                }
            }
            Ok(overrides)
        };
        (0..table.len()).map(read_row).collect()
    }
}
