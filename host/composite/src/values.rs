//! Reads a document's value as a number, a duration or a date, in whichever way its source writes
//! those.

use std::borrow::Cow;

use hermis_topology::Duration;
use jiff::civil::DateTime;

use crate::data::dates::{self, DateOrders, ORDERS, OrderSource};
use crate::data::numbers::{MarkEvidence, WrittenNumber};
use crate::data::workbook;
use crate::document::{DocumentNode, Value};
use crate::{Error, units};

impl DocumentNode {
    /// An error saying that `what` was expected in place of this value, with an example as the
    /// remedy.
    pub(crate) fn expected(&self, what: &str, example: &str) -> Error {
        let help = format!("write it like {example}");
        self.location.error(format!("expected {what}, found {}", self.describe()), help)
    }

    /// Refuses a workbook's formula that has no value.
    pub(crate) fn check_calculated(&self) -> Result<(), Error> {
        match &self.value {
            Value::DataCell(text, _) if text == workbook::UNCALCULATED => {
                Err(workbook::uncalculated(&self.location))
            }
            _ => Ok(()),
        }
    }

    /// Describes the value for an error message.
    pub(crate) fn describe(&self) -> String {
        match &self.value {
            Value::Boolean(_) | Value::Integer(_) | Value::Float(_) => {
                format!("`{}`", self.as_written())
            }
            Value::Text(text) => format!("the text \"{text}\""),
            Value::Unquoted(text) if text.is_empty() => "nothing".into(),
            Value::Unquoted(text) => format!("`{text}`"),
            Value::DataCell(text, style) => {
                format!("`{text}` in the column `{}`", style.heading.text)
            }
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
        }
    }

    /// The value's text if it is text, and otherwise the way that its source writes it.
    pub(crate) fn as_written(&self) -> String {
        match &self.value {
            Value::Text(text) | Value::Unquoted(text) | Value::DataCell(text, _) => text.clone(),
            _ => {
                self.location.source.text.get(self.location.span.clone()).unwrap_or_default().into()
            }
        }
    }

    pub(crate) fn text(&self) -> Result<&str, Error> {
        match &self.value {
            Value::Text(text) | Value::Unquoted(text) | Value::DataCell(text, _) => Ok(text),
            _ => Err(self.expected("text", "\"this\", in quotes")),
        }
    }

    /// A value for a piece of this value's text, which is read in the same style as the whole.
    pub(crate) fn with_text(&self, text: &str) -> Self {
        let value = match &self.value {
            Value::DataCell(_, style) => Value::DataCell(text.trim().into(), style.clone()),
            _ => Value::Unquoted(text.trim().into()),
        };
        Self { value, location: self.location.clone() }
    }

    /// Parses a data cell that holds a TOML list or table. Any other value is returned as it is.
    pub(crate) fn parse_inline_toml(self) -> Result<Self, Error> {
        self.check_calculated()?;
        match &self.value {
            Value::DataCell(text, _) if text.starts_with(['[', '{']) => {
                let name =
                    format!("{}, line {}", self.location.source.name, self.location.line_number());
                Self::parse_value(&crate::error::Location::new(name, text.clone()))
            }
            _ => Ok(self),
        }
    }

    /// The text of an unquoted value or a data cell. A number at the start of a data cell is
    /// rewritten with a decimal point and no separators.
    fn normalised_text(&self) -> Result<Option<Cow<'_, str>>, Error> {
        let (text, style) = match &self.value {
            Value::Unquoted(text) => return Ok(Some(text.into())),
            Value::DataCell(text, style) => (text, style),
            _ => return Ok(None),
        };
        let is_plain =
            text.bytes().all(|b| b.is_ascii_digit() || b == b'.' && style.decimal == Some('.'));
        let Some(written) = WrittenNumber::new(text).filter(|_| !is_plain) else {
            return Ok(Some(text.into()));
        };
        let (message, help) = match (written.mark_evidence(), style.decimal) {
            (MarkEvidence::Ambiguous, None) => {
                let [a, b] = ['.', ','].map(|mark| written.normalised(mark).unwrap_or_default());
                (
                    format!("could be {a} or {b}"),
                    "add `decimal = \".\"` or `decimal = \",\"` beside `file`".into(),
                )
            }
            (MarkEvidence::Only(mark), Some(column_mark)) if mark != column_mark => (
                format!("has the decimal mark `{mark}`, and the column has `{column_mark}`"),
                format!(
                    "write all its numbers in one way, or add `decimal = \"{mark}\"` beside `file`"
                ),
            ),
            (evidence, column_mark) => {
                let mark =
                    if let MarkEvidence::Only(mark) = evidence { Some(mark) } else { column_mark };
                return Ok(Some(
                    written.normalised(mark.unwrap_or('.')).map_or(text.into(), Cow::Owned),
                ));
            }
        };
        Err(self.location.error(format!("{} {message}", self.describe()), help))
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        let value = match &self.value {
            Value::Boolean(value) => Some(*value),
            Value::Unquoted(text) | Value::DataCell(text, _) => match &*text.to_lowercase() {
                "true" | "yes" => Some(true),
                "false" | "no" => Some(false),
                _ => None,
            },
            _ => None,
        };
        value.ok_or_else(|| self.expected("true or false", "true"))
    }

    pub(crate) fn number(&self) -> Result<f64, Error> {
        let value = match &self.value {
            Value::Integer(value) => Some(*value as f64),
            Value::Float(value) => Some(*value),
            _ => self.normalised_text()?.and_then(|text| text.parse().ok()),
        };
        let example = match self.value {
            Value::DataCell(..) => "1234.5, or leave the row out",
            _ => "1234.5, with a decimal point and no quotes or separators",
        };
        value.filter(|value| value.is_finite()).ok_or_else(|| self.expected("a number", example))
    }

    /// Reads a whole number from `min` to `max`.
    pub(crate) fn integer<T>(&self, min: T, max: T) -> Result<T, Error>
    where
        T: TryFrom<i128> + PartialOrd + std::fmt::Display,
    {
        let exact = match &self.value {
            Value::Integer(value) => Some(*value),
            _ => self.normalised_text()?.and_then(|text| text.parse().ok()),
        };
        // A spreadsheet's arithmetic can leave 3 as 2.9999999999999996.
        let tolerance = if matches!(self.value, Value::DataCell(..)) { 1e-14 } else { 0.0 };
        let is_whole = |number: &f64| (number - number.round()).abs() <= tolerance * number.abs();
        let whole = || self.number().ok().filter(is_whole).map(|number| number.round() as i128);
        let value = exact.or_else(whole).ok_or_else(|| self.expected("a whole number", "12"))?;
        T::try_from(value).ok().filter(|value| min <= *value && *value <= max).ok_or_else(|| {
            let help = format!("it must be from {min} to {max}");
            self.location.error(format!("{value} is out of range"), help)
        })
    }

    /// Reads a value with a unit. A bare number takes the unit of its column, if there is one.
    /// Otherwise the number still goes to `read`, so that the user gets the usual advice.
    pub(crate) fn with_unit<T>(&self, read: fn(&str) -> Result<T, Error>) -> Result<T, Error> {
        let value = match &self.value {
            Value::Integer(_) | Value::Float(_) => read(&self.number()?.to_string()),
            Value::DataCell(_, style) => {
                let plain = self.normalised_text()?.unwrap_or_default();
                let name = &style.heading.text;
                match (&style.heading.unit, plain.parse::<f64>()) {
                    (Some(unit), Ok(number)) => {
                        let plain = if plain.contains(['e', 'E']) {
                            number.to_string().into()
                        } else {
                            plain
                        };
                        read(&format!("{plain} {}", unit.trim_start_matches(['$', '€', '£'])))
                    }
                    (None, Ok(_)) => read(&plain).map_err(|error| {
                        error.add_help(format!(
                            "or give the column a unit, as in `{name} (d)` or `{name} (/d)`"
                        ))
                    }),
                    _ => read(&plain),
                }
            }
            _ => read(self.text()?),
        };
        value.map_err(|error| error.at(&self.location))
    }

    pub(crate) fn duration(&self) -> Result<Duration, Error> {
        let is_data_cell = matches!(self.value, Value::DataCell(..));
        self.with_unit(if is_data_cell { units::duration_in_data } else { units::duration })
    }

    /// Reads the value as a date, or returns `None` if it is not one. Outside a data file, the year
    /// must come first.
    pub(crate) fn date(&self) -> Result<Option<DateTime>, Error> {
        let (text, style) = match &self.value {
            Value::DataCell(text, style) => (text, style),
            Value::Text(text) | Value::Unquoted(text) if text.as_bytes().get(4) == Some(&b'-') => {
                let date = dates::read(text, OrderSource::Inferred)[2];
                return date.map(Some).ok_or_else(|| self.expected("a date", "2024-04-30"));
            }
            _ => return Ok(None),
        };
        let DateOrders { possible, source } = style.date_orders;
        let readings = dates::read(text, source);
        let mut fitting = (0..3).filter_map(|order| {
            Some((ORDERS[order], readings[order].filter(|_| possible[order])?))
        });
        let Some((order, date)) = fitting.next() else {
            if readings.iter().any(Option::is_some) {
                let message = format!("{} has its day and month in another order", self.describe());
                return Err(self.location.error(message, "write all its dates in one way"));
            }
            let is_count = style.heading.unit.as_deref().and_then(units::period).is_some();
            let decimals = text.rsplit_once(['.', ',']).map_or(0, |(_, digits)| digits.len());
            let days = self.number().ok().filter(|_| !is_count);
            return Ok(days.and_then(|days| dates::from_serial(days, decimals, style.epoch)));
        };
        if style.heading.key.contains("week")
            && text.len() == "2024-04".len()
            && !text.contains(char::is_alphabetic)
            && text.matches(['-', '/', '.']).count() == 1
        {
            let message = format!("{} could be a week or a month", self.describe());
            return Err(self.location.error(message, "write the date of its first day"));
        }
        let Some((other_order, other)) = fitting.find(|(_, other)| *other != date) else {
            return Ok(Some(date));
        };
        let [one, other] = [date, other].map(|date| date.strftime("%-d %B %Y"));
        let help = format!("add `date-order = \"{order}\"` or `\"{other_order}\"` beside `file`");
        Err(self.location.error(format!("{} could be {one} or {other}", self.describe()), help))
    }

    /// Reads a time that is not a date, as the duration since the start of the run.
    pub(crate) fn elapsed(&self) -> Result<Duration, Error> {
        let looks_dated = |text: &str| {
            text.trim_start_matches('-').contains(['/', '-']) || text.matches('.').count() > 1
        };
        self.duration().map_err(|error| match self.text() {
            Ok(text) if looks_dated(text) => self.expected("a date or a duration", "2024-04-30"),
            _ => error,
        })
    }

    /// The microseconds from the start of the run to `date`, which this value has been read as.
    pub(crate) fn since_start(
        &self,
        date: DateTime,
        start: Option<DateTime>,
    ) -> Result<i128, Error> {
        let start = start.ok_or_else(|| {
            let help = format!(
                "add the date of time 0 to `[experiment]`, like `start = {}`",
                dates::show(date)
            );
            self.location.error(
                format!("{} is a date, but the run has no start date", self.describe()),
                help,
            )
        })?;
        Ok(date.duration_since(start).as_micros())
    }

    /// Reads a time in the run, written as a duration or a date. A date before the start gives
    /// `None`.
    pub(crate) fn time(&self, start: Option<DateTime>) -> Result<Option<Duration>, Error> {
        match self.date()? {
            Some(date) => Ok(u64::try_from(self.since_start(date, start)?).ok().map(Duration)),
            None => self.elapsed().map(Some),
        }
    }

    /// Like [`Self::time`], but a date before the start is an error.
    pub(crate) fn time_in_run(&self, start: Option<DateTime>) -> Result<Duration, Error> {
        let early =
            || self.location.error("this date is before the run's `start`", "change one of them");
        self.time(start)?.ok_or_else(early)
    }
}
