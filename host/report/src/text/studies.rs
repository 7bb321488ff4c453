//! The tables of comparisons, sweeps and searches, for the terminal and the report.

use std::io::Write;

use hermis_composite::printable;

use crate::table::{self, interval};
use hermis_composite::count;
use hermis_experiment::{Estimate, Findings, Kind, Method, Optimum, Point, subject};

pub(crate) fn comparison(findings: &Findings) -> Vec<Vec<String>> {
    let (baseline, against) = (findings.main(), format!("less {}", findings.points[0].name));
    let mut rows = vec![["", "mean", &against, "change", ""].map(String::from).to_vec()];
    for expression in &findings.headline {
        let base = baseline.named(expression);
        rows.push(vec![expression.clone()]);
        for (index, point) in findings.points.iter().enumerate() {
            let estimate = point.sample().and_then(|sample| sample.estimate_named(expression));
            let mut row = vec![format!("  {}", point.name), interval(estimate)];
            let difference =
                point.sample().and_then(|sample| sample.difference(baseline, expression));
            if let Some(difference) = difference.filter(|_| index > 0) {
                let size = Estimate::of(base.iter().copied())
                    .map(|base| base.mean.abs())
                    .filter(|size| *size > 0.0);
                let (sign, share) = (
                    if difference.mean > 0.0 { "+" } else { "" },
                    size.map(|size| difference.mean / size),
                );
                let verdict = match (difference.is_clear(), difference.half_width()) {
                    (true, _) => {
                        if difference.mean > 0.0 {
                            "higher"
                        } else {
                            "lower"
                        }
                    }
                    (_, Some(0.0)) => "the same",
                    (_, Some(_)) => "unclear",
                    (_, None) => "",
                };
                row.push(format!("{sign}{}", interval(Some(difference))));
                row.extend([
                    share.map_or("-".into(), |share| format!("{:+.1}%", 100.0 * share)),
                    verdict.into(),
                ]);
            }
            rows.push(row);
        }
    }
    rows
}

/// A row for each of some points. One with no results has dashes.
pub(crate) fn sweep(findings: &Findings, points: &[Point]) -> Vec<Vec<String>> {
    let keys = findings.keys();
    let is_named = points
        .iter()
        .any(|point| !point.settings.first().is_some_and(|(key, _)| point.name.starts_with(key)));
    let headings = is_named.then_some("name").into_iter().chain(keys.iter().copied());
    let mut rows =
        vec![Vec::from_iter(headings.map(String::from).chain(findings.headline.iter().cloned()))];
    rows.extend(points.iter().map(|point| {
        let value = |key: &&str| {
            point.settings.iter().find(|setting| setting.0 == *key).map(|s| s.1.clone())
        };
        let cell = |expression: &String| {
            interval(point.sample().and_then(|sample| sample.estimate_named(expression)))
        };
        let settings = keys.iter().map(|key| value(key).unwrap_or_default());
        is_named
            .then(|| point.name.clone())
            .into_iter()
            .chain(settings)
            .chain(findings.headline.iter().map(cell))
            .collect()
    }));
    rows
}

/// What a search found, in a few sentences.
pub(crate) fn verdict(findings: &Findings, optimum: &Optimum) -> Vec<String> {
    let (winner, fresh) = (&findings.points[optimum.winner], findings.main());
    let settings =
        Vec::from_iter(winner.settings.iter().map(|(key, value)| format!("{key} = {value}")))
            .join(", ");
    let word = if optimum.feasible.last() == Some(&true) { "best" } else { "nearest" };
    let mut lines =
        vec![format!("The {word} of {} is {settings}.", count(optimum.searched as u64, "point"))];
    for constraint in &optimum.constraints {
        let value = fresh.estimate_named(subject(constraint));
        let is_clear = Optimum::margin(fresh, constraint).is_none_or(|(margin, _)| {
            match fresh.method_named(subject(constraint)) {
                Method::Mean => margin.is_clear() || margin.half_width() == Some(0.0),
                _ => value.and_then(|it| it.half_width()).is_some_and(|it| margin.mean.abs() > it),
            }
        });
        let state = if Optimum::meets(fresh, constraint) { "holds" } else { "fails" };
        let doubt = if is_clear { "" } else { ", but within the noise" };
        lines.push(format!("On fresh seeds `{constraint}` {state} at {}{doubt}.", interval(value)));
    }
    let passed_over = findings.points.len() - optimum.searched - 1;
    lines.extend((passed_over > 0).then(|| {
        format!(
            "{} did better in the search, and failed on fresh seeds.",
            count(passed_over as u64, "point")
        )
    }));
    lines.extend(
        (!optimum.is_settled)
            .then(|| "The search ran out of points before it settled; raise --points.".into()),
    );
    lines
}

fn optimum(findings: &Findings, optimum: &Optimum, out: &mut impl Write) -> std::io::Result<()> {
    verdict(findings, optimum).iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
    let samples = Vec::from_iter(
        findings.points[optimum.winner].sample().into_iter().chain([findings.main()]),
    );
    let headings = ["search", "fresh seeds"]
        .iter()
        .zip(&samples)
        .map(|(name, sample)| format!("{name} ({})", sample.len()));
    let mut rows = vec![Vec::from_iter(["(replications)".into()].into_iter().chain(headings))];
    rows.extend(findings.headline.iter().map(|expression| {
        let cells = samples.iter().map(|sample| interval(sample.estimate_named(expression)));
        [format!("  {expression}")].into_iter().chain(cells).collect()
    }));
    writeln!(out).and_then(|()| table::write(&rows, 1, out))
}

pub(crate) fn write(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    /// So many points with no results have their reasons shown.
    const MAX_PROBLEMS: usize = 5;

    match &findings.kind {
        Kind::Optimize(found) => optimum(findings, found, out)?,
        Kind::Compare => table::write(&comparison(findings), 1, out)?,
        Kind::Run | Kind::Sweep => {
            table::write(&sweep(findings, &findings.points), 0, out)?;
            let problems = Vec::from_iter(
                findings.points.iter().filter_map(|point| Some((&point.name, point.problem()?))),
            );
            if !problems.is_empty() {
                writeln!(out, "\n{} gave no results:", count(problems.len() as u64, "point"))?;
            }
            for (name, problem) in problems.iter().take(MAX_PROBLEMS) {
                writeln!(out, "  {}: {problem}", printable(name))?;
            }
        }
    }
    writeln!(out)
}
