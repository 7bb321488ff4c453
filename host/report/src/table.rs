//! Aligned columns and readable numbers.

use std::io::Write;

use hermis_composite::{group_digits, printable};
use unicode_width::UnicodeWidthStr;

use hermis_experiment::Estimate;

/// Writes rows in columns. Those from `numbers` on are aligned right.
///
/// # Errors
///
/// If `out` fails.
pub fn write(rows: &[Vec<String>], numbers: usize, out: &mut impl Write) -> std::io::Result<()> {
    let rows: Vec<Vec<_>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|c: &std::borrow::Cow<'_, str>| c.width())
            .max()
    };
    let widths: Vec<_> = (0..columns).filter_map(width).collect();
    for row in &rows {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column < numbers { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// Four significant digits, and never fewer than two decimals unless they are zeros.
pub fn number(value: f64) -> String {
    let size = value.abs();
    if size != 0.0 && !(1e-6..1e15).contains(&size) {
        return format!("{value:.3e}");
    }
    let decimals = (3.0 - size.log10().floor()).clamp(2.0, 9.0) as usize;
    fixed(value, decimals).trim_end_matches('0').trim_end_matches('.').into()
}

/// A mean and half its interval, both to the second digit of that half. With no estimate, a dash.
pub fn interval(estimate: Option<Estimate>) -> String {
    let Some(Estimate { mean, .. }) = estimate else { return "-".into() };
    let width = estimate.and_then(|estimate| estimate.half_width());
    match width.filter(|width| *width > 1e-12 * mean.abs()) {
        Some(width @ 1e-8..1e12) if mean.abs() < 1e15 => {
            let decimals = (1.0 - width.log10().floor()).max(0.0) as usize;
            format!("{} ± {}", fixed(mean, decimals), fixed(width, decimals))
        }
        Some(width) => format!("{} ± {width:.1e}", number(mean)),
        None => number(mean),
    }
}

fn fixed(value: f64, decimals: usize) -> String {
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
        assert_eq!(values.map(super::number), texts);
    }
}
