//! Opens a table, and reads the columns that are wanted.

mod filter;
mod styles;

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use filter::Filter;

use super::dates::Epoch;
use super::header::{Header, Heading, Test, find_header, key, likely_headings};
use super::sheet::{Row, Sheet};
use super::totals::{self, Totals};
use super::workbook::{Cells, Workbook};
use crate::document::{Node, Value};
use crate::error::{Place, list};
use crate::inputs::Folder;
use crate::{Error, text};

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
    /// The day from which its serial numbers count.
    pub(crate) epoch: Epoch,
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
    pub(super) totals: Totals,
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
        return Ok(vec![(String::new(), Sheet { file, workbook: None })]);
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

impl Table {
    /// The keys that say how to read any table.
    pub(crate) const KEYS: [&str; 6] =
        ["file", "sheet", "where", "decimal", "date-order", "totals"];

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
        Ok(Self {
            sheet,
            header,
            columns,
            rows,
            gap,
            keeps_gaps: false,
            totals: Totals::read(spec)?,
        })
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
        if self.sheet.workbook.is_some() {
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
        self.read_joined(spec, folder, &Vec::from_iter(wanted.iter().map(|column| vec![*column])))
    }

    /// The same, where the cells of several columns may make one, with dashes between them.
    pub(super) fn read_joined(
        &mut self,
        spec: &Node,
        folder: Folder<'_>,
        wanted: &[Vec<usize>],
    ) -> Result<(), Error> {
        let mut filter = Filter::new(self, spec)?;
        let named = self.headings().iter().position(|heading| !heading.text.is_empty());
        let labels =
            wanted.iter().flatten().copied().min().unwrap_or(0).max(named.unwrap_or(0) + 1);
        let mut cells = vec![(String::new(), Vec::new()); wanted.len()];
        let (mut rows, mut gap, mut blanks) = (Vec::new(), None, Vec::new());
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
            let is_total =
                self.totals != Totals::Keep && row.cells().take(labels).any(totals::is_label);
            if !filter.picks(self, row, is_total)? || is_total && self.totals == Totals::Skip {
                return Ok(());
            } else if is_total {
                let place = self.sheet.line(row.start);
                return Err(place.error("this row looks like a total, not data", totals::HELP));
            }
            rows.push(row.start);
            for ((text, cells), parts) in cells.iter_mut().zip(wanted) {
                if parts.iter().all(|part| !row.cell(*part).is_empty()) {
                    text.push_str(row.cell(parts[0]));
                    parts[1..].iter().for_each(|part| text.extend(["-", row.cell(*part)]));
                }
                cells.push((text.len(), row.at(parts[0])));
            }
            Ok(())
        })?;
        if let Some(filter) = spec.get("where").filter(|_| rows.is_empty()) {
            let message = format!("no row of {} has these values", self.sheet.file.source.name);
            return Err(filter.place.error(message, "check how the file spells them"));
        }
        filter.finish(folder);
        (self.rows, self.gap) = (rows, gap.map(|at| self.sheet.file.at(at..at)));
        for ((text, cells), parts) in cells.into_iter().zip(wanted) {
            let mut heading = self.headings()[parts[0]].clone();
            for part in &parts[1..] {
                heading.text.extend(["-", &self.headings()[*part].text]);
            }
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
            let epoch = self.sheet.workbook.as_ref().map(|cells| cells.epoch).unwrap_or_default();
            let true_numbers =
                Arc::new(Style { heading, decimal: Some('.'), orders: ([true; 3], false), epoch });
            let mut column = Column { styles: [true_numbers.clone(), true_numbers], text, cells };
            self.check_formulas(&column, folder);
            let (decimal, orders) =
                (self.decimal(spec, &column, folder)?, self.orders(spec, &column)?);
            let is_typed = |row: &usize| column.cell(*row).as_bytes().get(4) == Some(&b'-');
            if self.sheet.workbook.is_some()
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
        self.sheet.workbook.as_ref().is_some_and(|cells| cells.numbers.binary_search(&at).is_ok())
    }

    /// Warns if a column has formulas whose saved values the workbook itself doubts.
    fn check_formulas(&self, column: &Column, folder: Folder<'_>) {
        let Some(Cells { stale, .. }) = &self.sheet.workbook else { return };
        if let Some(&(_, at)) = column.cells.iter().find(|(_, at)| stale.binary_search(at).is_ok())
        {
            folder.warn(self.sheet.file.at(at..at).error(
                "the workbook asks to be recalculated, so the value of this formula may be out of date",
                "open it in a spreadsheet, recalculate it and save it",
            ));
        }
    }

    /// All the cells of the row that begins at an offset.
    fn cells_at(&self, start: usize) -> Vec<String> {
        let cells = |row: &Row| Break(row.cells().map(String::from).collect());
        self.sheet.scan_from(start, self.header.delimiter, cells).unwrap_or_default()
    }

    /// All the cells of a row that has been read, also those of columns that have not.
    pub(super) fn whole_row(&self, row: usize) -> Vec<String> {
        self.cells_at(self.rows[row])
    }

    /// All the cells of the first row below the header.
    pub(super) fn first_row(&self) -> Vec<String> {
        let first = self.sheet.scan_from(self.header.start, self.header.delimiter, |row| {
            if row.start > self.header.start && row.width() > 0 {
                Break(row.start)
            } else {
                Continue(())
            }
        });
        first.map(|start| self.cells_at(start)).unwrap_or_default()
    }

    /// The heading of one of the columns that have been read.
    pub(super) fn heading(&self, column: usize) -> &Heading {
        &self.columns[column].styles[0].heading
    }

    /// The text of a cell of the columns that have been read.
    pub(super) fn text(&self, row: usize, column: usize) -> &str {
        self.columns[column].cell(row)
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
