//! Rows that are the sum of other rows, and would count those twice.

use super::Table;
use crate::Error;
use crate::document::Node;
use crate::inputs::Folder;

const WORDS: &str = "total totals subtotal sum summe zwischensumme gesamt gesamtsumme gesamtergebnis \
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
    pub(super) fn read(spec: &Node) -> Result<Self, Error> {
        spec.or("totals", Self::Refuse, |node| match node.text()? {
            "skip" => Ok(Self::Skip),
            "keep" => Ok(Self::Keep),
            _ => Err(node.expected("what to do with rows of totals", "\"skip\" or \"keep\"")),
        })
    }
}

/// As in `Total`, `Grand total:` and `Sum 2025`.
pub(super) fn is_label(cell: &str) -> bool {
    if !cell.starts_with(|c: char| "tsgzer".contains(c.to_ascii_lowercase()) || !c.is_ascii()) {
        return false;
    }
    let words = cell.split([' ', ':']).filter(|word| word.contains(char::is_alphabetic));
    let mut words = words.filter(|word| !word.eq_ignore_ascii_case("grand"));
    let is_known = |word: &str| {
        WORDS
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

    /// A total may have been taken before its terms were rounded.
    fn is(self, value: f64, least_terms: usize) -> bool {
        self.terms >= least_terms
            && value != 0.0
            && (value - self.value).abs() <= 1e-3 * value.abs()
    }
}

/// Whether a row lacks a text or a date that two other rows both have.
fn stands_out(table: &Table, row: usize, others: [usize; 2]) -> bool {
    let has_digit = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
    let (own, [first, second]) = (table.whole_row(row), others.map(|row| table.whole_row(row)));
    first.iter().zip(&second).enumerate().any(|(column, (first, second))| {
        let own = own.get(column).map_or("", String::as_str);
        own.is_empty() && !first.is_empty() && !second.is_empty()
            || !has_digit(own) && has_digit(first) && has_digit(second)
    })
}

/// The rows to leave out, in order, whose number in a column is the sum of the rows above or below,
/// and which look unlike those.
pub(super) fn unlabelled(
    table: &Table,
    column: usize,
    folder: Folder<'_>,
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
    let (mut found, mut below) = (Vec::new(), Sum::default());
    values[1..].iter().for_each(|value| below.add(*value));
    found.extend((below.is(values[0], 2) && stands_out(table, 0, [1, 2])).then_some(0));
    let (mut all, mut group, mut latest) = (Sum::default(), Sum::default(), [0; 2]);
    for (row, &value) in values.iter().enumerate().skip(found.len()) {
        if (all.is(value, 2) || group.is(value, 2)) && stands_out(table, row, latest) {
            found.push(row);
            group = Sum::default();
            continue;
        } else if row + 1 == values.len() && all.is(value, 3) {
            let message = "this last row is the sum of the rows above it, and counts as data";
            let help =
                "remove it if it is a total; `totals = \"keep\"` beside `file` says that it is not";
            match table.totals {
                Totals::Skip => found.push(row),
                _ => folder.warn(table.row(row).error(message, help)),
            }
        }
        all.add(value);
        group.add(value);
        latest = [latest[1], row];
    }
    match found.first().filter(|_| table.totals == Totals::Refuse) {
        Some(row) => Err(table
            .row(*row)
            .error("this row is the sum of other rows, so it looks like a total, not data", HELP)),
        None => Ok(found),
    }
}
