//! The standard models in large networks, and beside SimPy.

use std::process::Command;

use serde_json::Value;

use crate::{ROUNDS, Runs, heading, in_each_mode, median, mode_heading, mode_row, root, row, run};

pub(crate) fn networks() {
    let seconds = |runs: &Runs| format!("{:.2}", runs.engine("process-seconds"));
    mode_heading("Whole process, seconds");
    for hospitals in [4, 10, 20, 40] {
        let count = format!("--set=federate.hospital.count={hospitals}");
        let all = in_each_mode("examples/blood-supply.toml", &[&count]);
        mode_row(&format!("`blood-supply`, {hospitals} hospitals"), &all, seconds);
    }
    mode_row("`tractor-factory`", &in_each_mode("examples/tractor-factory.toml", &[]), seconds);
    mode_row("`network`", &in_each_mode("examples/network.toml", &[]), seconds);
}

/// What a script in SimPy prints after running to a time.
pub(crate) fn baseline(script: &str, until: f64) -> Value {
    let mut python = Command::new(root().join("scripts/python"));
    python.arg(root().join("benches").join(script)).arg(until.to_string());
    let output = python.output().expect("the script is there");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("it prints JSON")
}

/// The two must agree on the costs, as far as their different random numbers allow.
pub(crate) fn simpy() {
    const DAYS: f64 = 300_000.0;
    let rounds = [(); ROUNDS].map(|()| {
        let theirs = baseline("serial_chain.py", DAYS);
        let until = format!("--until={DAYS}d");
        let [ours, auto] =
            ["sequential", "auto"].map(|mode| run("benches/serial-chain.toml", mode, &[&until]));
        let number = |value: &Value| value.as_f64().expect("it is a number");
        for stage in ["shop", "depot", "plant"] {
            let costs = [&theirs["costs"][stage], &ours["measures"][stage]["cost"]["mean"]];
            assert!((number(costs[0]) / number(costs[1]) - 1.0).abs() < 0.02, "{stage}: {costs:?}");
        }
        let [ours, auto] = [&ours, &auto].map(|run| &run["engine"]["wall-seconds"]);
        [&theirs["seconds"], ours, auto].map(|seconds| number(seconds) / DAYS * 1e6)
    });
    let times = [0, 1, 2].map(|side| median(rounds.map(|round| round[side])));
    heading("The serial chain", &["SimPy", "sequential", "auto"]);
    row("µs per day", times.map(|time| format!("{time:.1}")));
    row("times as fast", times.map(|time| format!("{:.1}", times[0] / time)));
}
