//! The count, mean, variance and range of spans of time.

use super::event_list::Micros;

/// The count, sums and range of some values. The sums are integers, so they do not depend on the
/// order in which a method finds the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moments {
    pub(crate) count: u64,
    pub(crate) sum: u128,
    /// The sum of the squares. It may wrap, and [`Self::variance`] still gets the right result.
    squares: u128,
    min: Micros,
    max: Micros,
}

impl Default for Moments {
    fn default() -> Self {
        Self { count: 0, sum: 0, squares: 0, min: Micros::MAX, max: 0 }
    }
}

/// The most products of two digits whose sum fits in 64 bits.
const CHUNK: usize = 256;
/// The bits in one digit, when a value is split in two to square it.
const DIGIT_BITS: u32 = 28;

/// Visits each item, eight to an iteration, because the sandbox adds a check to each iteration of a
/// loop.
#[inline(always)]
pub(crate) fn for_each_unrolled<T>(items: &[T], mut visit: impl FnMut(&T)) {
    let (eights, rest) = items.as_chunks::<8>();
    for eight in eights {
        eight.iter().for_each(&mut visit);
    }
    rest.iter().for_each(visit);
}

impl Moments {
    pub(crate) fn add(&mut self, value: Micros) {
        let sum = u128::from(value);
        self.merge(&Self { count: 1, sum, squares: sum * sum, min: value, max: value });
    }

    #[inline]
    pub(crate) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares = self.squares.wrapping_add(other.squares);
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
    }

    /// Adds a value for each item. WebAssembly has no 128-bit product, so the squares are summed
    /// digit by digit.
    #[inline(never)]
    pub(crate) fn add_all<T>(&mut self, items: &[T], value: impl Fn(&T) -> Micros) {
        for chunk in items.chunks(CHUNK) {
            let mut sum = 0u64;
            let mut squares = 0u64;
            let mut min = Micros::MAX;
            let mut max = 0;
            for_each_unrolled(chunk, |item| {
                let value = value(item);
                sum = sum.wrapping_add(value);
                squares = squares.wrapping_add(value.wrapping_mul(value));
                min = min.min(value);
                max = max.max(value);
            });
            let squares = if max >> DIGIT_BITS == 0 {
                squares.into()
            } else if max >> (2 * DIGIT_BITS) == 0 {
                // The low 64 bits are already right, and the products with the high digits give the
                // rest.
                let mut highs = 0u64;
                let mut mixed = 0u64;
                for_each_unrolled(chunk, |item| {
                    let high = value(item) >> DIGIT_BITS;
                    let low = value(item) & ((1 << DIGIT_BITS) - 1);
                    highs += high * high;
                    mixed += high * low;
                });
                let upper = (u128::from(highs) << (2 * DIGIT_BITS))
                    + (u128::from(mixed) << (DIGIT_BITS + 1));
                upper + u128::from(squares.wrapping_sub(upper as u64))
            } else {
                chunk.iter().for_each(|item| self.add(value(item)));
                continue;
            };
            self.merge(&Self { count: chunk.len() as u64, sum: sum.into(), squares, min, max });
        }
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / self.count as f64)
    }

    /// The sample variance, whose denominator is one less than the count.
    pub(crate) fn variance(&self) -> Option<f64> {
        let count = u128::from(Some(self.count).filter(|count| *count > 1)?);
        let floor = self.sum / count;
        let rest = self.sum % count;
        let around_floor = self.squares.wrapping_sub(floor.wrapping_mul(self.sum + rest));
        Some((around_floor as f64 - (rest * rest) as f64 / count as f64) / (count - 1) as f64)
    }

    pub(crate) fn min(&self) -> Option<f64> {
        (self.count > 0).then_some(self.min as f64)
    }

    pub(crate) fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max as f64)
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
            let mut together = Moments::default();
            let mut singly = Moments::default();
            together.add_all(&values, |value| *value);
            values.iter().rev().for_each(|value| singly.add(*value));
            assert_eq!(together, singly);
            let variance = 1000.0 * 1001.0 / 12.0 * (step * step) as f64;
            assert!((together.variance().unwrap() / variance - 1.0).abs() < 1e-14);
            assert_eq!((together.min, together.max), (values[0], values[999]));
        }
    }
}
