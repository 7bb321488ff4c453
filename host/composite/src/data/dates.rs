//! Dates in the usual spellings. They have no time zone: a day is always 24 hours.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

use super::calendar_names;

/// Words that may appear in a date and add nothing to it.
const FILLER_WORDS: [&str; 17] = [
    "st", "nd", "rd", "th", "of", "t", "at", "de", "del", "er", "г", "年", "月", "日", "년", "월",
    "일",
];

/// The orders of day, month and year, as users name them.
pub(crate) const ORDERS: [&str; 3] = ["day-month-year", "month-day-year", "year-month-day"];

/// The date that a text stands for in each of [`ORDERS`]. An unambiguous text has the same date in
/// all three.
pub(crate) type Readings = [Option<DateTime>; 3];

/// How the order of day, month and year is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OrderSource {
    /// The key `date-order` states the order.
    Stated,
    /// The order is inferred from the dates themselves.
    Inferred,
}

/// The orders of day, month and year in which a column's dates may be read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DateOrders {
    /// For each of [`ORDERS`], whether it fits all the column's dates.
    pub(crate) possible: [bool; 3],
    pub(crate) source: OrderSource,
}

impl DateOrders {
    pub(crate) const ANY: Self = Self { possible: [true; 3], source: OrderSource::Inferred };
}

/// Reads `8:30`, `08:30:15.5 pm` or `08:30:15+01:00`. A time zone is ignored.
fn read_time(text: &str) -> Option<Time> {
    let end =
        text.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(text.len());
    let mut parts = text[..end].split(':');
    let rest = text[end..].trim();
    let hour = parts.next()?.parse::<i8>().ok()?;
    let minute = parts.next()?.parse().ok()?;
    let seconds: f64 = parts.next().map_or(Some(0.0), |seconds| seconds.parse().ok())?;
    let half_day = ["am", "pm"]
        .iter()
        .position(|half_day| rest.get(..2).is_some_and(|s| s.eq_ignore_ascii_case(half_day)));
    let (hour, zone) = match half_day {
        Some(half_day) => {
            ((1..=12).contains(&hour).then_some(hour % 12 + 12 * half_day as i8)?, rest[2..].trim())
        }
        None => (hour, rest),
    };
    let name = zone.split(['+', '-']).next()?;
    (name.len() <= 4 && name.bytes().all(|byte| byte.is_ascii_alphabetic())).then_some(())?;
    let micros = (seconds.fract() * 1e6).round().min(999_999.0) as i32;
    Time::new(hour, minute, seconds as i8, micros * 1000).ok()
}

fn make_date(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    Date::new(year, month, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
}

/// Reads a date that has no time of day, in each of [`ORDERS`].
fn read_days(text: &str, source: OrderSource) -> Option<[Option<Date>; 3]> {
    let mut numbers = [""; 3];
    let mut count = 0;
    let mut month = None;
    // In French and Spanish, `mar.` before a date is a Tuesday.
    let mut may_be_weekday = false;
    for word in calendar_names::words(text) {
        if word.as_bytes()[0].is_ascii_digit() {
            *numbers.get_mut(count)? = word;
            count += 1;
            continue;
        }
        let word = calendar_names::fold(word);
        if let Some(number) = calendar_names::month(&word) {
            (month.replace(number).is_none() || may_be_weekday).then_some(())?;
            may_be_weekday = word == "mar" && count == 0;
        } else if !FILLER_WORDS.contains(&&*word) {
            calendar_names::weekday(&word)?;
        }
    }
    let month = month.filter(|_| !(may_be_weekday && count == 3));
    let number = |month: &str| month.parse().ok().filter(|_| month.len() <= 2);
    let from_digits = |year, month, day| make_date(year, number(month)?, day);
    Some(match (month, &numbers[..count]) {
        (Some(month), [year]) if year.len() == 4 => [make_date(year, month, "1"); 3],
        (Some(month), [year, day]) if year.len() == 4 => [make_date(year, month, day); 3],
        (Some(month), [a, b]) if source == OrderSource::Stated && b.len() <= 2 => {
            [make_date(b, month, a), make_date(b, month, a), make_date(a, month, b)]
        }
        (Some(month), [day, year]) => [make_date(year, month, day); 3],
        (None, [year, month]) if year.len() == 4 && text.contains(['-', '/']) => {
            [from_digits(year, month, "1"); 3]
        }
        (None, [month, year]) if year.len() == 4 && text.contains(['-', '/']) => {
            [from_digits(year, month, "1"); 3]
        }
        (None, [all]) if all.len() == 8 => [from_digits(&all[..4], &all[4..6], &all[6..]); 3],
        (None, [year, month, day]) if year.len() == 4 => [from_digits(year, month, day); 3],
        (None, [a, b, c]) => [from_digits(c, b, a), from_digits(c, a, b), from_digits(a, b, c)],
        _ => return None,
    })
}

/// Reads a date with an optional time of day, in each of [`ORDERS`].
///
/// If the order is inferred, the orders that nobody writes with the text's separators are left out:
/// full stops go with the day first, and only dashes go with a two-digit year first.
pub(crate) fn read(text: &str, source: OrderSource) -> Readings {
    let clock = text.find(':').map(|at| text[..at].trim_end_matches(|c: char| c.is_ascii_digit()));
    let (day, clock) = text.split_at(clock.map_or(text.len(), str::len));
    let time = if clock.is_empty() { Some(Time::MIN) } else { read_time(clock) };
    let Some((mut days, time)) = read_days(day, source).zip(time) else { return [None; 3] };
    if source == OrderSource::Inferred && (days[0] != days[1] || days[1] != days[2]) {
        days[1] = days[1].filter(|_| !day.contains('.') || days[0].is_none());
        days[2] = days[2].filter(|_| day.contains('-'));
    }
    days.map(|day| Some(day?.to_datetime(time)))
}

/// The day from which a workbook counts its dates.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) enum Epoch {
    #[default]
    Year1900,
    /// Older versions of Excel for the Mac count from 1904.
    Year1904,
}

/// Converts a spreadsheet's serial date, which is a number of days written with `decimals` digits
/// after the point. Numbers that would be before 1927 are not dates.
pub(crate) fn from_serial(days: f64, decimals: usize, epoch: Epoch) -> Option<DateTime> {
    let origin = match epoch {
        Epoch::Year1900 => date(1899, 12, 30),
        Epoch::Year1904 => date(1904, 1, 1),
    };
    // A time is rounded to a whole second if its digits are too few to tell the two apart.
    let seconds = days * 86_400.0;
    let last_digit = 86_400.0 / libm::pow(10.0, decimals as f64);
    let seconds =
        if (seconds - seconds.round()).abs() <= last_digit { seconds.round() } else { seconds };
    let offset = SignedDuration::from_millis((seconds * 1e3).round() as i64);
    origin
        .to_datetime(Time::MIN)
        .checked_add(offset)
        .ok()
        .filter(|_| (10_000.0..110_000.0).contains(&days))
}

/// Formats a date as a composite writes it, with the time of day only if that is not midnight.
pub(crate) fn show(at: DateTime) -> String {
    if at.time() == Time::MIN { at.date().to_string() } else { at.to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_its_date() {
        let distinct_readings = |text| {
            Vec::from_iter(std::collections::BTreeSet::from_iter(
                read(text, OrderSource::Inferred).into_iter().flatten().map(show),
            ))
        };
        let spellings = "2024-04-03|2024/4/3|2024.04.03|20240403|03.04.2024|3.4.24|3 Apr 2024|\
            03-APR-24|April 3, 2024|Wed, 3rd of April 2024|2024-Apr-03|2024-04-03 00:00:00|\
            3. April 2024|mar. 3 avr. 2024|3 de abril de 2024|Mi, 03.04.2024|2024年4月3日|\
            2024-04-03T00:00:00Z|3 Apr 2024 12:00 AM|03APR2024";
        spellings
            .split('|')
            .for_each(|text| assert_eq!(distinct_readings(text), ["2024-04-03"], "{text}"));
        for (text, dates) in [
            ("03/04/2024", &["2024-03-04", "2024-04-03"][..]),
            ("13/04/24", &["2024-04-13"]),
            ("4/13/2024 1:05:09 pm", &["2024-04-13T13:05:09"]),
            ("2024-04-03 1:05 PM +01:00", &["2024-04-03T13:05:00"]),
            ("2024-04-03 1:05 AM EST", &["2024-04-03T01:05:00"]),
            ("24-04-03", &["2003-04-24", "2024-04-03"]),
            ("Sept 2024", &["2024-09-01"]),
            ("2024-02-30", &[]),
            ("2024-04-03 25:00", &[]),
            ("2d 1h 30min", &[]),
            ("2024.5", &[]),
        ] {
            assert_eq!(distinct_readings(text), dates, "{text}");
        }
        assert_eq!(read("25-Jan-26", OrderSource::Stated)[2].map(show).unwrap(), "2025-01-26");
        for (days, decimals, epoch, date) in [
            (45385.75, 2, Epoch::Year1900, "2024-04-03T18:00:00"),
            (45385.333333, 6, Epoch::Year1900, "2024-04-03T08:00:00"),
            (45385.0 + 1.4 / 86_400.0, 11, Epoch::Year1900, "2024-04-03T00:00:01.4"),
            (45385.0 - 1462.0, 0, Epoch::Year1904, "2024-04-03"),
        ] {
            assert_eq!(show(from_serial(days, decimals, epoch).unwrap()), date);
        }
    }
}
