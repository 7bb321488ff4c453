//! A parameter's list from a file: one column of values, or a column for each key of its tables.

use hermis_descriptor::{Field, Shape};

use super::periods::{Label, Period};
use super::returns::Returns;
use super::spread::Spread;
use super::{Table, dates};
use crate::Error;
use crate::document::{Node, Value};
use crate::error::Place;
use crate::inputs::Folder;

/// Words in the heading of a column that gives rows their order.
const DATE_WORDS: [&str; 8] = ["date", "day", "week", "month", "time", "period", "datum", "fecha"];

/// The rows of a list.
pub(crate) struct Rows {
    pub(super) table: Table,
    /// Where the composite asks for the list.
    pub(super) place: Place,
    pub(super) keys: Keys,
    /// For each field, or for the one value, its place among the columns that have been read.
    pub(super) columns: Vec<Option<usize>>,
    /// The field that says when a row happens, and the one that says how much.
    pub(crate) time: Option<usize>,
    pub(crate) quantity: Option<usize>,
    /// Whether those fields are named `date` and `quantity`.
    pub(super) is_history: bool,
    /// For a plain list, the columns that have been read because they may hold its dates.
    pub(super) dated: Vec<usize>,
}

/// What to do with a cell that has no value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Filling {
    Skip,
    Zero,
}

/// The keys beside `file` that say how to read a list's rows.
pub(super) struct Keys {
    blanks: Option<Filling>,
    pub(super) placeholders: Option<Filling>,
    pub(super) returns: Option<Returns>,
    pub(super) period: Option<Period>,
    pub(super) spread: Option<Spread>,
    pub(super) is_in_file_order: bool,
}

impl Keys {
    fn read(spec: &Node) -> Result<Self, Error> {
        let filling = |node: &Node| match node.text()? {
            "skip" => Ok(Filling::Skip),
            "zero" => Ok(Filling::Zero),
            _ => Err(node.expected("what to do with such cells", "\"skip\" or \"zero\"")),
        };
        let returns = |node: &Node| match node.text()? {
            "net" => Ok(Returns::Net),
            "skip" => Ok(Returns::Skip),
            _ => Err(node.expected("what to do with negative quantities", "\"net\" or \"skip\"")),
        };
        let period = |node: &Node| {
            let name = node.text()?;
            let known = Period::ALL.into_iter().find(|it| name.trim_end_matches('s') == it.name());
            let (message, names) =
                (format!("`{name}` is no period"), Period::ALL.map(Period::name));
            known.ok_or_else(|| Error::unknown(message, name, "the periods", names).at(&node.place))
        };
        Ok(Self {
            blanks: spec.get("blanks").map(filling).transpose()?,
            placeholders: spec.get("placeholders").map(filling).transpose()?,
            returns: spec.get("returns").map(returns).transpose()?,
            period: spec.get("period").map(period).transpose()?,
            spread: spec.get("spread").map(Spread::read).transpose()?,
            is_in_file_order: spec.or("order", false, |node| match node.text()? {
                "file" => Ok(true),
                _ => Err(node.expected("the order of the rows", "\"file\"")),
            })?,
        })
    }
}

pub(crate) fn is_required(field: &Field) -> bool {
    field.default.is_none() && !matches!(field.shape, Shape::Optional(_))
}

/// The keys that apply to a list with times, with quantities, or with both.
fn list_keys<'a>(has_time: bool, has_quantity: bool) -> impl Iterator<Item = &'a str> {
    let own = [
        ("blanks", true),
        ("placeholders", has_time || has_quantity),
        ("returns", has_quantity),
        ("period", has_time),
        ("spread", has_time && has_quantity),
    ];
    Table::KEYS.into_iter().chain(own.into_iter().filter(|key| key.1).map(|key| key.0))
}

impl Rows {
    /// For `{ file = "sales.csv", column = "bolts" }`.
    pub(crate) fn of_values(spec: &Node, shape: &Shape, folder: Folder<'_>) -> Result<Self, Error> {
        let owner = "a list from a file";
        let [time, quantity] =
            [Shape::Duration, Shape::Number].map(|it| (*shape == it).then_some(0));
        let known = list_keys(time.is_some(), quantity.is_some()).chain(["column", "order"]);
        spec.only(owner, "key", &Vec::from_iter(known)).map_err(|error| {
            match spec.get("spread").or(spec.get("period")) {
                Some(_) => error.advise("periods go with `history = { file, date, quantity }`"),
                None => error,
            }
        })?;
        let node = spec.require(owner, "column", "\"quantity\"")?;
        let (name, keys) = (node.as_written(), Keys::read(spec)?);
        let mut table =
            Table::with_columns(spec, folder, std::slice::from_ref(&name), &node.place)?;
        let column = table.require(&name, &node.place)?;

        let others = || (0..table.headings().len()).filter(|other| *other != column);
        let by_heading = |other: &usize| {
            DATE_WORDS.iter().any(|word| table.headings()[*other].key.contains(word))
        };
        let first_row = table.first_row();
        let by_value = |other: &usize| {
            let cell = first_row.get(*other).map_or("", String::as_str);
            Period::of_heading(&table.headings()[*other].text).is_some()
                || cell.parse::<f64>().is_err()
                    && (Label::read(cell, None).is_some()
                        || dates::read(cell, false).iter().any(Option::is_some))
        };
        let headed = Vec::from_iter(others().filter(by_heading));
        let unheaded = others().filter(|other| !by_heading(other) && by_value(other));
        let wanted =
            Vec::from_iter([column].into_iter().chain(headed.iter().copied()).chain(unheaded));

        let is_alone = table.headings().len() == 1;
        table.keeps_gaps = is_alone && keys.blanks == Some(Filling::Zero);
        table.read(spec, folder, &wanted)?;
        // A plain list goes by the order of the file, which is unlikely to be meant if it has dates
        // and none of their columns rises.
        let falls = (1..=headed.len()).filter_map(|column| first_fall(&table, column));
        let falls = Option::<Vec<_>>::from_iter(falls).filter(|_| !keys.is_in_file_order);
        if let Some(fall) = falls.unwrap_or_default().first() {
            let help = "a demand takes dates in any order as `history = { file, date, quantity }`; \
                to take the rows as they stand, add `order = \"file\"` beside `file`";
            return Err(fall.place.error("this date is not after the one above it", help));
        }
        if let Some(gap) = table.gap.as_ref().filter(|_| is_alone && keys.blanks.is_none()) {
            let help = "add `blanks = \"zero\"` or `blanks = \"skip\"` beside `file`";
            folder.warn(gap.error(format!("this empty row is left out of `{name}`"), help));
        }
        let (place, columns, dated) =
            (spec.place.clone(), vec![Some(0)], (1..wanted.len()).collect());
        Ok(Self { table, place, keys, columns, time, quantity, is_history: false, dated })
    }

    /// For `{ file = "sales.csv", date = "Day" }`. A field that it does not name has the column of
    /// its own name. The time may be in several columns, as in `date = ["Year", "Week"]`.
    pub(crate) fn of_tables(
        spec: &Node,
        fields: &[Field],
        folder: Folder<'_>,
    ) -> Result<Self, Error> {
        let first_of = |shape: Shape, name: &str| {
            let fits = |field: &Field| is_required(field) && field.shape == shape;
            let named = fields.iter().position(|field| fits(field) && field.name == name);
            named.or(fields.iter().position(fits))
        };
        let (time, quantity) =
            (first_of(Shape::Duration, "date"), first_of(Shape::Number, "quantity"));
        let names = fields.iter().map(|field| &*field.name);
        let known = Vec::from_iter(names.chain(list_keys(time.is_some(), quantity.is_some())));
        spec.only("a list from a file", "key", &known)?;
        // A field may have the name of one of the keys.
        let mut settings = spec.clone();
        settings
            .entries_mut()?
            .retain(|key, _| key == "file" || fields.iter().all(|field| field.name != *key));
        let keys = Keys::read(&settings)?;

        let names = |field: &Field| match spec.get(&field.name) {
            Some(node) if !node.items().is_empty() => {
                Vec::from_iter(node.items().iter().map(|it| (it.as_written(), &it.place)))
            }
            _ => vec![(field.name.clone(), &spec.place)],
        };
        let hint = |field: &Field, error: Error| match spec.get(&field.name) {
            None if error.is_at(&spec.place) => {
                error.advise(format!("name one by `{} = \"COLUMN\"` beside `file`", field.name))
            }
            _ => error,
        };
        let first = fields.iter().find(|field| is_required(field)).unwrap_or(&fields[0]);
        let others = fields.iter().filter(|field| is_required(field) && field.name != first.name);
        let wanted =
            Vec::from_iter([first].into_iter().chain(others).flat_map(names).map(|it| it.0));
        let mut table = Table::with_columns(&settings, folder, &wanted, names(first)[0].1)
            .map_err(|error| hint(first, error))?;
        let (mut wanted, mut columns) = (Vec::new(), Vec::new());
        for field in fields {
            let mut parts = Vec::new();
            for (name, place) in names(field) {
                parts.extend(match is_required(field) || spec.get(&field.name).is_some() {
                    true => Some(table.require(&name, place).map_err(|error| hint(field, error))?),
                    false => table.find(&name)?,
                });
            }
            if let Some(node) =
                spec.get(&field.name).filter(|_| parts.len() > 1 && field.shape != Shape::Duration)
            {
                return Err(node.expected("one column", "\"Units\""));
            }
            columns.push((!parts.is_empty()).then_some(wanted.len()));
            wanted.extend((!parts.is_empty()).then_some(parts));
        }
        table.read_joined(&settings, folder, &wanted)?;
        let is_named = |index: Option<usize>, name| index.is_some_and(|it| fields[it].name == name);
        let is_history = is_named(time, "date") && is_named(quantity, "quantity");
        let place = spec.place.clone();
        Ok(Self { table, place, keys, columns, time, quantity, is_history, dated: Vec::new() })
    }

    /// A row's cell for a field that has a column, as it stands.
    pub(crate) fn raw_cell(&self, row: usize, index: usize) -> Node {
        self.table.cell(row, self.columns[index].expect("the field has a column"))
    }

    /// A row's value for a field that cannot do without one. None says to leave the row out.
    pub(super) fn required_cell(
        &self,
        row: usize,
        index: usize,
        is_time: bool,
    ) -> Result<Option<Node>, Error> {
        let mut node = self.raw_cell(row, index);
        node.check_calculated()?;
        let Value::Datum(text, style) = &mut node.value else { return Ok(Some(node)) };
        match self.keys.blanks {
            _ if !text.is_empty() => {}
            Some(Filling::Skip) => return Ok(None),
            Some(Filling::Zero) if !is_time => text.push('0'),
            _ => {
                let keys = if is_time {
                    "`blanks = \"skip\"`"
                } else {
                    "`blanks = \"zero\"` or `blanks = \"skip\"`"
                };
                let help = format!("fill it in, or add {keys} beside `file`");
                return Err(node
                    .place
                    .error(format!("`{}` has no value here", style.heading.text), help));
            }
        }
        Ok(Some(node))
    }

    /// A row's value for a field, which is none if the field can do without. The outer none says
    /// to leave the row out.
    pub(crate) fn cell(
        &self,
        row: usize,
        index: usize,
        field: Option<&Field>,
    ) -> Result<Option<Option<Node>>, Error> {
        let Some(column) = self.columns[index] else { return Ok(Some(None)) };
        if field.is_some_and(|field| !is_required(field)) && self.table.text(row, column).is_empty()
        {
            return Ok(Some(None));
        }
        let is_time = field.is_some_and(|field| field.shape == Shape::Duration);
        let node = self.required_cell(row, index, is_time)?;
        node.map(|node| node.structured().map(Some)).transpose()
    }
}

/// For a column of dates, the first by which they have failed to rise however they are read.
fn first_fall(table: &Table, column: usize) -> Option<Option<Node>> {
    let (mut last, mut rises) = ([None; 3], [true; 3]);
    for node in (0..table.len()).map(|row| table.cell(row, column)) {
        let readings = match node.date() {
            Ok(date) => [Some(date?); 3],
            // Weeks by their numbers are no dates.
            Err(_) if Label::read(&node.as_written(), None).is_some() => return None,
            Err(_) => dates::read(&node.as_written(), false),
        };
        rises = [0, 1, 2].map(|order| rises[order] && readings[order] > last[order]);
        last = readings;
        if !rises.contains(&true) {
            return Some(Some(node));
        }
    }
    Some(None)
}
