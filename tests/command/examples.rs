//! The composites in `examples/`.

use hermis_kernel::Stress;
use hermis_study::{Mode, Options, Study};

use crate::support::harness::{Case, measure, near, root};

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

#[test]
fn none_gives_a_warning() {
    let folders =
        ["examples", "examples/irm"].map(|folder| std::fs::read_dir(root().join(folder)).unwrap());
    let files = folders.into_iter().flatten().map(|entry| entry.unwrap().path());
    let composites = files.filter(|path| path.extension().is_some_and(|it| it == "toml"));
    let composites =
        Vec::from_iter(composites.chain([root().join("examples/regional/composite.toml")]));
    assert!(composites.len() > 12);
    for path in composites {
        let outcome = Case::new("").hermis(&["run", path.to_str().unwrap()]);
        assert!(!outcome.stderr.contains("warning"), "{}: {}", path.display(), outcome.stderr);
        outcome.success();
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

#[test]
fn three_languages_give_one_digest_and_python_and_c_roll_back() {
    let case = Case::named("polyglot");
    case.hermis(&["init", "polyglot"]).success();
    case.build(".");
    let case = case.with(
        "chain.toml",
        std::fs::read(root().join("examples/polyglot/composite.toml")).unwrap(),
    );
    let results = case.results(&[]);
    // Over 335 days, 18 units a day go down the chain, give or take what it holds.
    near(&results, "market.ordered", 18.0 * 335.0, 800.0);
    for key in ["market.received", "plant.made", "parts.shipped"] {
        near(&results, key, measure(&results, "market.ordered"), 200.0);
    }
    let carried = measure(&results, "truck.trips") * measure(&results, "truck.load") * 60.0;
    near(&results, "plant.made", carried, 100.0);

    // No rollback is forced: each is for a message that came late.
    let study = Study::open(&case.path("chain.toml"), &[]).unwrap();
    let stress = Some(Stress { seed: 1, interleave: true, rollbacks: false });
    let options =
        Options { stress, profile: true, ..Options::new(Mode::Optimistic, 2.try_into().unwrap()) };
    let speculated = study.run(&options, &mut ()).unwrap();
    assert_eq!(results["digest"], speculated.digest.to_string());
    for name in ["plant", "truck"] {
        let id = study.plan().topology.names().iter().position(|own| own == name).unwrap();
        let usage = &speculated.profile[id];
        assert!(
            usage.undone > 10 && usage.rollbacks.values().sum::<u64>() > 10,
            "{name}: {usage:?}"
        );
    }
    crate::resuming_from_checkpoints::resumes_from_anywhere(&case, "chain.toml", "60d");
    for folder in ["plant", "truck"] {
        case.hermis(&["test", folder]).success();
    }
}

#[test]
fn three_makers_publish_and_a_fourth_party_composes_runs_and_swaps() {
    let (_guard, case) = crate::building_models::rust_folder();
    let turn = crate::building_models::TURN.lock();
    let printed = crate::composing_and_exporting::follow(&case, "tutorials/four-firms.md");
    drop(turn);
    let keys = ["--identity=keys/analyst", "--trust=keys"];
    let text = case.read("chain.toml");
    for name in ["apex/computers@1.0.0", "boardworks/motherboards@1.0.0", "chipco/cpus@1.0.0"] {
        assert!(text.contains(name) && case.read("chain.lock").contains(name), "{text}");
    }
    assert!(
        printed.split("take the place of").nth(1).unwrap().contains("\n  chipco/fab@1.0.0"),
        "{printed}"
    );
    assert!(!printed.contains("scrapped") && !printed.contains("yield"), "{printed}");
    // 20 computers a day take as many CPUs, from either maker.
    let detailed = case.results(&[&keys[..], &["--set=cpu-maker.model=chipco/fab@1"]].concat());
    for (results, cpus) in
        [(case.results(&keys), "cpu-maker.shipped"), (detailed, "cpu-maker/line.shipped")]
    {
        for key in ["demand.received", "motherboard-maker.shipped", cpus] {
            near(&results, key, 20.0 * 365.0, 200.0);
        }
    }

    let composite = case.read("composite.toml");
    let case = case.with("chain.toml", composite);
    let results = case.results(&[]);
    near(&results, "market.ordered", 20.0 * 670.0, 1100.0);
    for key in ["computers.shipped", "motherboards.shipped", "cpus.shipped"] {
        near(&results, key, measure(&results, "market.ordered"), 250.0);
    }
    near(&results, "cpus.scrapped", measure(&results, "cpus.shipped") * 0.15 / 0.85, 220.0);
    case.hermis(&["verify", "chain.toml", "--until=100d"]).success();
    for folder in ["computers", "motherboards", "cpus"] {
        case.hermis(&["test", folder]).success();
    }
}
