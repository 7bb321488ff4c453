//! Settles how a column writes its numbers and dates.

use super::{Column, Table};
use crate::data::dates::{self, ORDERS};
use crate::data::numbers::{Mark, Written};
use crate::document::Node;
use crate::inputs::Folder;
use crate::{Error, units};

/// What a cell shows of the decimal mark, if it is a number, a duration or a rate.
fn mark_of(cell: &str) -> Option<Mark> {
    let is_quantity = |written: &Written<'_>| {
        let is_exponent =
            written.rest.strip_prefix(['e', 'E']).is_some_and(|n| n.parse::<i32>().is_ok());
        written.rest.is_empty()
            || is_exponent
            || units::period(written.rest.trim_start_matches('/').trim()).is_some()
    };
    // A code such as 02.10 is none.
    let is_padded = matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
    Written::new(cell)
        .filter(|written| is_quantity(written) && !is_padded)
        .map(|written| written.mark())
}

impl Table {
    /// The key settles it, or the column's first telling number, or else the file's other columns of
    /// numbers if they agree. Where commas part the cells and no number has one, the mark is a point.
    /// A mark that is not the column's own gets a warning, unless it goes with the delimiter.
    pub(super) fn decimal(
        &self,
        spec: &Node,
        column: &Column,
        folder: Folder<'_>,
    ) -> Result<Option<char>, Error> {
        if let Some(node) = spec.get("decimal") {
            return match node.text()? {
                "." => Ok(Some('.')),
                "," => Ok(Some(',')),
                _ => Err(node.expected("a decimal mark", "\".\" or \",\"")),
            };
        }
        let (mut doubtful, mut has_comma) = (None, false);
        // A program that writes `20` would not write 1.2 as `1.200`.
        let (mut has_whole, mut has_padded) = (false, false);
        for row in (0..self.len()).filter(|row| !self.is_true_number(column.cells[*row].1)) {
            match mark_of(column.cell(row)).unwrap_or(Mark::Any) {
                Mark::Only(mark) => return Ok(Some(mark)),
                Mark::Either => {
                    doubtful.get_or_insert(row);
                    has_comma |= column.cell(row).contains(',');
                    has_padded |= column.cell(row).ends_with('0') && column.cell(row).contains('.');
                }
                Mark::Any => has_whole |= column.cell(row).parse::<u32>().is_ok_and(|it| it > 0),
            }
        }
        // The marks in each column, for as long as it has only numbers.
        let mut marks = vec![Some([false; 2]); self.headings().len()];
        if doubtful.is_some() {
            self.scan(|row| {
                for (n, seen) in marks.iter_mut().enumerate() {
                    match (mark_of(row.cell(n)), &mut *seen) {
                        _ if row.cell(n).is_empty() || self.is_true_number(row.at(n)) => {}
                        (Some(Mark::Only(mark)), Some(seen)) => {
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
        if let Some(row) = doubtful.filter(|_| !is_usual) {
            let (text, at) = (column.cell(row), column.cells[row].1);
            let read = |mark| Written::new(text).and_then(|it| it.plain(mark)).unwrap_or_default();
            let (taken, other) = (read(mark), read(if mark == '.' { ',' } else { '.' }));
            folder.warn(self.sheet.file.at(at..at + text.len()).error(
                format!("`{text}` is read as {taken} but could be {other}, and nothing in its column settles that"),
                "add `decimal = \".\"` or `decimal = \",\"` beside `file`",
            ));
        }
        Ok(Some(mark))
    }

    pub(super) fn orders(&self, spec: &Node, column: &Column) -> Result<([bool; 3], bool), Error> {
        if let Some(node) = spec.get("date-order") {
            let (name, message) = (node.text()?, "this is no order of day, month and year");
            let known = ORDERS.contains(&name).then_some((ORDERS.map(|order| order == name), true));
            return known
                .ok_or_else(|| Error::unknown(message, name, "those", ORDERS).at(&node.place));
        }
        let mut fit = [true; 3];
        // Only dates of three numbers that do not begin with the year can be in doubt.
        let may_be_in_doubt = |cell: &&str| {
            cell.bytes().take(3).any(|b| b"/-. ".contains(&b))
                || cell.starts_with(char::is_alphabetic)
        };
        for cell in (0..self.len()).map(|row| column.cell(row)).filter(may_be_in_doubt) {
            let readings = dates::read(cell, false);
            let both = [0, 1, 2].map(|order| fit[order] && readings[order].is_some());
            fit = if both.contains(&true) { both } else { fit };
            if fit.iter().filter(|fits| **fits).count() == 1 {
                break;
            }
        }
        Ok((fit, false))
    }
}
