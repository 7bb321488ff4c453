//! Buying from several suppliers.

use crate::support::harness::{Case, holds};

/// A shop that orders 3 units a day. `near` has 7 units and gets no more, and `far` has no limit.
fn shop(params: &str) -> Case {
    Case::brief(
        "10d",
        &format!(
            "market demand | quantity = 3
            shop stock | policy = 'base-stock(0)', {params}
            near stock | policy = 'base-stock(7)', initial = 7
            far supplier
            mine supplier
            market.supplier shop.customer
            shop.supplier near.customer
            shop.supplier far.customer
            near.supplier mine.customer | delay = '99d'"
        ),
    )
}

#[test]
fn shares_divide_orders_and_send_none_twice() {
    let divided = [("near.demand", 9.0), ("far.shipped", 21.0), ("shop.ordered", 30.0)];
    for (terms, orders) in [("", 20.0), ("pack-size = 3", 10.0), ("minimum-order = 2", 10.0)] {
        let results =
            shop(&format!("sourcing = {{ near = 0.3, far = 0.7 }}, {terms}")).results(&[]);
        holds(&results, &divided);
        holds(&results, &[("shop.orders", orders)]);
    }
}

#[test]
fn a_fallback_gets_only_what_the_primary_cannot_ship() {
    let results = shop("sourcing = ['near', 'far']").results(&[]);
    holds(&results, &[("near.shipped", 7.0), ("near.backorders", 0.0), ("far.shipped", 23.0)]);
    holds(&results, &[("shop.orders", 10.0), ("shop.received", 30.0), ("shop.refused", 0.0)]);

    // The last in the list backorders.
    let results = shop("sourcing = ['near']").results(&[]);
    holds(&results, &[("near.lost", 0.0), ("far.shipped", 0.0), ("shop.received", 7.0)]);
}

#[test]
fn a_refused_order_is_tried_again_later_and_not_for_ever_at_once() {
    let case = Case::brief(
        "9d",
        "shop stock | policy = 'base-stock(5)'
        depot stock | policy = 'base-stock(5)', shortage = 'lost'
        source supplier
        shop.supplier depot.customer
        depot.supplier source.customer | return-delay = '2.5d'",
    );
    holds(&case.results(&[]), &[("shop.orders", 4.0), ("shop.refused", 15.0)]);
    assert_eq!(case.series(&[]).level("shop.on-hand"), [(3, 5.0)]);
}

#[test]
fn a_group_shares_alike_and_a_member_can_be_named() {
    let case = Case::brief(
        "10d",
        "market demand | quantity = 6, sourcing = { mill = 1 }
        mill*3 supplier
        market.supplier mill.customer",
    );
    holds(&case.results(&[]), &[("mill[0].shipped", 20.0), ("mill[2].shipped", 20.0)]);
    let named = case.results(&["--set=federate.market.params.sourcing=['mill[1]']"]);
    holds(&named, &[("mill[1].shipped", 60.0), ("mill[2].shipped", 0.0)]);
}

#[test]
fn sourcing_is_checked() {
    for (params, cause) in [
        ("", "it has 2 suppliers"),
        ("sourcing = { near = 0.3, far = 0.3 }", "do not add up to 1"),
        ("sourcing = { near = 2, far = -1 }", "out of range"),
        ("sourcing = ['near', 'mine']", "`mine` is not among the partners"),
        ("sourcing = ['near', 'near']", "names a supplier twice"),
        ("sourcing = []", "the list is empty"),
    ] {
        shop(params).run(&[]).failure(2, &[cause]);
    }
}

/// `empty` refuses all, and `source` takes no time.
#[test]
fn a_refusal_by_one_supplier_does_not_stop_orders_to_the_other() {
    for (regular, emergency) in [("source", "empty"), ("empty", "source")] {
        for review in ["continuous", "1d"] {
            let lines = format!(
                "market demand | quantity = 5
                shop stock | policy = 'base-stock(2)', review = '{review}'
                empty stock | policy = 'base-stock(0)', shortage = 'lost'
                source supplier
                market.supplier shop.customer
                shop.supplier {regular}.customer
                shop.emergency-supplier {emergency}.customer
                empty.supplier source.customer"
            );
            let results = Case::brief("10d", &lines).results(&[]);
            holds(&results, &[("shop.shipped", 50.0), ("empty.shipped", 0.0)]);
        }
    }
}

/// The depot ships 4 of each 5, and its refusal of the rest comes at the time of the next order.
#[test]
fn a_refusal_does_not_cancel_the_review_of_its_time() {
    for policy in ["'fixed-quantity(5)', review = '1d'", "'base-stock(0)'"] {
        let lines = format!(
            "market demand | quantity = 5
            shop stock | policy = {policy}
            depot stock | policy = 'base-stock(4)', initial = 4, shortage = 'lost'
            source supplier
            market.supplier shop.customer
            shop.supplier depot.customer | return-delay = '1d'
            depot.supplier source.customer | return-delay = '12h'"
        );
        holds(&Case::brief("10d", &lines).results(&[]), &[("shop.orders", 10.0)]);
    }
}

#[test]
fn two_sites_can_be_each_others_emergency_supplier() {
    let case = Case::brief(
        "1d",
        "market demand | quantity = 5
        a stock | policy = 'base-stock(1)', initial = 1
        b stock | policy = 'base-stock(3)', initial = 3
        source supplier | lead-time = '2d'
        market.supplier a.customer
        a.emergency-supplier b.customer
        b.emergency-supplier a.customer
        a.supplier source.customer
        b.supplier source.customer",
    );
    holds(&case.results(&[]), &[("market.received", 4.0), ("source.shipped", 5.0)]);
}

/// It owes 4 at the start, and 1 more each day. Nothing comes for 20 days.
#[test]
fn what_an_emergency_supplier_refuses_again_and_again_is_ordered_once() {
    let case = Case::brief(
        "10d",
        "market demand | quantity = 1
        shop stock | policy = 'base-stock(0)', review = '7d', backlog = 4
        empty stock | policy = 'base-stock(0)', shortage = 'lost'
        far supplier | lead-time = '20d'
        market.supplier shop.customer
        shop.supplier far.customer
        shop.emergency-supplier empty.customer
        empty.supplier far.customer",
    );
    holds(&case.results(&[]), &[("far.shipped", 14.0), ("shop.on-order", 9.5)]);
    holds(&case.json(&["--until=1d"]), &[("empty.demand", 5.0)]);
}

/// The centre gets 3 units on day 2, for the shop's order of day 0 or the clinic's of day 1.
#[test]
fn an_urgent_order_goes_before_an_older_one_of_any_rank() {
    let case = Case::brief(
        "3d",
        "shop demand | quantity = [3]
        ward demand | quantity = [3], start = '1d'
        clinic stock | policy = 'base-stock(0)'
        centre stock | policy = 'fixed-quantity(3)', review = '9d', priority = 'shop'
        source supplier | lead-time = '2d'
        shop.supplier centre.customer
        ward.supplier clinic.customer
        clinic.emergency-supplier centre.customer
        clinic.supplier source.customer
        centre.supplier source.customer",
    );
    holds(&case.results(&[]), &[("ward.received", 3.0), ("shop.received", 0.0)]);
}
