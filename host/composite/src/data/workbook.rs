//! The sheets of an xlsx workbook, written out as text with a line for each row.

use std::io::{BufReader, Cursor, Read};

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use quick_xml::events::Event;

use super::dates::{self, Epoch};
use super::sheet::Sheet;
use crate::Error;
use crate::error::Place;

/// A sheet is refused past this much text, since a small file can unpack to any size.
const MAX_TEXT: usize = 1 << 30;

/// The text of a cell whose formula has never been worked out.
pub(crate) const UNCALCULATED: &str = "#UNCALCULATED";

pub(crate) fn uncalculated(place: &Place) -> Error {
    let help = "a program wrote the workbook; open it in a spreadsheet, recalculate it and save it";
    place.error("this formula has never been calculated", help)
}

/// What a sheet knows of its cells beyond their text. Cells go by where they begin, in order.
pub(super) struct Cells {
    /// Those that hold true numbers.
    pub(super) numbers: Vec<usize>,
    /// Formulas whose saved values may be out of date.
    pub(super) stale: Vec<usize>,
    pub(super) epoch: Epoch,
}

/// Whether a workbook says that its formulas must be worked out again when it is opened. Libraries
/// that write formulas say so, and a spreadsheet does not once it has saved their values.
fn wants_recalculation(bytes: &[u8]) -> Option<bool> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let part = archive.by_name("xl/workbook.xml").ok()?.take(MAX_TEXT as u64);
    let (mut reader, mut buffer) =
        (quick_xml::Reader::from_reader(BufReader::new(part)), Vec::new());
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).ok()? {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == "calcPr" => {
                let is = |name: &str, values: [&str; 2]| {
                    let found = tag.try_get_attribute(name).ok().flatten();
                    found.is_some_and(|it| values.contains(&it.value.as_ref()))
                };
                return Some(
                    is("fullCalcOnLoad", ["1", "true"]) || is("calcCompleted", ["0", "false"]),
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

fn show(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(span) if span.is_duration() || span.as_f64() < 1.0 => {
            format!("{}s", (span.as_f64() * 86_400e6).round() / 1e6)
        }
        DataRef::DateTime(at) => {
            let (year, month, day, hour, minute, second, millis) = at.to_ymd_hms_milli();
            let [month, day, hour, minute, second] =
                [month, day, hour, minute, second].map(|n| n as i8);
            let at = jiff::civil::DateTime::new(year as i16, month, day, hour, minute, second, 0);
            let rounded =
                at.and_then(|at| at.checked_add(jiff::SignedDuration::from_millis(millis.into())));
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
        let book = Xlsx::new(Cursor::new(bytes)).map_err(|error| unreadable(name, error))?;
        Ok(Self { name, book, wants_recalculation: wants_recalculation(bytes).unwrap_or(false) })
    }

    pub(super) fn sheet_names(&self) -> Vec<String> {
        let sheets = self.book.sheets_metadata().iter();
        sheets.filter(|s| s.typ == calamine::SheetType::WorkSheet).map(|s| s.name.clone()).collect()
    }

    /// Whether all the formulas of a sheet have the value zero, which libraries write for want of one.
    fn has_only_zeros(&mut self, sheet: &str) -> Result<bool, XlsxError> {
        let mut cells = self.book.worksheet_cells_reader(sheet)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata()? {
            let is_zero = match cell.value {
                DataRef::DateTime(at) => at.as_f64() == 0.0,
                ref other => matches!(&*show(other), "" | "0"),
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
        let mut stale = Vec::new();
        let mut cells = self.book.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let (mut text, mut numbers, mut at) = (String::new(), Vec::new(), (0, 0));
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
            // A program that writes formulas may leave it to a spreadsheet to work them out.
            let is_unsaved =
                cell.formula.is_some() && (is_uncalculated || cell.value == DataRef::Empty);
            let shown = if is_unsaved { UNCALCULATED.into() } else { show(&cell.value) };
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
            if self.wants_recalculation && cell.formula.is_some() && !is_unsaved {
                stale.push(text.len());
            }
            text.extend(shown.chars().map(|c| if c.is_control() { ' ' } else { c }));
            at = (row, column);
        }
        let file = Place::sheet(format!("{}[{sheet}]", self.name), text);
        Ok(Sheet { file, workbook: Some(Cells { numbers, stale, epoch }) })
    }
}
