//! Tables as people save them, in CSV, TSV or xlsx.
//!
//! A table is read once into columns. The way in which numbers and dates are written is inferred
//! for each column. What cannot be inferred is an error at the first cell that needs it.
//!
//! Throughout these modules, a `spec` is the TOML table that names a file and says how to read it,
//! such as `{ file = "sales.csv", column = "bolts" }`.

mod calendar_names;
pub(crate) mod dates;
mod header;
mod history;
pub(crate) mod lists;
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
pub(crate) use table::{ColumnStyle, Table};
