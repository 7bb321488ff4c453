//! Results as JSON. Keys may be added within a format, but none changes or goes.

use std::io::Write;

use hermis::{Ending, Results, Study};
use serde_json::{Map, Value, json};

const FORMAT: u32 = 1;

/// The most memory that this process has had resident, where the system tells.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}

pub(super) fn write(study: &Study, results: &Results, out: &mut impl Write) -> std::io::Result<()> {
    let experiment = &study.plan().experiment;
    let (unit_name, unit) = &experiment.time_unit;
    let time = |time: hermis_kernel::Duration| time.0 as f64 / unit.0 as f64;
    let measures = results.measures.iter().map(|(federate, measures)| {
        let measures = measures.iter().map(|(name, value)| {
            (name.clone(), json!({ "mean": value, "half-width": null, "values": [value] }))
        });
        (federate.clone(), Value::Object(measures.collect()))
    });
    let ended = match results.ending {
        Ending::NoEvents(last) => json!({ "reason": "no-events", "time": time(last) }),
        _ => json!({ "reason": "until", "time": time(experiment.until) }),
    };
    let engine = &results.engine;
    let mut document = json!({
        "format": FORMAT,
        "digest": results.digest.to_string(),
        "seed": experiment.seed,
        "time-unit": unit_name,
        "ended": ended,
        "measures": measures.collect::<Map<_, _>>(),
        "engine": {
            "mode": engine.mode.to_string(),
            "threads": engine.threads,
            "wall-seconds": results.wall.as_secs_f64(),
            "messages": engine.messages,
            "instants": engine.instants,
            "rollbacks": engine.rollbacks,
            "snapshots": engine.snapshots,
            "cancel-messages": engine.cancel_messages,
            "cancelled": engine.cancelled,
            "faults-undone": engine.faults_undone,
            "null-messages": engine.null_messages,
            "gvt-rounds": engine.gvt_rounds,
            "peak-memory-bytes": peak_memory(),
        },
    });
    if !results.profile.is_empty() {
        document["profile"] = super::profile::to_json(study, results);
    }
    serde_json::to_writer_pretty(&mut *out, &document)?;
    writeln!(out).and_then(|()| out.flush())
}
