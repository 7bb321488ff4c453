//! Results as JSON. Keys may be added within a format, but none changes or goes.

use std::collections::HashMap;
use std::io::Write;

use hermis_experiment::{
    End, Estimate, ExperimentKind, Findings, IntervalMethod, Optimum, Setting, Variant,
    VariantResults,
};
use hermis_kernel::FederateId;
use serde_json::{Map, Value, json};

use crate::text::{footer, profile};

const FORMAT: u32 = 1;

/// Whether the document has the key `profile`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// The profile of the first replication is included, if one was recorded.
    Include,
    /// The profile is left out.
    Omit,
}

/// The most memory that this process has had resident, on systems that report it.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}

/// A measure's values with their mean. The ends of the interval are included only where it may not
/// be centred on the mean.
fn measure_entry(values: &[Option<f64>], method: IntervalMethod) -> Option<Value> {
    let estimate = Estimate::of(values.iter().copied())?.with_method(method);
    let mut entry =
        json!({ "mean": estimate.mean, "half-width": estimate.half_width(), "values": values });
    if let Some(bounds) = estimate.bounds().filter(|_| method != IntervalMethod::Mean) {
        entry["interval"] = json!(bounds);
    }
    Some(entry)
}

/// The keys `measures` and `composite`. The two closures give the entry for a federate's measure
/// and for an expression.
fn measure_tables(
    results: &VariantResults,
    extra_measures: &[String],
    federate_entry: impl Fn(FederateId, &str) -> Option<Value>,
    expression_entry: impl Fn(&str) -> Option<Value>,
) -> Map<String, Value> {
    let plan = results.study.plan();
    let federates = Map::from_iter(plan.ids().map(|id| {
        let names = results.measure_names(id);
        let entries = names.filter_map(|name| Some((name.to_owned(), federate_entry(id, name)?)));
        (plan.topology.name(id).into(), Value::Object(entries.collect()))
    }));
    let names = results.composite_measures(extra_measures);
    let composite = Map::from_iter(
        names.iter().filter_map(|name| Some((name.clone(), expression_entry(name)?))),
    );
    Map::from_iter([("measures".into(), federates.into()), ("composite".into(), composite.into())])
}

fn results_entry(results: &VariantResults, extra_measures: &[String]) -> Map<String, Value> {
    let experiment = &results.study.plan().experiment;
    let ended =
        |end: End| json!({ "reason": end.reason(), "time": experiment.in_units(end.time()) });
    let replications = (experiment.first_replication..).zip(&results.replications).map(
        |(number, summary)| {
            json!({ "number": number, "digest": summary.digest, "ended": ended(summary.end) })
        },
    );
    let mut entry = measure_tables(
        results,
        extra_measures,
        |id, name| measure_entry(&results.measure_values(id, name), IntervalMethod::Mean),
        |text| measure_entry(&results.expression_values(text), results.expression_method(text)),
    );
    entry.extend([
        ("digest".into(), results.digest().into()),
        ("ended".into(), ended(results.replications[0].end)),
        ("replications".into(), replications.collect()),
    ]);
    entry
}

/// Each measure minus its value in the baseline, paired by replication.
fn differences_entry(
    results: &VariantResults,
    baseline: &VariantResults,
    extra_measures: &[String],
) -> Value {
    let baseline_plan = baseline.study.plan();
    let baseline_ids: HashMap<_, _> =
        baseline_plan.ids().map(|id| (baseline_plan.topology.name(id), id)).collect();
    let subtract = |values: Vec<Option<f64>>, bases: Vec<Option<f64>>| {
        Vec::from_iter(values.into_iter().zip(bases).map(|(value, base)| Some(value? - base?)))
    };
    let federate_entry = |id: FederateId, name: &str| {
        let baseline_id = *baseline_ids.get(results.study.plan().topology.name(id))?;
        let differences =
            subtract(results.measure_values(id, name), baseline.measure_values(baseline_id, name));
        measure_entry(&differences, IntervalMethod::Mean)
    };
    let expression_entry = |text: &str| {
        let differences =
            subtract(results.expression_values(text), baseline.expression_values(text));
        measure_entry(&differences, results.difference_method(baseline, text))
    };
    Value::Object(measure_tables(results, extra_measures, federate_entry, expression_entry))
}

/// A variant's name and settings, with its results or why it has none.
fn variant_entry(
    variant: &Variant,
    describe: impl FnOnce(&VariantResults) -> Map<String, Value>,
) -> Value {
    let setting = |Setting { key, value }: &Setting| {
        let number = serde_json::from_str(value).ok().filter(Value::is_number);
        (key.clone(), number.unwrap_or(value.as_str().into()))
    };
    let mut entry = variant.results().map(describe).unwrap_or_default();
    entry.extend(variant.failure_reason().map(|reason| ("error".into(), reason.into())));
    entry.insert("name".into(), variant.name.as_str().into());
    entry.insert("settings".into(), Map::from_iter(variant.settings.iter().map(setting)).into());
    entry.into()
}

fn comparison_document(findings: &Findings) -> Value {
    let baseline = findings.main_results();
    let scenarios = findings.variants.iter().map(|variant| {
        variant_entry(variant, |results| {
            let mut entry = results_entry(results, &findings.extra_measures);
            if !std::ptr::eq(results, baseline) {
                let differences = differences_entry(results, baseline, &findings.extra_measures);
                entry.insert("differences".into(), differences);
            }
            entry
        })
    });
    json!({ "scenarios": Vec::from_iter(scenarios) })
}

fn sweep_document(findings: &Findings) -> Value {
    let points = findings.variants.iter().map(|variant| {
        variant_entry(variant, |results| results_entry(results, &findings.extra_measures))
    });
    json!({ "points": Vec::from_iter(points) })
}

fn search_document(findings: &Findings, optimum: &Optimum) -> Value {
    let mut points = Vec::new();
    for (variant, feasible) in findings.variants.iter().zip(&optimum.feasible) {
        let is_best = points.len() + 1 == findings.variants.len();
        let mut entry = variant_entry(variant, |results| {
            let mut entry = results_entry(results, &findings.extra_measures);
            entry.retain(|key, _| is_best || key == "composite" || key == "digest");
            entry
        });
        entry["feasible"] = (*feasible).into();
        points.push(entry);
    }
    let best = points.pop();
    let rejected = points.split_off(optimum.searched);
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

/// Writes the findings as one JSON document.
///
/// # Errors
///
/// If `out` fails.
pub fn write(
    findings: &Findings,
    with_profile: Profile,
    out: &mut impl Write,
) -> std::io::Result<()> {
    let main = findings.main_results();
    let mut document = match &findings.kind {
        ExperimentKind::Run => results_entry(main, &findings.extra_measures).into(),
        ExperimentKind::Compare => comparison_document(findings),
        ExperimentKind::Sweep => sweep_document(findings),
        ExperimentKind::Optimize(optimum) => search_document(findings, optimum),
    };
    let experiment = &main.study.plan().experiment;
    let engine = footer::engine_totals(findings);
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
        "wall-seconds": footer::wall_seconds(findings),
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
    if with_profile == Profile::Include
        && let Some(results) = findings.all_results().find(|results| !results.profile.is_empty())
    {
        document["profile"] = profile::to_json(&results.study, &results.profile);
    }
    serde_json::to_writer_pretty(&mut *out, &document)?;
    writeln!(out)
}
