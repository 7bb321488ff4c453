//! `hermis check` and `hermis verify`.

use std::io::Write;

use hermis_composite::count;
use hermis_experiment::{CompositeInput, ModelLog};
use hermis_report::table::{self, Align};
use hermis_study::{Access, Inputs, Level, ReferenceModelUse, Study};

use super::request::open_study;
use crate::terminal::Terminal;

/// The most places that are listed for one reference model.
const MAX_PLACES: usize = 8;

pub(super) fn check(
    input: &CompositeInput,
    access: &Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let study = open_study(input, Inputs::default(), access)?;
    let uses = study.check(&mut ModelLog::live(&study, Some(Level::Info), &Terminal::new()))?;
    let scenarios = if input.scenario.is_none() { &study.plan().scenarios[1..] } else { &[] };
    for scenario in scenarios {
        study.reopen(&input.overrides(Some(scenario)))?.check(&mut ())?;
    }
    let mut facts = vec![count(study.plan().ids().len() as u64, "federate")];
    facts.extend((!scenarios.is_empty()).then(|| count(scenarios.len() as u64, "scenario")));
    let name = input.composite.display().to_string();
    writeln!(out, "{} is sound: {}.", hermis_composite::printable(&name), facts.join(", "))?;
    let mut rows = Vec::new();
    for ReferenceModelUse { number, name, mut places, .. } in uses {
        if places.len() > MAX_PLACES {
            let more = places.split_off(MAX_PLACES - 1).len();
            places.push(format!("and {more} more"));
        }
        let mut title = format!("  {number}  {name}");
        rows.extend(places.into_iter().map(|place| vec![std::mem::take(&mut title), place]));
    }
    if !rows.is_empty() {
        writeln!(out, "\nIt uses these reference models of SISO-STD-006-2010:")?;
    }
    Ok(table::write(&rows, Align::Left, out)?)
}

pub(super) fn verify(study: &Study, out: &mut impl Write) -> anyhow::Result<()> {
    let mut written = Ok(());
    let mut summary = String::new();
    study.verify(|trial, results| {
        let rollbacks = count(results.engine.rollbacks, "rollback");
        written = writeln!(out, "ok  {:<42}{rollbacks}", trial.name).and_then(|()| out.flush());
        summary =
            format!("{}, digest {}", count(results.engine.messages, "message"), results.digest);
    })?;
    Ok(written.and(writeln!(out, "\nAll runs agree: {summary}."))?)
}
