//! `--profile`: where the real time went, per federate.

use std::cmp::Reverse;
use std::io::Write;
use std::time::Duration;

use hermis_kernel::{FederateId, Usage};
use hermis_study::Study;
use serde_json::{Map, Value, json};

use crate::table::{self, number};
use hermis_composite::count;
use hermis_experiment::Sample;

const MAX_ROWS: usize = 20;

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
        let culprits =
            usage.rollbacks.iter().map(|(culprit, count)| (name(*culprit), json!(count)));
        let mut entry = json!({
            "instants": usage.instants,
            "undone": usage.undone,
            "rollbacks-by": culprits.collect::<Map<_, _>>(),
        });
        for (part, time) in times(usage) {
            entry[format!("{part}-seconds")] = json!(time.as_secs_f64());
        }
        (name(id), entry)
    });
    Value::Object(federates.collect())
}

/// A table of up to so many federates, those that took longest first.
pub(crate) fn rows(study: &Study, profile: &[Usage], most: usize) -> Vec<Vec<String>> {
    let name = |id| study.plan().topology.name(id).to_owned();
    let mut usages: Vec<_> = study.plan().ids().zip(profile).collect();
    usages.sort_by_key(|(_, usage)| Reverse(usage.guest + usage.snapshots + usage.replay));

    let parts = times(&Usage::default()).map(|(part, _)| part);
    let heading =
        ["time in ms"].into_iter().chain(parts).chain(["instants", "undone", "ns/instant"]);
    let mut rows = vec![heading.map(String::from).collect()];
    for (id, usage) in usages.iter().take(most) {
        let each = usage.guest.as_nanos() as f64 / (usage.instants + usage.undone).max(1) as f64;
        let millis = times(usage).map(|(_, time)| format!("{:.1}", time.as_secs_f64() * 1e3));
        let counts = [usage.instants as f64, usage.undone as f64, each.round()].map(number);
        rows.push([format!("  {}", name(*id))].into_iter().chain(millis).chain(counts).collect());
    }
    rows
}

pub(crate) fn write(sample: &Sample, out: &mut impl Write) -> std::io::Result<()> {
    let name = |id| sample.study.plan().topology.name(id).to_owned();
    let usages = Vec::from_iter(sample.study.plan().ids().zip(&sample.profile));
    let mut rows = rows(&sample.study, &sample.profile, MAX_ROWS);
    if usages.len() > MAX_ROWS {
        rows.push(vec![format!("  {} more, in --json", usages.len() - MAX_ROWS)]);
    }
    writeln!(out)?;
    table::write(&rows, 1, out)?;

    let blame = usages.iter().flat_map(|(victim, usage)| {
        usage.rollbacks.iter().map(move |(culprit, count)| (Reverse(*count), *culprit, *victim))
    });
    let mut blame: Vec<(_, FederateId, FederateId)> = blame.collect();
    blame.sort();
    let mut rows = vec![["rollbacks caused by", "of", "count"].map(String::from).to_vec()];
    rows.extend(blame.iter().take(MAX_ROWS / 2).map(|(Reverse(count), culprit, victim)| {
        vec![format!("  {}", name(*culprit)), name(*victim), number(*count as f64)]
    }));
    if !blame.is_empty() {
        writeln!(out)?;
        table::write(&rows, 2, out)?;
    }

    let engine = &sample.engine;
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
            let share = 100.0 * usage.holding_gvt.div_duration_f64(sample.wall);
            writeln!(out, "`{}` held GVT back most: for {share:.0}% of the run.", name(*id))
        }
        _ => Ok(()),
    }
}
