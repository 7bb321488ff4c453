//! What each release stored opens whole. `tests/compat/README.md` works out the expected values.

use serde_json::Value;

use crate::support::harness::{Case, MODES, holds, root, rows, values};

const KEYS: [&str; 2] = ["--identity=user", "--trust=owner.pub"];
const RESUME: [&str; 4] = ["--out=stopped", "--trace", "--checkpoint=stopped", "--resume"];

fn stored() -> Case {
    let (case, folder) = (Case::new(""), root().join("tests/compat/0.1/."));
    case.tool("cp", &["-R", &folder.display().to_string(), "."]);
    case
}

fn recorded(case: &Case) -> Value {
    serde_json::from_str(&case.read("results/results.json")).unwrap()
}

#[track_caller]
fn is_right(results: &Value) {
    holds(
        results,
        &[
            ("component.shipped", 60.0),
            ("history.received", 55.0),
            ("history.lead-time", 2.0),
            ("package.shipped", 54.0),
            ("steady.received", 52.0),
            ("shops[1].received", 29.0),
            ("pinned/source.shipped", 60.0),
            ("weekly.received", 7.0),
            ("weekly.lead-time", 4.0),
            ("c.alarms", 32.0 / 30.0),
        ],
    );
    assert_eq!(values(&results["composite"]["shipped"]), [114.0; 2]);
}

/// A later release may have more keys, but none fewer or different.
#[track_caller]
fn includes(new: &Value, old: &Value, path: &str) {
    match old {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, old)| includes(&new[key], old, &format!("{path}.{key}")));
        }
        _ => assert_eq!(new, old, "{path}"),
    }
}

#[test]
fn the_composite_runs_with_its_components_package_base_and_lock() {
    let case = stored();
    let (results, lock) = (case.results(&KEYS), stored().read("chain.lock"));
    is_right(&results);
    assert_eq!(case.read("chain.lock"), lock);
    // The same seed still gives the same draws.
    let recorded = recorded(&case);
    for key in ["measures", "composite", "ended", "seed", "start", "time-unit"] {
        includes(&results[key], &recorded[key], key);
    }
    holds(&case.json(&[&KEYS[..], &["--scenario=double"]].concat()), &[("package.shipped", 108.0)]);
    case.hermis(&[&["verify", "chain.toml"], &KEYS[..]].concat()).success();

    // Without its lock it takes the newer plant, whose goods take five days.
    std::fs::remove_file(case.path("chain.lock")).unwrap();
    holds(&case.json(&KEYS), &[("shops[1].received", 25.0)]);
}

#[test]
fn the_base_can_be_searched_and_the_terms_used_again() {
    let case = stored();
    let found =
        case.hermis(&["search", "--base=base", "--all-versions", "--measure=shipped"]).success();
    assert!(found.contains("acme/mill"), "{found}");
    let found = case.hermis(&["search", "--base=base", "--all-versions", "--type=plant"]).success();
    assert!(found.contains("1.0.0") && found.contains("1.1.0"), "{found}");
    let shown = case.hermis(&["inspect", "mill.hpk"]).success();
    for term in ["rights: view, run, embed", "linked only to: demand", "at most 2; default 0.25"] {
        assert!(shown.contains(term), "{shown}");
    }
    let pack = ["pack", "mill.wasm", "--sign=user", "--terms=terms.toml", "--out=again.hpk"];
    case.hermis(&pack).success();
    is_right(&case.json(&[&KEYS[..], &["--set=package.model=again.hpk"]].concat()));
}

#[test]
fn the_results_folder_is_reproduced_from_its_copies_alone() {
    let case = stored();
    let recorded = recorded(&case);
    is_right(&recorded);
    case.tool(
        "rm",
        &["-r", "base", "chain.toml", "sales.csv", "mill.wasm", "mill.hpk", "mirror.wasm"],
    );
    for mode in MODES {
        let said = case.hermis(&[&["reproduce", "results"], &KEYS[..], mode].concat()).success();
        assert!(said.contains(recorded["digest"].as_str().unwrap()), "{said}");
    }
}

/// It was killed when its first replication had ended and its second was past day 5.
#[test]
fn the_checkpoint_resumes_where_it_stopped() {
    for mode in MODES {
        let case = stored();
        let outcome = case.run(&[&KEYS[..], &RESUME, &["--json", "--log=debug"], mode].concat());
        let log = outcome.stderr.clone();
        let results: Value = serde_json::from_str(&outcome.success()).unwrap();
        assert_eq!(results["digest"], recorded(&case)["digest"]);
        assert_eq!(results["engine"]["resumed"], 1);
        // The component warns at each order, so the days that were kept have not been run again.
        assert!(log.contains("component] warning") && !log.contains(" 5d component]"), "{log}");
        is_right(&results);
        for table in ["series", "trace", "measures", "summary"] {
            let [new, old] =
                ["stopped", "results"].map(|it| rows(&case.read(&format!("{it}/{table}.csv"))));
            assert_eq!(new.len(), old.len(), "{table}");
            for (new, old) in new.iter().zip(&old) {
                assert!(old.iter().all(|(column, cell)| new[column] == *cell), "{new:?} {old:?}");
            }
        }
    }
}
