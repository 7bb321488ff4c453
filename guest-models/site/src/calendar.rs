//! Shifts and timetables. They repeat each week, whose day at time 0 the start date gives.

use hermis_sdk::prelude::*;

const DAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MINUTE: u64 = Duration::MINUTE.as_micros();
const DAY: u64 = Duration::DAY.as_micros();
const WEEK: u64 = Duration::WEEK.as_micros();

fn day(name: &str) -> Option<u64> {
    let name = name.trim();
    (0..).zip(DAYS).find(|(_, day)| name.len() >= 3 && day.starts_with(name)).map(|(day, _)| day)
}

/// Reads `08:30`, up to `24:00`.
fn clock(text: &str) -> Option<u64> {
    let (hours, minutes) = text.trim().split_once(':').filter(|(_, minutes)| minutes.len() == 2)?;
    let [hours, minutes] = [hours, minutes].map(|part| part.parse::<u8>().ok().map(u64::from));
    Some((hours? * 60 + minutes.filter(|minutes| *minutes < 60)?) * MINUTE).filter(|t| *t <= DAY)
}

/// Reads `mon-fri, sun 06:00-14:00` as a span of the week for each day. One may end after the week.
fn spans(text: &str, ranged: bool) -> Option<Vec<(u64, u64)>> {
    let text = text.to_ascii_lowercase().replace('–', "-");
    let (days, times) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    let (from, to) = if ranged { times.split_once('-')? } else { (times, times) };
    let (from, to) = (clock(from)?, clock(to)?);
    let to = if to <= from { to + DAY } else { to };
    let mut spans = Vec::new();
    for days in if days.trim().is_empty() { "mon-sun" } else { days }.split(',') {
        let (first, last) = days.split_once('-').unwrap_or((days, days));
        let (first, last) = (day(first)?, day(last)?);
        for day in first..=first + (last + 7 - first) % 7 {
            let start = (day * DAY + from) % WEEK;
            spans.push((start, start + to - from));
        }
    }
    Some(spans)
}

/// Spans within the weeks from time 0.
fn read(
    cx: &Context,
    parameter: &str,
    texts: &[String],
    ranged: bool,
) -> Result<Vec<(u64, u64)>, Refusal> {
    let example = if ranged { "mon-fri 06:00-14:00" } else { "mon-fri 08:00" };
    let mut all = Vec::new();
    for (index, text) in texts.iter().enumerate() {
        all.extend(spans(text, ranged).ok_or_else(|| {
            let reason = format!("\"{text}\" is not days and hours like \"{example}\"");
            Refusal::new(&format!("{parameter}.{index}"), reason)
        })?);
    }
    let shifted = |(from, to): (u64, u64)| {
        let start = (from + WEEK - cx.start_in_week().as_micros()) % WEEK;
        (start, start + to - from)
    };
    Ok(all.into_iter().map(shifted).collect())
}

fn time(micros: u64) -> Time {
    Time::START + Duration::from_micros(micros)
}

/// When a site is open. The default is always.
#[derive(Clone, Default)]
pub struct Calendar {
    /// Within a week, in order and apart.
    spans: Vec<(u64, u64)>,
    weekly: u64,
}

impl Calendar {
    /// From the parameter `shifts`. With none, it is always open.
    pub fn new(cx: &Context, shifts: &[String]) -> Result<Self, Refusal> {
        let parts = read(cx, "shifts", shifts, true)?.into_iter();
        let parts =
            parts.flat_map(|(from, to)| [(from, to.min(WEEK)), (0, to.saturating_sub(WEEK))]);
        let parts = std::collections::BTreeSet::from_iter(parts.filter(|(from, to)| from < to));
        let mut spans: Vec<(u64, u64)> = Vec::new();
        for (from, to) in parts {
            match spans.last_mut() {
                Some(last) if from <= last.1 => last.1 = last.1.max(to),
                _ => spans.push((from, to)),
            }
        }
        Ok(Self { weekly: spans.iter().map(|(from, to)| to - from).sum(), spans })
    }

    /// The open time before `at`.
    fn before(&self, at: Time) -> Duration {
        let micros = at.elapsed().as_micros();
        if self.spans.is_empty() {
            return at.elapsed();
        }
        let today = self.spans.iter().map(|&(from, to)| (micros % WEEK).clamp(from, to) - from);
        Duration::from_micros(micros / WEEK * self.weekly + today.sum::<u64>())
    }

    /// The open time from one time to another, which is none if that is earlier.
    pub fn between(&self, from: Time, to: Time) -> Duration {
        self.before(to.max(from)) - self.before(from)
    }

    /// When work that begins at `from` is done.
    pub fn after(&self, from: Time, work: Duration) -> Time {
        if self.spans.is_empty() || work == Duration::ZERO {
            return from + work;
        }
        let last = (self.before(from) + work).as_micros() - 1;
        let (week, mut left) = (Duration::WEEK * (last / self.weekly), last % self.weekly + 1);
        for (from, to) in &self.spans {
            if left <= to - from {
                return time(from + left) + week;
            }
            left -= to - from;
        }
        unreachable!("the spans add up to a week's open time")
    }

    /// For how long it is open from `from` on, unless that is for ever.
    pub fn stays_open(&self, from: Time) -> Option<Duration> {
        let (into, first) = (from.elapsed().as_micros() % WEEK, *self.spans.first()?);
        let end = self.spans.iter().find(|(from, to)| (*from..*to).contains(&into));
        let end = end.map_or(into, |(_, to)| *to);
        let next_week = if end == WEEK && first.0 == 0 { first.1 } else { 0 };
        (self.weekly < WEEK).then(|| Duration::from_micros(end - into + next_week))
    }

    /// The first open time from `from` on.
    pub fn opens(&self, from: Time) -> Time {
        let tick = Duration::from_micros(1);
        self.after(from, tick) - tick
    }
}

/// Times that repeat: each period from time 0, or at hours of the week, such as `["mon-fri 08:00"]`.
#[value]
#[derive(Clone)]
pub enum Timetable {
    #[bare]
    Every(#[param(above = 0)] Duration),
    #[bare]
    Weekly(Vec<String>),
}

/// A timetable that has been checked.
#[derive(Clone)]
pub struct Schedule {
    cycle: u64,
    /// Within the cycle, in order.
    times: Vec<u64>,
}

impl Timetable {
    pub fn schedule(&self, cx: &Context, parameter: &str) -> Result<Schedule, Refusal> {
        match self {
            Self::Every(period) => Ok(Schedule { cycle: period.as_micros(), times: vec![0] }),
            Self::Weekly(texts) if texts.is_empty() => {
                Err(Refusal::new(parameter, "the list is empty"))
            }
            Self::Weekly(texts) => {
                let times = read(cx, parameter, texts, false)?.into_iter().map(|(at, _)| at);
                let times = std::collections::BTreeSet::from_iter(times).into_iter().collect();
                Ok(Schedule { cycle: WEEK, times })
            }
        }
    }
}

impl Schedule {
    /// Its first time from `from` on.
    pub fn first(&self, from: Time) -> Time {
        let into = from.elapsed().as_micros() % self.cycle;
        let (start, wait) = match self.times.iter().find(|time| **time >= into) {
            Some(time) => (from, time - into),
            None => (from + Duration::from_micros(self.cycle - into), self.times[0]),
        };
        start + Duration::from_micros(wait)
    }

    /// Its first time after `from`.
    pub fn next(&self, from: Time) -> Time {
        self.first(from + Duration::from_micros(1))
    }
}
