//! Reads a column whose cells are times: dates, durations, or labels of periods.

use jiff::civil::{Date, DateTime, Time};

use super::Table;
use super::periods::{Label, Period, full_year};
use crate::document::Node;
use crate::{Error, units};

pub(super) const DAY: i128 = 86_400_000_000;

/// When a row happens.
#[derive(Clone, Copy)]
pub(super) struct When {
    /// In microseconds since the start of the run. For a period, it is the start of its first day.
    pub(super) time: i128,
    /// The period that the row stands for, with its number of days.
    pub(super) period: Option<(Period, u16)>,
}

pub(super) struct TimeColumn<'a> {
    table: &'a Table,
    column: usize,
    /// What the key `period` says.
    stated: Option<Period>,
    /// What labels such as `2025-02` and `Jan-25` are, once one has been met.
    numbered: Option<Period>,
    has_short_years: bool,
    /// A warning, if it has had to guess.
    pub(super) doubt: Option<Error>,
}

const ASK: &str = "add `period = \"month\"` or `period = \"week\"` beside `file`";

impl<'a> TimeColumn<'a> {
    pub(super) fn new(table: &'a Table, column: usize, stated: Option<Period>) -> Self {
        Self { table, column, stated, numbered: None, has_short_years: false, doubt: None }
    }

    fn labels(&self) -> impl Iterator<Item = Label> {
        (0..self.table.len()).filter_map(|row| self.label(self.table.text(row, self.column)))
    }

    fn label(&self, text: &str) -> Option<Label> {
        let label = Label::read(text, self.stated)?;
        // Under a unit, `2025.10` is a number of those. So is `202501`, unless they would be centuries.
        let unit = self.table.heading(self.column).unit.as_deref().and_then(units::period);
        let is_count = unit.is_some_and(|unit| i128::from(unit.0) < DAY || text.contains('.'));
        let is_bare = matches!(label, Label::Numbered { is_dashed: false, .. });
        (self.stated.is_some() || !(is_bare && is_count)).then_some(label)
    }

    /// The key settles it, or else the values, or else the heading.
    fn settle_numbered(&mut self, node: &Node, is_dashed: bool) -> Result<Period, Error> {
        let (mut highest, mut decembers, mut januaries) = (0, Vec::new(), Vec::new());
        for label in self.labels() {
            let Label::Numbered { year, number, .. } = label else { continue };
            highest = highest.max(number);
            let years = if number == 12 { &mut decembers } else { &mut januaries };
            years.extend(([1, 12].contains(&number) && !years.contains(&year)).then_some(year));
        }
        let turns_after_twelve =
            highest == 12 && decembers.iter().any(|y| januaries.contains(&(y + 1)));
        let named = Period::of_heading(&self.table.heading(self.column).text);
        let ask =
            || node.place.error(format!("{} could be a week or a month", node.described()), ASK);
        match self.stated.or(named.filter(|period| *period != Period::Year)) {
            Some(period) => Ok(period),
            // A firm with thirteen periods of four weeks has neither.
            None if highest > 13 => Ok(Period::Week),
            None if turns_after_twelve => Ok(Period::Month),
            None if is_dashed && highest <= 12 => {
                let message =
                    format!("{} is read as a month, but could be a week", node.described());
                self.doubt = Some(node.place.error(message, ASK));
                Ok(Period::Month)
            }
            None => Err(ask()),
        }
    }

    /// From row to row, a list of months changes the month, and a list of days the number.
    fn settle_short_years(&mut self, node: &Node) -> Result<(), Error> {
        let labels = Vec::from_iter(self.labels().filter_map(|label| match label {
            Label::MonthAndNumber { month, number } => Some((month, number)),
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
        let ask = || {
            let help = "write the year in each date; if they are months, add `period = \"month\"` beside `file`";
            node.place.error(format!("{} looks like a day with no year", node.described()), help)
        };
        self.has_short_years.then_some(()).ok_or_else(ask)
    }

    /// The period that a label names, and its first day.
    fn resolve(&mut self, node: &Node, label: Label) -> Result<(Option<Period>, Date), Error> {
        let wrong =
            |what: &str, help: &str| node.place.error(format!("{} {what}", node.described()), help);
        let (period, year, number) = match label {
            Label::Day(date) => return Ok((None, date)),
            Label::Named { period, year, number } => (period, year, number),
            Label::Numbered { year, number, is_dashed } => {
                let period =
                    self.numbered.map_or_else(|| self.settle_numbered(node, is_dashed), Ok)?;
                (*self.numbered.insert(period), year, number)
            }
            Label::MonthAndNumber { month, number } => {
                if !self.has_short_years {
                    self.settle_short_years(node)?;
                }
                (Period::Month, full_year(number.into()), month)
            }
            Label::WithoutYear => {
                let help = "if another column has the year, name both, as in `date = [\"Year\", \"Week\"]`";
                return Err(wrong("has no year", help));
            }
            Label::Fiscal => {
                let help = "hermis knows only the calendar's periods, so give each row the date of its first day";
                return Err(wrong("is a fiscal period", help));
            }
        };
        if let Some(stated) = self.stated.filter(|stated| *stated != period) {
            let what = format!("is a {}, and `period` says {}", period.name(), stated.name());
            return Err(wrong(&what, "change or remove `period`"));
        }
        let help = "weeks are ISO weeks, from 1 to 52 or 53; `period` beside `file` says what the column holds";
        let first = period.numbered(year, number);
        Ok((
            Some(period),
            first.ok_or_else(|| wrong(&format!("is no {} of {year}", period.name()), help))?,
        ))
    }

    /// The date in a cell, with the period that its label names. A duration has none.
    pub(super) fn date(
        &mut self,
        node: &Node,
    ) -> Result<Option<(Option<Period>, DateTime)>, Error> {
        let text = node.text()?;
        if let Some(label) = self.label(text) {
            let (period, first) = self.resolve(node, label)?;
            return Ok(Some((period, first.to_datetime(Time::MIN))));
        }
        if text.len() == 4
            && let Ok(year @ 1900..2200) = text.parse()
            && self.stated.or(Period::of_heading(&self.table.heading(self.column).text))
                == Some(Period::Year)
        {
            return Ok(Some((Some(Period::Year), jiff::civil::datetime(year, 1, 1, 0, 0, 0, 0))));
        }
        Ok(node.date()?.map(|date| (None, date)))
    }

    pub(super) fn read(&mut self, node: &Node, start: Option<DateTime>) -> Result<When, Error> {
        let Some((named, date)) = self.date(node)? else {
            let period = match self.stated {
                None => None,
                Some(period @ (Period::Day | Period::Week)) => {
                    Some((period, period.days_from(Date::ZERO)))
                }
                Some(period) => {
                    let what = format!("a {} or a date", period.name());
                    return Err(node.expected(&what, "2024-04, 2024-Q2 or 2024-04-30"));
                }
            };
            return Ok(When { time: node.elapsed()?.0.into(), period });
        };
        let Some(period) = named.or(self.stated) else {
            return Ok(When { time: node.since_start(date, start)?, period: None });
        };
        let first = period.first_day(date.date());
        let time = node.since_start(first.to_datetime(Time::MIN), start)?;
        Ok(When { time, period: Some((period, period.days_from(first))) })
    }
}
