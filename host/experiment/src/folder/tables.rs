//! `measures.csv` and `summary.csv`, with one value or one estimate in a row.

use std::borrow::Cow;
use std::io::Write;

use hermis_composite::printable;

use crate::{Estimate, Findings, Kind, Point, Sample};

/// A cell that a spreadsheet will not take for a formula, nor a terminal act on.
pub(super) fn inert(text: &str) -> Cow<'_, str> {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{}", printable(text)).into() } else { printable(text) }
}

/// A measure's federate, name and part, and its values. Those of the composite have no federate.
type Series<'a> = ([&'a str; 3], Vec<Option<f64>>);

fn all_of<'a>(sample: &'a Sample, composite: &'a [String]) -> impl Iterator<Item = Series<'a>> {
    let plan = sample.study.plan();
    let own = plan.ids_as_written().flat_map(move |id| {
        sample.names(id).map(move |name| {
            let (measure, part) =
                name.strip_suffix(']').and_then(|name| name.split_once('[')).unwrap_or((name, ""));
            ([plan.topology.name(id), measure, part], sample.values(id, name))
        })
    });
    composite.iter().map(|name| (["", name, ""], sample.named(name))).chain(own)
}

/// Writes the header, and shows a closure each measure of each point with the cells before its own.
fn write(
    findings: &Findings,
    (out, headings): (&mut dyn Write, &[&str]),
    mut rows: impl FnMut(
        &mut csv::Writer<&mut dyn Write>,
        &Sample,
        &[Cow<'_, str>],
        Series<'_>,
    ) -> csv::Result<()>,
) -> crate::Result<()> {
    let (keys, mut writer) =
        (findings.keys(), csv::WriterBuilder::new().has_headers(false).from_writer(out));
    let header = [&["scenario"], &keys[..], &["federate", "measure", "part"], headings].concat();
    writer.write_record(header.into_iter().map(|heading| inert(heading).into_owned()))?;
    for point @ Point { name, settings, .. } in &findings.points {
        let Some(sample) = point.sample() else { continue };
        let value = |key: &&str| {
            settings.iter().find(|setting| setting.0 == *key).map_or("", |setting| &setting.1)
        };
        for series in all_of(sample, &sample.composite(&findings.asked)) {
            let cells = [&**name].into_iter().chain(keys.iter().map(value)).chain(series.0);
            rows(&mut writer, sample, &Vec::from_iter(cells.map(inert)), series)?;
        }
    }
    Ok(writer.flush()?)
}

pub(super) fn measures(findings: &Findings, out: &mut dyn Write) -> crate::Result<()> {
    write(findings, (out, &["replication", "value"]), |writer, sample, cells, (_, values)| {
        let mut values = (sample.study.plan().experiment.first_replication..).zip(values);
        values.try_for_each(|(number, value)| {
            value.map_or(Ok(()), |value| writer.serialize((cells, number, value)))
        })
    })
}

pub(super) fn summary(findings: &Findings, out: &mut dyn Write) -> crate::Result<()> {
    let headings = ["replications", "mean", "half-width", "difference", "difference-half-width"];
    let baseline = matches!(findings.kind, Kind::Compare).then(|| findings.main());
    let composite =
        baseline.map(|baseline| baseline.composite(&findings.asked)).unwrap_or_default();
    let bases = std::collections::HashMap::<_, _>::from_iter(
        baseline.into_iter().flat_map(|baseline| all_of(baseline, &composite)),
    );
    write(
        findings,
        (out, &headings[..if baseline.is_some() { 5 } else { 3 }]),
        |writer, sample, cells, (key, values)| {
            let [federate, name, _] = key;
            let estimate = match federate {
                "" => sample.estimate_named(name),
                _ => Estimate::of(values.iter().copied()),
            };
            let Some(estimate) = estimate else { return Ok(()) };
            let own = (cells, estimate.count, estimate.mean, estimate.half_width());
            let Some(baseline) = baseline else { return writer.serialize(own) };
            let base = bases.get(&key).filter(|_| !std::ptr::eq(baseline, sample));
            let difference = base.and_then(|base| match federate {
                "" => sample.difference(baseline, name),
                _ => Estimate::paired(&values, base),
            });
            writer.serialize((
                own,
                difference.map(|d| d.mean),
                difference.and_then(|d| d.half_width()),
            ))
        },
    )
}
