//! Parameters that are a constant, a list or a random variable, as the user chooses.

use hermis_descriptor::{Bound, Case, Shape};
use rand::Rng;
use rand_distr::{Gamma, LogNormal, Poisson, StandardNormal, Triangular};
use serde::{Deserialize, Serialize};

use crate::value::field;
use crate::{Quantity, Refusal, Stream, Value};

/// Past this mean, a count no longer fits the integers of an `f64`.
const MAX_POISSON_MEAN: f64 = 1e15;

/// Below this mean, rand_distr draws a Poisson number by Knuth's method.
const SMALL_POISSON_MEAN: f64 = 12.0;

const VALID_ARGUMENTS: &str = "its arguments have been checked";

/// The kind of a distribution, with its arguments. The variants must be in the order of the cases
/// in [`Distribution::shape`].
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Kind<T> {
    Constant(T),
    List(Vec<T>),
    Exponential(T),
    Uniform(T, T),
    Triangular(T, T, T),
    Normal(T, T),
    Lognormal(T, T),
    Gamma(T, T),
    Poisson(T),
}

/// Gives the very draws of rand_distr, without its cost of setting up for each.
#[inline(never)]
fn small_poisson(stream: &mut Stream, chance_of_zero: f64) -> f64 {
    let mut generator = stream.generator.clone();
    let mut count = 0u32;
    let mut product = generator.random::<f64>();
    while product > chance_of_zero {
        product *= generator.random::<f64>();
        count += 1;
    }
    stream.generator = generator;
    count.into()
}

/// A source of numbers or durations. Users write one of:
///
/// | | |
/// |---|---|
/// | `4`, `"2d"` | always that value |
/// | `[4, 4, 8]`, or a CSV column | those values, in order |
/// | `"exponential(mean)"` | |
/// | `"uniform(min, max)"` | |
/// | `"triangular(min, mode, max)"` | |
/// | `"normal(mean, deviation)"` | a negative duration counts as zero |
/// | `"lognormal(mean, deviation)"` | the arguments describe the value, not its logarithm |
/// | `"gamma(mean, deviation)"` | |
/// | `"poisson(mean)"` | numbers only |
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Distribution<T> {
    kind: Kind<T>,
    /// How many values of a list have been used since the list last began.
    #[serde(skip)]
    drawn: usize,
    /// For a Poisson distribution, the chance of zero once that has been worked out, or else 0.
    #[serde(skip)]
    chance_of_zero: f64,
}

/// Constructors for distributions that the model fixes itself, instead of taking them as
/// parameters. Each panics if an argument is out of its range.
impl<T: Quantity + Value> Distribution<T> {
    #[track_caller]
    fn new(kind: Kind<T>) -> Self {
        let new = Self { kind, drawn: 0, chance_of_zero: 0.0 };
        let is_valid = match new.kind {
            Kind::Constant(_) | Kind::List(_) | Kind::Uniform(..) => true,
            Kind::Exponential(mean) => mean.to_number() > 0.0,
            Kind::Normal(_, deviation)
            | Kind::Lognormal(_, deviation)
            | Kind::Gamma(_, deviation)
                if deviation.to_number() < 0.0 =>
            {
                false
            }
            _ => new.draw(&mut Stream::__new((0, 0), ""), &mut []).is_some(),
        };
        assert!(is_valid && new.check().is_ok(), "a distribution has an argument out of range");
        new
    }

    /// A distribution that always gives `value`.
    #[track_caller]
    pub fn constant(value: T) -> Self {
        Self::new(Kind::Constant(value))
    }

    /// A distribution that gives `values` in order.
    #[track_caller]
    pub fn list(values: Vec<T>) -> Self {
        Self::new(Kind::List(values))
    }

    /// The distribution that users write as `"exponential(mean)"`.
    #[track_caller]
    pub fn exponential(mean: T) -> Self {
        Self::new(Kind::Exponential(mean))
    }

    /// The distribution that users write as `"uniform(min, max)"`.
    #[track_caller]
    pub fn uniform(min: T, max: T) -> Self {
        Self::new(Kind::Uniform(min, max))
    }

    /// The distribution that users write as `"triangular(min, mode, max)"`.
    #[track_caller]
    pub fn triangular(min: T, mode: T, max: T) -> Self {
        Self::new(Kind::Triangular(min, mode, max))
    }

    /// The distribution that users write as `"normal(mean, deviation)"`.
    #[track_caller]
    pub fn normal(mean: T, deviation: T) -> Self {
        Self::new(Kind::Normal(mean, deviation))
    }

    /// The distribution that users write as `"lognormal(mean, deviation)"`.
    #[track_caller]
    pub fn lognormal(mean: T, deviation: T) -> Self {
        Self::new(Kind::Lognormal(mean, deviation))
    }

    /// The distribution that users write as `"gamma(mean, deviation)"`.
    #[track_caller]
    pub fn gamma(mean: T, deviation: T) -> Self {
        Self::new(Kind::Gamma(mean, deviation))
    }
}

impl<T: Quantity + Value> Distribution<T> {
    #[doc(hidden)]
    pub fn __as_list(&self) -> Option<&[T]> {
        if let Kind::List(values) = &self.kind { Some(values) } else { None }
    }

    /// Fills `values` with the same draws as repeated calls of [`Self::sample`] would give.
    #[inline(never)]
    #[doc(hidden)]
    pub fn __fill(&mut self, stream: &mut Stream, values: &mut [[T; 4]]) {
        match self.kind {
            Kind::Constant(value) => values.fill([value; 4]),
            Kind::Exponential(mean) => {
                // A local copy of the stream stays in registers. The loop is unrolled because the
                // sandbox adds a check to each iteration.
                let mut local = stream.clone();
                for [a, b, c, d] in values {
                    *a = local.exponential(mean);
                    *b = local.exponential(mean);
                    *c = local.exponential(mean);
                    *d = local.exponential(mean);
                }
                *stream = local;
            }
            Kind::List(_) => values.as_flattened_mut().fill_with(|| self.sample(stream)),
            _ => self.draw(stream, values.as_flattened_mut()).expect(VALID_ARGUMENTS),
        }
    }

    /// Returns the next value. A list starts again when it ends.
    #[inline]
    pub fn sample(&mut self, stream: &mut Stream) -> T {
        match &self.kind {
            Kind::Constant(value) => *value,
            Kind::Exponential(mean) => stream.exponential(*mean),
            Kind::List(values) => {
                self.drawn = self.drawn % values.len() + 1;
                values[self.drawn - 1]
            }
            Kind::Poisson(mean) if mean.to_number() < SMALL_POISSON_MEAN => {
                if self.chance_of_zero == 0.0 {
                    self.chance_of_zero = rand_distr::num_traits::Float::exp(-mean.to_number());
                }
                T::from_number(small_poisson(stream, self.chance_of_zero))
            }
            _ => {
                let mut value = [T::from_number(0.0)];
                self.draw(stream, &mut value).expect(VALID_ARGUMENTS);
                value[0]
            }
        }
    }

    /// Returns the next value, or `None` when a list has ended.
    pub fn sample_once(&mut self, stream: &mut Stream) -> Option<T> {
        let ended = matches!(&self.kind, Kind::List(values) if self.drawn == values.len());
        (!ended).then(|| self.sample(stream))
    }

    /// Whether the distribution is a list, so that [`Self::sample_once`] comes to an end.
    pub fn is_list(&self) -> bool {
        self.__as_list().is_some()
    }

    /// Whether every value is zero. If such values were the gaps in an endless series of events,
    /// simulated time would never advance.
    pub fn is_always_zero(&self) -> bool {
        match self.kind {
            Kind::List(ref values) => values.iter().all(|value| value.to_number() == 0.0),
            Kind::Constant(maximum)
            | Kind::Uniform(_, maximum)
            | Kind::Triangular(_, _, maximum) => maximum.to_number() == 0.0,
            Kind::Normal(mean, deviation) => {
                mean.to_number() == 0.0 && deviation.to_number() == 0.0
            }
            _ => false,
        }
    }

    /// Fills `values` for the kinds of distribution that need some set-up, which is done once for
    /// all the values. Returns `None` if the arguments are out of range.
    fn draw(&self, stream: &mut Stream, values: &mut [T]) -> Option<()> {
        let number = T::to_number;
        let generator = &mut stream.generator;
        let mut fill = |draw: &mut dyn FnMut() -> f64| values.fill_with(|| T::from_number(draw()));
        match self.kind {
            Kind::Uniform(min, max) => {
                fill(&mut || number(min) + (number(max) - number(min)) * generator.random::<f64>())
            }
            Kind::Triangular(min, mode, max) => {
                let sampler = Triangular::new(number(min), number(max), number(mode)).ok()?;
                fill(&mut || generator.sample(sampler));
            }
            Kind::Normal(mean, deviation) => {
                fill(&mut || {
                    number(mean) + number(deviation) * generator.sample::<f64, _>(StandardNormal)
                });
            }
            Kind::Lognormal(mean, deviation) => {
                let sampler =
                    LogNormal::from_mean_cv(number(mean), number(deviation) / number(mean)).ok()?;
                fill(&mut || generator.sample(sampler));
            }
            Kind::Gamma(mean, deviation) => {
                let scale = number(deviation) * number(deviation) / number(mean);
                let sampler = Gamma::new(number(mean) / scale, scale).ok()?;
                fill(&mut || generator.sample(sampler));
            }
            Kind::Poisson(mean) => {
                let sampler = Poisson::new(number(mean)).ok()?;
                fill(&mut || generator.sample(sampler));
            }
            Kind::Constant(_) | Kind::List(_) | Kind::Exponential(_) => return None,
        }
        Some(())
    }
}

impl<T: Quantity + Value> Value for Distribution<T> {
    fn shape() -> Shape {
        let above_zero = Some(Bound { value: 0.0, inclusive: false });
        let from_zero = Some(Bound { value: 0.0, inclusive: true });
        let any = |name| field::<T>(name, "", None, None, None);
        let positive = |name| field::<T>(name, "", None, above_zero, None);
        let deviation = || field::<T>("deviation", "", None, from_zero, None);
        let case = |name: &str, fields| Case {
            name: name.into(),
            doc: String::new(),
            fields,
            bare: false,
        };
        let bare = |name, field| Case { bare: true, ..case(name, vec![field]) };
        let mut cases = vec![
            bare("constant", any("value")),
            bare("list", field::<Vec<T>>("values", "", None, None, None)),
            case("exponential", vec![positive("mean")]),
            case("uniform", vec![any("min"), any("max")]),
            case("triangular", vec![any("min"), any("mode"), any("max")]),
            case("normal", vec![any("mean"), deviation()]),
            case("lognormal", vec![positive("mean"), deviation()]),
            case("gamma", vec![positive("mean"), positive("deviation")]),
        ];
        if T::shape() == Shape::Number {
            let maximum = Some(Bound { value: MAX_POISSON_MEAN, inclusive: true });
            cases.push(case("poisson", vec![field::<T>("mean", "", None, above_zero, maximum)]));
        }
        Shape::Choice(cases)
    }

    fn check(&self) -> Result<(), Refusal> {
        let ordered = |values: &[T]| values.is_sorted_by_key(|value| value.to_number());
        let problem = match self.kind {
            Kind::List(ref values) if values.is_empty() => "the list is empty",
            Kind::Uniform(min, max) if !ordered(&[min, max]) => "`min` is above `max`",
            Kind::Triangular(min, mode, max) if !ordered(&[min, mode, max]) => {
                "`min`, `mode` and `max` are not in rising order"
            }
            _ => return Ok(()),
        };
        Err(Refusal::new("", problem))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Duration;

    #[test]
    fn poisson_numbers_are_those_of_rand_distr() {
        for mean in [0.01, 5.0, 11.99, 12.0] {
            let mut ours = Distribution::new(Kind::Poisson(mean));
            let [mut own, mut other] = [(); 2].map(|()| Stream::__new((1, 2), "sizes"));
            for _ in 0..1000 {
                assert_eq!(
                    ours.sample(&mut own),
                    other.generator.sample(Poisson::new(mean).unwrap())
                );
            }
        }
    }

    #[test]
    fn samples_have_the_mean_and_variance_of_theory() {
        const COUNT: f64 = 200_000.0;
        for (kind, mean, variance) in [
            (Kind::Exponential(2.0), 2.0, 4.0),
            (Kind::Uniform(1.0, 7.0), 4.0, 3.0),
            (Kind::Triangular(0.0, 3.0, 9.0), 4.0, 3.5),
            (Kind::Normal(5.0, 2.0), 5.0, 4.0),
            (Kind::Lognormal(5.0, 2.0), 5.0, 4.0),
            (Kind::Gamma(5.0, 2.0), 5.0, 4.0),
            (Kind::Poisson(6.0), 6.0, 6.0),
            (Kind::Poisson(600.0), 600.0, 600.0),
        ] {
            let mut distribution = Distribution { kind, drawn: 0, chance_of_zero: 0.0 };
            let mut stream = Stream::__new((1, 1), "test");
            let errors = (0..COUNT as usize).map(|_| distribution.sample(&mut stream) - mean);
            let (sum, squares) = errors.fold((0.0, 0.0), |(a, b), e: f64| (a + e, b + e * e));
            assert!((sum / COUNT).abs() < 4.0 * (variance / COUNT).sqrt(), "{distribution:?}");
            assert!((squares / COUNT / variance - 1.0).abs() < 0.03, "{distribution:?}");
        }
    }

    #[test]
    fn a_negative_deviation_is_refused() {
        for make in [Distribution::normal, Distribution::lognormal, Distribution::gamma] {
            make(5.0, 1.0);
            assert!(std::panic::catch_unwind(|| make(5.0, -1.0)).is_err());
        }
    }

    #[test]
    fn a_list_ends_or_repeats() {
        let mut stream = Stream::__new((1, 1), "test");
        let mut list =
            Distribution { kind: Kind::List(vec![1.0, 2.0]), drawn: 0, chance_of_zero: 0.0 };
        assert_eq!([(); 3].map(|()| list.sample_once(&mut stream)), [Some(1.0), Some(2.0), None]);
        assert_eq!([(); 3].map(|()| list.sample(&mut stream)), [1.0, 2.0, 1.0]);
    }

    #[test]
    fn a_negative_duration_counts_as_zero() {
        let mut stream = Stream::__new((1, 1), "test");
        let mut gaps = Distribution {
            kind: Kind::Normal(Duration::ZERO, Duration::DAY),
            drawn: 0,
            chance_of_zero: 0.0,
        };
        let zeros = (0..10_000).filter(|_| gaps.sample(&mut stream) == Duration::ZERO).count();
        assert!((4800..5200).contains(&zeros));
    }
}
