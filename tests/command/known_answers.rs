//! Composites with known answers.

use std::collections::HashMap;

use crate::support::harness::{Case, MODES, measure, near, root, rows};

const STAGES: [&str; 4] = ["retailer", "wholesaler", "distributor", "factory"];

#[test]
fn beer_game_costs_match_a_separate_calculation() {
    for ([theta, alpha, beta], target, costs) in [
        ([0.0, 1.0, 1.0], None, [46.0, 50.0, 54.0, 54.0]),
        ([0.36, 0.26, 0.34], Some(17.0), [299.0, 695.0, 962.5, 737.5]),
        ([1.0, 0.0, 0.0], None, [330.0, 242.0, 154.0, 66.0]),
    ] {
        let values = [("theta", theta), ("alpha", alpha), ("beta", beta)];
        let values = values.into_iter().chain(target.map(|target| ("target", target)));
        let set = |(key, value)| STAGES.map(|s| format!("--set=federate.{s}.params.{key}={value}"));
        let sets: Vec<_> = values.flat_map(set).collect();
        let sets: Vec<_> = sets.iter().map(String::as_str).collect();
        let results = Case::copy("examples/beer-game.toml").results(&sets);
        assert_eq!(STAGES.map(|stage| measure(&results, &format!("{stage}.cost"))), costs);
    }
}

#[test]
fn beer_game_matches_week_by_week() {
    for mode in MODES {
        let case = Case::copy("examples/beer-game.toml");
        case.run(&[mode, &["--out=out"]].concat()).success();
        let points = rows(&case.read("out/series.csv")).into_iter().map(|row| {
            let [time, value] = ["time", "value"].map(|key| row[key].parse::<f64>().unwrap());
            ((time as u32 + 1, row["federate"].clone(), row["measure"].clone()), value)
        });
        let series: HashMap<_, _> = points.collect();
        assert_eq!(series.keys().filter(|key| STAGES.contains(&&*key.1)).count(), 36 * 4 * 6);

        let mut weeks =
            csv::Reader::from_path(root().join("tests/cases/beer-game-weeks.csv")).unwrap();
        let mut costs = HashMap::new();
        for row in weeks.deserialize() {
            let (week, stage, expected, cost): (u32, String, [f64; 6], f64) = row.unwrap();
            let names = ["demand", "received", "shipped", "on-hand", "backlog", "order"];
            let got = names.map(|name| series[&(week, stage.clone(), name.into())]);
            assert_eq!(got, expected, "{stage} in week {week}");
            let total = costs.entry(stage).or_insert(0.0);
            *total += 0.5 * got[3] + got[4];
            assert_eq!(*total, cost);
        }
        assert_eq!(costs.len(), 4);
    }
}

/// The values are stockpyl 1.0.2's, less its charge for goods in transit.
#[test]
fn serial_trace() {
    let case = Case::copy("tests/cases/serial-trace.toml");
    let results = case.results(&[]);
    near(&results, "shop.cost", 1331.0132, 1e-6);
    near(&results, "depot.cost", 237.08, 1e-6);
    near(&results, "plant.cost", 204.5, 1e-6);
    assert!(case.hermis(&["verify", "chain.toml"]).success().contains("All runs agree"));
}

/// The exact cost is 8.034112 a day. Ordering only below `min` would give 8.16192.
#[test]
fn min_max() {
    let results = Case::copy("tests/cases/min-max.toml").results(&["--until=100000d"]);
    near(&results, "shop.cost", 803_411.2, 6_000.0);
}

/// Each of 64 chains has an event a second on average, with a deviation of 0.9 s.
#[test]
fn phold() {
    let case = Case::copy("tests/cases/phold.toml");
    let results = case.results(&["--until=4000s"]);
    let events: f64 = (0..64).map(|i| measure(&results, &format!("lp[{i}].events"))).sum();
    assert!((events - 256_000.0).abs() < 2_000.0, "{events}");
    let remote = results["engine"]["messages"].as_f64().unwrap() / events;
    assert!((remote - 0.25).abs() < 0.004, "{remote}");
    assert_ne!(case.json(&["--until=4000s", "--seed=2"])["digest"], results["digest"]);
}

#[test]
fn the_order_of_the_file_has_no_bearing() {
    let parts = [
        "[federate.b]\nmodel = 'std:demand'\nparams.quantity = 'poisson(3)'",
        "[federate.a]\nmodel = 'std:demand'\nparams.quantity = 'poisson(3)'",
        "[federate.shop]\nmodel = 'std:stock'\nparams.policy = 'base-stock(4)'",
        "[federate.source]\nmodel = 'std:supplier'",
        "[[link]]\nfrom = 'b.supplier'\nto = 'shop.customer'",
        "[[link]]\nfrom = 'shop.customer'\nto = 'a.supplier'",
        "[[link]]\nfrom = 'shop.supplier'\nto = 'source.customer'\nreturn-delay = '2d'",
    ];
    let run = |parts: Vec<&str>| Case::new(parts.join("\n")).json(&["--until=50d"]);
    let (forward, backward) = (run(parts.into()), run(parts.into_iter().rev().collect()));
    assert_eq!(forward["digest"], backward["digest"]);
    assert_ne!(measure(&forward, "a.ordered"), measure(&forward, "b.ordered"));

    // Nor do other federates move a federate's draws.
    let alone = run([1, 2, 3, 5, 6].map(|index| parts[index]).into());
    assert_eq!(measure(&alone, "a.ordered"), measure(&forward, "a.ordered"));
}
