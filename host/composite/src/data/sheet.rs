//! Rows of cells in a text, each cell with its place.

use std::ops::ControlFlow;

use csv::{ReaderBuilder, StringRecord};

use super::workbook::Cells;
use crate::error::Place;

/// Where a text has one column, this stands for its delimiter. No text file has it.
pub(super) const NO_DELIMITER: u8 = 0;

/// A text file, or a sheet of a workbook that has been written out as one.
pub(super) struct Sheet {
    pub(super) file: Place,
    /// For a workbook, what it knows of its cells beyond their text.
    pub(super) workbook: Option<Cells>,
}

#[derive(Default)]
pub(super) struct Row {
    record: StringRecord,
    /// Where it begins in the text, and each of its cells.
    pub(super) start: usize,
    starts: Vec<usize>,
    /// How many empty lines come before it.
    pub(super) gap: usize,
}

impl Row {
    pub(crate) fn cell(&self, column: usize) -> &str {
        let cell = self.record.get(column).unwrap_or_default().trim();
        // The reader takes quotes for text if a space comes before them.
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
    }

    pub(super) fn cells(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.record.len()).map(|column| self.cell(column))
    }

    /// Its cells of several lines, each with where it begins.
    pub(super) fn long_cells(&self) -> impl Iterator<Item = (usize, &str)> {
        self.starts.iter().copied().zip(&self.record).filter(|(_, cell)| cell.contains('\n'))
    }

    /// Where a cell begins, or else the last.
    pub(super) fn at(&self, column: usize) -> usize {
        *self.starts.get(column).or(self.starts.last()).unwrap_or(&self.start)
    }

    /// How many cells it has, up to its last that is not empty.
    pub(super) fn width(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

impl Sheet {
    pub(super) fn delimiters(&self) -> &'static [u8] {
        if self.workbook.is_some() { b"\t" } else { b"|\t;," }
    }

    /// Shows each row to a closure, until that has had enough.
    pub(super) fn scan<T>(
        &self,
        delimiter: u8,
        visit: impl FnMut(&Row) -> ControlFlow<T>,
    ) -> Option<T> {
        self.scan_from(0, delimiter, visit)
    }

    /// The same, from the row that begins at an offset.
    pub(super) fn scan_from<T>(
        &self,
        offset: usize,
        delimiter: u8,
        mut visit: impl FnMut(&Row) -> ControlFlow<T>,
    ) -> Option<T> {
        let (text, mut row, mut builder) =
            (self.file.source.text.as_bytes(), Row::default(), ReaderBuilder::new());
        builder
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .quoting(self.workbook.is_none());
        let mut reader = builder.from_reader(&text[offset..]);
        // A flexible reader of text in memory has no way to fail.
        while reader.read_record(&mut row.record).is_ok_and(|has_row| has_row) {
            let after_last =
                offset + row.record.position().map_or(0, |position| position.byte() as usize);
            let gap = text[after_last..].iter().take_while(|byte| **byte == b'\n').count();
            (row.start, row.gap) = (after_last + gap, gap);
            row.starts.clear();
            let mut at = row.start;
            for cell in &row.record {
                row.starts.push(at.min(text.len()));
                if text.get(at) == Some(&b'"') && self.workbook.is_none() {
                    at += 2 + cell.matches('"').count();
                }
                at += cell.len() + 1;
            }
            if let ControlFlow::Break(found) = visit(&row) {
                return Some(found);
            }
        }
        None
    }

    /// The line that begins at an offset.
    pub(super) fn line(&self, start: usize) -> Place {
        self.file.at(start..self.file.source.text.len())
    }
}
