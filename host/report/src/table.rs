//! Tables of text in aligned columns.

use std::io::Write;

use hermis_composite::printable;
use unicode_width::UnicodeWidthStr;

/// How the columns of a table are aligned.
#[derive(Clone, Copy)]
pub enum Align {
    /// All columns are aligned left.
    Left,
    /// The columns from this index on are aligned right, and those before it left.
    RightFrom(usize),
}

/// Writes rows in columns. Control characters in the cells are escaped.
///
/// # Errors
///
/// If `out` fails.
pub fn write(rows: &[Vec<String>], align: Align, out: &mut impl Write) -> std::io::Result<()> {
    let rows: Vec<Vec<_>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width_of = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max()
    };
    let widths: Vec<_> = (0..columns).filter_map(width_of).collect();
    for row in &rows {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            match align {
                Align::RightFrom(first) if column >= first => format!("{padding}{cell}"),
                _ => format!("{cell}{padding}"),
            }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}
