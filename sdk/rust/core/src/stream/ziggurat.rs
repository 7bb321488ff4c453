//! Exponential durations by the ziggurat method of Marsaglia and Tsang (2000), in whole numbers.
//!
//! A sandbox checks each floating-point result for a NaN, which makes the usual form of the method
//! three times as slow. Durations are what models draw most.

use rand::RngCore;
use rand_xoshiro::Xoshiro256PlusPlus as Generator;

use crate::Duration;

const LAYERS: usize = 256;
/// Where the tail begins, and the area of each layer.
const TAIL: f64 = 7.697_117_470_131_05;
const AREA: f64 = 0.003_949_659_822_581_572;
/// Values have 32 bits after the point, and widths 28.
const ONE: f64 = (1u64 << 32) as f64;

/// Values stop a little past this, 55, which one draw in 10²³ reaches.
const MOST: u64 = 55 << 32;

/// One of the rectangles that cover the density, from the bottom up.
#[derive(Clone, Copy)]
struct Layer {
    width: u32,
    /// The part of it, in 32 bits, that is wholly below the density.
    core: u32,
}

/// For a number between 0 and 2, by the series for the inverse hyperbolic tangent.
const fn ln(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < 0.7 {
        (x, sum) = (2.0 * x, sum - std::f64::consts::LN_2);
    }
    let ratio = (x - 1.0) / (x + 1.0);
    let (mut term, mut odd) = (2.0 * ratio, 1.0);
    while odd < 60.0 {
        (sum, term, odd) = (sum + term / odd, term * ratio * ratio, odd + 2.0);
    }
    sum
}

/// The layers, and the height of the top of each. The lowest is as wide as its area takes.
static TABLES: ([Layer; LAYERS], [f64; LAYERS]) = {
    let (mut layers, mut tops) = ([Layer { width: 0, core: 0 }; LAYERS], [0.0; LAYERS]);
    let (mut index, mut width, mut top) = (0, TAIL + 1.0, 0.0);
    while index < LAYERS {
        top += AREA / width;
        let above = if index + 1 < LAYERS { -ln(top) } else { 0.0 };
        layers[index].width = (width * ONE / 16.0 + 0.5) as u32;
        layers[index].core = (above / width * ONE) as u32;
        tops[index] = top;
        (index, width) = (index + 1, above);
    }
    (layers, tops)
};

/// A value of mean 1, or else the random bits that missed the core of their layer.
#[inline(always)]
fn attempt(generator: &mut Generator) -> Result<u64, (usize, u64)> {
    let bits = generator.next_u64();
    let (index, along) = (bits as usize % LAYERS, bits >> 32);
    let Layer { width, core } = TABLES.0[index];
    let value = (along * u64::from(width)) >> 28;
    if along < core.into() { Ok(value) } else { Err((index, value)) }
}

/// About one draw in fifty comes here. The generator goes by value, so that the caller's can stay
/// in registers.
#[cold]
#[inline(never)]
fn edge(mut generator: Generator, mut miss: (usize, u64)) -> (Generator, u64) {
    let mut passed = 0;
    loop {
        let (index, value) = miss;
        if index == 0 {
            // The tail is the whole again, further on.
            passed = (passed + (TAIL * ONE) as u64).min(MOST);
        } else {
            let (low, high) = (TABLES.1[index - 1], TABLES.1[index]);
            let height = low + (high - low) * ((generator.next_u64() >> 32) as f64 / ONE);
            if height < (value as f64 / -ONE).exp() {
                return (generator, passed + value);
            }
        }
        match attempt(&mut generator) {
            Ok(value) => return (generator, passed + value),
            Err(next) => miss = next,
        }
    }
}

/// A mean of this or more could overflow the products below.
const LONG: u64 = 1 << 52;

#[inline(always)]
pub(super) fn exponential(generator: &mut Generator, mean: Duration) -> Duration {
    let value = attempt(generator).unwrap_or_else(|miss| {
        let value;
        (*generator, value) = edge(generator.clone(), miss);
        value
    });
    if mean.0 >= LONG {
        return long(value, mean);
    }
    // The product in two halves, rounded to the nearest.
    let (high, low) = (mean.0 >> 26, mean.0 & ((1 << 26) - 1));
    Duration((value * high + ((value * low) >> 26) + (1 << 5)) >> 6)
}

#[cold]
#[inline(never)]
fn long(value: u64, mean: Duration) -> Duration {
    mean * (value as f64 / ONE)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_layers_close_at_the_top() {
        assert!((TABLES.1[0] - (-TAIL).exp()).abs() < 1e-15);
        assert!((TABLES.1[LAYERS - 1] - 1.0).abs() < 1e-10);
    }

    /// Pearson's test in bins of equal width, well into the tail. With 399 degrees of freedom, the
    /// statistic has a deviation of 28.
    #[test]
    fn draws_have_the_exponential_distribution_at_any_mean() {
        const COUNT: f64 = 10e6;
        for mean in [4_000_000, Duration::WEEK.0, LONG - 1, LONG * 40] {
            let (mut generator, mut bins) = (Generator::seed_from_u64(mean), [0.0; 400]);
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
