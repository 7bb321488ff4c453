//! Experiments: replications of one composite, or of several variants of it.

mod course;
mod farm;
mod lab;
mod optimize;
mod pool;
mod progress;
mod ranges;
mod recorder;
mod request;
mod sample;
mod search;
mod statistics;
mod warnings;

use std::sync::Arc;

pub(crate) use farm::Worker;
use hermis_composite::{BASE, Error};
use hermis_study::{Override, Study};
pub(crate) use lab::{Lab, Settings};
pub(crate) use optimize::{Optimum, subject};
pub(crate) use recorder::Log;
pub(crate) use request::{Compare, Input, Optimize, Question, Request, Sweep, pin};
pub(crate) use sample::{End, Replication, Sample, digest_of};
pub(crate) use statistics::{Estimate, Method};
use warnings::Warnings;

use crate::stderr::say;

/// So many replications give a comparison usable intervals, if the composite does not say.
const COMPARED: u64 = 10;
const MAX_POINTS: usize = 100_000;

/// One variant of the composite, with what came of it.
pub(crate) struct Point {
    pub(crate) name: String,
    /// The keys that make it, each with its value.
    pub(crate) settings: Vec<(String, String)>,
    pub(crate) outcome: Result<Sample, hermis_study::Error>,
}

impl Point {
    fn new(
        name: Option<String>,
        settings: Vec<(String, String)>,
        study: Result<Study, hermis_study::Error>,
    ) -> Self {
        let listed = || {
            Vec::from_iter(settings.iter().map(|(key, value)| format!("{key}={value}"))).join(" ")
        };
        Self {
            name: name.unwrap_or_else(listed),
            settings,
            outcome: study.map(|study| Sample::new(study.into())),
        }
    }

    pub(crate) fn sample(&self) -> Option<&Sample> {
        self.outcome.as_ref().ok()
    }

    /// Why it has no results, in a line.
    pub(crate) fn problem(&self) -> Option<String> {
        let report = self.outcome.as_ref().err()?.to_string();
        Some(report.lines().next()?.trim_start_matches("error: ").into())
    }
}

/// The composite as the command line has it, and the points that are known before any has run.
pub(crate) struct Prepared {
    pub(crate) base: Arc<Study>,
    points: Vec<Point>,
}

pub(crate) enum Kind {
    Run,
    /// The first point is the baseline.
    Compare,
    Sweep,
    /// The last point is the winner on fresh seeds.
    Optimize(Optimum),
}

/// What an experiment found. At least one of its points has results.
pub(crate) struct Findings {
    pub(crate) kind: Kind,
    pub(crate) points: Vec<Point>,
    /// The expressions that the user asked for, or else those that matter most.
    pub(crate) headline: Vec<String>,
    /// Those that are shown with the composite's own measures.
    pub(crate) asked: Vec<String>,
    pub(crate) warnings: Warnings,
}

impl Findings {
    /// The results that speak for the whole.
    pub(crate) fn main(&self) -> &Sample {
        let mut samples = self.points.iter().filter_map(Point::sample);
        let main = if matches!(self.kind, Kind::Optimize(_)) {
            samples.next_back()
        } else {
            samples.next()
        };
        main.expect("one has results")
    }

    pub(crate) fn digest(&self) -> String {
        digest_of(
            self.points.iter().map(|point| point.sample().map_or("none".into(), Sample::digest)),
        )
    }

    /// The keys that any point sets, in order.
    pub(crate) fn keys(&self) -> Vec<&str> {
        let mut keys = Vec::new();
        for (key, _) in self.points.iter().flat_map(|point| &point.settings) {
            keys.extend((!keys.contains(&&**key)).then_some(&**key));
        }
        keys
    }
}

/// The combinations of the values of some keys, with the last key changing fastest.
fn grid(vary: &[String]) -> Result<Vec<Vec<(String, String)>>, Error> {
    let mut rows = vec![Vec::new()];
    for (key, values) in ranges::read_all(vary)? {
        if rows.len() * values.len() > MAX_POINTS {
            let help = "take fewer values, or let `hermis optimize` search them";
            return Err(Error::new(format!("the grid has more than {MAX_POINTS} points"), help));
        }
        let with =
            |row: &Vec<_>, value: &String| [&row[..], &[(key.clone(), value.clone())]].concat();
        rows =
            rows.iter().flat_map(|row| values.iter().map(move |value| with(row, value))).collect();
    }
    Ok(rows)
}

impl Request {
    /// The composite with some keys changed after all else.
    fn varied(
        &self,
        base: &Study,
        settings: &[(String, String)],
        more: &[Override],
    ) -> Result<Study, hermis_study::Error> {
        let changes = settings
            .iter()
            .map(|(key, value)| Override::assign("--vary", &format!("{key}={value}")));
        let changes = Override::together(more.iter().cloned().chain(changes))?;
        base.reopen(&[self.input.overrides(None), changes].concat())
    }

    fn scenarios(&self, base: &Study, named: &[String]) -> Result<Vec<Point>, anyhow::Error> {
        let names = match named {
            _ if self.input.scenario.is_some() => {
                let help = "name the scenarios after the composite";
                return Err(Error::new("`compare` takes no --scenario", help).into());
            }
            [] => base.plan().scenarios.clone(),
            [only] => vec![BASE.into(), only.clone()],
            several => several.into(),
        };
        if names.len() < 2 {
            let help = "add a table such as `[scenario.lean]`, with the keys that it changes";
            return Err(Error::new("the composite has no scenarios", help).into());
        }
        let point = |name: String| {
            let study = base.reopen(&self.input.overrides(Some(&name)))?;
            for key in &study.plan().overruled {
                let warning =
                    format!("warning: the flags change `{key}`, which the scenario `{name}` sets");
                say(&format!("{}\n", hermis_composite::printable(&warning)));
            }
            let frame = |study: &Study| {
                let experiment = &study.plan().experiment;
                (experiment.seed, experiment.first_replication, experiment.time_unit.1)
            };
            if frame(&study) != frame(base) {
                let message = format!("the scenario `{name}` cannot be paired with the others");
                let help = "leave its `seed`, `first-replication` and `time-unit` as they are";
                return Err(Error::new(message, help).into());
            }
            Ok(Point::new(Some(name), Vec::new(), Ok(study)))
        };
        names.into_iter().map(point).collect()
    }

    fn sweep(&self, base: &Study, sweep: &Sweep) -> Result<Vec<Point>, Error> {
        let grid = grid(&sweep.vary)?;
        let Some(table) = &sweep.table else {
            let point = |settings: Vec<_>| {
                Point::new(None, settings.clone(), self.varied(base, &settings, &[]))
            };
            return Ok(grid.into_iter().map(point).collect());
        };
        let (rows, mut points) = (Override::table("--table", table, base.inputs())?, Vec::new());
        if rows.is_empty() || rows.len() * grid.len() > MAX_POINTS {
            let help = format!("a sweep has from 1 to {MAX_POINTS} points");
            return Err(Error::new(format!("the table has {} rows", rows.len()), help));
        }
        for (row, more) in rows.iter().flat_map(|row| grid.iter().map(move |more| (row, more))) {
            let changes = Vec::from_iter(row.changes.iter().map(|change| change.2.clone()));
            let own = row.changes.iter().map(|(key, value, _)| (key.clone(), value.clone()));
            let name = row.name.as_ref().map(|name| {
                more.iter().fold(name.clone(), |name, (key, value)| format!("{name} {key}={value}"))
            });
            points.push(Point::new(
                name,
                own.chain(more.iter().cloned()).collect(),
                self.varied(base, more, &changes),
            ));
        }
        Ok(points)
    }

    /// Checks all that it can before anything runs.
    pub(crate) fn prepare(&self, base: Study) -> anyhow::Result<Prepared> {
        let base = Arc::new(base);
        Ok(Prepared { points: self.first_points(&base)?, base })
    }

    fn first_points(&self, base: &Arc<Study>) -> anyhow::Result<Vec<Point>> {
        for text in self.measures() {
            base.plan().expression("--measure", text)?;
        }
        let name = self.input.scenario.clone().unwrap_or(BASE.into());
        let mut points = match &self.question {
            Question::Run => {
                vec![Point { name, settings: Vec::new(), outcome: Ok(Sample::new(base.clone())) }]
            }
            Question::Compare(compare) => self.scenarios(base, &compare.scenarios)?,
            Question::Sweep(sweep) => self.sweep(base, sweep)?,
            Question::Optimize(optimize) => return optimize.check(base).map(|()| Vec::new()),
        };
        fail_if_all_did(&mut points)?;
        Ok(points)
    }

    pub(crate) fn answer(&self, prepared: Prepared, lab: &mut Lab) -> anyhow::Result<Findings> {
        let Prepared { base, mut points } = prepared;
        let mut asked = self.measures().to_vec();
        let kind = match &self.question {
            Question::Run => {
                lab.run(&mut points, course::Count::Own(1), true).map(|()| Kind::Run)?
            }
            Question::Compare(_) => {
                // Pairs need the same replications, so the baseline settles how many.
                let (baseline, others) = points.split_at_mut(1);
                lab.run(baseline, course::Count::Own(COMPARED), true)?;
                let count = baseline[0].sample().map_or(0, Sample::len);
                lab.run(others, course::Count::Exactly(count as u64), true)
                    .map(|()| Kind::Compare)?
            }
            Question::Sweep(_) => {
                lab.try_all(&mut points, course::Count::Own(1))?;
                fail_if_all_did(&mut points).map(|()| Kind::Sweep)?
            }
            Question::Optimize(optimize) => {
                let optimum = optimize.search(self, &base, &mut points, lab)?;
                asked.splice(..0, optimum.measures());
                Kind::Optimize(optimum)
            }
        };
        // A search tries poor points on purpose, so only its result is in question.
        let doubted =
            if matches!(kind, Kind::Optimize(_)) { &points[points.len() - 1..] } else { &points };
        let warnings = Warnings::gather(&base.plan().warnings, doubted, &lab.shown);
        let mut findings = Findings { kind, points, headline: asked.clone(), asked, warnings };
        let samples = findings.points.iter().filter_map(Point::sample);
        let missing = samples.map(|sample| sample.missing(&findings.asked)).reduce(|a, b| &a & &b);
        let missing = missing.into_iter().flatten().map(|name| {
            let help = "`hermis run --parts` shows the measures that have one";
            Error::new(format!("`{name}` has no value in any replication"), help).into_warning()
        });
        findings.warnings.late.splice(..0, Vec::from_iter(missing));
        lab.show(&findings.warnings);
        if findings.headline.is_empty() {
            findings.headline = findings.main().headline();
        }
        Ok(findings)
    }
}

/// Where no variant works, the mistake is likely to be in what they share.
fn fail_if_all_did(points: &mut Vec<Point>) -> anyhow::Result<()> {
    match points.iter().all(|point| point.outcome.is_err()) {
        true => points.swap_remove(0).outcome.map(drop).map_err(Into::into),
        false => Ok(()),
    }
}
