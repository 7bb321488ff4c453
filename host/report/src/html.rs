//! `report.html`: one file with no script, whose charts are SVG.

mod charts;
mod diagram;
mod markup;
mod time_series;
mod variants;

use std::path::Path;

use charts::Bar;
use hermis_composite::count;
use hermis_experiment::network::Network;
use hermis_experiment::{
    Estimate, ExperimentKind, Findings, IntervalMethod, Request, VariantResults,
};
use hermis_kernel::Duration;
use markup::{Details, Page, escape};

use crate::numbers::{format_estimate, format_number};
use crate::text::{profile, with_unit};

/// Only this many scenarios have a diagram and time series.
const MAX_SCENARIO_VIEWS: usize = 6;
/// The most models, federates of a model, and measures of a model that "All measures" lists.
const MAX_LISTED: usize = 60;
const MAX_PROFILED_FEDERATES: usize = 12;
const MAX_BULLWHIP_BARS: usize = 12;

/// A duration in words, in the longest unit of which it is a whole number.
fn duration_in_words(span: Duration) -> String {
    let units = [("week", 604_800), ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)];
    let mut units = units.map(|(name, seconds)| (name, seconds * 1_000_000)).into_iter();
    let unit = units.find(|(_, unit)| span.0.is_multiple_of(*unit));
    unit.map_or(span.to_string(), |(name, unit)| count(span.0 / unit, name))
}

fn capitalized(mut text: String) -> String {
    text.get_mut(..1).map(str::make_ascii_uppercase);
    text
}

/// An expression as a title: `sum(*.cost)` is "Total cost". A complex expression stays as it is.
fn title(expression: &str) -> String {
    let call = expression.strip_suffix(')').and_then(|call| call.split_once('('));
    let (function, argument) = call.unwrap_or(("", expression));
    let (federates, measure) = argument.split_once('.').unwrap_or(("*", argument));
    let is_simple = |part: &str| part.chars().all(|c| c.is_alphanumeric() || "-_*[]".contains(c));
    if !is_simple(federates) || !is_simple(measure) {
        return expression.into();
    }
    let measure = measure.replace('-', " ").replace("on time", "on-time");
    let title = capitalized(match function {
        "" => measure,
        "sum" => format!("total {measure}"),
        "mean" => format!("mean {measure}"),
        _ => return expression.into(),
    });
    if federates == "*" { title } else { format!("{title}, {federates}") }
}

/// An expression's title, followed by its unit if it reads just one measure that has a unit.
fn title_with_unit(results: &VariantResults, expression: &str) -> String {
    let plan = results.study.plan();
    let title = title(expression);
    let name = expression.trim_end_matches(')').rsplit('.').next().unwrap_or_default();
    let first_federate = plan.expression("", expression).ok().and_then(|parsed| {
        let (_, ids) = *parsed.measures().first()?;
        Some(ids[0])
    });
    let declared = first_federate
        .filter(|_| title != expression && expression.contains('.'))
        .and_then(|id| plan.federate(id).descriptor.measures.iter().find(|it| it.name == name));
    declared.map_or(title.clone(), |measure| with_unit(&results.study, &title, measure.unit))
}

fn write_header(page: &mut Page, request: &Request, main: &VariantResults) {
    let file = &request.input.composite;
    // The name `composite.toml` says nothing, so such a file takes the name of its folder.
    let absolute = std::path::absolute(file).unwrap_or_default();
    let folder =
        absolute.parent().and_then(Path::file_name).filter(|_| file.ends_with("composite.toml"));
    let name = folder.or(file.file_stem()).unwrap_or_default().to_string_lossy();
    let name = capitalized(name.replace(['-', '_'], " "));
    let experiment = &main.study.plan().experiment;
    let mut facts = vec![
        count(main.study.plan().ids().len() as u64, "federate"),
        count(main.replication_count() as u64, "replication"),
    ];
    facts.push(match (experiment.date(Default::default()), experiment.date(experiment.until)) {
        (Some(start), Some(end)) => format!("{start} to {end}"),
        _ => format!("{} simulated", duration_in_words(experiment.until)),
    });
    if experiment.warm_up.0 > 0 {
        facts.push(format!("{} of warm-up", duration_in_words(experiment.warm_up)));
    }
    facts.extend(request.input.scenario.as_ref().map(|name| format!("scenario {name}")));
    page.begin(&name);
    page.push(format!(
        "<header><h1>{}</h1><p>{}</p></header>",
        escape(&name),
        escape(&facts.join(" · "))
    ));
}

/// Writes a tile with the mean of each headline measure.
fn write_tiles(page: &mut Page, results: &VariantResults, headline: &[String]) {
    page.push("<div class=\"tiles\">");
    for expression in headline {
        let Some(estimate) = results.expression_estimate(expression) else { continue };
        // Shares are shown as percentages. In the standard models, their names end in these ways.
        let name = expression.trim_end_matches(')');
        let is_share = ["-rate", "utilisation"].iter().any(|end| name.ends_with(end))
            && !name.contains(' ')
            && (0.0..=1.0).contains(&estimate.mean)
            && results.expression_method(expression) == IntervalMethod::Mean;
        let figure = format_estimate(if is_share {
            let shares = results.expression_values(expression).into_iter();
            Estimate::of(shares.map(|share| Some(100.0 * share?)))
        } else {
            Some(estimate)
        });
        let unit = if is_share { "%" } else { "" };
        let (mean, half_width) = figure.split_once(' ').unwrap_or((&figure, ""));
        let tooltip = escape(expression);
        let title = escape(&title_with_unit(results, expression));
        page.push(format!(
            "<div title=\"{tooltip}\"><span>{title}</span><strong>{mean}{unit}</strong>\
             <small>{half_width}</small></div>"
        ));
    }
    page.push("</div>");
    page.note(match results.replication_count() {
        1 => "These are from one replication, so they have no intervals.".into(),
        count => format!("Means of {count} replications. ± is half the width of the 95% interval."),
    });
}

fn write_bullwhip(page: &mut Page, results: &VariantResults, network: &Network) {
    let bars = network.charted.iter().filter_map(|set| {
        let members =
            Vec::from_iter(set.members.iter().map(|id| results.measure_values(*id, "bullwhip")));
        let mean_in = |replication: usize| {
            Estimate::of(members.iter().map(|values| values[replication])).map(|it| it.mean)
        };
        let estimate = Estimate::of((0..results.replication_count()).map(mean_in))?;
        Some(Bar { name: set.name.clone(), estimate })
    });
    let bars = Vec::from_iter(bars.take(MAX_BULLWHIP_BARS));
    if !bars.is_empty() {
        page.heading("Bullwhip by stage");
        page.note(
            "The variance of a stage's orders over that of its demand, from the market upstream. \
             Above 1, it amplifies swings.",
        );
        page.figure("", &charts::bar_chart(&bars, Some(1.0), charts::FULL_WIDTH));
    }
}

/// Writes the diagram, the time series and the bullwhip of one variant.
fn write_network_sections(page: &mut Page, results: &VariantResults) {
    let network = Network::new(results.study.plan());
    diagram::write(page, results, &network);
    time_series::write(page, results, &network);
    write_bullwhip(page, results, &network);
}

fn write_all_measures(page: &mut Page, results: &VariantResults) {
    let plan = results.study.plan();
    page.heading("All measures");
    for ids in results.federates_by_model().iter().take(MAX_LISTED) {
        let model = plan.federate(ids[0]).descriptor;
        let shown = &ids[..ids.len().min(MAX_LISTED)];
        let has_value =
            |name: &str| shown.iter().any(|id| results.measure_estimate(*id, name).is_some());
        let measures =
            Vec::from_iter(model.measures.iter().filter(|it| has_value(&it.name)).take(MAX_LISTED));
        let headings = measures.iter().map(|it| with_unit(&results.study, &it.name, it.unit));
        let mut rows = vec![Vec::from_iter([String::new()].into_iter().chain(headings))];
        rows.extend(shown.iter().map(|id| {
            let cells =
                measures.iter().map(|it| format_estimate(results.measure_estimate(*id, &it.name)));
            [plan.topology.name(*id).into()].into_iter().chain(cells).collect()
        }));
        let summary = format!("{} ({})", model.model_type, format_number(ids.len() as f64));
        page.details(&summary, Details::Closed, |page| {
            page.table(&rows);
            if shown.len() < ids.len() {
                let others = format_number((ids.len() - shown.len()) as f64);
                page.note(format!("summary.csv has the other {others}."));
            }
        });
    }
}

fn write_engine_profile(page: &mut Page, findings: &Findings) {
    let total = |of: fn(&VariantResults) -> u64| {
        format_number(findings.all_results().map(of).sum::<u64>() as f64)
    };
    page.heading("Engine profile");
    page.table(&[
        ["", "replications", "messages", "instants", "rollbacks", "snapshots", "seconds"]
            .map(String::from)
            .into(),
        vec![
            findings.main_results().engine.mode.to_string(),
            total(|results| results.replication_count() as u64),
            total(|results| results.engine.messages),
            total(|results| results.engine.instants),
            total(|results| results.engine.rollbacks),
            total(|results| results.engine.snapshots),
            format!("{:.2}", findings.effort.wall_time.as_secs_f64()),
        ],
    ]);
    if let Some(results) = findings.all_results().find(|results| !results.profile.is_empty()) {
        page.note("Where the real time of one replication went, for the federates that took most.");
        page.table(&profile::rows(&results.study, &results.profile, MAX_PROFILED_FEDERATES));
    }
}

/// The whole report, as the text of an HTML page.
pub fn render(request: &Request, findings: &Findings) -> String {
    let mut page = Page::default();
    let main = findings.main_results();
    write_header(&mut page, request, main);
    for warning in findings.warnings.all() {
        let note = warning.note().map(|note| format!(" ({note})")).unwrap_or_default();
        let message = escape(&format!("{}{note}", warning.message()));
        let help = escape(warning.help());
        page.push(format!(
            "<p class=\"warning\"><strong>Warning:</strong> {message}<br><small>{help}</small></p>"
        ));
    }
    match &findings.kind {
        ExperimentKind::Run => {
            write_tiles(&mut page, main, &findings.headline);
            write_network_sections(&mut page, main);
            write_all_measures(&mut page, main);
        }
        ExperimentKind::Compare => {
            variants::write_comparison(&mut page, findings);
            page.heading("Each scenario");
            for (index, variant) in findings.variants.iter().take(MAX_SCENARIO_VIEWS).enumerate() {
                let state = if index == 0 { Details::Open } else { Details::Closed };
                page.details(&variant.name, state, |page| {
                    if let Some(results) = variant.results() {
                        write_network_sections(page, results);
                    }
                });
            }
        }
        ExperimentKind::Sweep => variants::write_sweep(&mut page, findings),
        ExperimentKind::Optimize(optimum) => {
            variants::write_search_summary(&mut page, findings, optimum);
            write_tiles(&mut page, main, &findings.headline);
            variants::write_search(&mut page, findings, optimum);
            write_network_sections(&mut page, main);
            write_all_measures(&mut page, main);
        }
    }
    write_engine_profile(&mut page, findings);
    let version = env!("CARGO_PKG_VERSION");
    let seed = main.study.plan().experiment.seed;
    page.end(&format!("hermis {version} · seed {seed} · digest {}", findings.digest()))
}
