//! Finds the row that names a table's columns.

use std::ops::ControlFlow::{Break, Continue};

use unicode_normalization::UnicodeNormalization;

use super::sheet::{NO_DELIMITER, Sheet};
use crate::error::Place;

/// How many rows may stand above the header, such as a title.
const MAX_PREAMBLE: usize = 20;

/// Says whether a row could be the header.
pub(crate) type Test<'a> = &'a dyn Fn(&[Heading]) -> bool;

/// A column's name.
#[derive(Clone, Debug)]
pub(crate) struct Heading {
    pub(crate) text: String,
    /// In lower case with dashes for spaces, and without the unit.
    pub(crate) key: String,
    /// What it has in brackets at its end.
    pub(crate) unit: Option<String>,
    pub(crate) place: Place,
}

pub(super) fn key(text: &str) -> String {
    let text = String::from_iter(text.nfkc()).to_lowercase();
    let words = text.split(|c: char| c.is_whitespace() || c == '_' || c == '-');
    Vec::from_iter(words.filter(|word| !word.is_empty())).join("-")
}

impl Heading {
    fn new(text: &str, place: Place) -> Self {
        let split = text.strip_suffix([')', ']']).and_then(|text| text.rsplit_once(['(', '[']));
        let (name, unit) = split.map_or((text, None), |(name, unit)| (name, Some(unit.into())));
        Self { text: text.into(), key: key(name), unit, place }
    }

    /// How closely it answers to a name: the less the better.
    pub(crate) fn distance(&self, name: &str) -> Option<usize> {
        [self.text == name, key(&self.text) == key(name), self.key == key(name)]
            .iter()
            .position(|is| *is)
    }
}

pub(super) struct Header {
    pub(super) delimiter: u8,
    pub(super) start: usize,
    pub(super) headings: Vec<Heading>,
}

/// The first row that passes a test, under whichever delimiter splits that row most.
pub(super) fn find_header(sheet: &Sheet, is_header: Test<'_>) -> Option<Header> {
    let headers = sheet.delimiters().iter().filter_map(|&delimiter| {
        let mut above = 0;
        let found = sheet.scan(delimiter, |row| {
            let place =
                |column, cell: &str| sheet.file.at(row.at(column)..row.at(column) + cell.len());
            let headings =
                row.cells().enumerate().map(|(n, cell)| Heading::new(cell, place(n, cell)));
            let headings = Vec::from_iter(headings);
            above += usize::from(row.width() > 0);
            match is_header(&headings) {
                true => Break(Some(Header { delimiter, start: row.start, headings })),
                false if above > MAX_PREAMBLE => Break(None),
                false => Continue(()),
            }
        });
        found.flatten()
    });
    let mut header = headers.max_by_key(|header| header.headings.len())?;
    if header.headings.len() == 1 && sheet.workbook.is_none() {
        header.delimiter = NO_DELIMITER;
    }
    let width = header.headings.iter().rposition(|heading| !heading.text.is_empty());
    header.headings.truncate(width.map_or(0, |last| last + 1));
    Some(header)
}

/// The row that most looks like a header, for an error to list.
pub(super) fn likely_headings(sheet: &Sheet) -> Vec<String> {
    let (mut best, mut most) = (Vec::new(), 0);
    for delimiter in sheet.delimiters() {
        let mut rows = 0..MAX_PREAMBLE;
        sheet.scan(*delimiter, |row| {
            let words = row.cells().filter(|cell| cell.contains(char::is_alphabetic)).count();
            if words > most {
                (best, most) = (row.cells().map(String::from).collect(), words);
            }
            rows.next().map_or(Break(()), |_| Continue(()))
        });
    }
    best
}
