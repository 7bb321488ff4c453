//! The key `where`, which picks rows by their values.

use super::Table;
use crate::Error;
use crate::data::header::key;
use crate::data::sheet::Row;
use crate::data::workbook;
use crate::document::Node;
use crate::inputs::Folder;

/// One column, and the values that a row may have in it.
struct Condition<'a> {
    column: usize,
    choices: Vec<Choice<'a>>,
}

struct Choice<'a> {
    node: &'a Node,
    text: String,
    is_found: bool,
}

pub(super) struct Filter<'a> {
    conditions: Vec<Condition<'a>>,
    /// A warning of the first row that only just failed.
    doubt: Option<Error>,
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

fn is_same(cell: &str, value: &str) -> bool {
    cell.eq_ignore_ascii_case(value)
        || !(cell.is_ascii() && value.is_ascii()) && key(cell) == key(value)
}

impl Condition<'_> {
    fn choice(&self, row: &Row) -> Option<usize> {
        self.choices.iter().position(|choice| is_same(row.cell(self.column), &choice.text))
    }

    /// The value that a row's cell could be meant for, if it is empty or differs only in its marks.
    fn nearest(&self, row: &Row) -> Option<&str> {
        let cell = row.cell(self.column);
        let is_near = |value: &&str| cell.is_empty() || letters(cell).eq(letters(value));
        self.choices.iter().map(|choice| &*choice.text).find(is_near)
    }
}

impl<'a> Filter<'a> {
    pub(super) fn new(table: &Table, spec: &'a Node) -> Result<Self, Error> {
        let mut conditions = Vec::new();
        for (name, entry) in spec.get("where").map(Node::entries).transpose()?.into_iter().flatten()
        {
            let choice = |node: &'a Node| match node.entries() {
                Ok(_) => Err(node
                    .expected("a value or a list of values", "\"Leeds\" or [\"Leeds\", \"York\"]")),
                Err(_) => Ok(Choice { node, text: node.as_written(), is_found: false }),
            };
            let choices = entry.node.items().iter().map(choice).collect::<Result<_, _>>()?;
            conditions.push(Condition { column: table.require(name, &entry.key)?, choices });
        }
        Ok(Self { conditions, doubt: None })
    }

    /// Whether a row is picked. A row of totals is expected to have empty cells.
    pub(super) fn picks(
        &mut self,
        table: &Table,
        row: &Row,
        is_total: bool,
    ) -> Result<bool, Error> {
        let place = |column| table.sheet.file.at(row.at(column)..row.at(column));
        let Some(failed) = self.conditions.iter().find(|it| it.choice(row).is_none()) else {
            for condition in &mut self.conditions {
                let choice = condition.choice(row).expect("the row meets each condition");
                condition.choices[choice].is_found = true;
            }
            return Ok(true);
        };
        if row.cell(failed.column) == workbook::UNCALCULATED {
            return Err(workbook::uncalculated(&place(failed.column)));
        }
        if self.doubt.is_none()
            && !is_total
            && let Some(value) = failed.nearest(row)
            && self.conditions.iter().all(|condition| condition.nearest(row).is_some())
        {
            let heading = &table.headings()[failed.column].text;
            self.doubt = Some(place(failed.column).error(
                format!("rows whose `{heading}` is like this are left out"),
                format!("write `{value}` in each, if they are to count"),
            ));
        }
        Ok(false)
    }

    /// Warns of rows that were nearly picked, and of listed values that picked none.
    pub(super) fn finish(self, folder: Folder<'_>) {
        self.doubt.into_iter().for_each(|doubt| folder.warn(doubt));
        let choices = self.conditions.iter().flat_map(|condition| &condition.choices);
        for Choice { node, text, .. } in choices.filter(|choice| !choice.is_found) {
            folder.warn(
                node.place
                    .error(format!("no row is picked by `{text}`"), "check how the file spells it"),
            );
        }
    }
}
