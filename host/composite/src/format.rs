//! The top of a composite's file: its version and its keys.

use crate::Error;
use crate::document::Node;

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

pub(crate) fn check_keys(root: &Node) -> Result<(), Error> {
    check_format(root).and_then(|()| root.only("a composite", "key", &KEYS))
}

pub(crate) fn check_format(root: &Node) -> Result<(), Error> {
    check_version(root, FORMAT)
}

/// This comes before any other check, since a later format may have changed all else.
pub(crate) fn check_version(root: &Node, known: u64) -> Result<(), Error> {
    let Some(node) = root.get("format") else { return Ok(()) };
    Error::if_newer("this file", node.integer(1, u64::MAX)?, known).map_err(|it| it.at(&node.place))
}
