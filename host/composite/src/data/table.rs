//! Opens a table, and reads the columns that are wanted.

mod styles;

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::header::{Header, Heading, Test, find_header, key, likely_headings};
use super::sheet::{Row, Sheet};
use super::workbook::Workbook;
use crate::document::{Node, Value};
use crate::error::{Place, list};
use crate::inputs::Folder;
use crate::{Error, text};

const TOTALS: &str =
    "total totals subtotal sum summe gesamt gesamtergebnis somme suma totaal totale";
/// Units in a heading that scale its numbers.
const SCALES: &str = "k tsd thousand thousands mn million millions";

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

pub(crate) struct Table {
    sheet: Sheet,
    header: Header,
    columns: Vec<Column>,
    /// Where each row begins.
    rows: Vec<usize>,
    /// The first empty row between two others.
    pub(crate) gap: Option<Place>,
    /// Whether such rows are read, as rows of empty cells.
    pub(crate) keeps_gaps: bool,
}

/// The sheets that a table could be on.
fn sheets(spec: &Node, folder: Folder<'_>) -> Result<Vec<(String, Sheet)>, Error> {
    let path = spec.require("a table from a file", "file", "\"sales.csv\"")?;
    let (name, bytes) = folder.read(path).map_err(|error| error.at(&path.place))?;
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

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

/// As in `Total`, `Grand total:` and `Sum 2025`.
fn is_total(cell: &str) -> bool {
    if !cell.starts_with(['t', 'T', 's', 'S', 'g', 'G']) {
        return false;
    }
    let words = cell.split([' ', ':']).filter(|word| word.contains(char::is_alphabetic));
    let mut words = words.filter(|word| !word.eq_ignore_ascii_case("grand"));
    words.next().is_some_and(|word| is_among(TOTALS, word)) && words.next().is_none()
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

fn is_same(cell: &str, value: &str) -> bool {
    cell.eq_ignore_ascii_case(value)
        || !(cell.is_ascii() && value.is_ascii()) && key(cell) == key(value)
}

impl Table {
    /// The keys that say how to read any table.
    pub(crate) const KEYS: [&str; 5] = ["file", "sheet", "where", "decimal", "date-order"];

    /// Opens the table whose header has some columns, or at least the first, which is asked for at
    /// a place.
    pub(crate) fn with_columns(
        spec: &Node,
        folder: Folder<'_>,
        names: &[String],
        place: &Place,
    ) -> Result<Self, Error> {
        let has = |row: &[Heading], name: &str, most| {
            row.iter().any(|heading| heading.distance(name).is_some_and(|d| d <= most))
        };
        // A title may be the very name, so a row of several cells has the first claim.
        let wide = |row: &[Heading], names: &[String]| {
            names.iter().all(|name| has(row, name, 2))
                && row.iter().filter(|heading| !heading.text.is_empty()).count() > 1
        };
        let tests: [Test<'_>; 4] = [
            &|row| names.len() > 1 && wide(row, names),
            &|row| wide(row, &names[..1]),
            &|row| has(row, &names[0], 0),
            &|row| has(row, &names[0], 2),
        ];
        Self::open(spec, folder, &tests, &names[0]).map_err(|error| error.at(place))
    }

    /// Opens the table whose header passes the first of some tests that any row does. The sheets
    /// that pass the first test are the only ones in question, if any does.
    pub(crate) fn open(
        spec: &Node,
        folder: Folder<'_>,
        tests: &[Test<'_>],
        name: &str,
    ) -> Result<Self, Error> {
        let mut sheets = sheets(spec, folder)?;
        let passing = |tests: &[Test<'_>]| {
            let header = |sheet| tests.iter().find_map(|test| find_header(sheet, test));
            let all = sheets.iter().enumerate();
            Vec::from_iter(all.filter_map(|(n, (_, sheet))| Some((n, header(sheet)?))))
        };
        let mut found = passing(&tests[..1]);
        if found.is_empty() {
            found = passing(&tests[1..]);
        }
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
        Ok(Self { sheet, header, columns, rows, gap, keeps_gaps: false })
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

    /// Refuses a row that a stray delimiter or quote has broken.
    fn check(&self, row: &Row) -> Result<(), Error> {
        // In a workbook nothing can have split a value, so cells beyond the header are only notes.
        if self.sheet.numbers.is_some() {
            return Ok(());
        } else if row.width() > self.headings().len() {
            let help = "put a value that holds the delimiter in quotes, or give each column a name";
            return Err(self
                .sheet
                .line(row.start)
                .error("this row has more cells than the header", help));
        }
        let is_row = |line: &str| {
            line.split(char::from(self.header.delimiter)).count() >= self.headings().len()
                && line.contains(|c: char| c.is_ascii_digit())
        };
        for (at, cell) in row.long_cells() {
            let is_closed =
                self.sheet.file.source.text.as_bytes()[at..].iter().skip(1).any(|b| *b == b'"');
            if !is_closed || cell.lines().skip(1).any(is_row) {
                let help = "close it on this line, or remove it";
                return Err(self
                    .sheet
                    .file
                    .at(at..at + 1)
                    .error("this quote takes in the rows below it", help));
            }
        }
        Ok(())
    }

    /// Reads some columns, which then count from 0, from the rows that `where` picks.
    pub(crate) fn read(
        &mut self,
        spec: &Node,
        folder: Folder<'_>,
        wanted: &[usize],
    ) -> Result<(), Error> {
        let mut filters = Vec::new();
        for (name, entry) in spec.get("where").map(Node::entries).transpose()?.into_iter().flatten()
        {
            filters.push((self.require(name, &entry.key)?, entry.node.as_written()));
        }
        let named = self.headings().iter().position(|heading| !heading.text.is_empty());
        let labels = wanted.iter().copied().min().unwrap_or(0).max(named.unwrap_or(0) + 1);
        let mut cells = vec![(String::new(), Vec::new()); wanted.len()];
        let (mut rows, mut gap, mut blanks, mut doubt) = (Vec::new(), None, Vec::new(), None);
        self.scan(|row| {
            blanks.extend(row.start - row.gap..row.start + usize::from(row.width() == 0));
            if row.width() == 0 {
                return Ok(());
            }
            gap = gap.or(blanks.first().copied().filter(|_| !rows.is_empty()));
            for at in blanks.drain(..).filter(|_| self.keeps_gaps) {
                rows.push(at);
                cells.iter_mut().for_each(|(text, cells)| cells.push((text.len(), at)));
            }
            self.check(row)?;
            let is_total = row.cells().take(labels).any(is_total);
            if !filters.iter().all(|(column, value)| is_same(row.cell(*column), value)) {
                let is_near = |(column, value): &(usize, String)| {
                    row.cell(*column).is_empty() || letters(row.cell(*column)).eq(letters(value))
                };
                if doubt.is_none() && !is_total && filters.iter().all(is_near) {
                    let odd = filters.iter().find(|(n, value)| !is_same(row.cell(*n), value));
                    doubt = odd.map(|(column, value)| (row.at(*column), *column, value));
                }
                return Ok(());
            } else if is_total {
                return Err(self
                    .sheet
                    .line(row.start)
                    .error("this row looks like a total, not data", "remove it"));
            }
            rows.push(row.start);
            for ((text, cells), column) in cells.iter_mut().zip(wanted) {
                text.push_str(row.cell(*column));
                cells.push((text.len(), row.at(*column)));
            }
            Ok(())
        })?;
        if let Some((at, column, value)) = doubt {
            let message =
                format!("rows whose `{}` is like this are left out", self.headings()[column].text);
            let help = format!("write `{value}` in each, if they are to count");
            folder.warn(self.sheet.file.at(at..at).error(message, help));
        }
        if let Some(filter) = spec.get("where").filter(|_| rows.is_empty()) {
            let message = format!("no row of {} has these values", self.sheet.file.source.name);
            return Err(filter.place.error(message, "check how the file spells them"));
        }
        (self.rows, self.gap) = (rows, gap.map(|at| self.sheet.file.at(at..at)));
        for ((text, cells), index) in cells.into_iter().zip(wanted) {
            let heading = self.headings()[*index].clone();
            if heading
                .unit
                .as_deref()
                .is_some_and(|unit| unit.contains("000") || is_among(SCALES, unit))
            {
                let message = format!("the numbers of `{}` are scaled", heading.text);
                return Err(heading
                    .place
                    .error(message, "write them in full, and remove the scale"));
            }
            let true_numbers =
                Arc::new(Style { heading, decimal: Some('.'), orders: ([true; 3], false) });
            let mut column = Column { styles: [true_numbers.clone(), true_numbers], text, cells };
            let (decimal, orders) = (self.decimal(spec, &column)?, self.orders(spec, &column)?);
            let is_typed = |row: &usize| column.cell(*row).as_bytes().get(4) == Some(&b'-');
            if self.sheet.numbers.is_some()
                && orders.0.contains(&false)
                && let Some(row) = (0..self.len()).find(is_typed)
            {
                let help = "a spreadsheet that took in only some of them may have swapped their day and month";
                folder.warn(
                    self.row(row).error("this column has both true dates and dates as text", help),
                );
            }
            column.styles[0] = Arc::new(Style { decimal, orders, ..(*column.styles[1]).clone() });
            self.columns.push(column);
        }
        Ok(())
    }

    fn is_true_number(&self, at: usize) -> bool {
        self.sheet.numbers.as_ref().is_some_and(|numbers| numbers.binary_search(&at).is_ok())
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
