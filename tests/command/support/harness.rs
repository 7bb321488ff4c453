//! Runs the command on composites in folders of their own.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{LazyLock, Mutex};

use serde_json::Value;
use tempfile::TempDir;

const HERMIS: &str = env!("CARGO_BIN_EXE_hermis");

pub(crate) const MODES: [&[&str]; 4] = [
    &["--mode=sequential"],
    &["--mode=conservative", "--threads=2"],
    &["--mode=optimistic", "--threads=2"],
    &["--threads=2"],
];

pub(crate) fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// The path of a model from `tests/guests`, which are built on first use.
pub(crate) fn guest(name: &str) -> String {
    static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
        let out = Path::new(env!("CARGO_TARGET_TMPDIR")).join("guests");
        let mut build = Command::new(root().join("scripts/build-guests"));
        let build = build.arg(root().join("tests/guests")).arg(&out).output().unwrap();
        assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
        out
    });
    format!("{}/{name}.wasm", BUILT.display())
}

pub(crate) struct Outcome {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    pub(crate) fn of(mut command: Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self.stdout
    }

    /// Checks that it failed with a status, a remedy and each of some phrases.
    #[track_caller]
    pub(crate) fn failure(self, status: i32, phrases: &[&str]) -> String {
        assert_eq!(self.status, Some(status), "expected {phrases:?}\n{}", self.stderr);
        for phrase in phrases.iter().chain(&["error: ", "\nhelp: "]) {
            assert!(self.stderr.contains(phrase), "no {phrase:?} in:\n{}", self.stderr);
        }
        assert!(!self.stderr.contains('\u{1b}'), "{:?}", self.stderr);
        self.stderr
    }
}

/// A folder with a composite, `chain.toml`.
pub(crate) struct Case(TempDir);

impl Case {
    pub(crate) fn new(composite: impl AsRef<[u8]>) -> Self {
        Self(TempDir::new().unwrap()).with("chain.toml", composite)
    }

    /// An empty one whose path is the same in each run, so that cargo leaves no litter for it.
    pub(crate) fn named(name: &str) -> Self {
        let (parent, name) = (Path::new(env!("CARGO_TARGET_TMPDIR")), format!("case-{name}"));
        std::fs::remove_dir_all(parent.join(&name)).ok();
        Self(tempfile::Builder::new().prefix(&name).rand_bytes(0).tempdir_in(parent).unwrap())
    }

    /// From a file of this repository.
    pub(crate) fn copy(path: &str) -> Self {
        Self::new(std::fs::read(root().join(path)).unwrap())
    }

    /// A market that orders one unit a day from `seller`, for a number of days.
    pub(crate) fn market(days: u32, seller: &str) -> Self {
        Self::new(format!(
            "experiment.until = '{days}d'
            federate.market = {{ model = 'std:demand', params.quantity = 1 }}
            link = [{{ from = 'market.supplier', to = 'seller.customer' }}]
            [federate.seller]
            {seller}"
        ))
    }

    /// From lines such as `shop stock | initial = 4`, `shops*3 stock | ...` for a group, and
    /// `shop.supplier source.customer | delay = '1d'`. A model is standard, or `@NAME` of a guest.
    pub(crate) fn brief(until: &str, lines: &str) -> Self {
        let (mut federates, mut links) = (String::new(), String::new());
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (names, keys) = line.split_once('|').unwrap_or((line, ""));
            let (first, second) = names.trim().split_once(' ').unwrap();
            if first.contains('.') {
                links += &format!("{{ from = '{first}', to = '{second}', {keys} }},\n");
                continue;
            }
            let counted = first.split_once('*').map(|(name, n)| (name, format!("count = {n},")));
            let (name, count) = counted.unwrap_or((first, String::new()));
            let model = second.strip_prefix('@').map_or(format!("std:{second}"), guest);
            federates += &format!(
                "federate.{name} = {{ model = '{model}', {count} params = {{ {keys} }} }}\n"
            );
        }
        Self::new(format!("experiment.until = '{until}'\n{federates}link = [\n{links}]"))
    }

    pub(crate) fn with(self, name: &str, bytes: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), bytes).unwrap();
        self
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    #[track_caller]
    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// With more at the end of its composite.
    pub(crate) fn and(self, more: &str) -> Self {
        let text = self.read("chain.toml");
        self.with("chain.toml", format!("{text}\n{more}"))
    }

    /// A program in the folder, with hermis and the tests' Python on its path.
    pub(crate) fn program(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Command {
        let (python, path) = (root().join("target/python"), std::env::var_os("PATH").unwrap());
        let own = [Path::new(HERMIS).parent().unwrap().into(), python.join("bin")];
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).args(arguments);
        command.env(
            "PATH",
            std::env::join_paths(own.into_iter().chain(std::env::split_paths(&path))).unwrap(),
        );
        command.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("vendor"));
        command.env("XDG_DATA_HOME", self.path("data"));
        for setting in ["HERMIS_BASE", "HERMIS_IDENTITY", "HERMIS_TRUST"] {
            command.env_remove(setting);
        }
        command.env("VIRTUAL_ENV", python).env("PYTHONDONTWRITEBYTECODE", "1");
        command
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        self.program(HERMIS, arguments)
    }

    pub(crate) fn hermis(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(self.command(arguments))
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Outcome {
        self.hermis(&[&["run", "chain.toml"], arguments].concat())
    }

    #[track_caller]
    pub(crate) fn json(&self, arguments: &[&str]) -> Value {
        self.study("run", arguments)
    }

    /// The JSON of `run`, `compare`, `sweep` or `optimize`.
    #[track_caller]
    pub(crate) fn study(&self, command: &str, arguments: &[&str]) -> Value {
        let outcome = self.hermis(&[&[command, "chain.toml", "--json"], arguments].concat());
        serde_json::from_str(&outcome.success()).unwrap()
    }

    /// The results and the warnings of a run that succeeds.
    #[track_caller]
    pub(crate) fn json_and_warnings(&self, arguments: &[&str]) -> (Value, String) {
        let outcome = self.run(&[&["--json"], arguments].concat());
        let warnings = outcome.stderr.clone();
        (serde_json::from_str(&outcome.success()).unwrap(), warnings)
    }

    /// Checks that a run succeeds with a warning that has each of some phrases.
    #[track_caller]
    pub(crate) fn warns(&self, arguments: &[&str], phrases: &[&str]) -> (Value, String) {
        let (results, warnings) = self.json_and_warnings(arguments);
        for phrase in phrases.iter().chain(&["warning: "]) {
            assert!(warnings.contains(phrase), "no {phrase:?} in:\n{warnings}");
        }
        (results, warnings)
    }

    /// The results of a run that has no warning.
    #[track_caller]
    pub(crate) fn quiet(&self, arguments: &[&str]) -> Value {
        let (results, warnings) = self.json_and_warnings(arguments);
        assert!(!warnings.contains("warning"), "{warnings}");
        results
    }

    /// Runs another program in the folder, and gives what it prints.
    #[track_caller]
    pub(crate) fn tool(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> String {
        let output = self.program(program, arguments).output().expect("scripts/test installs it");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&[output.stderr, output.stdout].concat())
        );
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub(crate) fn python(&self, source: &str) -> String {
        // The first call installs the packages, which two must not do at once.
        static ALONE: Mutex<()> = Mutex::new(());
        let _turn = ALONE.lock();
        self.tool(root().join("scripts/python"), &["-c", source])
    }

    /// The results, once they have been seen to be the same in every mode.
    #[track_caller]
    pub(crate) fn results(&self, arguments: &[&str]) -> Value {
        let [first, others @ ..] = MODES.map(|mode| self.json(&[mode, arguments].concat()));
        for other in others {
            for key in ["digest", "measures", "ended"] {
                assert_eq!(other[key], first[key], "{key} under {}", other["engine"]);
            }
        }
        first
    }

    /// The time series, once they have been seen to be the same in every mode.
    #[track_caller]
    pub(crate) fn series(&self, arguments: &[&str]) -> Series {
        let texts = MODES.map(|mode| {
            self.run(&[mode, arguments, &["--out=series"]].concat()).success();
            let text = self.read("series/series.csv");
            std::fs::remove_dir_all(self.path("series")).unwrap();
            text
        });
        assert!(texts.iter().all(|text| *text == texts[0]));
        Series(Vec::from_iter(rows(&texts[0]).iter().map(|row| {
            let part = if row["part"].is_empty() { "" } else { &format!("[{}]", row["part"]) };
            let key = format!("{}.{}{part}", row["federate"], row["measure"]);
            (key, row["time"].parse().unwrap(), row["value"].parse().unwrap())
        })))
    }

    /// The report of a fault, once it has been seen to be the same in every mode.
    #[track_caller]
    pub(crate) fn fault(&self, arguments: &[&str], phrases: &[&str]) -> String {
        let reports = MODES.map(|mode| self.run(&[mode, arguments].concat()).failure(1, phrases));
        assert!(reports.iter().all(|report| *report == reports[0]), "{reports:#?}");
        reports[0].clone()
    }
}

/// The rows of a CSV file, each by its headings.
pub(crate) fn rows(text: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_reader(text.as_bytes()).into_deserialize().map(Result::unwrap).collect()
}

/// A measure's value in each replication, from its JSON.
#[track_caller]
pub(crate) fn values(measure: &Value) -> Vec<f64> {
    serde_json::from_value(measure["values"].clone()).unwrap()
}

/// The value of `federate.measure`.
#[track_caller]
pub(crate) fn measure(results: &Value, key: &str) -> f64 {
    let (federate, measure) = key.split_once('.').unwrap();
    let value = results["measures"][federate][measure]["mean"].as_f64();
    value.unwrap_or_else(|| panic!("no {key} in {results}"))
}

#[track_caller]
pub(crate) fn near(results: &Value, key: &str, expected: f64, tolerance: f64) {
    let value = measure(results, key);
    assert!(
        (value - expected).abs() <= tolerance,
        "{key} is {value}, not {expected} ± {tolerance}"
    );
}

/// Checks measures that were worked out exactly.
#[track_caller]
pub(crate) fn holds(results: &Value, expected: &[(&str, f64)]) {
    for (key, value) in expected {
        near(results, key, *value, 1e-9);
    }
}

#[track_caller]
pub(crate) fn absent(results: &Value, federate: &str, measures: &[&str]) {
    let given = results["measures"][federate].as_object().unwrap();
    assert!(measures.iter().all(|name| !given.contains_key(*name)), "{given:?}");
}

/// Each observation's `federate.measure`, time and value, in order.
pub(crate) struct Series(pub(crate) Vec<(String, f64, f64)>);

impl Series {
    pub(crate) fn points(&self, key: &str) -> Vec<(f64, f64)> {
        self.0.iter().filter(|row| row.0 == key).map(|row| (row.1, row.2)).collect()
    }

    pub(crate) fn times(&self, key: &str) -> Vec<f64> {
        self.points(key).into_iter().map(|(time, _)| time).collect()
    }

    /// The changes of a level at whole times, once all steps of each time have run.
    pub(crate) fn level(&self, key: &str) -> Vec<(u32, f64)> {
        let last = self.points(key).into_iter().map(|(time, value)| (time.round() as u32, value));
        let mut changes = vec![(0, 0.0)];
        changes.extend(BTreeMap::from_iter(last));
        changes.dedup_by_key(|(_, value)| *value);
        changes.split_off(1)
    }
}
