//! Reads a node as a number, a duration or a date, however its source writes those.

use std::borrow::Cow;

use hermis_topology::Duration;
use jiff::civil::DateTime;

use crate::data::dates::{self, ORDERS};
use crate::data::numbers::{Mark, Written};
use crate::data::workbook;
use crate::document::{Node, Value};
use crate::{Error, units};

impl Node {
    pub(crate) fn expected(&self, what: &str, example: &str) -> Error {
        let help = format!("write it like {example}");
        self.place.error(format!("expected {what}, found {}", self.described()), help)
    }

    /// Refuses a workbook's formula that has no value.
    pub(crate) fn check_calculated(&self) -> Result<(), Error> {
        match &self.value {
            Value::Datum(text, _) if text == workbook::UNCALCULATED => {
                Err(workbook::uncalculated(&self.place))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn described(&self) -> String {
        match &self.value {
            Value::Boolean(_) | Value::Integer(_) | Value::Float(_) => {
                format!("`{}`", self.as_written())
            }
            Value::Text(text) => format!("the text \"{text}\""),
            Value::Cell(text) if text.is_empty() => "nothing".into(),
            Value::Cell(text) => format!("`{text}`"),
            Value::Datum(text, style) => format!("`{text}` in the column `{}`", style.heading.text),
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
        }
    }

    /// Its text, or else what stands in its source.
    pub(crate) fn as_written(&self) -> String {
        match &self.value {
            Value::Text(text) | Value::Cell(text) | Value::Datum(text, _) => text.clone(),
            _ => self.place.source.text.get(self.place.span.clone()).unwrap_or_default().into(),
        }
    }

    pub(crate) fn text(&self) -> Result<&str, Error> {
        match &self.value {
            Value::Text(text) | Value::Cell(text) | Value::Datum(text, _) => Ok(text),
            _ => Err(self.expected("text", "\"this\", in quotes")),
        }
    }

    /// A piece of its text, which is read as the whole would be.
    pub(crate) fn part(&self, text: &str) -> Self {
        let value = match &self.value {
            Value::Datum(_, style) => Value::Datum(text.trim().into(), style.clone()),
            _ => Value::Cell(text.trim().into()),
        };
        Self { value, place: self.place.clone() }
    }

    /// A cell that holds a list or a table in TOML as that, and any other as it is.
    pub(crate) fn structured(self) -> Result<Self, Error> {
        self.check_calculated()?;
        match &self.value {
            Value::Datum(text, _) if text.starts_with(['[', '{']) => {
                let name = format!("{}, line {}", self.place.source.name, self.place.line_number());
                Self::value(&crate::error::Place::new(name, text.clone()))
            }
            _ => Ok(self),
        }
    }

    /// The text of a cell, with the number that it begins with written plainly.
    fn plain(&self) -> Result<Option<Cow<'_, str>>, Error> {
        let (text, style) = match &self.value {
            Value::Cell(text) => return Ok(Some(text.into())),
            Value::Datum(text, style) => (text, style),
            _ => return Ok(None),
        };
        let is_plain =
            text.bytes().all(|b| b.is_ascii_digit() || b == b'.' && style.decimal == Some('.'));
        let Some(written) = Written::new(text).filter(|_| !is_plain) else {
            return Ok(Some(text.into()));
        };
        let (message, help) = match (written.mark(), style.decimal) {
            (Mark::Either, None) => {
                let [a, b] = ['.', ','].map(|mark| written.plain(mark).unwrap_or_default());
                (
                    format!("could be {a} or {b}"),
                    "add `decimal = \".\"` or `decimal = \",\"` beside `file`".into(),
                )
            }
            (Mark::Only(mark), Some(usual)) if mark != usual => (
                format!("has the decimal mark `{mark}`, and the column has `{usual}`"),
                format!(
                    "write all its numbers in one way, or add `decimal = \"{mark}\"` beside `file`"
                ),
            ),
            (own, usual) => {
                let mark = if let Mark::Only(mark) = own { Some(mark) } else { usual };
                return Ok(Some(
                    written.plain(mark.unwrap_or('.')).map_or(text.into(), Cow::Owned),
                ));
            }
        };
        Err(self.place.error(format!("{} {message}", self.described()), help))
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        let value = match &self.value {
            Value::Boolean(value) => Some(*value),
            Value::Cell(text) | Value::Datum(text, _) => match &*text.to_lowercase() {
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
            _ => self.plain()?.and_then(|text| text.parse().ok()),
        };
        let example = match self.value {
            Value::Datum(..) => "1234.5, or leave the row out",
            _ => "1234.5, with a decimal point and no quotes or separators",
        };
        value.filter(|value| value.is_finite()).ok_or_else(|| self.expected("a number", example))
    }

    /// A whole number in a range.
    pub(crate) fn integer<T>(&self, least: T, most: T) -> Result<T, Error>
    where
        T: TryFrom<i128> + PartialOrd + std::fmt::Display,
    {
        let exact = match &self.value {
            Value::Integer(value) => Some(*value),
            _ => self.plain()?.and_then(|text| text.parse().ok()),
        };
        // A spreadsheet's arithmetic can leave 3 as 2.9999999999999996.
        let slack = if matches!(self.value, Value::Datum(..)) { 1e-14 } else { 0.0 };
        let is_whole = |number: &f64| (number - number.round()).abs() <= slack * number.abs();
        let whole = || self.number().ok().filter(is_whole).map(|number| number.round() as i128);
        let value = exact.or_else(whole).ok_or_else(|| self.expected("a whole number", "12"))?;
        T::try_from(value).ok().filter(|value| least <= *value && *value <= most).ok_or_else(|| {
            let help = format!("it must be from {least} to {most}");
            self.place.error(format!("{value} is out of range"), help)
        })
    }

    /// Reads a value with a unit. A bare number has that of its column, if there is one, and
    /// otherwise goes the same way to get the same advice.
    pub(crate) fn with_unit<T>(&self, read: fn(&str) -> Result<T, Error>) -> Result<T, Error> {
        let value = match &self.value {
            Value::Integer(_) | Value::Float(_) => read(&self.number()?.to_string()),
            Value::Datum(_, style) => {
                let (plain, name) = (self.plain()?.unwrap_or_default(), &style.heading.text);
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
                        error.advise(format!(
                            "or give the column a unit, as in `{name} (d)` or `{name} (/d)`"
                        ))
                    }),
                    _ => read(&plain),
                }
            }
            _ => read(self.text()?),
        };
        value.map_err(|error| error.at(&self.place))
    }

    pub(crate) fn duration(&self) -> Result<Duration, Error> {
        let is_datum = matches!(self.value, Value::Datum(..));
        self.with_unit(if is_datum { units::duration_in_data } else { units::duration })
    }

    /// The date that it is, if it is one. Outside a data file, the year must come first.
    pub(crate) fn date(&self) -> Result<Option<DateTime>, Error> {
        let (text, style) = match &self.value {
            Value::Datum(text, style) => (text, style),
            Value::Text(text) | Value::Cell(text) if text.as_bytes().get(4) == Some(&b'-') => {
                let date = dates::read(text, false)[2];
                return date.map(Some).ok_or_else(|| self.expected("a date", "2024-04-30"));
            }
            _ => return Ok(None),
        };
        let (fit, is_named) = style.orders;
        let readings = dates::read(text, is_named);
        let mut fitting = (0..3).filter_map(|n| Some((ORDERS[n], readings[n].filter(|_| fit[n])?)));
        let Some((order, date)) = fitting.next() else {
            if readings.iter().any(Option::is_some) {
                let message =
                    format!("{} has its day and month in another order", self.described());
                return Err(self.place.error(message, "write all its dates in one way"));
            }
            let is_count = style.heading.unit.as_deref().and_then(units::period).is_some();
            let decimals = text.rsplit_once(['.', ',']).map_or(0, |(_, digits)| digits.len());
            let days = self.number().ok().filter(|_| !is_count);
            return Ok(days.and_then(|days| dates::serial(days, decimals, style.epoch)));
        };
        if style.heading.key.contains("week")
            && text.len() == "2024-04".len()
            && !text.contains(char::is_alphabetic)
            && text.matches(['-', '/', '.']).count() == 1
        {
            let message = format!("{} could be a week or a month", self.described());
            return Err(self.place.error(message, "write the date of its first day"));
        }
        let Some((other_order, other)) = fitting.find(|(_, other)| *other != date) else {
            return Ok(Some(date));
        };
        let [one, other] = [date, other].map(|date| date.strftime("%-d %B %Y"));
        let help = format!("add `date-order = \"{order}\"` or `\"{other_order}\"` beside `file`");
        Err(self.place.error(format!("{} could be {one} or {other}", self.described()), help))
    }

    /// A time that is no date, as the duration since the start of the run.
    pub(crate) fn elapsed(&self) -> Result<Duration, Error> {
        let looks_dated = |text: &str| {
            text.trim_start_matches('-').contains(['/', '-']) || text.matches('.').count() > 1
        };
        self.duration().map_err(|error| match self.text() {
            Ok(text) if looks_dated(text) => self.expected("a date or a duration", "2024-04-30"),
            _ => error,
        })
    }

    /// The microseconds from the start of the run to the date that this has been read as.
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
            self.place.error(format!("{} is a date, and the run has none", self.described()), help)
        })?;
        Ok(date.duration_since(start).as_micros())
    }

    /// A time in the run, as a duration or a date. It is none if it is a date before the start.
    pub(crate) fn time(&self, start: Option<DateTime>) -> Result<Option<Duration>, Error> {
        match self.date()? {
            Some(date) => Ok(u64::try_from(self.since_start(date, start)?).ok().map(Duration)),
            None => self.elapsed().map(Some),
        }
    }

    /// The same, where a date before the start is an error.
    pub(crate) fn time_in_run(&self, start: Option<DateTime>) -> Result<Duration, Error> {
        let early =
            || self.place.error("this date is before the run's `start`", "change one of them");
        self.time(start)?.ok_or_else(early)
    }
}
