//! Many federates of one model share a sandbox, and that changes no result.

use wit_component::StringEncoding;

use crate::resuming_from_checkpoints::resumes_from_anywhere;
use crate::support::harness::{Case, guest, measure};
use crate::support::nats::{Nats, essence};
use crate::support::probe::{Probe, componentize, pair, wit};

/// `examples/network.toml` with 60 shops.
fn small_network() -> Case {
    let whole = Case::copy("examples/network.toml").read("chain.toml");
    let text = whole.replace("count = 1900", "count = 60").replace("count = 95", "count = 3");
    Case::new(text.replace("count = 5", "count = 1").replace("\"365d\"", "\"50d\""))
}

/// One pool, in which `wild` has 20 members before it and 20 after it.
fn crowd(params: &str) -> Case {
    Case::new(format!(
        "experiment.until = '10d'
        limits = {{ memory = '2MiB', timeout = '0.5s', outputs = 1000, steps = 1000 }}
        federate.calm = {{ model = '{0}', count = 20, pool = true }}
        federate.wild = {{ model = '{0}', pool = true, params = {{ {params} }} }}
        federate.zen = {{ model = '{0}', count = 20, pool = true, params.act = 'log' }}
        link = [{{ from = 'calm[7].peer', to = 'wild.peer' }}]",
        guest("rogue")
    ))
}

#[test]
fn a_network_has_one_history_pooled_and_isolated_in_every_mode() {
    let case = small_network();
    let [pooled, isolated] = [&[][..], &["--isolate"]].map(|flags| case.results(flags));
    assert_eq!(essence(pooled.clone()), essence(isolated.clone()));
    assert_eq!(pooled["engine"]["instants"], isolated["engine"]["instants"]);
    case.run(&["--trace", "--out=pooled", "--mode=optimistic", "--threads=2"]).success();
    case.run(&["--trace", "--out=isolated", "--isolate"]).success();
    for file in ["trace.csv", "series.csv"] {
        assert!(case.read(&format!("pooled/{file}")) == case.read(&format!("isolated/{file}")));
    }
    let verified = case.hermis(&["verify", "chain.toml"]).success();
    assert!(verified.contains("isolated") && verified.contains("widest pools"), "{verified}");
}

#[test]
fn members_that_poll_get_the_turns_that_they_would_get_alone() {
    let case = Case::copy("examples/loose-chain.toml");
    case.hermis(&["verify", "chain.toml", "--until=15d"]).success();
    let instants = |flags: &[&str]| {
        case.json(&[flags, &["--until=15d"]].concat())["engine"]["instants"].clone()
    };
    assert_eq!(instants(&[]), instants(&["--isolate"]));
}

#[test]
fn a_vendors_model_is_pooled_only_where_the_composite_asks() {
    let case = Case::new(format!(
        "experiment.until = '10d'
        federate.m = {{ model = '{}', count = 30, params.act = 'count-housemates' }}",
        guest("rogue")
    ));
    let last_line = |flags: &[&str]| {
        let log = case.run(&[flags, &["--threads=1"]].concat()).stderr;
        log.lines().last().unwrap().to_owned()
    };
    assert_eq!(last_line(&[]), "[3d m[29]] housemate 1");
    assert_eq!(last_line(&["--set=m.pool=true"]), "[3d m[29]] housemate 30");
    assert_eq!(last_line(&["--set=m.pool=true", "--isolate"]), "[3d m[29]] housemate 1");
    case.hermis(&["verify", "chain.toml", "--set=m.pool=true"])
        .failure(1, &["a line of the log differs", "statics"]);

    let unable = Case::market(2, &format!("model = '{}'\npool = true", guest("warehouse")));
    unable.warns(&[], &["cannot be pooled", "#[model(pool)]"]);
}

#[test]
fn a_fault_in_a_pool_is_reported_as_it_is_alone() {
    for (act, cause) in [
        ("panic", "out of hops"),
        ("spin", "endless loop"),
        ("gulp", "ran out of memory, at its limit of 2 MiB"),
        ("recurse", "it trapped"),
        ("flood", "more than 1000 times in one instant"),
        ("send-nan", "not a finite number"),
        ("send-too-late", "overflows the largest time"),
    ] {
        let case = crowd(&format!("act = '{act}'"));
        let pooled = case.fault(&[], &["`wild` failed at 3d:", cause]);
        assert_eq!(pooled, case.run(&["--isolate"]).stderr);
    }
    for (params, place) in
        [("act = 'panic', at = 0", "`wild` failed at 0s"), ("act = 'echo'", "3d (step 1001)")]
    {
        let case = crowd(params);
        assert_eq!(case.fault(&[], &[place]), case.run(&["--isolate"]).stderr);
    }
}

#[test]
fn a_member_that_uses_up_its_pools_memory_is_named() {
    let report = crowd("act = 'hog'").run(&["--threads=1"]).stderr;
    let expected = "`wild` failed at 3d: its pool of 41 federates ran out of memory, at their joint limit of 82 MiB";
    assert!(report.contains(expected) && report.contains("--isolate"), "{report}");
}

#[test]
fn pools_resume_from_checkpoints_in_any_mode() {
    resumes_from_anywhere(&small_network(), "chain.toml", "50d");
}

#[test]
fn pools_run_on_nodes() {
    let nats = Nats::new("");
    let case = small_network();
    let _nodes = ["east", "west"].map(|name| nats.node(name));
    let alone = essence(case.json(&["--isolate"]));
    let halves = ["--set=shop.node=['east', 'west']", "--set=market.node=['east', 'west']"];
    for mode in ["--mode=conservative", "--mode=optimistic"] {
        let joint = case.json(&[&halves[..], &[mode, &nats.flag, "--patience=60s"]].concat());
        assert_eq!(essence(joint), alone, "{mode}");
    }
}

/// No machine has the address space to give each of these a sandbox.
#[test]
fn fifty_thousand_federates_run_in_pools() {
    let case = Case::brief(
        "3d",
        "market*25000 demand | quantity = 2\nsource*25000 supplier
        market.supplier source.customer | pairing = 'in-order'",
    );
    let results = case.and("[measure]\nall = 'sum(market.received)'").run(&[]).success();
    assert!(results.contains("150,000"), "{results}");
}

/// A pool in WebAssembly text, whose control block is at 4096 and whose outbox is at 4200.
fn pool_probe(run: &str) -> Case {
    let pool = "hermis:federate/pool@1.1.0";
    let functions = format!(
        r#"(func (export "{pool}#open") (param i32) (result i32) (i32.const 4096))
        (func (export "{pool}#add-member")
          (param i32 i32 i64 i64 i64 i32 i64 i32 i32 i32 i32 i32 i32 i32) (result i32) (i32.const 512))
        (func (export "{pool}#reserve-inbox") (param i32))
        (func (export "{pool}#measures") (param i32 i64) (result i32) (i32.const 640))
        (func $set (param $word i32) (param $value i64)
          (i64.store offset=4096 (i32.shl (local.get $word) (i32.const 3)) (local.get $value)))
        (func $post (call $set (i32.const 13) (i64.const 1000000)) (call $set (i32.const 12) (i64.const 40)))
        (func (export "{pool}#run")
          (call $set (i32.const 8) (i64.const -1)) (call $set (i32.const 9) (i64.const -1)) {run}))"#
    );
    let module = Probe::default().module();
    let module = format!("{} {functions}", module.strip_suffix(')').unwrap());
    let world = wit().replace("export model;", "export model; export pool;");
    pair(componentize(&module, &world, StringEncoding::UTF8))
}

#[test]
fn a_pool_that_breaks_the_interface_is_at_fault() {
    assert_eq!(measure(&pool_probe("").json(&[]), "a.value"), 0.0);
    let set = |word: u32, value: i64| format!("(call $set (i32.const {word}) (i64.const {value}))");
    for (run, cause) in [
        (set(0, 5), "in the past"),
        (set(0, 99_000_000), "past the horizon"),
        (set(2, 1), "out of turn"),
        (set(8, 1_000_000) + &set(9, 0), "never advances"),
        (set(12, -1), "not whole entries"),
        (set(12, 16), "not whole entries"),
        (format!("(call $post) {}", set(16, 1 << 62)), "not whole entries"),
        (format!("(call $post) {}", set(14, 7 << 32)), "out of turn"),
        (format!("(call $post) {}", set(15, 9)), "does not exist"),
        (format!("(call $post) {} (unreachable)", set(16, 9)), "does not give"),
        // This pool goes on sending after the host has told it to return.
        (
            "(loop (call $set (i32.const 0) (i64.add (i64.load (i32.const 4096)) (i64.const 1)))
              (call $emit (i64.const 5000000))
              (br_if 0 (i64.lt_u (i64.load (i32.const 4096)) (i64.const 1001000))))"
                .into(),
            "past the horizon",
        ),
        (
            "(loop (call $set (i32.const 1) (i64.add (i64.load (i32.const 4104)) (i64.const 1))) (br 0))".into(),
            "made no progress",
        ),
        ("(drop (call $now (i64.const 1000001) (i32.const 0)))".into(), "`now` in a pool"),
        (
            "(loop (i64.store (i32.const 4112) (i64.add (i64.load (i32.const 4112)) (i64.const 1))) (br 0))".into(),
            "made no progress",
        ),
    ] {
        pool_probe(&run).run(&["--mode=sequential"]).failure(1, &["`a` failed at", cause]);
    }
    let receiver = pool_probe("(call $post)").run(&["--mode=sequential"]);
    receiver.failure(1, &["`b` failed at 1s", "a smaller inbox"]);
}
