//! `std:line` as a federate among others, and a line inside a vendor's model.

use crate::support::harness::{Case, absent, guest, holds, measure, near};

const EVENT: &str = "--set=federate.plant.params.method=event";

/// Parts take 2 h and then 3 h, so an order of 3 is done after 5, 8 and 11 h.
fn plant(others: &str, lines: &str) -> Case {
    let cut = "{ name = 'cut', service = '2h', arrivals = 'orders', to = 'sew' }";
    let sew = "{ name = 'sew', service = '3h', buffer = 0 }";
    Case::brief(
        "3d",
        &format!(
            "market demand | quantity = 3
            plant line | station = [{cut}, {sew}], {others}
            market.supplier plant.customer
            {lines}"
        ),
    )
}

fn hours(times: Vec<f64>) -> Vec<f64> {
    times.into_iter().map(|days| (days * 24.0 * 1e6).round() / 1e6).collect()
}

#[test]
fn it_makes_to_order_and_ships_each_part_or_all_together() {
    let case = plant("", "");
    assert_eq!(case.results(&[])["digest"], case.results(&[EVENT])["digest"]);
    let left = hours(case.series(&[]).times("plant.time-in-system[sew]"));
    assert_eq!(left, [5.0, 8.0, 11.0, 29.0, 32.0, 35.0, 53.0, 56.0, 59.0]);
    holds(
        &case.json(&[]),
        &[
            ("market.received", 9.0),
            ("market.lead-time", 8.0 / 24.0),
            ("plant.in-production", 1.0),
            ("plant.blocked-time[cut]", 2.0 / 3.0 / 24.0),
        ],
    );
    holds(&plant("shipments = 'whole'", "").results(&[]), &[("market.lead-time", 11.0 / 24.0)]);
}

#[test]
fn it_makes_to_stock() {
    let results = plant("policy = 'base-stock(3)', initial = 3", "").results(&[]);
    holds(&results, &[("plant.fill-rate", 1.0), ("plant.completed", 9.0), ("plant.on-hand", 2.0)]);
}

/// It has cloth for one part, and the rest comes after 10 h.
#[test]
fn a_part_waits_for_its_material() {
    let mill = "mill supplier | lead-time = '10h'\nplant.supplier mill.customer";
    let case = plant("bill.cloth = 2, materials.cloth.keep = 2", mill);
    let left = hours(case.series(&["--until=1d"]).times("plant.time-in-system[sew]"));
    assert_eq!(left, [5.0, 15.0, 18.0]);
    holds(&case.results(&[]), &[("plant.consumed", 18.0), ("plant.ordered", 18.0)]);
}

/// `press` takes a part each 5 h from 2 h on, and has 2 places. So the line's parts leave at 2, 3
/// and 4 h, and then one as each place comes free.
#[test]
fn it_blocks_on_a_bounded_receiver_while_its_other_stations_fill_up() {
    let stations = "{ name = 'a', service = '1h', arrivals = 'unlimited', to = 'b' }, \
        { name = 'b', service = '1h', buffer = 4 }";
    let receivers = [
        "station | service = '5h', buffer = 2",
        "line | station = [{ name = 'p', service = '5h', buffer = 2, arrivals = 'input' }]",
    ];
    for receiver in receivers {
        let lines = format!(
            "plant line | station = [{stations}]\npress {receiver}\nplant.output press.input"
        );
        let case = Case::brief("20h", &lines);
        for method in [&[][..], &[EVENT]] {
            let left = hours(case.series(method).times("plant.time-in-system[b]"));
            assert_eq!(left, [2.0, 3.0, 4.0, 7.0, 12.0, 17.0]);
            holds(
                &case.json(method),
                &[
                    ("plant.completed[a]", 11.0),
                    ("plant.blocked[b]", 12.0 / 20.0),
                    ("press.completed", 3.0),
                    ("press.time-in-system", 11.0 / 24.0),
                ],
            );
        }
        assert!(case.hermis(&["check", "chain.toml"]).success().contains("A.2"));
    }
}

/// With no delay between them, two lines are the three stations with buffers of 2 of theory.
#[test]
fn a_line_cut_in_two_federates_keeps_its_throughput() {
    let station =
        |name, keys| format!("{{ name = '{name}', service = 'exponential(1d)', {keys} }}");
    let (a, b) = (station("a", "arrivals = 'unlimited', to = 'b'"), station("b", "buffer = 2"));
    let c = station("c", "buffer = 2, arrivals = 'input'");
    let lines = format!(
        "plant line | station = [{a}, {b}]\nend line | station = [{c}]\nplant.output end.input"
    );
    let case = Case::brief("200000d", &lines);
    near(&case.json(&[]), "end.throughput", 0.734017, 0.006);

    // With no limit there, the first is two stations with a buffer of 2: 4/5.
    let free =
        "--set=federate.end.params.station.c={ name = 'c', service = '0s', arrivals = 'input' }";
    let results = case.json(&[free]);
    near(&results, "end.throughput", 0.8, 0.006);
    assert_eq!(results["digest"], case.json(&[free, EVENT])["digest"]);
}

#[test]
fn the_hybrid_chain_rolls_back_and_is_the_same_by_events_alone() {
    let case = Case::copy("examples/hybrid-chain.toml");
    let report = case.hermis(&["verify", "chain.toml", "--until=6w"]).success();
    assert!(report.contains("All runs agree"), "{report}");
    let profiled = case.json(&["--mode=optimistic", "--threads=2", "--profile"]);
    assert!(profiled["engine"]["rollbacks"].as_u64() > Some(0));

    let sets = ["pumps", "motors"].map(|line| format!("--set=federate.{line}.params.method=event"));
    let results = case.json(&sets.each_ref().map(String::as_str));
    assert_eq!(results["digest"], profiled["digest"]);
    // The market buys 80 a day, of which a tenth are tested again and again.
    near(&results, "pumps.throughput", 80.0 / 24.0, 0.08);
    near(&results, "pumps.completed[test]", measure(&results, "pumps.completed") / 0.9, 250.0);
    near(&results, "motors.completed", measure(&results, "pumps.completed"), 20.0);
    near(&results, "pumps.consumed", 12.0 * measure(&results, "pumps.completed"), 12.0 * 200.0);
}

#[test]
fn links_that_cannot_work_are_refused() {
    let next = "next station | service = '1h'";
    for (others, lines, cause) in [
        ("", format!("{next}\nplant.output next.input"), "not to both"),
        ("", format!("{next}\nnext.output plant.input"), "for the parts from `next`"),
        ("", "mill supplier\nplant.supplier mill.customer".into(), "no material is named"),
        ("bill.cloth = 1", String::new(), "no supplier of materials"),
        ("shortage = 'lost'", String::new(), "must be backordered"),
    ] {
        plant(others, &lines).run(&[]).failure(2, &[cause]);
    }
}

#[test]
fn a_vendor_embeds_a_line_and_discloses_nothing_of_it() {
    let case = Case::market(1000, &format!("model = '{}'", guest("foundry")));
    let results = case.results(&[]);
    near(&results, "market.lead-time", 110.0 / 1440.0, 0.004);
    absent(&results, "seller", &["completed", "utilisation[cast]"]);
    assert!(!case.hermis(&["inspect", &guest("foundry")]).success().contains("station"));
}
