//! Results for a person: one table per model, with a row per federate or per measure.

pub(crate) mod ending;
mod parts;
pub(crate) mod profile;
pub(crate) mod studies;

use std::io::Write;

use hermis_composite::printable;
use hermis_descriptor::Unit;
use hermis_kernel::FederateId;
use hermis_study::Study;

use crate::table::{self, interval};
use hermis_experiment::{Estimate, Findings, Kind, Sample};

/// A longer table shows only its first rows, and then totals and means.
const MAX_ROWS: usize = 24;
/// More measures than this go in another table below.
const MAX_COLUMNS: usize = 8;
/// Up to so many federates with more measures than that have a column each.
const MAX_TURNED: usize = 8;

/// Which measures of a single run are shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Those of whole federates.
    Federates,
    /// Also those of each product, station or other part.
    Parts,
}

/// Writes the tables of an experiment, and then how it ended and what it cost.
///
/// # Errors
///
/// If `out` fails.
pub fn write(findings: &Findings, detail: Detail, out: &mut impl Write) -> std::io::Result<()> {
    match &findings.kind {
        Kind::Run => write_measures(findings.main(), detail == Detail::Parts, out)?,
        _ => studies::write(findings, out)?,
    }
    ending::write(findings, out)
}

/// Writes where the real time of the first replication went, if it was profiled.
///
/// # Errors
///
/// If `out` fails.
pub fn write_profile(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    match findings.points.iter().find_map(|point| point.sample()) {
        Some(first) if !first.profile.is_empty() => profile::write(first, out),
        _ => Ok(()),
    }
}

/// A measure's name, with its unit.
pub(crate) fn heading(study: &Study, name: &str, unit: Unit) -> String {
    let time = &study.plan().experiment.time_unit.0;
    match unit {
        Unit::Number => name.into(),
        Unit::Duration => format!("{name} ({time})"),
        Unit::Rate => format!("{name} (/{time})"),
        Unit::SquaredDuration => format!("{name} ({time}²)"),
    }
}

/// The names and headings of the measures that any of these federates has, in the model's order.
/// Those of parts are left out where there is a whole.
fn columns(sample: &Sample, ids: &[FederateId]) -> Vec<(String, String)> {
    let (study, plan) = (&sample.study, sample.study.plan());
    let names = ids.iter().flat_map(|id| sample.names(*id));
    let names: std::collections::BTreeSet<_> = names.collect();
    let mut columns = Vec::new();
    for measure in &plan.federate(ids[0]).descriptor.measures {
        let own = names.iter().filter(|name| name.split('[').next() == Some(&measure.name));
        let own = own.take(if names.contains(&*measure.name) { 1 } else { usize::MAX });
        columns.extend(own.map(|&name| (name.into(), heading(study, name, measure.unit))));
    }
    columns
}

fn rows(sample: &Sample, ids: &[FederateId], columns: &[(String, String)]) -> Vec<Vec<String>> {
    let plan = sample.study.plan();
    let row = |label: &str, cell: &dyn Fn(&str) -> Option<Estimate>| {
        let cells = columns.iter().map(|(name, _)| interval(cell(name)));
        std::iter::once(label.to_owned()).chain(cells).collect::<Vec<_>>()
    };
    let model_type = plan.federate(ids[0]).descriptor.model_type.clone();
    let mut rows =
        vec![[model_type].into_iter().chain(columns.iter().map(|c| c.1.clone())).collect()];
    let shown = if ids.len() > MAX_ROWS { MAX_ROWS / 3 } else { ids.len() };
    for id in &ids[..shown] {
        rows.push(row(&format!("  {}", plan.topology.name(*id)), &|name| {
            sample.estimate(*id, name)
        }));
    }
    if shown < ids.len() {
        let across = |name: &str, of: fn(Estimate) -> f64| {
            let all = Vec::from_iter(ids.iter().map(|id| sample.values(*id, name)));
            Estimate::of(
                (0..sample.len())
                    .map(|run| Estimate::of(all.iter().map(|values| values[run])).map(of)),
            )
        };
        rows.push(vec![format!("  {} more, in --json", ids.len() - shown)]);
        rows.push(row("  mean of all", &|name| across(name, |all| all.mean)));
        rows.push(row("  sum of all", &|name| across(name, |all| all.mean * all.count as f64)));
    }
    rows
}

/// The same table with a row for each measure.
fn turned(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    let row = |column: usize| {
        let mut row = Vec::from_iter(rows.iter().map(|row| row[column].trim_start().to_owned()));
        row[0].insert_str(0, if column == 0 { "" } else { "  " });
        row
    };
    (0..rows[0].len()).map(row).collect()
}

fn write_model(sample: &Sample, ids: &[FederateId], out: &mut impl Write) -> std::io::Result<()> {
    let mut columns = columns(sample, ids);
    let is_zero = |name: &String| {
        ids.iter().flat_map(|id| sample.values(*id, name)).flatten().all(|x| x == 0.0)
    };
    // Intervals take room.
    let most = if sample.len() > 1 { MAX_COLUMNS * 3 / 4 } else { MAX_COLUMNS };
    let crowded = columns.len() > most && !columns.iter().all(|(name, _)| is_zero(name));
    let zeros = Vec::from_iter(columns.extract_if(.., |(name, _)| crowded && is_zero(name)));
    let tables = match columns.len() > most && ids.len() <= MAX_TURNED {
        true => vec![turned(&rows(sample, ids, &columns))],
        false => columns.chunks(most).map(|some| rows(sample, ids, some)).collect(),
    };
    for (index, rows) in tables.iter().enumerate() {
        table::write(rows, 1, out)?;
        if index + 1 == tables.len() && !zeros.is_empty() {
            let names = Vec::from_iter(zeros.iter().map(|(name, _)| printable(name)));
            writeln!(out, "  zero: {}", names.join(", "))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_measures(sample: &Sample, parts: bool, out: &mut impl Write) -> std::io::Result<()> {
    for ids in sample.by_model() {
        write_model(sample, &ids, out)?;
        if parts {
            ids.iter().try_for_each(|id| parts::write(sample, *id, out))?;
        }
    }
    let row = |name: String| vec![format!("  {name}"), interval(sample.estimate_named(&name))];
    let rows = Vec::from_iter(sample.composite(&[]).into_iter().map(row));
    if !rows.is_empty() {
        writeln!(out, "composite")
            .and_then(|()| table::write(&rows, 1, out))
            .and_then(|()| writeln!(out))?;
    }
    let mut names = sample.study.plan().ids().flat_map(|id| sample.names(id));
    if !parts && names.any(|name| name.ends_with(']')) {
        writeln!(out, "--parts shows each product, station or other part.")?;
    }
    Ok(())
}
