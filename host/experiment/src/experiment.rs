//! From a request to its findings: which variants of the composite run, and how often.

use std::sync::Arc;

use hermis_composite::{BASE, Error};
use hermis_study::{Override, Study};

use crate::folder::{Folders, Opened};
use crate::ranges::{Axis, parse_axes};
use crate::runner::Runner;
use crate::stopping::ReplicationCount;
use crate::{
    Destinations, EngineSettings, ExperimentKind, Findings, Monitor, Question, Request, Setting,
    Sweep, Variant, VariantResults, Warnings,
};

/// A comparison has this many replications unless the composite says otherwise, which is enough for
/// usable intervals.
const DEFAULT_COMPARE_REPLICATIONS: u64 = 10;
const MAX_POINTS: usize = 100_000;

/// A request that has been checked against its composite, and is ready to run.
pub struct Experiment<'a> {
    request: &'a Request,
    /// The composite with the request's changes, but without those of any variant.
    base: Arc<Study>,
    /// The variants that are known before anything runs. A search has none yet.
    variants: Vec<Variant>,
}

/// The outcome of running an experiment.
pub enum Outcome {
    /// The experiment has run to its end.
    Finished(Box<Finished>),
    /// The results folder has the results of this same experiment, so nothing ran.
    AlreadyFinished {
        /// Whether the experiment failed then.
        failed: bool,
    },
}

/// The findings of an experiment, with the folders that still hold its work.
pub struct Finished {
    /// What the experiment has found.
    pub findings: Findings,
    folders: Folders,
}

/// Writes the findings as JSON.
pub type JsonWriter<'a> = &'a dyn Fn(&Findings, &mut dyn std::io::Write) -> std::io::Result<()>;

impl Finished {
    /// Writes the results folder, if there is one, with the findings as JSON and as a report.
    ///
    /// # Errors
    ///
    /// If a file cannot be written. The work then stays there, to be resumed.
    pub fn save(&mut self, json: JsonWriter<'_>, report: &str) -> crate::Result<()> {
        let folder = self.folders.results.take();
        folder.map_or(Ok(()), |folder| folder.finish(&self.findings, json, report))
    }

    /// Removes the checkpoints. Call this once the results are safe somewhere else.
    ///
    /// # Errors
    ///
    /// If the checkpoints cannot be removed.
    pub fn remove_checkpoints(&mut self) -> crate::Result<()> {
        Ok(std::mem::take(&mut self.folders).remove_checkpoints()?)
    }
}

impl<'a> Experiment<'a> {
    /// Checks all that can be checked before anything runs. `base` comes from
    /// [`CompositeInput::open`](crate::CompositeInput::open).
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
        Ok(Self { request, variants: request.initial_variants(&base, monitor)?, base })
    }

    /// The composite with the request's changes, but without those of any variant.
    pub fn base(&self) -> &Study {
        &self.base
    }

    /// Runs the experiment.
    ///
    /// # Errors
    ///
    /// If a folder cannot be used, or a replication that the experiment needs has failed.
    pub fn run(
        self,
        settings: EngineSettings,
        destinations: Destinations<'_>,
    ) -> crate::Result<Outcome> {
        let folders = match destinations.open(self.request, self.base.inputs())? {
            Opened::Ready(folders) => folders,
            Opened::AlreadyFinished { failed } => return Ok(Outcome::AlreadyFinished { failed }),
        };
        let mut runner = Runner::new(settings, folders);
        match self.request.run(&self.base, self.variants, &mut runner) {
            Ok(findings) => {
                Ok(Outcome::Finished(Finished { findings, folders: runner.folders }.into()))
            }
            Err(error) => {
                runner.folders.abandon();
                Err(error)
            }
        }
    }
}

/// All combinations of the values of some keys, with the last key changing fastest.
fn grid(vary: &[String]) -> Result<Vec<Vec<Setting>>, Error> {
    let mut rows = vec![Vec::new()];
    for Axis { key, values } in parse_axes(vary)? {
        if rows.len() * values.len() > MAX_POINTS {
            let help = "take fewer values, or let `hermis optimize` search them";
            return Err(Error::new(format!("the grid has more than {MAX_POINTS} points"), help));
        }
        let extend = |row: &Vec<Setting>, value: &String| {
            [&row[..], &[Setting { key: key.clone(), value: value.clone() }]].concat()
        };
        rows = rows
            .iter()
            .flat_map(|row| values.iter().map(move |value| extend(row, value)))
            .collect();
    }
    Ok(rows)
}

/// Whether two composites have the same random numbers and units, so that their replications can be
/// compared in pairs.
fn can_be_paired(a: &Study, b: &Study) -> bool {
    let [a, b] = [a, b].map(|study| &study.plan().experiment);
    a.seed == b.seed && a.first_replication == b.first_replication && a.time_unit.1 == b.time_unit.1
}

impl Request {
    /// Opens the composite with `extra` changes and `settings` applied after the request's own.
    pub(crate) fn open_variant(
        &self,
        base: &Study,
        settings: &[Setting],
        extra: &[Override],
    ) -> Result<Study, hermis_study::Error> {
        let changes =
            settings.iter().map(|setting| Override::assign("--vary", &setting.to_string()));
        let changes = Override::sort_simultaneous(extra.iter().cloned().chain(changes))?;
        base.reopen(&[self.input.overrides(None), changes].concat())
    }

    fn scenario_variants(
        &self,
        base: &Study,
        named: &[String],
        monitor: &dyn Monitor,
    ) -> crate::Result<Vec<Variant>> {
        let names = match named {
            _ if self.input.scenario.is_some() => {
                let help = "list the scenarios after the composite's file name";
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
        let variant = |name: String| {
            let study = base.reopen(&self.input.overrides(Some(&name)))?;
            for key in &study.plan().overruled {
                let warning =
                    format!("warning: the flags change `{key}`, which the scenario `{name}` sets");
                monitor.message(&format!("{}\n", hermis_composite::printable(&warning)));
            }
            if !can_be_paired(&study, base) {
                let message = format!("the scenario `{name}` cannot be paired with the others");
                let help = "leave its `seed`, `first-replication` and `time-unit` as they are";
                return Err(Error::new(message, help).into());
            }
            Ok(Variant::new(Some(name), Vec::new(), Ok(study)))
        };
        names.into_iter().map(variant).collect()
    }

    fn sweep_variants(&self, base: &Study, sweep: &Sweep) -> Result<Vec<Variant>, Error> {
        let grid = grid(&sweep.vary)?;
        let Some(table) = &sweep.table else {
            let variant = |settings: Vec<Setting>| {
                let study = self.open_variant(base, &settings, &[]);
                Variant::new(None, settings, study)
            };
            return Ok(grid.into_iter().map(variant).collect());
        };
        let rows = Override::table("--table", table, base.inputs())?;
        if rows.is_empty() || rows.len() * grid.len() > MAX_POINTS {
            let help = format!("a sweep has from 1 to {MAX_POINTS} points");
            return Err(Error::new(format!("the table has {} rows", rows.len()), help));
        }
        let mut variants = Vec::new();
        for row in &rows {
            let changes = Vec::from_iter(row.changes.iter().map(|(_, _, change)| change.clone()));
            for from_grid in &grid {
                let from_row = row
                    .changes
                    .iter()
                    .map(|(key, value, _)| Setting { key: key.clone(), value: value.clone() });
                let settings = from_row.chain(from_grid.iter().cloned()).collect();
                let name = row.name.as_ref().map(|name| {
                    from_grid.iter().fold(name.clone(), |name, setting| format!("{name} {setting}"))
                });
                let study = self.open_variant(base, from_grid, &changes);
                variants.push(Variant::new(name, settings, study));
            }
        }
        Ok(variants)
    }

    /// Checks the request, and lists the variants that are known before anything runs.
    fn initial_variants(
        &self,
        base: &Arc<Study>,
        monitor: &dyn Monitor,
    ) -> crate::Result<Vec<Variant>> {
        for text in self.measures() {
            base.plan().expression("--measure", text)?;
        }
        let mut variants = match &self.question {
            Question::Run => vec![Variant {
                name: self.input.scenario.clone().unwrap_or(BASE.into()),
                settings: Vec::new(),
                outcome: Ok(VariantResults::new(base.clone())),
            }],
            Question::Compare(compare) => {
                self.scenario_variants(base, &compare.scenarios, monitor)?
            }
            Question::Sweep(sweep) => self.sweep_variants(base, sweep)?,
            Question::Optimize(optimize) => return optimize.check(base).map(|()| Vec::new()),
        };
        fail_if_all_failed(&mut variants)?;
        Ok(variants)
    }

    fn run(
        &self,
        base: &Study,
        mut variants: Vec<Variant>,
        runner: &mut Runner,
    ) -> crate::Result<Findings> {
        let mut extra_measures = self.measures().to_vec();
        let kind = match &self.question {
            Question::Run => {
                runner.run(&mut variants, ReplicationCount::FromComposite { default: 1 })?;
                ExperimentKind::Run
            }
            Question::Compare(_) => {
                // Paired differences need the same replications, so the baseline decides how many.
                let (baseline, others) = variants.split_at_mut(1);
                let default = DEFAULT_COMPARE_REPLICATIONS;
                runner.run(baseline, ReplicationCount::FromComposite { default })?;
                let count = baseline[0].results().map_or(0, VariantResults::replication_count);
                runner.run(others, ReplicationCount::Exactly(count as u64))?;
                ExperimentKind::Compare
            }
            Question::Sweep(_) => {
                runner.explore(&mut variants, ReplicationCount::FromComposite { default: 1 })?;
                fail_if_all_failed(&mut variants)?;
                ExperimentKind::Sweep
            }
            Question::Optimize(optimize) => {
                let optimum = optimize.search(self, base, &mut variants, runner)?;
                extra_measures.splice(..0, optimum.measures());
                ExperimentKind::Optimize(optimum)
            }
        };
        // A search tries poor points on purpose, so only the warnings of its winner matter.
        let to_warn_of = match kind {
            ExperimentKind::Optimize(_) => &variants[variants.len() - 1..],
            _ => &variants[..],
        };
        let warnings = Warnings::gather(&base.plan().warnings, to_warn_of, &runner.shown_lines);
        let mut findings = Findings {
            kind,
            variants,
            headline: extra_measures.clone(),
            extra_measures,
            warnings,
            effort: runner.effort,
        };
        let missing = missing_measure_warnings(&findings);
        findings.warnings.about_experiment.splice(..0, missing);
        runner.show_warnings(&findings.warnings);
        if findings.headline.is_empty() {
            findings.headline = findings.main_results().default_headline();
        }
        Ok(findings)
    }
}

/// Warns of each measure that an expression reads, but that has no value in any variant.
fn missing_measure_warnings(findings: &Findings) -> Vec<Error> {
    let by_variant = findings
        .all_results()
        .map(|results| results.measures_without_values(&findings.extra_measures));
    let warning = |name: String| {
        let help = "`hermis run --parts` shows the measures that have one";
        Error::new(format!("`{name}` has no value in any replication"), help).into_warning()
    };
    by_variant.reduce(|a, b| &a & &b).into_iter().flatten().map(warning).collect()
}

/// Returns the first variant's error if all variants have failed, since the mistake is then likely
/// to be in what they share.
pub(crate) fn fail_if_all_failed(variants: &mut Vec<Variant>) -> crate::Result<()> {
    if variants.iter().all(|variant| variant.outcome.is_err()) {
        variants.swap_remove(0).outcome?;
    }
    Ok(())
}
