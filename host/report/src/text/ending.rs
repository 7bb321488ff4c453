//! The lines below a table of results: how the run ended, what it cost, and its digest.

use std::io::Write;

use hermis_composite::Experiment;
use hermis_kernel::{Duration, Statistics};
use hermis_study::Mode;

use hermis_composite::count;
use hermis_experiment::{End, Findings, Kind, Sample};

/// In the experiment's unit if it is a handy number of those, and otherwise in days and less.
pub(crate) fn time(
    Experiment { time_unit: (name, unit), .. }: &Experiment,
    time: Duration,
) -> String {
    let fits = time.0.is_multiple_of(unit.0) && name.chars().all(char::is_alphabetic);
    let is_in_days = unit.0 < Duration::UNITS[0].1 && time.0.is_multiple_of(Duration::UNITS[0].1);
    if fits && !is_in_days { format!("{}{name}", time.0 / unit.0) } else { time.to_string() }
}

/// What all replications cost together, and how many they are.
pub(crate) fn totals(findings: &Findings) -> (Statistics, u64) {
    let samples = findings.points.iter().filter_map(|point| point.sample());
    let Statistics { mode, threads, .. } = findings.main().engine;
    let mode = if mode == Mode::Auto { Mode::Sequential } else { mode };
    let mut engine =
        Statistics { mode, threads: threads.max(findings.effort.workers), ..Statistics::default() };
    samples.clone().for_each(|sample| engine += sample.engine);
    (engine, samples.map(Sample::len).sum::<usize>() as u64)
}

/// One replication's time runs from its first event to its last.
pub(crate) fn seconds(findings: &Findings) -> f64 {
    let is_one = findings.points.len() == 1 && findings.main().len() == 1;
    if is_one { findings.main().wall } else { findings.effort.wall }.as_secs_f64()
}

fn reason(sample: &Sample) -> String {
    let experiment = &sample.study.plan().experiment;
    let at = |at| {
        time(experiment, at)
            + &experiment.date(at).map(|date| format!(" ({date})")).unwrap_or_default()
    };
    let stopped = sample.runs.iter().filter(|(_, end)| matches!(end, End::Condition(_))).count();
    match sample.runs[..] {
        [(_, End::Condition(time))] => {
            format!("Stopped on its condition at {}.", at(Duration(time)))
        }
        [(_, End::NoEvents(last))] => {
            format!(
                "Ran out of events at {}. Measures run to {}.",
                at(Duration(last)),
                at(experiment.until)
            )
        }
        [_, _, ..] if stopped > 0 => {
            format!("{stopped} of {} stopped on the condition.", sample.len())
        }
        _ => format!("Reached the end time, {}.", at(experiment.until)),
    }
}

pub(crate) fn write(findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
    let (main, (engine, replications)) = (findings.main(), totals(findings));
    if main.len() > 1 && main.is_deterministic() && findings.points.len() == 1 {
        writeln!(
            out,
            "All {} replications are the same, since nothing in the composite is random.",
            main.len()
        )?;
    } else if main.len() > 1 {
        writeln!(
            out,
            "Means of {} replications. ± is half the width of the 95% interval.",
            main.len()
        )?;
    }
    if let Kind::Run = findings.kind {
        writeln!(out, "{}", reason(main))?;
    }
    if findings.effort.resumed > 0 {
        writeln!(
            out,
            "Resumed after {} of {}.",
            findings.effort.resumed,
            count(replications, "replication")
        )?;
    }
    let (messages, threads) =
        (count(engine.messages, "message"), count(engine.threads as u64, "thread"));
    write!(out, "{messages} in {:.3} s, {} on {threads}", seconds(findings), engine.mode)?;
    if engine.mode == Mode::Optimistic {
        write!(out, " with {}", count(engine.rollbacks, "rollback"))?;
    }
    writeln!(out, ".\nSeed {}, digest {}.", main.study.plan().experiment.seed, findings.digest())
}
