//! Finds the row that names a table's columns.

use std::ops::ControlFlow::{Break, Continue};

use unicode_normalization::UnicodeNormalization;

use super::sheet::{NO_DELIMITER, Sheet};
use crate::error::Location;

/// How many rows may come before the header, such as a title.
const MAX_PREAMBLE: usize = 20;

/// Says whether a row could be the header.
pub(crate) type HeaderTest<'a> = &'a dyn Fn(&[Heading]) -> bool;

/// A column's name.
#[derive(Clone, Debug)]
pub(crate) struct Heading {
    pub(crate) text: String,
    /// The name in lower case, with dashes for spaces and without the unit.
    pub(crate) key: String,
    /// The text in brackets at the end of the name.
    pub(crate) unit: Option<String>,
    pub(crate) location: Location,
}

/// How closely a heading matches a name. A closer match compares as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NameMatch {
    Exact,
    /// The two differ only in case and separators.
    Normalised,
    /// The two also differ in the heading's unit.
    WithoutUnit,
}

/// Normalises a name to lower case, with single dashes between its words.
pub(super) fn to_key(text: &str) -> String {
    let text = String::from_iter(text.nfkc()).to_lowercase();
    let words = text.split(|c: char| c.is_whitespace() || c == '_' || c == '-');
    Vec::from_iter(words.filter(|word| !word.is_empty())).join("-")
}

impl Heading {
    fn new(text: &str, location: Location) -> Self {
        let split = text.strip_suffix([')', ']']).and_then(|text| text.rsplit_once(['(', '[']));
        let (name, unit) = split.map_or((text, None), |(name, unit)| (name, Some(unit.into())));
        Self { text: text.into(), key: to_key(name), unit, location }
    }

    /// How closely this heading matches a name, if it matches at all.
    pub(crate) fn match_name(&self, name: &str) -> Option<NameMatch> {
        let key = to_key(name);
        if self.text == name {
            Some(NameMatch::Exact)
        } else if to_key(&self.text) == key {
            Some(NameMatch::Normalised)
        } else {
            (self.key == key).then_some(NameMatch::WithoutUnit)
        }
    }
}

pub(super) struct Header {
    pub(super) delimiter: u8,
    /// The offset of the header's row in the text.
    pub(super) start: usize,
    pub(super) headings: Vec<Heading>,
}

/// Finds the first row that passes a test, with the delimiter that splits that row into the most
/// cells.
pub(super) fn find_header(sheet: &Sheet, is_header: HeaderTest<'_>) -> Option<Header> {
    let headers = sheet.delimiters().iter().filter_map(|&delimiter| {
        let mut rows_above = 0;
        let found = sheet.scan(delimiter, |row| {
            let location = |column, cell: &str| {
                sheet.file.with_span(row.cell_start(column)..row.cell_start(column) + cell.len())
            };
            let headings =
                row.cells().enumerate().map(|(n, cell)| Heading::new(cell, location(n, cell)));
            let headings = Vec::from_iter(headings);
            rows_above += usize::from(row.width() > 0);
            match is_header(&headings) {
                true => Break(Some(Header { delimiter, start: row.start, headings })),
                false if rows_above > MAX_PREAMBLE => Break(None),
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

/// The cells of the row that looks most like a header, for an error to list.
pub(super) fn likely_headings(sheet: &Sheet) -> Vec<String> {
    let mut best = Vec::new();
    let mut most_words = 0;
    for delimiter in sheet.delimiters() {
        let mut rows = 0..MAX_PREAMBLE;
        sheet.scan(*delimiter, |row| {
            let words = row.cells().filter(|cell| cell.contains(char::is_alphabetic)).count();
            if words > most_words {
                best = row.cells().map(String::from).collect();
                most_words = words;
            }
            rows.next().map_or(Break(()), |_| Continue(()))
        });
    }
    best
}
