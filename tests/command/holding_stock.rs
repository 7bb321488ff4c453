//! `std:stock`, against cases small enough to work out by hand.

use crate::support::harness::{Case, absent, holds, measure, near};

/// A shop that faces 3 units a day, and is supplied in 2 days.
fn shop(params: &str) -> Case {
    Case::brief(
        "10d",
        &format!(
            "market demand | quantity = 3
            shop stock | {params}
            source supplier
            market.supplier shop.customer
            shop.supplier source.customer | return-delay = '2d'"
        ),
    )
}

#[test]
fn warm_up_is_left_out_of_every_measure() {
    // On hand is 7 on the first day, and 4 from then on.
    let case =
        shop("policy = 'base-stock(10)', initial = 10, holding-cost = '7/w', order-cost = 5");
    near(&case.results(&[]), "shop.cost", 43.0 + 50.0, 1e-9);
    let results = case.results(&["--set=experiment.warm-up=12h"]);
    near(&results, "shop.cost", 39.5 + 45.0, 1e-9);
    near(&results, "shop.on-hand", 39.5 / 9.5, 1e-9);
    near(&results, "market.ordered", 27.0, 0.0);
}

#[test]
fn reorder_quantity_orders_enough_batches() {
    // The position ends each day at 6, 5, 6, 5, ... by orders of 4, 2, 4, 2, ...
    let results = shop("policy = 'reorder-quantity(4, 2)', initial = 5").results(&[]);
    assert_eq!(measure(&results, "source.shipped"), 30.0);
    assert_eq!(measure(&results, "shop.orders"), 10.0);
}

#[test]
fn a_periodic_review_sees_the_demand_of_its_time() {
    // It orders 3 on day 0 and 15 on day 5.
    let results = shop("policy = 'base-stock(20)', initial = 20, review = '5d'").results(&[]);
    assert_eq!(measure(&results, "source.shipped"), 18.0);
}

#[test]
fn a_position_that_reaches_min_by_decimals_orders() {
    // In floating point, 1 - 0.1 - 0.1 - 0.1 is a little above 0.7.
    let case = shop("policy = 'min-max(0.7, 1)', initial = 1");
    let results = case.results(&["--set=federate.market.params.quantity=0.1", "--until=3d"]);
    near(&results, "source.shipped", 0.3, 1e-9);
}

#[test]
fn ties_go_by_priority_and_then_by_name() {
    let case = Case::new(
        "experiment.until = '1h'
        federate.b = { model = 'std:demand', params.quantity = 3 }
        federate.a = { model = 'std:demand', params.quantity = 3 }
        federate.source.model = 'std:supplier'
        federate.shop = { model = 'std:stock', params = { policy = 'base-stock(4)', initial = 4 } }
        link = [
          { from = 'b.supplier', to = 'shop.customer' },
          { from = 'a.supplier', to = 'shop.customer' },
          { from = 'shop.supplier', to = 'source.customer', delay = '1d' },
        ]",
    );
    let received = |sets: &[&str]| {
        let results = case.results(sets);
        ["a.received", "b.received"].map(|key| measure(&results, key))
    };
    assert_eq!(received(&[]), [3.0, 1.0]);
    assert_eq!(received(&["--set=link.0.priority=1"]), [1.0, 3.0]);
}

/// It ships 3 at once on day 0 and then 1 a day, and the other 2 a day late.
#[test]
fn service_and_stock_follow_their_formulas() {
    let case = shop("policy = 'base-stock(4)', initial = 4, backorder-cost = '2/d', price = 5");
    let results = case.results(&["--set=federate.market.params.due=0s"]);
    holds(
        &results,
        &[
            ("shop.fill-rate", 12.0 / 30.0),
            ("shop.order-fill-rate", 0.1),
            ("shop.on-hand", 0.1),
            ("shop.backorders", 1.8),
            ("shop.on-order", 5.7),
            ("shop.in-transit", 8.0 * 3.0 * 2.0 / 10.0),
            ("shop.lead-time", 2.0),
            ("shop.backorder-cost", 36.0),
            ("shop.purchase-cost", 120.0),
            ("shop.cost", 156.0),
            ("market.lead-time", 16.0 / 28.0),
            ("market.on-time-rate", 0.1),
        ],
    );
    absent(&results, "shop", &["holding-cost", "on-time-rate", "bullwhip", "emergency-orders"]);
    holds(&case.json(&["--set=federate.market.params.due=1d"]), &[("market.on-time-rate", 1.0)]);
    let warmed = case.json(&["--set=federate.market.params.due=0s", "--set=experiment.warm-up=3d"]);
    let in_transit = 3.0 * (1.0 + 5.0 * 2.0) / 7.0;
    holds(&warmed, &[("market.on-time-rate", 0.0), ("shop.in-transit", in_transit)]);
}

#[test]
fn with_no_demand_a_rate_is_absent() {
    let case = shop("policy = 'base-stock(4)', initial = 4, due = '1d'");
    let results = case.results(&["--set=federate.market.params={ quantity = 0, due = '1d' }"]);
    let rates = ["fill-rate", "order-fill-rate", "on-time-rate", "lead-time", "bullwhip"];
    absent(&results, "shop", &rates);
    absent(&results, "market", &rates);
    holds(&results, &[("shop.demand", 0.0), ("shop.on-hand", 4.0)]);
}

/// Every other day it has only 1 unit.
#[test]
fn lost_sales_are_refused_in_part_or_whole() {
    let params = "policy = 'base-stock(4)', initial = 4, lost-sale-cost = 2";
    let lost = [("shop.lost", 10.0), ("market.refused", 10.0), ("shop.backorders", 0.0)];
    let results = shop(&format!("{params}, shortage = 'lost'")).results(&[]);
    holds(&results, &lost);
    holds(&results, &[("shop.order-fill-rate", 0.5), ("shop.cost", 20.0), ("shop.ordered", 20.0)]);
    holds(&shop(params).results(&["--set=federate.market.params.shortage=lost"]), &lost);
    let whole = shop(&format!("{params}, shortage = 'lost', shipments = 'whole'")).results(&[]);
    holds(&whole, &[("shop.lost", 15.0), ("shop.fill-rate", 0.5), ("shop.on-hand", 1.0)]);
}

#[test]
fn a_small_order_does_not_pass_a_large_one() {
    let case = Case::brief(
        "9d",
        "large demand | quantity = [5]
        small demand | quantity = [1], start = '1d'
        shop stock | policy = 'base-stock(3)', initial = 3, shipments = 'whole'
        source supplier
        large.supplier shop.customer
        small.supplier shop.customer
        shop.supplier source.customer | return-delay = '4d'",
    );
    holds(&case.results(&[]), &[("large.lead-time", 4.0), ("small.lead-time", 3.0)]);
    let ranked = case.results(&["--set=federate.shop.params.priority=small"]);
    holds(&ranked, &[("large.lead-time", 4.0), ("small.lead-time", 0.0)]);
}

#[test]
fn priority_holds_for_an_order_that_comes_by_a_longer_chain() {
    let case = Case::brief(
        "1d",
        "market demand | quantity = 3
        ward demand | quantity = 3
        clinic stock | policy = 'order-on-demand', review = '1d'
        depot stock | policy = 'base-stock(4)', initial = 4
        source supplier
        market.supplier depot.customer
        ward.supplier clinic.customer
        clinic.supplier depot.customer
        depot.supplier source.customer | return-delay = '2d'",
    );
    holds(&case.results(&[]), &[("market.received", 3.0), ("ward.received", 1.0)]);
    let ranked = case.results(&["--set=federate.depot.params.priority=['clinic', 'market']"]);
    holds(&ranked, &[("market.received", 1.0), ("ward.received", 3.0)]);
}

#[test]
fn fixed_quantity_ignores_the_position() {
    let results = shop("policy = 'fixed-quantity(5)', review = '2d', initial = 90").results(&[]);
    holds(&results, &[("shop.orders", 5.0), ("shop.ordered", 25.0)]);
    let weekly = shop("policy = 'fixed-quantity(5)', review = ['Tue, fri-sat 08:00']");
    holds(&weekly.results(&[]), &[("shop.orders", 4.0)]);
}

/// The backlog leaves 3 for day 0, so only the demand of day 1 is late.
#[test]
fn order_on_demand_replaces_sales_and_the_opening_backlog() {
    let results = shop("policy = 'order-on-demand', initial = 7, backlog = 4").results(&[]);
    holds(&results, &[("shop.ordered", 34.0), ("market.received", 34.0), ("shop.fill-rate", 0.9)]);
    holds(&results, &[("market.on-order", 0.3), ("shop.demand", 30.0)]);
}

#[test]
fn stock_on_order_is_not_ordered_again() {
    let pipeline = "pipeline = [{ quantity = 3, at = '1d' }, { quantity = 3, at = '2d' }]";
    let results = shop(&format!("policy = 'base-stock(9)', initial = 3, {pipeline}")).results(&[]);
    holds(&results, &[("shop.ordered", 30.0), ("shop.received", 30.0), ("shop.fill-rate", 1.0)]);

    // Four reviews pass with nothing on hand before the first order comes.
    let slow = shop("policy = 'min-max(2, 50)', review = '12h'").results(&[]);
    holds(&slow, &[("shop.orders", 1.0), ("shop.ordered", 53.0)]);
}

/// The position before each review is 7, 12, 9, 14, 11, 8, 13, 10, 7 and 12.
#[test]
fn an_order_is_raised_to_the_minimum_and_to_whole_packs() {
    let case = shop("policy = 'base-stock(10)', initial = 10, minimum-order = 7, pack-size = 4");
    holds(&case.results(&[]), &[("shop.orders", 4.0), ("shop.ordered", 32.0)]);
}

#[test]
fn forecasts_set_the_level() {
    let ordered = |policy: &str| {
        let case = shop(&format!("policy = '{policy}', initial = 20, review = '1d'"));
        let demand = "--set=federate.market.params.quantity=[10, 20, 30, 10]";
        measure(&case.results(&[demand, "--until=4d"]), "shop.ordered")
    };
    // The forecasts are 10, 15, 22.5 and 16.25.
    assert_eq!(ordered("smoothed(0.5, 2, 0, 10)"), 10.0 + 30.0 + 45.0);
    // They are 0, 20, 25 and 20.
    assert_eq!(ordered("moving-average(2, 2, 5)"), 55.0 + 40.0);
    // They are 8, 11, 16.5 and 17.
    assert_eq!(ordered("moving-average(4, 2, 0, 8)"), 6.0 + 26.0 + 41.0 + 11.0);
}

#[test]
fn an_order_with_no_lead_time_is_filled_at_the_same_time() {
    for review in ["continuous", "1d"] {
        let case = shop(&format!("policy = 'base-stock(0)', review = '{review}'"));
        let results = case.results(&["--set=link.1.return-delay=0s"]);
        let at_once = [("shop.fill-rate", 1.0), ("shop.order-fill-rate", 1.0)];
        holds(&results, &at_once);
        holds(&results, &[("market.lead-time", 0.0), ("market.received", 30.0)]);
    }
}

#[test]
fn goods_expire_oldest_first_and_keep_their_expiry() {
    // Every third day, from day 2, it throws out 4 units.
    let case = shop("policy = 'base-stock(10)', initial = 10, shelf-life = '2d', waste-cost = 2");
    let results = case.results(&["--set=link.1.return-delay=1d"]);
    holds(&results, &[("shop.waste", 12.0), ("shop.waste-cost", 24.0), ("shop.fill-rate", 1.0)]);

    // The depot's goods have 1 of their 4 days left when they reach the shop on day 3.
    let chain = Case::brief(
        "4.5d",
        "shop stock | policy = 'fixed-quantity(5)', review = '9d', shelf-life = '30d'
        depot stock | policy = 'base-stock(0)'
        source supplier | shelf-life = '4d'
        shop.supplier depot.customer | return-delay = '1d'
        depot.supplier source.customer | return-delay = '2d'",
    );
    assert_eq!(chain.series(&[]).level("shop.on-hand"), [(3, 5.0), (4, 0.0)]);
}

#[test]
fn products_keep_apart_and_add_up() {
    let case = shop(
        "policy = 'base-stock(4)', initial = 4, holding-cost = '1/d', \
        products = { bolts = {}, nuts = { policy = 'base-stock(9)', initial = 9 } }",
    );
    let market = "--set=federate.market.params.products={ bolts = {}, nuts = { quantity = 1 } }";
    let results = case.results(&[market]);
    holds(
        &results,
        &[
            ("shop.fill-rate[bolts]", 0.4),
            ("shop.fill-rate[nuts]", 1.0),
            ("shop.fill-rate", 22.0 / 40.0),
            ("shop.on-hand[nuts]", 7.1),
            ("shop.cost[bolts]", 1.0),
            ("shop.cost", 72.0),
            ("market.received[bolts]", 28.0),
        ],
    );
    assert!(!case.run(&[market]).success().contains("nuts"));
    assert!(case.run(&[market, "--parts"]).success().contains("\n  nuts  "));
    case.fault(&[], &["`market` ordered with no product named", "`bolts`, `nuts`"]);
    case.fault(&["--set=federate.market.params.products.nails={}"], &["ordered `nails`, and its"]);
}

/// Each day, 1 unit comes in 2 hours and 2 units wait for the round at noon.
#[test]
fn scheduled_orders_wait_for_a_round_and_emergency_orders_do_not() {
    let case = Case::brief(
        "3d",
        "ward demand | quantity = 3
        bank stock | policy = 'base-stock(2)', initial = 2, review = '1d'
        centre stock | policy = 'base-stock(99)', initial = 99, rounds = ['12:00']
        source supplier
        ward.supplier bank.customer
        bank.supplier centre.scheduled-customer
        bank.emergency-supplier centre.customer | delay = '1h', return-delay = '1h'
        centre.supplier source.customer",
    );
    let results = case.results(&["--set=experiment.time-unit=h"]);
    holds(&results, &[("bank.emergency-orders", 3.0), ("bank.ordered", 9.0)]);
    holds(&results, &[("bank.lead-time", (2.0 + 24.0) / 3.0), ("bank.backorders", 2.0 / 24.0)]);
}

#[test]
fn parameters_that_cannot_work_are_refused() {
    for (params, cause) in [
        ("policy = 'base-stock(1)', initial = -1", "-1 is out of range for `initial`"),
        ("products.a = { policy = 'base-stock(1)', initial = -1 }", "out of range for `initial`"),
        ("policy = 'base-stock(1)', backlog = -1", "out of range for `backlog`"),
        ("initial = 1", "its `policy`: it needs one"),
        ("products.a.policy = 'min-max(2, 1)'", "its `products.a.policy.max`"),
        ("policy = 'fixed-quantity(1)'", "needs a `review` period"),
        ("policy = 'base-stock(1)', review = ['mon 8']", "is not days and hours"),
        ("policy = 'base-stock(1)', priority = ['markt']", "`markt` is not among"),
    ] {
        shop(params).run(&[]).failure(2, &[cause]);
    }
}

/// The shop sells out each day, and its next goods come through the depot at the time of the
/// demand.
#[test]
fn no_sale_is_lost_to_goods_that_come_later_at_the_same_time() {
    for (depot, link) in [("", ""), ("priority = 'shop'", ""), ("", "via = 'van'")] {
        let van = if link.is_empty() { "" } else { "van carrier" };
        let lines = format!(
            "market demand | quantity = 5, start = '1d'
            shop stock | policy = 'base-stock(5)', initial = 5, shortage = 'lost'
            depot stock | policy = 'base-stock(0)', {depot}
            source supplier
            {van}
            market.supplier shop.customer
            shop.supplier depot.customer | {link}
            depot.supplier source.customer | return-delay = '1d'"
        );
        holds(&Case::brief("11d", &lines).results(&[]), &[("shop.shipped", 50.0)]);
    }
}

#[test]
fn a_customer_keeps_its_rank_when_it_ranks_its_own_customers() {
    for review in ["continuous", "1d"] {
        let shop = format!("stock | policy = 'order-on-demand', review = '{review}'");
        let lines = format!(
            "market*2 demand | quantity = 5
            a {shop}
            b {shop}, priority = 'market'
            depot stock | policy = 'base-stock(5)', initial = 5, priority = 'b'
            source supplier
            market[0].supplier a.customer
            market[1].supplier b.customer
            a.supplier depot.customer
            b.supplier depot.customer
            depot.supplier source.customer | delay = '9d'"
        );
        holds(&Case::brief("1d", &lines).results(&[]), &[("a.received", 0.0), ("b.received", 5.0)]);
    }
}

#[test]
fn ranking_customers_does_not_reorder_lost_sales() {
    for review in ["continuous", "1d"] {
        let params =
            "policy = 'base-stock(4)', initial = 4, shortage = 'lost', priority = 'market'";
        let results = shop(&format!("{params}, review = '{review}'")).results(&[]);
        holds(&results, &[("shop.lost", 10.0), ("shop.ordered", 20.0)]);
    }
}

/// It opens each day with 5, as in the newsvendor's problem.
#[test]
fn goods_that_are_ordered_to_replace_a_sale_come_too_late_for_it() {
    for review in ["continuous", "1d"] {
        let case = shop(&format!(
            "policy = 'base-stock(5)', initial = 5, shortage = 'lost', review = '{review}'"
        ));
        let results = case
            .results(&["--set=link.1.return-delay=0s", "--set=federate.market.params.quantity=12"]);
        holds(&results, &[("shop.orders", 10.0), ("shop.shipped", 50.0), ("shop.lost", 70.0)]);
    }
}

#[test]
fn an_order_that_will_not_wait_keeps_its_place_until_it_is_refused() {
    let case = Case::brief(
        "1.5d",
        "a demand | quantity = [5], start = '1d', shortage = 'lost'
        b demand | quantity = [5], start = '1d'
        shop stock | policy = 'fixed-quantity(5)', review = '9d'
        van carrier
        source supplier | lead-time = '1d'
        a.supplier shop.customer
        b.supplier shop.customer
        shop.supplier source.customer | via = 'van'",
    );
    holds(&case.results(&[]), &[("a.received", 5.0), ("b.received", 0.0)]);
}
