//! What the command prints and writes.

use crate::reporting_faults::rogue;
use crate::support::harness::{Case, MODES};

#[test]
fn run_prints_a_table_and_why_it_ended() {
    let text = Case::market(3, "model = 'std:supplier'").run(&[]).success();
    let table = "demand    orders  ordered  received  refused  on-order  in-transit  lead-time (d)
  market       3        3         3        0         0           0              0

supplier  shipped  lost  backorders
  seller        3     0           0

Reached the end time, 3d.\n6 messages in ";
    assert!(text.starts_with(table), "{text}");
    assert!(rogue("").run(&[]).success().contains("Ran out of events at 3d."));
}

#[test]
fn json_has_the_keys_of_format_1() {
    let results =
        Case::market(3, "model = 'std:supplier'").json(&["--mode=optimistic", "--threads=2"]);
    assert_eq!(results["format"], 1);
    let shipped = serde_json::json!({ "mean": 3.0, "half-width": null, "values": [3.0] });
    assert_eq!(results["measures"]["seller"]["shipped"], shipped);
    let engine = &results["engine"];
    assert_eq!((&engine["mode"], &engine["threads"]), (&"optimistic".into(), &2.into()));
    for key in
        ["wall-seconds", "messages", "rollbacks", "snapshots", "cancel-messages", "cancelled"]
    {
        assert!(engine[key].is_number(), "{key}");
    }
}

#[test]
fn the_log_goes_to_standard_error_as_plain_text() {
    let case = rogue("act = 'log'");
    for mode in MODES {
        assert_eq!(case.run(mode).stderr, "[3d wild] news\n[3d wild] warning: danger\\u{1b}[2J\n");
    }
    assert!(case.run(&["--log=debug"]).stderr.starts_with("[3d wild] detail\n"));
    assert_eq!(case.run(&["--log=off"]).stderr, "");
}

#[test]
fn inspect_shows_what_a_link_or_parameter_needs() {
    let case = Case::new("");
    let stock = case.hermis(&["inspect", "std:stock"]).success();
    for line in [
        "  supplier: needs shipment; gives order; 1 or more peers",
        "review: continuous | duration | [text, ...]; default \"continuous\"",
        "policy = base-stock(level)\n      The base-stock policy raises the inventory position to the order-up-to level `level`.",
        "initial: optional number; at least 0\n      The number of units on hand at the start.",
    ] {
        assert!(stock.contains(line), "{stock}");
    }
    let courier = case.hermis(&["inspect", &crate::support::harness::guest("courier")]).success();
    assert!(courier.contains("rush-order extends order { fee: number, contacts: [text, ...] }"));
    assert!(case.hermis(&["inspect"]).success().contains("std:phold"));
}
