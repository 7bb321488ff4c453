//! Warns of a distribution whose negative draws count as zero, so that its mean is higher than stated.

use std::f64::consts::{SQRT_2, TAU};

use hermis_topology::Duration;

use crate::Error;
use crate::document::Node;

/// The cases of a choice that the SDKs draw from at random.
pub(super) const DISTRIBUTIONS: [&str; 7] =
    ["exponential", "uniform", "triangular", "normal", "lognormal", "gamma", "poisson"];

/// A mean that is higher by less than this share gets no warning.
const TOLERANCE: f64 = 0.01;

/// The mean of a distribution, and its mean once each negative draw is zero.
fn means(name: &str, arguments: &[f64]) -> Option<(f64, f64)> {
    Some(match (name, arguments) {
        ("normal", &[mean, deviation]) if deviation > 0.0 => {
            let z = mean / deviation;
            let (density, below) =
                (libm::exp(-z * z / 2.0) / libm::sqrt(TAU), libm::erfc(-z / SQRT_2));
            (mean, mean * below / 2.0 + deviation * density)
        }
        ("uniform", &[min, max]) if min < 0.0 && max > 0.0 => {
            ((min + max) / 2.0, max * max / (2.0 * (max - min)))
        }
        ("triangular", &[min, mode, max]) if min < 0.0 && max > 0.0 => {
            let mean = (min + mode + max) / 3.0;
            let tail = |end: f64| end * end * end / (3.0 * (max - min) * (end - mode).abs());
            (mean, if mode >= 0.0 { mean - tail(min) } else { tail(max) })
        }
        _ => return None,
    })
}

/// The warning for a distribution of something that cannot be negative. The arguments of a duration
/// are in microseconds.
pub(crate) fn warning(
    node: &Node,
    name: &str,
    arguments: &[f64],
    is_duration: bool,
) -> Option<Error> {
    let (stated, real) = means(name, arguments)?;
    let show = |value: f64| {
        let units = Duration::UNITS.iter().filter(|_| is_duration);
        let (unit, size) = units.copied().find(|(_, size)| real >= *size as f64).unwrap_or(("", 1));
        let value = value / size as f64;
        let decimals = (2.0 - libm::floor(libm::log10(value.abs()))).clamp(0.0, 12.0) as usize;
        format!("{}{unit}", format!("{value:.decimals$}").parse().unwrap_or(value))
    };
    (real - stated > TOLERANCE * stated.abs()).then(|| {
        node.place.error(
            format!(
                "negative draws count as zero, so the mean is {} and not {}",
                show(real),
                show(stated)
            ),
            "`gamma(mean, deviation)` is never negative, and keeps its mean",
        )
    })
}

#[cfg(test)]
mod tests {
    /// The expected values are integrals of x times the density over the positive numbers.
    #[test]
    fn means_are_those_of_the_integrals() {
        for (name, arguments, real) in [
            ("normal", &[0.0, 1.0][..], 1.0 / std::f64::consts::TAU.sqrt()),
            ("uniform", &[-1.0, 3.0], 9.0 / 8.0),
            ("triangular", &[-1.0, 0.0, 1.0], 1.0 / 6.0),
            ("triangular", &[-1.0, -1.0, 1.0], 1.0 / 12.0),
            ("triangular", &[-1.0, 1.0, 1.0], 5.0 / 12.0),
        ] {
            let found = super::means(name, arguments).unwrap().1;
            assert!((found - real).abs() < 1e-12, "{name} {arguments:?}: {found}");
        }
    }
}
