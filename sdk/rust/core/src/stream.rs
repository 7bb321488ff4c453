//! Named random streams.

mod ziggurat;

use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::Quantity;

/// A stream of random numbers that depends only on the seed, the replication, the federate's name
/// and the stream's name. The stream's name is the name of its `#[stream]` field.
///
/// Give each source of randomness its own stream. A change to one source then leaves the draws of
/// the others as they were, so scenarios can be compared with common random numbers.
#[derive(Clone, Debug)]
pub struct Stream {
    key: (u64, u64),
    pub(crate) generator: Xoshiro256PlusPlus,
}

impl Stream {
    #[doc(hidden)]
    pub fn __new(key: (u64, u64), name: &str) -> Self {
        let text = [&key.0.to_le_bytes(), &key.1.to_le_bytes(), name.as_bytes()].concat();
        let [key_bits, low, high] = [0, 1, 2].map(|seed| xxh3_128_with_seed(&text, seed));
        let mut seed = [0; 32];
        seed.copy_from_slice([low, high].map(u128::to_le_bytes).as_flattened());
        let key = (key_bits as u64, (key_bits >> 64) as u64);
        Self { key, generator: Xoshiro256PlusPlus::from_seed(seed) }
    }

    /// Derives a stream for one part of a model, such as a station. Draws from this stream do not
    /// affect the derived one.
    pub fn named(&self, name: &str) -> Self {
        Self::__new(self.key, name)
    }

    /// Draws 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.generator.next_u64()
    }

    /// Draws a number uniformly from 0 up to, but not including, 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.generator.random()
    }

    /// Returns true with the given probability.
    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// Draws a whole number uniformly from 0 to `count - 1`.
    ///
    /// # Panics
    ///
    /// Panics if `count` is zero.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        self.generator.random_range(0..count)
    }

    /// Draws an exponentially distributed number or duration.
    #[inline(always)]
    pub fn exponential<T: Quantity>(&mut self, mean: T) -> T {
        mean.map_duration(|mean| ziggurat::exponential(&mut self.generator, mean)).unwrap_or_else(
            || T::from_number(mean.to_number() * self.generator.sample::<f64, _>(rand_distr::Exp1)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::Stream;

    #[test]
    fn a_stream_depends_on_its_key_and_name_alone() {
        let first = |key, name| Stream::__new(key, name).bits();
        assert_eq!(first((1, 2), "a"), first((1, 2), "a"));
        assert_ne!(first((1, 2), "a"), first((1, 2), "b"));
        assert_ne!(first((1, 2), "a"), first((2, 1), "a"));
        let mut stream = Stream::__new((1, 2), "a");
        let before = stream.named("part").bits();
        assert_ne!(stream.bits(), before);
        assert_eq!(stream.named("part").bits(), before);
    }
}
