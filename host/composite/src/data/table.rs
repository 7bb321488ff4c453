//! Finds a table's header, and reads the columns that are wanted.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::dates::{self, ORDERS};
use super::numbers::{Mark, Written};
use super::sheet::{NO_DELIMITER, Row, Sheet};
use super::workbook::Workbook;
use crate::document::{Node, Value};
use crate::error::{Place, list};
use crate::inputs::Folder;
use crate::{Error, text};

/// How many rows may stand above the header, such as a title.
const MAX_PREAMBLE: usize = 20;
const TOTALS: [&str; 5] = ["total", "totals", "subtotal", "grand total", "sum"];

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

fn key(text: &str) -> String {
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

/// How a column is written.
#[derive(Clone, Debug)]
pub(crate) struct Style {
    pub(crate) heading: Heading,
    /// The decimal mark, unless nothing settles it.
    pub(crate) decimal: Option<char>,
    /// Which orders of day, month and year fit all its dates, and whether the user has named one.
    pub(crate) orders: ([bool; 3], bool),
}

struct Column {
    /// For its cells of text, and for a workbook's true numbers.
    styles: [Arc<Style>; 2],
    /// Its cells, one after another, and for each where it ends there and begins in the file.
    text: String,
    cells: Vec<(usize, usize)>,
}

impl Column {
    fn cell(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |before| self.cells[before].0)..self.cells[row].0]
    }
}

struct Header {
    delimiter: u8,
    start: usize,
    headings: Vec<Heading>,
}

pub(crate) struct Table {
    sheet: Sheet,
    header: Header,
    columns: Vec<Column>,
    /// Where each row begins.
    rows: Vec<usize>,
    /// The first empty row between two others.
    pub(crate) gap: Option<Place>,
}

/// The first row that passes a test, under whichever delimiter splits that row most.
fn find_header(sheet: &Sheet, is_header: &dyn Fn(&[Heading]) -> bool) -> Option<Header> {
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
    if header.headings.len() == 1 && sheet.numbers.is_none() {
        header.delimiter = NO_DELIMITER;
    }
    let width = header.headings.iter().rposition(|heading| !heading.text.is_empty());
    header.headings.truncate(width.map_or(0, |last| last + 1));
    Some(header)
}

/// The row that most looks like a header, for an error to list.
fn likely_headings(sheet: &Sheet) -> Vec<String> {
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

/// The sheets that a table could be on.
fn sheets(spec: &Node, folder: Folder<'_>) -> Result<Vec<(String, Sheet)>, Error> {
    let path = spec.require("a table from a file", "file", "\"sales.csv\"")?;
    let (name, bytes) = folder.read(path.text()?).map_err(|error| error.at(&path.place))?;
    let wanted = spec.get("sheet");
    if !Workbook::is_one(&bytes) {
        if let Some(wanted) = wanted {
            return Err(wanted.place.error(format!("{name} has no sheets"), "remove `sheet`"));
        }
        let file = text::decode(&name, &bytes).map_err(|error| error.at(&path.place))?;
        return Ok(vec![(String::new(), Sheet { file, numbers: None })]);
    }
    let mut book = Workbook::open(&name, &bytes).map_err(|error| error.at(&path.place))?;
    let mut names = book.sheet_names();
    if let Some(node) = wanted {
        let wanted = node.text()?;
        let Some(found) = names.iter().position(|name| key(name) == key(wanted)) else {
            let (message, known) = (format!("{name} has no sheet `{wanted}`"), names.iter());
            return Err(
                Error::unknown(message, wanted, "its sheets", known.map(|s| &**s)).at(&node.place)
            );
        };
        names = vec![names.swap_remove(found)];
    }
    let sheets = names.into_iter().map(|name| Ok((name.clone(), book.sheet(&name)?)));
    sheets.collect::<Result<_, Error>>().map_err(|error| error.at(&path.place))
}

fn mark_of(cell: &str) -> Mark {
    let is_quantity = |written: &Written<'_>| {
        let unit = written.rest.trim_start_matches('/');
        written.rest.is_empty() || unit.starts_with(char::is_alphabetic)
    };
    Written::new(cell).filter(is_quantity).map_or(Mark::Any, |written| written.mark())
}

impl Table {
    /// The keys that say how to read any table.
    pub(crate) const KEYS: [&str; 5] = ["file", "sheet", "where", "decimal", "date-order"];

    /// Opens the table whose header has a column of a name, which is asked for at a place.
    pub(crate) fn with_column(
        spec: &Node,
        folder: Folder<'_>,
        name: &str,
        place: &Place,
    ) -> Result<Self, Error> {
        let has = |most| {
            move |row: &[Heading]| row.iter().any(|h| h.distance(name).is_some_and(|d| d <= most))
        };
        // A title may be the very name, so a row of several cells has the first claim.
        let wide =
            |row: &[Heading]| has(2)(row) && row.iter().filter(|h| !h.text.is_empty()).count() > 1;
        Self::open(spec, folder, &[&wide, &has(0), &has(2)], name).map_err(|error| error.at(place))
    }

    /// Opens the table whose header passes the first of some tests that any row does.
    pub(crate) fn open(
        spec: &Node,
        folder: Folder<'_>,
        tests: &[&dyn Fn(&[Heading]) -> bool],
        name: &str,
    ) -> Result<Self, Error> {
        let mut sheets = sheets(spec, folder)?;
        let header = |sheet| tests.iter().find_map(|test| find_header(sheet, test));
        let found =
            sheets.iter().enumerate().filter_map(|(n, (_, sheet))| Some((n, header(sheet)?)));
        let mut found = Vec::from_iter(found);
        if found.len() > 1 {
            let names = list(&Vec::from_iter(found.iter().map(|(index, _)| &*sheets[*index].0)));
            let help =
                format!("add `sheet = \"{}\"` or another beside `file`", sheets[found[0].0].0);
            return Err(Error::new(
                format!("the sheets {names} each have a column `{name}`"),
                help,
            ));
        }
        let Some((index, header)) = found.pop() else {
            let known = Vec::from_iter(sheets.iter().flat_map(|(_, sheet)| likely_headings(sheet)));
            let file = spec.get("file").map_or(Ok(""), Node::text)?;
            let message = format!("{file} has no column `{name}`");
            return Err(Error::unknown(message, name, "its columns", known.iter().map(|s| &**s)));
        };
        let (sheet, (columns, rows, gap)) = (sheets.swap_remove(index).1, Default::default());
        Ok(Self { sheet, header, columns, rows, gap })
    }

    pub(crate) fn headings(&self) -> &[Heading] {
        &self.header.headings
    }

    /// The column that best answers to a name, if any does.
    pub(crate) fn find(&self, name: &str) -> Result<Option<usize>, Error> {
        let headings = self.headings().iter().enumerate();
        let mut near = Vec::from_iter(headings.filter_map(|(n, h)| Some((h.distance(name)?, n))));
        near.sort_unstable();
        match near[..] {
            [(a, _), (b, second), ..] if a == b => {
                let place = &self.headings()[second].place;
                Err(place.error(format!("two columns are named `{name}`"), "rename one"))
            }
            _ => Ok(near.first().map(|(_, column)| *column)),
        }
    }

    pub(crate) fn require(&self, name: &str, place: &Place) -> Result<usize, Error> {
        self.find(name)?.ok_or_else(|| {
            let message = format!("{} has no column `{name}`", self.sheet.file.source.name);
            let known = self.headings().iter().map(|heading| &*heading.text);
            Error::unknown(message, name, "its columns", known).at(place)
        })
    }

    /// Shows a closure each row of data, or with an error stops.
    fn scan(&self, mut visit: impl FnMut(&Row) -> Result<(), Error>) -> Result<(), Error> {
        let error = self.sheet.scan(self.header.delimiter, |row| {
            let is_header =
                || self.headings().iter().zip(row.cells()).all(|(h, cell)| h.text == cell);
            if row.start <= self.header.start || row.width() == self.headings().len() && is_header()
            {
                return Continue(());
            }
            visit(row).map_or_else(Break, Continue)
        });
        error.map_or(Ok(()), Err)
    }

    fn check(&self, row: &Row, label: usize) -> Result<(), Error> {
        let place = || self.sheet.line(row.start);
        // In a workbook no delimiter can have split a value, so such cells are only notes.
        if row.width() > self.headings().len() && self.sheet.numbers.is_none() {
            let help = "put a value that holds the delimiter in quotes, or give each column a name";
            Err(place().error("this row has more cells than the header", help))
        } else if TOTALS.iter().any(|total| row.cell(label).eq_ignore_ascii_case(total)) {
            Err(place().error("this row looks like a total, not data", "remove it"))
        } else {
            Ok(())
        }
    }

    /// Reads some columns, which then count from 0, from the rows that `where` picks.
    pub(crate) fn read(&mut self, spec: &Node, wanted: &[usize]) -> Result<(), Error> {
        let mut filters = Vec::new();
        for (name, entry) in spec.get("where").map(Node::entries).transpose()?.into_iter().flatten()
        {
            filters.push((self.require(name, &entry.key)?, entry.node.as_written()));
        }
        let label =
            self.headings().iter().position(|heading| !heading.text.is_empty()).unwrap_or(0);
        let mut cells = vec![(String::new(), Vec::new()); wanted.len()];
        let (mut rows, mut gap, mut blank) = (Vec::new(), None, None);
        self.scan(|row| {
            blank = blank.or(row.follows_gap.then(|| row.start - 1));
            if row.width() == 0 {
                blank = blank.or(Some(row.start));
                return Ok(());
            }
            gap = gap.or(blank.take().filter(|_| !rows.is_empty()));
            if filters.iter().all(|(column, value)| row.cell(*column).eq_ignore_ascii_case(value)) {
                self.check(row, label)?;
                rows.push(row.start);
                for ((text, cells), column) in cells.iter_mut().zip(wanted) {
                    text.push_str(row.cell(*column));
                    cells.push((text.len(), row.at(*column)));
                }
            }
            Ok(())
        })?;
        if let Some(filter) = spec.get("where").filter(|_| rows.is_empty()) {
            let message = format!("no row of {} has these values", self.sheet.file.source.name);
            return Err(filter.place.error(message, "check how the file spells them"));
        }
        (self.rows, self.gap) = (rows, gap.map(|at| self.sheet.file.at(at..at)));
        for ((text, cells), index) in cells.into_iter().zip(wanted) {
            let heading = self.headings()[*index].clone();
            let true_numbers =
                Arc::new(Style { heading, decimal: Some('.'), orders: ([true; 3], false) });
            let mut column = Column { styles: [true_numbers.clone(), true_numbers], text, cells };
            let (decimal, orders) = (self.decimal(spec, &column)?, self.orders(spec, &column)?);
            column.styles[0] = Arc::new(Style { decimal, orders, ..(*column.styles[1]).clone() });
            self.columns.push(column);
        }
        Ok(())
    }

    fn is_true_number(&self, at: usize) -> bool {
        self.sheet.numbers.as_ref().is_some_and(|numbers| numbers.binary_search(&at).is_ok())
    }

    /// The key settles it, or the column's first telling number, or else the whole file if that is
    /// of one mind. Where commas part the cells and no number has one, the mark is a point.
    fn decimal(&self, spec: &Node, column: &Column) -> Result<Option<char>, Error> {
        if let Some(node) = spec.get("decimal") {
            return match node.text()? {
                "." => Ok(Some('.')),
                "," => Ok(Some(',')),
                _ => Err(node.expected("a decimal mark", "\".\" or \",\"")),
            };
        }
        let (mut is_in_doubt, mut has_comma) = (false, false);
        for row in (0..self.len()).filter(|row| !self.is_true_number(column.cells[*row].1)) {
            match mark_of(column.cell(row)) {
                Mark::Only(mark) => return Ok(Some(mark)),
                Mark::Either => {
                    (is_in_doubt, has_comma) = (true, has_comma || column.cell(row).contains(','))
                }
                Mark::Any => {}
            }
        }
        let mut seen = [false; 2];
        if is_in_doubt {
            self.scan(|row| {
                for (_, cell) in
                    row.cells().enumerate().filter(|(n, _)| !self.is_true_number(row.at(*n)))
                {
                    if let Mark::Only(mark) = mark_of(cell) {
                        seen[usize::from(mark == ',')] = true;
                    }
                }
                Ok(())
            })?;
        }
        Ok(match seen {
            [true, false] => Some('.'),
            [false, true] => Some(','),
            [false, false] if self.header.delimiter == b',' && !has_comma => Some('.'),
            _ => None,
        })
    }

    fn orders(&self, spec: &Node, column: &Column) -> Result<([bool; 3], bool), Error> {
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

    /// How many rows have been read.
    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn row(&self, row: usize) -> Place {
        self.sheet.line(self.rows[row])
    }

    /// A cell of the columns that have been read. It may be empty.
    pub(crate) fn cell(&self, row: usize, column: usize) -> Node {
        let column = &self.columns[column];
        let (text, at) = (column.cell(row), column.cells[row].1);
        let style = column.styles[usize::from(self.is_true_number(at))].clone();
        Node {
            value: Value::Datum(text.into(), style),
            place: self.sheet.file.at(at..at + text.len()),
        }
    }
}
