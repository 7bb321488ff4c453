//! Random delays and adapters on links.

use crate::support::harness::{Case, guest, holds, measure, near};

/// A shop that keeps no stock, so that all that is on its way to it is backordered.
fn pipeline(more: &str) -> Case {
    Case::new(format!(
        "experiment = {{ until = '4000d', warm-up = '100d' }}
        federate.market = {{ model = 'std:demand', params.quantity = 1 }}
        federate.shop = {{ model = 'std:stock', params.policy = 'base-stock(0)' }}
        federate.source.model = 'std:supplier'
        {more}
        [[link]]
        from = 'market.supplier'
        to = 'shop.customer'
        [[link]]
        from = 'shop.supplier'
        to = 'source.customer'
        delay = 'uniform(0d, 2d)'
        return-delay = '1d + exponential(3d)'"
    ))
}

/// By Little's law, one order a day for a mean of 5 days leaves 5 backordered.
#[test]
fn random_delays_have_their_mean_in_every_mode() {
    let results = pipeline("").results(&[]);
    near(&results, "shop.backorders", 5.0, 0.2);
    assert_ne!(pipeline("").json(&["--seed=2"])["digest"], results["digest"]);
    pipeline("").hermis(&["verify", "chain.toml", "--until=300d"]).success();

    // A federate that sorts first changes every id, and no draw.
    let crowded =
        pipeline("federate.a = { model = 'std:phold', params.remote = 0, params.mean = '9d' }");
    assert_eq!(crowded.json(&[])["measures"]["shop"], results["measures"]["shop"]);
}

/// 2,000 orders of one instant each draw a delay, so 1 - 1/e of them are filled in the mean delay.
#[test]
fn messages_of_one_instant_draw_their_delays_apart() {
    let every = format!("--set=federate.market.params.every=[{}]", "0,".repeat(1999));
    let case = Case::market(3, "model = 'std:supplier'");
    let results = case.results(&[&every, "--set=link.0.delay=exponential(3d)"]);
    near(&results, "seller.shipped", 1264.2, 80.0);
}

/// A market that counts in sacks of 25 kg, and a mill that takes kilograms and ships tonnes.
fn mill() -> Case {
    Case::new(format!(
        r#"experiment.until = "9d"
        federate.market = {{ model = "std:demand", params.quantity = [1, 40, 0.28] }}
        federate.mill.model = '{}'
        [[link]]
        from = "market.supplier"
        to = "mill.customer"
        return-adapt = {{ from = "shipment", to = "shipment", fields.quantity = {{ from = "tonnes", scale = 40 }} }}
        [[link.adapt]]
        from = "order"
        to = "purchase"
        fields.kilograms = {{ from = "quantity", scale = 25 }}
        fields.grade = {{ from = "quantity", lookup = {{ 40 = "bulk" }}, otherwise = "sacks" }}
        fields.site = {{ value = "Leeds" }}"#,
        guest("mill")
    ))
}

const FIELDS: &str = "--set=link.0.adapt.0.fields";

#[test]
fn an_adapter_renames_scales_looks_up_and_fills_in() {
    let results = mill().results(&[]);
    assert_eq!(measure(&results, "mill.kilograms"), 25.0 + 1000.0 + 7.0);
    assert_eq!(measure(&results, "mill.bulk"), 1000.0);
    near(&results, "market.received", 41.28, 1e-9);
    for (rule, kilograms) in [
        ("{ from = 'quantity', round = 'up' }", 42.0),
        ("{ from = 'quantity', round = 'down' }", 41.0),
        // In floating point, 0.28 × 25 is a little above 7.
        ("{ from = 'quantity', scale = 25, round = 'up' }", 1032.0),
    ] {
        let results = mill().json(&[&format!("{FIELDS}.kilograms={rule}")]);
        assert_eq!(measure(&results, "mill.kilograms"), kilograms);
    }
}

#[test]
fn an_entity_that_does_not_fit_is_a_fault() {
    let fault =
        |rule: &str, phrases: &[&str]| mill().fault(&[&format!("{FIELDS}.{rule}")], phrases);
    fault(
        "kilograms=quantity",
        &["`market` failed at 2d", "`quantity` = 0.28", "may need `round`"],
    );
    fault("kilograms.scale=-1", &["at 0s", "cannot fit into `kilograms: count`"]);
    fault(
        "grade={ from = 'quantity', lookup = { 1 = 'a' } }",
        &["at 1d", "not in the link's lookup"],
    );
}

#[test]
fn adapters_are_checked_before_the_run() {
    for (set, cause) in [
        ("adapt=[]", "needs the entity class `purchase`"),
        ("return-adapt=[]", "differ on the entity class `shipment`"),
        ("adapt.0.from=purchase", "does not give the entity class `purchase`"),
        ("adapt.0.to=order", "does not need the entity class `order`"),
        ("adapt.0.fields={}", "nothing gives the class `purchase` its field `kilograms: count`"),
        ("adapt.0.fields.kilos=quantity", "has no field `kilos`"),
        ("adapt.0.fields.kilograms=size", "has no field `size`"),
        ("adapt.0.fields.site=quantity", "`quantity: number` cannot become `site: text`"),
        ("adapt.0.fields.site.scale=2", "has no key `scale`"),
        ("adapt.0.fields.site.value=7", "expected text"),
        ("adapt.0.fields.grade.lookup.many=x", "expected a number, found `many`"),
        ("adapt.0.fields.kilograms.round=off", "a way to round"),
    ] {
        mill().run(&[&format!("--set=link.0.{set}")]).failure(2, &[cause]);
    }
}

#[test]
fn groups_pair_off_in_order() {
    let case = Case::brief(
        "1d",
        "market*'shop' demand | quantity = 1
        shop*5 stock | policy = 'order-on-demand'
        source*2 supplier
        market.supplier shop.customer | pairing = 'in-order'
        source.customer shop.supplier | pairing = 'in-order'",
    );
    let shipped =
        [("shop[4].shipped", 1.0), ("source[0].shipped", 3.0), ("source[1].shipped", 2.0)];
    holds(&case.results(&[]), &shipped);
    holds(&case.json(&["--set=federate.shop.count=8"]), &[("source[1].shipped", 4.0)]);
    for (set, cause) in [
        ("link.0.pairing=all", "`pairing = \"in-order\"`"),
        ("link.0.pairing=zip", "a way to pair groups"),
        ("federate.market.count=shops", "no federate `shops`"),
        ("federate.shop.count=market", "has no number as its `count`"),
    ] {
        case.run(&[&format!("--set={set}")]).failure(2, &[cause]);
    }
}

/// The agent turns sacks into the mill's kilograms and its tonnes back, drops orders of less than a
/// sack, and holds goods for a day.
#[test]
fn a_model_on_a_link_translates_filters_and_delays() {
    let case = Case::brief(
        "9d",
        "market*2 demand | quantity = [1, 40, 0.28]
        agent*'market' @agent
        mill @mill
        market.supplier mill.customer | via = 'agent', return-delay = '2d'",
    );
    let results = case.results(&[]);
    holds(&results, &[("mill.kilograms", 2.0 * 1025.0), ("agent[1].dropped", 1.0)]);
    holds(&results, &[("market[0].received", 41.0), ("market[1].lead-time", 3.0)]);
    for (set, cause) in [
        ("link.0.via=agnt", "did you mean `agent`?"),
        ("link.0.via=mill", "no port of `mill` fits `market.supplier`"),
        ("link.0.adapt=[]", "cannot have an adapter"),
        ("federate.agent.count=1", "`agent[0].buyer` has too many peers: 2"),
        ("federate.agent={ model = 'std:job-shop', params.service = '1h' }", "more than one port"),
    ] {
        case.run(&[&format!("--set={set}")]).failure(2, &[cause]);
    }
}
