//! The composites in `examples/`.

use crate::harness::{Case, measure, near, root};

#[test]
fn each_survives_forced_rollbacks_and_any_slicing() {
    let irm = std::fs::read_dir(root().join("examples/irm")).unwrap();
    let irm =
        Vec::from_iter(irm.map(|file| format!("irm/{}", file.unwrap().file_name().display())));
    assert_eq!(irm.len(), 6);
    let smaller = ["--set=federate.shop.count=95", "--set=federate.depot.count=10", "--until=35d"];
    let others: [(&str, &[&str]); 4] = [
        ("bicycles.toml", &[]),
        ("blood-supply.toml", &["--until=40d", "--set=experiment.warm-up=0s"]),
        ("tractor-factory.toml", &["--until=10d"]),
        ("network.toml", &smaller),
    ];
    for (name, arguments) in irm.iter().map(|name| (&**name, &[][..])).chain(others) {
        let case = Case::copy(&format!("examples/{name}"));
        let report = case.hermis(&[&["verify", "chain.toml"], arguments].concat()).success();
        assert!(report.contains("All runs agree"), "{name}");
    }
}

/// A hospital's wards ask for 2 red units 20 times a day, and for 1 of platelets 6 times.
#[test]
fn the_blood_supply_scales_by_one_value() {
    let case = Case::copy("examples/blood-supply.toml");
    let results = case.results(&["--set=federate.hospital.count=20", "--until=130d"]);
    let total = |key: &str| -> f64 {
        let (name, key) = key.split_once('.').unwrap();
        (0..20).map(|index| measure(&results, &format!("{name}[{index}].{key}"))).sum()
    };
    assert!((total("wards.ordered") / (20.0 * 40.0) - 46.0).abs() < 1.5);
    assert_eq!(total("wards.ordered"), total("hospital.demand"));
    near(&results, "centre.demand", total("hospital.ordered"), 200.0);
    assert_eq!(total("hospital.shipped").fract(), 0.0);
    assert!(
        total("hospital.emergency-orders") > 0.0 && total("hospital.waste[platelets-a-neg]") > 0.0
    );
    assert!(measure(&results, "centre.fill-rate") > 0.95);
}

#[test]
fn the_tractor_factory_makes_40_a_day_within_its_buffers() {
    let case = Case::copy("examples/tractor-factory.toml");
    // At most a line's worth of tractors is under way at either end of the 60 working days.
    near(&case.results(&[]), "tractor.completed", 40.0 * 60.0, 10.0);
    let series = case.series(&["--until=3w"]);
    for (buffer, places) in [("chassis.queue[transmission]", 12.0), ("paint.queue", 8.0)] {
        let most = series.points(buffer).iter().map(|point| point.1).fold(0.0, f64::max);
        assert_eq!(most, places);
    }
}
