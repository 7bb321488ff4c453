//! Tables as people save them, in CSV, TSV or xlsx.
//!
//! A table is read once into columns. Each column settles how its numbers and dates are written,
//! and what it cannot settle is an error at the cell that needs it.

pub(crate) mod dates;
mod header;
pub(crate) mod lists;
pub(crate) mod numbers;
mod sheet;
mod table;
mod workbook;

pub(crate) use header::Heading;
pub(crate) use table::{Style, Table};
