//! The files of hermis that are not Rust. `hermis-embedded` puts them in the command.

/// The federate interface, which is the one contract between hermis and a vendor's model.
pub const FEDERATE_WIT: &str = include_str!("../../wit/federate.wit");
