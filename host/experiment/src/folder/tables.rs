//! `measures.csv`, which has one value in each row, and `summary.csv`, which has one estimate.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Write;

use hermis_composite::printable;

use crate::{Estimate, ExperimentKind, Findings, VariantResults};

/// Escapes a cell, so that a spreadsheet does not take it for a formula and a terminal does not act
/// on it.
pub(super) fn safe_cell(text: &str) -> Cow<'_, str> {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{}", printable(text)).into() } else { printable(text) }
}

#[derive(PartialEq, Eq, Hash)]
struct MeasureKey<'a> {
    /// This is empty for a measure of the whole composite.
    federate: &'a str,
    name: &'a str,
    part: &'a str,
}

/// A measure with its value in each replication.
struct Measure<'a> {
    key: MeasureKey<'a>,
    values: Vec<Option<f64>>,
}

/// The measures that `composite` names, followed by all measures of the federates.
fn all_measures<'a>(
    results: &'a VariantResults,
    composite: &'a [String],
) -> impl Iterator<Item = Measure<'a>> {
    let plan = results.study.plan();
    let of_composite = composite.iter().map(|name| Measure {
        key: MeasureKey { federate: "", name, part: "" },
        values: results.expression_values(name),
    });
    let of_federates = plan.ids_as_written().flat_map(move |id| {
        results.measure_names(id).map(move |full_name| {
            let with_part = full_name.strip_suffix(']').and_then(|name| name.split_once('['));
            let (name, part) = with_part.unwrap_or((full_name, ""));
            Measure {
                key: MeasureKey { federate: plan.topology.name(id), name, part },
                values: results.measure_values(id, full_name),
            }
        })
    });
    of_composite.chain(of_federates)
}

/// Writes the header, which ends with `headings`. Then calls `write_rows` for each measure of each
/// variant, with the cells that its rows begin with.
fn write_table(
    findings: &Findings,
    out: &mut dyn Write,
    headings: &[&str],
    mut write_rows: impl FnMut(
        &mut csv::Writer<&mut dyn Write>,
        &VariantResults,
        &[Cow<'_, str>],
        Measure<'_>,
    ) -> csv::Result<()>,
) -> crate::Result<()> {
    let keys = findings.varied_keys();
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    let header = [&["scenario"], &keys[..], &["federate", "measure", "part"], headings].concat();
    writer.write_record(header.into_iter().map(|heading| safe_cell(heading).into_owned()))?;
    for variant in &findings.variants {
        let Some(results) = variant.results() else { continue };
        for measure in all_measures(results, &results.composite_measures(&findings.extra_measures))
        {
            let MeasureKey { federate, name, part } = measure.key;
            let settings = keys.iter().map(|key| variant.value_of(key).unwrap_or(""));
            let cells = [&*variant.name].into_iter().chain(settings).chain([federate, name, part]);
            write_rows(&mut writer, results, &Vec::from_iter(cells.map(safe_cell)), measure)?;
        }
    }
    Ok(writer.flush()?)
}

pub(super) fn write_measures(findings: &Findings, out: &mut dyn Write) -> crate::Result<()> {
    write_table(findings, out, &["replication", "value"], |writer, results, cells, measure| {
        let mut values = (results.study.plan().experiment.first_replication..).zip(measure.values);
        values.try_for_each(|(number, value)| {
            value.map_or(Ok(()), |value| writer.serialize((cells, number, value)))
        })
    })
}

pub(super) fn write_summary(findings: &Findings, out: &mut dyn Write) -> crate::Result<()> {
    let baseline =
        matches!(findings.kind, ExperimentKind::Compare).then(|| findings.main_results());
    let mut headings = vec!["replications", "mean", "half-width"];
    if baseline.is_some() {
        headings.extend(["difference", "difference-half-width"]);
    }
    let composite = baseline.map(|baseline| baseline.composite_measures(&findings.extra_measures));
    let composite = composite.unwrap_or_default();
    let baseline_values: HashMap<_, _> = baseline
        .into_iter()
        .flat_map(|baseline| all_measures(baseline, &composite))
        .map(|measure| (measure.key, measure.values))
        .collect();
    write_table(findings, out, &headings, |writer, results, cells, Measure { key, values }| {
        let estimate = match key.federate {
            "" => results.expression_estimate(key.name),
            _ => Estimate::of(values.iter().copied()),
        };
        let Some(estimate) = estimate else { return Ok(()) };
        let row = (cells, estimate.count, estimate.mean, estimate.half_width());
        let Some(baseline) = baseline else { return writer.serialize(row) };
        let base = baseline_values.get(&key).filter(|_| !std::ptr::eq(baseline, results));
        let difference = base.and_then(|base| match key.federate {
            "" => results.difference_estimate(baseline, key.name),
            _ => Estimate::paired(&values, base),
        });
        let half_width = difference.and_then(|difference| difference.half_width());
        writer.serialize((row, difference.map(|difference| difference.mean), half_width))
    })
}
