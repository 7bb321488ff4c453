//! Habits of models in C, and the limits of the machine that a model may meet.

use std::sync::LazyLock;

use crate::signing_and_sealing::KEYS;
use crate::support::harness::{Case, holds, measure, root, values};

static HABITS: LazyLock<String> =
    LazyLock::new(|| crate::building_models::built("c-habits", "model.c"));

fn habits() -> Case {
    Case::new(format!(
        "experiment.until = '1d'\nfederate.m = {{ model = '{}', count = 2 }}",
        *HABITS
    ))
}

#[test]
fn a_constructor_draws_for_its_own_seed_federate_and_replication() {
    let results = habits().results(&["--replications=3"]);
    let mut drawn =
        ["m[0]", "m[1]"].map(|name| values(&results["measures"][name]["early"])).concat();
    drawn.push(measure(&habits().json(&["--seed=2"]), "m[0].early"));
    assert_eq!(std::collections::BTreeSet::from_iter(drawn.iter().map(|it| *it as u32)).len(), 7);
    holds(&habits().json(&["--first-replication=3"]), &[("m[0].early", drawn[2])]);
    habits().hermis(&["verify", "chain.toml"]).success();
}

#[test]
fn a_trap_has_a_backtrace_unless_the_model_is_under_terms() {
    let source = std::fs::read_to_string(root().join("tests/guests/c-habits/model.c")).unwrap();
    let line = source.lines().position(|line| line.contains("int per_lot")).unwrap() + 1;
    let place = format!("in per_lot (model.c:{line})");
    habits().fault(&["--set=m.lots=0"], &["divide by zero", &place, "in tick (model.c:"]);

    let case = habits().with_keys();
    case.pack(&HABITS, "disclose.log = 'debug'", "m.hpk").success();
    let report = case
        .run(&[&KEYS[..], &["--set=m.model=m.hpk", "--set=m.lots=0"]].concat())
        .failure(1, &["divide by zero"]);
    assert!(!report.contains("per_lot") && !report.contains("model.c"), "{report}");
}

#[test]
fn pack_changes_no_data_and_warns_of_a_path() {
    let case = habits().with_keys();
    let warnings = case.pack(&HABITS, "", "m.hpk").stderr;
    assert!(
        warnings.contains("1 path of source files, such as /home/plant/workshop/bay.c"),
        "{warnings}"
    );
    let packed = case.json(&[&KEYS[..], &["--set=m.model=m.hpk"]].concat());
    holds(&packed, &[("m[0].found", 1.0)]);
    assert_eq!(packed["digest"], case.json(&[])["digest"]);
}

/// A call takes at least 16 bytes, and these take far fewer than 300.
#[test]
fn the_call_stack_has_a_limit_that_can_be_raised() {
    let deep = "--set=m.depth=200000";
    habits()
        .fault(&[deep], &["call stack is exhausted, at its limit of 512 KiB", "limits.stack-size"]);
    holds(
        &habits().results(&[deep, "--set=limits.stack-size=64MiB", "--until=3h"]),
        &[("m[0].found", 1.0)],
    );
}

#[test]
fn the_beer_game_runs_in_four_gibibytes_of_address_space() {
    let case = Case::copy("examples/beer-game.toml");
    for mode in ["sequential", "optimistic"] {
        let script =
            format!("ulimit -v 4194304 && hermis run chain.toml --json --threads=2 --mode={mode}");
        let results: serde_json::Value =
            serde_json::from_str(&case.tool("sh", &["-c", &script])).unwrap();
        assert_eq!(results["digest"], case.json(&[])["digest"]);
    }
}
