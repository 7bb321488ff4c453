//! Days, ISO weeks, months, quarters and years, as firms write them.

use jiff::ToSpan;
use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::calendar_names;

/// A kind of period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Period {
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

/// The words for each period, folded by [`calendar_names::fold`].
const WORDS: [(Period, &str); 4] = [
    (
        Period::Week,
        "w wk wks week weeks cw kw ww woche kalenderwoche semaine semana sem settimana weeknummer \
         vecka v uke uge viikko vko tydzien tyden hafta неделя 周 週 주",
    ),
    (
        Period::Month,
        "m mo mth mnth month months monat mois mes mese maand manad maned kuukausi miesiac mesic ay \
         месяц 月 월",
    ),
    (
        Period::Quarter,
        "q qtr quarter quartal trimestre trim t kwartaal kvartal kwartal k квартал кв 季度 季 四半期 분기",
    ),
    (Period::Year, "year yr jahr annee ano anno jaar rok yil год"),
];

impl Period {
    pub(super) const ALL: [Self; 5] =
        [Self::Day, Self::Week, Self::Month, Self::Quarter, Self::Year];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Quarter => "quarter",
            Self::Year => "year",
        }
    }

    fn of_word(word: &str) -> Option<Self> {
        let mut all = WORDS.iter();
        all.find(|(_, words)| words.split_whitespace().any(|known| known == word))
            .map(|(period, _)| *period)
    }

    /// The shortest period that a column's heading names, as `Year-Week` and `CALMONTH` do.
    pub(super) fn of_heading(heading: &str) -> Option<Self> {
        let heading = calendar_names::fold(heading);
        let is_named_by = |words: &str| {
            words.split_whitespace().any(|word| match word.len() {
                1 => false,
                2..=3 if word.is_ascii() => {
                    calendar_names::words(&heading).any(|part| part == word)
                }
                _ => heading.contains(word),
            })
        };
        let by_pattern = match &*heading.replace('-', "") {
            "yyyyww" => Some(Self::Week),
            "yyyymm" => Some(Self::Month),
            _ => None,
        };
        WORDS.iter().find(|(_, words)| is_named_by(words)).map(|(period, _)| *period).or(by_pattern)
    }

    /// The first day of a year's week, month or quarter with this number, if the year has one.
    pub(super) fn numbered(self, year: i16, number: i8) -> Option<Date> {
        match self {
            Self::Week => {
                ISOWeekDate::new(year, number, Weekday::Monday).ok().map(|week| week.date())
            }
            Self::Month => Date::new(year, number, 1).ok(),
            Self::Quarter if (1..=4).contains(&number) => Date::new(year, 3 * number - 2, 1).ok(),
            _ => None,
        }
    }

    /// The first day of the period that holds a date.
    pub(super) fn first_day(self, date: Date) -> Date {
        match self {
            Self::Day => date,
            Self::Week => date.saturating_sub(date.weekday().to_monday_zero_offset().days()),
            Self::Month => date.first_of_month(),
            Self::Quarter => {
                date.first_of_month().saturating_sub(((date.month() - 1) % 3).months())
            }
            Self::Year => date.first_of_year(),
        }
    }

    /// The number of days in the period that begins on a date.
    pub(super) fn days_from(self, first: Date) -> u16 {
        let span = match self {
            Self::Day => return 1,
            Self::Week => return 7,
            Self::Month => 1.month(),
            Self::Quarter => 3.months(),
            Self::Year => 1.year(),
        };
        (first.saturating_add(span).duration_since(first).as_hours() / 24) as u16
    }

    /// The period of this kind that begins on a date.
    pub(super) fn span_from(self, first: Date) -> PeriodSpan {
        PeriodSpan { period: self, days: self.days_from(first) }
    }
}

/// One particular period, such as a month of 31 days.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PeriodSpan {
    pub(super) period: Period,
    pub(super) days: u16,
}

/// What a cell says, if it names a period rather than an ordinary date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeriodLabel {
    /// A period of a known kind, as in `2025-W02`, `Jan 2025` and `Q1-25`.
    Named { period: Period, year: i16, number: i8 },
    /// A day of an ISO week, as in `2025-W02-3`.
    Day(Date),
    /// A year and a number that could be a week or a month, as in `2025-02` and `202502`.
    Numbered { year: i16, number: i8, is_dashed: bool },
    /// A month and a number that could be a year or a day, as in `Jan-25`.
    MonthAndNumber { month: i8, number: i8 },
    /// A period with no year, as in `W02` and `January`.
    WithoutYear,
    /// A fiscal period, whose dates only the firm knows, as in `FY25-P03`.
    Fiscal,
}

/// Years of two digits run from 1970 to 2069.
pub(super) fn full_year(short: i16) -> i16 {
    short + if short < 70 { 2000 } else { 1900 }
}

fn year(digits: &str) -> Option<i16> {
    match (digits.len(), digits.parse().ok()?) {
        (4, year @ 1900..2200) => Some(year),
        (2, short) => Some(full_year(short)),
        _ => None,
    }
}

fn number(digits: &str) -> Option<i8> {
    digits.parse().ok().filter(|_| digits.len() <= 2)
}

/// Reads a four-digit year and a number, in either order, separated or joined.
fn year_and_number(numbers: &[&str]) -> Option<(i16, i8)> {
    let pair =
        |first: &str, second: &str| year(first).filter(|_| first.len() == 4).zip(number(second));
    match *numbers {
        [all] if all.len() == 6 => pair(&all[..4], &all[4..]).or(pair(&all[2..], &all[..2])),
        [first, second] => pair(first, second).or(pair(second, first)),
        _ => None,
    }
}

/// A word that names a kind of period, such as the `W` of `2025-W02`.
#[derive(Clone, Copy)]
struct Marker {
    period: Period,
    /// How many numbers come before the word.
    numbers_before: usize,
}

/// The words of a label.
#[derive(Default)]
struct LabelParts<'a> {
    numbers: Vec<&'a str>,
    month: Option<i8>,
    marker: Option<Marker>,
    is_fiscal: bool,
}

impl<'a> LabelParts<'a> {
    /// Splits a label into its parts. `stated` is the period that the user has named, if any.
    fn new(text: &'a str, stated: Option<Period>) -> Option<Self> {
        let mut parts = Self::default();
        for word in calendar_names::words(text) {
            if word.as_bytes()[0].is_ascii_digit() {
                parts.numbers.push(word);
                continue;
            }
            let word = calendar_names::fold(word);
            let word = word.trim_start_matches(['年', '第', '년']);
            // An `S` may stand for a week or a semester, and a `P` for any period.
            let marker = if matches!(word, "s" | "p") { stated } else { Period::of_word(word) };
            if let Some(period) = marker.filter(|period| *period != Period::Year) {
                let marker = Marker { period, numbers_before: parts.numbers.len() };
                parts.marker.replace(marker).is_none().then_some(())?;
            } else if let Some(month) = calendar_names::month(word) {
                parts.month.replace(month).is_none().then_some(())?;
            } else if matches!(word, "fy" | "fw" | "fiscal" | "gj" | "p") {
                parts.is_fiscal = true;
            } else if !matches!(
                word,
                "" | "of" | "de" | "del" | "st" | "nd" | "rd" | "th" | "er" | "e" | "г" | "cy"
            ) {
                return None;
            }
        }
        Some(parts)
    }
}

impl PeriodLabel {
    pub(super) fn read(text: &str, stated: Option<Period>) -> Option<Self> {
        if text.contains(':')
            || matches!(text.as_bytes(), [_, _, _, _, b'-', b'0'..=b'9', _, b'-', ..])
        {
            return None;
        }
        let LabelParts { numbers, month, marker, is_fiscal } = LabelParts::new(text, stated)?;
        let named = |period, (year, number)| Some(Self::Named { period, year, number });
        match (month, marker, &numbers[..]) {
            (_, _, [_, ..]) if is_fiscal => Some(Self::Fiscal),
            (Some(_), None, []) => Some(Self::WithoutYear),
            (Some(month), None, [digits]) if digits.len() == 4 => {
                named(Period::Month, (year(digits)?, month))
            }
            (Some(month), None, [digits]) => {
                Some(Self::MonthAndNumber { month, number: number(digits)? })
            }
            (Some(_), ..) => None,
            (None, Some(Marker { numbers_before: 0, .. }), [digits]) if digits.len() <= 2 => {
                Some(Self::WithoutYear)
            }
            // A text with the number first, such as `2w`, is a duration.
            (None, Some(Marker { numbers_before: 1, .. }), [_]) => None,
            (
                None,
                Some(Marker { period: Period::Week, numbers_before: 1 }),
                [first, week, day],
            ) => {
                let day = Weekday::from_monday_one_offset(number(day)?).ok()?;
                ISOWeekDate::new(year(first)?, number(week)?, day)
                    .ok()
                    .map(|day| Self::Day(day.date()))
            }
            (None, Some(Marker { period, numbers_before }), [first, second])
                if first.len() <= 2 && second.len() <= 2 =>
            {
                // The number comes first in `W02-25` and `1Q25`, and the year in `25W02` and
                // `25Q1`.
                let is_number_first = numbers_before == 0 || first.len() == 1;
                let (short, in_year) =
                    if is_number_first { (second, first) } else { (first, second) };
                named(period, (year(short)?, number(in_year)?))
            }
            (None, Some(Marker { period, .. }), _) => named(period, year_and_number(&numbers)?),
            (None, None, [all]) if all.len() == 5 && stated == Some(Period::Quarter) => {
                named(Period::Quarter, year_and_number(&[&all[..4], &all[4..]])?)
            }
            (None, None, [all]) if all.len() != text.len() => None,
            // A spreadsheet shows October, `2025.10`, as `2025.1`, so that must not be read as
            // January.
            (None, None, [_, second])
                if text.contains(',') || text.contains('.') && second.len() == 1 =>
            {
                None
            }
            (None, None, _) => {
                let (year, number) = year_and_number(&numbers)?;
                Some(Self::Numbered { year, number, is_dashed: text.contains(['-', '/']) })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_names_its_period() {
        for (period, spellings) in [
            (
                Period::Week,
                "2025-W02|2025W2|W02 2025|W02-25|25W02|KW 02/2025|2025 Wk 2|Week 2, 2025|\
                Semana 2 de 2025|CW202502|2025年第2周|2. KW 2025",
            ),
            (Period::Month, "Feb 2025|2025-Feb|février 2025|2025M02|M02 2025|2025年2月|Şubat 2025"),
            (
                Period::Quarter,
                "2025-Q2|Q2 2025|Q2'25|2Q25|25Q2|2Q2025|T2 2025|2. Quartal 2025|2nd quarter 2025",
            ),
        ] {
            for text in spellings.split('|') {
                let expected = PeriodLabel::Named { period, year: 2025, number: 2 };
                assert_eq!(PeriodLabel::read(text, None), Some(expected), "{text}");
            }
        }
        for text in [
            "2w",
            "3 weeks",
            "1h 30min",
            "45385",
            "45385.5",
            "2025-01-02",
            "3 Apr 2024",
            "2025.1",
            "20250102",
        ] {
            assert_eq!(PeriodLabel::read(text, None), None, "{text}");
        }
    }

    /// In ISO 8601, week 1 holds 4 January. The year 2020 has a week 53, and 2025 does not.
    #[test]
    fn weeks_are_iso_weeks() {
        let first = |year, week| Period::Week.numbered(year, week).map(|date| date.to_string());
        assert_eq!(first(2025, 1).unwrap(), "2024-12-30");
        assert_eq!(first(2020, 53).unwrap(), "2020-12-28");
        assert_eq!(first(2025, 53), None);
    }

    #[test]
    fn a_heading_names_its_shortest_period() {
        let headings = [
            "Wk",
            "YearWeek",
            "Kalenderwoche",
            "CALMONTH",
            "Mês",
            "Qtr",
            "Date",
            "Sales",
            "Period",
        ];
        let [week, month, quarter] = [Period::Week, Period::Month, Period::Quarter].map(Some);
        assert_eq!(
            headings.map(Period::of_heading),
            [week, week, week, month, month, quarter, None, None, None]
        );
    }
}
