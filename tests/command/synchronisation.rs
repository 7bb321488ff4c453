//! Mixed runs, batched ports, the memory budget and the profile.

use hermis_kernel::Stress;
use hermis_study::{Mode, Options, Override, Study};
use serde_json::Value;

use crate::support::harness::{Case, measure, root};

const WARP: [&str; 2] = ["--mode=optimistic", "--threads=2"];

fn loose_chain() -> Case {
    Case::copy("examples/loose-chain.toml")
}

fn plants(results: &Value, name: &str) -> f64 {
    (0..8).map(|plant| measure(results, &format!("plant[{plant}].{name}"))).sum()
}

/// The markets order 16 lots a day, and half of all lots order one more: 32 lots of 1,000
/// operations, less the few days' worth that are in progress.
#[test]
fn loose_chain_does_the_work_that_its_rates_imply() {
    let results = loose_chain().results(&["--until=100d"]);
    let operations = plants(&results, "finished");
    assert!((2.85e6..3.35e6).contains(&operations), "{operations}");
    let per_message = operations / results["engine"]["messages"].as_f64().unwrap();
    assert!((900.0..1100.0).contains(&per_message), "{per_message}");
}

#[test]
fn batched_ports_give_what_push_ports_do_with_fewer_rollbacks() {
    let batched = std::fs::read_to_string(root().join("examples/loose-chain.toml")).unwrap();
    let push =
        batched.replace("r\", to", "r-push\", to").replace("r\", return", "r-push\", return");
    let [batched, push] = [batched, push].map(|composite| {
        let sets =
            ["experiment.until=60d", "federate.plant.params.operations=2"].map(Override::set);
        let study = Study::open(&Case::new(composite).path("chain.toml"), &sets).unwrap();
        let stress = Some(Stress { seed: 1, interleave: true, rollbacks: false });
        let options = Options::new(Mode::Optimistic, 4.try_into().unwrap());
        study.run(&Options { stress, ..options }, &mut ()).unwrap()
    });
    assert_eq!(batched.measures, push.measures);
    assert!(batched.engine.rollbacks < push.engine.rollbacks, "{batched:?} {push:?}");
}

#[test]
fn opting_out_changes_no_result() {
    let (case, until) = (Case::copy("tests/cases/phold.toml"), "--until=500s");
    let digest = case.json(&[until])["digest"].clone();
    // Each sandbox has at least one snapshot.
    for (pooling, sandboxes) in [(&["--isolate"][..], 64), (&[], 2)] {
        let engine = |set| {
            let results = case.json(&[&WARP[..], pooling, &[until, set]].concat());
            assert_eq!(results["digest"], digest);
            ["snapshots", "cancel-messages"].map(|key| results["engine"][key].as_u64().unwrap())
        };
        assert_eq!(engine("--set=federate.lp.rollback=false"), [0, 0]);
        assert!(engine("--set=federate.lp.speculative-messages=false")[0] >= sandboxes);
        assert!(engine("--memory=0B")[0] >= sandboxes);
    }
}

#[test]
fn a_mixed_chain_passes_verification() {
    let sets =
        ["--set=federate.depot.rollback=false", "--set=federate.shop.speculative-messages=false"];
    let case = Case::copy("tests/cases/serial-trace.toml");
    let report = case.hermis(&[&["verify", "chain.toml"], &sets[..]].concat()).success();
    assert!(report.contains(case.json(&[])["digest"].as_str().unwrap()), "{report}");
}

#[test]
fn the_profile_accounts_for_every_instant_and_rollback() {
    let results = loose_chain().json(&[&WARP[..], &["--until=60d", "--profile"]].concat());
    let (profile, engine) = (results["profile"].as_object().unwrap(), &results["engine"]);
    let sum = |key: &str| profile.values().map(|usage| usage[key].as_f64().unwrap()).sum::<f64>();
    assert_eq!(sum("instants"), engine["instants"].as_f64().unwrap());
    assert!(sum("instants") >= plants(&results, "finished") * 0.99);
    let blamed =
        profile.values().flat_map(|usage| usage["rollbacks-by"].as_object().unwrap().values());
    assert_eq!(blamed.map(|count| count.as_u64().unwrap()).sum::<u64>(), engine["rollbacks"]);
    assert!(
        sum("guest-seconds") > 0.0
            && sum("snapshots-seconds") > 0.0
            && sum("holding-gvt-seconds") > 0.0
    );

    let text = loose_chain().run(&[&WARP[..], &["--until=60d", "--profile"]].concat()).success();
    assert!(text.contains("time in ms") && text.contains("held GVT back most"), "{text}");
}
