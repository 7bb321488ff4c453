//! The key `where`, which picks rows by their values.

use super::Table;
use crate::Error;
use crate::data::header::to_key;
use crate::data::sheet::Row;
use crate::data::workbook;
use crate::document::DocumentNode;
use crate::inputs::ReadContext;

/// Whether a row holds data or a total.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RowKind {
    Data,
    Total,
}

/// One column, and the values that a row may have in it.
struct Condition<'a> {
    column: usize,
    allowed: Vec<AllowedValue<'a>>,
}

struct AllowedValue<'a> {
    node: &'a DocumentNode,
    text: String,
    is_found: bool,
}

pub(super) struct Filter<'a> {
    conditions: Vec<Condition<'a>>,
    /// A warning about the first row that nearly matched.
    warning: Option<Error>,
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

fn is_same(cell: &str, value: &str) -> bool {
    cell.eq_ignore_ascii_case(value)
        || !(cell.is_ascii() && value.is_ascii()) && to_key(cell) == to_key(value)
}

impl Condition<'_> {
    /// The index of the allowed value that a row has, if any.
    fn matching(&self, row: &Row) -> Option<usize> {
        self.allowed.iter().position(|value| is_same(row.cell(self.column), &value.text))
    }

    /// The value that a row's cell was perhaps meant to have, if the cell is empty or differs only
    /// in spaces and punctuation.
    fn near_miss(&self, row: &Row) -> Option<&str> {
        let cell = row.cell(self.column);
        let is_near = |value: &&str| cell.is_empty() || letters(cell).eq(letters(value));
        self.allowed.iter().map(|value| &*value.text).find(is_near)
    }
}

impl<'a> Filter<'a> {
    pub(super) fn new(table: &Table, spec: &'a DocumentNode) -> Result<Self, Error> {
        let mut conditions = Vec::new();
        for (name, entry) in
            spec.get("where").map(DocumentNode::entries).transpose()?.into_iter().flatten()
        {
            let read_value = |node: &'a DocumentNode| match node.entries() {
                Ok(_) => Err(node
                    .expected("a value or a list of values", "\"Leeds\" or [\"Leeds\", \"York\"]")),
                Err(_) => Ok(AllowedValue { node, text: node.as_written(), is_found: false }),
            };
            let allowed = entry.node.items().iter().map(read_value).collect::<Result<_, _>>()?;
            conditions
                .push(Condition { column: table.require(name, &entry.key_location)?, allowed });
        }
        Ok(Self { conditions, warning: None })
    }

    /// Whether a row is picked. A row of totals is expected to have empty cells.
    pub(super) fn picks(&mut self, table: &Table, row: &Row, kind: RowKind) -> Result<bool, Error> {
        let location =
            |column| table.sheet.file.with_span(row.cell_start(column)..row.cell_start(column));
        let Some(failed) =
            self.conditions.iter().find(|condition| condition.matching(row).is_none())
        else {
            for condition in &mut self.conditions {
                let index = condition.matching(row).expect("the row meets each condition");
                condition.allowed[index].is_found = true;
            }
            return Ok(true);
        };
        if row.cell(failed.column) == workbook::UNCALCULATED {
            return Err(workbook::uncalculated(&location(failed.column)));
        }
        if self.warning.is_none()
            && kind == RowKind::Data
            && let Some(value) = failed.near_miss(row)
            && self.conditions.iter().all(|condition| condition.near_miss(row).is_some())
        {
            let heading = &table.headings()[failed.column].text;
            self.warning = Some(location(failed.column).error(
                format!("rows whose `{heading}` is like this are left out"),
                format!("write `{value}` in each, if they are to count"),
            ));
        }
        Ok(false)
    }

    /// Warns of rows that were nearly picked, and of listed values that picked none.
    pub(super) fn finish(self, context: ReadContext<'_>) {
        self.warning.into_iter().for_each(|warning| context.warn(warning));
        let allowed = self.conditions.iter().flat_map(|condition| &condition.allowed);
        for AllowedValue { node, text, .. } in allowed.filter(|value| !value.is_found) {
            context.warn(
                node.location
                    .error(format!("no row is picked by `{text}`"), "check how the file spells it"),
            );
        }
    }
}
