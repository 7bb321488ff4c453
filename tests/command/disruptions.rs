//! `std:disruption`, and what it does to each model.

use crate::support::harness::{Case, holds, near};

/// A chain with no delay, in which an outage from day 2 to day 5 strikes one federate.
fn chain(struck: &str) -> Case {
    let lines = format!(
        "market demand | quantity = 1
        shop stock | policy = 'order-on-demand'
        road carrier
        plant factory | unit-time = '0s', bill.steel = 1
        source supplier
        outage disruption | at = '2d', duration = '3d'
        market.supplier shop.customer
        shop.supplier plant.customer | via = 'road'
        plant.supplier source.customer
        outage.site {struck}.disruption"
    );
    Case::brief("10d", &lines)
}

#[test]
fn an_outage_stops_a_site_a_link_or_the_outermost_supplier() {
    for struck in ["shop", "road", "plant", "source"] {
        let case = chain(struck);
        let waiting = case.series(&[]).level("market.on-order");
        assert_eq!(waiting, [(2, 1.0), (3, 2.0), (4, 3.0), (5, 0.0)], "{struck}");
        holds(&case.json(&[]), &[("market.received", 10.0), ("outage.down", 0.3)]);
    }
}

#[test]
fn outages_may_overlap_or_begin_the_run() {
    let times =
        "--set=federate.outage.params={ at = ['0d', '1d', '2d'], duration = ['2d', '3d', '1d'] }";
    for struck in ["shop", "road", "plant", "source"] {
        let results = chain(struck).results(&[times]);
        holds(
            &results,
            &[("market.lead-time", 1.0), ("outage.down", 0.4), ("outage.outages", 3.0)],
        );
    }
}

/// The orders arrive at the first instant of their day, and their sender sorts before the outage.
#[test]
fn an_outage_stops_an_order_that_comes_at_the_same_instant() {
    let case = Case::brief(
        "10d",
        "a demand | quantity = 1
        source supplier
        z disruption | at = '2d', duration = '1d'
        a.supplier source.customer | delay = '1d'
        z.site source.disruption",
    );
    holds(&case.results(&[]), &[("source.backorders", 0.1)]);
}

#[test]
fn a_customer_turns_to_its_fallback_during_an_outage() {
    let case = Case::brief(
        "10d",
        "market demand | quantity = 1, sourcing = ['near', 'far']
        near supplier | lead-time = '1h'
        far supplier | lead-time = '11h'
        flood disruption | at = '2d', duration = '3d'
        market.supplier near.customer
        market.supplier far.customer
        flood.site near.disruption",
    );
    let results = case.results(&["--set=experiment.time-unit=h"]);
    holds(&results, &[("near.shipped", 7.0), ("far.shipped", 3.0), ("market.lead-time", 4.0)]);
}

/// Of 10 hours' work, 4 are done on Monday, and 6 from Tuesday noon.
#[test]
fn work_goes_on_after_an_outage() {
    let case = Case::brief(
        "3d",
        "market demand | quantity = [10]
        plant factory | unit-time = '1h', shifts = '08:00-16:00'
        cell station | arrivals = ['0s'], service = '10h', shifts = '08:00-16:00'
        cut disruption | at = ['12h', '20h'], duration = ['10h', '16h']
        market.supplier plant.customer
        cut.site plant.disruption
        cut.site cell.disruption",
    );
    let results = case.results(&["--set=experiment.time-unit=h"]);
    holds(&results, &[("plant.flow-time", 58.0), ("plant.utilisation", 10.0 / 24.0)]);
    holds(&results, &[("cell.time-in-system", 58.0), ("cell.utilisation", 10.0 / 24.0)]);
}

/// It is down 1/4 of the time. An order that meets an outage waits for a whole exponential one.
#[test]
fn random_outages_take_their_share_of_time() {
    let random =
        "--set=federate.outage.params={ uptime = 'exponential(6d)', duration = 'exponential(2d)' }";
    let results = chain("source").json(&[random, "--until=50000d"]);
    near(&results, "outage.down", 0.25, 0.015);
    near(&results, "market.lead-time", 0.5, 0.05);
    chain("source").results(&[random, "--until=300d"]);
}

#[test]
fn times_are_checked() {
    for (params, cause) in [
        ("duration = '1d'", "needs `at` or `uptime`"),
        ("duration = '1d', at = '1d', uptime = '1d'", "cannot have `at` as well"),
        ("duration = '1d', at = ['2d', '1d']", "not in rising order"),
        ("duration = '0d', uptime = '0d'", "must be above zero"),
    ] {
        let set = format!("--set=federate.outage.params={{ {params} }}");
        chain("shop").run(&[&set]).failure(2, &[cause]);
    }
}

#[test]
fn an_outage_at_time_0_stops_what_a_site_does_first() {
    let case = Case::brief(
        "4d",
        "market demand | quantity = 0
        shop stock | policy = 'base-stock(10)', initial = 3, backlog = 3
        plant factory | unit-time = '1h', bill.steel = 1, policy = 'base-stock(10)'
        cell station | arrivals = ['0s', '0s']
        source supplier
        cut disruption | at = '0d', duration = '5d'
        market.supplier shop.customer
        shop.supplier source.customer
        plant.supplier source.customer
        cut.site shop.disruption
        cut.site plant.disruption
        cut.site cell.disruption",
    );
    let done = |units| {
        [("shop.shipped", 3.0), ("source.shipped", 20.0), ("cell.completed", 2.0)]
            .map(|(key, all)| (key, all * units))
    };
    holds(&case.results(&[]), &done(0.0));
    holds(&case.results(&["--until=6d"]), &done(1.0));
}

/// The reviews of days 2 and 4 become one, on day 5.
#[test]
fn a_review_in_an_outage_is_held_at_its_end() {
    let series = chain("shop").series(&["--set=federate.shop.params.review=2d"]);
    assert_eq!(series.times("shop.lead-time"), [0.0, 5.0, 6.0, 8.0]);

    // Those of days 2 to 5 do too, also where the last is held late.
    let params =
        "policy = 'fixed-quantity(1)', review = '1d', shortage = 'lost', priority = 'market'";
    let results = chain("shop").results(&[&format!("--set=federate.shop.params={{ {params} }}")]);
    holds(&results, &[("shop.orders", 7.0)]);
}

#[test]
fn a_customer_turns_to_its_fallback_when_the_link_is_down() {
    let case = Case::brief(
        "10d",
        "market demand | quantity = 1, sourcing = ['road', 'far']
        road carrier
        near supplier
        far supplier
        slide disruption | at = '2d', duration = '3d'
        market.supplier near.customer | via = 'road'
        market.supplier far.customer
        slide.site road.disruption",
    );
    holds(&case.results(&[]), &[("near.shipped", 7.0), ("far.shipped", 3.0)]);
}
