//! Results for a person: one table per model, with a row per federate or per measure.

pub(crate) mod footer;
mod parts;
pub(crate) mod profile;
pub(crate) mod variants;

use std::collections::BTreeSet;
use std::io::Write;

use hermis_composite::printable;
use hermis_descriptor::Unit;
use hermis_experiment::{Estimate, ExperimentKind, Findings, VariantResults};
use hermis_kernel::FederateId;
use hermis_study::Study;

use crate::numbers::format_estimate;
use crate::table::{self, Align};

/// A longer table shows only its first rows, and then the mean and the sum of all.
const MAX_ROWS: usize = 24;
/// More measures than this go in another table below.
const MAX_COLUMNS: usize = 8;
/// A table with too many measures is transposed instead, if it has up to this many federates.
const MAX_TRANSPOSED_FEDERATES: usize = 8;

/// Which measures of a single run are shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Only the measures of whole federates are shown.
    Federates,
    /// The measures of each product, station or other part are shown too.
    Parts,
}

/// Writes the tables of an experiment, and then how it ended and what it cost.
///
/// # Errors
///
/// If `out` fails.
pub fn write(findings: &Findings, detail: Detail, out: &mut impl Write) -> std::io::Result<()> {
    match &findings.kind {
        ExperimentKind::Run => write_measures(findings.main_results(), detail, out)?,
        _ => variants::write(findings, out)?,
    }
    footer::write(findings, out)
}

/// Writes where the real time of the first replication went, if it was profiled.
///
/// # Errors
///
/// If `out` fails.
pub fn write_profile(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    match findings.all_results().next() {
        Some(first) if !first.profile.is_empty() => profile::write(first, out),
        _ => Ok(()),
    }
}

/// A measure's name, with its unit.
pub(crate) fn with_unit(study: &Study, name: &str, unit: Unit) -> String {
    let time = &study.plan().experiment.time_unit.0;
    match unit {
        Unit::Number => name.into(),
        Unit::Duration => format!("{name} ({time})"),
        Unit::Rate => format!("{name} (/{time})"),
        Unit::SquaredDuration => format!("{name} ({time}²)"),
    }
}

struct Column {
    measure: String,
    heading: String,
}

/// A column for each measure that any of these federates has, in the model's order. A measure is
/// shown by part only if it has no value for the whole federate.
fn columns(results: &VariantResults, ids: &[FederateId]) -> Vec<Column> {
    let study = &results.study;
    let names: BTreeSet<_> = ids.iter().flat_map(|id| results.measure_names(*id)).collect();
    let mut columns = Vec::new();
    for measure in &study.plan().federate(ids[0]).descriptor.measures {
        let matching = names.iter().filter(|name| name.split('[').next() == Some(&measure.name));
        // The name of the whole sorts before those of its parts.
        let shown = matching.take(if names.contains(&*measure.name) { 1 } else { usize::MAX });
        columns.extend(shown.map(|&name| Column {
            measure: name.into(),
            heading: with_unit(study, name, measure.unit),
        }));
    }
    columns
}

fn rows(results: &VariantResults, ids: &[FederateId], columns: &[Column]) -> Vec<Vec<String>> {
    let plan = results.study.plan();
    let row = |label: &str, estimate: &dyn Fn(&str) -> Option<Estimate>| {
        let cells = columns.iter().map(|column| format_estimate(estimate(&column.measure)));
        std::iter::once(label.to_owned()).chain(cells).collect::<Vec<_>>()
    };
    let model_type = plan.federate(ids[0]).descriptor.model_type.clone();
    let headings = columns.iter().map(|column| column.heading.clone());
    let mut rows = vec![[model_type].into_iter().chain(headings).collect()];
    let shown = if ids.len() > MAX_ROWS { MAX_ROWS / 3 } else { ids.len() };
    for id in &ids[..shown] {
        let label = format!("  {}", plan.topology.name(*id));
        rows.push(row(&label, &|name| results.measure_estimate(*id, name)));
    }
    if shown < ids.len() {
        let across_federates = |name: &str, combine: fn(Estimate) -> f64| {
            let all = Vec::from_iter(ids.iter().map(|id| results.measure_values(*id, name)));
            let in_replication =
                |index: usize| Estimate::of(all.iter().map(|values| values[index])).map(combine);
            Estimate::of((0..results.replication_count()).map(in_replication))
        };
        rows.push(vec![format!("  {} more, in --json", ids.len() - shown)]);
        rows.push(row("  mean of all", &|name| across_federates(name, |all| all.mean)));
        rows.push(row("  sum of all", &|name| {
            across_federates(name, |all| all.mean * all.count as f64)
        }));
    }
    rows
}

/// The same table with a row for each measure and a column for each federate.
fn transposed(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    let row = |column: usize| {
        let mut row = Vec::from_iter(rows.iter().map(|row| row[column].trim_start().to_owned()));
        row[0].insert_str(0, if column == 0 { "" } else { "  " });
        row
    };
    (0..rows[0].len()).map(row).collect()
}

/// Writes the tables for the federates of one model. If there are too many measures, those that are
/// always zero are only named.
fn write_model(
    results: &VariantResults,
    ids: &[FederateId],
    out: &mut impl Write,
) -> std::io::Result<()> {
    let mut columns = columns(results, ids);
    let is_zero = |column: &Column| {
        let values = ids.iter().flat_map(|id| results.measure_values(*id, &column.measure));
        values.flatten().all(|value| value == 0.0)
    };
    // Intervals make the columns wider.
    let max_columns =
        if results.replication_count() > 1 { MAX_COLUMNS * 3 / 4 } else { MAX_COLUMNS };
    let is_crowded = columns.len() > max_columns && !columns.iter().all(is_zero);
    let zeros = Vec::from_iter(columns.extract_if(.., |column| is_crowded && is_zero(column)));
    let tables = if columns.len() > max_columns && ids.len() <= MAX_TRANSPOSED_FEDERATES {
        vec![transposed(&rows(results, ids, &columns))]
    } else {
        columns.chunks(max_columns).map(|columns| rows(results, ids, columns)).collect()
    };
    for (index, rows) in tables.iter().enumerate() {
        table::write(rows, Align::RightFrom(1), out)?;
        if index + 1 == tables.len() && !zeros.is_empty() {
            let names = Vec::from_iter(zeros.iter().map(|column| printable(&column.measure)));
            writeln!(out, "  zero: {}", names.join(", "))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_measures(
    results: &VariantResults,
    detail: Detail,
    out: &mut impl Write,
) -> std::io::Result<()> {
    for ids in results.federates_by_model() {
        write_model(results, &ids, out)?;
        if detail == Detail::Parts {
            ids.iter().try_for_each(|id| parts::write(results, *id, out))?;
        }
    }
    let row = |name: String| {
        vec![format!("  {name}"), format_estimate(results.expression_estimate(&name))]
    };
    let rows = Vec::from_iter(results.composite_measures(&[]).into_iter().map(row));
    if !rows.is_empty() {
        writeln!(out, "composite")?;
        table::write(&rows, Align::RightFrom(1), out)?;
        writeln!(out)?;
    }
    let mut names = results.study.plan().ids().flat_map(|id| results.measure_names(id));
    if detail != Detail::Parts && names.any(|name| name.ends_with(']')) {
        writeln!(out, "--parts shows each product, station or other part.")?;
    }
    Ok(())
}
