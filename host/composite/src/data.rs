//! Tables as people save them, in CSV, TSV or xlsx.
//!
//! A table is read once into columns. Each column settles how its numbers and dates are written,
//! and what it cannot settle is an error at the cell that needs it.

pub(crate) mod dates;
mod header;
mod history;
pub(crate) mod lists;
mod months;
pub(crate) mod numbers;
mod periods;
pub(crate) mod records;
mod returns;
mod sheet;
pub(crate) mod spacing;
mod spread;
mod table;
mod time_column;
mod totals;
pub(crate) mod workbook;

pub(crate) use header::Heading;
pub(crate) use table::{Style, Table};
