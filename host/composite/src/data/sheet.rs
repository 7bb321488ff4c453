//! Rows of cells in a text, each cell with its offset.

use std::ops::ControlFlow;

use csv::{ReaderBuilder, StringRecord};

use super::workbook::CellDetails;
use crate::error::Location;

/// The delimiter of a text that has only one column. No text file contains this byte.
pub(super) const NO_DELIMITER: u8 = 0;

/// A text file, or a sheet of a workbook that has been written out as one.
pub(super) struct Sheet {
    /// The sheet's name in its workbook. A text file has the empty name.
    pub(super) name: String,
    pub(super) file: Location,
    /// What a workbook records about the cells beyond their text. A text file has none.
    pub(super) workbook: Option<CellDetails>,
}

#[derive(Default)]
pub(super) struct Row {
    record: StringRecord,
    /// The offset of the row in the text.
    pub(super) start: usize,
    /// The offset of each cell in the text.
    cell_starts: Vec<usize>,
    pub(super) empty_lines_before: usize,
}

impl Row {
    pub(crate) fn cell(&self, column: usize) -> &str {
        let cell = self.record.get(column).unwrap_or_default().trim();
        // The CSV reader treats quotes as ordinary text if a space comes before them.
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
    }

    pub(super) fn cells(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.record.len()).map(|column| self.cell(column))
    }

    /// The cells that span several lines, each with its offset.
    pub(super) fn multiline_cells(&self) -> impl Iterator<Item = (usize, &str)> {
        self.cell_starts.iter().copied().zip(&self.record).filter(|(_, cell)| cell.contains('\n'))
    }

    /// The offset of a cell, or of the last cell if the row is too short.
    pub(super) fn cell_start(&self, column: usize) -> usize {
        *self.cell_starts.get(column).or(self.cell_starts.last()).unwrap_or(&self.start)
    }

    /// The number of cells, up to the last one that is not empty.
    pub(super) fn width(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

impl Sheet {
    pub(super) fn delimiters(&self) -> &'static [u8] {
        if self.workbook.is_some() { b"\t" } else { b"|\t;," }
    }

    /// Passes each row to `visit`, until `visit` breaks with a value.
    pub(super) fn scan<T>(
        &self,
        delimiter: u8,
        visit: impl FnMut(&Row) -> ControlFlow<T>,
    ) -> Option<T> {
        self.scan_from(0, delimiter, visit)
    }

    /// Like [`Self::scan`], but starts from the row that begins at an offset.
    pub(super) fn scan_from<T>(
        &self,
        offset: usize,
        delimiter: u8,
        mut visit: impl FnMut(&Row) -> ControlFlow<T>,
    ) -> Option<T> {
        let text = self.file.source.text.as_bytes();
        let mut row = Row::default();
        let mut builder = ReaderBuilder::new();
        builder
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .quoting(self.workbook.is_none());
        let mut reader = builder.from_reader(&text[offset..]);
        // A flexible CSV reader cannot fail on text that is in memory.
        while reader.read_record(&mut row.record).is_ok_and(|has_row| has_row) {
            let previous_end =
                offset + row.record.position().map_or(0, |position| position.byte() as usize);
            row.empty_lines_before =
                text[previous_end..].iter().take_while(|byte| **byte == b'\n').count();
            row.start = previous_end + row.empty_lines_before;
            row.cell_starts.clear();
            let mut cell_start = row.start;
            for cell in &row.record {
                row.cell_starts.push(cell_start.min(text.len()));
                if text.get(cell_start) == Some(&b'"') && self.workbook.is_none() {
                    cell_start += 2 + cell.matches('"').count();
                }
                cell_start += cell.len() + 1;
            }
            if let ControlFlow::Break(found) = visit(&row) {
                return Some(found);
            }
        }
        None
    }

    /// The line that begins at an offset.
    pub(super) fn line(&self, start: usize) -> Location {
        self.file.with_span(start..self.file.source.text.len())
    }
}
