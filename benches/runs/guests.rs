//! Models in other languages and styles: SimPy in the sandbox, and the four adapters.

use std::path::{Path, PathBuf};
use std::process::Command;

use hermis_kernel::{Duration, Federate, FederateId, Run};
use hermis_sandbox::{Guest, Limits, Sandbox};
use hermis_study::{Mode, Options, Study};

use crate::library::baseline;
use crate::{ROUNDS, Runs, heading, median, root, row, run};

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

fn succeed(command: &mut Command) {
    let output = command.output().expect("it starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// Builds a copy of `benches/simpy-plant`.
fn plant() -> PathBuf {
    let folder = scratch("simpy-plant");
    std::fs::create_dir_all(&folder).expect("the target folder is writable");
    for file in ["model.py", "plant.py", "one.toml", "chain.toml"] {
        std::fs::copy(root().join("benches/simpy-plant").join(file), folder.join(file))
            .expect("it is there");
    }
    succeed(Command::new(root().join("scripts/python")).args(["-c", ""]));
    let mut build = crate::hermis();
    succeed(build.arg("build").arg(&folder).env("VIRTUAL_ENV", root().join("target/python")));
    folder
}

pub(crate) fn python() {
    const DAYS: f64 = 60.0;
    let folder = plant();
    let [one, chain] =
        ["one.toml", "chain.toml"].map(|name| folder.join(name).display().to_string());
    let number = |value: &serde_json::Value| value.as_f64().expect("it is a number");
    let rounds = [(); 3 * ROUNDS].map(|()| {
        let native = baseline("simpy-plant/plant.py", DAYS);
        let ours = run(&one, "sequential", &[&format!("--until={DAYS}d")]);
        let shipped = number(&ours["measures"]["plant"]["shipped"]["mean"]);
        assert!((shipped - number(&native["shipped"])).abs() <= 2.0);
        let start = run(&one, "auto", &["--until=1s"]);
        let native = number(&native["seconds"]);
        let ours = number(&ours["engine"]["wall-seconds"]);
        [native, ours, ours / native, number(&start["engine"]["process-seconds"])]
    });
    heading("A plant in SimPy", &["CPython, s", "sandbox, s", "ratio", "cached start, s"]);
    row(
        "60 days",
        [0, 1, 2, 3].map(|column| format!("{:.2}", median(rounds.map(|round| round[column])))),
    );

    let ways = [("sequential", 1), ("optimistic", 1), ("conservative", 2), ("optimistic", 2)];
    let rounds = [(); 2 * ROUNDS + 1].map(|()| {
        ways.map(|(mode, threads)| run(&chain, mode, &[&format!("--threads={threads}")]))
    });
    assert!(rounds.as_flattened().iter().all(|run| run["digest"] == rounds[0][0]["digest"]));
    heading(
        "Four plants in a chain",
        &["seconds", "to sequential", "rollbacks", "snapshots", "peak MiB"],
    );
    for (way, (mode, threads)) in ways.iter().enumerate() {
        let runs = Runs(rounds.iter().map(|round| round[way].clone()).collect());
        let seconds = |run: &serde_json::Value| number(&run["engine"]["wall-seconds"]);
        let ratio = median(rounds.iter().map(|round| seconds(&round[way]) / seconds(&round[0])));
        let counts = [
            runs.engine("rollbacks"),
            runs.engine("snapshots"),
            runs.engine("peak-memory-bytes") / 1048576.0,
        ];
        let cells = [runs.seconds(), ratio].map(|value| format!("{value:.2}"));
        row(
            &format!("{mode}, {threads}"),
            cells.into_iter().chain(counts.map(|count| format!("{count:.0}"))),
        );
    }
    snapshots(&folder);
}

/// What a snapshot adds to the last, after spans of work.
fn snapshots(folder: &Path) {
    let study = Study::open(&folder.join("one.toml"), &[]).expect("it is sound");
    let sandbox = Sandbox::new(Limits::default(), Some(scratch("cache"))).expect("it starts");
    let paths = [root().join("host/study/models/demand.wasm"), folder.join("model.wasm")];
    let guests = study.plan().ids().zip(paths).map(|(id, path)| {
        let model = sandbox.load(&std::fs::read(path).expect("it is there")).expect("it is sound");
        Guest::new(&model, study.setup(1, id)).expect("it starts")
    });
    let mut simulation =
        hermis_kernel::Simulation::start(study.plan().run_setup(1), guests.collect(), &mut ())
            .expect("it starts");
    let (options, hour) =
        (Options::new(Mode::Sequential, std::num::NonZeroUsize::MIN), 3_600_000_000);
    let mut time = 0;
    let mut last = None;
    let mut cells = Vec::new();
    for span in [50 * hour, 0, hour / 60, hour, 24 * hour, 240 * hour] {
        time += span;
        simulation.run(Duration(time), &options, &mut ()).expect("it runs");
        let (snapshot, bytes) = simulation.federate(FederateId(1)).save(last.as_ref());
        last = Some(snapshot);
        cells.push(format!("{}", bytes / 1024));
    }
    heading(
        "A plant's snapshot",
        &["the first", "after nothing", "a minute", "an hour", "a day", "ten days"],
    );
    row("KiB added", cells);
}

/// The kiln has an event each 10 minutes, on a grid of 1.
pub(crate) fn adapters() {
    const ADAPTERS: [&str; 4] =
        ["external-control", "permission-request", "externalised", "incremental"];
    const INTERNAL: f64 = 1e6;
    let guests = scratch("guests");
    succeed(
        Command::new(root().join("scripts/build-guests"))
            .arg(root().join("tests/guests"))
            .arg(&guests),
    );
    let composite = guests.join("kiln.toml");
    let text = "federate.market = { model = 'std:demand', params.quantity = 1 }
        federate.pottery.model = 'kiln.wasm'
        link = [{ from = 'market.supplier', to = 'pottery.customer', delay = '1min', return-delay = '1min' }]";
    std::fs::write(&composite, text).expect("the target folder is writable");
    heading("External to internal events; ns per internal event", &ADAPTERS);
    for density in [0.001, 0.25, 0.5, 1.0, 2.0, 5.0] {
        let until = format!("--until={}min", INTERNAL * 10.0);
        let every = format!("--set=market.every={}min", 10.0 / density);
        let rounds = [(); 2 * ROUNDS + 1].map(|()| {
            ADAPTERS.map(|adapter| {
                let adapter = format!("--set=pottery.adapter={adapter}");
                run(&composite.display().to_string(), "sequential", &[&until, &every, &adapter])
            })
        });
        assert!(rounds.as_flattened().iter().all(|run| run["digest"] == rounds[0][0]["digest"]));
        let nanos = |way: usize| {
            Runs(rounds.iter().map(|round| round[way].clone()).collect()).seconds() / INTERNAL * 1e9
        };
        row(&density.to_string(), [0, 1, 2, 3].map(|way| format!("{:.0}", nanos(way))));
    }
}
