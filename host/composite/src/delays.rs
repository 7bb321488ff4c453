//! A link's delay: a duration, a distribution, or both, as in `"1d + exponential(6h)"`.
//!
//! Draws use the `libm` crate, because the system's `ln` and `exp` differ between machines.

use std::sync::Arc;

use hermis_descriptor::{Bound, Case, Field, Shape};
use hermis_topology::{Duration, Jitter};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Error;
use crate::document::DocumentNode;
use crate::parameters::Encoder;
use crate::parameters::truncation::{self, ArgumentKind};

#[derive(Default)]
pub(crate) struct Delay {
    /// The shortest possible delay, which is the lookahead.
    pub(crate) minimum: Duration,
    /// The random part, which is added to the minimum.
    pub(crate) jitter: Option<Arc<dyn Jitter>>,
    /// A warning, if the mean is not what it seems to be.
    pub(crate) warning: Option<Error>,
}

/// The random part of a delay. The arguments are in microseconds. The variants and their fields are
/// in the order of the cases in [`shape`], because postcard decodes them.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
enum Distribution {
    Exponential { mean: u64 },
    Uniform { min: u64, max: u64 },
    Triangular { min: u64, mode: u64, max: u64 },
    Normal { mean: u64, deviation: u64 },
    Lognormal { mean: u64, deviation: u64 },
    Gamma { mean: u64, deviation: u64 },
}

/// The shape of a [`Distribution`], by which it is read as a parameter would be.
fn shape() -> Shape {
    let above_zero = Some(Bound { value: 0.0, inclusive: false });
    let case = |name: &str, arguments: &[&str], minimum: Option<Bound>| {
        let field = |name: &&str| Field { minimum, ..Field::new(name, Shape::Duration) };
        Case {
            name: name.into(),
            doc: String::new(),
            fields: arguments.iter().map(field).collect(),
            bare: false,
        }
    };
    Shape::Choice(vec![
        case("exponential", &["mean"], above_zero),
        case("uniform", &["min", "max"], None),
        case("triangular", &["min", "mode", "max"], None),
        case("normal", &["mean", "deviation"], None),
        case("lognormal", &["mean", "deviation"], above_zero),
        case("gamma", &["mean", "deviation"], above_zero),
    ])
}

pub(crate) fn read(node: &DocumentNode) -> Result<Delay, Error> {
    let Some(text) = node.text().ok().filter(|text| text.contains('(')) else {
        return Ok(Delay { minimum: node.duration()?, ..Delay::default() });
    };
    let (fixed, random) = text.split_once('+').unwrap_or(("0s", text));
    let (fixed, random) = if fixed.contains('(') { (random, fixed) } else { (fixed, random) };
    let fixed = node.with_text(fixed).duration()?;
    let random = node.with_text(random);
    let bytes = Encoder::encode_value(&Field::new("delay", shape()), &random)?;
    let distribution = postcard::from_bytes(&bytes).expect("the bytes encode a distribution");
    // A distribution's lower bound moves into the fixed part, where it counts as lookahead.
    let (minimum, distribution) = match distribution {
        Distribution::Uniform { min, max } if min <= max => {
            (min, Distribution::Uniform { min: 0, max: max - min })
        }
        Distribution::Triangular { min, mode, max } if min <= mode && mode <= max => {
            (min, Distribution::Triangular { min: 0, mode: mode - min, max: max - min })
        }
        Distribution::Uniform { .. } | Distribution::Triangular { .. } => {
            return Err(node
                .location
                .error("these are not in rising order", "put the least first"));
        }
        distribution => (0, distribution),
    };
    let overflow = || node.location.error("this delay overflows the largest time", "shorten it");
    let warning = match distribution {
        Distribution::Normal { mean, deviation } => {
            let arguments = [mean as f64, deviation as f64];
            truncation::warning(&random, "normal", &arguments, ArgumentKind::Duration)
        }
        _ => None,
    };
    let minimum = Duration(fixed.0.checked_add(minimum).ok_or_else(overflow)?);
    Ok(Delay { minimum, jitter: Some(Arc::new(distribution)), warning })
}

/// The random numbers of one draw, which depend only on the draw's key.
struct KeyedRandom {
    key: [u8; 16],
    drawn: u64,
}

impl KeyedRandom {
    /// Draws a number strictly between 0 and 1.
    fn uniform(&mut self) -> f64 {
        self.drawn += 1;
        ((xxh3_64_with_seed(&self.key, self.drawn) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Draws from the standard normal distribution, by Box and Muller's method.
    fn normal(&mut self) -> f64 {
        let radius = libm::sqrt(-2.0 * libm::log(self.uniform()));
        radius * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    /// Draws from the gamma distribution of scale 1, by Marsaglia and Tsang's method.
    fn gamma(&mut self, shape: f64) -> f64 {
        if shape < 1.0 {
            return self.gamma(shape + 1.0) * libm::pow(self.uniform(), 1.0 / shape);
        }
        let centre = shape - 1.0 / 3.0;
        loop {
            let normal = self.normal();
            let root = 1.0 + normal / libm::sqrt(9.0 * centre);
            let cube = root * root * root;
            let bound = || normal * normal / 2.0 + centre * (1.0 - cube + libm::log(cube));
            if cube > 0.0 && libm::log(self.uniform()) < bound() {
                return centre * cube;
            }
        }
    }
}

impl Jitter for Distribution {
    fn draw(&self, key: u128) -> Duration {
        let mut random = KeyedRandom { key: key.to_le_bytes(), drawn: 0 };
        // This is the square of the coefficient of variation.
        let squared_cv =
            |mean, deviation| (deviation as f64 / mean as f64) * (deviation as f64 / mean as f64);
        let micros = match *self {
            Self::Exponential { mean } => -(mean as f64) * libm::log(random.uniform()),
            Self::Uniform { max, .. } => max as f64 * random.uniform(),
            Self::Triangular { mode, max, .. } => {
                let mode = mode as f64;
                let max = max as f64;
                let share = random.uniform();
                if share * max < mode {
                    libm::sqrt(share * max * mode)
                } else {
                    max - libm::sqrt((1.0 - share) * max * (max - mode))
                }
            }
            Self::Normal { mean, deviation } => mean as f64 + deviation as f64 * random.normal(),
            Self::Lognormal { mean, deviation } => {
                let variance = libm::log1p(squared_cv(mean, deviation));
                mean as f64 * libm::exp(libm::sqrt(variance) * random.normal() - variance / 2.0)
            }
            Self::Gamma { mean, deviation } => {
                let squared_cv = squared_cv(mean, deviation);
                mean as f64 * squared_cv * random.gamma(1.0 / squared_cv)
            }
        };
        // The cast makes a negative draw zero.
        Duration(libm::round(micros) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::document::Value;
    use crate::error::Location;

    fn delay(text: &str) -> Result<Delay, Error> {
        read(&DocumentNode {
            value: Value::Text(text.into()),
            location: Location::new("test", text.into()),
        })
    }

    #[test]
    fn draws_have_the_least_value_mean_and_variance_of_theory() {
        const COUNT: f64 = 200_000.0;
        for (text, minimum, mean, variance) in [
            ("exponential(2s)", 0, 2.0, 4.0),
            ("3s + exponential(2s)", 3, 5.0, 4.0),
            ("uniform(1s, 7s) + 1s", 2, 5.0, 3.0),
            ("triangular(1s, 4s, 10s)", 1, 5.0, 3.5),
            ("normal(20s, 2s)", 0, 20.0, 4.0),
            ("lognormal(5s, 2s)", 0, 5.0, 4.0),
            ("gamma(5s, 2s)", 0, 5.0, 4.0),
            ("gamma(2s, 3s)", 0, 2.0, 9.0),
        ] {
            let Delay { minimum: fixed, jitter, .. } = delay(text).unwrap();
            assert_eq!(fixed, Duration(minimum * 1_000_000), "{text}");
            let seconds = |key| (fixed.0 + jitter.as_ref().unwrap().draw(key).0) as f64 / 1e6;
            let errors = (0..COUNT as u128).map(|key| seconds(key) - mean);
            let (sum, squares) = errors.fold((0.0, 0.0), |(a, b), e| (a + e, b + e * e));
            assert!((sum / COUNT).abs() < 4.0 * (variance / COUNT).sqrt(), "{text}");
            assert!((squares / COUNT / variance - 1.0).abs() < 0.04, "{text}");
        }
    }

    #[test]
    fn each_mistake_is_named() {
        for (text, cause) in [
            ("uniform(3d, 1d)", "rising order"),
            ("uniform(-1d, 1d)", "is negative"),
            ("exponential(0s)", "above 0s"),
            ("poisson(2d)", "not one of the choices"),
            ("1 + exponential(2d)", "not a duration"),
            ("213503982d + uniform(1d, 2d)", "overflows"),
        ] {
            assert!(delay(text).err().unwrap().to_string().contains(cause), "{text}");
        }
    }
}
