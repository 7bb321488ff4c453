//! Arithmetic on quantities that allows for rounding errors.

use hermis_sdk::prelude::*;

/// Returns the difference below which two quantities of about `size` count as equal.
///
/// Sums of decimals such as 0.1 leave rounding errors that are smaller than this.
#[inline]
pub fn tolerance(size: f64) -> f64 {
    1e-9 + 1e-12 * size
}

/// Subtracts `amount` from a level. A remainder within the tolerance becomes zero.
pub fn reduce_level(cx: &mut Context, level: &mut Level, amount: f64) {
    let remainder = level.get() - amount;
    level.set(cx, if remainder > tolerance(level.get()) { remainder } else { 0.0 });
}
