//! The warnings of an experiment. Each cause is told once, with how often it came.

use std::collections::{BTreeSet, HashMap};

use hermis_composite::{Error, cause_of};
use serde::{Deserialize, Serialize};

use crate::{Point, Sample};
use hermis_composite::count;

/// A model cannot make the host keep more causes than this.
const MAX_CAUSES: usize = 100;

/// All that federates have warned of with one cause.
#[derive(Clone, Serialize, Deserialize)]
pub struct ModelWarning {
    /// The first federate to warn, and its words.
    federate: String,
    text: String,
    /// If that was during the run, its line of the log.
    line: Option<String>,
    times: u64,
    /// The most federates that have warned in one replication.
    federates: u64,
    replications: u64,
}

/// Gathers the warnings of one replication.
#[derive(Default)]
pub(crate) struct Tally {
    /// By cause, each one's place in the list and its federates.
    causes: HashMap<String, (usize, BTreeSet<String>)>,
    pub(crate) warnings: Vec<ModelWarning>,
}

impl Tally {
    /// Counts a warning, and says whether it only repeats an earlier one. A warning from the end of
    /// the run has no line in the log.
    pub(crate) fn repeats(&mut self, federate: &str, text: &str, line: Option<&str>) -> bool {
        let cause = format!("{} {}", line.is_some(), cause_of(text));
        if let Some((index, federates)) = self.causes.get_mut(&cause) {
            federates.insert(federate.into());
            self.warnings[*index].times += 1;
            self.warnings[*index].federates = federates.len() as u64;
            return true;
        }
        // The warnings at the end are not crowded out by those of the log.
        if self.warnings.len() < MAX_CAUSES * if line.is_some() { 1 } else { 2 } {
            self.causes.insert(cause, (self.warnings.len(), [federate.into()].into()));
            let (federate, text, line) = (federate.into(), text.into(), line.map(String::from));
            self.warnings.push(ModelWarning {
                federate,
                text,
                line,
                times: 1,
                federates: 1,
                replications: 1,
            });
        }
        false
    }
}

impl ModelWarning {
    pub(crate) fn line(&self) -> Option<&str> {
        self.line.as_deref()
    }

    /// Adds it to a list, in which each cause stands once.
    pub(crate) fn merge_into(self, all: &mut Vec<Self>) {
        let cause = cause_of(&self.text);
        let is_same =
            |it: &Self| it.line.is_some() == self.line.is_some() && cause_of(&it.text) == cause;
        match all.iter().position(is_same) {
            Some(index) => {
                all[index].times += self.times;
                all[index].federates = all[index].federates.max(self.federates);
                all[index].replications += self.replications;
            }
            None if all.len() < 2 * MAX_CAUSES => all.push(self),
            None => {}
        }
    }

    /// How far it reaches, unless it came just once in the only replication.
    fn extent(&self, replications: u64) -> Option<String> {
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

/// What is to be told when an experiment has ended.
#[derive(Default)]
pub struct Warnings {
    /// Those that were shown as the composite was read.
    pub early: Vec<Error>,
    /// Those about its variants and its statistics.
    pub late: Vec<Error>,
    /// Those that models gave at the end of their runs.
    pub closing: Vec<Error>,
    /// The models' log: each first line that has not been shown, and how often each has come again.
    pub log: Vec<String>,
}

/// Warns if replications are all the same, where the user would expect them to differ.
fn sameness(sample: &Sample) -> Option<Error> {
    let plan = sample.study.plan();
    let is_asked = plan.experiment.replications.is_some() || !plan.frame.precision.is_empty();
    let help = match () {
        _ if sample.len() < 2 || !sample.is_uniform || sample.is_deterministic() => return None,
        _ if plan.has_random_inputs() => {
            "nothing random has happened in any; run for longer, or with more"
        }
        _ if is_asked => {
            "if a model is random, it must draw from the host's streams and have no fixed seed; if none is, one replication will do"
        }
        _ => return None,
    };
    let message =
        format!("all {} replications are the same, so no interval means anything", sample.len());
    Some(Error::new(message, help))
}

impl Warnings {
    /// Gathers those of some points. `shown` has the lines of the log that the user has seen.
    pub(crate) fn gather(early: &[Error], points: &[Point], shown: &BTreeSet<String>) -> Self {
        let mut all = Self { early: early.into(), ..Self::default() };
        let samples = || points.iter().filter_map(|point| Some((point, point.sample()?)));
        let mut causes = BTreeSet::from_iter(early.iter().map(|it| cause_of(it.message())));
        let (mut stated, mut first_points) = (Vec::new(), Vec::new());
        for (point, sample) in samples() {
            let own = sample.study.plan().warnings.iter().chain(&sample.shortfall).cloned();
            for warning in
                own.chain(sameness(sample)).filter(|it| causes.insert(cause_of(it.message())))
            {
                all.late.push(match points.len() {
                    1 => warning.into_warning(),
                    _ => warning
                        .into_warning()
                        .with_note(format!("this was first at `{}`", point.name)),
                });
            }
            sample.warnings.iter().for_each(|warning| warning.clone().merge_into(&mut stated));
            first_points.resize(stated.len(), &point.name);
        }
        let replications = samples().map(|(_, sample)| sample.len() as u64).sum();
        for (warning, point) in stated.iter().zip(first_points) {
            let extent = warning.extent(replications);
            match &warning.line {
                Some(line) => {
                    all.log.extend((!shown.contains(line)).then(|| line.clone()));
                    let text = hermis_composite::printable(&warning.text);
                    all.log.extend(extent.map(|extent| {
                        format!("note: warnings like \"{text:.60}\" came {extent}\n")
                    }));
                }
                None => {
                    let (what, help) = warning
                        .text
                        .split_once("; ")
                        .unwrap_or((&warning.text, "check that model's parameters"));
                    let error =
                        Error::new(format!("`{}`: {what}", warning.federate), help).into_warning();
                    let first = if points.len() > 1 {
                        format!(", first at `{point}`")
                    } else {
                        String::new()
                    };
                    all.closing.push(match extent {
                        Some(extent) => {
                            error.with_note(format!("such a warning came {extent}{first}"))
                        }
                        None => error,
                    });
                }
            }
        }
        all
    }

    /// All but those of the log.
    pub fn all(&self) -> impl Iterator<Item = &Error> {
        self.early.iter().chain(&self.late).chain(&self.closing)
    }
}
