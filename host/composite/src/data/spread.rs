//! Spreads the quantity of a week, month, quarter or year over its days.

use super::lists::Rows;
use super::months;
use super::records::Record;
use super::time_column::DAY;
use crate::Error;
use crate::document::{Node, Value};
use crate::error::Place;
use crate::inputs::Folder;

/// What the key `spread` says.
pub(super) struct Spread {
    /// Which days of the week get a share, from Monday. With none, a period stays one order.
    days: Option<[bool; 7]>,
    place: Place,
}

impl Spread {
    pub(super) fn read(node: &Node) -> Result<Self, Error> {
        let wrong = |node: &Node| {
            node.expected(
                "the days to spread over",
                "\"days\", \"working-days\", \"none\" or [\"sun\", \"mon\"]",
            )
        };
        let days = match (&node.value, node.text().unwrap_or_default()) {
            (Value::List(names), _) if !names.is_empty() => {
                let mut days = [false; 7];
                for name in names {
                    days[months::weekday(&months::fold(name.text()?))
                        .ok_or_else(|| wrong(name))?] = true;
                }
                Some(days)
            }
            (_, "days") => Some([true; 7]),
            (_, "working-days") => Some([true, true, true, true, true, false, false]),
            (_, "none") => None,
            _ => return Err(wrong(node)),
        };
        Ok(Self { days, place: node.place.clone() })
    }
}

/// The share of one of some days. A whole quantity is dealt out in whole units, as evenly as can be.
fn share(quantity: f64, day: usize, days: usize) -> f64 {
    if quantity.fract() != 0.0 {
        return quantity / days as f64;
    }
    let up_to = |day: usize| (quantity * day as f64 / days as f64).round();
    up_to(day + 1) - up_to(day)
}

pub(super) fn apply(
    rows: &Rows,
    spread: &Spread,
    mut records: Vec<Record>,
    folder: Folder<'_>,
) -> Result<Vec<Record>, Error> {
    let Some(is_open) = spread.days else { return Ok(records) };
    // Rows of one period are dealt out together, or many small ones would all fall on its middle day.
    if rows.columns.iter().flatten().count() == 2 {
        records.sort_by(|a, b| a.time.cmp(&b.time).then(a.quantity.total_cmp(&b.quantity)));
        records.dedup_by(|next, kept| {
            let is_same =
                (next.time, next.period) == (kept.time, kept.period) && kept.quantity >= 0.0;
            kept.quantity += if is_same { next.quantity } else { 0.0 };
            is_same
        });
    }
    // With no start date, time 0 is the start of a Monday.
    let week_start = folder.start.map_or(0, |start| {
        let time = start.time().duration_since(jiff::civil::Time::MIN).as_micros();
        i128::from(start.weekday().to_monday_zero_offset()) * DAY + time
    });
    let mut spread_out = Vec::new();
    for record in records {
        let Some((_, length)) = record.period else {
            let help = "add `period = \"week\"`, `\"month\"` or `\"quarter\"` beside `file`";
            return Err(spread
                .place
                .error("the rows have dates, which name no period to spread over", help));
        };
        let times = (0..i128::from(length)).map(|day| record.time + day * DAY);
        let mut times =
            Vec::from_iter(times.filter(|time| {
                is_open[(time + week_start).div_euclid(DAY).rem_euclid(7) as usize]
            }));
        // A single day keeps its quantity, and a return is refused as it stands.
        if times.is_empty() || record.quantity < 0.0 {
            times = vec![record.time];
        }
        for (day, &time) in times.iter().enumerate() {
            let quantity = share(record.quantity, day, times.len());
            spread_out.extend((quantity != 0.0 || record.quantity == 0.0).then_some(Record {
                time,
                quantity,
                period: None,
                ..record
            }));
        }
    }
    Ok(spread_out)
}
