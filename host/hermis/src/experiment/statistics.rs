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

/// The mean of some independent values, kept by Welford's method.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Estimate {
    pub(crate) count: usize,
    pub(crate) mean: f64,
    squares: f64,
}

impl Estimate {
    /// Of those that are there, if any is.
    pub(crate) fn of(values: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let mut estimate = Self::default();
        values.into_iter().flatten().for_each(|value| estimate.add(value));
        (estimate.count > 0).then_some(estimate)
    }

    /// Of `values` less `baseline`, in the replications that have both.
    pub(crate) fn paired(values: &[Option<f64>], baseline: &[Option<f64>]) -> Option<Self> {
        Self::of(values.iter().zip(baseline).map(|(value, base)| Some((*value)? - (*base)?)))
    }

    pub(crate) fn add(&mut self, value: f64) {
        self.count += 1;
        let gap = value - self.mean;
        self.mean += gap / self.count as f64;
        self.squares += gap * (value - self.mean);
    }

    /// Half the width of its 95% t interval, which takes two values.
    pub(crate) fn half_width(&self) -> Option<f64> {
        let freedom = self.count.checked_sub(1).filter(|freedom| *freedom > 0)?;
        let error = libm::sqrt(self.squares / freedom as f64 / self.count as f64);
        error.is_finite().then(|| quantile(freedom) * error)
    }

    /// Whether its interval leaves zero out.
    pub(crate) fn is_clear(&self) -> bool {
        self.half_width().is_some_and(|width| self.mean.abs() > width)
    }
}

#[cfg(test)]
mod tests {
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
