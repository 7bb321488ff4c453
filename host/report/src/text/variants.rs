//! The tables of comparisons, sweeps and searches, for the terminal and the report.

use std::io::Write;

use hermis_composite::{count, printable};
use hermis_experiment::{
    Estimate, ExperimentKind, Findings, IntervalMethod, Optimum, Setting, Variant, VariantResults,
    constraint_subject,
};

use crate::numbers::format_estimate;
use crate::table::{self, Align};

/// Only this many of the points that have no results are listed with their reasons.
const MAX_FAILURES: usize = 5;

/// The mean of an expression at a variant, if it has one there.
pub(crate) fn estimate_at(variant: &Variant, expression: &str) -> Option<Estimate> {
    variant.results()?.expression_estimate(expression)
}

/// Some settings as `a = 1, b = 2`.
pub(crate) fn list_settings<'a>(settings: impl IntoIterator<Item = &'a Setting>) -> String {
    let each = settings.into_iter().map(|Setting { key, value }| format!("{key} = {value}"));
    Vec::from_iter(each).join(", ")
}

/// The cells for a difference from the baseline: its estimate, its share of the baseline's mean,
/// and a word for its direction.
fn difference_cells(difference: Estimate, baseline: Option<Estimate>) -> [String; 3] {
    let sign = if difference.mean > 0.0 { "+" } else { "" };
    let baseline_size = baseline.map(|baseline| baseline.mean.abs()).filter(|size| *size > 0.0);
    let share = baseline_size.map(|size| difference.mean / size);
    let direction = match difference.half_width() {
        _ if difference.excludes_zero() && difference.mean > 0.0 => "higher",
        _ if difference.excludes_zero() => "lower",
        Some(0.0) => "the same",
        Some(_) => "unclear",
        None => "",
    };
    [
        format!("{sign}{}", format_estimate(Some(difference))),
        share.map_or("-".into(), |share| format!("{:+.1}%", 100.0 * share)),
        direction.into(),
    ]
}

/// For each headline measure, a row with its name and then a row for each scenario.
pub(crate) fn comparison_rows(findings: &Findings) -> Vec<Vec<String>> {
    let baseline = findings.main_results();
    let difference_heading = format!("less {}", findings.variants[0].name);
    let mut rows = vec![["", "mean", &difference_heading, "change", ""].map(String::from).to_vec()];
    for expression in &findings.headline {
        let baseline_estimate = baseline.expression_estimate(expression);
        rows.push(vec![expression.clone()]);
        for (index, variant) in findings.variants.iter().enumerate() {
            let mut row = vec![
                format!("  {}", variant.name),
                format_estimate(estimate_at(variant, expression)),
            ];
            if index > 0
                && let Some(results) = variant.results()
                && let Some(difference) = results.difference_estimate(baseline, expression)
            {
                row.extend(difference_cells(difference, baseline_estimate));
            }
            rows.push(row);
        }
    }
    rows
}

/// A row for each of some variants. A variant with no results has dashes.
pub(crate) fn sweep_rows(findings: &Findings, variants: &[Variant]) -> Vec<Vec<String>> {
    let keys = findings.varied_keys();
    let is_named_by_settings = |variant: &Variant| {
        variant.settings.first().is_some_and(|setting| variant.name.starts_with(&setting.key))
    };
    let has_names = !variants.iter().all(is_named_by_settings);
    let headings = has_names.then_some("name").into_iter().chain(keys.iter().copied());
    let mut rows =
        vec![Vec::from_iter(headings.map(String::from).chain(findings.headline.iter().cloned()))];
    rows.extend(variants.iter().map(|variant| {
        let name = has_names.then(|| variant.name.clone());
        let settings = keys.iter().map(|key| variant.value_of(key).unwrap_or_default().to_owned());
        let estimates = findings.headline.iter().map(|expression| estimate_at(variant, expression));
        name.into_iter().chain(settings).chain(estimates.map(format_estimate)).collect()
    }));
    rows
}

/// A sentence that says whether a constraint holds on fresh seeds, and whether that is certain.
fn constraint_sentence(fresh: &VariantResults, constraint: &str) -> String {
    let subject = constraint_subject(constraint);
    let estimate = fresh.expression_estimate(subject);
    let margin = fresh.margin(constraint).map(|margin| margin.estimate);
    let is_beyond_noise = margin.is_none_or(|margin| match fresh.expression_method(subject) {
        IntervalMethod::Mean => margin.excludes_zero() || margin.half_width() == Some(0.0),
        _ => estimate.and_then(|it| it.half_width()).is_some_and(|width| margin.mean.abs() > width),
    });
    let state = if fresh.meets(constraint) { "holds" } else { "fails" };
    let doubt = if is_beyond_noise { "" } else { ", but within the noise" };
    format!("On fresh seeds `{constraint}` {state} at {}{doubt}.", format_estimate(estimate))
}

/// What a search found, in a few sentences.
pub(crate) fn search_summary(findings: &Findings, optimum: &Optimum) -> Vec<String> {
    let settings = list_settings(&findings.variants[optimum.winner].settings);
    let word = if optimum.feasible.last() == Some(&true) { "best" } else { "nearest" };
    let searched = count(optimum.searched as u64, "point");
    let mut lines = vec![format!("The {word} of {searched} is {settings}.")];
    let fresh = findings.main_results();
    lines.extend(optimum.constraints.iter().map(|it| constraint_sentence(fresh, it)));
    let rejected = findings.variants.len() - optimum.searched - 1;
    if rejected > 0 {
        let rejected = count(rejected as u64, "point");
        lines.push(format!("{rejected} did better in the search, and failed on fresh seeds."));
    }
    if !optimum.is_settled {
        lines.push("The search ran out of points before it settled; raise --points.".into());
    }
    lines
}

fn write_search(
    findings: &Findings,
    optimum: &Optimum,
    out: &mut impl Write,
) -> std::io::Result<()> {
    for line in search_summary(findings, optimum) {
        writeln!(out, "{}", printable(&line))?;
    }
    let in_search = findings.variants[optimum.winner].results();
    let columns = Vec::from_iter(in_search.into_iter().chain([findings.main_results()]));
    let headings = ["search", "fresh seeds"]
        .iter()
        .zip(&columns)
        .map(|(name, results)| format!("{name} ({})", results.replication_count()));
    let mut rows = vec![Vec::from_iter(["(replications)".into()].into_iter().chain(headings))];
    rows.extend(findings.headline.iter().map(|expression| {
        let cells =
            columns.iter().map(|results| format_estimate(results.expression_estimate(expression)));
        [format!("  {expression}")].into_iter().chain(cells).collect()
    }));
    writeln!(out)?;
    table::write(&rows, Align::RightFrom(1), out)
}

fn write_sweep(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    table::write(&sweep_rows(findings, &findings.variants), Align::RightFrom(0), out)?;
    let failures = Vec::from_iter(
        findings
            .variants
            .iter()
            .filter_map(|variant| Some((&variant.name, variant.failure_reason()?))),
    );
    if !failures.is_empty() {
        writeln!(out, "\n{} gave no results:", count(failures.len() as u64, "point"))?;
    }
    for (name, reason) in failures.iter().take(MAX_FAILURES) {
        writeln!(out, "  {}: {reason}", printable(name))?;
    }
    Ok(())
}

pub(super) fn write(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    match &findings.kind {
        ExperimentKind::Optimize(optimum) => write_search(findings, optimum, out)?,
        ExperimentKind::Compare => {
            table::write(&comparison_rows(findings), Align::RightFrom(1), out)?
        }
        ExperimentKind::Run | ExperimentKind::Sweep => write_sweep(findings, out)?,
    }
    writeln!(out)
}
