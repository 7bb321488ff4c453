//! The public library. Its interface exposes no type of the inner crates, so that those are free to
//! change.

pub(crate) mod error;
pub(crate) mod options;
pub(crate) mod record;
pub(crate) mod results;
pub(crate) mod study;
