//! Numbers and estimates in a form that is easy to read.

use hermis_composite::group_digits;
use hermis_experiment::Estimate;

/// A number with four significant digits, and at least two decimals unless those are zeros.
pub(crate) fn format_number(value: f64) -> String {
    let size = value.abs();
    if size != 0.0 && !(1e-6..1e15).contains(&size) {
        return format!("{value:.3e}");
    }
    let decimals = (3.0 - size.log10().floor()).clamp(2.0, 9.0) as usize;
    with_decimals(value, decimals).trim_end_matches('0').trim_end_matches('.').into()
}

/// A mean and the half-width of its interval, both rounded to the half-width's second digit. A
/// missing estimate is a dash.
pub(crate) fn format_estimate(estimate: Option<Estimate>) -> String {
    let Some(estimate) = estimate else { return "-".into() };
    let mean = estimate.mean;
    match estimate.half_width().filter(|width| *width > 1e-12 * mean.abs()) {
        Some(width @ 1e-8..1e12) if mean.abs() < 1e15 => {
            let decimals = (1.0 - width.log10().floor()).max(0.0) as usize;
            format!("{} ± {}", with_decimals(mean, decimals), with_decimals(width, decimals))
        }
        Some(width) => format!("{} ± {width:.1e}", format_number(mean)),
        None => format_number(mean),
    }
}

fn with_decimals(value: f64, decimals: usize) -> String {
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    format!("{}{}{fraction}", if value < 0.0 { "-" } else { "" }, group_digits(whole))
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_short_and_grouped() {
        let values = [0.0, 46.0, 962.5, 8.034112, -1331.0132, 8034112.0, 0.00012345678, 1e20];
        let texts =
            ["0", "46", "962.5", "8.034", "-1,331.01", "8,034,112", "0.0001235", "1.000e20"];
        assert_eq!(values.map(super::format_number), texts);
    }
}
