//! What an experiment has found.

use std::time::Duration;

use hermis_composite::printable;

use crate::replication::combine_digests;
use crate::{Error, Optimum, Variant, VariantResults, Warnings};

/// The kind of an experiment, which says what its variants are.
pub enum ExperimentKind {
    /// There is one variant.
    Run,
    /// The variants are scenarios, and the first is the baseline.
    Compare,
    /// The variants are the points of a grid or the rows of a table.
    Sweep,
    /// The variants are the points that a search tried. The last is its winner, run again on fresh
    /// seeds.
    Optimize(Optimum),
}

/// What it took to run an experiment.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// The real time that was spent running.
    pub wall_time: Duration,
    /// The most replications that ran at once.
    pub workers: usize,
    /// How many replications were read from the journal instead of being run.
    pub resumed: u64,
}

/// What an experiment has found. At least one of its variants has results.
pub struct Findings {
    /// The kind of experiment.
    pub kind: ExperimentKind,
    /// The variants that were run.
    pub variants: Vec<Variant>,
    /// The expressions that the user asked for, or else those that matter most.
    pub headline: Vec<String>,
    /// The expressions that are shown beside the composite's own measures.
    pub extra_measures: Vec<String>,
    /// What is doubtful about the results.
    pub warnings: Warnings,
    /// The real time and the workers that the experiment took.
    pub effort: Effort,
}

impl Findings {
    /// The results of each variant that has any, in order.
    pub fn all_results(&self) -> impl DoubleEndedIterator<Item = &VariantResults> {
        self.variants.iter().filter_map(Variant::results)
    }

    /// The results that stand for the whole experiment: those of a search's winner, or else those
    /// of the first variant that has any.
    pub fn main_results(&self) -> &VariantResults {
        let main = match self.kind {
            ExperimentKind::Optimize(_) => self.all_results().next_back(),
            _ => self.all_results().next(),
        };
        main.expect("at least one variant has results")
    }

    /// The digest of all replications of all variants.
    pub fn digest(&self) -> String {
        let all = self.variants.iter().map(Variant::results);
        combine_digests(all.map(|results| results.map_or("none".into(), VariantResults::digest)))
    }

    /// The keys that any variant sets, in the order in which they first appear.
    pub fn varied_keys(&self) -> Vec<&str> {
        let mut keys = Vec::new();
        for setting in self.variants.iter().flat_map(|variant| &variant.settings) {
            if !keys.contains(&setting.key.as_str()) {
                keys.push(setting.key.as_str());
            }
        }
        keys
    }

    /// Why the experiment counts as failed, though it has findings to show.
    pub fn failure(&self) -> Option<Error> {
        if let ExperimentKind::Optimize(optimum) = &self.kind {
            let report = "error: no point was found that meets the constraints\n\
                          help: widen the ranges, loosen a constraint, or raise --replications";
            return (optimum.feasible.last() == Some(&false)).then(|| Error::Failed(report.into()));
        }
        self.variants.iter().find_map(|variant| match &variant.outcome {
            Err(fault @ hermis_study::Error::Fault { .. }) => {
                let name = printable(&variant.name);
                Some(Error::Failed(format!("{fault}\nnote: this was at `{name}`")))
            }
            _ => None,
        })
    }
}
