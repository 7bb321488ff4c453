//! `std:stock` and `std:demand`, against cases small enough to work out by hand.

use crate::harness::{Case, measure, near};

/// A shop that faces 3 units a day, and is supplied in 2 days.
fn shop(params: &str) -> Case {
    Case::new(format!(
        "experiment.until = '10d'
        federate.market = {{ model = 'std:demand', params.quantity = 3 }}
        federate.source.model = 'std:supplier'
        federate.shop = {{ model = 'std:stock', params = {{ {params} }} }}
        [[link]]
        from = 'market.supplier'
        to = 'shop.customer'
        [[link]]
        from = 'shop.supplier'
        to = 'source.customer'
        return-delay = '2d'"
    ))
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
