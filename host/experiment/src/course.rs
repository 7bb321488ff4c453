//! When a point has had enough replications.

use hermis_composite::{Error, Precision};

use crate::{Estimate, Point, Sample};

/// With a precision, there are at least so many replications unless the composite says.
const LEAST_FOR_PRECISION: u64 = 10;

#[derive(Clone, Copy)]
pub(crate) enum Count {
    /// As the composite says, or else so many.
    Own(u64),
    Exactly(u64),
}

/// Why a measure needs more replications.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Shortfall {
    TooWide,
    /// It has had only one value, though it may have others.
    Constant,
    /// It is too skewed, or rests on too few events, for its interval to be trusted.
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

/// How far a point is.
pub(crate) struct Course {
    pub(crate) least: u64,
    pub(crate) most: u64,
    /// For each precision that is asked for.
    estimates: Vec<Estimate>,
    pub(crate) is_done: bool,
}

impl Course {
    pub(crate) fn new(point: &Point, count: Count) -> Self {
        let Some(plan) = point.sample().map(|sample| sample.study.plan()) else {
            return Self { least: 0, most: 0, estimates: Vec::new(), is_done: true };
        };
        let (experiment, wanted) = (&plan.experiment, plan.frame.precision.len());
        let (least, most) = match count {
            Count::Own(_) if wanted > 0 && experiment.replications != Some(1) => {
                let least = experiment.replications.unwrap_or(LEAST_FOR_PRECISION).max(2);
                (least.min(experiment.max_replications), experiment.max_replications)
            }
            Count::Own(usual) => [experiment.replications.unwrap_or(usual); 2].into(),
            Count::Exactly(count) => (count, count),
        };
        let wanted = if matches!(count, Count::Own(_)) && most > 1 { wanted } else { 0 };
        Self { least, most, estimates: vec![Estimate::default(); wanted], is_done: false }
    }

    /// Notes a sample's newest replication. If that is the last that may be had, it gives a warning
    /// for a measure that needs more.
    pub(crate) fn note(&mut self, sample: &Sample) -> Option<Error> {
        let mut unmet = None;
        for (estimate, wanted) in
            self.estimates.iter_mut().zip(&sample.study.plan().frame.precision)
        {
            let Precision { name, of, half_width, is_relative, .. } = wanted;
            sample.evaluate_one(of, sample.len() - 1).inspect(|value| estimate.add(*value));
            let widest = half_width * if *is_relative { estimate.mean.abs() } else { 1.0 };
            // More replications will not help a measure that has had no value.
            if estimate.count > 0 && !sample.is_deterministic() {
                let shortfall = shortfall(&estimate.by(sample.method(of)), widest);
                unmet = unmet.or(shortfall.map(|shortfall| (name, shortfall)));
            }
        }
        let count = sample.len() as u64;
        self.is_done = count >= self.most || count >= self.least && unmet.is_none();
        unmet.filter(|_| self.is_done).map(|(name, shortfall)| warning(name, shortfall, count))
    }
}

#[cfg(test)]
mod tests {
    use super::super::statistics::Method;
    use super::*;

    /// The share of 2,000 experiments whose last interval holds the true mean, with the usual least
    /// and most replications.
    fn coverage(
        method: Method,
        mean: f64,
        widest: f64,
        draw: impl Fn(&mut fastrand::Rng) -> f64,
    ) -> f64 {
        let covers = |seed: &u64| {
            let (mut random, mut estimate) =
                (fastrand::Rng::with_seed(*seed), Estimate::default().by(method));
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
            let found = coverage(Method::Probability, chance, widest, |random| {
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
            coverage(Method::Mean, 1.0, 0.25, exponential),
            coverage(Method::Mean, 0.035, 0.02, rare),
            coverage(Method::Mean, 3.5, 2.0, spiked),
        ];
        assert!(found.iter().all(|share| (0.9..0.98).contains(share)), "{found:?}");
    }
}
