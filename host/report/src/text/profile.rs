//! `--profile`: where the real time went, per federate.

use std::cmp::Reverse;
use std::io::Write;
use std::time::Duration;

use hermis_composite::count;
use hermis_experiment::VariantResults;
use hermis_kernel::{FederateId, Usage};
use hermis_study::Study;
use serde_json::{Map, Value, json};

use crate::numbers::format_number;
use crate::table::{self, Align};

const MAX_ROWS: usize = 20;

/// Each kind of time in a federate's usage, with its name in tables and in JSON.
fn times(usage: &Usage) -> [(&'static str, Duration); 5] {
    [
        ("guest", usage.guest),
        ("snapshots", usage.snapshots),
        ("replay", usage.replay),
        ("waiting", usage.waiting),
        ("holding-gvt", usage.holding_gvt),
    ]
}

pub(crate) fn to_json(study: &Study, profile: &[Usage]) -> Value {
    let name = |id| study.plan().topology.name(id).to_owned();
    let federates = study.plan().ids().zip(profile).map(|(id, usage)| {
        let causes = usage.rollbacks.iter().map(|(cause, count)| (name(*cause), json!(count)));
        let mut entry = json!({
            "instants": usage.instants,
            "undone": usage.undone,
            "rollbacks-by": causes.collect::<Map<_, _>>(),
        });
        for (kind, time) in times(usage) {
            entry[format!("{kind}-seconds")] = json!(time.as_secs_f64());
        }
        (name(id), entry)
    });
    Value::Object(federates.collect())
}

/// A table of up to `max_rows` federates, with those that took longest first.
pub(crate) fn rows(study: &Study, profile: &[Usage], max_rows: usize) -> Vec<Vec<String>> {
    let name = |id| study.plan().topology.name(id).to_owned();
    let mut usages: Vec<_> = study.plan().ids().zip(profile).collect();
    usages.sort_by_key(|(_, usage)| Reverse(usage.guest + usage.snapshots + usage.replay));

    let kinds = times(&Usage::default()).map(|(kind, _)| kind);
    let heading =
        ["time in ms"].into_iter().chain(kinds).chain(["instants", "undone", "ns/instant"]);
    let mut rows = vec![heading.map(String::from).collect()];
    for (id, usage) in usages.iter().take(max_rows) {
        let nanos_per_instant =
            usage.guest.as_nanos() as f64 / (usage.instants + usage.undone).max(1) as f64;
        let millis = times(usage).map(|(_, time)| format!("{:.1}", time.as_secs_f64() * 1e3));
        let counts = [usage.instants as f64, usage.undone as f64, nanos_per_instant.round()]
            .map(format_number);
        rows.push([format!("  {}", name(*id))].into_iter().chain(millis).chain(counts).collect());
    }
    rows
}

/// How often one federate rolled another back. The pairs with the most rollbacks sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rollbacks {
    count: Reverse<u64>,
    caused_by: FederateId,
    of: FederateId,
}

pub(super) fn write(results: &VariantResults, out: &mut impl Write) -> std::io::Result<()> {
    let name = |id| results.study.plan().topology.name(id).to_owned();
    let usages = Vec::from_iter(results.study.plan().ids().zip(&results.profile));
    let mut rows = rows(&results.study, &results.profile, MAX_ROWS);
    if usages.len() > MAX_ROWS {
        rows.push(vec![format!("  {} more, in --json", usages.len() - MAX_ROWS)]);
    }
    writeln!(out)?;
    table::write(&rows, Align::RightFrom(1), out)?;

    let mut pairs = Vec::from_iter(usages.iter().flat_map(|&(of, usage)| {
        let causes = usage.rollbacks.iter();
        causes.map(move |(&caused_by, &count)| Rollbacks { count: Reverse(count), caused_by, of })
    }));
    pairs.sort();
    let mut rows = vec![["rollbacks caused by", "of", "count"].map(String::from).to_vec()];
    rows.extend(pairs.iter().take(MAX_ROWS / 2).map(|pair| {
        vec![
            format!("  {}", name(pair.caused_by)),
            name(pair.of),
            format_number(pair.count.0 as f64),
        ]
    }));
    if !pairs.is_empty() {
        writeln!(out)?;
        table::write(&rows, Align::RightFrom(2), out)?;
    }

    let engine = &results.engine;
    let facts = [
        (engine.snapshots, "snapshot"),
        (engine.gvt_rounds, "GVT round"),
        (engine.null_messages, "null message"),
        (engine.cancel_messages, "cancel message"),
        (engine.cancelled, "cancelled message"),
    ];
    writeln!(out, "\n{}.", facts.map(|(number, noun)| count(number, noun)).join(", "))?;
    match usages.iter().max_by_key(|(_, usage)| usage.holding_gvt) {
        Some((id, usage)) if !usage.holding_gvt.is_zero() => {
            let share = 100.0 * usage.holding_gvt.div_duration_f64(results.wall_time);
            writeln!(out, "`{}` held GVT back most: for {share:.0}% of the run.", name(*id))
        }
        _ => Ok(()),
    }
}
