//! `std:carrier`.

use serde_json::Value;

use crate::support::harness::{Case, absent, holds};

fn route(until: &str, market: &str, trucks: &str) -> Value {
    let lines = format!(
        "market demand | {market}
        trucks carrier | {trucks}
        source supplier
        market.supplier source.customer | via = 'trucks'"
    );
    Case::brief(until, &lines).results(&["--set=experiment.time-unit=h"])
}

/// Loads of 4, 4 and 2 leave at 0, 5 and 10 hours, and take 3.
#[test]
fn a_vehicle_splits_a_shipment_and_must_come_back() {
    let trucks = "vehicles = 1, capacity = 4, travel = '3h', return-travel = '2h', \
        trip-cost = 10, unit-cost = 0.5, vehicle-cost = '24/d'";
    holds(
        &route("20h", "quantity = [10]", trucks),
        &[
            ("market.lead-time", (4.0 * 3.0 + 4.0 * 8.0 + 2.0 * 13.0) / 10.0),
            ("trucks.trips", 3.0),
            ("trucks.load-factor", 10.0 / 12.0),
            ("trucks.utilisation", 15.0 / 20.0),
            ("trucks.waiting", (6.0 * 5.0 + 2.0 * 5.0) / 20.0),
            ("trucks.in-transit", 30.0 / 20.0),
            ("trucks.cost[trip]", 30.0),
            ("trucks.cost", 30.0 + 5.0 + 20.0),
        ],
    );
}

#[test]
fn a_fleet_that_never_rests_has_a_utilisation_of_one() {
    let trucks = "vehicles = 3, capacity = 1, travel = 'exponential(9h)'";
    holds(&route("99h", "quantity = 500", trucks), &[("trucks.utilisation", 1.0)]);
}

#[test]
fn goods_wait_for_the_timetable_and_for_a_minimum_load() {
    // Of a week's orders, that of Monday goes with its day's trip, and Tuesday's to Thursday's too.
    let weekly = route("4d", "quantity = 1", "timetable = ['mon 00:00', 'thu 06:00']");
    holds(&weekly, &[("trucks.trips", 2.0), ("market.lead-time", (54.0 + 30.0 + 6.0) / 4.0)]);
    absent(&weekly, "trucks", &["utilisation", "load-factor"]);
    let full = route("9d", "quantity = 1", "minimum-load = 3");
    holds(&full, &[("trucks.trips", 3.0), ("market.lead-time", 24.0)]);
}

#[test]
fn each_customer_gets_its_own_goods_and_refusals() {
    let case = Case::brief(
        "1d",
        "a demand | quantity = [2], start = '1h'
        b demand | quantity = [3]
        c demand | quantity = [4], start = '2h', shortage = 'lost'
        trucks carrier | vehicles = 1, travel = '3h'
        depot stock | policy = 'base-stock(6)', initial = 6
        source supplier
        a.supplier trucks.customer
        b.supplier trucks.customer
        c.supplier trucks.customer
        trucks.supplier depot.customer
        depot.supplier source.customer | delay = '9d'",
    );
    let results = case.results(&["--set=experiment.time-unit=h"]);
    holds(&results, &[("a.received", 2.0), ("b.received", 3.0), ("c.received", 1.0)]);
    holds(&results, &[("b.lead-time", 3.0), ("a.lead-time", 8.0), ("c.lead-time", 13.0)]);
    holds(&results, &[("c.refused", 3.0), ("c.on-order", 13.0 / 24.0)]);
}
