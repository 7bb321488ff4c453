//! From a request to its findings: which variants of the composite run, and how often.

use std::sync::Arc;

use hermis_composite::{BASE, Error};
use hermis_study::{Override, Study};

use crate::folder::Folders;
use crate::{
    Destinations, Findings, Kind, Monitor, Point, Question, Request, Runner, Sample, Settings,
    Sweep, Warnings, course, ranges,
};

/// So many replications give a comparison usable intervals, if the composite does not say.
const COMPARED: u64 = 10;
const MAX_POINTS: usize = 100_000;

/// A request that has been checked against its composite, and is ready to run.
pub struct Experiment<'a> {
    request: &'a Request,
    /// The composite as the request has it, before any variant.
    base: Arc<Study>,
    /// The points that are known before any has run.
    points: Vec<Point>,
}

/// What came of running an experiment.
pub enum Outcome {
    /// The experiment has run to its end.
    Finished(Box<Finished>),
    /// The results folder has the results of this very experiment, so nothing ran.
    AlreadyFinished {
        /// Whether the experiment failed then.
        failed: bool,
    },
}

/// The findings of an experiment, with the folders that still hold its work.
pub struct Finished {
    /// What it has found.
    pub findings: Findings,
    folders: Folders,
}

impl Finished {
    /// Writes the results folder, if there is one, with these two renderings of the findings.
    ///
    /// # Errors
    ///
    /// If a file cannot be written. The work then stays there, to be resumed.
    pub fn save(&mut self, json: &[u8], report: &str) -> crate::Result<()> {
        let failed = self.findings.failure().is_some();
        let folder = self.folders.results.take();
        folder.map_or(Ok(()), |folder| folder.finish(&self.findings, failed, json, report))
    }

    /// Removes the checkpoints. Call this once the results are safe somewhere else.
    ///
    /// # Errors
    ///
    /// If they cannot be removed.
    pub fn remove_checkpoints(&mut self) -> crate::Result<()> {
        Ok(std::mem::take(&mut self.folders).clear()?)
    }
}

impl<'a> Experiment<'a> {
    /// Checks all that can be checked before anything runs. `base` comes from
    /// [`Input::open`](crate::Input::open).
    ///
    /// # Errors
    ///
    /// If the request does not fit the composite.
    pub fn prepare(
        request: &'a Request,
        base: Study,
        monitor: &dyn Monitor,
    ) -> crate::Result<Self> {
        let base = Arc::new(base);
        Ok(Self { request, points: request.first_points(&base, monitor)?, base })
    }

    /// The composite as the request has it, before any variant.
    pub fn base(&self) -> &Study {
        &self.base
    }

    /// Runs the experiment.
    ///
    /// # Errors
    ///
    /// If a folder cannot be used, or a replication that the experiment needs has failed.
    pub fn run(self, settings: Settings, destinations: Destinations<'_>) -> crate::Result<Outcome> {
        let folders = match destinations.open(self.request, self.base.inputs())? {
            Ok(folders) => folders,
            Err(failed) => return Ok(Outcome::AlreadyFinished { failed }),
        };
        let mut lab = Runner::new(settings, folders);
        match self.request.answer(&self.base, self.points, &mut lab) {
            Ok(findings) => {
                Ok(Outcome::Finished(Finished { findings, folders: lab.folders }.into()))
            }
            Err(error) => {
                lab.folders.abandon();
                Err(error)
            }
        }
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
    pub(crate) fn varied(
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

    fn scenarios(
        &self,
        base: &Study,
        named: &[String],
        monitor: &dyn Monitor,
    ) -> crate::Result<Vec<Point>> {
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
                monitor.message(&format!("{}\n", hermis_composite::printable(&warning)));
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

    fn first_points(&self, base: &Arc<Study>, monitor: &dyn Monitor) -> crate::Result<Vec<Point>> {
        for text in self.measures() {
            base.plan().expression("--measure", text)?;
        }
        let name = self.input.scenario.clone().unwrap_or(BASE.into());
        let mut points = match &self.question {
            Question::Run => {
                vec![Point { name, settings: Vec::new(), outcome: Ok(Sample::new(base.clone())) }]
            }
            Question::Compare(compare) => self.scenarios(base, &compare.scenarios, monitor)?,
            Question::Sweep(sweep) => self.sweep(base, sweep)?,
            Question::Optimize(optimize) => return optimize.check(base).map(|()| Vec::new()),
        };
        fail_if_all_did(&mut points)?;
        Ok(points)
    }

    fn answer(
        &self,
        base: &Study,
        mut points: Vec<Point>,
        lab: &mut Runner,
    ) -> crate::Result<Findings> {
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
                let optimum = optimize.search(self, base, &mut points, lab)?;
                asked.splice(..0, optimum.measures());
                Kind::Optimize(optimum)
            }
        };
        // A search tries poor points on purpose, so only its result is in question.
        let doubted =
            if matches!(kind, Kind::Optimize(_)) { &points[points.len() - 1..] } else { &points };
        let warnings = Warnings::gather(&base.plan().warnings, doubted, &lab.shown);
        let mut findings =
            Findings { kind, points, headline: asked.clone(), asked, warnings, effort: lab.effort };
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
pub(crate) fn fail_if_all_did(points: &mut Vec<Point>) -> crate::Result<()> {
    match points.iter().all(|point| point.outcome.is_err()) {
        true => points.swap_remove(0).outcome.map(drop).map_err(Into::into),
        false => Ok(()),
    }
}
