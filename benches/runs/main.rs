//! The whole-run tables of `docs/performance.md`:
//! `cargo bench -p hermis-benches --bench runs [-- SECTION...]`.
//!
//! The variants in a row take turns, three times over, and each figure is their median. The
//! variants of a composite must agree on the digest.

mod cluster;
mod exchange;
mod experiments;
mod guests;
mod large;
mod library;
mod line;
mod native;
mod scale;
mod yardstick;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use std::time::Instant;

use hermis_study::{Mode, Options, Study};
use serde_json::Value;

const ROUNDS: usize = 3;
const MODES: [&str; 4] = ["sequential", "conservative", "optimistic", "auto"];
const PHOLD: &str = "tests/cases/phold.toml";
const LOOSE_CHAIN: &str = "examples/loose-chain.toml";
const BEER_GAME: &str = "examples/beer-game.toml";
const MIN_MAX: &str = "tests/cases/min-max.toml";

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The command, exactly as the README builds it.
fn hermis() -> Command {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(root()).args(["build", "--release", "--locked", "--quiet"]);
        // Some build scripts would run again if they saw the variables of this package.
        for (name, _) in std::env::vars().filter(|(name, _)| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            cargo.env_remove(name);
        }
        assert!(cargo.status().expect("cargo starts").success());
    });
    Command::new(Path::new(env!("CARGO_TARGET_TMPDIR")).join("../release/hermis"))
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// A run, by default on two threads.
fn command(composite: &str, mode: &str, arguments: &[&str]) -> Command {
    let mut command = hermis();
    command.current_dir(root()).args(["run", composite, "--json", "--mode", mode]);
    command
        .args(arguments.iter().all(|flag| !flag.starts_with("--threads")).then_some("--threads=2"));
    command.args(arguments);
    command
}

fn run(composite: &str, mode: &str, arguments: &[&str]) -> Value {
    results_of(&mut command(composite, mode, arguments))
}

/// With the seconds of the whole process in `engine`.
fn results_of(command: &mut Command) -> Value {
    let began = Instant::now();
    let output = command.output().expect("hermis starts");
    let seconds = began.elapsed().as_secs_f64();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut results: Value = serde_json::from_slice(&output.stdout).expect("it prints JSON");
    results["engine"]["process-seconds"] = seconds.into();
    results
}

/// The rounds of one variant.
#[derive(Default)]
struct Runs(Vec<Value>);

impl Runs {
    fn engine(&self, key: &str) -> f64 {
        median(self.0.iter().map(|run| run["engine"][key].as_f64().unwrap_or(f64::NAN)))
    }

    fn seconds(&self) -> f64 {
        self.engine("wall-seconds")
    }

    /// A measure, summed over the federates.
    fn total(&self, measure: &str) -> f64 {
        let federates = self.0[0]["measures"].as_object().into_iter().flatten();
        federates.filter_map(|(_, measures)| measures[measure]["mean"].as_f64()).sum()
    }
}

fn in_each_mode(composite: &str, arguments: &[&str]) -> [Runs; 4] {
    let mut all: [Runs; 4] = Default::default();
    for _ in 0..ROUNDS {
        all.iter_mut()
            .zip(MODES)
            .for_each(|(runs, mode)| runs.0.push(run(composite, mode, arguments)));
    }
    assert!(all.iter().flat_map(|runs| &runs.0).all(|run| run["digest"] == all[0].0[0]["digest"]));
    all
}

fn heading(first: &str, others: &[&str]) {
    println!("\n| {first} | {} |\n|---|{}", others.join(" | "), "--:|".repeat(others.len()));
}

fn row(label: &str, cells: impl IntoIterator<Item = String>) {
    println!("| {label} | {} |", Vec::from_iter(cells).join(" | "));
}

fn mode_heading(first: &str) {
    heading(first, &[&MODES[..], &["auto's time / best"]].concat());
}

fn mode_row(label: &str, all: &[Runs; 4], cell: impl Fn(&Runs) -> String) {
    let best = all[..3].iter().map(Runs::seconds).fold(f64::MAX, f64::min);
    row(label, all.iter().map(cell).chain([format!("{:.2}", all[3].seconds() / best)]));
}

/// PHOLD's arguments for a number of federates and of events.
fn phold_of(federates: u32, events: f64) -> [String; 2] {
    let until = (events / f64::from(federates) * 1e3).round();
    [format!("--set=federate.lp.count={federates}"), format!("--until={until}ms")]
}

fn phold() {
    mode_heading("PHOLD, million events a second, whole process");
    for (federates, isolate) in
        [(64, None), (1024, None), (64, Some("--isolate")), (1024, Some("--isolate"))]
    {
        let size = phold_of(federates, 8e6);
        let all =
            in_each_mode(PHOLD, &Vec::from_iter(size.iter().map(String::as_str).chain(isolate)));
        let rate = |runs: &Runs| {
            format!("{:.2}", runs.total("events") / runs.engine("process-seconds") / 1e6)
        };
        mode_row(&format!("{federates} federates {}", isolate.unwrap_or_default()), &all, rate);
    }
}

fn cases() {
    mode_heading("Whole process, ms");
    for composite in [BEER_GAME, "tests/cases/serial-trace.toml", MIN_MAX] {
        let millis = |runs: &Runs| format!("{:.1}", runs.engine("process-seconds") * 1e3);
        mode_row(&format!("`{composite}`"), &in_each_mode(composite, &[]), millis);
    }
}

fn loose_chain() {
    let all = in_each_mode(LOOSE_CHAIN, &[]);
    mode_heading("`loose-chain`");
    mode_row("ns per event", &all, |runs| {
        format!("{:.1}", runs.seconds() / runs.total("finished") * 1e9)
    });
    mode_row("speed-up", &all, |runs| format!("{:.2}", all[0].seconds() / runs.seconds()));
}

fn sandbox() {
    let study = Study::open(&root().join(LOOSE_CHAIN), &[]).expect("the example is sound");
    let options = Options::new(Mode::Sequential, std::num::NonZeroUsize::MIN);
    let pairs = [(); ROUNDS].map(|()| {
        let (results, native) =
            (study.run(&options, &mut ()).expect("it runs"), native::run(&study, &options));
        assert_eq!(results.digest, native.1);
        let events: f64 = results.measures.values().map(|measures| measures["finished"]).sum();
        [results.wall.as_secs_f64(), native.0].map(|seconds| seconds / events * 1e9)
    });
    let [sandboxed, native] = [0, 1].map(|side| median(pairs.map(|pair| pair[side])));
    heading("`loose-chain`, sequential", &["sandboxed", "native", "ratio"]);
    row("ns per event", [sandboxed, native, sandboxed / native].map(|value| format!("{value:.2}")));
}

fn ports() {
    let batched = std::fs::read_to_string(root().join(LOOSE_CHAIN)).expect("the example is there");
    let push = Path::new(env!("CARGO_TARGET_TMPDIR")).join("push-chain.toml");
    let text = batched
        .replace(".supplier\"", ".supplier-push\"")
        .replace(".customer\"", ".customer-push\"");
    std::fs::write(&push, text).expect("the target folder is writable");
    let keys = ["rollbacks", "cancel-messages", "cancelled"];
    heading("`loose-chain` for 300 days, optimistic", &[&keys[..], &["seconds"]].concat());
    let composites = [("batched ports", LOOSE_CHAIN), ("push ports", &push.display().to_string())];
    let rounds = [(); ROUNDS]
        .map(|()| composites.map(|(_, path)| run(path, "optimistic", &["--until=300d"])));
    assert_eq!(rounds[0][0]["measures"], rounds[0][1]["measures"]);
    for (side, (label, _)) in composites.iter().enumerate() {
        let runs = Runs(rounds.iter().map(|pair| pair[side].clone()).collect());
        let counts = keys.map(|key| runs.engine(key).to_string());
        row(label, counts.into_iter().chain([format!("{:.2}", runs.seconds())]));
    }
}

fn memory() {
    let peak = |composite, mode, arguments: &[&str]| {
        Runs(vec![run(composite, mode, arguments)]).engine("peak-memory-bytes") / 1024.0
    };
    heading("Peak MiB, and at ten times the horizon", &MODES);
    for (composite, short, long) in [
        (PHOLD, "25000s", "250000s"),
        (MIN_MAX, "50000d", "500000d"),
        (LOOSE_CHAIN, "150d", "1500d"),
    ] {
        let cells = MODES.map(|mode| {
            let [short, long] =
                [short, long].map(|until| peak(composite, mode, &["--until", until]) / 1024.0);
            format!("{short:.0}, {long:.0} ({:.2} ×)", long / short)
        });
        row(&format!("`{composite}`"), cells);
    }
    heading("Peak KiB per federate", &MODES);
    let many = phold_of(10_000, 4e6);
    let each =
        |mode| format!("{:.0}", peak(PHOLD, mode, &many.each_ref().map(String::as_str)) / 1e4);
    row("PHOLD, 10,000 federates", MODES.map(each));
}

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let sections: [(&str, fn()); 22] = [
        ("native-loop", large::against_native_loop),
        ("auto", large::auto_when_idle),
        ("auto-busy", large::auto_when_busy),
        ("phold", phold),
        ("cases", cases),
        ("loose-chain", loose_chain),
        ("sandbox", sandbox),
        ("ports", ports),
        ("memory", memory),
        ("networks", library::networks),
        ("simpy", library::simpy),
        ("python", guests::python),
        ("adapters", guests::adapters),
        ("exchange", exchange::all),
        ("experiments", experiments::all),
        ("workers", cluster::workers),
        ("nodes", cluster::federation),
        ("tenfold", scale::tenfold),
        ("checkpoints", scale::checkpoints),
        ("line", line::long_line),
        ("line-scaling", line::scaling),
        ("line-sweeps", line::sweeps),
    ];
    let names = sections.map(|(name, _)| name);
    assert!(wanted.iter().all(|name| names.contains(&&**name)), "the sections are {names:?}");
    // No build may run beside a benchmark.
    hermis();
    for (name, section) in sections {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            section();
        }
    }
}
