//! A list taken from a column of a CSV file: `{ file = "sales.csv", column = "bolts" }`.

use std::path::Path;

use csv::{ReaderBuilder, StringRecord};

use crate::Error;
use crate::document::{Node, Value};
use crate::error::Place;
use crate::text::read_text;

/// How many rows may stand above the header, such as a title.
const MAX_PREAMBLE: usize = 20;
const TOTALS: [&str; 5] = ["total", "totals", "subtotal", "grand total", "sum"];
const DELIMITERS: [u8; 4] = *b"|\t;,";

fn rows(file: &Place, delimiter: u8) -> impl Iterator<Item = (Place, StringRecord)> {
    let text = &file.source.text;
    let mut reader = ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    // A flexible reader of text in memory has no way to fail.
    reader.from_reader(text.as_bytes()).into_records().flatten().map(move |row| {
        let after_last = row.position().map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[after_last..].trim_start_matches('\n').len();
        let length = text[start..].find('\n').unwrap_or(text.len() - start);
        (file.at(start..start + length), row)
    })
}

/// How many cells a row has, up to its last that is not empty.
fn width(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.is_empty()).count()
}

struct Header {
    delimiter: u8,
    row: usize,
    column: usize,
    width: usize,
}

/// Finds the first row that has the name, under whichever delimiter splits that row most.
fn find_header(file: &Place, name: &str) -> Result<Header, Error> {
    let top = |delimiter| rows(file, delimiter).take(MAX_PREAMBLE).enumerate();
    let exact = |cell: &str| cell == name;
    let loose = |cell: &str| cell.to_lowercase() == name.trim().to_lowercase();
    for matches in [&exact as &dyn Fn(&str) -> bool, &loose] {
        let found = DELIMITERS.into_iter().filter_map(|delimiter| {
            top(delimiter).find_map(|(row, (place, cells))| {
                let column = cells.iter().position(matches)?;
                Some((Header { delimiter, row, column, width: width(&cells) }, place, cells))
            })
        });
        if let Some((header, place, cells)) = found.max_by_key(|(_, _, cells)| cells.len()) {
            if cells.iter().filter(|cell| matches(cell)).count() > 1 {
                return Err(place.error(format!("two columns are named `{name}`"), "rename one"));
            }
            return Ok(header);
        }
    }
    let widest = DELIMITERS.into_iter().flat_map(top).max_by_key(|(row, (_, cells))| {
        (cells.iter().filter(|cell| cell.contains(char::is_alphabetic)).count(), MAX_PREAMBLE - row)
    });
    let header = widest.map(|(_, (_, cells))| cells).unwrap_or_default();
    let message = format!("{} has no column `{name}`", file.source.name);
    Err(Error::unknown(message, name, "its columns", &header))
}

/// The cells of the column that a table names, each with its place in the file.
pub(crate) fn read(table: &Node, folder: &Path) -> Result<Vec<Node>, Error> {
    let owner = "a list from a file";
    table.only(owner, "key", &["file", "column"])?;
    let path = table.require(owner, "file", "\"sales.csv\"")?;
    let name = table.require(owner, "column", "\"quantity\"")?;
    let file = read_text(&folder.join(path.text()?)).map_err(|error| error.at(&path.place))?;
    let header = find_header(&file, name.text()?).map_err(|error| error.at(&name.place))?;
    let name = name.text()?;

    let (mut cells, mut end, mut blank) = (Vec::new(), None, None);
    for (place, row) in rows(&file, header.delimiter).skip(header.row + 1) {
        if end.is_some_and(|end| file.source.text[end..place.span.start].starts_with("\n\n")) {
            blank = blank.or(end.map(|end| file.at(end + 1..end + 1)));
        }
        end = Some(place.span.end);
        if width(&row) == 0 {
            blank = blank.or(Some(place));
            continue;
        }
        // With one column, an empty row may be a missing value, and all later ones would shift.
        if let Some(blank) = blank.take().filter(|_| header.width == 1 && !cells.is_empty()) {
            return Err(
                blank.error(format!("`{name}` has no value here"), "fill it in, or remove the row")
            );
        }
        if width(&row) > header.width {
            let help =
                "a value may hold the delimiter; numbers take a decimal point and no separators";
            return Err(place.error("this row has more cells than the header", help));
        }
        if row.get(0).is_some_and(|first| TOTALS.contains(&&*first.to_lowercase())) {
            return Err(place.error("this row looks like a total, not data", "remove it"));
        }
        let cell = row.get(header.column).unwrap_or_default();
        if cell.is_empty() {
            return Err(
                place.error(format!("`{name}` has no value here"), "fill it in, or remove the row")
            );
        }
        cells.push(Node { value: Value::Cell(cell.into()), place });
    }
    Ok(cells)
}
