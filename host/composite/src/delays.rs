//! A link's delay: a duration, a distribution, or both, as in `"1d + exponential(6h)"`.
//!
//! Draws use the `libm` crate, because the system's `ln` and `exp` differ between machines.

use std::sync::Arc;

use hermis_descriptor::{Bound, Case, Field, Shape};
use hermis_topology::{Duration, Jitter};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Error;
use crate::document::Node;
use crate::parameters::{Encoder, truncation};

#[derive(Default)]
pub(crate) struct Delay {
    /// The least delay, which is the lookahead.
    pub(crate) least: Duration,
    /// What is drawn on top of it.
    pub(crate) jitter: Option<Arc<dyn Jitter>>,
    /// A warning, if its mean is not what it seems to be.
    pub(crate) doubt: Option<Error>,
}

/// In microseconds, and in the order of the cases in [`shape`].
#[derive(Clone, Copy, Debug, serde::Deserialize)]
enum Law {
    Exponential(u64),
    Uniform(u64, u64),
    Triangular(u64, u64, u64),
    Normal(u64, u64),
    Lognormal(u64, u64),
    Gamma(u64, u64),
}

fn shape() -> Shape {
    let case = |name: &str, arguments: &[&str], positive: bool| {
        let minimum = positive.then_some(Bound { value: 0.0, inclusive: false });
        let field = |name: &&str| Field { minimum, ..Field::new(name, Shape::Duration) };
        Case {
            name: name.into(),
            doc: String::new(),
            fields: arguments.iter().map(field).collect(),
            bare: false,
        }
    };
    Shape::Choice(vec![
        case("exponential", &["mean"], true),
        case("uniform", &["min", "max"], false),
        case("triangular", &["min", "mode", "max"], false),
        case("normal", &["mean", "deviation"], false),
        case("lognormal", &["mean", "deviation"], true),
        case("gamma", &["mean", "deviation"], true),
    ])
}

pub(crate) fn read(node: &Node) -> Result<Delay, Error> {
    let Some(text) = node.text().ok().filter(|text| text.contains('(')) else {
        return Ok(Delay { least: node.duration()?, ..Delay::default() });
    };
    let (fixed, random) = text.split_once('+').unwrap_or(("0s", text));
    let (fixed, random) = if fixed.contains('(') { (random, fixed) } else { (fixed, random) };
    let fixed = node.part(fixed).duration()?;
    let random = node.part(random);
    let bytes = Encoder::one(&Field::new("delay", shape()), &random)?;
    let (least, law) = match postcard::from_bytes(&bytes).expect("it was encoded as a law") {
        Law::Uniform(min, max) if min <= max => (min, Law::Uniform(0, max - min)),
        Law::Triangular(min, mode, max) if min <= mode && mode <= max => {
            (min, Law::Triangular(0, mode - min, max - min))
        }
        Law::Uniform(..) | Law::Triangular(..) => {
            return Err(node.place.error("these are not in rising order", "put the least first"));
        }
        law => (0, law),
    };
    let overflow = || node.place.error("this delay overflows the largest time", "shorten it");
    let doubt = match law {
        Law::Normal(mean, deviation) => {
            truncation::warning(&random, "normal", &[mean as f64, deviation as f64], true)
        }
        _ => None,
    };
    let least = Duration(fixed.0.checked_add(least).ok_or_else(overflow)?);
    Ok(Delay { least, jitter: Some(Arc::new(law)), doubt })
}

/// The random numbers of one draw.
struct Dice {
    key: [u8; 16],
    thrown: u64,
}

impl Dice {
    /// Strictly between 0 and 1.
    fn uniform(&mut self) -> f64 {
        self.thrown += 1;
        ((xxh3_64_with_seed(&self.key, self.thrown) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Box and Muller's method.
    fn normal(&mut self) -> f64 {
        let radius = libm::sqrt(-2.0 * libm::log(self.uniform()));
        radius * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    /// Of scale 1, by Marsaglia and Tsang's method.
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

impl Jitter for Law {
    fn draw(&self, key: u128) -> Duration {
        let mut dice = Dice { key: key.to_le_bytes(), thrown: 0 };
        let spread =
            |mean, deviation| (deviation as f64 / mean as f64) * (deviation as f64 / mean as f64);
        let micros = match *self {
            Self::Exponential(mean) => -(mean as f64) * libm::log(dice.uniform()),
            Self::Uniform(_, max) => max as f64 * dice.uniform(),
            Self::Triangular(_, mode, max) => {
                let (mode, max, share) = (mode as f64, max as f64, dice.uniform());
                if share * max < mode {
                    libm::sqrt(share * max * mode)
                } else {
                    max - libm::sqrt((1.0 - share) * max * (max - mode))
                }
            }
            Self::Normal(mean, deviation) => mean as f64 + deviation as f64 * dice.normal(),
            Self::Lognormal(mean, deviation) => {
                let variance = libm::log1p(spread(mean, deviation));
                mean as f64 * libm::exp(libm::sqrt(variance) * dice.normal() - variance / 2.0)
            }
            Self::Gamma(mean, deviation) => {
                let spread = spread(mean, deviation);
                mean as f64 * spread * dice.gamma(1.0 / spread)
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
    use crate::error::Place;

    fn delay(text: &str) -> Result<Delay, Error> {
        read(&Node { value: Value::Text(text.into()), place: Place::new("test", text.into()) })
    }

    #[test]
    fn draws_have_the_least_value_mean_and_variance_of_theory() {
        const COUNT: f64 = 200_000.0;
        for (text, least, mean, variance) in [
            ("exponential(2s)", 0, 2.0, 4.0),
            ("3s + exponential(2s)", 3, 5.0, 4.0),
            ("uniform(1s, 7s) + 1s", 2, 5.0, 3.0),
            ("triangular(1s, 4s, 10s)", 1, 5.0, 3.5),
            ("normal(20s, 2s)", 0, 20.0, 4.0),
            ("lognormal(5s, 2s)", 0, 5.0, 4.0),
            ("gamma(5s, 2s)", 0, 5.0, 4.0),
            ("gamma(2s, 3s)", 0, 2.0, 9.0),
        ] {
            let Delay { least: fixed, jitter, .. } = delay(text).unwrap();
            assert_eq!(fixed, Duration(least * 1_000_000), "{text}");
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
