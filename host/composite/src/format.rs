//! The top level of a composite's file: the version of its format, and its keys.

use crate::Error;
use crate::document::DocumentNode;

/// The version of the file format. A file without `format` is of version 1.
const FORMAT: u64 = 1;
pub(crate) const KEYS: [&str; 11] = [
    "experiment",
    "federate",
    "link",
    "measure",
    "scenario",
    "site-table",
    "link-table",
    "limits",
    "export",
    "bases",
    "format",
];

pub(crate) fn check_keys(root: &DocumentNode) -> Result<(), Error> {
    check_format(root).and_then(|()| root.allow_only("a composite", "key", &KEYS))
}

pub(crate) fn check_format(root: &DocumentNode) -> Result<(), Error> {
    check_version(root, FORMAT)
}

/// Refuses a file whose `format` is above `known`. Call this before any other check, because a
/// later format may have changed everything else.
pub(crate) fn check_version(root: &DocumentNode, known: u64) -> Result<(), Error> {
    let Some(node) = root.get("format") else { return Ok(()) };
    Error::if_newer("this file", node.integer(1, u64::MAX)?, known)
        .map_err(|error| error.at(&node.location))
}
