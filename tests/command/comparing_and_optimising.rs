//! `compare`, `sweep` and `optimize`.

use serde_json::{Value, json};

use crate::replicating_and_stopping::{half_width, interval, shop};
use crate::support::harness::{Case, measure, values};

pub(crate) fn with_scenarios() -> Case {
    shop("60d").and(
        "measure.total = 'sum(*.cost)'
        scenario.dear.shop.order-cost = 7
        scenario.roomy = { shop.policy.max = 30, link.1.return-delay = 'uniform(1d, 2d)' }",
    )
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn scenarios_are_compared_in_pairs_on_common_random_numbers() {
    let case = with_scenarios();
    let results = case.study("compare", &[]);
    let [base, dear, roomy] = list(&results["scenarios"]) else { panic!("{results}") };
    assert_eq!([base, dear, roomy].map(|each| &each["name"]), ["base", "dear", "roomy"]);
    assert_eq!(roomy["measures"]["market"]["ordered"], base["measures"]["market"]["ordered"]);
    assert_eq!(roomy["digest"], case.json(&["--scenario=roomy", "--replications=10"])["digest"]);

    // A dearer order changes nothing else, so each difference is 2 for each order.
    let extra = values(&base["measures"]["shop"]["orders"]).into_iter().map(|orders| 2.0 * orders);
    let (extra, difference) = (Vec::from_iter(extra), &dear["differences"]["composite"]["total"]);
    assert!((difference["mean"].as_f64().unwrap() - extra.iter().sum::<f64>() / 10.0).abs() < 1e-9);
    assert!((half_width(difference) / interval(&extra, 2.262_157) - 1.0).abs() < 1e-6);
    assert!(half_width(difference) < 0.2 * half_width(&dear["composite"]["total"]));

    for mode in [&["--threads=1"][..], &["--mode=optimistic", "--threads=3"]] {
        assert_eq!(case.study("compare", mode)["scenarios"], results["scenarios"]);
    }
    assert_eq!(case.study("compare", &["roomy", "dear"])["scenarios"][0]["name"], "roomy");
}

#[test]
fn a_wrong_scenario_is_refused_before_any_runs() {
    with_scenarios().hermis(&["compare", "chain.toml", "rommy"]).failure(2, &["rommy", "roomy"]);
    shop("9d").hermis(&["compare", "chain.toml"]).failure(2, &["scenario"]);
    for key in ["seed = 9", "first-replication = 9", "time-unit = 'h'"] {
        let case = with_scenarios().and(&format!("scenario.odd.experiment.{key}"));
        case.hermis(&["compare", "chain.toml"]).failure(2, &["`odd` cannot be paired"]);
    }
    let case = with_scenarios().and("scenario.odd.shop.order-cots = 1");
    for command in ["check", "compare"] {
        case.hermis(&[command, "chain.toml"]).failure(2, &["chain.toml:", "order-cots"]);
    }
}

#[test]
fn each_point_of_a_sweep_is_the_run_with_its_settings() {
    let case =
        shop("30d").with("designs.csv", "Name;shop.policy.min;shop.order-cost\na;2;1,5\nb;;3\n");
    let digest = |sets: [String; 2]| {
        let [a, b] = sets.map(|set| format!("--set={set}"));
        case.json(&[&a, &b, "--replications=2"])["digest"].clone()
    };
    let digests = |flags: &[&str]| {
        let sweep = case.study("sweep", &[flags, &["--replications=2"]].concat());
        Vec::from_iter(list(&sweep["points"]).iter().map(|point| point["digest"].clone()))
    };
    let grid = [2, 4, 6].into_iter().flat_map(|min| {
        ["1d", "36h"]
            .map(|d| [format!("shop.policy.min={min}"), format!("link.1.return-delay={d}")])
    });
    assert_eq!(
        digests(&["--vary=shop.policy.min=2..6:2", "--vary=link.1.return-delay=1d,36h"]),
        Vec::from_iter(grid.map(digest))
    );
    let rows = [(2, 1.5), (8, 3.0)]
        .map(|(min, cost)| [format!("shop.policy.min={min}"), format!("shop.order-cost={cost}")]);
    assert_eq!(digests(&["--table=designs.csv"]), rows.map(digest));
}

#[test]
fn a_sweep_goes_on_past_a_point_that_the_model_refuses() {
    let case = shop("30d");
    let sweep = case.study("sweep", &["--vary=shop.policy.min=25,3"]);
    let [refused, sound] = list(&sweep["points"]) else { panic!("{sweep}") };
    assert!(refused["error"].as_str().unwrap().contains("max"), "{refused}");
    assert!(measure(sound, "shop.cost") > 0.0);
    for (flag, phrase) in
        [("--vary=shop.polcy.min=1,2", "polcy"), ("--vary=shop.initial=5..1", "5..1")]
    {
        case.hermis(&["sweep", "chain.toml", flag]).failure(2, &[phrase]);
    }
}

#[test]
fn a_sweep_runs_the_values_that_it_shows() {
    let case = shop("30d")
        .with("t.csv", "shop.initial,Notes\n5,x\n")
        .with("u.csv", "shop.policy;shop.order-cost\n\"min-max(2,5; 1.200)\";1,5\n");
    let first = |flags: &[&str]| case.study("sweep", flags)["points"][0]["digest"].clone();
    let run = |policy| case.json(&[policy, "--set=shop.order-cost=1.5"])["digest"].clone();
    let whole_last = ["--vary=shop.policy.max=20,40", "--vary=shop.policy=min-max(5, 50)"];
    assert_eq!(
        first(&[&whole_last[..], &["--set=shop.order-cost=1.5"]].concat()),
        run("--set=shop.policy=min-max(5, 20)")
    );
    assert_eq!(
        first(&["--table={ file = 'u.csv', decimal = ',' }"]),
        run("--set=shop.policy=min-max(2.5, 1200)")
    );

    case.hermis(&["sweep", "chain.toml", "--table=t.csv"]).failure(2, &["`Notes`", "ignore"]);
    for other in
        ["--table={ file = 't.csv', ignore = 'notes' }", "--vary=federate.shop.params.initial=3"]
    {
        case.hermis(&["sweep", "chain.toml", other, "--vary=shop.initial=1,2"])
            .failure(2, &["varied twice"]);
    }
}

#[test]
fn a_constraint_that_is_met_exactly_holds_unless_it_is_strict() {
    let case =
        shop("5d").and("measure = { ok = 'shop.lost <= 0', never = '(shop.lost >= 0) < 1' }");
    let search = |constraint| {
        case.hermis(&[
            "optimize",
            "chain.toml",
            "--vary=shop.initial=1,2",
            "--minimize=shop.cost",
            constraint,
        ])
    };
    assert!(search("--subject-to=ok").success().contains("`ok` holds"));
    search("--subject-to=never").failure(1, &["constraints"]);
    assert!(search("--subject-to=(shop.lost >= 0) < 1").stdout.contains("fails at 1"));
}

/// The exact cost a day of ordering up to `max` at or below `min` in `min-max.toml`, by renewal
/// theory as in Zheng and Federgruen (1991).
fn exact_cost(min: i64, max: i64) -> f64 {
    let poisson = |k: i64| (1..=k).fold((-6f64).exp(), |p, n| p * 6.0 / n as f64);
    let loss = |y: i64| (0..60).map(move |k| poisson(k) * (y - k).max(4 * (k - y)) as f64);
    let mut visits = vec![1.0 / (1.0 - poisson(0))];
    for j in 1..max - min {
        let from_above: f64 = (1..=j).map(|k| poisson(k) * visits[(j - k) as usize]).sum();
        visits.push(visits[0] * from_above);
    }
    let losses = (0..).zip(&visits).map(|(j, visits)| visits * loss(max - j).sum::<f64>());
    (5.0 + losses.sum::<f64>()) / visits.iter().sum::<f64>()
}

fn setting(point: &Value, key: &str) -> i64 {
    let value = &point["settings"][key];
    value.as_i64().or_else(|| value.as_str()?.parse().ok()).unwrap()
}

#[test]
fn the_search_finds_the_best_min_and_max() {
    let least = exact_cost(4, 10);
    assert!((least - 8.034_112).abs() < 1e-6, "{least}");
    let ranges = ["--vary=shop.policy.min=0..15", "--vary=shop.policy.max=5..30"];
    let flags = ["--minimize=shop.cost", "--until=4000d", "--replications=2"];
    let results =
        Case::copy("tests/cases/min-max.toml").study("optimize", &[&ranges[..], &flags].concat());
    let best = &results["best"];
    let cost = exact_cost(setting(best, "shop.policy.min"), setting(best, "shop.policy.max"));
    assert!(cost <= 1.005 * least, "{}", best["settings"]);
    assert!(list(&results["points"]).len() < 16 * 26 / 4);

    // The search had replications 1 and 2.
    assert!(list(&best["replications"]).iter().all(|each| each["number"].as_u64() > Some(2)));
    assert!((measure(best, "shop.cost") / 4000.0 / cost - 1.0).abs() < 0.02);
}

/// With Poisson(6) demand and stock made up daily to 9 and 10, the fill rates are 0.973 and 0.987.
#[test]
fn the_search_keeps_to_its_constraints() {
    let case = Case::copy("tests/cases/min-max.toml");
    let search = |range: &str, more: &[&str]| {
        let flags =
            ["optimize", "chain.toml", "--json", "--until=1000d", "--replications=3", range];
        let goal = ["--minimize=shop.holding-cost", "--subject-to=shop.fill-rate >= 0.98"];
        case.hermis(&[&flags[..], &goal, &["--set=shop.policy=base-stock(1)"], more].concat())
    };
    let [results, other] = ["--threads=1", "--threads=3"].map(|threads| {
        let printed = search("--vary=shop.policy.level=0..60", &[threads]).success();
        serde_json::from_str::<Value>(&printed).unwrap()
    });
    assert_eq!(setting(&results["best"], "shop.policy.level"), 10);
    assert_eq!(results["best"]["feasible"], json!(true));
    assert_eq!((&other["points"], &other["best"]), (&results["points"], &results["best"]));
    search("--vary=shop.policy.level=3..6", &[]).failure(1, &["constraints"]);
}

#[test]
fn compare_says_when_a_flag_overrules_a_scenario() {
    let case =
        Case::market(3, "model = 'std:supplier'").and("[scenario.busy]\nmarket.quantity = 2");
    let said = |set| case.hermis(&["compare", "chain.toml", set]).stderr;
    assert!(said("--set=market.quantity=5").contains("quantity`, which the scenario `busy` sets"));
    assert_eq!(said("--set=seller.lead-time=1d"), "");
}
