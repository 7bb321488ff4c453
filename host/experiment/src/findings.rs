//! What an experiment has found.

use std::time::Duration;

use hermis_composite::printable;
use hermis_study::Study;

use crate::sample::digest_of;
use crate::warnings::Warnings;
use crate::{Error, Optimum, Sample};

/// One variant of the composite, with what came of it.
pub struct Point {
    /// The scenario's name, or else the settings as text.
    pub name: String,
    /// The keys that make this variant, each with its value.
    pub settings: Vec<(String, String)>,
    /// The replications, or why there are none.
    pub outcome: Result<Sample, hermis_study::Error>,
}

impl Point {
    pub(crate) fn new(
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

    /// The replications, unless the point has failed.
    pub fn sample(&self) -> Option<&Sample> {
        self.outcome.as_ref().ok()
    }

    /// Why the point has no results, in one line.
    pub fn problem(&self) -> Option<String> {
        let report = self.outcome.as_ref().err()?.to_string();
        Some(report.lines().next()?.trim_start_matches("error: ").into())
    }
}

/// The kind of an experiment, which says what its points are.
pub enum Kind {
    /// There is one point.
    Run,
    /// The first point is the baseline.
    Compare,
    /// The points are those of a grid or a table.
    Sweep,
    /// The last point is the winner, run again on fresh seeds.
    Optimize(Optimum),
}

/// What it took to run an experiment.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// The real time that was spent running.
    pub wall: Duration,
    /// The most replications that ran at once.
    pub workers: usize,
    /// How many replications were found finished in the folder.
    pub resumed: u64,
}

/// What an experiment has found. At least one of its points has results.
pub struct Findings {
    /// The kind of experiment.
    pub kind: Kind,
    /// The variants that were run.
    pub points: Vec<Point>,
    /// The expressions that the user asked for, or else those that matter most.
    pub headline: Vec<String>,
    /// The expressions that are shown beside the composite's own measures.
    pub asked: Vec<String>,
    /// What is doubtful about the results.
    pub warnings: Warnings,
    /// What it took.
    pub effort: Effort,
}

impl Findings {
    /// The results that stand for the whole: a search's winner, or else the first that there are.
    pub fn main(&self) -> &Sample {
        let mut samples = self.points.iter().filter_map(Point::sample);
        let main = match self.kind {
            Kind::Optimize(_) => samples.next_back(),
            _ => samples.next(),
        };
        main.expect("one has results")
    }

    /// The digest of all replications of all points.
    pub fn digest(&self) -> String {
        digest_of(
            self.points.iter().map(|point| point.sample().map_or("none".into(), Sample::digest)),
        )
    }

    /// The keys that any point sets, in order.
    pub fn keys(&self) -> Vec<&str> {
        let mut keys = Vec::new();
        for (key, _) in self.points.iter().flat_map(|point| &point.settings) {
            keys.extend((!keys.contains(&&**key)).then_some(&**key));
        }
        keys
    }

    /// Why the experiment counts as failed, though it has findings to show.
    pub fn failure(&self) -> Option<Error> {
        if let Kind::Optimize(optimum) = &self.kind {
            let report = "error: no point was found that meets the constraints\n\
                          help: widen the ranges, loosen a constraint, or raise --replications";
            return (optimum.feasible.last() == Some(&false)).then(|| Error::Failed(report.into()));
        }
        self.points.iter().find_map(|point| match &point.outcome {
            Err(fault @ hermis_study::Error::Fault { .. }) => {
                let name = printable(&point.name);
                Some(Error::Failed(format!("{fault}\nnote: this was at `{name}`")))
            }
            _ => None,
        })
    }
}
