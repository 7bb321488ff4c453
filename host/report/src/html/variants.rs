//! The sections of the report for comparisons, sweeps and searches.

use std::collections::BTreeSet;

use hermis_experiment::{Estimate, Findings, Optimum, Variant};
use plotters::style::RGBColor;

use super::charts::{self, Bar, COLOURS, PlotPoint, PlotSeries, PlotStyle, hex};
use super::markup::{Details, Page, escape};
use super::title_with_unit;
use crate::text::variants::{
    comparison_rows, estimate_at, list_settings, search_summary, sweep_rows,
};

const MAX_CHARTS: usize = 8;
const MAX_BARS: usize = 30;
const MAX_ROWS: usize = 200;
/// A series with more points than this is thinned before it is plotted.
const MAX_PLOTTED_POINTS: usize = 2000;

/// The value of a key as a number with a unit, such as `1.5d`.
struct Quantity<'a> {
    number: f64,
    unit: &'a str,
}

/// The value that a variant gives a key, if that value is a number.
fn quantity<'a>(variant: &'a Variant, key: &str) -> Option<Quantity<'a>> {
    let value = variant.value_of(key)?;
    let end = value.find(|c: char| !c.is_ascii_digit() && !"-.".contains(c)).unwrap_or(value.len());
    Some(Quantity { number: value[..end].parse().ok()?, unit: &value[end..] })
}

/// The unit of a key's values, if they are all numbers in the same unit.
fn common_unit<'a>(variants: &'a [Variant], key: &str) -> Option<&'a str> {
    let unit = quantity(variants.first()?, key)?.unit;
    let has_unit = |variant: &Variant| quantity(variant, key).is_some_and(|it| it.unit == unit);
    variants.iter().all(has_unit).then_some(unit)
}

/// The estimates of an expression against the values of a key, in the order of those values.
fn plot_points<'a>(
    variants: impl Iterator<Item = &'a Variant>,
    key: &str,
    expression: &str,
) -> Vec<PlotPoint> {
    let mut points = Vec::from_iter(variants.filter_map(|variant| {
        Some(PlotPoint {
            x: quantity(variant, key)?.number,
            estimate: estimate_at(variant, expression)?,
        })
    }));
    points.sort_by(|a, b| a.x.total_cmp(&b.x));
    let stride = points.len().div_ceil(MAX_PLOTTED_POINTS).max(1);
    points.into_iter().step_by(stride).collect()
}

fn write_legend<'a>(page: &mut Page, entries: impl Iterator<Item = (&'a str, RGBColor)>) {
    let entries = entries.map(|(name, colour)| {
        format!("<span><i style=\"background:{}\"></i>{}</span>", hex(colour), escape(name))
    });
    page.push(format!("<p class=\"note legend\">{}</p>", String::from_iter(entries)));
}

/// Writes a chart for each headline measure, two in a row.
fn write_headline_charts(page: &mut Page, findings: &Findings, chart: impl Fn(&str) -> String) {
    page.push("<div class=\"pair\">");
    for expression in findings.headline.iter().take(MAX_CHARTS) {
        page.figure(&title_with_unit(findings.main_results(), expression), &chart(expression));
    }
    page.push("</div>");
}

/// A chart with a bar for each variant that has an estimate.
fn variant_bars(variants: &[Variant], estimate: impl Fn(&Variant) -> Option<Estimate>) -> String {
    let bars = variants.iter().filter_map(|variant| {
        Some(Bar { name: variant.name.clone(), estimate: estimate(variant)? })
    });
    let bars = Vec::from_iter(bars.take(MAX_BARS));
    if bars.is_empty() { String::new() } else { charts::bar_chart(&bars, None, charts::HALF_WIDTH) }
}

fn write_bars_of_means(page: &mut Page, findings: &Findings) {
    write_headline_charts(page, findings, |expression| {
        variant_bars(&findings.variants, |variant| estimate_at(variant, expression))
    });
}

fn write_table(page: &mut Page, rows: &[Vec<String>]) {
    page.table(&rows[..rows.len().min(MAX_ROWS + 1)]);
    if rows.len() > MAX_ROWS + 1 {
        page.note(format!("summary.csv has the other {} rows.", rows.len() - MAX_ROWS - 1));
    }
}

pub(super) fn write_comparison(page: &mut Page, findings: &Findings) {
    let baseline = findings.main_results();
    let replications = baseline.replication_count();
    page.heading("Scenarios");
    page.note(format!("Means of {replications} replications each, with 95% intervals."));
    write_bars_of_means(page, findings);
    page.heading(&format!("Differences from {}", findings.variants[0].name));
    page.note(
        "Scenarios share their random numbers, and are compared replication by replication. \
         An interval that does not cross zero shows a real difference.",
    );
    write_headline_charts(page, findings, |expression| {
        variant_bars(&findings.variants[1..], |variant| {
            variant.results()?.difference_estimate(baseline, expression)
        })
    });
    page.details("As a table", Details::Closed, |page| {
        write_table(page, &comparison_rows(findings))
    });
}

/// The key for the x axis of a sweep, which is the numeric key that takes the most values.
fn x_axis_key(findings: &Findings) -> Option<&str> {
    let variants = &findings.variants;
    let distinct_values = |key: &str| {
        let numbers = variants.iter().filter_map(|it| Some(quantity(it, key)?.number.to_bits()));
        BTreeSet::from_iter(numbers).len()
    };
    let keys = findings.varied_keys().into_iter().rev();
    keys.filter(|key| common_unit(variants, key).is_some()).max_by_key(|key| distinct_values(key))
}

pub(super) fn write_sweep(page: &mut Page, findings: &Findings) {
    let variants = &findings.variants;
    let x_key = x_axis_key(findings);
    // Along each line, the other keys keep one set of values, which names the line.
    let line_of = |variant: &Variant| {
        list_settings(variant.settings.iter().filter(|setting| Some(&*setting.key) != x_key))
    };
    let mut lines = Vec::new();
    for line in variants.iter().map(line_of) {
        if lines.len() <= COLOURS.len() && !lines.contains(&line) {
            lines.push(line);
        }
    }
    page.heading("Sweep");
    match x_key.filter(|_| lines.len() < variants.len() || variants.len() > MAX_BARS) {
        Some(key) => {
            let has_lines = lines.len() <= COLOURS.len();
            let detail =
                if has_lines { "with 95% intervals" } else { "at all values of the other keys" };
            page.note(format!("Each measure against {key}, {detail}."));
            if has_lines && lines.len() > 1 {
                write_legend(page, lines.iter().map(String::as_str).zip(COLOURS));
            }
            write_headline_charts(page, findings, |expression| {
                let series = if has_lines {
                    Vec::from_iter(lines.iter().zip(COLOURS).map(|(line, colour)| {
                        let on_line = variants.iter().filter(|variant| line_of(variant) == *line);
                        let points = plot_points(on_line, key, expression);
                        PlotSeries { points, colour, style: PlotStyle::Line }
                    }))
                } else {
                    let points = plot_points(variants.iter(), key, expression);
                    vec![PlotSeries { points, colour: COLOURS[0], style: PlotStyle::Scatter }]
                };
                charts::plot(&series, common_unit(variants, key).unwrap_or_default())
            });
        }
        None => write_bars_of_means(page, findings),
    }
    write_table(page, &sweep_rows(findings, variants));
}

pub(super) fn write_search_summary(page: &mut Page, findings: &Findings, optimum: &Optimum) {
    let lines =
        search_summary(findings, optimum).into_iter().map(|line| escape(&line.replace('`', "")));
    page.push(format!("<p class=\"verdict\">{}</p>", Vec::from_iter(lines).join("<br>")));
}

/// How a point did in a search.
#[derive(Clone, Copy, PartialEq)]
enum PointStatus {
    Infeasible,
    Feasible,
    Best,
}

impl PointStatus {
    /// All statuses, in the order in which their points are drawn.
    const ALL: [Self; 3] = [Self::Infeasible, Self::Feasible, Self::Best];

    fn of(index: usize, optimum: &Optimum) -> Self {
        match optimum.feasible[index] {
            _ if index == optimum.winner => Self::Best,
            true => Self::Feasible,
            false => Self::Infeasible,
        }
    }

    fn label(self) -> &'static str {
        match self {
            Self::Infeasible => "misses a constraint",
            Self::Feasible => "meets the constraints",
            Self::Best => "the best",
        }
    }

    fn colour(self) -> RGBColor {
        match self {
            Self::Infeasible => charts::LIGHT_GREY,
            Self::Feasible => COLOURS[0],
            Self::Best => COLOURS[1],
        }
    }
}

pub(super) fn write_search(page: &mut Page, findings: &Findings, optimum: &Optimum) {
    let searched = &findings.variants[..optimum.searched];
    let objective = title_with_unit(findings.main_results(), &optimum.objective);
    page.heading("Search");
    page.note(format!("{objective} at each of the points that were tried."));
    let in_legend = PointStatus::ALL
        .into_iter()
        .filter(|status| *status == PointStatus::Best || !optimum.constraints.is_empty());
    write_legend(page, in_legend.map(|status| (status.label(), status.colour())));
    page.push("<div class=\"pair\">");
    for key in findings.varied_keys().into_iter().take(MAX_CHARTS) {
        let Some(unit) = common_unit(searched, key) else { continue };
        let series = PointStatus::ALL.map(|status| {
            let indices =
                (0..searched.len()).filter(|index| PointStatus::of(*index, optimum) == status);
            let points =
                plot_points(indices.map(|index| &searched[index]), key, &optimum.objective);
            PlotSeries { points, colour: status.colour(), style: PlotStyle::Scatter }
        });
        page.figure(key, &charts::plot(&series, unit));
    }
    page.push("</div>");
    page.details("As a table", Details::Closed, |page| {
        write_table(page, &sweep_rows(findings, searched))
    });
}
