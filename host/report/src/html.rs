//! `report.html`: one file with no script, whose charts are SVG.

mod charts;
mod diagram;
mod markup;
mod over_time;
mod studies;

use std::path::Path;

use hermis_experiment::network::Network;
use hermis_kernel::Duration;
use markup::{Html, text};

use crate::table::{interval, number};
use crate::text::profile;
use hermis_composite::count;
use hermis_experiment::{Estimate, Findings, Kind, Request, Sample};

/// So many scenarios have a diagram and time series.
const MAX_VIEWS: usize = 6;
/// So many federates have their measures listed, and so many their profile.
const MAX_LISTED: usize = 60;
const MAX_PROFILED: usize = 12;

/// A span in the longest unit of which it is a whole number.
fn in_words(span: Duration) -> String {
    let units = [("week", 604_800), ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)];
    let mut units = units.map(|(name, seconds)| (name, seconds * 1_000_000)).into_iter();
    let unit = units.find(|(_, unit)| span.0.is_multiple_of(*unit));
    unit.map_or(span.to_string(), |(name, unit)| count(span.0 / unit, name))
}

/// An expression as a title: `sum(*.cost)` is "Total cost".
fn title(expression: &str) -> String {
    let call = expression.strip_suffix(')').and_then(|call| call.split_once('('));
    let (function, inner) = call.unwrap_or(("", expression));
    let is_simple = |part: &str| part.chars().all(|c| c.is_alphanumeric() || "-_*[]".contains(c));
    let Some((whose, measure)) =
        inner.split_once('.').or(Some(("*", inner))).filter(|(a, b)| is_simple(a) && is_simple(b))
    else {
        return expression.into();
    };
    let measure = measure.replace('-', " ").replace("on time", "on-time");
    let mut title = match function {
        "" => measure,
        "sum" => format!("total {measure}"),
        "mean" => format!("mean {measure}"),
        _ => return expression.into(),
    };
    title.get_mut(..1).map(str::make_ascii_uppercase);
    if whose == "*" { title } else { format!("{title}, {whose}") }
}

/// The same with the unit of time, where it is one measure that has that.
fn title_in_units(sample: &Sample, expression: &str) -> String {
    let (plan, title) = (sample.study.plan(), title(expression));
    let name = expression.trim_end_matches(')').rsplit('.').next().unwrap_or_default();
    let first = plan.expression("", expression).ok().and_then(|e| Some(e.measures().first()?.1[0]));
    let declared =
        first.filter(|_| title != expression && expression.contains('.')).and_then(|id| {
            plan.federate(id).descriptor.measures.iter().find(|measure| measure.name == name)
        });
    declared
        .map_or(title.clone(), |measure| crate::text::heading(&sample.study, &title, measure.unit))
}

fn header(page: &mut Html, request: &Request, findings: &Findings) {
    let (main, file) = (findings.main(), &request.input.composite);
    // A file of this name goes by its folder's.
    let whole = std::path::absolute(file).unwrap_or_default();
    let folder =
        whole.parent().and_then(Path::file_name).filter(|_| file.ends_with("composite.toml"));
    let name = folder.or(file.file_stem()).unwrap_or_default().to_string_lossy();
    let experiment = &main.study.plan().experiment;
    let mut facts = vec![
        count(main.study.plan().ids().len() as u64, "federate"),
        count(main.len() as u64, "replication"),
    ];
    facts.push(match (experiment.date(Default::default()), experiment.date(experiment.until)) {
        (Some(start), Some(end)) => format!("{start} to {end}"),
        _ => format!("{} simulated", in_words(experiment.until)),
    });
    facts.extend(
        (experiment.warm_up.0 > 0).then(|| format!("{} of warm-up", in_words(experiment.warm_up))),
    );
    facts.extend(request.input.scenario.as_ref().map(|name| format!("scenario {name}")));
    let mut name = name.replace(['-', '_'], " ");
    name.get_mut(..1).map(str::make_ascii_uppercase);
    page.begin(&name);
    page.push(format!(
        "<header><h1>{}</h1><p>{}</p></header>",
        text(&name),
        text(&facts.join(" · "))
    ));
}

fn tiles(page: &mut Html, sample: &Sample, headline: &[String]) {
    page.push("<div class=\"tiles\">");
    for expression in headline {
        let Some(estimate) = sample.estimate_named(expression) else { continue };
        // The standard models' shares have such names.
        let name = expression.trim_end_matches(')');
        let is_share =
            ["-rate", "utilisation"].iter().any(|end| name.ends_with(end)) && !name.contains(' ');
        let is_share = is_share
            && (0.0..=1.0).contains(&estimate.mean)
            && sample.method_named(expression) == hermis_experiment::Method::Mean;
        let percentages = sample.named(expression).into_iter().map(|share| Some(100.0 * share?));
        let (cell, sign) = match is_share {
            true => (interval(Estimate::of(percentages)), "%"),
            false => (interval(Some(estimate)), ""),
        };
        let (mean, width) = cell.split_once(' ').unwrap_or((&cell, ""));
        let (hint, title) = (text(expression), title_in_units(sample, expression));
        page.push(format!(
            "<div title=\"{hint}\"><span>{}</span><strong>{mean}{sign}</strong><small>{width}</small></div>",
            text(&title)
        ));
    }
    page.push("</div>");
    page.note(match sample.len() {
        1 => "These are from one replication, so they have no intervals.".into(),
        runs => format!("Means of {runs} replications. ± is half the width of the 95% interval."),
    });
}

fn bullwhip(page: &mut Html, sample: &Sample, network: &Network) {
    let bars = network.families.iter().filter_map(|family| {
        let columns =
            Vec::from_iter(family.members.iter().map(|id| sample.values(*id, "bullwhip")));
        let mean =
            |run: usize| Estimate::of(columns.iter().map(|values| values[run])).map(|e| e.mean);
        Some((family.name.clone(), Estimate::of((0..sample.len()).map(mean))?))
    });
    let bars = Vec::from_iter(bars.take(MAX_PROFILED));
    if !bars.is_empty() {
        page.heading("Bullwhip by stage");
        page.note("The variance of a stage's orders over that of its demand, from the market upstream. Above 1, it amplifies swings.");
        page.figure("", &charts::bars(&bars, Some(1.0), charts::WIDE));
    }
}

/// The diagram, the time series and the bullwhip of one variant.
fn view(page: &mut Html, sample: &Sample) {
    let network = Network::new(sample.study.plan());
    diagram::write(page, sample, &network);
    over_time::write(page, sample, &network);
    bullwhip(page, sample, &network);
}

fn measures(page: &mut Html, sample: &Sample) {
    let plan = sample.study.plan();
    page.heading("All measures");
    for ids in sample.by_model().iter().take(MAX_LISTED) {
        let (model, shown) = (plan.federate(ids[0]).descriptor, &ids[..ids.len().min(MAX_LISTED)]);
        let has = |name: &str| shown.iter().any(|id| sample.estimate(*id, name).is_some());
        let columns = Vec::from_iter(
            model.measures.iter().filter(|measure| has(&measure.name)).take(MAX_LISTED),
        );
        let headings =
            columns.iter().map(|of| crate::text::heading(&sample.study, &of.name, of.unit));
        let mut rows = vec![Vec::from_iter([String::new()].into_iter().chain(headings))];
        rows.extend(shown.iter().map(|id| {
            let cells = columns.iter().map(|of| interval(sample.estimate(*id, &of.name)));
            [plan.topology.name(*id).into()].into_iter().chain(cells).collect()
        }));
        page.details(
            &format!("{} ({})", model.model_type, number(ids.len() as f64)),
            false,
            |page| {
                page.table(&rows);
                if shown.len() < ids.len() {
                    page.note(format!(
                        "summary.csv has the other {}.",
                        number((ids.len() - shown.len()) as f64)
                    ));
                }
            },
        );
    }
}

fn engine(page: &mut Html, findings: &Findings) {
    let samples = Vec::from_iter(findings.points.iter().filter_map(|point| point.sample()));
    let total = |of: fn(&Sample) -> u64| {
        number(samples.iter().map(|sample| of(sample)).sum::<u64>() as f64)
    };
    page.heading("Engine profile");
    page.table(&[
        ["", "replications", "messages", "instants", "rollbacks", "snapshots", "seconds"]
            .map(String::from)
            .into(),
        vec![
            findings.main().engine.mode.to_string(),
            total(|sample| sample.len() as u64),
            total(|sample| sample.engine.messages),
            total(|sample| sample.engine.instants),
            total(|sample| sample.engine.rollbacks),
            total(|sample| sample.engine.snapshots),
            format!("{:.2}", findings.effort.wall.as_secs_f64()),
        ],
    ]);
    if let Some(sample) = samples.iter().find(|sample| !sample.profile.is_empty()) {
        page.note("Where the real time of one replication went, for the federates that took most.");
        page.table(&profile::rows(&sample.study, &sample.profile, MAX_PROFILED));
    }
}

/// The whole page.
pub fn write(request: &Request, findings: &Findings) -> String {
    let (mut page, main) = (Html::default(), findings.main());
    header(&mut page, request, findings);
    for warning in findings.warnings.all() {
        let note = warning.note().map(|note| format!(" ({note})")).unwrap_or_default();
        let (message, help) = (text(&format!("{}{note}", warning.message())), text(warning.help()));
        page.push(format!(
            "<p class=\"warning\"><strong>Warning:</strong> {message}<br><small>{help}</small></p>"
        ));
    }
    match &findings.kind {
        Kind::Run => tiles(&mut page, main, &findings.headline),
        Kind::Compare => studies::comparison(&mut page, findings),
        Kind::Sweep => studies::sweep(&mut page, findings),
        Kind::Optimize(optimum) => {
            studies::verdict(&mut page, findings, optimum);
            tiles(&mut page, main, &findings.headline);
            studies::search(&mut page, findings, optimum);
        }
    }
    if let Kind::Compare = findings.kind {
        page.heading("Each scenario");
        for (index, point) in findings.points.iter().take(MAX_VIEWS).enumerate() {
            page.details(&point.name, index == 0, |page| {
                point.sample().into_iter().for_each(|sample| view(page, sample))
            });
        }
    } else if !matches!(findings.kind, Kind::Sweep) {
        view(&mut page, main);
        measures(&mut page, main);
    }
    engine(&mut page, findings);
    let (version, seed) = (env!("CARGO_PKG_VERSION"), main.study.plan().experiment.seed);
    page.end(&format!("hermis {version} · seed {seed} · digest {}", findings.digest()))
}
