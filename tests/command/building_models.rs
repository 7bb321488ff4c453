//! `new`, `build` and `test`, as a vendor with no checkout would use them.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::support::harness::{Case, guest, measure, near, root};
use crate::support::probe::Probe;

/// Models in Rust share one target folder, so builds take turns.
pub(crate) static TURN: Mutex<()> = Mutex::new(());

/// An empty folder for a test that builds models in Rust, which is its own while it holds the guard.
/// The compiler's flags name the folder, so with one folder each dependency is built only once.
pub(crate) fn rust_folder() -> (MutexGuard<'static, ()>, Case) {
    static IN_USE: Mutex<()> = Mutex::new(());
    (IN_USE.lock().unwrap_or_else(PoisonError::into_inner), Case::named("rust"))
}

impl Case {
    /// Builds the models in a folder.
    #[track_caller]
    pub(crate) fn build(&self, folder: &str) -> String {
        self.python("");
        let _turn = TURN.lock();
        self.hermis(&["build", folder]).success()
    }
}

/// The component of `tests/guests/LANGUAGE/SOURCE`.
pub(crate) fn built(language: &str, source: &str) -> String {
    let text = std::fs::read(root().join("tests/guests").join(language).join(source)).unwrap();
    let case = Case::named(language).with(source, text);
    case.build(".");
    let kept = format!("{}/{language}.wasm", env!("CARGO_TARGET_TMPDIR"));
    std::fs::copy(case.path("model.wasm"), &kept).unwrap();
    kept
}

pub(crate) static IN_PYTHON: LazyLock<String> = LazyLock::new(|| built("python", "model.py"));
pub(crate) static IN_C: LazyLock<String> = LazyLock::new(|| built("c", "model.c"));

/// Goes through the steps that `new` prints.
fn template(case: Case, language: &str, unit_test: &str, passed: &str) {
    let printed = case.hermis(&["new", "w", "--lang", language]).success();
    assert!(printed.contains(unit_test), "{printed}");
    assert!(case.build("w").starts_with("Built w/model.wasm: `workshop`"));
    let unit_test = unit_test.replace(".venv/bin/", "");
    assert!(case.tool("sh", &["-c", &format!("cd w && {unit_test} 2>&1")]).contains(passed));
    assert!(case.hermis(&["test", "w"]).success().contains("The model conforms"));

    let composite = case.read("w/composite.toml").replace("model.wasm", "w/model.wasm");
    let case = case.with("chain.toml", composite);
    near(&case.results(&[]), "workshop.shipped", 20.0 * 365.0, 4.0 * (20.0f64 * 365.0).sqrt());
    // With no queue, an order of 4 takes 4 hours on average.
    let steady = case.json(&["--set=market.quantity=4", "--until=1000d"]);
    near(&steady, "workshop.lead-time", 4.0 / 24.0, 0.006);
    assert_eq!(measure(&steady, "market.received"), 4.0 * 998.0);

    let component = std::fs::read(case.path("w/model.wasm")).unwrap();
    let own_path = case.path("").display().to_string();
    assert!(!component.windows(own_path.len()).any(|bytes| bytes == own_path.as_bytes()));
}

#[test]
fn the_rust_template_goes_from_new_to_run() {
    let (_guard, case) = rust_folder();
    template(case, "rust", "cargo test", "1 passed");
}

#[test]
fn the_python_template_goes_from_new_to_run() {
    template(Case::named("new-python"), "python", ".venv/bin/python -m unittest", "Ran 1 test");
}

#[test]
fn the_c_template_goes_from_new_to_run() {
    template(Case::named("new-c"), "c", "sh test.sh", "ok");
}

#[test]
fn a_missing_toolchain_is_named_with_what_to_install() {
    let case = Case::new("");
    for (language, help) in
        [("rust", "rustup target add"), ("python", "pip install -r"), ("c", "wasi-libc")]
    {
        case.hermis(&["new", language, "--lang", language]).success();
        let mut bare = case.command(&["build", language]);
        bare.env("PATH", "").env_remove("VIRTUAL_ENV").env_remove("WASI_SDK_PATH");
        crate::support::harness::Outcome::of(bare).failure(2, &[help]);
    }
}

#[test]
fn nothing_of_the_vendors_is_replaced() {
    let case = Case::new("").with("model.c", "mine");
    case.hermis(&["new", ".", "--lang=c"]).failure(2, &["model.c exists already"]);
    assert!(case.read("model.c") == "mine" && !case.path("composite.toml").exists());

    let case = case.with("model.wasm", "the last build");
    case.hermis(&["build"]).failure(2, &["model.c:1:1", "clang", "failed"]);
    assert_eq!(case.read("model.wasm"), "the last build");

    let case = case.with("hermis/.gitignore", "mine").with("hermis/hermis.h", "mine");
    case.hermis(&["build"]).failure(2, &["hermis did not write it"]);
    assert_eq!(case.read("hermis/hermis.h"), "mine");
    case.hermis(&["build", "nowhere"]).failure(2, &["no model's source"]);
    case.hermis(&["test", "hermis"]).failure(2, &["hermis build hermis"]);
}

#[test]
fn each_standard_model_conforms() {
    let case = Case::new("");
    for model in hermis_study::standard_models() {
        let arguments: &[&str] = match model {
            "std:demand" => &["--set=quantity=poisson(4)"],
            "std:disruption" => &["--set=uptime=exponential(1d)"],
            "std:factory" => &["--set=unit-time=1h", "--skip=supplier"],
            "std:line" => &[
                "--skip=output",
                "--skip=input",
                "--skip=supplier",
                "--set=station=[{ name = 'a', service = '1h', arrivals = { kind = 'orders' } }]",
            ],
            // Its users must give back only what they hold, which generated ones do not know.
            "std:resource" => continue,
            "std:station" => &["--skip=resource"],
            "std:stock" => &["--set=policy=min-max(4, 10)"],
            _ => &[],
        };
        let printed = case.hermis(&[&["test", model], arguments].concat()).success();
        assert!(printed.contains("forced rollbacks") && printed.contains("conforms"), "{model}");
    }
}

#[test]
fn test_finds_each_breach_of_the_contract() {
    let add =
        |what: &str| format!("(global.set $value (i64.add (global.get $value) {what}))").leak();
    for (probe, phrases) in [
        (Probe::advancing(add("(local.get $until)")), ["`model.value` differs", "random slices"]),
        (
            Probe { measures: add("(i64.const 1)"), ..Probe::default() },
            ["differs", "measures read on the way"],
        ),
        (
            Probe { start: add("(i64.extend_i32_u (local.get 11))"), ..Probe::default() },
            ["differs", "no time series"],
        ),
        (
            Probe::advancing("(if (local.get $bytes) (then unreachable))"),
            ["unreachable", "token {} on `peer`"],
        ),
    ] {
        probe.case().hermis(&["test", "probe.wasm"]).failure(1, &phrases);
    }
    let picky = Probe::advancing("(if (local.get $bytes) (then unreachable))").case();
    picky.hermis(&["test", "probe.wasm", "--skip=peer"]).success();
    picky.hermis(&["test", "probe.wasm", "--skip=pear"]).failure(2, &["did you mean `peer`"]);
    picky.hermis(&["test", "std:stock"]).failure(2, &["refuses its `policy`", "--set KEY=VALUE"]);
    picky.hermis(&["test", &guest("warehouse"), "--skip=customer"]).failure(2, &["ran no event"]);
    picky.hermis(&["test", &guest("warehouse"), "--set=pikking=1h"]).failure(2, &["`picking`"]);
}

#[test]
fn a_component_that_is_older_than_its_source_gets_a_warning() {
    let case = Case::new("");
    case.hermis(&["new", "shop", "--lang=c"]).success();
    case.hermis(&["build", "shop"]).success();
    let said = || {
        [&["run", "shop/composite.toml"][..], &["test", "shop"], &["inspect", "shop/model.wasm"]]
            .map(|command| case.hermis(command))
            .map(|outcome| (outcome.status, outcome.stderr.contains("is older than shop/model.c")))
    };
    assert_eq!(said(), [(Some(0), false); 3]);
    let source = std::fs::File::options().append(true).open(case.path("shop/model.c")).unwrap();
    source.set_modified(std::time::SystemTime::now()).unwrap();
    assert_eq!(said(), [(Some(0), true); 3]);
    case.hermis(&["run", "shop"]).failure(2, &["did you mean shop/composite.toml?"]);
}

#[test]
fn git_does_not_take_keys_or_what_is_built() {
    let case = Case::new("");
    case.hermis(&["new", "own"]).success();
    case.hermis(&["init", "pc-supply-chain", "example"]).success();
    case.tool("git", &["init", "--quiet"]);
    let paths = ["own/keys/a", "own/target/a", "example/keys/a", "example/cpus/target/a"];
    let ignored = case.tool("git", &[&["check-ignore", "own/src/lib.rs"], &paths[..]].concat());
    assert_eq!(Vec::from_iter(ignored.lines()), paths);
}
