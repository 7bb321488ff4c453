//! Infers how a column writes its numbers and dates.

use super::{Column, Table};
use crate::data::dates::{self, DateOrders, ORDERS, OrderSource};
use crate::data::numbers::{MarkEvidence, WrittenNumber};
use crate::document::DocumentNode;
use crate::inputs::ReadContext;
use crate::{Error, units};

/// What a cell reveals about the decimal mark, if the cell is a number, a duration or a rate.
fn mark_of(cell: &str) -> Option<MarkEvidence> {
    let is_quantity = |written: &WrittenNumber<'_>| {
        let is_exponent =
            written.rest.strip_prefix(['e', 'E']).is_some_and(|n| n.parse::<i32>().is_ok());
        written.rest.is_empty()
            || is_exponent
            || units::period(written.rest.trim_start_matches('/').trim()).is_some()
    };
    // A code with a leading zero, such as 02.10, is not a quantity.
    let is_padded = matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
    WrittenNumber::new(cell)
        .filter(|written| is_quantity(written) && !is_padded)
        .map(|written| written.mark_evidence())
}

impl Table {
    /// Infers a column's decimal mark.
    ///
    /// The key `decimal` decides, or else the column's first unambiguous number, or else the file's
    /// other columns of numbers if they agree. If commas separate the cells and no number has a
    /// comma, the mark is a point. A mark that does not come from the column itself gets a warning,
    /// unless it is the usual mark for the delimiter.
    pub(super) fn infer_decimal_mark(
        &self,
        spec: &DocumentNode,
        column: &Column,
        context: ReadContext<'_>,
    ) -> Result<Option<char>, Error> {
        if let Some(node) = spec.get("decimal") {
            return match node.text()? {
                "." => Ok(Some('.')),
                "," => Ok(Some(',')),
                _ => Err(node.expected("a decimal mark", "\".\" or \",\"")),
            };
        }
        let mut first_ambiguous = None;
        let mut has_comma = false;
        // A program that writes `20` would not write 1.2 as `1.200`.
        let mut has_whole = false;
        let mut has_padded = false;
        for row in (0..self.len()).filter(|row| !self.is_true_number(column.cell_start(*row))) {
            match mark_of(column.cell(row)).unwrap_or(MarkEvidence::Neutral) {
                MarkEvidence::Only(mark) => return Ok(Some(mark)),
                MarkEvidence::Ambiguous => {
                    first_ambiguous.get_or_insert(row);
                    has_comma |= column.cell(row).contains(',');
                    has_padded |= column.cell(row).ends_with('0') && column.cell(row).contains('.');
                }
                MarkEvidence::Neutral => {
                    has_whole |= column.cell(row).parse::<u32>().is_ok_and(|number| number > 0)
                }
            }
        }
        // For each column, whether it has shown a point and a comma. The entry becomes `None` once
        // the column has a cell that is not a number.
        let mut marks = vec![Some([false; 2]); self.headings().len()];
        if first_ambiguous.is_some() {
            self.scan(|row| {
                for (n, seen) in marks.iter_mut().enumerate() {
                    match (mark_of(row.cell(n)), &mut *seen) {
                        _ if row.cell(n).is_empty() || self.is_true_number(row.cell_start(n)) => {}
                        (Some(MarkEvidence::Only(mark)), Some(seen)) => {
                            seen[usize::from(mark == ',')] = true
                        }
                        (None, _) => *seen = None,
                        _ => {}
                    }
                }
                Ok(())
            })?;
        }
        let seen = [0, 1].map(|mark| marks.iter().flatten().any(|seen| seen[mark]));
        let mark = match seen {
            [true, false] => '.',
            [false, true] => ',',
            [false, false] if self.header.delimiter == b',' && !has_comma => '.',
            _ => return Ok(None),
        };
        let is_usual = match mark {
            '.' => self.header.delimiter == b',' && !(has_whole && has_padded),
            _ => self.header.delimiter == b';',
        };
        if let Some(row) = first_ambiguous.filter(|_| !is_usual) {
            let text = column.cell(row);
            let start = column.cell_start(row);
            let read = |mark| {
                WrittenNumber::new(text)
                    .and_then(|number| number.normalised(mark))
                    .unwrap_or_default()
            };
            let taken = read(mark);
            let other = read(if mark == '.' { ',' } else { '.' });
            context.warn(self.sheet.file.with_span(start..start + text.len()).error(
                format!("`{text}` is read as {taken} but could be {other}, and nothing in its column settles that"),
                "add `decimal = \".\"` or `decimal = \",\"` beside `file`",
            ));
        }
        Ok(Some(mark))
    }

    /// Infers which orders of day, month and year fit a column's dates, unless `date-order` states
    /// one.
    pub(super) fn infer_date_orders(
        &self,
        spec: &DocumentNode,
        column: &Column,
    ) -> Result<DateOrders, Error> {
        if let Some(node) = spec.get("date-order") {
            let name = node.text()?;
            let message = "this is not an order of day, month and year";
            let possible = ORDERS.map(|order| order == name);
            let known = ORDERS
                .contains(&name)
                .then_some(DateOrders { possible, source: OrderSource::Stated });
            return known
                .ok_or_else(|| Error::unknown(message, name, "those", ORDERS).at(&node.location));
        }
        let mut possible = [true; 3];
        // Only dates of three numbers that do not begin with the year can be ambiguous.
        let may_be_ambiguous = |cell: &&str| {
            cell.bytes().take(3).any(|b| b"/-. ".contains(&b))
                || cell.starts_with(char::is_alphabetic)
        };
        for cell in (0..self.len()).map(|row| column.cell(row)).filter(may_be_ambiguous) {
            let readings = dates::read(cell, OrderSource::Inferred);
            let both = [0, 1, 2].map(|order| possible[order] && readings[order].is_some());
            possible = if both.contains(&true) { both } else { possible };
            if possible.iter().filter(|fits| **fits).count() == 1 {
                break;
            }
        }
        Ok(DateOrders { possible, source: OrderSource::Inferred })
    }
}
