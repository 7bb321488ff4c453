//! Reads a column whose cells are times: dates, durations, or labels of periods.

use jiff::civil::{Date, DateTime, Time};

use super::Table;
use super::periods::{Period, PeriodLabel, PeriodSpan, full_year};
use crate::document::DocumentNode;
use crate::{Error, units};

pub(super) const DAY: i128 = 86_400_000_000;

/// When a row happens.
#[derive(Clone, Copy)]
pub(super) struct RowTime {
    /// Microseconds since the start of the run. For a period, this is the start of its first day.
    pub(super) time: i128,
    /// The period that the row covers, if it covers one.
    pub(super) span: Option<PeriodSpan>,
}

/// The date in a cell.
pub(super) struct RowDate {
    /// For a period, this is the start of its first day.
    pub(super) date: DateTime,
    /// The kind of period that the cell names, if it names one.
    pub(super) period: Option<Period>,
}

impl RowDate {
    fn at_midnight(date: Date, period: Option<Period>) -> Self {
        Self { date: date.to_datetime(Time::MIN), period }
    }
}

pub(super) struct TimeColumn<'a> {
    table: &'a Table,
    column: usize,
    /// What the key `period` says.
    stated: Option<Period>,
    /// The kind of period that labels such as `2025-02` name, once one has been read.
    numbered_period: Option<Period>,
    /// Whether the numbers in labels such as `Jan-25` have been found to be years.
    has_short_years: bool,
    /// A warning, if the kind of period had to be guessed.
    pub(super) warning: Option<Error>,
}

const PERIOD_HELP: &str = "add `period = \"month\"` or `period = \"week\"` beside `file`";

impl<'a> TimeColumn<'a> {
    pub(super) fn new(table: &'a Table, column: usize, stated: Option<Period>) -> Self {
        Self { table, column, stated, numbered_period: None, has_short_years: false, warning: None }
    }

    fn labels(&self) -> impl Iterator<Item = PeriodLabel> {
        (0..self.table.len()).filter_map(|row| self.label(self.table.text(row, self.column)))
    }

    fn label(&self, text: &str) -> Option<PeriodLabel> {
        let label = PeriodLabel::read(text, self.stated)?;
        // If the heading has a unit of time, `2025.10` is a count of that unit. So is `202501`,
        // unless the count would come to centuries.
        let unit = self.table.heading(self.column).unit.as_deref().and_then(units::period);
        let is_count = unit.is_some_and(|unit| i128::from(unit.0) < DAY || text.contains('.'));
        let is_bare = matches!(label, PeriodLabel::Numbered { is_dashed: false, .. });
        (self.stated.is_some() || !(is_bare && is_count)).then_some(label)
    }

    /// Decides whether labels such as `2025-02` are weeks or months. The key `period` decides, or
    /// else the heading, or else the values.
    fn infer_numbered_period(
        &mut self,
        node: &DocumentNode,
        label: PeriodLabel,
    ) -> Result<Period, Error> {
        let is_dashed = matches!(label, PeriodLabel::Numbered { is_dashed: true, .. });
        let mut highest = 0;
        let mut decembers = Vec::new();
        let mut januaries = Vec::new();
        for label in self.labels() {
            let PeriodLabel::Numbered { year, number, .. } = label else { continue };
            highest = highest.max(number);
            let years = if number == 12 { &mut decembers } else { &mut januaries };
            years.extend(([1, 12].contains(&number) && !years.contains(&year)).then_some(year));
        }
        let turns_after_twelve =
            highest == 12 && decembers.iter().any(|y| januaries.contains(&(y + 1)));
        let named = Period::of_heading(&self.table.heading(self.column).text);
        let ambiguous = || {
            node.location
                .error(format!("{} could be a week or a month", node.describe()), PERIOD_HELP)
        };
        match self.stated.or(named.filter(|period| *period != Period::Year)) {
            Some(period) => Ok(period),
            // A highest number of 13 may mean thirteen periods of four weeks, which are neither.
            None if highest > 13 => Ok(Period::Week),
            None if turns_after_twelve => Ok(Period::Month),
            None if is_dashed && highest <= 12 => {
                let message =
                    format!("{} is read as a month, but could be a week", node.describe());
                self.warning = Some(node.location.error(message, PERIOD_HELP));
                Ok(Period::Month)
            }
            None => Err(ambiguous()),
        }
    }

    /// Checks that the numbers in labels such as `Jan-25` are years and not days. From row to row,
    /// a list of months changes the month, and a list of days changes the number.
    fn confirm_short_years(&mut self, node: &DocumentNode) -> Result<(), Error> {
        let labels = Vec::from_iter(self.labels().filter_map(|label| match label {
            PeriodLabel::MonthAndNumber { month, number } => Some((month, number)),
            _ => None,
        }));
        let count = |test: fn(&(i8, i8), &(i8, i8)) -> bool| {
            labels.windows(2).filter(|pair| test(&pair[0], &pair[1])).count()
        };
        let as_days = count(|a, b| a.0 == b.0 && a.1 != b.1);
        let as_months = count(|a, b| a.0 != b.0 && a.1 == b.1);
        let has_two_digits = node.as_written().bytes().filter(u8::is_ascii_digit).count() == 2;
        self.has_short_years =
            has_two_digits && (self.stated == Some(Period::Month) || as_days <= as_months);
        let ambiguous = || {
            let help = "write the year in each date; if they are months, add `period = \"month\"` beside `file`";
            node.location.error(format!("{} looks like a day with no year", node.describe()), help)
        };
        self.has_short_years.then_some(()).ok_or_else(ambiguous)
    }

    /// The period that a label names, and its first day.
    fn resolve(&mut self, node: &DocumentNode, label: PeriodLabel) -> Result<RowDate, Error> {
        let invalid = |what: &str, help: &str| {
            node.location.error(format!("{} {what}", node.describe()), help)
        };
        let (period, year, number) = match label {
            PeriodLabel::Day(date) => return Ok(RowDate::at_midnight(date, None)),
            PeriodLabel::Named { period, year, number } => (period, year, number),
            PeriodLabel::Numbered { year, number, .. } => {
                let period = self
                    .numbered_period
                    .map_or_else(|| self.infer_numbered_period(node, label), Ok)?;
                (*self.numbered_period.insert(period), year, number)
            }
            PeriodLabel::MonthAndNumber { month, number } => {
                if !self.has_short_years {
                    self.confirm_short_years(node)?;
                }
                (Period::Month, full_year(number.into()), month)
            }
            PeriodLabel::WithoutYear => {
                let help = "if another column has the year, name both, as in `date = [\"Year\", \"Week\"]`";
                return Err(invalid("has no year", help));
            }
            PeriodLabel::Fiscal => {
                let help = "hermis knows only the calendar's periods, so give each row the date of its first day";
                return Err(invalid("is a fiscal period", help));
            }
        };
        if let Some(stated) = self.stated.filter(|stated| *stated != period) {
            let what = format!("is a {}, and `period` says {}", period.name(), stated.name());
            return Err(invalid(&what, "change or remove `period`"));
        }
        let help = "weeks are ISO weeks, from 1 to 52 or 53; `period` beside `file` says what the column holds";
        let first = period.numbered(year, number);
        let first =
            first.ok_or_else(|| invalid(&format!("is no {} of {year}", period.name()), help))?;
        Ok(RowDate::at_midnight(first, Some(period)))
    }

    /// The date in a cell, or `None` if the cell holds a duration.
    pub(super) fn date(&mut self, node: &DocumentNode) -> Result<Option<RowDate>, Error> {
        let text = node.text()?;
        if let Some(label) = self.label(text) {
            return self.resolve(node, label).map(Some);
        }
        if text.len() == 4
            && let Ok(year @ 1900..2200) = text.parse()
            && self.stated.or(Period::of_heading(&self.table.heading(self.column).text))
                == Some(Period::Year)
        {
            return Ok(Some(RowDate::at_midnight(
                jiff::civil::date(year, 1, 1),
                Some(Period::Year),
            )));
        }
        Ok(node.date()?.map(|date| RowDate { date, period: None }))
    }

    pub(super) fn read(
        &mut self,
        node: &DocumentNode,
        start: Option<DateTime>,
    ) -> Result<RowTime, Error> {
        let Some(RowDate { date, period: named }) = self.date(node)? else {
            let span = match self.stated {
                None => None,
                Some(period @ (Period::Day | Period::Week)) => Some(period.span_from(Date::ZERO)),
                Some(period) => {
                    let what = format!("a {} or a date", period.name());
                    return Err(node.expected(&what, "2024-04, 2024-Q2 or 2024-04-30"));
                }
            };
            return Ok(RowTime { time: node.elapsed()?.0.into(), span });
        };
        let Some(period) = named.or(self.stated) else {
            return Ok(RowTime { time: node.since_start(date, start)?, span: None });
        };
        let first = period.first_day(date.date());
        let time = node.since_start(first.to_datetime(Time::MIN), start)?;
        Ok(RowTime { time, span: Some(period.span_from(first)) })
    }
}
