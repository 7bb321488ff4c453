//! Warns of a distribution whose negative draws count as zero, so that its mean is higher than
//! stated.

use std::f64::consts::{SQRT_2, TAU};

use hermis_topology::Duration;

use crate::Error;
use crate::document::DocumentNode;

/// The cases of a choice that the SDKs draw from at random.
pub(super) const DISTRIBUTIONS: [&str; 7] =
    ["exponential", "uniform", "triangular", "normal", "lognormal", "gamma", "poisson"];

/// A mean that is higher by less than this fraction gets no warning.
const TOLERANCE: f64 = 0.01;

/// What the arguments of a distribution are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArgumentKind {
    Number,
    /// The arguments are in microseconds.
    Duration,
}

struct Means {
    /// The mean of the distribution itself.
    stated: f64,
    /// The mean once each negative draw counts as zero.
    truncated: f64,
}

/// The two means of a distribution, if it can draw negative values.
fn means(name: &str, arguments: &[f64]) -> Option<Means> {
    Some(match (name, arguments) {
        ("normal", &[mean, deviation]) if deviation > 0.0 => {
            let z = mean / deviation;
            let density = libm::exp(-z * z / 2.0) / libm::sqrt(TAU);
            let below = libm::erfc(-z / SQRT_2);
            Means { stated: mean, truncated: mean * below / 2.0 + deviation * density }
        }
        ("uniform", &[min, max]) if min < 0.0 && max > 0.0 => {
            Means { stated: (min + max) / 2.0, truncated: max * max / (2.0 * (max - min)) }
        }
        ("triangular", &[min, mode, max]) if min < 0.0 && max > 0.0 => {
            let mean = (min + mode + max) / 3.0;
            let tail = |end: f64| end * end * end / (3.0 * (max - min) * (end - mode).abs());
            Means {
                stated: mean,
                truncated: if mode >= 0.0 { mean - tail(min) } else { tail(max) },
            }
        }
        _ => return None,
    })
}

/// The warning, if one is needed, for a distribution of something that cannot be negative.
pub(crate) fn warning(
    node: &DocumentNode,
    name: &str,
    arguments: &[f64],
    kind: ArgumentKind,
) -> Option<Error> {
    let Means { stated, truncated } = means(name, arguments)?;
    let show = |value: f64| {
        let units = Duration::UNITS.iter().filter(|_| kind == ArgumentKind::Duration);
        let (unit, size) =
            units.copied().find(|(_, size)| truncated >= *size as f64).unwrap_or(("", 1));
        let value = value / size as f64;
        let decimals = (2.0 - libm::floor(libm::log10(value.abs()))).clamp(0.0, 12.0) as usize;
        format!("{}{unit}", format!("{value:.decimals$}").parse().unwrap_or(value))
    };
    (truncated - stated > TOLERANCE * stated.abs()).then(|| {
        node.location.error(
            format!(
                "negative draws count as zero, so the mean is {} and not {}",
                show(truncated),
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
        for (name, arguments, truncated) in [
            ("normal", &[0.0, 1.0][..], 1.0 / std::f64::consts::TAU.sqrt()),
            ("uniform", &[-1.0, 3.0], 9.0 / 8.0),
            ("triangular", &[-1.0, 0.0, 1.0], 1.0 / 6.0),
            ("triangular", &[-1.0, -1.0, 1.0], 1.0 / 12.0),
            ("triangular", &[-1.0, 1.0, 1.0], 5.0 / 12.0),
        ] {
            let found = super::means(name, arguments).unwrap().truncated;
            assert!((found - truncated).abs() < 1e-12, "{name} {arguments:?}: {found}");
        }
    }
}
