//! A parameter's list from a file: one column of values, or a column for each key of its tables.

use hermis_descriptor::{Field, Shape};

use super::{Table, dates};
use crate::Error;
use crate::document::{Node, Value};
use crate::inputs::Folder;

/// Words in the heading of a column that gives rows their order.
const DATE_WORDS: [&str; 8] = ["date", "day", "week", "month", "time", "period", "datum", "fecha"];

/// The rows of a list.
pub(crate) struct Rows {
    pub(crate) table: Table,
    /// For each field, or for the one value, its place among the columns that have been read.
    columns: Vec<Option<usize>>,
    blanks: Option<Blanks>,
}

#[derive(Clone, Copy, PartialEq)]
enum Blanks {
    Skip,
    Zero,
}

fn blanks(spec: &Node) -> Result<Option<Blanks>, Error> {
    spec.or("blanks", None, |node| match node.text()? {
        "skip" => Ok(Some(Blanks::Skip)),
        "zero" => Ok(Some(Blanks::Zero)),
        _ => Err(node.expected("what to do with empty cells", "\"skip\" or \"zero\"")),
    })
}

pub(crate) fn is_required(field: &Field) -> bool {
    field.default.is_none() && !matches!(field.shape, Shape::Optional(_))
}

impl Rows {
    /// For `{ file = "sales.csv", column = "bolts" }`.
    pub(crate) fn of_values(spec: &Node, folder: Folder<'_>) -> Result<Self, Error> {
        let owner = "a list from a file";
        spec.only(owner, "key", &[&Table::KEYS[..], &["column", "blanks", "order"]].concat())?;
        let node = spec.require(owner, "column", "\"quantity\"")?;
        let name = node.as_written();
        let mut table =
            Table::with_columns(spec, folder, std::slice::from_ref(&name), &node.place)?;
        let column = table.require(&name, &node.place)?;
        let is_dated = |key: &str| DATE_WORDS.iter().any(|word| key.contains(word));
        let is_settled = spec.or("order", false, |node| match node.text()? {
            "file" => Ok(true),
            _ => Err(node.expected("the order of the rows", "\"file\"")),
        })?;
        let dates = (0..table.headings().len())
            .filter(|n| *n != column && !is_settled && is_dated(&table.headings()[*n].key));
        let (wanted, blanks) = (Vec::from_iter([column].into_iter().chain(dates)), blanks(spec)?);
        let is_alone = table.headings().len() == 1;
        table.keeps_gaps = is_alone && blanks == Some(Blanks::Zero);
        table.read(spec, folder, &wanted)?;
        // A plain list goes by the order of the file, which is unlikely to be meant if it has dates
        // and none of their columns rises.
        let falls = (1..wanted.len()).filter_map(|column| first_fall(&table, column));
        if let Some(fall) = Option::<Vec<_>>::from_iter(falls).unwrap_or_default().first() {
            let help = "a demand takes dates in any order as `history = { file, date, quantity }`; \
                to take the rows as they stand, add `order = \"file\"` beside `file`";
            return Err(fall.place.error("this date is not after the one above it", help));
        }
        if let Some(gap) = table.gap.as_ref().filter(|_| is_alone && blanks.is_none()) {
            let help = "add `blanks = \"zero\"` or `blanks = \"skip\"` beside `file`";
            folder.warn(gap.error(format!("this empty row is left out of `{name}`"), help));
        }
        Ok(Self { table, columns: vec![Some(0)], blanks })
    }

    /// For `{ file = "sales.csv", date = "Day" }`. A field that it does not name has the column of
    /// its own name.
    pub(crate) fn of_tables(
        spec: &Node,
        fields: &[Field],
        folder: Folder<'_>,
    ) -> Result<Self, Error> {
        let names = fields.iter().map(|field| &*field.name);
        let keys = Vec::from_iter(names.chain(Table::KEYS).chain(["blanks"]));
        spec.only("a list from a file", "key", &keys)?;
        let name = |field: &Field| match spec.get(&field.name) {
            Some(node) => (node.as_written(), &node.place),
            None => (field.name.clone(), &spec.place),
        };
        let hint = |field: &Field, error: Error| match spec.get(&field.name) {
            None if error.is_at(&spec.place) => {
                error.advise(format!("name one by `{} = \"COLUMN\"` beside `file`", field.name))
            }
            _ => error,
        };
        let first = fields.iter().find(|field| is_required(field)).unwrap_or(&fields[0]);
        let others = fields.iter().filter(|field| is_required(field) && field.name != first.name);
        let wanted = Vec::from_iter([first].into_iter().chain(others).map(|field| name(field).0));
        let mut table = Table::with_columns(spec, folder, &wanted, name(first).1)
            .map_err(|e| hint(first, e))?;
        let (mut wanted, mut columns) = (Vec::new(), Vec::new());
        for field in fields {
            let (name, place) = name(field);
            let column = match is_required(field) || spec.get(&field.name).is_some() {
                true => Some(table.require(&name, place).map_err(|error| hint(field, error))?),
                false => table.find(&name)?,
            };
            columns.push(column.map(|_| wanted.len()));
            wanted.extend(column);
        }
        table.read(spec, folder, &wanted)?;
        Ok(Self { table, columns, blanks: blanks(spec)? })
    }

    /// A row's value for a field, which is none if the field can do without. The outer none says
    /// to leave the row out.
    pub(crate) fn cell(
        &self,
        row: usize,
        index: usize,
        field: Option<&Field>,
    ) -> Result<Option<Option<Node>>, Error> {
        let Some(column) = self.columns[index] else { return Ok(Some(None)) };
        let mut node = self.table.cell(row, column);
        let Value::Datum(text, style) = &mut node.value else { return Ok(Some(Some(node))) };
        if !text.is_empty() {
            return node.structured().map(|node| Some(Some(node)));
        }
        let is_time = field.is_some_and(|field| field.shape == Shape::Duration);
        match self.blanks {
            _ if field.is_some_and(|field| !is_required(field)) => Ok(Some(None)),
            Some(Blanks::Skip) => Ok(None),
            Some(Blanks::Zero) if !is_time => {
                text.push('0');
                Ok(Some(Some(node)))
            }
            _ => Err(node.place.error(
                format!("`{}` has no value here", style.heading.text),
                "fill it in, or add `blanks = \"zero\"` or `blanks = \"skip\"` beside `file`",
            )),
        }
    }
}

/// For a column of dates, the first by which they have failed to rise however they are read.
fn first_fall(table: &Table, column: usize) -> Option<Option<Node>> {
    let (mut last, mut rises) = ([None; 3], [true; 3]);
    for node in (0..table.len()).map(|row| table.cell(row, column)) {
        let readings = match node.date() {
            Ok(date) => [Some(date?); 3],
            Err(_) => dates::read(&node.as_written(), false),
        };
        rises = [0, 1, 2].map(|order| rises[order] && readings[order] > last[order]);
        last = readings;
        if !rises.contains(&true) {
            return Some(Some(node));
        }
    }
    Some(None)
}
