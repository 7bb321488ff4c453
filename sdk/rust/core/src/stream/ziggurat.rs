//! Exponential durations by the ziggurat method of Marsaglia and Tsang (2000), in fixed-point
//! arithmetic.
//!
//! A sandbox checks each floating-point result for a NaN, which makes the usual form of the method
//! three times as slow. Durations are what models draw most.

use rand::RngCore;
use rand_xoshiro::Xoshiro256PlusPlus as Generator;

use crate::Duration;

const LAYERS: usize = 256;
/// The value at which the tail begins.
const TAIL_START: f64 = 7.697_117_470_131_05;
/// The area of each layer.
const LAYER_AREA: f64 = 0.003_949_659_822_581_572;
/// The number 1 in fixed point. Values have 32 bits after the point, and widths have 28.
const ONE: f64 = (1u64 << 32) as f64;

/// The limit on the offset into the tail, which is 55. Values stop a little past it, and only one
/// draw in 10²³ gets that far.
const MAX_TAIL_OFFSET: u64 = 55 << 32;

/// One of the rectangles that cover the density, from the bottom up.
#[derive(Clone, Copy)]
struct Layer {
    width: u32,
    /// The fraction of the layer's width that lies wholly below the density, in 32 bits.
    core: u32,
}

/// The natural logarithm of a number between 0 and 2, by the series for the inverse hyperbolic
/// tangent.
const fn ln(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < 0.7 {
        x *= 2.0;
        sum -= std::f64::consts::LN_2;
    }
    let ratio = (x - 1.0) / (x + 1.0);
    let mut term = 2.0 * ratio;
    let mut odd = 1.0;
    while odd < 60.0 {
        sum += term / odd;
        term = term * ratio * ratio;
        odd += 2.0;
    }
    sum
}

struct Tables {
    /// The layers from the bottom up. The lowest is as wide as it must be to have the same area.
    layers: [Layer; LAYERS],
    /// The height of the top of each layer.
    tops: [f64; LAYERS],
}

static TABLES: Tables = {
    let mut layers = [Layer { width: 0, core: 0 }; LAYERS];
    let mut tops = [0.0; LAYERS];
    let mut index = 0;
    let mut width = TAIL_START + 1.0;
    let mut top = 0.0;
    while index < LAYERS {
        top += LAYER_AREA / width;
        let above = if index + 1 < LAYERS { -ln(top) } else { 0.0 };
        layers[index].width = (width * ONE / 16.0 + 0.5) as u32;
        layers[index].core = (above / width * ONE) as u32;
        tops[index] = top;
        index += 1;
        width = above;
    }
    Tables { layers, tops }
};

/// A candidate value that lies outside the core of its layer, and so needs a further test.
struct Miss {
    index: usize,
    value: u64,
}

/// Draws a value of mean 1, unless the candidate misses the core of its layer.
#[inline(always)]
fn attempt(generator: &mut Generator) -> Result<u64, Miss> {
    let bits = generator.next_u64();
    let index = bits as usize % LAYERS;
    let position = bits >> 32;
    let Layer { width, core } = TABLES.layers[index];
    let value = (position * u64::from(width)) >> 28;
    if position < core.into() { Ok(value) } else { Err(Miss { index, value }) }
}

/// Finishes a draw that missed the core of its layer, as about one in fifty do. The generator is
/// passed and returned by value, so that the caller's copy can stay in registers.
#[cold]
#[inline(never)]
fn sample_outside_core(mut generator: Generator, mut miss: Miss) -> (Generator, u64) {
    let mut tail_offset = 0;
    loop {
        let Miss { index, value } = miss;
        if index == 0 {
            // The distribution is memoryless, so its tail is the whole distribution, shifted.
            tail_offset = (tail_offset + (TAIL_START * ONE) as u64).min(MAX_TAIL_OFFSET);
        } else {
            let low = TABLES.tops[index - 1];
            let high = TABLES.tops[index];
            let height = low + (high - low) * ((generator.next_u64() >> 32) as f64 / ONE);
            if height < (value as f64 / -ONE).exp() {
                return (generator, tail_offset + value);
            }
        }
        match attempt(&mut generator) {
            Ok(value) => return (generator, tail_offset + value),
            Err(next) => miss = next,
        }
    }
}

/// A mean of this or more could overflow the products below.
const LONG_MEAN: u64 = 1 << 52;

#[inline(always)]
pub(super) fn exponential(generator: &mut Generator, mean: Duration) -> Duration {
    let value = attempt(generator).unwrap_or_else(|miss| {
        let value;
        (*generator, value) = sample_outside_core(generator.clone(), miss);
        value
    });
    if mean.0 >= LONG_MEAN {
        return scale_by_long_mean(value, mean);
    }
    // The product is computed in two halves, and rounded to the nearest microsecond.
    let high = mean.0 >> 26;
    let low = mean.0 & ((1 << 26) - 1);
    Duration((value * high + ((value * low) >> 26) + (1 << 5)) >> 6)
}

#[cold]
#[inline(never)]
fn scale_by_long_mean(value: u64, mean: Duration) -> Duration {
    mean * (value as f64 / ONE)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_layers_close_at_the_top() {
        assert!((TABLES.tops[0] - (-TAIL_START).exp()).abs() < 1e-15);
        assert!((TABLES.tops[LAYERS - 1] - 1.0).abs() < 1e-10);
    }

    /// Pearson's test in bins of equal width, well into the tail. With 399 degrees of freedom, the
    /// statistic has a deviation of 28.
    #[test]
    fn draws_have_the_exponential_distribution_at_any_mean() {
        const COUNT: f64 = 10e6;
        for mean in [4_000_000, Duration::WEEK.0, LONG_MEAN - 1, LONG_MEAN * 40] {
            let mut generator = Generator::seed_from_u64(mean);
            let mut bins = [0.0; 400];
            for _ in 0..COUNT as usize {
                let value = exponential(&mut generator, Duration(mean)).0 as f64 / mean as f64;
                bins[((value * 40.0) as usize).min(399)] += 1.0;
            }
            let beyond = |bin: usize| if bin < 400 { (bin as f64 / -40.0).exp() } else { 0.0 };
            let terms = bins.iter().enumerate().map(|(bin, found)| {
                let expected = COUNT * (beyond(bin) - beyond(bin + 1));
                (found - expected) * (found - expected) / expected
            });
            let statistic: f64 = terms.sum();
            assert!((statistic - 399.0).abs() < 4.0 * 28.0, "{statistic} at a mean of {mean}");
        }
    }

    /// A value of mean 1 rounds to 0 with the chance 1 - exp(-1/2).
    #[test]
    fn draws_round_to_the_nearest_microsecond() {
        let mut generator = Generator::seed_from_u64(1);
        let zeros =
            (0..100_000).filter(|_| exponential(&mut generator, Duration(1)).0 == 0).count();
        assert!(zeros.abs_diff(39_347) < 620, "{zeros}");
    }
}
