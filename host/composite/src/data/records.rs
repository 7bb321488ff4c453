//! The times and quantities of a list's rows, which may be left out, netted or spread.

use super::lists::{Filling, Rows};
use super::periods::Period;
use super::time_column::TimeColumn;
use super::{history, returns, spread, totals};
use crate::Error;
use crate::document::Node;
use crate::inputs::Folder;

/// One item of a list.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The row that it comes from.
    pub(crate) row: usize,
    /// In microseconds since the start of the run. It is zero if the list has no times.
    pub(crate) time: i128,
    /// It is zero if the list has no quantities.
    pub(crate) quantity: f64,
    /// The period that it stands for, with its number of days.
    pub(super) period: Option<(Period, u16)>,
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

/// Says how many rows had a placeholder, at the first.
#[derive(Default)]
struct Placeholders {
    first: Option<Node>,
    count: usize,
}

impl Placeholders {
    fn note(&mut self, node: Node) {
        self.first.get_or_insert(node);
        self.count += 1;
    }

    fn warn(self, rows: &Rows, fate: &str, folder: Folder<'_>) {
        let Some(first) = self.first else { return };
        let (count, all) = (self.count, rows.table.len());
        let message = format!(
            "{count} of {all} rows have a placeholder such as `{}`, and {fate}",
            first.as_written()
        );
        folder.warn(first.place.error(message, "fill them in if they matter"));
    }
}

impl Rows {
    /// Reads the time and the quantity of each row that is not left out.
    fn read_records(&self, folder: Folder<'_>) -> Result<Vec<Record>, Error> {
        let column = |index: Option<usize>| self.columns[index?];
        let mut times =
            column(self.time).map(|it| TimeColumn::new(&self.table, it, self.keys.period));
        let totals = column(self.quantity).map(|it| totals::unlabelled(&self.table, it, folder));
        let totals = totals.transpose()?.unwrap_or_default();
        let (mut skipped, mut zeroed) = (Placeholders::default(), Placeholders::default());
        let mut records = Vec::with_capacity(self.table.len());
        for row in (0..self.table.len()).filter(|row| totals.binary_search(row).is_err()) {
            let mut record = Record { row, time: 0, quantity: 0.0, period: None };
            if let Some((times, index)) = times.as_mut().zip(self.time) {
                let Some(node) = self.required_cell(row, index, true)? else { continue };
                let text = node.text()?;
                let is_missing = is_null_date(text)
                    || is_placeholder(text) && super::periods::Label::read(text, None).is_none();
                if is_missing && self.keys.placeholders.is_none() {
                    let help = "mend it, or add `placeholders = \"skip\"` beside `file` to leave such rows out";
                    return Err(node
                        .place
                        .error(format!("{} is not a date", node.described()), help));
                } else if is_missing {
                    skipped.note(node);
                    continue;
                }
                let when = times.read(&node, folder.start)?;
                (record.time, record.period) = (when.time, when.period);
            }
            if let Some(index) = self.quantity {
                let Some(node) = self.required_cell(row, index, false)? else { continue };
                match self.keys.placeholders {
                    _ if !is_placeholder(node.text()?) => record.quantity = node.number()?,
                    Some(Filling::Zero) => zeroed.note(node),
                    Some(Filling::Skip) => {
                        skipped.note(node);
                        continue;
                    }
                    None => {
                        let error = node.expected("a number", "1234.5");
                        return Err(error.advise(
                            "or add `placeholders = \"skip\"` or `placeholders = \"zero\"` beside `file`",
                        ));
                    }
                }
            }
            records.push(record);
        }
        times.and_then(|times| times.doubt).into_iter().for_each(|doubt| folder.warn(doubt));
        skipped.warn(self, "are left out", folder);
        zeroed.warn(self, "count as zero", folder);
        Ok(records)
    }

    /// The items of the list. None of them lies before the start of the run.
    pub(crate) fn records(&self, folder: Folder<'_>) -> Result<Vec<Record>, Error> {
        let mut records = self.read_records(folder)?;
        if self.is_history {
            history::check_coverage(self, &records, folder);
        }
        if let Some(returns) = self.keys.returns {
            returns::apply(self, returns, &mut records, folder);
        }
        match &self.keys.spread {
            Some(spread) => records = spread::apply(self, spread, records, folder)?,
            None if self.is_history => history::check_lumps(self, &records, folder),
            None => {}
        }
        let mut early = Vec::from_iter(records.extract_if(.., |it| it.time < 0).map(|it| it.row));
        early.sort_unstable();
        early.dedup();
        if let Some(first) = early.first() {
            let (count, all) = (early.len(), self.table.len());
            let message = format!(
                "{count} of {all} rows are dated before `start`, and what lies before it is left out"
            );
            let help = "give `[experiment]` an earlier `start` to use them";
            folder.warn(self.table.row(*first).error(message, help));
        }
        Ok(records)
    }
}
