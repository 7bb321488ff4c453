//! Replications, data files and results folders. All times are of the whole process.

use std::path::Path;

use crate::{BEER_GAME, MIN_MAX, ROUNDS, Runs, heading, row, run};

fn scratch(name: &str) -> String {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name).display().to_string()
}

fn replications() {
    heading("Replications, seconds", &["1 thread", "2 threads", "speed-up"]);
    for (label, composite, arguments) in [
        ("The beer game, 10,000", BEER_GAME, &["--replications=10000"][..]),
        ("`min-max`, 100 of 20,000 days", MIN_MAX, &["--replications=100", "--until=20000d"]),
        ("`blood-supply`, 20", "examples/blood-supply.toml", &["--replications=20"]),
    ] {
        let mut both = [Runs::default(), Runs::default()];
        for _ in 0..ROUNDS {
            for (runs, threads) in both.iter_mut().zip(["--threads=1", "--threads=2"]) {
                runs.0.push(run(composite, "auto", &[arguments, &[threads]].concat()));
            }
        }
        assert_eq!(both[0].0[0]["digest"], both[1].0[0]["digest"]);
        let [one, two] = both.map(|runs| runs.engine("process-seconds"));
        row(label, [one, two, one / two].map(|cell| format!("{cell:.2}")));
    }
}

/// The run is so short that it is all loading, and checking by the model.
fn loading() {
    heading("A million rows", &["seconds", "peak MiB"]);
    let date = |n: u32| (2000 + n / 33_600, 1 + n / 2800 % 12, 1 + n / 100 % 28);
    let rows = |show: &dyn Fn(u32) -> String| String::from_iter((0..1_000_000).map(show));
    let plain = rows(&|n| {
        let (year, month, day) = date(n);
        format!("{year}-{month:02}-{day:02},shop {},{}\n", n % 100, n % 97)
    });
    let local = rows(&|n| {
        let (year, month, day) = date(n * 7 % 1_000_000);
        format!("{day:02}.{month:02}.{year};shop {};1.{:03},5\r\n", n % 100, n % 997)
    });
    for (label, text) in [
        ("`2024-04-03,shop 7,12`", format!("date,shop,quantity\n{plain}")),
        ("`03.04.2024;shop 7;1.234,5`, unsorted", format!("date;shop;quantity\r\n{local}")),
    ] {
        let composite = "experiment = { start = 2000-01-01, until = '1s' }
            federate.market = { model = 'std:demand', params.history.file = 'million.csv' }
            federate.source.model = 'std:supplier'
            link = [{ from = 'market.supplier', to = 'source.customer' }]";
        for (name, text) in [("million.csv", &*text), ("million.toml", composite)] {
            std::fs::write(scratch(name), text).expect("the target folder is writable");
        }
        let runs = Runs((0..ROUNDS).map(|_| run(&scratch("million.toml"), "auto", &[])).collect());
        let cells = [runs.engine("process-seconds"), mebibytes(runs.engine("peak-memory-bytes"))];
        row(label, cells.map(|cell| format!("{cell:.2}")));
    }
}

fn mebibytes(bytes: f64) -> f64 {
    bytes / f64::from(1 << 20)
}

fn traces() {
    heading("`min-max` with `--out --trace`", &["MiB written", "peak MiB", "report, KiB"]);
    let out = scratch("traced");
    for until in ["10000d", "100000d", "1000000d"] {
        let flags = ["--until", until, "--out", &out, "--trace", "--force"];
        let peak = Runs(vec![run(MIN_MAX, "sequential", &flags)]).engine("peak-memory-bytes");
        let size = |name| Path::new(&out).join(name).metadata().expect("it is there").len() as f64;
        let written = size("trace.csv") + size("series.csv");
        let cells = [mebibytes(written), mebibytes(peak), size("report.html") / 1024.0];
        row(until, cells.map(|cell| format!("{cell:.0}")));
    }
    std::fs::remove_dir_all(out).expect("it is ours");
}

pub(crate) fn all() {
    replications();
    loading();
    traces();
}
