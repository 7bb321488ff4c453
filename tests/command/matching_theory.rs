//! The standard models against results of inventory and queueing theory.

use crate::support::harness::{Case, near};

fn shop(demand: &str, params: &str) -> Case {
    Case::brief(
        "200000d",
        &format!(
            "market demand | quantity = '{demand}'
            shop stock | {params}
            source supplier
            market.supplier shop.customer
            shop.supplier source.customer | return-delay = '1d'"
        ),
    )
}

/// The cost is (h + p) σ φ(z) a day, with a deviation of about 1.7, and the fill rate 1 - σ L(z) /
/// μ.
#[test]
fn newsvendor() {
    let params = "policy = 'base-stock(56.604)', initial = 56.604, \
        holding-cost = '0.18/d', backorder-cost = '0.70/d'";
    let results = shop("normal(50, 8)", params).json(&[]);
    near(&results, "shop.cost", 1.9976 * 200_000.0, 0.015 * 200_000.0);
    near(&results, "shop.fill-rate", 0.9816, 0.0005);
    near(&results, "shop.order-fill-rate", 0.70 / 0.88, 0.004);
}

/// For L periods of cover it is 1 + 2L/p + 2L²/p², and with smoothing 1 + 2Lα + 2L²α²/(2 - α).
#[test]
fn bullwhip() {
    for (policy, ratio) in [
        ("moving-average(5, 2)", 2.12),
        ("smoothed(0.3, 2)", 1.0 + 1.2 + 0.72 / 1.7),
        ("order-on-demand", 1.0),
    ] {
        let case = shop("normal(100, 10)", &format!("policy = '{policy}', review = '1d'"));
        let results = case.json(&["--set=experiment.warm-up=50d", "--until=100000d"]);
        near(&results, "shop.bullwhip", ratio, 0.02);
    }
}

/// A steady 2 units a day are ordered 10 at a time, which has a variance of 16. Demand that is 1
/// and 3 by turns has a variance of 1.
#[test]
fn batching_is_a_bullwhip_too() {
    let case = shop("1", "policy = 'reorder-quantity(0, 10)', initial = 10");
    let season = "{ quantity = 1, season = { period = '2d', factors = [1, 3] } }";
    let results = case.json(&[&format!("--set=federate.market.params={season}"), "--until=100d"]);
    near(&results, "shop.bullwhip", 16.0, 1e-9);
}

/// With lost sales and one-for-one orders, S units are the servers of Erlang's loss system. For a
/// load of 2 and S = 3, a share of 4/19 is lost, whatever the law of the lead time.
#[test]
fn lost_sales_follow_erlangs_formula() {
    let case = shop("1", "policy = 'base-stock(3)', initial = 3, shortage = 'lost'");
    let demand = "--set=federate.market.params={ quantity = 1, every = 'exponential(1d)' }";
    let results = case.json(&[demand, "--set=link.1.return-delay=uniform(0d, 4d)"]);
    near(&results, "shop.fill-rate", 15.0 / 19.0, 0.006);
    near(&results, "shop.in-transit", 2.0 * 15.0 / 19.0, 0.015);
}

/// In an M/M/2 queue at a utilisation ρ, the mean time is the service time over 1 - ρ².
#[test]
fn a_factory_that_makes_to_order_is_a_queue() {
    let case = Case::brief(
        "200000d",
        "market demand | quantity = 1, every = 'exponential(1d)'
        plant factory | machines = 2, unit-time = 'exponential(1.2d)'
        market.supplier plant.customer",
    );
    let results = case.json(&[]);
    near(&results, "plant.utilisation", 0.6, 0.008);
    near(&results, "plant.flow-time", 1.2 / (1.0 - 0.36), 0.06);
    near(&results, "market.lead-time", 1.2 / (1.0 - 0.36), 0.06);
}

/// Never-starved lines of exponential stations of rate 1, by their Markov chains.
#[test]
fn stations_block_as_a_markov_chain_says() {
    for (buffer, throughput) in [(0, 0.564103), (1, 0.670466)] {
        let service = "service = 'exponential(1d)'";
        let case = Case::brief(
            "100000d",
            &format!(
                "a station | {service}
                b station | {service}, buffer = {buffer}
                c station | {service}, buffer = {buffer}
                a.output b.input
                b.output c.input"
            ),
        );
        near(&case.json(&[]), "c.completed", throughput * 1e5, 700.0);
    }
    let stages = Case::brief("100000d", "line station | service = 'exponential(1d)', stages = 3");
    near(&stages.json(&[]), "line.completed", 56_410.3, 700.0);
}
