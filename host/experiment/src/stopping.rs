//! The stopping rule, which decides when a variant has had enough replications.

use hermis_composite::{Error, Precision};

use crate::{Estimate, Variant, VariantResults};

/// A composite that asks for a precision but gives no count has at least this many replications.
const DEFAULT_MIN_FOR_PRECISION: u64 = 10;

/// How many replications each variant is to have.
#[derive(Clone, Copy)]
pub(crate) enum ReplicationCount {
    /// The composite's count or precision decides. If it has neither, `default` does.
    FromComposite { default: u64 },
    /// This many run, whatever the composite says.
    Exactly(u64),
}

/// Why a measure needs more replications.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Shortfall {
    TooWide,
    /// The measure has had only one value so far, though others may be possible.
    Constant,
    /// The measure is too skewed, or rests on too few events, for its interval to be trusted.
    Skewed,
}

fn shortfall(estimate: &Estimate, widest: f64) -> Option<Shortfall> {
    match estimate.half_width() {
        Some(width) if width > widest => Some(Shortfall::TooWide),
        None => Some(Shortfall::TooWide),
        _ if estimate.is_trustworthy() => None,
        _ if estimate.varies() => Some(Shortfall::Skewed),
        _ => Some(Shortfall::Constant),
    }
}

fn warning(name: &str, shortfall: Shortfall, count: u64) -> Error {
    let message = match shortfall {
        Shortfall::TooWide => {
            format!("`{name}` is not as precise as asked after {count} replications")
        }
        Shortfall::Constant => format!(
            "`{name}` had one value in all {count} replications, so its interval says nothing of rarer events"
        ),
        Shortfall::Skewed => format!(
            "`{name}` rests on a few extreme values after {count} replications, so its interval may be too narrow"
        ),
    };
    Error::new(message, "raise `experiment.max-replications`, or run for longer").into_warning()
}

/// The stopping rule of one variant, with what it has seen so far.
pub(crate) struct StoppingRule {
    pub(crate) min_replications: u64,
    pub(crate) max_replications: u64,
    /// The running estimate of each measure that has a precision to reach.
    estimates: Vec<Estimate>,
    pub(crate) is_done: bool,
}

impl StoppingRule {
    pub(crate) fn new(variant: &Variant, count: ReplicationCount) -> Self {
        let Some(plan) = variant.results().map(|results| results.study.plan()) else {
            return Self { is_done: true, ..Self::exactly(0) };
        };
        let experiment = &plan.experiment;
        let precisions = plan.frame.precision.len();
        match count {
            ReplicationCount::FromComposite { .. }
                if precisions > 0 && experiment.replications != Some(1) =>
            {
                let min = experiment.replications.unwrap_or(DEFAULT_MIN_FOR_PRECISION).max(2);
                let max = experiment.max_replications;
                Self {
                    min_replications: min.min(max),
                    max_replications: max,
                    estimates: vec![Estimate::default(); if max > 1 { precisions } else { 0 }],
                    is_done: false,
                }
            }
            ReplicationCount::FromComposite { default } => {
                Self::exactly(experiment.replications.unwrap_or(default))
            }
            ReplicationCount::Exactly(count) => Self::exactly(count),
        }
    }

    fn exactly(count: u64) -> Self {
        Self {
            min_replications: count,
            max_replications: count,
            estimates: Vec::new(),
            is_done: false,
        }
    }

    /// Takes in the newest replication of `results`. If no more are allowed while a measure still
    /// needs more, this returns a warning.
    pub(crate) fn update(&mut self, results: &VariantResults) -> Option<Error> {
        let count = results.replication_count();
        let precisions = &results.study.plan().frame.precision;
        let mut unmet = None;
        for (estimate, precision) in self.estimates.iter_mut().zip(precisions) {
            let Precision { name, of, half_width, is_relative, .. } = precision;
            results.evaluate_one(of, count - 1).inspect(|value| estimate.add(*value));
            let widest = half_width * if *is_relative { estimate.mean.abs() } else { 1.0 };
            // More replications will not help a measure that has had no value.
            if estimate.count > 0 && !results.is_deterministic() {
                let shortfall = shortfall(&estimate.with_method(results.method_for(of)), widest);
                unmet = unmet.or(shortfall.map(|shortfall| (name, shortfall)));
            }
        }
        let count = count as u64;
        self.is_done =
            count >= self.max_replications || count >= self.min_replications && unmet.is_none();
        unmet.filter(|_| self.is_done).map(|(name, shortfall)| warning(name, shortfall, count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::IntervalMethod;

    /// The share of 2,000 experiments whose last interval holds the true mean, with the default
    /// minimum and maximum of replications.
    fn coverage(
        method: IntervalMethod,
        mean: f64,
        widest: f64,
        draw: impl Fn(&mut fastrand::Rng) -> f64,
    ) -> f64 {
        let covers = |seed: &u64| {
            let mut random = fastrand::Rng::with_seed(*seed);
            let mut estimate = Estimate::default().with_method(method);
            while estimate.count < 10
                || estimate.count < 1000 && shortfall(&estimate, widest).is_some()
            {
                estimate.add(draw(&mut random));
            }
            estimate.bounds().is_some_and(|[low, high]| (low..=high).contains(&mean))
        };
        (0..2000).filter(covers).count() as f64 / 2000.0
    }

    fn exponential(random: &mut fastrand::Rng) -> f64 {
        -(1.0 - random.f64()).ln()
    }

    #[test]
    fn the_stopping_rule_covers_a_rare_event() {
        for (chance, widest) in [(0.035, 0.02), (0.005, 0.02), (0.99, 0.05), (0.3, 0.1)] {
            let found = coverage(IntervalMethod::Probability, chance, widest, |random| {
                f64::from(random.f64() < chance)
            });
            assert!(found > 0.93, "{chance}: {found}");
        }
    }

    /// A rule that stops at the first narrow interval covers these on 85%, 23% and 68% of seeds.
    #[test]
    fn the_stopping_rule_covers_a_skewed_cost() {
        let rare =
            |random: &mut fastrand::Rng| f64::from(random.f64() < 0.035) * exponential(random);
        let spiked =
            |random: &mut fastrand::Rng| random.f64() + 30.0 * f64::from(random.f64() < 0.1);
        let found = [
            coverage(IntervalMethod::Mean, 1.0, 0.25, exponential),
            coverage(IntervalMethod::Mean, 0.035, 0.02, rare),
            coverage(IntervalMethod::Mean, 3.5, 2.0, spiked),
        ];
        assert!(found.iter().all(|share| (0.9..0.98).contains(share)), "{found:?}");
    }
}
