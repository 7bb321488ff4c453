//! Habits of plain SimPy models, which must work in the sandbox as they do under CPython.

use std::sync::LazyLock;

use crate::running_python_and_c::log;
use crate::support::harness::{Case, holds, measure, root};

static HABITS: LazyLock<String> = LazyLock::new(|| {
    let mut case = Case::named("habits").with("rate.txt", "2").with("MARKER-file-name.txt", "");
    for name in ["model.py", "pricing.py", "late.py"] {
        case = case.with(
            name,
            std::fs::read(root().join("tests/guests/python-habits").join(name)).unwrap(),
        );
    }
    case.build(".");
    let kept = format!("{}/habits.wasm", env!("CARGO_TARGET_TMPDIR"));
    std::fs::copy(case.path("model.wasm"), &kept).unwrap();
    kept
});

fn habit(name: &str) -> Case {
    Case::new(format!(
        "experiment.until = '10d'\nfederate.m = {{ model = '{}', params.habit = '{name}' }}",
        *HABITS
    ))
}

fn with_market(case: Case) -> Case {
    case.and(
        "federate.market = { model = 'std:demand', params.quantity = 1 }
        link = [{ from = 'market.supplier', to = 'm.customer' }]",
    )
}

/// Days 1 to 9 go three times through 7, 6 and 5.
#[test]
fn time_has_the_type_that_it_has_in_simpy_in_every_mode() {
    holds(&habit("plan").results(&[]), &[("m.made", 54.0)]);
    holds(&with_market(habit("serve")).results(&[]), &[("m.made", 59.0)]);
    habit("plan").hermis(&["verify", "chain.toml"]).success();
    assert_eq!(log(&habit("tie"), &[]), "[1d m] 1\n[1d m] 1.0\n[1d m] 1\n[2d 12h m] 2.5\n");
}

#[test]
fn a_component_holds_no_source_and_no_names_of_other_files() {
    let component = std::fs::read(&*HABITS).unwrap();
    for secret in ["MARKER-", "rate / 2", "jsonschema"] {
        assert!(
            !component.windows(secret.len()).any(|bytes| bytes == secret.as_bytes()),
            "{secret}"
        );
    }
    let case = Case::new("").with_keys();
    let packed = case.pack(&HABITS, "expires = 9999-01-01", "m.hpk");
    assert!(packed.status == Some(0) && !packed.stderr.contains("warning"), "{}", packed.stderr);
    assert!(case.hermis(&["inspect", &HABITS]).success().contains("Has one habit at a time."));
}

#[test]
fn a_generator_from_before_start_gets_its_own_draws_or_a_warning() {
    let case = habit("unseeded");
    let made = |arguments| measure(&case.quiet(&[arguments]), "m.made");
    let all = ["--seed=1", "--seed=2", "--first-replication=2"].map(made);
    assert!(all[0] != all[1] && all[0] != all[2] && all[0] == made("--mode=optimistic"), "{all:?}");
    let (results, _) = habit("seeded").warns(&[], &["fixed seed before `start`"]);
    let expected = case
        .python("import random\nr = random.Random(42)\nprint(sum(r.random() for _ in range(9)))");
    holds(&results, &[("m.made", expected.trim().parse().unwrap())]);
}

#[test]
fn an_environment_that_nothing_runs_is_a_fault() {
    habit("own").fault(&[], &["its own simpy.Environment (model.py, line", "one_environment"]);
}

#[test]
fn entities_that_no_process_gets_are_a_warning() {
    with_market(habit("plan")).warns(&[], &["never took any of the 10 entities", "`customer`"]);
}

#[test]
fn what_is_imported_late_is_there() {
    let expected = "[1d m] 2024-07-02T12:00:00+02:00\n[1d m] b'\\x80' b'\\x82' 1/2 late\n";
    assert_eq!(log(&habit("late"), &[]), expected);
}

#[test]
fn an_exception_keeps_its_message_its_cause_and_its_place() {
    let phrases = [
        "ValueError: row 17 has no quantity",
        "could not convert string",
        "direct cause",
        "in explain",
    ];
    habit("explain").fault(&[], &phrases);
    habit("interrupt").fault(&[], &["Interrupt('broke')", "in daily"]);
}
