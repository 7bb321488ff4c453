//! Results for a person: one table per model, with a row per federate or per measure.

use std::io::Write;

use hermis::{Ending, Mode, Results, Study};
use hermis_composite::{Experiment, ModelSource, printable};
use hermis_descriptor::Unit;
use hermis_kernel::{Duration, FederateId};

use super::table::{self, count, number};

/// A longer table shows only its first rows, and then totals and means.
const MAX_ROWS: usize = 24;
/// More measures than this go in another table below.
const MAX_COLUMNS: usize = 8;
/// Up to so many federates with more measures than that have a column each.
const MAX_TURNED: usize = 8;

/// A measure's name, with its unit.
pub(super) fn heading(study: &Study, name: &str, unit: Unit) -> String {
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
fn columns(study: &Study, results: &Results, ids: &[FederateId]) -> Vec<(String, String)> {
    let plan = study.plan();
    let names = ids.iter().flat_map(|id| results.measures[plan.topology.name(*id)].keys());
    let names: std::collections::BTreeSet<_> = names.collect();
    let mut columns = Vec::new();
    for measure in &plan.federate(ids[0]).descriptor.measures {
        let own = names.iter().filter(|name| name.split('[').next() == Some(&measure.name));
        let own = own.take(if names.contains(&measure.name) { 1 } else { usize::MAX });
        columns.extend(own.map(|&name| (name.clone(), heading(study, name, measure.unit))));
    }
    columns
}

fn rows(
    study: &Study,
    results: &Results,
    ids: &[FederateId],
    columns: &[(String, String)],
) -> Vec<Vec<String>> {
    let plan = study.plan();
    let value =
        |id: &FederateId, name: &String| results.measures[plan.topology.name(*id)].get(name);
    let row = |label: &str, cell: &dyn Fn(&String) -> Option<f64>| {
        let cells = columns.iter().map(|(name, _)| cell(name).map_or("-".into(), number));
        std::iter::once(label.to_owned()).chain(cells).collect::<Vec<_>>()
    };
    let model_type = plan.federate(ids[0]).descriptor.model_type.clone();
    let mut rows =
        vec![[model_type].into_iter().chain(columns.iter().map(|c| c.1.clone())).collect()];
    let shown = if ids.len() > MAX_ROWS { MAX_ROWS / 3 } else { ids.len() };
    for id in &ids[..shown] {
        rows.push(row(&format!("  {}", plan.topology.name(*id)), &|name| value(id, name).copied()));
    }
    if shown < ids.len() {
        let values =
            |name: &String| Vec::from_iter(ids.iter().filter_map(|id| value(id, name).copied()));
        let total = |name: &String| values(name).iter().sum::<f64>();
        rows.push(vec![format!("  {} more, in --json", ids.len() - shown)]);
        rows.push(row("  mean of all", &|name| Some(total(name) / values(name).len() as f64)));
        rows.push(row("  sum of all", &|name| Some(total(name))));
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

fn write_model(
    study: &Study,
    results: &Results,
    ids: &[FederateId],
    out: &mut impl Write,
) -> std::io::Result<()> {
    let mut columns = columns(study, results, ids);
    let measures = || ids.iter().map(|id| &results.measures[study.plan().topology.name(*id)]);
    let is_zero =
        |name: &String| measures().all(|of| of.get(name).is_none_or(|value| *value == 0.0));
    let crowded = columns.len() > MAX_COLUMNS && !columns.iter().all(|(name, _)| is_zero(name));
    let zeros = Vec::from_iter(columns.extract_if(.., |(name, _)| crowded && is_zero(name)));
    let tables = match columns.len() > MAX_COLUMNS && ids.len() <= MAX_TURNED {
        true => vec![turned(&rows(study, results, ids, &columns))],
        false => columns.chunks(MAX_COLUMNS).map(|some| rows(study, results, ids, some)).collect(),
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

/// In the experiment's unit if it is a whole number of those, and otherwise in days and less.
fn time(Experiment { time_unit: (name, unit), .. }: &Experiment, time: Duration) -> String {
    let fits = time.0.is_multiple_of(unit.0) && name.chars().all(char::is_alphabetic);
    if fits { format!("{}{name}", time.0 / unit.0) } else { time.to_string() }
}

pub(super) fn write(
    study: &Study,
    results: &Results,
    parts: bool,
    out: &mut impl Write,
) -> std::io::Result<()> {
    let plan = study.plan();
    let mut models: Vec<(&ModelSource, Vec<FederateId>)> = Vec::new();
    for id in plan.ids_as_written() {
        let model = plan.federate(id).model;
        match models.iter_mut().find(|(known, _)| *known == model) {
            Some((_, ids)) => ids.push(id),
            None => models.push((model, vec![id])),
        }
    }
    for (_, ids) in &models {
        write_model(study, results, ids, out)?;
        if parts {
            ids.iter().try_for_each(|id| super::parts::write(study, results, *id, out))?;
        }
    }
    let mut names = results.measures.values().flat_map(|measures| measures.keys());
    if !parts && names.any(|name| name.ends_with(']')) {
        writeln!(out, "--parts shows each product, station or other part.")?;
    }

    let (until, seed) = (time(&plan.experiment, plan.experiment.until), plan.experiment.seed);
    match results.ending {
        Ending::NoEvents(last) => {
            let last = time(&plan.experiment, last);
            writeln!(out, "Ran out of events at {last}. Measures run to {until}.")?
        }
        _ => writeln!(out, "Reached the end time, {until}.")?,
    }
    let engine = &results.engine;
    let (messages, threads) =
        (count(engine.messages, "message"), count(engine.threads as u64, "thread"));
    write!(out, "{messages} in {:.3} s, {} on {threads}", results.wall.as_secs_f64(), engine.mode)?;
    if engine.mode == Mode::Optimistic {
        write!(out, " with {}", count(engine.rollbacks, "rollback"))?;
    }
    writeln!(out, ".\nSeed {seed}, digest {}.", results.digest)
}
