//! The lines below a table of results: how the run ended, what it cost, and its digest.

use std::io::Write;

use hermis_composite::{Experiment, count};
use hermis_experiment::{End, ExperimentKind, Findings, ReplicationSummary, VariantResults};
use hermis_kernel::{Duration, Statistics};
use hermis_study::Mode;

/// A simulated time in the experiment's unit, if it is a whole number of that unit and whole days
/// would not be shorter. Any other time is given in days and smaller units.
fn format_time(experiment: &Experiment, time: Duration) -> String {
    let (name, unit) = &experiment.time_unit;
    let day = Duration::UNITS[0].1;
    let is_whole = time.0.is_multiple_of(unit.0) && name.chars().all(char::is_alphabetic);
    let is_shorter_in_days = unit.0 < day && time.0.is_multiple_of(day);
    if is_whole && !is_shorter_in_days {
        format!("{}{name}", time.0 / unit.0)
    } else {
        time.to_string()
    }
}

/// The engine's counts, summed over all replications of all variants.
pub(crate) fn engine_totals(findings: &Findings) -> Statistics {
    let Statistics { mode, threads, .. } = findings.main_results().engine;
    let mode = if mode == Mode::Auto { Mode::Sequential } else { mode };
    let mut totals =
        Statistics { mode, threads: threads.max(findings.effort.workers), ..Statistics::default() };
    findings.all_results().for_each(|results| totals += results.engine);
    totals
}

/// The real time of the experiment. A single replication is timed from its first event to its last.
pub(crate) fn wall_seconds(findings: &Findings) -> f64 {
    let main = findings.main_results();
    let is_single = findings.variants.len() == 1 && main.replication_count() == 1;
    if is_single { main.wall_time } else { findings.effort.wall_time }.as_secs_f64()
}

/// A sentence that says why the replications ended.
fn end_sentence(results: &VariantResults) -> String {
    let experiment = &results.study.plan().experiment;
    let with_date = |time| {
        format_time(experiment, time)
            + &experiment.date(time).map(|date| format!(" ({date})")).unwrap_or_default()
    };
    let until = with_date(experiment.until);
    let replications = &results.replications[..];
    let stopped = replications.iter().filter(|it| matches!(it.end, End::Condition(_))).count();
    match replications {
        [ReplicationSummary { end: end @ End::Condition(_), .. }] => {
            format!("Stopped on its condition at {}.", with_date(end.time()))
        }
        [ReplicationSummary { end: end @ End::NoEvents(_), .. }] => {
            format!("Ran out of events at {}. Measures run to {until}.", with_date(end.time()))
        }
        [_, _, ..] if stopped > 0 => {
            format!("{stopped} of {} stopped on the condition.", replications.len())
        }
        _ => format!("Reached the end time, {until}."),
    }
}

pub(super) fn write(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    let main = findings.main_results();
    let replications = main.replication_count();
    if replications > 1 && main.is_deterministic() && findings.variants.len() == 1 {
        writeln!(
            out,
            "All {replications} replications are the same, since nothing in the composite is random."
        )?;
    } else if replications > 1 {
        writeln!(
            out,
            "Means of {replications} replications. ± is half the width of the 95% interval."
        )?;
    }
    if let ExperimentKind::Run = findings.kind {
        writeln!(out, "{}", end_sentence(main))?;
    }
    if findings.effort.resumed > 0 {
        let total: usize = findings.all_results().map(VariantResults::replication_count).sum();
        let total = count(total as u64, "replication");
        writeln!(out, "Resumed after {} of {total}.", findings.effort.resumed)?;
    }
    let engine = engine_totals(findings);
    let messages = count(engine.messages, "message");
    let threads = count(engine.threads as u64, "thread");
    write!(out, "{messages} in {:.3} s, {} on {threads}", wall_seconds(findings), engine.mode)?;
    if engine.mode == Mode::Optimistic {
        write!(out, " with {}", count(engine.rollbacks, "rollback"))?;
    }
    writeln!(out, ".\nSeed {}, digest {}.", main.study.plan().experiment.seed, findings.digest())
}
