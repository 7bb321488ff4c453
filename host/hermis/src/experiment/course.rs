//! When a point has had enough replications.

use super::{Estimate, Point, Sample};

/// With a precision, an interval from fewer replications than this is too likely to be narrow by
/// chance.
const LEAST_FOR_PRECISION: u64 = 10;

#[derive(Clone, Copy)]
pub(super) enum Count {
    /// As the composite says, or else so many.
    Own(u64),
    Exactly(u64),
}

/// How far a point is.
pub(super) struct Course {
    pub(super) least: u64,
    pub(super) most: u64,
    /// For each precision that is asked for.
    estimates: Vec<Estimate>,
    pub(super) is_done: bool,
}

impl Course {
    pub(super) fn new(point: &Point, count: Count) -> Self {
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

    /// Notes a sample's newest replication. If that is the last that may be had, it gives a
    /// measure that is not yet precise enough.
    pub(super) fn note<'a>(&mut self, sample: &'a Sample) -> Option<&'a str> {
        let mut wide = None;
        for (estimate, wanted) in
            self.estimates.iter_mut().zip(&sample.study.plan().frame.precision)
        {
            sample.evaluate_one(&wanted.of, sample.len() - 1).inspect(|value| estimate.add(*value));
            let most =
                wanted.half_width * if wanted.is_relative { estimate.mean.abs() } else { 1.0 };
            // More replications will not help a measure that has had no value.
            let is_wide =
                estimate.count > 0 && estimate.half_width().is_none_or(|width| width > most);
            wide = wide.or(is_wide.then_some(&*wanted.name));
        }
        let count = sample.len() as u64;
        self.is_done = count >= self.most || count >= self.least && wide.is_none();
        wide.filter(|_| self.is_done)
    }
}
