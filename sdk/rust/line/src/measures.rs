//! The measures of a line and of its stations.

use hermis_descriptor::{self as descriptor, Unit};

use super::Line;
use super::calendar::NEVER;
use super::engine::Engine;
use super::lane::Receiver;
use super::ledger::{Span, Sums, Window};
use super::moments::Moments;
use hermis_sdk::__private::{Measure, Readings};
use hermis_sdk::Context;

/// A station, or the whole line, over the measured time.
#[derive(Default)]
struct Totals {
    sums: Sums,
    completed: u64,
    /// The measured time, and that times the servers.
    time: f64,
    capacity: f64,
    can_fail: bool,
    is_exit: bool,
}

impl Totals {
    fn share(&self, time: u128) -> Option<f64> {
        (self.capacity > 0.0).then(|| time as f64 / self.capacity)
    }
}

type Formula<Of, T> = fn(&Of) -> Option<T>;

const PLAIN: [(&str, &str, Unit, Formula<Totals, f64>); 5] = [
    ("completed", "Parts that left.", Unit::Number, |of| Some(of.completed as f64)),
    ("throughput", "The rate at which they did.", Unit::Rate, |of| {
        (of.time > 0.0).then(|| of.completed as f64 / of.time)
    }),
    ("utilisation", "The share of the servers' time in which they worked.", Unit::Number, |of| {
        of.share(of.sums.engaged - of.sums.interrupted)
    }),
    ("blocked", "The share in which they held a finished part.", Unit::Number, |of| {
        of.share(of.sums.blocked)
    }),
    ("down", "The share in which they were under repair.", Unit::Number, |of| {
        of.share(of.sums.down).filter(|_| of.can_fail)
    }),
];

/// Each is five measures. The first is the one with a time series.
const SPANS: [(&str, &str, Formula<Totals, Moments>); 4] = [
    ("time-in-system", "time from a part's entering the line to its leaving", |of| {
        of.is_exit.then_some(of.sums.passages)
    }),
    ("time-in-queue", "time from a part's joining a buffer to its start", |of| Some(of.sums.waits)),
    ("blocked-time", "time from a part's finish to its leaving the server", |of| {
        Some(of.sums.blocks)
    }),
    ("down-time", "length of a repair", |of| of.can_fail.then_some(of.sums.repairs)),
];

const STATISTICS: [(&str, &str, Unit, Formula<Moments, f64>); 5] = [
    ("", "", Unit::Duration, Moments::mean),
    ("-count", "How many there were.", Unit::Number, |of| Some(of.count as f64)),
    ("-variance", "Their sample variance.", Unit::SquaredDuration, Moments::variance),
    ("-min", "The shortest.", Unit::Duration, Moments::least),
    ("-max", "The longest.", Unit::Duration, Moments::most),
];

/// The place of `time-in-system` among a line's measures.
pub(crate) const TIME_IN_SYSTEM: u32 = PLAIN.len() as u32;
const COUNT: usize = PLAIN.len() + SPANS.len() * STATISTICS.len() + 1;

impl Engine {
    pub(crate) fn sums(&self, station: usize, window: Window) -> Sums {
        let node = &self.nodes[station];
        let jobs = node.routes.iter().flat_map(|(_, lane)| self.lanes[*lane].holding());
        let others = jobs.map(|job| job.visit(NEVER)).chain(self.tandem_visits(station));
        let mut sums = node.ledger.sums(window, others);
        for (from, until) in node.servers.repairs_before(window.until) {
            sums.add_span(window, Span::Repair, from, until);
        }
        sums
    }

    /// The whole line's, with no label, and then each station's.
    fn totals(&self, window: Window) -> Vec<(&str, Totals)> {
        let time = window.until.saturating_sub(window.from) as f64;
        let mut all = vec![("", Totals { time, is_exit: true, ..Totals::default() })];
        for (station, node) in self.nodes.iter().enumerate() {
            let (sums, capacity) = (self.sums(station, window), time * node.servers.count as f64);
            let mut receivers = node.routes.iter().map(|(_, lane)| self.lanes[*lane].to);
            let is_exit = receivers.any(|to| matches!(to, Receiver::End));
            let (whole, can_fail) = (&mut all[0].1, node.servers.can_fail());
            whole.sums.merge(&sums);
            whole.completed += sums.passages.count;
            whole.capacity += capacity;
            whole.can_fail |= can_fail;
            let completed = sums.blocks.count;
            all.push((&node.name, Totals { sums, completed, time, capacity, can_fail, is_exit }));
        }
        all
    }
}

impl Line {
    /// A warning for the station that has the longest waits, if it has had no rest and its queue
    /// has grown through the run. Give it as one of the model's `closing_warnings`.
    pub fn closing_warning(&self, cx: &Context) -> Option<String> {
        let window = Window {
            from: cx.warm_up().elapsed().as_micros(),
            until: cx.now().elapsed().as_micros(),
        };
        let totals = self.run.as_ref()?.engine.totals(window);
        let overloaded = totals.iter().skip(1).filter_map(|(name, of)| {
            let Sums { engaged, interrupted, blocked, down, waits, .. } = of.sums;
            let has_no_rest = of.share(engaged - interrupted + blocked + down)? > 0.98;
            let longest = waits.most()?;
            // Where a queue grows steadily, the last waits are about twice the mean.
            let is_growing = waits.count >= 20 && longest > 1.5 * waits.mean()?;
            (has_no_rest && is_growing && longest > of.time / 20.0)
                .then_some((longest as u64, name))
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
        PLAIN.iter().for_each(|(name, doc, unit, _)| declare((*name).into(), (*doc).into(), *unit));
        for (name, span, _) in SPANS {
            for (suffix, doc, unit, _) in STATISTICS {
                let doc = if doc.is_empty() { format!("The mean {span}.") } else { doc.into() };
                declare([name, suffix].concat(), doc, unit);
            }
        }
        let doc = "The share of their time in which operators were taken.";
        declare("operator-utilisation".into(), doc.into(), Unit::Number);
    }

    fn disclosed(next: &mut u32) -> Self {
        let first = std::mem::replace(next, *next + COUNT as u32);
        Self { first_measure: Some(first), ..Self::default() }
    }

    fn read(&self, cx: &Context, readings: &mut Readings) {
        let window = Window {
            from: cx.warm_up().elapsed().as_micros(),
            until: cx.now().elapsed().as_micros(),
        };
        let Some(run) = &self.run else {
            return (0..COUNT).for_each(|_| readings.add::<&str>([]));
        };
        run.check_before_end(cx);
        let totals = run.engine.totals(window);
        for (.., formula) in PLAIN {
            readings.add(totals.iter().map(|(label, of)| (*label, formula(of))));
        }
        for (.., moments) in SPANS {
            for (.., formula) in STATISTICS {
                let value = |of| formula(&moments(of)?);
                readings.add(totals.iter().map(|(label, of)| (*label, value(of))));
            }
        }

        let mut crews =
            Vec::from_iter(run.engine.crews.iter().map(|c| (&*c.name, 0, c.size.into())));
        for (node, (_, of)) in run.engine.nodes.iter().zip(&totals[1..]) {
            node.crew.inspect(|crew| crews[*crew].1 += of.sums.engaged);
        }
        let whole =
            crews.iter().fold(("", 0, 0u64), |sum, crew| ("", sum.1 + crew.1, sum.2 + crew.2));
        readings.add(crews.into_iter().chain([whole]).map(|(name, taken, size)| {
            let capacity = totals[0].1.time * size as f64;
            (name, (capacity > 0.0).then(|| taken as f64 / capacity))
        }));
    }
}
