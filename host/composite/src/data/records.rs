//! The times and quantities of a list's rows, which may be left out, netted or spread.

use super::lists::{FieldKind, ListRows, MissingValueRule};
use super::periods::PeriodSpan;
use super::time_column::TimeColumn;
use super::{history, returns, spread, totals};
use crate::Error;
use crate::document::DocumentNode;
use crate::inputs::ReadContext;

/// One item of a list.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The row that the record comes from.
    pub(crate) row: usize,
    /// Microseconds since the start of the run, or zero if the list has no times.
    pub(crate) time: i128,
    /// The quantity, or zero if the list has no quantities.
    pub(crate) quantity: f64,
    /// The period that the record covers, if it covers one.
    pub(super) span: Option<PeriodSpan>,
}

/// Whether a cell stands in for a missing value, as `NA`, `-`, `unknown` and `#DIV/0!` do.
fn is_placeholder(text: &str) -> bool {
    !text.is_empty()
        && text != super::workbook::UNCALCULATED
        && (text.starts_with('#') || !text.contains(|c: char| c.is_ascii_digit()))
}

/// Databases write a missing date as `0000-00-00` or the like.
fn is_null_date(text: &str) -> bool {
    text.len() >= 8 && !text.contains(|c: char| c.is_alphanumeric() && c != '0')
}

/// Counts the rows that have a placeholder, for one warning at the first of them.
#[derive(Default)]
struct Placeholders {
    first: Option<DocumentNode>,
    count: usize,
}

impl Placeholders {
    fn add(&mut self, node: DocumentNode) {
        self.first.get_or_insert(node);
        self.count += 1;
    }

    fn warn(self, rows: &ListRows, treatment: &str, context: ReadContext<'_>) {
        let Some(first) = self.first else { return };
        let count = self.count;
        let all = rows.table.len();
        let message = format!(
            "{count} of {all} rows have a placeholder such as `{}`, and {treatment}",
            first.as_written()
        );
        context.warn(first.location.error(message, "fill them in if they matter"));
    }
}

impl ListRows {
    /// Reads the time and the quantity of each row that is not left out.
    fn read_records(&self, context: ReadContext<'_>) -> Result<Vec<Record>, Error> {
        let column = |index: Option<usize>| self.columns[index?];
        let mut times = column(self.time_field)
            .map(|column| TimeColumn::new(&self.table, column, self.options.period));
        let totals = column(self.quantity_field)
            .map(|column| totals::find_unlabelled(&self.table, column, context));
        let totals = totals.transpose()?.unwrap_or_default();
        let mut skipped = Placeholders::default();
        let mut zeroed = Placeholders::default();
        let mut records = Vec::with_capacity(self.table.len());
        for row in (0..self.table.len()).filter(|row| totals.binary_search(row).is_err()) {
            let mut record = Record { row, time: 0, quantity: 0.0, span: None };
            if let Some((times, index)) = times.as_mut().zip(self.time_field) {
                let Some(node) = self.required_cell(row, index, FieldKind::Time)? else { continue };
                let text = node.text()?;
                let is_missing = is_null_date(text)
                    || is_placeholder(text)
                        && super::periods::PeriodLabel::read(text, None).is_none();
                if is_missing && self.options.placeholders.is_none() {
                    let help = "mend it, or add `placeholders = \"skip\"` beside `file` to leave such rows out";
                    return Err(node
                        .location
                        .error(format!("{} is not a date", node.describe()), help));
                } else if is_missing {
                    skipped.add(node);
                    continue;
                }
                let row_time = times.read(&node, context.start)?;
                record.time = row_time.time;
                record.span = row_time.span;
            }
            if let Some(index) = self.quantity_field {
                let Some(node) = self.required_cell(row, index, FieldKind::Other)? else {
                    continue;
                };
                match self.options.placeholders {
                    _ if !is_placeholder(node.text()?) => record.quantity = node.number()?,
                    Some(MissingValueRule::Zero) => zeroed.add(node),
                    Some(MissingValueRule::Skip) => {
                        skipped.add(node);
                        continue;
                    }
                    None => {
                        let error = node.expected("a number", "1234.5");
                        return Err(error.add_help(
                            "or add `placeholders = \"skip\"` or `placeholders = \"zero\"` beside `file`",
                        ));
                    }
                }
            }
            records.push(record);
        }
        times.and_then(|times| times.warning).into_iter().for_each(|warning| context.warn(warning));
        skipped.warn(self, "are left out", context);
        zeroed.warn(self, "count as zero", context);
        Ok(records)
    }

    /// The items of the list. None of them lies before the start of the run.
    pub(crate) fn records(&self, context: ReadContext<'_>) -> Result<Vec<Record>, Error> {
        let mut records = self.read_records(context)?;
        if self.is_history {
            history::check_coverage(self, &records, context);
        }
        if let Some(returns) = self.options.returns {
            returns::apply(self, returns, &mut records, context);
        }
        match &self.options.spread {
            Some(spread) => records = spread::apply(self, spread, records, context)?,
            None if self.is_history => history::check_unspread_periods(self, &records, context),
            None => {}
        }
        let mut early = Vec::from_iter(
            records.extract_if(.., |record| record.time < 0).map(|record| record.row),
        );
        early.sort_unstable();
        early.dedup();
        if let Some(first) = early.first() {
            let count = early.len();
            let all = self.table.len();
            let message = format!(
                "{count} of {all} rows are dated before `start`, and what lies before it is left out"
            );
            let help = "give `[experiment]` an earlier `start` to use them";
            context.warn(self.table.row_location(*first).error(message, help));
        }
        Ok(records)
    }
}
