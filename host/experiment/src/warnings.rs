//! The warnings of an experiment. Each cause is reported once, with how often it came up.

use std::collections::{BTreeSet, HashMap};

use hermis_composite::{Error, count, printable, warning_cause};
use serde::{Deserialize, Serialize};

use crate::{Variant, VariantResults};

/// A model's log cannot make the host keep more causes than this.
const MAX_CAUSES: usize = 100;

/// All warnings of federates that have one cause. The journal stores this, so the names of the
/// fields are fixed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ModelWarning {
    /// The first federate that gave the warning.
    federate: String,
    /// That federate's words.
    text: String,
    /// The line of the log, if the warning came during the run and not at its end.
    line: Option<String>,
    times: u64,
    /// The most federates that gave the warning in one replication.
    federates: u64,
    replications: u64,
}

/// Whether a warning has the cause of an earlier one.
#[derive(PartialEq)]
pub(crate) enum Occurrence {
    First,
    Repeat,
}

struct KnownCause {
    /// The index of the cause in [`WarningTally::warnings`].
    index: usize,
    federates: BTreeSet<String>,
}

/// Counts the warnings of one replication by their causes.
#[derive(Default)]
pub(crate) struct WarningTally {
    causes: HashMap<String, KnownCause>,
    pub(crate) warnings: Vec<ModelWarning>,
}

impl WarningTally {
    /// Counts a warning. One from the end of the run has no `line` in the log.
    pub(crate) fn add(&mut self, federate: &str, text: &str, line: Option<&str>) -> Occurrence {
        let cause = format!("{} {}", line.is_some(), warning_cause(text));
        if let Some(KnownCause { index, federates }) = self.causes.get_mut(&cause) {
            federates.insert(federate.into());
            self.warnings[*index].times += 1;
            self.warnings[*index].federates = federates.len() as u64;
            return Occurrence::Repeat;
        }
        // Warnings from the end of the run have more room, so that the log cannot crowd them out.
        let limit = if line.is_some() { MAX_CAUSES } else { 2 * MAX_CAUSES };
        if self.warnings.len() < limit {
            let index = self.warnings.len();
            self.causes.insert(cause, KnownCause { index, federates: [federate.into()].into() });
            self.warnings.push(ModelWarning {
                federate: federate.into(),
                text: text.into(),
                line: line.map(String::from),
                times: 1,
                federates: 1,
                replications: 1,
            });
        }
        Occurrence::First
    }
}

impl ModelWarning {
    pub(crate) fn log_line(&self) -> Option<&str> {
        self.line.as_deref()
    }

    /// Adds this warning to a list that has one entry for each cause.
    pub(crate) fn merge_into(self, all: &mut Vec<Self>) {
        let cause = warning_cause(&self.text);
        let has_same_cause = |other: &Self| {
            other.line.is_some() == self.line.is_some() && warning_cause(&other.text) == cause
        };
        match all.iter().position(has_same_cause) {
            Some(index) => {
                all[index].times += self.times;
                all[index].federates = all[index].federates.max(self.federates);
                all[index].replications += self.replications;
            }
            None if all.len() < 2 * MAX_CAUSES => all.push(self),
            None => {}
        }
    }

    /// Says how often the warning came, unless it came just once in the only replication.
    fn frequency(&self, replications: u64) -> Option<String> {
        let parts = [
            (self.line.is_some() && self.times > 1).then(|| count(self.times, "time")),
            (self.federates > 1).then(|| format!("from {}", count(self.federates, "federate"))),
            (replications > 1).then(|| {
                format!("in {} of {}", self.replications, count(replications, "replication"))
            }),
        ];
        let parts = Vec::from_iter(parts.into_iter().flatten());
        (!parts.is_empty()).then(|| parts.join(", "))
    }
}

/// The warnings of a finished experiment.
#[derive(Default)]
pub struct Warnings {
    /// The warnings that were shown when the composite was read.
    about_input: Vec<Error>,
    /// The warnings about the variants and the statistics.
    pub(crate) about_experiment: Vec<Error>,
    /// The warnings that models gave at the end of their runs.
    pub(crate) from_models: Vec<Error>,
    /// For each cause in the models' log, its first line if that has not been shown, and a note of
    /// how often it came.
    pub(crate) log_lines: Vec<String>,
}

/// Warns if all replications are the same, where the user would expect them to differ.
fn identical_replications_warning(results: &VariantResults) -> Option<Error> {
    let replications = results.replication_count();
    let plan = results.study.plan();
    // The digests may still differ, as when a random event is announced and lies beyond the end.
    let is_constant =
        |id, name| results.measure_values(id, name).windows(2).all(|it| it[0] == it[1]);
    if replications < 2
        || results.is_deterministic()
        || !plan.ids().all(|id| results.measure_names(id).all(|name| is_constant(id, name)))
    {
        return None;
    }
    let help = if plan.has_random_inputs() {
        "nothing random has happened in any of them; run for longer, or with more replications"
    } else if plan.experiment.replications.is_some() || !plan.frame.precision.is_empty() {
        "if a model is random, it must draw from the host's streams and have no fixed seed; \
         if none is, one replication will do"
    } else {
        return None;
    };
    let message =
        format!("all {replications} replications are the same, so no interval means anything");
    Some(Error::new(message, help))
}

impl Warnings {
    /// Gathers the warnings of some variants. `shown_lines` are the lines of the log that the user
    /// has seen already.
    pub(crate) fn gather(
        about_input: &[Error],
        variants: &[Variant],
        shown_lines: &BTreeSet<String>,
    ) -> Self {
        let mut all = Self { about_input: about_input.into(), ..Self::default() };
        let has_several_variants = variants.len() > 1;
        let mut causes =
            BTreeSet::from_iter(about_input.iter().map(|it| warning_cause(it.message())));
        let mut model_warnings = Vec::new();
        // For each of the models' warnings, this has the name of the first variant that gave it.
        let mut first_variants = Vec::new();
        let mut replications = 0;
        for variant in variants {
            let Some(results) = variant.results() else { continue };
            let own = results.study.plan().warnings.iter().chain(&results.precision_warning);
            let own = own.cloned().chain(identical_replications_warning(results));
            for warning in own.filter(|it| causes.insert(warning_cause(it.message()))) {
                let mut warning = warning.into_warning();
                if has_several_variants {
                    warning = warning.with_note(format!("this was first at `{}`", variant.name));
                }
                all.about_experiment.push(warning);
            }
            results.warnings.iter().for_each(|it| it.clone().merge_into(&mut model_warnings));
            first_variants.resize(model_warnings.len(), &variant.name);
            replications += results.replication_count() as u64;
        }
        for (warning, first_variant) in model_warnings.iter().zip(first_variants) {
            let frequency = warning.frequency(replications);
            if let Some(line) = &warning.line {
                all.log_lines.extend((!shown_lines.contains(line)).then(|| line.clone()));
                let text = printable(&warning.text);
                all.log_lines.extend(frequency.map(|frequency| {
                    format!("note: warnings like \"{text:.60}\" came {frequency}\n")
                }));
                continue;
            }
            let (what, help) = warning
                .text
                .split_once("; ")
                .unwrap_or((&warning.text, "check that model's parameters"));
            let mut error =
                Error::new(format!("`{}`: {what}", warning.federate), help).into_warning();
            if let Some(frequency) = frequency {
                let mut note = format!("such a warning came {frequency}");
                if has_several_variants {
                    note += &format!(", first at `{first_variant}`");
                }
                error = error.with_note(note);
            }
            all.from_models.push(error);
        }
        all
    }

    /// All warnings except those in the models' log.
    pub fn all(&self) -> impl Iterator<Item = &Error> {
        self.about_input.iter().chain(&self.about_experiment).chain(&self.from_models)
    }
}
