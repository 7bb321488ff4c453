//! Replications, intervals, the warm-up, stopping, and measures of the composite.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::support::harness::{Case, MODES, measure, values};
use crate::support::probe::Probe;

/// A market of Poisson demand, a shop that is often short, and a source with random delays.
pub(crate) fn shop(until: &str) -> Case {
    Case::brief(
        until,
        "market demand | quantity = 'poisson(6)'
        shop stock | policy = 'min-max(8, 20)', initial = 9, holding-cost = '1/d', order-cost = 5
        source supplier
        market.supplier shop.customer
        shop.supplier source.customer | return-delay = 'uniform(1d, 3d)'",
    )
}

fn mean(measure: &Value) -> f64 {
    measure["mean"].as_f64().unwrap()
}

pub(crate) fn half_width(measure: &Value) -> f64 {
    measure["half-width"].as_f64().unwrap()
}

/// The half-width for the quantile `t`.
pub(crate) fn interval(values: &[f64], t: f64) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    t * (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt()
}

/// Ten days of Poisson(6) have a mean of 60. With three replications, a normal quantile in place of
/// Student's would cover it in 81% of trials. The bounds are 3.3 standard errors from 95%.
#[test]
fn the_interval_covers_a_known_mean_in_95_of_100_trials() {
    let sweep = shop("10d").study("sweep", &["--vary=experiment.seed=1..1000", "--replications=3"]);
    let trials = sweep["points"].as_array().unwrap();
    let covers = |trial: &&Value| {
        let ordered = &trial["measures"]["market"]["ordered"];
        (mean(ordered) - 60.0).abs() <= half_width(ordered)
    };
    assert_eq!(trials.len(), 1000);
    let covered = trials.iter().filter(covers).count();
    assert!((927..=973).contains(&covered), "{covered}");

    // No replication of one seed is a replication of another.
    let replications = trials.iter().flat_map(|trial| trial["replications"].as_array().unwrap());
    assert_eq!(HashSet::<_>::from_iter(replications.map(|each| &each["digest"])).len(), 3000);
}

#[test]
fn the_half_width_is_students() {
    for (count, t) in [(2, 12.706_205), (5, 2.776_445), (31, 2.042_272)] {
        let results = shop("30d").json(&[&format!("--replications={count}")]);
        let cost = &results["measures"]["shop"]["cost"];
        assert_eq!(values(cost).len(), count);
        assert!((mean(cost) - values(cost).iter().sum::<f64>() / count as f64).abs() < 1e-9);
        assert!((half_width(cost) / interval(&values(cost), t) - 1.0).abs() < 1e-6, "{cost}");
    }
}

#[test]
fn replications_do_not_depend_on_threads_or_mode() {
    let case = shop("60d");
    let results = case.results(&["--replications=12"]);
    for threads in ["--threads=1", "--threads=5"] {
        let other = case.json(&["--replications=12", threads]);
        assert_eq!(other["measures"], results["measures"]);
        assert_eq!(other["replications"], results["replications"]);
    }
}

#[test]
fn like_federates_have_streams_of_their_own() {
    let case = Case::brief(
        "5d",
        "markets*4 demand | quantity = 'uniform(0, 1)'
        source supplier
        markets.supplier source.customer",
    );
    let results = case.json(&["--replications=50"]);
    let each =
        (0..4).flat_map(|n| values(&results["measures"][format!("markets[{n}]")]["ordered"]));
    assert_eq!(HashSet::<_>::from_iter(each.map(f64::to_bits)).len(), 200);
}

/// The hoarder ships by how far its memory has grown, so it would show any that was used before.
#[test]
fn no_state_survives_from_one_replication_to_the_next() {
    let case = Case::brief(
        "20d",
        "steady demand | quantity = 1
        hoard @hoarder
        market demand | quantity = 'poisson(6)'
        shop stock | policy = 'min-max(8, 20)'
        source supplier
        steady.supplier hoard.customer
        market.supplier shop.customer
        shop.supplier source.customer | return-delay = '9d'",
    );
    for mode in MODES.into_iter().chain([&["--threads=1"][..]]) {
        let all = case.json(&[mode, &["--replications=6"]].concat());
        assert_eq!(values(&all["measures"]["steady"]["received"]), [20.0 * 21.0 / 2.0; 6]);
        let alone = case.json(&[mode, &["--first-replication=6", "--replications=1"]].concat());
        assert_eq!(alone["replications"][0], all["replications"][5]);
    }
}

/// A model whose memory does not grow has its instances used again.
#[test]
fn nor_does_any_in_a_global_or_in_memory() {
    let counter = Probe::advancing(
        "(i64.store (i32.const 60000) (i64.add (i64.load (i32.const 60000)) (i64.const 1)))
        (global.set $value (i64.add (global.get $value) (i64.load (i32.const 60000))))",
    );
    let results = counter.case().json(&["--replications=5", "--threads=1"]);
    assert_eq!(values(&results["measures"]["b"]["value"]), [1.0; 5]);
}

/// What happens does not depend on the frame, so the sums behind each measure over the warm-up and
/// over the rest add up to those over the whole.
#[test]
fn the_warm_up_removes_exactly_its_part_of_every_kind_of_measure() {
    let case = shop("100d").and(
        "federate.line = { model = 'std:line', params.station = [
            { name = 'a', arrivals = 'exponential(1d)', service = 'exponential(20h)' }] }
        measure.unit-cost = 'shop.cost / shop.demand'",
    );
    let sums = |results: &Value, days: f64| {
        let of = |key| measure(results, key);
        let (count, time) = (of("line.time-in-system-count"), of("line.time-in-system"));
        [
            // Totals, and a cost that is worked out at the end.
            of("shop.demand"),
            of("shop.orders"),
            of("shop.cost"),
            // Levels and rates.
            of("shop.on-hand") * days,
            of("shop.backorders") * days,
            of("shop.on-order") * days,
            of("line.throughput") * days,
            of("line.utilisation") * days,
            // Shares, and means with and without weights.
            of("shop.fill-rate") * of("shop.demand"),
            of("shop.lead-time") * of("shop.received"),
            time * count,
            of("line.time-in-system-variance") * (count - 1.0) + time * time * count,
            mean(&results["composite"]["unit-cost"]) * of("shop.demand"),
        ]
    };
    let whole = sums(&case.json(&[]), 100.0);
    // Orders come at whole days, so one of these cuts falls on some.
    for days in [30.0, 41.37] {
        let early = sums(&case.json(&[&format!("--until={days}d")]), days);
        let late = case.results(&[&format!("--set=experiment.warm-up={days}d")]);
        for (index, late) in sums(&late, 100.0 - days).into_iter().enumerate() {
            assert!(early[index] > 0.0 && late > 0.0, "{index}");
            assert!(((early[index] + late) / whole[index] - 1.0).abs() < 1e-9, "{index}, {days}");
        }
    }
}

/// One unit a day is lost from day 3 on, so 5 are lost once day 7 is over.
#[test]
fn a_run_stops_at_the_first_test_that_its_condition_passes() {
    let case = Case::brief(
        "100d",
        "market demand | quantity = 1
        seller stock | policy = 'min-max(0, 1)', initial = 3, shortage = 'lost'
        source supplier
        market.supplier seller.customer
        seller.supplier source.customer | return-delay = '999d'",
    );
    for (every, time) in [("1d", 8.0), ("5d", 10.0), ("18h", 7.5)] {
        let stop =
            format!("--set=experiment.stop={{ when = 'seller.lost >= 5', every = '{every}' }}");
        let stopped = case.results(&[&stop]);
        assert_eq!(stopped["ended"], json!({ "reason": "condition", "time": time }));
        assert_eq!(mean(&stopped["composite"]["stop-time"]), time);
        assert_eq!(
            mean(&case.json(&[&stop, "--set=measure.x=2 * stop-time"])["composite"]["x"]),
            2.0 * time
        );
        assert_eq!(stopped["measures"], case.json(&[&format!("--until={time}d")])["measures"]);
    }
    let never = case.json(&["--set=experiment.stop={ when = 'seller.lost < 0', every = '1d' }"]);
    assert_eq!(never["ended"], json!({ "reason": "until", "time": 100.0 }));
}

#[test]
fn replications_are_added_until_the_interval_is_narrow_enough() {
    let case = shop("30d");
    let precision = "--set=experiment.precision={ of = 'shop.cost', within = '3%' }";
    let is_narrow = |results: &Value| {
        let cost = &results["measures"]["shop"]["cost"];
        half_width(cost) <= 0.03 * mean(cost)
    };
    let results = case.results(&[precision]);
    let count = results["replications"].as_array().unwrap().len();
    assert!(count > 10 && is_narrow(&results), "{count}");
    assert!(!is_narrow(&case.json(&[&format!("--replications={}", count - 1)])));
    assert_eq!(case.json(&[precision, "--threads=7"])["digest"], results["digest"]);

    let alone = case.json(&[precision, "--first-replication=7", "--replications=1"]);
    assert_eq!(alone["replications"], json!([results["replications"][6]]));

    let short = case.run(&[precision, "--set=experiment.max-replications=11"]);
    assert!(short.stderr.contains("warning") && short.stderr.contains("11"), "{}", short.stderr);
}

#[test]
fn measures_of_the_composite_are_expressions() {
    let case = Case::brief(
        "10d",
        "small*2 demand | quantity = 1
        big demand | quantity = 4
        source supplier
        small.supplier source.customer
        big.supplier source.customer",
    )
    .and(
        "[measure]
        all = 'sum(*.ordered)'
        rest = 'all - sum(small.ordered) / 2 * 3'
        spread = 'max(*.ordered) - min(*.ordered, 25)'
        typical = 'mean(s*.ordered, big.ordered) + count(*.ordered)'
        odd = '-sqrt(abs(small[1].ordered - 35)) * 50%'
        true = 'all == 60 and not(all < 60 or big.ordered != 40)'
        none = 'all / (all - 60)'",
    );
    let composite = &case.json(&[])["composite"];
    let expected = [60.0, 30.0, 30.0, 23.0, -2.5, 1.0];
    assert_eq!(
        ["all", "rest", "spread", "typical", "odd", "true"].map(|name| mean(&composite[name])),
        expected
    );
    assert!(composite.get("none").is_none());
}

#[test]
fn a_frame_that_cannot_work_is_refused_at_its_place() {
    for (more, phrases) in [
        ("measure.x = 'shop.csot'", &["csot", "cost"][..]),
        ("measure.x = 'shpo.cost'", &["shpo", "shop"]),
        ("measure.x = '(shop.cost + '", &[]),
        ("measure = { x = 'y', y = 'x' }", &["itself"]),
        ("experiment.warm-up = '30d'", &["warm-up"]),
        ("experiment.replications = 0", &["replications"]),
        ("experiment.stop = { when = 'shop.cost > 1', every = '0d' }", &["every"]),
        ("experiment.precision = { of = 'shop.cost', within = '-1%' }", &["within"]),
    ] {
        shop("30d").and(more).run(&[]).failure(2, &[phrases, &["chain.toml:"]].concat());
    }
}

#[test]
fn a_measure_that_never_has_a_value_is_named() {
    for more in [
        "measure.x = 'sum(shop.cost[typo], 1)'",
        "experiment.stop = { when = 'shop.cost[typo] > 3', every = '1d' }",
        "experiment.precision = { of = 'shop.cost[typo]', within = 1 }",
    ] {
        let warning = shop("3d").and(more).run(&[]).stderr;
        assert!(warning.starts_with("warning: `shop.cost[typo]` has no value"), "{warning}");
    }
}
