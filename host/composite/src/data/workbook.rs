//! The sheets of an xlsx workbook, written out as text with a line for each row.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use super::dates;
use super::sheet::Sheet;
use crate::Error;
use crate::error::Place;

/// A sheet is refused past this much text, since a small file can unpack to any size.
const MAX_TEXT: usize = 1 << 30;

pub(super) struct Workbook<'a> {
    name: &'a str,
    book: Xlsx<Cursor<&'a [u8]>>,
}

fn unreadable(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot read {name} as a workbook: {cause}"), "save it as xlsx or CSV")
}

fn show(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(span) if span.is_duration() || span.as_f64() < 1.0 => {
            format!("{}s", (span.as_f64() * 86_400.0).round())
        }
        DataRef::DateTime(at) => {
            let (year, month, day, hour, minute, second, millis) = at.to_ymd_hms_milli();
            let [month, day, hour, minute, second] =
                [month, day, hour, minute, second].map(|n| n as i8);
            let at = jiff::civil::DateTime::new(year as i16, month, day, hour, minute, second, 0);
            let rounded = at.and_then(|at| {
                at.checked_add(jiff::SignedDuration::from_secs((millis / 500).into()))
            });
            rounded.map_or("#DATE!".into(), dates::show)
        }
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

impl<'a> Workbook<'a> {
    pub(super) fn is_one(bytes: &[u8]) -> bool {
        bytes.starts_with(b"PK\x03\x04")
    }

    pub(crate) fn open(name: &'a str, bytes: &'a [u8]) -> Result<Self, Error> {
        Ok(Self { name, book: Xlsx::new(Cursor::new(bytes)).map_err(|e| unreadable(name, e))? })
    }

    pub(super) fn sheet_names(&self) -> Vec<String> {
        let sheets = self.book.sheets_metadata().iter();
        sheets.filter(|s| s.typ == calamine::SheetType::WorkSheet).map(|s| s.name.clone()).collect()
    }

    pub(super) fn sheet(&mut self, sheet: &str) -> Result<Sheet, Error> {
        let unreadable = |cause: XlsxError| unreadable(self.name, cause);
        let mut cells = self.book.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let (mut text, mut numbers, mut at) = (String::new(), Vec::new(), (0, 0));
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
            // A program that writes formulas may leave it to a spreadsheet to work them out.
            let is_unsaved = cell.formula.is_some() && cell.value == DataRef::Empty;
            let shown = if is_unsaved { "#UNCALCULATED".into() } else { show(&cell.value) };
            let (row, column) = cell.pos;
            if shown.is_empty() {
                continue;
            }
            let gaps = (
                row.saturating_sub(at.0),
                column.saturating_sub(if row > at.0 { 0 } else { at.1 }),
            );
            if (row, column) < at || text.len() + gaps.0 as usize + gaps.1 as usize > MAX_TEXT {
                return Err(unreadable(XlsxError::Unexpected("it is too large, or out of order")));
            }
            text.extend(std::iter::repeat_n('\n', gaps.0 as usize));
            text.extend(std::iter::repeat_n('\t', gaps.1 as usize));
            if matches!(cell.value, DataRef::Int(_) | DataRef::Float(_)) {
                numbers.push(text.len());
            }
            text.extend(shown.chars().map(|c| if c.is_control() { ' ' } else { c }));
            at = (row, column);
        }
        let file = Place::sheet(format!("{}[{sheet}]", self.name), text);
        Ok(Sheet { file, numbers: Some(numbers) })
    }
}
