//! Dates in the usual spellings. They have no time zone: a day is always 24 hours.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

use super::months;

/// Words that may stand in a date and add nothing to it.
const FILLERS: [&str; 17] = [
    "st", "nd", "rd", "th", "of", "t", "at", "de", "del", "er", "г", "年", "月", "日", "년", "월",
    "일",
];

/// The orders of day, month and year, as users name them.
pub(crate) const ORDERS: [&str; 3] = ["day-month-year", "month-day-year", "year-month-day"];

/// What a text stands for in each of [`ORDERS`]. One that leaves no doubt is the same in all.
pub(crate) type Readings = [Option<DateTime>; 3];

/// Reads `8:30`, `08:30:15.5 pm` or `08:30:15+01:00`. A zone is left out.
fn time(text: &str) -> Option<Time> {
    let end =
        text.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(text.len());
    let (mut parts, rest) = (text[..end].split(':'), text[end..].trim());
    let (hour, minute) = (parts.next()?.parse::<i8>().ok()?, parts.next()?.parse().ok()?);
    let seconds: f64 = parts.next().map_or(Some(0.0), |seconds| seconds.parse().ok())?;
    let half = ["am", "pm"]
        .iter()
        .position(|half| rest.get(..2).is_some_and(|s| s.eq_ignore_ascii_case(half)));
    let (hour, zone) = match half {
        Some(half) => {
            ((1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i8)?, rest[2..].trim())
        }
        None => (hour, rest),
    };
    let name = zone.split(['+', '-']).next()?;
    (name.len() <= 4 && name.bytes().all(|byte| byte.is_ascii_alphabetic())).then_some(())?;
    let micros = (seconds.fract() * 1e6).round().min(999_999.0) as i32;
    Time::new(hour, minute, seconds as i8, micros * 1000).ok()
}

fn make(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    Date::new(year, month, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
}

fn days(text: &str, is_named: bool) -> Option<[Option<Date>; 3]> {
    let (mut numbers, mut count, mut month) = ([""; 3], 0, None);
    // In French and Spanish, `mar.` before a date is a Tuesday.
    let mut may_be_weekday = false;
    for word in months::words(text) {
        if word.as_bytes()[0].is_ascii_digit() {
            *numbers.get_mut(count)? = word;
            count += 1;
            continue;
        }
        let word = months::fold(word);
        if let Some(number) = months::month(&word) {
            (month.replace(number).is_none() || may_be_weekday).then_some(())?;
            may_be_weekday = word == "mar" && count == 0;
        } else if !FILLERS.contains(&&*word) {
            months::weekday(&word)?;
        }
    }
    let month = month.filter(|_| !(may_be_weekday && count == 3));
    let number = |month: &str| month.parse().ok().filter(|_| month.len() <= 2);
    let by = |year, month, day| make(year, number(month)?, day);
    Some(match (month, &numbers[..count]) {
        (Some(month), [year]) if year.len() == 4 => [make(year, month, "1"); 3],
        (Some(month), [year, day]) if year.len() == 4 => [make(year, month, day); 3],
        (Some(month), [a, b]) if is_named && b.len() <= 2 => {
            [make(b, month, a), make(b, month, a), make(a, month, b)]
        }
        (Some(month), [day, year]) => [make(year, month, day); 3],
        (None, [year, month]) if year.len() == 4 && text.contains(['-', '/']) => {
            [by(year, month, "1"); 3]
        }
        (None, [month, year]) if year.len() == 4 && text.contains(['-', '/']) => {
            [by(year, month, "1"); 3]
        }
        (None, [all]) if all.len() == 8 => [by(&all[..4], &all[4..6], &all[6..]); 3],
        (None, [year, month, day]) if year.len() == 4 => [by(year, month, day); 3],
        (None, [a, b, c]) => [by(c, b, a), by(c, a, b), by(a, b, c)],
        _ => return None,
    })
}

/// Unless the user has named the order, it leaves out those that nobody writes with such
/// separators: points go with the day first, and only dashes with a short year first.
pub(crate) fn read(text: &str, is_named: bool) -> Readings {
    let clock = text.find(':').map(|at| text[..at].trim_end_matches(|c: char| c.is_ascii_digit()));
    let (day, clock) = text.split_at(clock.map_or(text.len(), str::len));
    let time = if clock.is_empty() { Some(Time::MIN) } else { time(clock) };
    let Some((mut days, time)) = days(day, is_named).zip(time) else { return [None; 3] };
    if !is_named && (days[0] != days[1] || days[1] != days[2]) {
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
    /// Older Excel for the Mac counts from here.
    Year1904,
}

/// A date as spreadsheets count them, in days, written with so many decimals. Numbers that would be
/// before 1927 are not dates.
pub(crate) fn serial(days: f64, decimals: usize, epoch: Epoch) -> Option<DateTime> {
    let origin = match epoch {
        Epoch::Year1900 => date(1899, 12, 30),
        Epoch::Year1904 => date(1904, 1, 1),
    };
    // A time that its digits cannot tell from a whole second is that second.
    let (seconds, last_digit) = (days * 86_400.0, 86_400.0 / libm::pow(10.0, decimals as f64));
    let seconds =
        if (seconds - seconds.round()).abs() <= last_digit { seconds.round() } else { seconds };
    let since = SignedDuration::from_millis((seconds * 1e3).round() as i64);
    origin
        .to_datetime(Time::MIN)
        .checked_add(since)
        .ok()
        .filter(|_| (10_000.0..110_000.0).contains(&days))
}

/// As a composite has it: with its time only if that is not midnight.
pub(crate) fn show(at: DateTime) -> String {
    if at.time() == Time::MIN { at.date().to_string() } else { at.to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_its_date() {
        let only = |text| {
            Vec::from_iter(std::collections::BTreeSet::from_iter(
                read(text, false).into_iter().flatten().map(show),
            ))
        };
        let spellings = "2024-04-03|2024/4/3|2024.04.03|20240403|03.04.2024|3.4.24|3 Apr 2024|\
            03-APR-24|April 3, 2024|Wed, 3rd of April 2024|2024-Apr-03|2024-04-03 00:00:00|\
            3. April 2024|mar. 3 avr. 2024|3 de abril de 2024|Mi, 03.04.2024|2024年4月3日|\
            2024-04-03T00:00:00Z|3 Apr 2024 12:00 AM|03APR2024";
        spellings.split('|').for_each(|text| assert_eq!(only(text), ["2024-04-03"], "{text}"));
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
            assert_eq!(only(text), dates, "{text}");
        }
        assert_eq!(read("25-Jan-26", true)[2].map(show).unwrap(), "2025-01-26");
        for (days, decimals, epoch, date) in [
            (45385.75, 2, Epoch::Year1900, "2024-04-03T18:00:00"),
            (45385.333333, 6, Epoch::Year1900, "2024-04-03T08:00:00"),
            (45385.0 + 1.4 / 86_400.0, 11, Epoch::Year1900, "2024-04-03T00:00:01.4"),
            (45385.0 - 1462.0, 0, Epoch::Year1904, "2024-04-03"),
        ] {
            assert_eq!(show(serial(days, decimals, epoch).unwrap()), date);
        }
    }
}
