//! Results as JSON. Keys may be added within a format, but none changes or goes.

use std::io::Write;

use hermis_kernel::FederateId;
use serde_json::{Map, Value, json};

use crate::text::ending;
use hermis_experiment::{End, Estimate, Findings, Kind, Method, Optimum, Point, Sample};

const FORMAT: u32 = 1;

/// The most memory that this process has had resident, where the system tells.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}

/// Only an interval that is not centred on its mean is given by its ends too.
fn measure(values: &[Option<f64>], method: Method) -> Option<Value> {
    let estimate = Estimate::of(values.iter().copied())?.by(method);
    let mut entry =
        json!({ "mean": estimate.mean, "half-width": estimate.half_width(), "values": values });
    if let Some(bounds) = estimate.bounds().filter(|_| method != Method::Mean) {
        entry["interval"] = json!(bounds);
    }
    Some(entry)
}

/// Each measure of the federates and of the composite, as `values` gives it.
fn tables(
    sample: &Sample,
    asked: &[String],
    values: impl Fn(Option<FederateId>, &str) -> Vec<Option<f64>>,
    method: impl Fn(&str) -> Method,
) -> Map<String, Value> {
    let plan = sample.study.plan();
    let entry = |id: Option<FederateId>, name: &str| {
        let method = if id.is_none() { method(name) } else { Method::Mean };
        Some((name.to_owned(), measure(&values(id, name), method)?))
    };
    let federates = plan.ids().map(|id| {
        (
            plan.topology.name(id).into(),
            Value::Object(sample.names(id).filter_map(|name| entry(Some(id), name)).collect()),
        )
    });
    let composite =
        Map::from_iter(sample.composite(asked).iter().filter_map(|name| entry(None, name)));
    Map::from_iter([
        ("measures".into(), Map::from_iter(federates).into()),
        ("composite".into(), composite.into()),
    ])
}

fn values(sample: &Sample, id: Option<FederateId>, name: &str) -> Vec<Option<f64>> {
    id.map_or_else(|| sample.named(name), |id| sample.values(id, name))
}

fn results(sample: &Sample, asked: &[String]) -> Map<String, Value> {
    let experiment = &sample.study.plan().experiment;
    let ended = |end: End| {
        let (reason, time) = end.parts();
        json!({ "reason": reason, "time": experiment.in_units(time) })
    };
    let runs = (experiment.first_replication..).zip(&sample.runs);
    let runs = runs.map(|(number, (digest, end))| json!({ "number": number, "digest": digest, "ended": ended(*end) }));
    let mut results = tables(
        sample,
        asked,
        |id, name| values(sample, id, name),
        |name| sample.method_named(name),
    );
    results.extend([
        ("digest".into(), sample.digest().into()),
        ("ended".into(), ended(sample.runs[0].1)),
        ("replications".into(), runs.collect()),
    ]);
    results
}

fn differences(sample: &Sample, baseline: &Sample, asked: &[String]) -> Value {
    let (ours, theirs) = (sample.study.plan(), baseline.study.plan());
    let ids = std::collections::HashMap::<_, _>::from_iter(
        theirs.ids().map(|id| (theirs.topology.name(id), id)),
    );
    let paired = |id: Option<FederateId>, name: &str| {
        let base = match id.map(|id| ids.get(ours.topology.name(id))) {
            Some(None) => Vec::new(),
            same => values(baseline, same.flatten().copied(), name),
        };
        values(sample, id, name)
            .into_iter()
            .zip(base)
            .map(|(value, base)| Some(value? - base?))
            .collect()
    };
    Value::Object(tables(sample, asked, paired, |name| sample.method_of_difference(baseline, name)))
}

/// A point's name and settings, with its results or why it has none.
fn point(point: &Point, results: impl FnOnce(&Sample) -> Map<String, Value>) -> Value {
    let setting = |(key, text): &(String, String)| {
        (
            key.clone(),
            serde_json::from_str(text)
                .ok()
                .filter(Value::is_number)
                .unwrap_or(text.as_str().into()),
        )
    };
    let mut entry = point.sample().map(results).unwrap_or_default();
    entry.extend(point.problem().map(|problem| ("error".into(), problem.into())));
    entry.insert("name".into(), point.name.as_str().into());
    entry.insert("settings".into(), Map::from_iter(point.settings.iter().map(setting)).into());
    entry.into()
}

fn search(findings: &Findings, optimum: &Optimum) -> Value {
    let points = findings.points.iter().zip(&optimum.feasible).enumerate().map(
        |(index, (each, feasible))| {
            let is_last = index + 1 == findings.points.len();
            let mut entry = point(each, |sample| {
                let mut results = results(sample, &findings.asked);
                results.retain(|key, _| is_last || key == "composite" || key == "digest");
                results
            });
            entry["feasible"] = (*feasible).into();
            entry
        },
    );
    let mut points = Vec::from_iter(points);
    let (best, rejected) = (points.pop(), points.split_off(optimum.searched));
    json!({
        "objective": optimum.objective,
        "goal": if optimum.is_maximum { "maximize" } else { "minimize" },
        "constraints": optimum.constraints,
        "settled": optimum.is_settled,
        "best": best,
        "rejected": rejected,
        "points": points,
    })
}

pub fn write(findings: &Findings, has_profile: bool, out: &mut impl Write) -> std::io::Result<()> {
    let (main, asked) = (findings.main(), &findings.asked);
    let mut document = match &findings.kind {
        Kind::Run => results(main, asked).into(),
        Kind::Compare => {
            let scenarios = findings.points.iter().map(|each| {
                point(each, |sample| {
                    let paired =
                        (!std::ptr::eq(sample, main)).then(|| differences(sample, main, asked));
                    results(sample, asked)
                        .into_iter()
                        .chain(paired.map(|paired| ("differences".into(), paired)))
                        .collect()
                })
            });
            json!({ "scenarios": Vec::from_iter(scenarios) })
        }
        Kind::Sweep => {
            let points =
                findings.points.iter().map(|each| point(each, |sample| results(sample, asked)));
            json!({ "points": Vec::from_iter(points) })
        }
        Kind::Optimize(optimum) => search(findings, optimum),
    };
    let (experiment, (engine, _)) = (&main.study.plan().experiment, ending::totals(findings));
    document["format"] = FORMAT.into();
    document["digest"] = findings.digest().into();
    document["seed"] = experiment.seed.into();
    document["time-unit"] = experiment.time_unit.0.as_str().into();
    document["start"] = experiment.date(Default::default()).into();
    let warnings = findings.warnings.all();
    document["warnings"] = warnings
        .map(|it| json!({ "message": it.message(), "help": it.help(), "note": it.note() }))
        .collect();
    document["engine"] = json!({
        "mode": engine.mode.to_string(),
        "threads": engine.threads,
        "wall-seconds": ending::seconds(findings),
        "messages": engine.messages,
        "instants": engine.instants,
        "rollbacks": engine.rollbacks,
        "snapshots": engine.snapshots,
        "cancel-messages": engine.cancel_messages,
        "cancelled": engine.cancelled,
        "faults-undone": engine.faults_undone,
        "null-messages": engine.null_messages,
        "gvt-rounds": engine.gvt_rounds,
        "resumed": findings.effort.resumed,
        "peak-memory-bytes": peak_memory(),
    });
    let mut samples = findings.points.iter().filter_map(Point::sample);
    if let Some(sample) = samples.find(|sample| has_profile && !sample.profile.is_empty()) {
        document["profile"] = crate::text::profile::to_json(&sample.study, &sample.profile);
    }
    serde_json::to_writer_pretty(&mut *out, &document)?;
    writeln!(out)
}
