//! The sheets of an xlsx workbook, written out as text with a line for each row.

use std::io::{BufReader, Cursor, Read};

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use quick_xml::events::Event;

use super::dates::{self, Epoch};
use super::sheet::Sheet;
use crate::Error;
use crate::error::Location;

/// A sheet is refused past this much text, since a small file can unpack to any size.
const MAX_TEXT: usize = 1 << 30;

/// The text of a cell whose formula has never been calculated.
pub(crate) const UNCALCULATED: &str = "#UNCALCULATED";

pub(crate) fn uncalculated(location: &Location) -> Error {
    let help = "a program wrote the workbook; open it in a spreadsheet, recalculate it and save it";
    location.error("this formula has never been calculated", help)
}

/// What a workbook records about a sheet's cells beyond their text. A cell is identified by its
/// offset in the text, and each list is in rising order.
pub(super) struct CellDetails {
    /// The cells that hold true numbers.
    pub(super) number_cells: Vec<usize>,
    /// The formulas whose saved values may be out of date.
    pub(super) stale_formulas: Vec<usize>,
    pub(super) epoch: Epoch,
}

/// Whether a workbook says that its formulas must be recalculated when it is opened. Libraries that
/// write formulas say so. A spreadsheet program does not, once it has saved their values.
fn wants_recalculation(bytes: &[u8]) -> Option<bool> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let part = archive.by_name("xl/workbook.xml").ok()?.take(MAX_TEXT as u64);
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(part));
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).ok()? {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == "calcPr" => {
                let has_value = |name: &str, values: [&str; 2]| {
                    let found = tag.try_get_attribute(name).ok().flatten();
                    found.is_some_and(|attribute| values.contains(&attribute.value.as_ref()))
                };
                return Some(
                    has_value("fullCalcOnLoad", ["1", "true"])
                        || has_value("calcCompleted", ["0", "false"]),
                );
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

pub(super) struct Workbook<'a> {
    name: &'a str,
    wants_recalculation: bool,
    book: Xlsx<Cursor<&'a [u8]>>,
}

fn unreadable(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot read {name} as a workbook: {cause}"), "save it as xlsx or CSV")
}

fn show_cell(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(span) if span.is_duration() || span.as_f64() < 1.0 => {
            format!("{}s", (span.as_f64() * 86_400e6).round() / 1e6)
        }
        DataRef::DateTime(date) => {
            let (year, month, day, hour, minute, second, millis) = date.to_ymd_hms_milli();
            let [month, day, hour, minute, second] =
                [month, day, hour, minute, second].map(|n| n as i8);
            let date = jiff::civil::DateTime::new(year as i16, month, day, hour, minute, second, 0);
            let rounded = date.and_then(|date| {
                date.checked_add(jiff::SignedDuration::from_millis(millis.into()))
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
    pub(super) fn is_workbook(bytes: &[u8]) -> bool {
        bytes.starts_with(b"PK\x03\x04")
    }

    pub(crate) fn open(name: &'a str, bytes: &'a [u8]) -> Result<Self, Error> {
        let book = Xlsx::new(Cursor::new(bytes)).map_err(|error| unreadable(name, error))?;
        Ok(Self { name, book, wants_recalculation: wants_recalculation(bytes).unwrap_or(false) })
    }

    pub(super) fn sheet_names(&self) -> Vec<String> {
        let sheets = self.book.sheets_metadata().iter();
        sheets.filter(|s| s.typ == calamine::SheetType::WorkSheet).map(|s| s.name.clone()).collect()
    }

    /// Whether all the formulas of a sheet have the value zero, which libraries write when they
    /// have no value.
    fn has_only_zeros(&mut self, sheet: &str) -> Result<bool, XlsxError> {
        let mut cells = self.book.worksheet_cells_reader(sheet)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata()? {
            let is_zero = match cell.value {
                DataRef::DateTime(date) => date.as_f64() == 0.0,
                ref other => matches!(&*show_cell(other), "" | "0"),
            };
            if cell.formula.is_some() && !is_zero {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn sheet(&mut self, sheet: &str) -> Result<Sheet, Error> {
        let name = self.name;
        let unreadable = |cause: XlsxError| unreadable(name, cause);
        let epoch = if self.book.has_1904_epoch() { Epoch::Year1904 } else { Epoch::Year1900 };
        let is_uncalculated =
            self.wants_recalculation && self.has_only_zeros(sheet).map_err(unreadable)?;
        let mut stale_formulas = Vec::new();
        let mut cells = self.book.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let mut text = String::new();
        let mut number_cells = Vec::new();
        let mut last_row = 0;
        let mut last_column = 0;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
            // A program that writes formulas may leave it to a spreadsheet to calculate them.
            let is_unsaved =
                cell.formula.is_some() && (is_uncalculated || cell.value == DataRef::Empty);
            let shown = if is_unsaved { UNCALCULATED.into() } else { show_cell(&cell.value) };
            let (row, column) = cell.pos;
            if shown.is_empty() {
                continue;
            }
            let newlines = row.saturating_sub(last_row) as usize;
            let tabs = column.saturating_sub(if row > last_row { 0 } else { last_column }) as usize;
            if (row, column) < (last_row, last_column) || text.len() + newlines + tabs > MAX_TEXT {
                return Err(unreadable(XlsxError::Unexpected("it is too large, or out of order")));
            }
            text.extend(std::iter::repeat_n('\n', newlines));
            text.extend(std::iter::repeat_n('\t', tabs));
            if matches!(cell.value, DataRef::Int(_) | DataRef::Float(_)) {
                number_cells.push(text.len());
            }
            if self.wants_recalculation && cell.formula.is_some() && !is_unsaved {
                stale_formulas.push(text.len());
            }
            text.extend(shown.chars().map(|c| if c.is_control() { ' ' } else { c }));
            last_row = row;
            last_column = column;
        }
        let file = Location::sheet(format!("{}[{sheet}]", self.name), text);
        let details = CellDetails { number_cells, stale_formulas, epoch };
        Ok(Sheet { name: sheet.into(), file, workbook: Some(details) })
    }
}
