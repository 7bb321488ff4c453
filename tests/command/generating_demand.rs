//! `std:demand`.

use crate::support::harness::{Case, holds, measure, near};

fn market(until: &str, params: &str) -> Case {
    let lines =
        format!("market demand | {params}\nsource supplier\nmarket.supplier source.customer");
    Case::brief(until, &lines)
}

fn sizes(case: Case) -> Vec<(f64, f64)> {
    let mut points = case.series(&[]).points("market.on-order");
    points.retain(|(_, size)| *size > 0.0);
    points
}

#[test]
fn a_trend_adds_and_a_season_multiplies() {
    let params = "quantity = 10, trend = '2/d', season = { period = '4d', factors = [1, 0.5] }";
    let expected = [(0.0, 10.0), (1.0, 12.0), (2.0, 7.0), (3.0, 8.0), (4.0, 18.0)];
    assert_eq!(sizes(market("5d", params)), expected);
    let falling = market("9d", "quantity = 3, trend = '-1/d'").results(&[]);
    holds(&falling, &[("market.orders", 3.0), ("market.ordered", 6.0)]);
}

#[test]
fn a_history_gives_sizes_and_gaps_and_then_stops() {
    let column = |name| format!("{{ file = 'sales.csv', column = '{name}' }}");
    let params = format!("start = '1d', quantity = {}, every = {}", column("units"), column("gap"));
    let case = market("30d", &params).with("sales.csv", "units,gap\n4,2d\n0,1d\n7,5d\n");
    assert_eq!(sizes(case), [(1.0, 4.0), (4.0, 7.0)]);
}

#[test]
fn whole_units_keep_the_mean() {
    let results = market("10000d", "quantity = 0.3, whole-units = true").json(&[]);
    near(&results, "market.ordered", 3000.0, 4.0 * 2100f64.sqrt());
    assert_eq!(measure(&results, "market.ordered"), measure(&results, "market.orders"));
}

#[test]
fn another_product_moves_no_draw() {
    let ordered = |products: &str| {
        let results = market("50d", &format!("quantity = 'uniform(1, 9)', {products}")).json(&[]);
        ["a", "b"].map(|name| results["measures"]["market"][format!("ordered[{name}]")].clone())
    };
    let [a, b] = ordered("products = { a = {}, b = {} }");
    assert!(a != b && !b.is_null());
    assert_eq!(ordered("products.b = {}")[1], b);
}
