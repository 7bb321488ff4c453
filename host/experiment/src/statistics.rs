//! Means with 95% intervals. A stop can depend on them, so they use only arithmetic that gives the
//! same bits on every machine.

use std::f64::consts::FRAC_2_PI;
use std::sync::LazyLock;

/// The normal distribution's quantile at 97.5%.
const Z: f64 = 1.959_963_984_540_054;
/// From so many degrees of freedom on, the series in their inverse is good to ten digits.
const MANY: usize = 100;

/// The chance that Student's t lies within ±t (Abramowitz and Stegun, 26.7.3 and 26.7.4).
fn within(t: f64, freedom: usize) -> f64 {
    let angle = libm::atan(t / libm::sqrt(freedom as f64));
    let (sin, cos) = (libm::sin(angle), libm::cos(angle));
    let (mut sum, mut term) = (0.0, if freedom % 2 == 1 { cos } else { 1.0 });
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    if freedom % 2 == 1 { FRAC_2_PI * (angle + sin * sum) } else { sin * sum }
}

/// Student's quantile at 97.5%.
fn quantile(freedom: usize) -> f64 {
    static FEW: LazyLock<Vec<f64>> = LazyLock::new(|| {
        let bisect = |freedom| {
            let halve = |(low, high): (f64, f64), _| {
                let middle = (low + high) / 2.0;
                if within(middle, freedom) < 0.95 { (middle, high) } else { (low, middle) }
            };
            (0..50).fold((Z, 13.0), halve).1
        };
        (1..MANY).map(bisect).collect()
    });
    FEW.get(freedom - 1).copied().unwrap_or_else(|| {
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
pub enum Method {
    /// Student's t.
    #[default]
    Mean,
    /// Each value is 0 or 1.
    Probability,
    /// Each value is the difference of two such.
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
    pub count: usize,
    pub mean: f64,
    /// The sums of the squares and the cubes of the values' distances from the mean.
    squares: f64,
    cubes: f64,
    method: Method,
}

impl Estimate {
    /// Of those that are there, if any is.
    pub fn of(values: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let mut estimate = Self::default();
        values.into_iter().flatten().for_each(|value| estimate.add(value));
        (estimate.count > 0).then_some(estimate)
    }

    /// Of `values` less `baseline`, in the replications that have both.
    pub fn paired(values: &[Option<f64>], baseline: &[Option<f64>]) -> Option<Self> {
        Self::of(values.iter().zip(baseline).map(|(value, base)| Some((*value)? - (*base)?)))
    }

    pub fn by(self, method: Method) -> Self {
        Self { method, ..self }
    }

    pub fn add(&mut self, value: f64) {
        self.count += 1;
        let (gap, count) = (value - self.mean, self.count as f64);
        self.mean += gap / count;
        let square = gap * (value - self.mean);
        self.cubes += gap / count * (square * (count - 2.0) - 3.0 * self.squares);
        self.squares += square;
    }

    /// The ends of its 95% interval, which takes two values.
    pub fn bounds(&self) -> Option<[f64; 2]> {
        let count = (self.count > 1).then_some(self.count as f64)?;
        let around = |centre: f64, width: f64| [centre - width, centre + width];
        Some(match self.method {
            Method::Mean => around(self.mean, self.half_width()?),
            Method::Probability => probability_bounds(self.mean, count),
            // Bonett and Price (2012) add one pair that differs in each way.
            Method::DifferenceOfProbabilities => {
                let differing = self.squares + count * self.mean * self.mean + 2.0;
                let (centre, count) = (self.mean * count / (count + 2.0), count + 2.0);
                around(centre, Z * libm::sqrt((differing / count - centre * centre) / count))
            }
        })
    }

    /// The distance from the mean to the farther end of its interval.
    pub fn half_width(&self) -> Option<f64> {
        if self.method != Method::Mean {
            return self.bounds().map(|[low, high]| (self.mean - low).max(high - self.mean));
        }
        let freedom = self.count.checked_sub(1).filter(|freedom| *freedom > 0)?;
        let error = libm::sqrt(self.squares / freedom as f64 / self.count as f64);
        error.is_finite().then(|| quantile(freedom) * error)
    }

    /// Whether its interval leaves zero out.
    pub fn is_clear(&self) -> bool {
        self.bounds().is_some_and(|[low, high]| low > 0.0 || high < 0.0)
    }

    /// Whether its values differ by more than rounding would make them.
    pub fn varies(&self) -> bool {
        libm::sqrt(self.squares / self.count as f64) > 1e-12 * self.mean.abs()
    }

    /// Whether there are enough values for its interval to hold as often as it claims.
    ///
    /// A t interval needs more than 28 + 25 × skewness² (Sugden, Smith and Jones 2000). The square of
    /// the skewness of a rare event is about the number of values for each event, so that asks for
    /// some 25 events. Beyond 500 values, 15 are taken to do.
    pub fn is_trustworthy(&self) -> bool {
        let count = self.count as f64;
        let skew = count * (self.cubes / self.squares) * (self.cubes / self.squares) / self.squares;
        self.method != Method::Mean
            || self.varies() && count > (28.0 + 25.0 * skew).min((15.0 * skew).max(500.0))
    }
}

#[cfg(test)]
mod tests {
    use super::{Estimate, Method};

    fn events(events: usize, count: usize) -> Estimate {
        Estimate::of((0..count).map(|run| Some(f64::from(run < events))))
            .unwrap()
            .by(Method::Probability)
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
                let (mut log_mass, mut covered) = (count as f64 * (1.0 - chance).ln(), 0.0);
                for (k, [low, high]) in intervals.iter().enumerate() {
                    covered += log_mass.exp() * f64::from((*low..=*high).contains(&chance));
                    log_mass +=
                        ((count - k) as f64 / (k + 1) as f64 * chance / (1.0 - chance)).ln();
                }
                assert!(covered > 0.92, "{chance} in {count}: {covered}");
            }
        }
    }

    /// The first two have closed forms, and the rest are in any table.
    #[test]
    fn quantiles_are_those_of_the_tables() {
        let closed =
            [(1, (0.475 * std::f64::consts::PI).tan()), (2, 0.95 * (2.0f64 / 0.0975).sqrt())];
        closed
            .iter()
            .for_each(|(freedom, t)| assert!((super::quantile(*freedom) - t).abs() < 1e-10));
        for (freedom, t) in
            [(3, 3.182), (4, 2.776), (9, 2.262), (30, 2.042), (120, 1.980), (1 << 30, 1.960)]
        {
            assert!((super::quantile(freedom) - t).abs() < 5e-4, "{freedom}");
        }
        assert!((super::within(super::quantile(super::MANY), super::MANY) - 0.95).abs() < 1e-10);
    }
}
