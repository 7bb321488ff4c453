//! Warnings about a history, which is a list of quantities by date.

use hermis_topology::Duration;
use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::dates;
use super::lists::ListRows;
use super::periods::Period;
use super::records::Record;
use super::time_column::DAY;
use crate::inputs::ReadContext;

fn date_at(time: i128, context: ReadContext<'_>) -> Option<DateTime> {
    context.start?.checked_add(SignedDuration::from_micros(time.try_into().ok()?)).ok()
}

/// Formats a time as a date if the run has a start date, and otherwise as a duration.
pub(super) fn show_time(time: i128, context: ReadContext<'_>) -> String {
    date_at(time, context).map_or_else(|| Duration(time as u64).to_string(), dates::show)
}

fn distinct_times(records: &[Record]) -> Vec<i128> {
    let mut times = Vec::from_iter(records.iter().map(|record| record.time));
    times.sort_unstable();
    times.dedup();
    times
}

/// Warns if much of the run lies before or after a history. A product that sells only now and then
/// has gaps within its history, so twice the widest gap is allowed at either end.
pub(super) fn check_coverage(rows: &ListRows, records: &[Record], context: ReadContext<'_>) {
    let times = distinct_times(records);
    let end = |record: &Record| {
        record.time + record.span.map_or(0, |span| i128::from(span.days - 1) * DAY)
    };
    let (Some(&first), Some(last), Some(until)) =
        (times.first(), records.iter().map(end).max(), context.until)
    else {
        return;
    };
    let until = i128::from(until.0);
    let widest_gap = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
    let slack = (2 * widest_gap.min(until / 4)).max(until / 10).max(2 * DAY.min(until / 4));
    let problem = match () {
        _ if last < 0 || first >= until => "covers none of the run",
        _ if until - last > slack => "ends long before the run does",
        _ if first > slack => "begins long after the run does",
        _ => return,
    };
    let [first, last, start, until] = [first, last, 0, until].map(|time| show_time(time, context));
    context.warn(rows.location.error(
        format!("this history {problem}: it goes from {first} to {last}, and the run from {start} to {until}"),
        "nothing is ordered outside it, so change `start` or `until`; if that is meant, add a row of 0 at that end",
    ));
}

/// The period that plain dates seem to stand for, as when all are the first of a month.
fn apparent_period(
    times: &[i128],
    heading: Option<Period>,
    context: ReadContext<'_>,
) -> Option<Period> {
    let gaps = || times.windows(2).map(|pair| pair[1] - pair[0]);
    let shortest = gaps().min()?;
    if shortest == 7 * DAY && gaps().all(|gap| gap % (7 * DAY) == 0) {
        return (times.len() >= 4 || heading == Some(Period::Week)).then_some(Period::Week);
    }
    let period = match shortest / DAY {
        28..=31 => Period::Month,
        89..=92 => Period::Quarter,
        365 | 366 => Period::Year,
        _ => return None,
    };
    let dates = Option::<Vec<_>>::from_iter(times.iter().map(|time| date_at(*time, context)))?;
    let is_regular = dates.iter().all(|date| date.day() == dates[0].day())
        || dates.iter().all(|date| date.day() == date.days_in_month());
    (is_regular && (times.len() >= 3 || dates[0].day() == 1 || heading == Some(period)))
        .then_some(period)
}

/// Warns if each row holds the sales of a whole period, which are then placed as one order.
pub(super) fn check_unspread_periods(
    rows: &ListRows,
    records: &[Record],
    context: ReadContext<'_>,
) {
    let labelled = records.iter().find_map(|record| Some((record.row, record.span?.period)));
    let (row, period, keys) =
        match (labelled, rows.time_field.and_then(|index| rows.columns[index])) {
            (Some((_, Period::Day)), _) | (_, None) => return,
            (Some((row, period)), _) => (row, period, String::new()),
            (None, Some(column)) => {
                let heading = Period::of_heading(&rows.table.heading(column).text);
                let Some(period) = apparent_period(&distinct_times(records), heading, context)
                else {
                    return;
                };
                (records[0].row, period, format!("`period = \"{}\"` and ", period.name()))
            }
        };
    context.warn(rows.table.row_location(row).error(
        format!("the quantity of a whole {} is ordered at once", period.name()),
        format!(
            "to spread it, add {keys}`spread = \"days\"` or `spread = \"working-days\"` beside `file`; \
             `spread = \"none\"` says that one order is meant"
        ),
    ));
}
