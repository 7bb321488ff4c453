//! The parts of the report for scenarios, sweeps and searches.

use plotters::style::RGBColor;

use super::charts::{self, COLOURS, Trace, hex};
use super::markup::{Html, text};
use super::title_in_units;
use crate::text::studies as tables;
use hermis_experiment::{Estimate, Findings, Optimum, Point};

const MAX_CHARTS: usize = 8;
const MAX_BARS: usize = 30;
const MAX_ROWS: usize = 200;
/// More points than this are thinned for a chart.
const MAX_DOTS: usize = 2000;

fn estimate(point: &Point, expression: &str) -> Option<Estimate> {
    point.sample()?.estimate_named(expression)
}

/// A key's value at a point as a number and a unit, if it is one.
fn along<'a>(point: &'a Point, key: &str) -> Option<(f64, &'a str)> {
    let value = &point.settings.iter().find(|setting| setting.0 == key)?.1;
    let (number, unit) = value.split_at(
        value.find(|c: char| !c.is_ascii_digit() && !"-.".contains(c)).unwrap_or(value.len()),
    );
    Some((number.parse().ok()?, unit))
}

/// The one unit of a key's values, if they are all numbers.
fn unit<'a>(points: &'a [Point], key: &str) -> Option<&'a str> {
    let first = along(points.first()?, key)?.1;
    points
        .iter()
        .all(|point| along(point, key).is_some_and(|(_, unit)| unit == first))
        .then_some(first)
}

fn trace<'a>(
    points: impl Iterator<Item = &'a Point>,
    [key, expression]: [&str; 2],
    colour: RGBColor,
    is_line: bool,
) -> Trace {
    let mut points = Vec::from_iter(
        points.filter_map(|point| Some((along(point, key)?.0, estimate(point, expression)?))),
    );
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let stride = points.len().div_ceil(MAX_DOTS).max(1);
    Trace { points: points.into_iter().step_by(stride).collect(), colour, is_line }
}

fn legend<'a>(page: &mut Html, entries: impl Iterator<Item = (&'a str, RGBColor)>) {
    let entries = entries.map(|(name, colour)| {
        format!("<span><i style=\"background:{}\"></i>{}</span>", hex(colour), text(name))
    });
    page.push(format!("<p class=\"note legend\">{}</p>", String::from_iter(entries)));
}

/// A chart for each headline measure.
fn grid(page: &mut Html, findings: &Findings, chart: impl Fn(&str) -> String) {
    page.push("<div class=\"pair\">");
    for expression in findings.headline.iter().take(MAX_CHARTS) {
        page.figure(&title_in_units(findings.main(), expression), &chart(expression));
    }
    page.push("</div>");
}

fn bars(points: &[Point], value: impl Fn(&Point) -> Option<Estimate>) -> String {
    let bars = points.iter().filter_map(|point| Some((point.name.clone(), value(point)?)));
    let bars = Vec::from_iter(bars.take(MAX_BARS));
    if bars.is_empty() { String::new() } else { charts::bars(&bars, None, charts::HALF) }
}

fn table(page: &mut Html, rows: &[Vec<String>]) {
    page.table(&rows[..rows.len().min(MAX_ROWS + 1)]);
    if rows.len() > MAX_ROWS + 1 {
        page.note(format!("summary.csv has the other {} rows.", rows.len() - MAX_ROWS - 1));
    }
}

pub(super) fn comparison(page: &mut Html, findings: &Findings) {
    let (points, baseline) = (&findings.points, findings.main());
    page.heading("Scenarios");
    page.note(format!("Means of {} replications each, with 95% intervals.", baseline.len()));
    grid(page, findings, |expression| bars(points, |point| estimate(point, expression)));
    page.heading(&format!("Differences from {}", points[0].name));
    page.note("Scenarios share their random numbers, and are compared replication by replication. An interval that does not cross zero shows a real difference.");
    grid(page, findings, |expression| {
        bars(&points[1..], |point| point.sample()?.difference(baseline, expression))
    });
    page.details("As a table", false, |page| table(page, &tables::comparison(findings)));
}

pub(super) fn sweep(page: &mut Html, findings: &Findings) {
    let (points, keys) = (&findings.points, findings.keys());
    let values = |key: &str| {
        std::collections::BTreeSet::from_iter(
            points.iter().filter_map(|p| Some(along(p, key)?.0.to_bits())),
        )
        .len()
    };
    let key = keys
        .iter()
        .rev()
        .filter(|key| unit(points, key).is_some())
        .max_by_key(|key| values(key))
        .copied();
    // Each line holds the other keys at one set of values.
    let others = |point: &Point| {
        let others = point.settings.iter().filter(|(other, _)| Some(&**other) != key);
        Vec::from_iter(others.map(|(key, value)| format!("{key} = {value}"))).join(", ")
    };
    let mut lines = Vec::new();
    for line in points.iter().map(others) {
        lines.extend((lines.len() <= COLOURS.len() && !lines.contains(&line)).then_some(line));
    }
    page.heading("Sweep");
    match key.filter(|_| lines.len() < points.len() || points.len() > MAX_BARS) {
        Some(key) => {
            let is_line = lines.len() <= COLOURS.len();
            page.note(format!(
                "Each measure against {key}{}.",
                if is_line { ", with 95% intervals" } else { ", at all values of the other keys" }
            ));
            if is_line && lines.len() > 1 {
                legend(page, lines.iter().map(String::as_str).zip(COLOURS));
            }
            grid(page, findings, |expression| {
                let line = |(line, colour): (&String, _)| {
                    trace(
                        points.iter().filter(|p| others(p) == *line),
                        [key, expression],
                        colour,
                        true,
                    )
                };
                let traces = match is_line {
                    true => lines.iter().zip(COLOURS).map(line).collect(),
                    false => vec![trace(points.iter(), [key, expression], COLOURS[0], false)],
                };
                charts::plot(&traces, unit(points, key).unwrap_or_default())
            });
        }
        None => {
            grid(page, findings, |expression| bars(points, |point| estimate(point, expression)))
        }
    }
    table(page, &tables::sweep(findings, points));
}

pub(super) fn verdict(page: &mut Html, findings: &Findings, optimum: &Optimum) {
    let lines =
        tables::verdict(findings, optimum).into_iter().map(|line| text(&line.replace('`', "")));
    page.push(format!("<p class=\"verdict\">{}</p>", Vec::from_iter(lines).join("<br>")));
}

pub(super) fn search(page: &mut Html, findings: &Findings, optimum: &Optimum) {
    let points = &findings.points[..optimum.searched];
    let kinds = [
        ("misses a constraint", charts::FAINT),
        ("meets the constraints", COLOURS[0]),
        ("the best", COLOURS[1]),
    ];
    let kind = |index: usize| {
        if index == optimum.winner { 2 } else { usize::from(optimum.feasible[index]) }
    };
    page.heading("Search");
    page.note(format!(
        "{} at each of the points that were tried.",
        title_in_units(findings.main(), &optimum.objective)
    ));
    legend(page, kinds.into_iter().skip(if optimum.constraints.is_empty() { 2 } else { 0 }));
    page.push("<div class=\"pair\">");
    for key in findings.keys().into_iter().take(MAX_CHARTS) {
        let traces = [0, 1, 2].map(|wanted| {
            let own = points.iter().enumerate().filter(|(index, _)| kind(*index) == wanted);
            trace(own.map(|(_, point)| point), [key, &optimum.objective], kinds[wanted].1, false)
        });
        unit(points, key).inspect(|unit| page.figure(key, &charts::plot(&traces, unit)));
    }
    page.push("</div>");
    page.details("As a table", false, |page| table(page, &tables::sweep(findings, points)));
}
