//! Opens a table, and reads the columns that are wanted.

mod filter;
mod styles;

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use filter::{Filter, RowKind};

use super::dates::{DateOrders, Epoch};
use super::header::{Header, HeaderTest, Heading, NameMatch, find_header, likely_headings, to_key};
use super::sheet::{Row, Sheet};
use super::totals::{self, Totals};
use super::workbook::{CellDetails, Workbook};
use crate::document::{DocumentNode, Value};
use crate::error::{Location, list};
use crate::inputs::{InputFile, ReadContext};
use crate::{Error, text};

/// Units in a heading that scale its numbers.
const SCALE_WORDS: &str = "k tsd thousand thousands mn million millions";

/// How a column is written.
#[derive(Clone, Debug)]
pub(crate) struct ColumnStyle {
    pub(crate) heading: Heading,
    /// The decimal mark, or `None` if it cannot be inferred.
    pub(crate) decimal: Option<char>,
    pub(crate) date_orders: DateOrders,
    /// The day from which the column's serial dates count.
    pub(crate) epoch: Epoch,
}

/// Where a cell is in its column's text and in the file.
#[derive(Clone, Copy)]
struct CellOffsets {
    text_end: usize,
    file_start: usize,
}

/// The cells of one column, stored together in one string.
#[derive(Clone, Default)]
struct ColumnCells {
    text: String,
    offsets: Vec<CellOffsets>,
}

impl ColumnCells {
    /// Ends a cell, whose text is all that has been appended since the last cell.
    fn end_cell(&mut self, file_start: usize) {
        self.offsets.push(CellOffsets { text_end: self.text.len(), file_start });
    }
}

struct Column {
    /// The style of the cells that hold text.
    text_style: Arc<ColumnStyle>,
    /// The style of the cells that a workbook stores as true numbers.
    number_style: Arc<ColumnStyle>,
    cells: ColumnCells,
}

impl Column {
    fn cell(&self, row: usize) -> &str {
        let ColumnCells { text, offsets } = &self.cells;
        let start = row.checked_sub(1).map_or(0, |previous| offsets[previous].text_end);
        &text[start..offsets[row].text_end]
    }

    /// The offset of a row's cell in the file.
    fn cell_start(&self, row: usize) -> usize {
        self.cells.offsets[row].file_start
    }
}

pub(crate) struct Table {
    sheet: Sheet,
    header: Header,
    columns: Vec<Column>,
    /// The offset of each row in the file.
    rows: Vec<usize>,
    /// The first empty row that lies between two other rows.
    pub(crate) first_empty_row: Option<Location>,
    /// Whether empty rows are read, as rows of empty cells.
    pub(crate) keeps_empty_rows: bool,
    pub(super) totals: Totals,
}

/// The sheets that a table could be on.
fn read_sheets(spec: &DocumentNode, context: ReadContext<'_>) -> Result<Vec<Sheet>, Error> {
    let path = spec.require("a table from a file", "file", "\"sales.csv\"")?;
    let InputFile { name, bytes } = context.read(path).map_err(|error| error.at(&path.location))?;
    let wanted = spec.get("sheet");
    if !Workbook::is_workbook(&bytes) {
        if let Some(wanted) = wanted {
            return Err(wanted.location.error(format!("{name} has no sheets"), "remove `sheet`"));
        }
        let file = text::decode(&name, &bytes).map_err(|error| error.at(&path.location))?;
        return Ok(vec![Sheet { name: String::new(), file, workbook: None }]);
    }
    let mut book = Workbook::open(&name, &bytes).map_err(|error| error.at(&path.location))?;
    let mut names = book.sheet_names();
    if let Some(node) = wanted {
        let wanted = node.text()?;
        let Some(found) = names.iter().position(|name| to_key(name) == to_key(wanted)) else {
            let message = format!("{name} has no sheet `{wanted}`");
            let known = names.iter();
            return Err(Error::unknown(message, wanted, "its sheets", known.map(|s| &**s))
                .at(&node.location));
        };
        names = vec![names.swap_remove(found)];
    }
    let sheets = names.iter().map(|name| book.sheet(name));
    sheets.collect::<Result<_, Error>>().map_err(|error| error.at(&path.location))
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

impl Table {
    /// The keys that say how to read any table.
    pub(crate) const KEYS: [&str; 6] =
        ["file", "sheet", "where", "decimal", "date-order", "totals"];

    /// Opens the table whose header has all the named columns, or at least the first of them.
    /// `location` is where the composite asks for that first column.
    pub(crate) fn with_columns(
        spec: &DocumentNode,
        context: ReadContext<'_>,
        names: &[String],
        location: &Location,
    ) -> Result<Self, Error> {
        let has = |row: &[Heading], name: &str, loosest: NameMatch| {
            row.iter().any(|heading| heading.match_name(name).is_some_and(|found| found <= loosest))
        };
        // A title may be the same as a column's name, so a row of several cells is preferred.
        let wide = |row: &[Heading], names: &[String]| {
            names.iter().all(|name| has(row, name, NameMatch::WithoutUnit))
                && row.iter().filter(|heading| !heading.text.is_empty()).count() > 1
        };
        let tests: [HeaderTest<'_>; 4] = [
            &|row| names.len() > 1 && wide(row, names),
            &|row| wide(row, &names[..1]),
            &|row| has(row, &names[0], NameMatch::Exact),
            &|row| has(row, &names[0], NameMatch::WithoutUnit),
        ];
        Self::open(spec, context, &tests, &names[0]).map_err(|error| error.at(location))
    }

    /// Opens a table. On each sheet, the header is found by the first of `tests` that some row
    /// passes. If any sheet passes the first test, the sheets that do not are ignored. `name` is
    /// the column that an error speaks of.
    pub(crate) fn open(
        spec: &DocumentNode,
        context: ReadContext<'_>,
        tests: &[HeaderTest<'_>],
        name: &str,
    ) -> Result<Self, Error> {
        let mut sheets = read_sheets(spec, context)?;
        let passing = |tests: &[HeaderTest<'_>]| {
            let header = |sheet| tests.iter().find_map(|test| find_header(sheet, test));
            let all = sheets.iter().enumerate();
            Vec::from_iter(all.filter_map(|(index, sheet)| Some((index, header(sheet)?))))
        };
        let mut found = passing(&tests[..1]);
        if found.is_empty() {
            found = passing(&tests[1..]);
        }
        if found.len() > 1 {
            let names = Vec::from_iter(found.iter().map(|(index, _)| &*sheets[*index].name));
            let help = format!("add `sheet = \"{}\"` or another beside `file`", names[0]);
            let names = list(&names);
            return Err(Error::new(
                format!("the sheets {names} each have a column `{name}`"),
                help,
            ));
        }
        let Some((index, header)) = found.pop() else {
            let known = Vec::from_iter(sheets.iter().flat_map(likely_headings));
            let file = spec.get("file").map_or(Ok(""), DocumentNode::text)?;
            let message = format!("{file} has no column `{name}`");
            return Err(Error::unknown(message, name, "its columns", known.iter().map(|s| &**s)));
        };
        Ok(Self {
            sheet: sheets.swap_remove(index),
            header,
            columns: Vec::new(),
            rows: Vec::new(),
            first_empty_row: None,
            keeps_empty_rows: false,
            totals: Totals::read(spec)?,
        })
    }

    pub(crate) fn headings(&self) -> &[Heading] {
        &self.header.headings
    }

    /// The column whose heading best matches a name, if any matches.
    pub(crate) fn find(&self, name: &str) -> Result<Option<usize>, Error> {
        let headings = self.headings().iter().enumerate();
        let mut matches = Vec::from_iter(
            headings.filter_map(|(column, heading)| Some((heading.match_name(name)?, column))),
        );
        matches.sort_unstable();
        match matches[..] {
            [(a, _), (b, second), ..] if a == b => {
                let location = &self.headings()[second].location;
                Err(location.error(format!("two columns are named `{name}`"), "rename one"))
            }
            _ => Ok(matches.first().map(|(_, column)| *column)),
        }
    }

    pub(crate) fn require(&self, name: &str, location: &Location) -> Result<usize, Error> {
        self.find(name)?.ok_or_else(|| {
            let message = format!("{} has no column `{name}`", self.sheet.file.source.name);
            let known = self.headings().iter().map(|heading| &*heading.text);
            Error::unknown(message, name, "its columns", known).at(location)
        })
    }

    /// Passes each row of data to `visit`, and stops at the first error. Repeats of the header are
    /// skipped.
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
    fn check_row(&self, row: &Row) -> Result<(), Error> {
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
        for (start, cell) in row.multiline_cells() {
            let is_closed =
                self.sheet.file.source.text.as_bytes()[start..].iter().skip(1).any(|b| *b == b'"');
            if !is_closed || cell.lines().skip(1).any(is_row) {
                let help = "close it on this line, or remove it";
                return Err(self
                    .sheet
                    .file
                    .with_span(start..start + 1)
                    .error("this quote makes the rows below it part of one cell", help));
            }
        }
        Ok(())
    }

    /// Reads the `wanted` columns of the rows that `where` picks. From then on, a column's index is
    /// its position in `wanted`.
    pub(crate) fn read(
        &mut self,
        spec: &DocumentNode,
        context: ReadContext<'_>,
        wanted: &[usize],
    ) -> Result<(), Error> {
        self.read_joined(spec, context, &Vec::from_iter(wanted.iter().map(|column| vec![*column])))
    }

    /// Like [`Self::read`], but each wanted column may join the cells of several, with dashes
    /// between them.
    pub(super) fn read_joined(
        &mut self,
        spec: &DocumentNode,
        context: ReadContext<'_>,
        wanted: &[Vec<usize>],
    ) -> Result<(), Error> {
        let mut filter = Filter::new(self, spec)?;
        let first_named = self.headings().iter().position(|heading| !heading.text.is_empty());
        // A label such as `Total` is looked for in this many cells at the start of a row.
        let label_columns =
            wanted.iter().flatten().copied().min().unwrap_or(0).max(first_named.unwrap_or(0) + 1);
        let mut columns = vec![ColumnCells::default(); wanted.len()];
        let mut rows = Vec::new();
        let mut first_empty_row = None;
        let mut empty_rows = Vec::new();
        self.scan(|row| {
            empty_rows.extend(
                row.start - row.empty_lines_before..row.start + usize::from(row.width() == 0),
            );
            if row.width() == 0 {
                return Ok(());
            }
            first_empty_row =
                first_empty_row.or(empty_rows.first().copied().filter(|_| !rows.is_empty()));
            for start in empty_rows.drain(..).filter(|_| self.keeps_empty_rows) {
                rows.push(start);
                columns.iter_mut().for_each(|cells| cells.end_cell(start));
            }
            self.check_row(row)?;
            let is_total = self.totals != Totals::Keep
                && row.cells().take(label_columns).any(totals::is_label);
            let kind = if is_total { RowKind::Total } else { RowKind::Data };
            if !filter.picks(self, row, kind)? || is_total && self.totals == Totals::Skip {
                return Ok(());
            } else if is_total {
                let location = self.sheet.line(row.start);
                return Err(location.error("this row looks like a total, not data", totals::HELP));
            }
            rows.push(row.start);
            for (cells, parts) in columns.iter_mut().zip(wanted) {
                if parts.iter().all(|part| !row.cell(*part).is_empty()) {
                    cells.text.push_str(row.cell(parts[0]));
                    parts[1..].iter().for_each(|part| cells.text.extend(["-", row.cell(*part)]));
                }
                cells.end_cell(row.cell_start(parts[0]));
            }
            Ok(())
        })?;
        if let Some(filter) = spec.get("where").filter(|_| rows.is_empty()) {
            let message = format!("no row of {} has these values", self.sheet.file.source.name);
            return Err(filter.location.error(message, "check how the file spells them"));
        }
        filter.finish(context);
        self.rows = rows;
        self.first_empty_row = first_empty_row.map(|start| self.sheet.file.with_span(start..start));
        for (cells, parts) in columns.into_iter().zip(wanted) {
            let mut heading = self.headings()[parts[0]].clone();
            for part in &parts[1..] {
                heading.text.extend(["-", &self.headings()[*part].text]);
            }
            if heading
                .unit
                .as_deref()
                .is_some_and(|unit| unit.contains("000") || is_among(SCALE_WORDS, unit))
            {
                let message = format!("the numbers of `{}` are scaled", heading.text);
                return Err(heading
                    .location
                    .error(message, "write them in full, and remove the scale"));
            }
            let epoch = self.sheet.workbook.as_ref().map(|cells| cells.epoch).unwrap_or_default();
            let number_style = Arc::new(ColumnStyle {
                heading,
                decimal: Some('.'),
                date_orders: DateOrders::ANY,
                epoch,
            });
            let mut column = Column { text_style: number_style.clone(), number_style, cells };
            self.check_formulas(&column, context);
            let decimal = self.infer_decimal_mark(spec, &column, context)?;
            let date_orders = self.infer_date_orders(spec, &column)?;
            let is_true_date = |row: &usize| column.cell(*row).as_bytes().get(4) == Some(&b'-');
            if self.sheet.workbook.is_some()
                && date_orders.possible.contains(&false)
                && let Some(row) = (0..self.len()).find(is_true_date)
            {
                let help = "a spreadsheet that converted only some of the dates may have swapped their day and month";
                context.warn(
                    self.row_location(row)
                        .error("this column has both true dates and dates as text", help),
                );
            }
            column.text_style =
                Arc::new(ColumnStyle { decimal, date_orders, ..(*column.number_style).clone() });
            self.columns.push(column);
        }
        Ok(())
    }

    fn is_true_number(&self, start: usize) -> bool {
        self.sheet
            .workbook
            .as_ref()
            .is_some_and(|cells| cells.number_cells.binary_search(&start).is_ok())
    }

    /// Warns if a column has formulas whose saved values the workbook marks as out of date.
    fn check_formulas(&self, column: &Column, context: ReadContext<'_>) {
        let Some(CellDetails { stale_formulas, .. }) = &self.sheet.workbook else { return };
        let mut starts = column.cells.offsets.iter().map(|cell| cell.file_start);
        if let Some(start) = starts.find(|start| stale_formulas.binary_search(start).is_ok()) {
            context.warn(self.sheet.file.with_span(start..start).error(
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

    /// All the cells of a row that has been read, including the columns that were not wanted.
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
        &self.columns[column].text_style.heading
    }

    /// The text of a cell of the columns that have been read.
    pub(super) fn text(&self, row: usize, column: usize) -> &str {
        self.columns[column].cell(row)
    }

    /// How many rows have been read.
    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn row_location(&self, row: usize) -> Location {
        self.sheet.line(self.rows[row])
    }

    /// A cell of the columns that have been read. The cell may be empty.
    pub(crate) fn cell(&self, row: usize, column: usize) -> DocumentNode {
        let column = &self.columns[column];
        let text = column.cell(row);
        let start = column.cell_start(row);
        let style =
            if self.is_true_number(start) { &column.number_style } else { &column.text_style };
        DocumentNode {
            value: Value::DataCell(text.into(), style.clone()),
            location: self.sheet.file.with_span(start..start + text.len()),
        }
    }
}
