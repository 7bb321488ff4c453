//! `std:factory`.

use serde_json::Value;

use crate::support::harness::{Case, holds, measure};

fn plant(until: &str, market: &str, params: &str) -> Case {
    let lines = format!(
        "market demand | {market}
        plant factory | {params}
        source supplier
        market.supplier plant.customer
        plant.supplier source.customer | return-delay = '1d'"
    );
    Case::brief(until, &lines)
}

fn in_hours(case: Case, arguments: &[&str]) -> Value {
    case.results(&[arguments, &["--set=experiment.time-unit=h"]].concat())
}

#[test]
fn it_makes_to_order_with_a_set_up() {
    let params = "unit-time = '2h', set-up = '1h', set-up-cost = 10, unit-cost = 2";
    let results = in_hours(plant("10d", "quantity = 3", params), &[]);
    holds(&results, &[("market.lead-time", 7.0), ("plant.utilisation", 7.0 / 24.0)]);
    holds(&results, &[("plant.on-hand", 0.0), ("plant.fill-rate", 0.0), ("plant.cost", 160.0)]);
}

/// The position falls below 5 on days 0, 3 and 6, and is just 5 on day 9.
#[test]
fn it_makes_to_stock_in_whole_batches() {
    let params = "unit-time = '1h', batch = 10, policy = 'base-stock(5)', initial = 5";
    let results = in_hours(plant("10d", "quantity = 3", params), &[]);
    holds(&results, &[("plant.batches", 3.0), ("plant.made", 30.0), ("plant.fill-rate", 1.0)]);
    holds(&results, &[("plant.flow-time", 10.0), ("plant.in-production", 300.0 / 240.0)]);
}

#[test]
fn machines_work_side_by_side() {
    let case = plant("1d", "quantity = [6]", "unit-time = '1h', batch = 2, machines = 2");
    let results = in_hours(case, &[]);
    holds(&results, &[("market.lead-time", 8.0 / 3.0), ("plant.utilisation", 6.0 / 48.0)]);
}

#[test]
fn only_a_change_of_product_takes_a_changeover() {
    let market = "quantity = 1, products = { a = {}, b = { start = '12h', every = '2d' } }";
    let params = "unit-time = '1h', changeover = '2h', products = { a = {}, b = {} }";
    // The order is a, b, a, a.
    let results = in_hours(plant("2.5d", market, params), &[]);
    holds(&results, &[("plant.flow-time[a]", 5.0 / 3.0), ("plant.flow-time[b]", 3.0)]);
    let two = in_hours(plant("2.5d", market, &format!("{params}, machines = 2")), &[]);
    holds(&two, &[("plant.flow-time", 1.0)]);
}

#[test]
fn a_batch_waits_for_its_materials_unless_they_are_kept() {
    let params = "unit-time = '1h', bill = { frame = 1, wheel = 2 }, price = 1";
    let results = in_hours(plant("10d", "quantity = 3", params), &[]);
    holds(&results, &[("market.lead-time", 27.0), ("plant.ordered[wheel]", 60.0)]);
    holds(&results, &[("plant.consumed[frame]", 27.0), ("plant.cost", 81.0)]);

    let kept = "materials = { frame.keep = 3, wheel = { keep = 8, holding-cost = '1/d' } }";
    let results = in_hours(plant("10d", "quantity = 3", &format!("{params}, {kept}")), &[]);
    holds(&results, &[("market.lead-time", 3.0), ("plant.material-holding-cost", 20.0)]);
}

#[test]
fn a_small_batch_does_not_pass_one_that_waits_for_materials() {
    let market = "quantity = [5, 1], every = '1h'";
    let params = "unit-time = '1h', bill.steel = 1, materials.steel.keep = 2, machines = 2";
    let series = plant("2d", market, params).series(&["--set=experiment.time-unit=h"]);
    assert_eq!(series.times("plant.flow-time"), [25.0, 29.0]);
}

#[test]
fn work_stands_still_between_shifts() {
    let done_at = |shifts: &str, start: &str| {
        let market = format!("quantity = [10], start = '{start}'");
        let case = plant("2w", &market, &format!("unit-time = '1h', shifts = {shifts}"));
        case.series(&["--set=experiment.time-unit=h"]).times("plant.flow-time")
    };
    let day = |day: f64, hour: f64| [24.0 * day + hour];
    assert_eq!(done_at("'mon-fri 08:00-16:00'", "4d 12h"), day(7.0, 14.0));
    assert_eq!(done_at("'Monday 06:00–16:00'", "0s"), day(0.0, 16.0));
    assert_eq!(done_at("['08:00-12:00', '10:00-13:30']", "0s"), day(1.0, 12.5));
    assert_eq!(done_at("'sun 22:00-06:00'", "0s"), day(7.0, 2.0));
    assert_eq!(done_at("'sat-mon 00:00-24:00'", "20h"), day(5.0, 6.0));
}

/// Batches reach across the warm-up, the end of the run and shifts that overlap.
#[test]
fn utilisation_is_never_above_one() {
    let params = "unit-time = 'exponential(9h)', batch = 2, machines = 3, \
        shifts = ['mon-fri 06:00-14:00', 'tue-sat 12:00-22:00']";
    let results =
        plant("40.3d", "quantity = 50", params).results(&["--set=experiment.warm-up=2.4d"]);
    assert_eq!(measure(&results, "plant.utilisation"), 1.0);
}

#[test]
fn parameters_that_cannot_work_are_refused() {
    for (params, cause) in [
        ("unit-time = '1h', pack-size = 2", "no materials to buy"),
        ("unit-time = '1h', shortage = 'lost'", "must be backordered"),
        ("batch = 2", "its `unit-time`: it needs one"),
        ("unit-time = '1h', materials.steel.keep = 1", "it is on no `bill`"),
        ("unit-time = '1h', bill.steel = 0", "out of range for `bill`"),
        ("unit-time = '1h', shifts = ['mon-fri 6-14']", "like \"mon-fri 06:00-14:00\""),
        ("unit-time = '1h', shifts = ['mo 06:00-14:00']", "is not days and hours"),
        ("unit-time = '1h', shifts = ['06:00-25:00']", "is not days and hours"),
    ] {
        plant("1d", "quantity = 1", params).run(&[]).failure(2, &[cause]);
    }
}
