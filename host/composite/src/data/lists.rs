//! A list parameter from a file: one column of plain values, or a column for each field of the
//! list's items.

use hermis_descriptor::{Field, Shape};

use super::dates::OrderSource;
use super::periods::{Period, PeriodLabel};
use super::returns::Returns;
use super::spread::Spread;
use super::{Table, dates};
use crate::Error;
use crate::document::{DocumentNode, Value};
use crate::error::Location;
use crate::inputs::ReadContext;

/// Words in a heading that suggest a column of dates, which would give the rows an order.
const DATE_WORDS: [&str; 8] = ["date", "day", "week", "month", "time", "period", "datum", "fecha"];

/// The rows of a list.
pub(crate) struct ListRows {
    pub(super) table: Table,
    /// Where the composite asks for the list.
    pub(super) location: Location,
    pub(super) options: ListOptions,
    /// For each field, or for the one plain value, its index among the columns that have been read.
    pub(super) columns: Vec<Option<usize>>,
    /// The index of the field that says when a row happens.
    pub(crate) time_field: Option<usize>,
    /// The index of the field that holds a row's quantity.
    pub(crate) quantity_field: Option<usize>,
    /// Whether the time and quantity fields are named `date` and `quantity`.
    pub(super) is_history: bool,
    /// For a plain list, the columns that have been read because they may hold its dates.
    pub(super) date_columns: Vec<usize>,
}

/// What to do with a cell that has no value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MissingValueRule {
    Skip,
    Zero,
}

/// Whether a field holds a time. A blank time cannot count as zero.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FieldKind {
    Time,
    Other,
}

/// What a row says about one field.
pub(crate) enum FieldValue {
    Given(DocumentNode),
    /// The row has no value, so the field takes its default.
    Default,
    /// The whole row is to be left out.
    SkipRow,
}

/// The keys beside `file` that say how to read a list's rows.
pub(super) struct ListOptions {
    blanks: Option<MissingValueRule>,
    pub(super) placeholders: Option<MissingValueRule>,
    pub(super) returns: Option<Returns>,
    pub(super) period: Option<Period>,
    pub(super) spread: Option<Spread>,
    pub(super) is_in_file_order: bool,
}

impl ListOptions {
    fn read(spec: &DocumentNode) -> Result<Self, Error> {
        let missing_value_rule = |node: &DocumentNode| match node.text()? {
            "skip" => Ok(MissingValueRule::Skip),
            "zero" => Ok(MissingValueRule::Zero),
            _ => Err(node.expected("what to do with such cells", "\"skip\" or \"zero\"")),
        };
        let returns = |node: &DocumentNode| match node.text()? {
            "net" => Ok(Returns::Net),
            "skip" => Ok(Returns::Skip),
            _ => Err(node.expected("what to do with negative quantities", "\"net\" or \"skip\"")),
        };
        let period = |node: &DocumentNode| {
            let name = node.text()?;
            let known =
                Period::ALL.into_iter().find(|period| name.trim_end_matches('s') == period.name());
            let message = format!("`{name}` is not a kind of period");
            let names = Period::ALL.map(Period::name);
            known.ok_or_else(|| {
                Error::unknown(message, name, "the periods", names).at(&node.location)
            })
        };
        Ok(Self {
            blanks: spec.get("blanks").map(missing_value_rule).transpose()?,
            placeholders: spec.get("placeholders").map(missing_value_rule).transpose()?,
            returns: spec.get("returns").map(returns).transpose()?,
            period: spec.get("period").map(period).transpose()?,
            spread: spec.get("spread").map(Spread::read).transpose()?,
            is_in_file_order: spec.read_or("order", false, |node| match node.text()? {
                "file" => Ok(true),
                _ => Err(node.expected("the order of the rows", "\"file\"")),
            })?,
        })
    }
}

pub(crate) fn is_required(field: &Field) -> bool {
    field.default.is_none() && !matches!(field.shape, Shape::Optional(_))
}

/// The keys that a list's spec may have. They depend on whether the list has a time field and a
/// quantity field.
fn allowed_keys<'a>(
    time_field: Option<usize>,
    quantity_field: Option<usize>,
) -> impl Iterator<Item = &'a str> {
    let has_time = time_field.is_some();
    let has_quantity = quantity_field.is_some();
    let list_keys = [
        Some("blanks"),
        (has_time || has_quantity).then_some("placeholders"),
        has_quantity.then_some("returns"),
        has_time.then_some("period"),
        (has_time && has_quantity).then_some("spread"),
    ];
    Table::KEYS.into_iter().chain(list_keys.into_iter().flatten())
}

impl ListRows {
    /// Reads a list of plain values, as in `{ file = "sales.csv", column = "bolts" }`.
    pub(crate) fn of_values(
        spec: &DocumentNode,
        shape: &Shape,
        context: ReadContext<'_>,
    ) -> Result<Self, Error> {
        let owner = "a list from a file";
        let time_field = (*shape == Shape::Duration).then_some(0);
        let quantity_field = (*shape == Shape::Number).then_some(0);
        let known = allowed_keys(time_field, quantity_field).chain(["column", "order"]);
        spec.allow_only(owner, "key", &Vec::from_iter(known)).map_err(|error| {
            match spec.get("spread").or(spec.get("period")) {
                Some(_) => error.add_help("periods go with `history = { file, date, quantity }`"),
                None => error,
            }
        })?;
        let node = spec.require(owner, "column", "\"quantity\"")?;
        let name = node.as_written();
        let options = ListOptions::read(spec)?;
        let mut table =
            Table::with_columns(spec, context, std::slice::from_ref(&name), &node.location)?;
        let column = table.require(&name, &node.location)?;

        let other_columns = || (0..table.headings().len()).filter(|other| *other != column);
        let by_heading = |other: &usize| {
            DATE_WORDS.iter().any(|word| table.headings()[*other].key.contains(word))
        };
        let first_row = table.first_row();
        let by_value = |other: &usize| {
            let cell = first_row.get(*other).map_or("", String::as_str);
            Period::of_heading(&table.headings()[*other].text).is_some()
                || cell.parse::<f64>().is_err()
                    && (PeriodLabel::read(cell, None).is_some()
                        || dates::read(cell, OrderSource::Inferred).iter().any(Option::is_some))
        };
        let dates_by_heading = Vec::from_iter(other_columns().filter(by_heading));
        let dates_by_value = other_columns().filter(|other| !by_heading(other) && by_value(other));
        let wanted = Vec::from_iter(
            [column].into_iter().chain(dates_by_heading.iter().copied()).chain(dates_by_value),
        );

        let is_only_column = table.headings().len() == 1;
        table.keeps_empty_rows = is_only_column && options.blanks == Some(MissingValueRule::Zero);
        table.read(spec, context, &wanted)?;
        // A plain list is used in the order of the file. That is unlikely to be intended if the
        // file has columns of dates and none of them rises.
        if !options.is_in_file_order
            && let Some(cell) = first_date_out_of_order(&table, 1..=dates_by_heading.len())
        {
            let help = "a demand takes dates in any order as `history = { file, date, quantity }`; \
                to take the rows as they stand, add `order = \"file\"` beside `file`";
            return Err(cell.location.error("this date is not after the one above it", help));
        }
        if let Some(row) = &table.first_empty_row
            && is_only_column
            && options.blanks.is_none()
        {
            let help = "add `blanks = \"zero\"` or `blanks = \"skip\"` beside `file`";
            context.warn(row.error(format!("this empty row is left out of `{name}`"), help));
        }
        Ok(Self {
            table,
            location: spec.location.clone(),
            options,
            columns: vec![Some(0)],
            time_field,
            quantity_field,
            is_history: false,
            date_columns: (1..wanted.len()).collect(),
        })
    }

    /// Reads a list whose items have fields, as in `{ file = "sales.csv", date = "Day" }`. A field
    /// that the spec does not name is read from the column of the same name. The time may be in
    /// several columns, as in `date = ["Year", "Week"]`.
    pub(crate) fn of_tables(
        spec: &DocumentNode,
        fields: &[Field],
        context: ReadContext<'_>,
    ) -> Result<Self, Error> {
        let first_of = |shape: Shape, name: &str| {
            let fits = |field: &Field| is_required(field) && field.shape == shape;
            let named = fields.iter().position(|field| fits(field) && field.name == name);
            named.or(fields.iter().position(fits))
        };
        let time_field = first_of(Shape::Duration, "date");
        let quantity_field = first_of(Shape::Number, "quantity");
        let names = fields.iter().map(|field| &*field.name);
        let known = Vec::from_iter(names.chain(allowed_keys(time_field, quantity_field)));
        spec.allow_only("a list from a file", "key", &known)?;
        // If a field has the same name as an option, the key names the field's column.
        let mut settings = spec.clone();
        settings
            .entries_mut()?
            .retain(|key, _| key == "file" || fields.iter().all(|field| field.name != *key));
        let options = ListOptions::read(&settings)?;

        let names = |field: &Field| match spec.get(&field.name) {
            Some(node) if !node.items().is_empty() => {
                Vec::from_iter(node.items().iter().map(|item| (item.as_written(), &item.location)))
            }
            _ => vec![(field.name.clone(), &spec.location)],
        };
        let add_hint = |field: &Field, error: Error| match spec.get(&field.name) {
            None if error.is_at(&spec.location) => {
                error.add_help(format!("name one by `{} = \"COLUMN\"` beside `file`", field.name))
            }
            _ => error,
        };
        let first = fields.iter().find(|field| is_required(field)).unwrap_or(&fields[0]);
        let other_fields =
            fields.iter().filter(|field| is_required(field) && field.name != first.name);
        let wanted = Vec::from_iter(
            [first].into_iter().chain(other_fields).flat_map(names).map(|(name, _)| name),
        );
        let mut table = Table::with_columns(&settings, context, &wanted, names(first)[0].1)
            .map_err(|error| add_hint(first, error))?;
        let mut wanted = Vec::new();
        let mut columns = Vec::new();
        for field in fields {
            let mut parts = Vec::new();
            for (name, location) in names(field) {
                parts.extend(match is_required(field) || spec.get(&field.name).is_some() {
                    true => Some(
                        table.require(&name, location).map_err(|error| add_hint(field, error))?,
                    ),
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
        table.read_joined(&settings, context, &wanted)?;
        let is_named =
            |index: Option<usize>, name| index.is_some_and(|index| fields[index].name == name);
        let is_history = is_named(time_field, "date") && is_named(quantity_field, "quantity");
        Ok(Self {
            table,
            location: spec.location.clone(),
            options,
            columns,
            time_field,
            quantity_field,
            is_history,
            date_columns: Vec::new(),
        })
    }

    /// A row's cell for a field that has a column, with no rule for blanks applied.
    pub(crate) fn raw_cell(&self, row: usize, index: usize) -> DocumentNode {
        self.table.cell(row, self.columns[index].expect("the field has a column"))
    }

    /// A row's value for a required field, or `None` if the row is to be left out.
    pub(super) fn required_cell(
        &self,
        row: usize,
        index: usize,
        kind: FieldKind,
    ) -> Result<Option<DocumentNode>, Error> {
        let mut node = self.raw_cell(row, index);
        node.check_calculated()?;
        let Value::DataCell(text, style) = &mut node.value else { return Ok(Some(node)) };
        match self.options.blanks {
            _ if !text.is_empty() => {}
            Some(MissingValueRule::Skip) => return Ok(None),
            Some(MissingValueRule::Zero) if kind != FieldKind::Time => text.push('0'),
            _ => {
                let keys = match kind {
                    FieldKind::Time => "`blanks = \"skip\"`",
                    FieldKind::Other => "`blanks = \"zero\"` or `blanks = \"skip\"`",
                };
                let help = format!("fill it in, or add {keys} beside `file`");
                return Err(node
                    .location
                    .error(format!("`{}` has no value here", style.heading.text), help));
            }
        }
        Ok(Some(node))
    }

    /// A row's value for the field at `index`. For a list of plain values, `field` is `None`.
    pub(crate) fn field_value(
        &self,
        row: usize,
        index: usize,
        field: Option<&Field>,
    ) -> Result<FieldValue, Error> {
        let Some(column) = self.columns[index] else { return Ok(FieldValue::Default) };
        if field.is_some_and(|field| !is_required(field)) && self.table.text(row, column).is_empty()
        {
            return Ok(FieldValue::Default);
        }
        let kind = match field {
            Some(Field { shape: Shape::Duration, .. }) => FieldKind::Time,
            _ => FieldKind::Other,
        };
        match self.required_cell(row, index, kind)? {
            Some(node) => node.parse_inline_toml().map(FieldValue::Given),
            None => Ok(FieldValue::SkipRow),
        }
    }
}

/// Whether the dates of a column rise from row to row.
enum DateTrend {
    NotDates,
    Rising,
    /// By this cell the dates have failed to rise in every order of day, month and year.
    FallsAt(DocumentNode),
}

fn date_trend(table: &Table, column: usize) -> DateTrend {
    let mut previous = [None; 3];
    let mut rises = [true; 3];
    for node in (0..table.len()).map(|row| table.cell(row, column)) {
        let readings = match node.date() {
            Ok(Some(date)) => [Some(date); 3],
            Ok(None) => return DateTrend::NotDates,
            // Week numbers are not dates.
            Err(_) if PeriodLabel::read(&node.as_written(), None).is_some() => {
                return DateTrend::NotDates;
            }
            Err(_) => dates::read(&node.as_written(), OrderSource::Inferred),
        };
        rises = [0, 1, 2].map(|order| rises[order] && readings[order] > previous[order]);
        previous = readings;
        if !rises.contains(&true) {
            return DateTrend::FallsAt(node);
        }
    }
    DateTrend::Rising
}

/// The first date that is out of order in some columns, unless one of the columns rises throughout.
fn first_date_out_of_order(
    table: &Table,
    columns: impl Iterator<Item = usize>,
) -> Option<DocumentNode> {
    let mut first = None;
    for column in columns {
        match date_trend(table, column) {
            DateTrend::NotDates => {}
            DateTrend::Rising => return None,
            DateTrend::FallsAt(cell) => first = first.or(Some(cell)),
        }
    }
    first
}
