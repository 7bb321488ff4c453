//! One federate's measures by product, station or other part, with a row for each part.

use std::collections::BTreeSet;
use std::io::Write;

use hermis_experiment::VariantResults;
use hermis_kernel::FederateId;

use super::with_unit;
use crate::numbers::format_estimate;
use crate::table::{self, Align};

/// Headings that take more characters than this continue in another table below.
const MAX_WIDTH: usize = 90;

/// The label of a part, in an order that puts `m2` before `m10`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PartLabel<'a> {
    /// The label without its final digits.
    stem: &'a str,
    length: usize,
    text: &'a str,
}

impl<'a> PartLabel<'a> {
    fn new(text: &'a str) -> Self {
        Self { stem: text.trim_end_matches(|c: char| c.is_ascii_digit()), length: text.len(), text }
    }
}

pub(super) fn write(
    results: &VariantResults,
    id: FederateId,
    out: &mut impl Write,
) -> std::io::Result<()> {
    let study = &results.study;
    let federate = study.plan().topology.name(id);
    let (names, labels): (BTreeSet<_>, BTreeSet<_>) = results
        .measure_names(id)
        .filter_map(|name| name.strip_suffix(']')?.split_once('['))
        .map(|(name, label)| (name, PartLabel::new(label)))
        .unzip();
    let measures = study.plan().federate(id).descriptor.measures.iter();
    let mut remaining = measures
        .filter(|measure| names.contains(&*measure.name))
        .map(|measure| (measure, with_unit(study, &measure.name, measure.unit)))
        .peekable();
    while remaining.peek().is_some() {
        let mut width = 0;
        let columns = Vec::from_iter(std::iter::from_fn(|| {
            remaining.next_if(|(_, heading)| {
                let is_first = width == 0;
                width += heading.len() + 2;
                is_first || width <= MAX_WIDTH
            })
        }));
        let headings = columns.iter().map(|(_, heading)| heading.clone());
        let mut rows = vec![Vec::from_iter([federate.into()].into_iter().chain(headings))];
        for PartLabel { text: label, .. } in &labels {
            let estimates = Vec::from_iter(
                columns
                    .iter()
                    .map(|(measure, _)| results.measure_estimate(id, &measure.labelled(label))),
            );
            if estimates.iter().any(Option::is_some) {
                let cells = estimates.into_iter().map(format_estimate);
                rows.push([format!("  {label}")].into_iter().chain(cells).collect());
            }
        }
        table::write(&rows, Align::RightFrom(1), out)?;
        writeln!(out)?;
    }
    Ok(())
}
