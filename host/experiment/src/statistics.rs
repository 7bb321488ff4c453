//! Means with 95% intervals. The stopping rule depends on them, so they use only arithmetic that
//! gives the same bits on every machine.

use std::f64::consts::FRAC_2_PI;
use std::sync::LazyLock;

/// The normal distribution's quantile at 97.5%.
const Z: f64 = 1.959_963_984_540_054;
/// From this many degrees of freedom on, the series expansion of the t quantile is good to ten
/// digits.
const MIN_FREEDOM_FOR_SERIES: usize = 100;

/// The chance that Student's t lies within ±t (Abramowitz and Stegun, 26.7.3 and 26.7.4).
fn chance_within(t: f64, freedom: usize) -> f64 {
    let angle = libm::atan(t / libm::sqrt(freedom as f64));
    let sin = libm::sin(angle);
    let cos = libm::cos(angle);
    let mut sum = 0.0;
    let mut term = if freedom % 2 == 1 { cos } else { 1.0 };
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    if freedom % 2 == 1 { FRAC_2_PI * (angle + sin * sum) } else { sin * sum }
}

/// The quantile of Student's t at 97.5%.
fn t_quantile(freedom: usize) -> f64 {
    static TABLE: LazyLock<Vec<f64>> = LazyLock::new(|| {
        let bisect = |freedom| {
            let halve = |(low, high): (f64, f64), _| {
                let middle = (low + high) / 2.0;
                if chance_within(middle, freedom) < 0.95 { (middle, high) } else { (low, middle) }
            };
            (0..50).fold((Z, 13.0), halve).1
        };
        (1..MIN_FREEDOM_FOR_SERIES).map(bisect).collect()
    });
    TABLE.get(freedom - 1).copied().unwrap_or_else(|| {
        // Abramowitz and Stegun, 26.7.5.
        let square = Z * Z;
        let terms = [
            (square + 1.0) / 4.0,
            ((5.0 * square + 16.0) * square + 3.0) / 96.0,
            (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0,
            ((((79.0 * square + 776.0) * square + 1482.0) * square - 1920.0) * square - 945.0)
                / 92160.0,
        ];
        Z * (1.0 + terms.iter().rev().fold(0.0, |sum, term| (sum + term) / freedom as f64))
    })
}

/// How an estimate's interval is worked out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IntervalMethod {
    /// The values may be any numbers, and the interval is Student's t.
    #[default]
    Mean,
    /// Each value is 0 or 1, and the interval is Wilson's.
    Probability,
    /// Each value is -1, 0 or 1, as the difference of two paired outcomes is.
    DifferenceOfProbabilities,
}

/// Wilson's score interval. Within three events of either end, the near bound is the Poisson one
/// (Brown, Cai and DasGupta 2001, section 4.1.1), since Wilson's covers too seldom there.
fn probability_bounds(share: f64, count: f64) -> [f64; 2] {
    /// The Poisson means at which 1, 2 and 3 events or more have a chance of 5%.
    const POISSON: [f64; 4] = [0.0, 0.051_293_294_4, 0.355_361_510_7, 0.817_691_447_2];
    let lower = |share: f64| {
        let spread = Z * libm::sqrt(share * (1.0 - share) / count + Z * Z / (4.0 * count * count));
        let score = (share + Z * Z / (2.0 * count) - spread) / (1.0 + Z * Z / count);
        let events = libm::round(share * count) as usize;
        POISSON.get(events).map_or(score, |mean| score.min(mean / count)).max(0.0)
    };
    [lower(share), 1.0 - lower(1.0 - share)]
}

/// The mean of some independent values, kept by Welford's method.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    /// How many values there are.
    pub count: usize,
    /// The mean of the values.
    pub mean: f64,
    /// The sums of the squares and the cubes of the values' distances from the mean.
    squares: f64,
    cubes: f64,
    method: IntervalMethod,
}

impl Estimate {
    /// The estimate from the values that are present, or `None` if all are missing.
    pub fn of(values: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let mut estimate = Self::default();
        values.into_iter().flatten().for_each(|value| estimate.add(value));
        (estimate.count > 0).then_some(estimate)
    }

    /// The estimate of `values` minus `baseline`, from the replications that have both.
    pub(crate) fn paired(values: &[Option<f64>], baseline: &[Option<f64>]) -> Option<Self> {
        Self::of(values.iter().zip(baseline).map(|(value, base)| Some((*value)? - (*base)?)))
    }

    /// The same estimate, with its interval worked out by another method.
    pub fn with_method(self, method: IntervalMethod) -> Self {
        Self { method, ..self }
    }

    pub(crate) fn add(&mut self, value: f64) {
        self.count += 1;
        let gap = value - self.mean;
        let count = self.count as f64;
        self.mean += gap / count;
        let square = gap * (value - self.mean);
        self.cubes += gap / count * (square * (count - 2.0) - 3.0 * self.squares);
        self.squares += square;
    }

    /// The ends of the 95% interval. There is no interval with fewer than two values.
    pub fn bounds(&self) -> Option<[f64; 2]> {
        let count = (self.count > 1).then_some(self.count as f64)?;
        let around = |centre: f64, width: f64| [centre - width, centre + width];
        Some(match self.method {
            IntervalMethod::Mean => around(self.mean, self.half_width()?),
            IntervalMethod::Probability => probability_bounds(self.mean, count),
            // Bonett and Price (2012) add one pair that differs in each way.
            IntervalMethod::DifferenceOfProbabilities => {
                let differing = self.squares + count * self.mean * self.mean + 2.0;
                let centre = self.mean * count / (count + 2.0);
                let count = count + 2.0;
                around(centre, Z * libm::sqrt((differing / count - centre * centre) / count))
            }
        })
    }

    /// The distance from the mean to the farther end of its interval.
    pub fn half_width(&self) -> Option<f64> {
        if self.method != IntervalMethod::Mean {
            return self.bounds().map(|[low, high]| (self.mean - low).max(high - self.mean));
        }
        let freedom = self.count.checked_sub(1).filter(|freedom| *freedom > 0)?;
        let error = libm::sqrt(self.squares / freedom as f64 / self.count as f64);
        error.is_finite().then(|| t_quantile(freedom) * error)
    }

    /// Whether the interval lies wholly above or wholly below zero.
    pub fn excludes_zero(&self) -> bool {
        self.bounds().is_some_and(|[low, high]| low > 0.0 || high < 0.0)
    }

    /// Whether the values differ by more than rounding errors.
    pub(crate) fn varies(&self) -> bool {
        libm::sqrt(self.squares / self.count as f64) > 1e-12 * self.mean.abs()
    }

    /// Whether there are enough values for the interval to hold as often as it claims.
    ///
    /// A t interval needs more than 28 + 25 × skewness² (Sugden, Smith and Jones 2000). The square
    /// of the skewness of a rare event is about the number of values for each event, so that asks
    /// for some 25 events. Beyond 500 values, 15 events are taken to be enough.
    pub(crate) fn is_trustworthy(&self) -> bool {
        let count = self.count as f64;
        let skew = count * (self.cubes / self.squares) * (self.cubes / self.squares) / self.squares;
        self.method != IntervalMethod::Mean
            || self.varies() && count > (28.0 + 25.0 * skew).min((15.0 * skew).max(500.0))
    }
}

#[cfg(test)]
mod tests {
    use super::{Estimate, IntervalMethod};

    fn events(events: usize, count: usize) -> Estimate {
        Estimate::of((0..count).map(|run| Some(f64::from(run < events))))
            .unwrap()
            .with_method(IntervalMethod::Probability)
    }

    /// Newcombe (1998), table I, gives these for the score method.
    #[test]
    fn probabilities_have_wilsons_interval() {
        for (k, n, expected) in
            [(81, 263, [0.2553, 0.3662]), (15, 148, [0.0624, 0.1605]), (0, 20, [0.0, 0.1611])]
        {
            let bounds = events(k, n).bounds().unwrap();
            assert!((0..2).all(|end| (bounds[end] - expected[end]).abs() < 1e-4), "{bounds:?}");
        }
    }

    /// The coverage is a sum over the binomial distribution, with no sampling.
    #[test]
    fn a_probability_near_either_end_is_covered() {
        for count in [10, 30, 100, 400] {
            let intervals = Vec::from_iter((0..=count).map(|k| events(k, count).bounds().unwrap()));
            for chance in [0.0005, 0.002, 0.0175, 0.035, 0.1, 0.5, 0.965f64] {
                let mut log_mass = count as f64 * (1.0 - chance).ln();
                let mut covered = 0.0;
                for (k, [low, high]) in intervals.iter().enumerate() {
                    covered += log_mass.exp() * f64::from((*low..=*high).contains(&chance));
                    log_mass +=
                        ((count - k) as f64 / (k + 1) as f64 * chance / (1.0 - chance)).ln();
                }
                assert!(covered > 0.92, "{chance} in {count}: {covered}");
            }
        }
    }

    /// The first two quantiles have closed forms, and the rest are in any table.
    #[test]
    fn quantiles_are_those_of_the_tables() {
        let closed =
            [(1, (0.475 * std::f64::consts::PI).tan()), (2, 0.95 * (2.0f64 / 0.0975).sqrt())];
        closed
            .iter()
            .for_each(|(freedom, t)| assert!((super::t_quantile(*freedom) - t).abs() < 1e-10));
        for (freedom, t) in
            [(3, 3.182), (4, 2.776), (9, 2.262), (30, 2.042), (120, 1.980), (1 << 30, 1.960)]
        {
            assert!((super::t_quantile(freedom) - t).abs() < 5e-4, "{freedom}");
        }
        assert!(
            (super::chance_within(
                super::t_quantile(super::MIN_FREEDOM_FOR_SERIES),
                super::MIN_FREEDOM_FOR_SERIES
            ) - 0.95)
                .abs()
                < 1e-10
        );
    }
}
