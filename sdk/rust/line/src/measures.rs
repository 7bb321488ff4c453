//! The measures of a line and of its stations.

use hermis_descriptor::{self as descriptor, Unit};

use super::Line;
use super::engine::Engine;
use super::event_list::NEVER;
use super::moments::Moments;
use super::route::Receiver;
use super::station_log::{Interval, IntervalKind, Sums, Window};
use hermis_sdk::__private::{Measure, Readings};
use hermis_sdk::Context;

/// The totals of a station, or of the whole line, over the measured time.
#[derive(Default)]
struct Totals<'a> {
    /// The station's name, or nothing for the whole line.
    label: &'a str,
    sums: Sums,
    completed: u64,
    /// The measured time.
    time: f64,
    /// The measured time, multiplied by the number of servers.
    capacity: f64,
    can_fail: bool,
    is_exit: bool,
}

impl Totals<'_> {
    fn share(&self, time: u128) -> Option<f64> {
        (self.capacity > 0.0).then(|| time as f64 / self.capacity)
    }
}

/// A measure that is one number for each station.
struct ScalarMeasure {
    name: &'static str,
    doc: &'static str,
    unit: Unit,
    value: fn(&Totals<'_>) -> Option<f64>,
}

const SCALARS: [ScalarMeasure; 5] = [
    ScalarMeasure {
        name: "completed",
        doc: "Parts that left.",
        unit: Unit::Number,
        value: |totals| Some(totals.completed as f64),
    },
    ScalarMeasure {
        name: "throughput",
        doc: "The rate at which parts left.",
        unit: Unit::Rate,
        value: |totals| (totals.time > 0.0).then(|| totals.completed as f64 / totals.time),
    },
    ScalarMeasure {
        name: "utilisation",
        doc: "The share of the servers' time in which they worked.",
        unit: Unit::Number,
        value: |totals| totals.share(totals.sums.in_service - totals.sums.interrupted),
    },
    ScalarMeasure {
        name: "blocked",
        doc: "The share of the servers' time in which they held a finished part.",
        unit: Unit::Number,
        value: |totals| totals.share(totals.sums.blocked),
    },
    ScalarMeasure {
        name: "down",
        doc: "The share of the servers' time in which they were under repair.",
        unit: Unit::Number,
        value: |totals| totals.share(totals.sums.down).filter(|_| totals.can_fail),
    },
];

/// A kind of duration, which has a measure for each of the [`STATISTICS`].
struct DurationMeasure {
    name: &'static str,
    /// The words that follow "The mean" in the measure's description.
    subject: &'static str,
    moments: fn(&Totals<'_>) -> Option<Moments>,
}

/// The first of these is the one that has a time series.
const DURATIONS: [DurationMeasure; 4] = [
    DurationMeasure {
        name: "time-in-system",
        subject: "time from a part's entering the line to its leaving",
        moments: |totals| totals.is_exit.then_some(totals.sums.times_in_system),
    },
    DurationMeasure {
        name: "time-in-queue",
        subject: "time from a part's joining a buffer to its start",
        moments: |totals| Some(totals.sums.waits),
    },
    DurationMeasure {
        name: "blocked-time",
        subject: "time from a part's finish to its leaving the server",
        moments: |totals| Some(totals.sums.blocked_times),
    },
    DurationMeasure {
        name: "down-time",
        subject: "length of a repair",
        moments: |totals| totals.can_fail.then_some(totals.sums.repairs),
    },
];

/// A statistic of a [`DurationMeasure`].
struct Statistic {
    suffix: &'static str,
    /// The description. The mean has none here, because its description names the duration.
    doc: &'static str,
    unit: Unit,
    value: fn(&Moments) -> Option<f64>,
}

const STATISTICS: [Statistic; 5] = [
    Statistic { suffix: "", doc: "", unit: Unit::Duration, value: Moments::mean },
    Statistic {
        suffix: "-count",
        doc: "How many there were.",
        unit: Unit::Number,
        value: |moments| Some(moments.count as f64),
    },
    Statistic {
        suffix: "-variance",
        doc: "Their sample variance.",
        unit: Unit::SquaredDuration,
        value: Moments::variance,
    },
    Statistic { suffix: "-min", doc: "The shortest.", unit: Unit::Duration, value: Moments::min },
    Statistic { suffix: "-max", doc: "The longest.", unit: Unit::Duration, value: Moments::max },
];

/// The use of a crew of operators, or of all crews together, over the measured time.
struct CrewTotals<'a> {
    label: &'a str,
    /// The time for which operators were taken.
    busy: u128,
    size: u64,
}

/// The index of `time-in-system` among a line's measures.
pub(crate) const TIME_IN_SYSTEM: u32 = SCALARS.len() as u32;
const MEASURE_COUNT: usize = SCALARS.len() + DURATIONS.len() * STATISTICS.len() + 1;

impl Engine {
    /// Returns a station's sums over a window, including the visits and repairs that are not yet in
    /// its log.
    pub(crate) fn sums(&self, station: usize, window: Window) -> Sums {
        let state = &self.stations[station];
        let jobs =
            state.branches.iter().flat_map(|branch| self.routes[branch.route].jobs_on_servers());
        let others = jobs.map(|job| job.visit(NEVER)).chain(self.tandem_visits(station));
        let mut sums = state.log.sums(window, others);
        for Interval { from, until } in state.servers.repairs_before(window.until) {
            sums.add_interval(window, IntervalKind::Repair, from, until);
        }
        sums
    }

    /// Returns the totals of the whole line, followed by those of each station.
    fn totals(&self, window: Window) -> Vec<Totals<'_>> {
        let time = window.until.saturating_sub(window.from) as f64;
        let mut all = vec![Totals { time, is_exit: true, ..Totals::default() }];
        for (station, state) in self.stations.iter().enumerate() {
            let sums = self.sums(station, window);
            let capacity = time * state.servers.count as f64;
            let mut receivers = state.branches.iter().map(|branch| self.routes[branch.route].to);
            let is_exit = receivers.any(|to| matches!(to, Receiver::End));
            let whole = &mut all[0];
            let can_fail = state.servers.can_fail();
            whole.sums.merge(&sums);
            whole.completed += sums.times_in_system.count;
            whole.capacity += capacity;
            whole.can_fail |= can_fail;
            let completed = sums.blocked_times.count;
            let label = &state.name;
            all.push(Totals { label, sums, completed, time, capacity, can_fail, is_exit });
        }
        all
    }
}

impl Line {
    /// Returns a warning if a station cannot keep up: it has almost never been idle, and its queue
    /// has grown through the run. Of several such stations, the warning names the one with the
    /// longest wait. Return the warning from the model's `closing_warnings`.
    pub fn closing_warning(&self, cx: &Context) -> Option<String> {
        let window = Window {
            from: cx.warm_up().elapsed().as_micros(),
            until: cx.now().elapsed().as_micros(),
        };
        let totals = self.driver.as_ref()?.engine.totals(window);
        let overloaded = totals.iter().skip(1).filter_map(|totals| {
            let Sums { in_service, interrupted, blocked, down, waits, .. } = totals.sums;
            let is_never_idle = totals.share(in_service - interrupted + blocked + down)? > 0.98;
            let longest = waits.max()?;
            // Where a queue grows steadily, the last waits are about twice the mean.
            let is_growing = waits.count >= 20 && longest > 1.5 * waits.mean()?;
            (is_never_idle && is_growing && longest > totals.time / 20.0)
                .then_some((longest as u64, totals.label))
        });
        let (longest, name) = overloaded.max()?;
        Some(format!(
            "the station `{name}` cannot keep up, and parts wait up to {} for it; \
             its times in queue depend on the length of the run",
            hermis_sdk::Duration::from_micros(longest)
        ))
    }
}

impl Measure for Line {
    fn declare(_: &str, _: &str, declared: &mut Vec<descriptor::Measure>) {
        let mut declare = |name, doc, unit| declared.push(descriptor::Measure { name, doc, unit });
        for ScalarMeasure { name, doc, unit, .. } in SCALARS {
            declare(name.into(), doc.into(), unit);
        }
        for DurationMeasure { name, subject, .. } in DURATIONS {
            for Statistic { suffix, doc, unit, .. } in STATISTICS {
                let doc = if doc.is_empty() { format!("The mean {subject}.") } else { doc.into() };
                declare([name, suffix].concat(), doc, unit);
            }
        }
        let doc = "The share of their time in which operators were taken.";
        declare("operator-utilisation".into(), doc.into(), Unit::Number);
    }

    fn disclosed(next: &mut u32) -> Self {
        let first = std::mem::replace(next, *next + MEASURE_COUNT as u32);
        Self { first_measure: Some(first), ..Self::default() }
    }

    fn read(&self, cx: &Context, readings: &mut Readings) {
        let window = Window {
            from: cx.warm_up().elapsed().as_micros(),
            until: cx.now().elapsed().as_micros(),
        };
        let Some(driver) = &self.driver else {
            return (0..MEASURE_COUNT).for_each(|_| readings.add::<&str>([]));
        };
        driver.check_before_end(cx);
        let totals = driver.engine.totals(window);
        for ScalarMeasure { value, .. } in SCALARS {
            readings.add(totals.iter().map(|totals| (totals.label, value(totals))));
        }
        for DurationMeasure { moments, .. } in DURATIONS {
            for Statistic { value, .. } in STATISTICS {
                let values = totals
                    .iter()
                    .map(|totals| (totals.label, moments(totals).as_ref().and_then(value)));
                readings.add(values);
            }
        }

        let crews = driver.engine.crews.iter();
        let mut crews = Vec::from_iter(crews.map(|crew| CrewTotals {
            label: &crew.name,
            busy: 0,
            size: crew.size.into(),
        }));
        for (state, station_totals) in driver.engine.stations.iter().zip(&totals[1..]) {
            state.crew.inspect(|crew| crews[*crew].busy += station_totals.sums.in_service);
        }
        let whole = CrewTotals {
            label: "",
            busy: crews.iter().map(|crew| crew.busy).sum(),
            size: crews.iter().map(|crew| crew.size).sum(),
        };
        readings.add(crews.into_iter().chain([whole]).map(|crew| {
            let capacity = totals[0].time * crew.size as f64;
            (crew.label, (capacity > 0.0).then(|| crew.busy as f64 / capacity))
        }));
    }
}
