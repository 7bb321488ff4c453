//! The count, mean, variance and range of spans of time.

use super::calendar::Micros;

/// Sums are whole numbers, so they do not depend on the order in which a method finds the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moments {
    pub(crate) count: u64,
    pub(crate) sum: u128,
    /// It may wrap, which the variance undoes.
    squares: u128,
    least: Micros,
    most: Micros,
}

impl Default for Moments {
    fn default() -> Self {
        Self { count: 0, sum: 0, squares: 0, least: Micros::MAX, most: 0 }
    }
}

/// So many products of two digits fit in a word.
const RUN: usize = 256;
const DIGIT: u32 = 28;

/// A loop over items that takes eight in a turn, since each turn costs a check of the sandbox's.
#[inline(always)]
pub(crate) fn each<T>(items: &[T], mut visit: impl FnMut(&T)) {
    let (eights, rest) = items.as_chunks::<8>();
    for eight in eights {
        eight.iter().for_each(&mut visit);
    }
    rest.iter().for_each(visit);
}

impl Moments {
    pub(crate) fn add(&mut self, value: Micros) {
        let sum = u128::from(value);
        self.merge(&Self { count: 1, sum, squares: sum * sum, least: value, most: value });
    }

    #[inline]
    pub(crate) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares = self.squares.wrapping_add(other.squares);
        (self.least, self.most) = (self.least.min(other.least), self.most.max(other.most));
    }

    /// Adds a value for each item. WebAssembly has no wide product, so this sums by digits.
    #[inline(never)]
    pub(crate) fn add_all<T>(&mut self, items: &[T], value: impl Fn(&T) -> Micros) {
        for run in items.chunks(RUN) {
            let (mut sum, mut squares, mut least, mut most) = (0u64, 0u64, Micros::MAX, 0);
            each(run, |item| {
                let value = value(item);
                sum = sum.wrapping_add(value);
                squares = squares.wrapping_add(value.wrapping_mul(value));
                (least, most) = (least.min(value), most.max(value));
            });
            let squares = if most >> DIGIT == 0 {
                squares.into()
            } else if most >> (2 * DIGIT) == 0 {
                // The low word is right already, and the high digits' products give the rest.
                let (mut highs, mut mixed) = (0u64, 0u64);
                each(run, |item| {
                    let (high, low) = (value(item) >> DIGIT, value(item) & ((1 << DIGIT) - 1));
                    (highs, mixed) = (highs + high * high, mixed + high * low);
                });
                let upper = (u128::from(highs) << (2 * DIGIT)) + (u128::from(mixed) << (DIGIT + 1));
                upper + u128::from(squares.wrapping_sub(upper as u64))
            } else {
                run.iter().for_each(|item| self.add(value(item)));
                continue;
            };
            self.merge(&Self { count: run.len() as u64, sum: sum.into(), squares, least, most });
        }
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / self.count as f64)
    }

    /// The sample variance, with one less than the count below the line.
    pub(crate) fn variance(&self) -> Option<f64> {
        let count = u128::from(Some(self.count).filter(|count| *count > 1)?);
        let (floor, rest) = (self.sum / count, self.sum % count);
        let around_floor = self.squares.wrapping_sub(floor.wrapping_mul(self.sum + rest));
        Some((around_floor as f64 - (rest * rest) as f64 / count as f64) / (count - 1) as f64)
    }

    pub(crate) fn least(&self) -> Option<f64> {
        (self.count > 0).then_some(self.least as f64)
    }

    pub(crate) fn most(&self) -> Option<f64> {
        (self.count > 0).then_some(self.most as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sample variance of 1 to n is n(n + 1)/12, whatever is added to them.
    #[test]
    fn sums_are_exact_at_any_size() {
        for (offset, step) in [(0, 1), ((1 << 28) - 1001, 1), (7, 1 << 30), (u64::MAX / 2, 3)] {
            let values = Vec::from_iter((1..=1000).map(|n| offset + n * step));
            let (mut together, mut singly) = (Moments::default(), Moments::default());
            together.add_all(&values, |value| *value);
            values.iter().rev().for_each(|value| singly.add(*value));
            assert_eq!(together, singly);
            let variance = 1000.0 * 1001.0 / 12.0 * (step * step) as f64;
            assert!((together.variance().unwrap() / variance - 1.0).abs() < 1e-14);
            assert_eq!((together.least, together.most), (values[0], values[999]));
        }
    }
}
