//! Spreads the quantity of a week, month, quarter or year over its days.

use super::calendar_names;
use super::lists::ListRows;
use super::records::Record;
use super::time_column::DAY;
use crate::Error;
use crate::document::{DocumentNode, Value};
use crate::error::Location;
use crate::inputs::ReadContext;

/// What the key `spread` says.
pub(super) struct Spread {
    /// Which days of the week get a share, from Monday. With `None`, a period stays one order.
    days: Option<[bool; 7]>,
    location: Location,
}

impl Spread {
    pub(super) fn read(node: &DocumentNode) -> Result<Self, Error> {
        let invalid = |node: &DocumentNode| {
            node.expected(
                "the days to spread over",
                "\"days\", \"working-days\", \"none\" or [\"sun\", \"mon\"]",
            )
        };
        let days = match (&node.value, node.text().unwrap_or_default()) {
            (Value::List(names), _) if !names.is_empty() => {
                let mut days = [false; 7];
                for name in names {
                    days[calendar_names::weekday(&calendar_names::fold(name.text()?))
                        .ok_or_else(|| invalid(name))?] = true;
                }
                Some(days)
            }
            (_, "days") => Some([true; 7]),
            (_, "working-days") => Some([true, true, true, true, true, false, false]),
            (_, "none") => None,
            _ => return Err(invalid(node)),
        };
        Ok(Self { days, location: node.location.clone() })
    }
}

/// The share of a quantity that falls on `day`, out of `days`. A whole quantity is divided into
/// whole units, as evenly as possible.
fn share(quantity: f64, day: usize, days: usize) -> f64 {
    if quantity.fract() != 0.0 {
        return quantity / days as f64;
    }
    let up_to = |day: usize| (quantity * day as f64 / days as f64).round();
    up_to(day + 1) - up_to(day)
}

pub(super) fn apply(
    rows: &ListRows,
    spread: &Spread,
    mut records: Vec<Record>,
    context: ReadContext<'_>,
) -> Result<Vec<Record>, Error> {
    let Some(gets_share) = spread.days else { return Ok(records) };
    // Rows of the same period are merged first. Otherwise many small rows would all fall on the
    // period's middle day.
    if rows.columns.iter().flatten().count() == 2 {
        records.sort_by(|a, b| a.time.cmp(&b.time).then(a.quantity.total_cmp(&b.quantity)));
        records.dedup_by(|next, kept| {
            let is_same = (next.time, next.span) == (kept.time, kept.span) && kept.quantity >= 0.0;
            kept.quantity += if is_same { next.quantity } else { 0.0 };
            is_same
        });
    }
    // With no start date, time 0 is the start of a Monday.
    let week_start = context.start.map_or(0, |start| {
        let time = start.time().duration_since(jiff::civil::Time::MIN).as_micros();
        i128::from(start.weekday().to_monday_zero_offset()) * DAY + time
    });
    let mut spread_out = Vec::new();
    for record in records {
        let Some(span) = record.span else {
            let help = "add `period = \"week\"`, `\"month\"` or `\"quarter\"` beside `file`";
            return Err(spread
                .location
                .error("the rows have dates, which name no period to spread over", help));
        };
        let times = (0..i128::from(span.days)).map(|day| record.time + day * DAY);
        let mut times =
            Vec::from_iter(times.filter(|time| {
                gets_share[(time + week_start).div_euclid(DAY).rem_euclid(7) as usize]
            }));
        // A period with none of the chosen days keeps its quantity. A return also stays whole, so
        // that the error about it shows the quantity in the file.
        if times.is_empty() || record.quantity < 0.0 {
            times = vec![record.time];
        }
        for (day, &time) in times.iter().enumerate() {
            let quantity = share(record.quantity, day, times.len());
            spread_out.extend((quantity != 0.0 || record.quantity == 0.0).then_some(Record {
                time,
                quantity,
                span: None,
                ..record
            }));
        }
    }
    Ok(spread_out)
}
