//! Messages beside the results.

use std::io::Write;

/// Writes to standard error. The run matters more than its log, so a failure is let pass.
pub(crate) fn say(text: &str) {
    drop(std::io::stderr().write_all(text.as_bytes()));
}
