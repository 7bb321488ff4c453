//! Models that a vendor might write with the SDK.

use crate::support::harness::{Case, guest, measure, near, root};

/// An M/M/∞ queue ships at the rate of its orders, and holds 1/12 of a day's at the end.
#[test]
fn the_first_model_runs_and_is_the_one_in_the_docs() {
    let case = Case::market(1000, &format!("model = '{}'", guest("warehouse")));
    near(&case.results(&[]), "seller.shipped", 1000.0, 1.0);
    let late = case.results(&["--set=federate.seller.params.picking=10.5d"]);
    assert_eq!(measure(&late, "market.received"), 990.0);

    let read = |path| std::fs::read_to_string(root().join(path)).unwrap();
    assert!(read("docs/guides/rust.md").contains(&read("sdk/rust/examples/warehouse.rs")));
}

pub(crate) fn courier() -> Case {
    Case::new(format!(
        "experiment = {{ until = '15d', time-unit = 'h' }}
        federate.market = {{ model = 'std:demand', params.quantity = 2 }}
        federate.courier.model = '{}'
        federate.source.model = 'std:supplier'
        link = [
          {{ from = 'market.supplier', to = 'courier.customer' }},
          {{ from = 'courier.supplier', to = 'source.customer' }},
        ]",
        guest("courier")
    ))
}

#[test]
fn a_subclass_reaches_a_partner_that_knows_only_its_parent() {
    let results = courier().results(&[]);
    assert_eq!(measure(&results, "market.received"), 28.0);
    // 15 orders, and for 14 of them a rush order and two shipments. No note is delivered.
    assert_eq!(results["engine"]["messages"], 15 + 14 * 3);
}

#[test]
fn a_batched_port_waits_for_its_poll_and_measures_take_the_time_unit() {
    // The order of day 7 comes one step after the poll, so orders wait from 7 days down to 1.
    let results = courier().results(&[]);
    near(&results, "courier.wait", 4.0 * 24.0, 1e-9);
    near(&results, "courier.flow", 14.0 / (15.0 * 24.0), 1e-12);
    assert!(courier().json(&["--until=1d"])["measures"]["courier"].get("wait").is_none());
}
