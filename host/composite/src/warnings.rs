//! Warnings about a composite and its data. Each cause is reported once, with a count.

use std::sync::{Mutex, PoisonError};

use crate::Error;

/// A warning's text without its names and figures. Warnings that agree in this text have the same
/// cause.
pub fn warning_cause(text: &str) -> String {
    let words = text.split('`').step_by(2).flat_map(|plain| plain.split([' ', ';', ',', ':']));
    let words =
        words.filter(|word| !word.is_empty() && !word.contains(|c: char| c.is_ascii_digit()));
    Vec::from_iter(words).join(" ")
}

/// The first warning of each cause, and how many there have been.
#[derive(Default)]
pub(crate) struct Warnings(Mutex<Vec<WarningGroup>>);

struct WarningGroup {
    cause: String,
    first: Error,
    count: usize,
}

impl Warnings {
    pub(crate) fn add(&self, warning: Error) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cause = warning_cause(warning.message());
        match all.iter_mut().find(|known| known.cause == cause) {
            Some(known) => known.count += 1,
            None => all.push(WarningGroup { cause, first: warning.into_warning(), count: 1 }),
        }
    }

    pub(crate) fn into_list(self) -> Vec<Error> {
        let all = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let with_count = |WarningGroup { first, count, .. }| match count {
            1 => first,
            _ => first.with_note(format!("this is the first of {count} warnings of its kind")),
        };
        all.into_iter().map(with_count).collect()
    }
}
