//! Shifts and timetables, which repeat each week.
//!
//! The experiment's start date decides the day of the week at time 0. Plain `u64` times in this
//! file are in microseconds.

use std::collections::BTreeSet;

use hermis_sdk::prelude::*;

const DAY_NAMES: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MINUTE: u64 = Duration::MINUTE.as_micros();
const DAY: u64 = Duration::DAY.as_micros();
const WEEK: u64 = Duration::WEEK.as_micros();

/// An interval that is measured from the start of a week. It includes `start` and excludes `end`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Interval {
    start: u64,
    end: u64,
}

impl Interval {
    fn length(self) -> u64 {
        self.end - self.start
    }

    fn contains(self, time: u64) -> bool {
        (self.start..self.end).contains(&time)
    }

    fn moved_to(self, start: u64) -> Self {
        Self { start, end: start + self.length() }
    }

    /// Returns the part within the week, and the part after it, moved to the start of the week.
    /// The second part may be empty.
    fn split_at_end_of_week(self) -> [Self; 2] {
        [
            Self { start: self.start, end: self.end.min(WEEK) },
            Self { start: 0, end: self.end.saturating_sub(WEEK) },
        ]
    }
}

/// What follows the days in an entry of a list.
#[derive(Clone, Copy)]
enum EntryFormat {
    /// A start and an end follow, as in a shift.
    TimeRange,
    /// One time of day follows, as in a timetable. Only the start of its interval has a meaning.
    SingleTime,
}

impl EntryFormat {
    fn example(self) -> &'static str {
        match self {
            Self::TimeRange => "mon-fri 06:00-14:00",
            Self::SingleTime => "mon-fri 08:00",
        }
    }
}

/// Parses the name of a day, or at least its first three letters. Monday is day 0.
fn parse_day(text: &str) -> Option<u64> {
    let text = text.trim();
    let index = DAY_NAMES.iter().position(|name| text.len() >= 3 && name.starts_with(text))?;
    Some(index as u64)
}

/// Parses a time of day such as `08:30`. The latest is `24:00`.
fn parse_time_of_day(text: &str) -> Option<u64> {
    let (hours, minutes) = text.trim().split_once(':').filter(|(_, minutes)| minutes.len() == 2)?;
    let hours = u64::from(hours.parse::<u8>().ok()?);
    let minutes = u64::from(minutes.parse::<u8>().ok()?);
    let time = (hours * 60 + minutes) * MINUTE;
    (minutes < 60 && time <= DAY).then_some(time)
}

/// Parses an entry such as `mon-fri, sun 06:00-14:00` into an interval for each day, measured from
/// the start of Monday. An interval may end after the end of the week.
fn parse_entry(text: &str, format: EntryFormat) -> Option<Vec<Interval>> {
    let text = text.to_ascii_lowercase().replace('–', "-");
    let (days, times) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    let days = if days.trim().is_empty() { "mon-sun" } else { days };
    let (start, end) = match format {
        EntryFormat::TimeRange => times.split_once('-')?,
        EntryFormat::SingleTime => (times, times),
    };
    let start = parse_time_of_day(start)?;
    let end = parse_time_of_day(end)?;
    let hours = Interval { start, end: if end <= start { end + DAY } else { end } };

    let mut intervals = Vec::new();
    for range in days.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let first = parse_day(first)?;
        let last = parse_day(last)?;
        for day in first..=first + (last + 7 - first) % 7 {
            intervals.push(hours.moved_to((day * DAY + start) % WEEK));
        }
    }
    Some(intervals)
}

/// Parses the entries of a parameter into intervals of the week that begins at time 0.
fn parse_entries(
    cx: &Context,
    parameter: &str,
    entries: &[String],
    format: EntryFormat,
) -> Result<Vec<Interval>, Refusal> {
    let mut intervals = Vec::new();
    for (index, text) in entries.iter().enumerate() {
        intervals.extend(parse_entry(text, format).ok_or_else(|| {
            let reason = format!("\"{text}\" is not days and hours like \"{}\"", format.example());
            Refusal::new(&format!("{parameter}.{index}"), reason)
        })?);
    }
    let time_zero = cx.start_in_week().as_micros();
    for interval in &mut intervals {
        *interval = interval.moved_to((interval.start + WEEK - time_zero) % WEEK);
    }
    Ok(intervals)
}

/// The times at which a site is open. The default calendar is always open.
#[derive(Clone, Default)]
pub struct Calendar {
    /// The open intervals of a week. They are sorted, and do not touch or overlap.
    shifts: Vec<Interval>,
    open_time_per_week: u64,
}

impl Calendar {
    /// Makes a calendar from the parameter `shifts`. With no shifts, the site is always open.
    pub fn new(cx: &Context, shifts: &[String]) -> Result<Self, Refusal> {
        let sorted: BTreeSet<_> = parse_entries(cx, "shifts", shifts, EntryFormat::TimeRange)?
            .into_iter()
            .flat_map(Interval::split_at_end_of_week)
            .filter(|shift| shift.start < shift.end)
            .collect();
        let mut merged: Vec<Interval> = Vec::new();
        for shift in sorted {
            match merged.last_mut() {
                Some(last) if shift.start <= last.end => last.end = last.end.max(shift.end),
                _ => merged.push(shift),
            }
        }
        let open_time_per_week = merged.iter().map(|shift| shift.length()).sum();
        Ok(Self { shifts: merged, open_time_per_week })
    }

    fn open_time_before(&self, time: Time) -> Duration {
        if self.shifts.is_empty() {
            return time.elapsed();
        }
        let elapsed = time.elapsed().as_micros();
        let in_earlier_weeks = elapsed / WEEK * self.open_time_per_week;
        let in_this_week: u64 = self
            .shifts
            .iter()
            .map(|shift| (elapsed % WEEK).clamp(shift.start, shift.end) - shift.start)
            .sum();
        Duration::from_micros(in_earlier_weeks + in_this_week)
    }

    /// Returns how long the site is open between two times. That is zero if `to` is before `from`.
    pub fn open_time_between(&self, from: Time, to: Time) -> Duration {
        self.open_time_before(to.max(from)) - self.open_time_before(from)
    }

    /// Returns when work that begins at `from` is done, if it proceeds only while the site is open.
    pub fn finish_time(&self, from: Time, work: Duration) -> Time {
        if self.shifts.is_empty() || work == Duration::ZERO {
            return from + work;
        }
        let last_microsecond = (self.open_time_before(from) + work).as_micros() - 1;
        let whole_weeks = Duration::WEEK * (last_microsecond / self.open_time_per_week);
        let mut remaining = last_microsecond % self.open_time_per_week + 1;
        for shift in &self.shifts {
            if remaining <= shift.length() {
                return Time::START + Duration::from_micros(shift.start + remaining) + whole_weeks;
            }
            remaining -= shift.length();
        }
        unreachable!("the shifts add up to a week's open time")
    }

    /// Returns how long the site stays open from `from` on, or `None` if it never closes.
    pub fn time_until_closing(&self, from: Time) -> Option<Duration> {
        let first_shift = *self.shifts.first()?;
        let time_in_week = from.elapsed().as_micros() % WEEK;
        let current_shift = self.shifts.iter().find(|shift| shift.contains(time_in_week));
        let end = current_shift.map_or(time_in_week, |shift| shift.end);
        let in_next_week = if end == WEEK && first_shift.start == 0 { first_shift.end } else { 0 };
        (self.open_time_per_week < WEEK)
            .then(|| Duration::from_micros(end - time_in_week + in_next_week))
    }

    /// Returns the first time at or after `from` at which the site is open.
    pub fn next_open_time(&self, from: Time) -> Time {
        let microsecond = Duration::from_micros(1);
        self.finish_time(from, microsecond) - microsecond
    }
}

/// Times that repeat, as a user writes them: a period that counts from time 0, or a list of times
/// of the week such as `["mon-fri 08:00"]`.
#[value]
#[derive(Clone)]
pub enum Timetable {
    #[bare]
    Every(#[param(above = 0)] Duration),
    #[bare]
    Weekly(Vec<String>),
}

/// A timetable that has been parsed and checked.
#[derive(Clone)]
pub struct Schedule {
    cycle: u64,
    /// The sorted times, measured from the start of a cycle.
    times: Vec<u64>,
}

impl Timetable {
    /// Parses and checks the timetable. A refusal points at `parameter`.
    pub fn to_schedule(&self, cx: &Context, parameter: &str) -> Result<Schedule, Refusal> {
        match self {
            Self::Every(period) => Ok(Schedule::every(*period)),
            Self::Weekly(entries) if entries.is_empty() => {
                Err(Refusal::new(parameter, "the list is empty"))
            }
            Self::Weekly(entries) => {
                let intervals = parse_entries(cx, parameter, entries, EntryFormat::SingleTime)?;
                let times: BTreeSet<_> = intervals.iter().map(|interval| interval.start).collect();
                Ok(Schedule { cycle: WEEK, times: times.into_iter().collect() })
            }
        }
    }
}

impl Schedule {
    pub(crate) fn every(period: Duration) -> Self {
        Self { cycle: period.as_micros(), times: vec![0] }
    }

    /// Returns the first scheduled time that is not before `from`.
    pub fn at_or_after(&self, from: Time) -> Time {
        let time_in_cycle = from.elapsed().as_micros() % self.cycle;
        match self.times.iter().find(|time| **time >= time_in_cycle) {
            Some(time) => from + Duration::from_micros(time - time_in_cycle),
            None => {
                let next_cycle = from + Duration::from_micros(self.cycle - time_in_cycle);
                next_cycle + Duration::from_micros(self.times[0])
            }
        }
    }

    /// Returns the first scheduled time that is later than `from`.
    pub fn after(&self, from: Time) -> Time {
        self.at_or_after(from + Duration::from_micros(1))
    }
}
