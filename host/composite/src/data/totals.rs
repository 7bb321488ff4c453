//! Rows that are the sum of other rows, and would count those rows twice.

use super::Table;
use crate::Error;
use crate::document::DocumentNode;
use crate::inputs::ReadContext;

const TOTAL_WORDS: &str = "total totals subtotal sum summe zwischensumme gesamt gesamtsumme gesamtergebnis \
    somme totaux suma soma totaal eindtotaal totale totalt summa razem toplam итого всего 合计 合計 总计 합계";

pub(super) const HELP: &str = "remove it, or add `totals = \"skip\"` beside `file`; \
    `totals = \"keep\"` says that it is data";

/// What the key `totals` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Totals {
    Refuse,
    Skip,
    Keep,
}

impl Totals {
    pub(super) fn read(spec: &DocumentNode) -> Result<Self, Error> {
        spec.read_or("totals", Self::Refuse, |node| match node.text()? {
            "skip" => Ok(Self::Skip),
            "keep" => Ok(Self::Keep),
            _ => Err(node.expected("what to do with rows of totals", "\"skip\" or \"keep\"")),
        })
    }
}

/// Whether a cell labels a total, as `Total`, `Grand total:` and `Sum 2025` do.
pub(super) fn is_label(cell: &str) -> bool {
    if !cell.starts_with(|c: char| "tsgzer".contains(c.to_ascii_lowercase()) || !c.is_ascii()) {
        return false;
    }
    let words = cell.split([' ', ':']).filter(|word| word.contains(char::is_alphabetic));
    let mut words = words.filter(|word| !word.eq_ignore_ascii_case("grand"));
    let is_known = |word: &str| {
        TOTAL_WORDS
            .split_whitespace()
            .any(|known| known.chars().eq(word.chars().flat_map(char::to_lowercase)))
    };
    words.next().is_some_and(is_known) && words.next().is_none()
}

/// The sum of some rows, and how many of them are not zero.
#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    terms: usize,
}

impl Sum {
    fn add(&mut self, value: f64) {
        self.value += value;
        self.terms += usize::from(value != 0.0);
    }

    /// Whether a value could be this sum. There is a tolerance, because a total may have been taken
    /// before its terms were rounded.
    fn matches(self, value: f64, min_terms: usize) -> bool {
        self.terms >= min_terms && value != 0.0 && (value - self.value).abs() <= 1e-3 * value.abs()
    }
}

/// Whether a row lacks a text or a date that two other rows both have.
fn stands_out(table: &Table, row: usize, others: [usize; 2]) -> bool {
    let has_digit = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
    let cells = table.whole_row(row);
    let [first, second] = others.map(|row| table.whole_row(row));
    first.iter().zip(&second).enumerate().any(|(column, (first, second))| {
        let cell = cells.get(column).map_or("", String::as_str);
        cell.is_empty() && !first.is_empty() && !second.is_empty()
            || !has_digit(cell) && has_digit(first) && has_digit(second)
    })
}

/// Finds the totals that have no label, in rising order, so that they can be left out. Such a row's
/// number in `column` is the sum of the rows above or below it, and the row looks unlike those
/// rows.
pub(super) fn find_unlabelled(
    table: &Table,
    column: usize,
    context: ReadContext<'_>,
) -> Result<Vec<usize>, Error> {
    if table.totals == Totals::Keep || table.len() < 3 {
        return Ok(Vec::new());
    }
    let values = Vec::from_iter((0..table.len()).map(|row| {
        let text = table.text(row, column);
        let is_whole = text.bytes().all(|byte| byte.is_ascii_digit());
        if is_whole { text.parse().ok() } else { table.cell(row, column).number().ok() }
            .unwrap_or(0.0)
    }));
    let mut found = Vec::new();
    let mut below = Sum::default();
    values[1..].iter().for_each(|value| below.add(*value));
    found.extend((below.matches(values[0], 2) && stands_out(table, 0, [1, 2])).then_some(0));
    let mut all = Sum::default();
    let mut group = Sum::default();
    let mut last_two_rows = [0; 2];
    for (row, &value) in values.iter().enumerate().skip(found.len()) {
        if (all.matches(value, 2) || group.matches(value, 2))
            && stands_out(table, row, last_two_rows)
        {
            found.push(row);
            group = Sum::default();
            continue;
        } else if row + 1 == values.len() && all.matches(value, 3) {
            let message = "this last row is the sum of the rows above it, and counts as data";
            let help =
                "remove it if it is a total; `totals = \"keep\"` beside `file` says that it is not";
            match table.totals {
                Totals::Skip => found.push(row),
                _ => context.warn(table.row_location(row).error(message, help)),
            }
        }
        all.add(value);
        group.add(value);
        last_two_rows = [last_two_rows[1], row];
    }
    match found.first().filter(|_| table.totals == Totals::Refuse) {
        Some(row) => Err(table
            .row_location(*row)
            .error("this row is the sum of other rows, so it looks like a total, not data", HELP)),
        None => Ok(found),
    }
}
