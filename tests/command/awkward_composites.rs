//! Ordinary composites of kinds that have hung or misled other hosts.

use crate::support::harness::{Case, MODES, Outcome, guest, holds};
use crate::support::probe::Probe;

#[test]
fn federates_may_finish_at_different_times_or_have_no_events_at_all() {
    let case = Case::brief(
        "100000d",
        "early demand | history = [{ date = '1d', quantity = 2 }]
        late demand | history = [{ date = '5000d', quantity = 3 }]
        source supplier
        early.supplier source.customer | delay = '1s', return-delay = '1s'
        late.supplier source.customer | delay = '1d', return-delay = '1d'
        unused supplier
        silent demand | history = [{ date = '0d', quantity = 0 }]
        silent.supplier unused.customer",
    );
    let results = case.results(&[]);
    holds(&results, &[("early.received", 2.0), ("late.received", 3.0), ("unused.shipped", 0.0)]);
    assert_eq!(results["ended"], serde_json::json!({ "reason": "no-events", "time": 5002.0 }));
    let idle = Probe { start: "(i32.store (i32.const 520) (i32.const 0))", ..Probe::default() };
    assert_eq!(
        idle.case().results(&[])["ended"],
        serde_json::json!({ "reason": "no-events", "time": 0.0 })
    );
}

#[test]
fn an_event_may_lie_at_the_largest_time() {
    // It wakes at 1 s, at the last time that can run, and then at the one that cannot.
    let probe = Probe::advancing(
        "(global.set $value (i64.add (global.get $value) (i64.const 1)))
        (call $wake (select (i64.const -1) (i64.const -2) (i64.eq (local.get $time) (i64.const -2))))",
    );
    let until = format!("--until={}us", u64::MAX);
    for more in [&[][..], &["--out=out", "--checkpoint=kept", "--checkpoint-every=0s", "--force"]] {
        let results = probe.case().results(&[more, &[&until]].concat());
        holds(&results, &[("a.value", 2.0), ("b.value", 2.0)]);
        assert_eq!(results["ended"]["reason"], "until");
    }
}

#[test]
fn periods_of_15_minutes_and_12_hours_keep_step_for_years() {
    let case = Case::brief(
        "1095d",
        "fast demand | quantity = 1, every = '15min'
        slow demand | quantity = 1, every = '12h'
        source supplier
        fast.supplier source.customer | delay = '15min', return-delay = '15min'
        slow.supplier source.customer | delay = '12h', return-delay = '12h'",
    );
    let (fast, slow) = (1095.0 * 96.0, 1095.0 * 2.0);
    holds(
        &case.results(&[]),
        &[
            ("fast.ordered", fast),
            ("fast.received", fast - 2.0),
            ("slow.ordered", slow),
            ("slow.received", slow - 2.0),
        ],
    );
}

#[test]
fn a_period_of_a_tenth_of_a_second_does_not_drift() {
    let case = Case::brief(
        "2h",
        "market demand | quantity = 1, every = '0.1s'
        source supplier
        market.supplier source.customer | delay = '1min', return-delay = '1min'",
    );
    holds(&case.results(&[]), &[("market.ordered", 72_000.0)]);
    holds(&case.results(&["--until=2h 1us"]), &[("market.ordered", 72_001.0)]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_long_run_with_large_entities_holds_on_to_none() {
    const DAYS: u32 = 40_000;
    let case = Case::market(DAYS, &format!("model = '{}'", guest("secretive")));
    let product = format!("--set=market.products.{}={{}}", "x".repeat(13_000));
    for mode in MODES {
        let results =
            case.json(&[mode, &[&product, "--log=off", "--set=link.0.delay=1d"]].concat());
        // An order and a shipment a day, which come to 1 GB.
        assert_eq!(results["engine"]["messages"], 2 * DAYS - 1);
        assert!(
            results["engine"]["peak-memory-bytes"].as_u64() < Some(250 << 20),
            "{}",
            results["engine"]
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_named_and_loses_nothing() {
    let case = Case::market(3000, "model = 'std:supplier'");
    let run = "hermis run chain.toml --replications 3 --trace --out out";
    case.tool(
        "bash",
        &["-c", &format!("{run} --until 1d; {}", run.replace("out out", "out whole"))],
    );
    let earlier = case.read("out/results.json");
    let size = case.read("whole/trace.csv").len() / 1024;
    // A limit on the size of files fails a write as a full disk does, and takes no privilege.
    let with =
        |limit: usize, more: &str| {
            Outcome::of(case.program(
                "bash",
                &["-c", &format!("trap '' XFSZ; ulimit -f {limit}; {run} {more}")],
            ))
        };
    with(0, "--force").failure(2, &["cannot write to out"]);
    for (limit, more) in [(size / 2, "--force"), (size - 1, "--resume")] {
        with(limit, more).failure(1, &["cannot write to out", "--resume"]);
        assert_eq!(case.read("out/results.json"), earlier);
    }
    assert!(with(2 * size, "--resume").success().contains("Resumed after 2 of 3"));
    assert!(case.read("out/trace.csv") == case.read("whole/trace.csv"));
    Outcome::of(case.program("bash", &["-c", "hermis run chain.toml >/dev/full"]))
        .failure(1, &["No space left"]);
}
