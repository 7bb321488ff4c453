//! `std:line`: recursion against events and SimPy, and the sweeps of Duse's thesis.

use std::path::Path;

use crate::library::baseline;
use crate::{ROUNDS, Runs, heading, median, row, run};

const LONG_LINE: &str = "benches/long-line.toml";
const METHODS: [&str; 2] =
    ["--set=federate.line.params.method=fast", "--set=federate.line.params.method=event"];
/// These runs are short, so they can have more turns.
const TURNS: usize = 7;

impl Runs {
    fn nanos_per_visit(&self) -> f64 {
        self.seconds() / self.total("blocked-time-count") * 1e9
    }
}

/// Writes a composite of one line, from each station's keys.
fn composite(name: &str, seconds: f64, stations: impl IntoIterator<Item = String>) -> String {
    let stations = String::from_iter(stations.into_iter().map(|keys| format!("{{ {keys} }},\n")));
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.toml"));
    let text = format!(
        "experiment = {{ until = '{seconds}s', time-unit = 's' }}
        federate.line = {{ model = 'std:line', params.station = [\n{stations}] }}"
    );
    std::fs::write(&path, text).expect("the target folder is writable");
    path.display().to_string()
}

/// So many like stations, from `NAME0` on. The first has some more keys, and the last goes `to`.
fn in_a_row(name: &str, count: usize, [each, first, to]: [&str; 3]) -> Vec<String> {
    let station = |index| {
        let to = if index + 1 < count { format!("{name}{}", index + 1) } else { to.into() };
        let first = if index == 0 { first } else { "" };
        format!("name = '{name}{index}', to = '{to}', {each}, {first}")
    };
    (0..count).map(station).collect()
}

fn never_starved(count: usize, each: &str, seconds: f64) -> String {
    composite("row", seconds, in_a_row("m", count, [each, "arrivals = 'unlimited'", "done"]))
}

/// Some variants of a line in turn, which must agree on the digest.
fn in_turn(variants: &[(&str, &[&str])]) -> Vec<Runs> {
    let mut all = Vec::from_iter(variants.iter().map(|_| Runs::default()));
    for _ in 0..TURNS {
        for (runs, (composite, arguments)) in all.iter_mut().zip(variants) {
            runs.0.push(run(composite, "sequential", arguments));
        }
    }
    assert!(all.iter().flat_map(|runs| &runs.0).all(|run| run["digest"] == all[0].0[0]["digest"]));
    all
}

/// The nanoseconds for a visit by the fast method, and by events.
fn by_method(composite: &str) -> [f64; 2] {
    let all = in_turn(&[(composite, &METHODS[..1]), (composite, &METHODS[1..])]);
    [0, 1].map(|side| all[side].nanos_per_visit())
}

/// SimPy must agree on the results, as far as its different random numbers allow.
pub(crate) fn long_line() {
    let rounds = [(); ROUNDS].map(|()| {
        let ours = in_turn(&[(LONG_LINE, &METHODS[..1]), (LONG_LINE, &METHODS[1..])]);
        let theirs = baseline("long_line.py", 134_000.0);
        let number = |key: &str| theirs[key].as_f64().expect("it is a number");
        for (measure, tolerance) in [("completed", 0.01), ("time-in-system", 0.1)] {
            assert!((number(measure) / ours[0].total(measure) - 1.0).abs() < tolerance, "{theirs}");
        }
        [ours[0].seconds(), ours[1].seconds(), number("seconds")]
    });
    let times = [0, 1, 2].map(|side| median(rounds.map(|round| round[side])));
    heading("`long-line`", &["fast", "event", "SimPy"]);
    row("seconds", times.map(|time| format!("{time:.3}")));
    row("times the fast method's", times.map(|time| format!("{:.1}", time / times[0])));

    heading("Other lines of 100 stations, ns per visit", &["fast", "event", "ratio"]);
    for (each, seconds) in [
        ("service = 'exponential(1s)', buffer = 0", 5e4),
        ("service = 'exponential(1s)', buffer = 1", 5e4),
        ("service = 'exponential(1s)'", 3e4),
        ("service = 'exponential(1h)', buffer = 5", 3e4 * 3600.0),
        ("service = 'lognormal(1s, 1s)', buffer = 5", 3e4),
        (
            "service = '1s', buffer = 5, failure = 'exponential(50s)', repair = 'exponential(5s)'",
            3e4,
        ),
    ] {
        let [fast, event] = by_method(&never_starved(100, each, seconds));
        row(&format!("`{each}`"), [fast, event, event / fast].map(|x| format!("{x:.1}")));
    }
}

pub(crate) fn scaling() {
    heading("Stations × simulated seconds", &["million visits", "ns per visit", "peak MiB"]);
    let sizes =
        [(10, 1e6), (100, 1e4), (100, 1e5), (100, 1e6), (100, 1e7), (1000, 1e5), (10_000, 1e5)];
    let mut all = sizes.map(|_| Runs::default());
    for _ in 0..ROUNDS {
        for (runs, (stations, seconds)) in all.iter_mut().zip(sizes) {
            let path = never_starved(stations, "service = 'exponential(1s)', buffer = 5", seconds);
            runs.0.push(run(&path, "sequential", &[]));
        }
    }
    for (runs, (stations, seconds)) in all.iter().zip(sizes) {
        let mebibytes = runs.engine("peak-memory-bytes") / f64::from(1 << 20);
        let cells = [runs.total("blocked-time-count") / 1e6, runs.nanos_per_visit(), mebibytes];
        row(&format!("{stations} × {seconds}"), cells.map(|cell| format!("{cell:.1}")));
    }
}

/// The thesis's line: 20 stations, and 30,000 parts that come each 4 s, with constant times.
fn saving(label: String, servers: u32, utilisation: f64, theirs: f64) {
    let each =
        format!("servers = {servers}, service = '{:.3}s'", 4.0 * utilisation * f64::from(servers));
    let stations = in_a_row("m", 20, [&each, "arrivals = '4s'", "done"]);
    let [fast, event] = by_method(&composite("parallel", 4.0 * 30_000.0, stations));
    row(&label, [fast, event, 100.0 * (1.0 - fast / event), theirs].map(|x| format!("{x:.1}")));
}

pub(crate) fn sweeps() {
    let columns = ["fast, ns per visit", "event", "saving, %", "in the thesis"];
    heading("Servers (table XV)", &columns);
    for (servers, theirs) in (2..).zip([47.3, 51.1, 56.3, 60.3, 62.5]) {
        saving(servers.to_string(), servers, 0.75, theirs);
    }
    heading("Utilisation (table XVIII)", &columns);
    for (utilisation, theirs) in [(0.5, 52.1), (0.6, 56.8), (0.7, 59.6), (0.8, 61.7), (0.9, 64.0)] {
        saving(utilisation.to_string(), 3, utilisation, theirs);
    }

    // Our copy of the thesis lacks the figure of this system. As its text says, nine subsystems of
    // five stations each see every part, and assemblies take one of each component.
    let hybrid = |degree: usize| {
        let subsystems = (0..9).flat_map(|index| {
            let each = format!(
                "service = '5.2s', method = '{}'",
                ["event", "fast"][usize::from(index < degree)]
            );
            in_a_row(
                &format!("s{index}-"),
                5,
                [&each, "arrivals = '5.5s'", &format!("a{}", index / 3)],
            )
        });
        let assembly = |name: &str, from: [String; 3], to: &str| {
            let inputs = from.map(|from| format!("{from} = {{}}")).join(", ");
            format!(
                "name = '{name}', to = '{to}', service = '5.2s', method = 'event', inputs = {{ {inputs} }}"
            )
        };
        let first = (0..3).map(|a| {
            assembly(&format!("a{a}"), [0, 1, 2].map(|s| format!("s{}-4", 3 * a + s)), "last")
        });
        let last = assembly("last", [0, 1, 2].map(|a| format!("a{a}")), "done");
        composite(
            &format!("hybrid-{degree}"),
            5.5 * 20_000.0,
            subsystems.chain(first).chain([last]),
        )
    };
    let paths = Vec::from_iter((0..=9).map(hybrid));
    let all = in_turn(&Vec::from_iter(paths.iter().map(|path| (&**path, &[][..]))));
    let thesis = [1523.1, 1393.5, 1285.7, 1201.9, 1115.6, 1041.5, 966.4, 909.8, 856.8, 800.9];
    heading("Fast subsystems (table XX)", &["ms", "saving, %", "in the thesis"]);
    for (degree, (runs, theirs)) in all.iter().zip(thesis).enumerate() {
        let savings =
            [runs.seconds() / all[0].seconds(), theirs / thesis[0]].map(|x| 100.0 * (1.0 - x));
        let cells = [runs.seconds() * 1e3, savings[0], savings[1]];
        row(&degree.to_string(), cells.map(|cell| format!("{cell:.1}")));
    }
}
