//! Results as JSON. Keys may be added within a format, but none changes or goes.

mod document;

use std::collections::HashMap;
use std::io::{BufWriter, Write};

use document::{EntrySource, Json, MeasureEntry, Object};
use hermis_experiment::{
    End, ExperimentKind, Findings, IntervalMethod, Optimum, Setting, Variant, VariantResults,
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

/// The keys `measures` and `composite`. The two closures give the entry for a federate's measure
/// and for an expression.
fn measure_tables<'a>(
    results: &'a VariantResults,
    extra_measures: &[String],
    federate_entry: EntrySource<'a>,
    expression_entry: impl Fn(&str) -> Option<MeasureEntry>,
) -> Object<'a> {
    let names = results.composite_measures(extra_measures).into_iter();
    let composite = names.filter_map(|name| expression_entry(&name).map(|entry| (name, entry)));
    Object::from([
        ("measures", Json::Measures(results, federate_entry)),
        ("composite", Json::Expressions(composite.collect())),
    ])
}

fn results_entry<'a>(results: &'a VariantResults, extra_measures: &[String]) -> Object<'a> {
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
        Box::new(|id, name| {
            MeasureEntry::new(results.measure_values(id, name), IntervalMethod::Mean)
        }),
        |text| MeasureEntry::new(results.expression_values(text), results.expression_method(text)),
    );
    entry.extend([
        ("digest", results.digest().into()),
        ("ended", ended(results.replications[0].end).into()),
        ("replications", Vec::from_iter(replications).into()),
    ]);
    entry
}

/// Each measure minus its value in the baseline, paired by replication.
fn differences_entry<'a>(
    results: &'a VariantResults,
    baseline: &'a VariantResults,
    extra_measures: &[String],
) -> Object<'a> {
    let baseline_plan = baseline.study.plan();
    let baseline_ids: HashMap<_, _> =
        baseline_plan.ids().map(|id| (baseline_plan.topology.name(id), id)).collect();
    let subtract = |values: Vec<Option<f64>>, bases: Vec<Option<f64>>| {
        Vec::from_iter(values.into_iter().zip(bases).map(|(value, base)| Some(value? - base?)))
    };
    let federate_entry = move |id: FederateId, name: &str| {
        let baseline_id = *baseline_ids.get(results.study.plan().topology.name(id))?;
        let differences =
            subtract(results.measure_values(id, name), baseline.measure_values(baseline_id, name));
        MeasureEntry::new(differences, IntervalMethod::Mean)
    };
    let expression_entry = |text: &str| {
        let differences =
            subtract(results.expression_values(text), baseline.expression_values(text));
        MeasureEntry::new(differences, results.difference_method(baseline, text))
    };
    measure_tables(results, extra_measures, Box::new(federate_entry), expression_entry)
}

/// A variant's name and settings, with its results or why it has none.
fn variant_entry<'a>(
    variant: &'a Variant,
    describe: impl FnOnce(&'a VariantResults) -> Object<'a>,
) -> Object<'a> {
    let setting = |Setting { key, value }: &Setting| {
        let number = serde_json::from_str(value).ok().filter(Value::is_number);
        (key.clone(), number.unwrap_or(value.as_str().into()))
    };
    let mut entry = variant.results().map(describe).unwrap_or_default();
    entry.extend(variant.failure_reason().map(|reason| ("error", reason.into())));
    entry.insert("name", variant.name.as_str().into());
    entry.insert("settings", Map::from_iter(variant.settings.iter().map(setting)).into());
    entry
}

fn comparison_document(findings: &Findings) -> Object<'_> {
    let baseline = findings.main_results();
    let scenarios = findings.variants.iter().map(|variant| {
        variant_entry(variant, |results| {
            let mut entry = results_entry(results, &findings.extra_measures);
            if !std::ptr::eq(results, baseline) {
                let differences = differences_entry(results, baseline, &findings.extra_measures);
                entry.insert("differences", Json::Object(differences));
            }
            entry
        })
    });
    Object::from([("scenarios", Json::List(scenarios.map(Json::Object).collect()))])
}

fn sweep_document(findings: &Findings) -> Object<'_> {
    let points = findings.variants.iter().map(|variant| {
        variant_entry(variant, |results| results_entry(results, &findings.extra_measures))
    });
    Object::from([("points", Json::List(points.map(Json::Object).collect()))])
}

fn search_document<'a>(findings: &'a Findings, optimum: &Optimum) -> Object<'a> {
    let mut points = Vec::new();
    for (variant, feasible) in findings.variants.iter().zip(&optimum.feasible) {
        let is_best = points.len() + 1 == findings.variants.len();
        let mut entry = variant_entry(variant, |results| {
            let mut entry = results_entry(results, &findings.extra_measures);
            entry.retain(|key, _| is_best || ["composite", "digest"].contains(key));
            entry
        });
        entry.insert("feasible", (*feasible).into());
        points.push(Json::Object(entry));
    }
    let best = points.pop().unwrap_or(Value::Null.into());
    let rejected = points.split_off(optimum.searched);
    Object::from([
        ("objective", json!(optimum.objective).into()),
        ("goal", if optimum.is_maximum { "maximize" } else { "minimize" }.into()),
        ("constraints", json!(optimum.constraints).into()),
        ("settled", optimum.is_settled.into()),
        ("best", best),
        ("rejected", Json::List(rejected)),
        ("points", Json::List(points)),
    ])
}

/// Writes findings as JSON. One writer gives the same bytes each time.
pub struct Writer {
    with_profile: Profile,
    peak_memory: Option<u64>,
}

impl Writer {
    /// Creates a writer. The peak memory that it reports is that of the process so far.
    pub fn new(with_profile: Profile) -> Self {
        Self { with_profile, peak_memory: peak_memory() }
    }

    /// Writes the findings as one JSON document, without holding that document in memory.
    ///
    /// # Errors
    ///
    /// Fails if `out` fails.
    pub fn write(&self, findings: &Findings, out: &mut dyn Write) -> std::io::Result<()> {
        let main = findings.main_results();
        let mut document = match &findings.kind {
            ExperimentKind::Run => results_entry(main, &findings.extra_measures),
            ExperimentKind::Compare => comparison_document(findings),
            ExperimentKind::Sweep => sweep_document(findings),
            ExperimentKind::Optimize(optimum) => search_document(findings, optimum),
        };
        let experiment = &main.study.plan().experiment;
        let warnings = findings.warnings.all();
        let warnings = warnings
            .map(|it| json!({ "message": it.message(), "help": it.help(), "note": it.note() }));
        document.extend([
            ("format", FORMAT.into()),
            ("digest", findings.digest().into()),
            ("seed", experiment.seed.into()),
            ("time-unit", experiment.time_unit.0.as_str().into()),
            ("start", experiment.date(Default::default()).into()),
            ("warnings", Vec::from_iter(warnings).into()),
            ("engine", self.engine_entry(findings).into()),
        ]);
        if self.with_profile == Profile::Include
            && let Some(results) =
                findings.all_results().find(|results| !results.profile.is_empty())
        {
            document.insert("profile", profile::to_json(&results.study, &results.profile).into());
        }
        let mut out = BufWriter::with_capacity(1 << 16, out);
        serde_json::to_writer_pretty(&mut out, &document)?;
        writeln!(out)?;
        out.flush()
    }

    fn engine_entry(&self, findings: &Findings) -> Value {
        let engine = footer::engine_totals(findings);
        json!({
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
            "peak-memory-bytes": self.peak_memory,
        })
    }
}
