//! One federate's measures by product, station or other part, with a row for each part.

use std::collections::BTreeSet;
use std::io::Write;

use hermis_kernel::FederateId;

use super::heading;
use crate::table::{self, interval};
use hermis_experiment::Sample;

/// Headings that take more characters than this go on in another table below.
const MAX_WIDTH: usize = 90;

/// Puts `m2` before `m10`.
fn sort_key(label: &str) -> (&str, usize, &str) {
    let stem = label.trim_end_matches(|c: char| c.is_ascii_digit());
    (stem, label.len(), label)
}

pub(crate) fn write(sample: &Sample, id: FederateId, out: &mut impl Write) -> std::io::Result<()> {
    let (study, federate) = (&sample.study, sample.study.plan().topology.name(id));
    let parts = sample.names(id).filter_map(|name| name.strip_suffix(']')?.split_once('['));
    let (names, labels): (BTreeSet<_>, BTreeSet<_>) = parts.map(|(n, l)| (n, sort_key(l))).unzip();
    let measures = study.plan().federate(id).descriptor.measures.iter();
    let measures = measures.filter(|measure| names.contains(&*measure.name));
    let mut columns = measures.map(|of| (of, heading(study, &of.name, of.unit))).peekable();
    while columns.peek().is_some() {
        let mut width = 0;
        let some = Vec::from_iter(std::iter::from_fn(|| {
            columns.next_if(|(_, heading)| {
                let is_first = width == 0;
                width += heading.len() + 2;
                is_first || width <= MAX_WIDTH
            })
        }));
        let headings = some.iter().map(|(_, heading)| heading.clone());
        let mut rows = vec![Vec::from_iter([federate.into()].into_iter().chain(headings))];
        for (.., label) in &labels {
            let row =
                Vec::from_iter(some.iter().map(|(of, _)| sample.estimate(id, &of.labelled(label))));
            if row.iter().any(Option::is_some) {
                let cells = row.into_iter().map(interval);
                rows.push([format!("  {label}")].into_iter().chain(cells).collect());
            }
        }
        table::write(&rows, 1, out)?;
        writeln!(out)?;
    }
    Ok(())
}
