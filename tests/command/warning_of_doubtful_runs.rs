//! Runs that succeed and should be doubted, and how their warnings are told.

use crate::support::harness::{Case, MODES, holds, near};

/// A market that wants 10 a day, and a shop.
fn shop(until: &str, market: &str, shop: &str, more: &str) -> Case {
    Case::brief(
        until,
        &format!(
            "market demand | {market}\nshop stock | {shop}\nsource supplier\n{more}
            shop.supplier source.customer | return-delay = '2d'"
        ),
    )
}

const LINK: &str = "market.supplier shop.customer";

#[test]
fn a_backlog_that_grows_to_the_end_is_told_once_in_every_mode() {
    for lot in ["5", "9.5"] {
        let policy = format!("policy = 'fixed-quantity({lot})', review = '1d', initial = 30");
        let case = shop("365d", "quantity = 10", &policy, LINK);
        let [first, others @ ..] =
            MODES.map(|mode| case.warns(mode, &["backlog grows to the end", "from 2 federates"]));
        assert_eq!(first.1.matches("warning: ").count(), 1, "{}", first.1);
        assert!(
            others
                .iter()
                .all(|other| other.1 == first.1 && other.0["warnings"] == first.0["warnings"])
        );
        assert!(first.0["warnings"][0]["message"].as_str().unwrap().contains("backlog"));
    }
    // These have a backlog at all times, or one that comes and goes.
    for policy in ["policy = 'base-stock(0)'", "policy = 'base-stock(0)', review = '30d'"] {
        shop("359d", "quantity = 'poisson(10)'", policy, LINK).quiet(&["--replications=20"]);
    }
}

#[test]
fn a_queue_that_grows_to_the_end_gets_a_warning() {
    let line = |gap| {
        Case::brief(
            "1000s",
            &format!("l line | station = [{{ name = 'a', service = '1s', arrivals = '{gap}' }}]"),
        )
    };
    line("0.8s").warns(&[], &["`a` cannot keep up"]);
    line("1.1s").quiet(&[]);
}

#[test]
fn sites_that_no_demand_reaches_are_counted() {
    let idle = "idle*30 stock | policy = 'base-stock(5)'\nidle.supplier source.customer";
    let case = shop(
        "30d",
        "quantity = 'poisson(10)'",
        "policy = 'base-stock(90)', initial = 90",
        &format!("{LINK}\n{idle}"),
    );
    let phrases = ["`idle[0]`: no demand reaches it", "from 30 federates, in 3 of 3 replications"];
    let (_, warnings) = case.warns(&["--replications=3", "--out=out"], &phrases);
    assert_eq!(warnings.matches("warning: ").count(), 1, "{warnings}");
    assert!(case.read("out/report.html").contains("no demand reaches it"));
}

#[test]
fn messages_that_no_one_takes_get_a_warning() {
    let rounds = |period| {
        let keys = format!("policy = 'base-stock(90)', initial = 90, rounds = '{period}'");
        shop("30d", "quantity = 1", &keys, "market.supplier shop.scheduled-customer")
    };
    rounds("300d").warns(&[], &["left 29 of the messages at its port `scheduled-customer` unread"]);
    rounds("1d").quiet(&[]);
    let slow = Case::market(10, "model = 'std:supplier'");
    slow.warns(
        &["--set=link.0.return-delay=10w"],
        &["nothing that `seller.customer` sends arrives"],
    );
}

#[test]
fn a_load_that_never_fills_names_its_key() {
    let carried = |least| {
        Case::brief(
            "100d",
            &format!(
                "market demand | quantity = 10
                shop stock | policy = 'base-stock(30)', initial = 30, shortage = 'lost'
                truck carrier | capacity = 40, minimum-load = {least}, travel = '1d'
                source supplier
                market.supplier shop.customer
                shop.supplier source.customer | via = 'truck'"
            ),
        )
    };
    holds(
        &carried(40).warns(&[], &["30 units for `shop` never leave", "`minimum-load`"]).0,
        &[("truck.trips", 0.0)],
    );
    carried(20).quiet(&[]);
}

/// The mean of max(0, X) is μΦ(μ/σ) + σφ(μ/σ), which is 2.791 for μ = 2 and σ = 4.
#[test]
fn a_normal_distribution_that_is_often_negative_gives_its_real_mean() {
    let case = Case::market(20_000, "model = 'std:supplier'");
    let (results, _) =
        case.warns(&["--set=market.quantity=normal(2, 4)"], &["mean is 2.79 and not 2", "gamma"]);
    near(&results, "market.ordered", 2.791 * 20_000.0, 4.0 * 3.0 * 20_000f64.sqrt());
    for key in ["seller.lead-time", "link.0.return-delay"] {
        case.warns(&[&format!("--set={key}=normal(2d, 4d)"), "--until=50d"], &["2.79d and not 2d"]);
    }
    case.quiet(&["--set=market.quantity=normal(10, 3)", "--until=50d"]);
}

#[test]
fn a_warning_about_many_rows_is_told_once_with_a_count() {
    let sites = (0..40).fold("Name,Quantity\n".to_owned(), |text, n| {
        text + &format!("m{n},\"normal(2, {})\"\n", n + 4)
    });
    let links = (0..40).fold("From,To\n".to_owned(), |text, n| text + &format!("m{n},source\n"));
    let case = Case::new(
        "experiment.until = '50d'\nfederate.source.model = 'std:supplier'
        site-table = { file = 'sites.csv', model = 'std:demand' }\nlink-table = { file = 'links.csv' }",
    );
    let (_, warnings) =
        case.with("sites.csv", sites).with("links.csv", links).warns(&[], &["first of 40"]);
    assert_eq!(warnings.matches("warning: ").count(), 1, "{warnings}");
}

#[test]
fn a_scenarios_own_warnings_are_told() {
    let case = Case::market(50, "model = 'std:supplier'")
        .and("[scenario.wild]\nmarket.quantity = 'normal(2, 4)'");
    let warnings = case.hermis(&["compare", "chain.toml"]).stderr;
    assert!(warnings.contains("2.79") && warnings.contains("at `wild`"), "{warnings}");
}

#[test]
fn replications_that_should_differ_and_do_not_get_a_warning() {
    let steady = Case::market(10, "model = 'std:supplier'");
    let precise = "--set=experiment.precision={ of = 'market.ordered', within = 1 }";
    assert_eq!(steady.quiet(&[precise])["replications"].as_array().unwrap().len(), 10);
    assert!(
        steady.run(&["--replications=5"]).success().contains("nothing in the composite is random")
    );

    let rare = Case::brief(
        "10d",
        "market demand | quantity = 1\nsource supplier\nstrike disruption | uptime = 'exponential(1000000d)', duration = '1d'
        market.supplier source.customer\nstrike.site source.disruption",
    );
    rare.warns(&["--replications=5"], &["all 5 replications are the same"]);
    let (results, _) = rare
        .warns(&[precise, "--set=experiment.max-replications=60"], &["had one value in all 60"]);
    assert_eq!(results["replications"].as_array().unwrap().len(), 60);
}

/// One day's demand is above 6 with the chance 1 − Σ e⁻³ 3ᵏ / k! over k ≤ 6, which is 0.0335.
#[test]
fn a_precision_on_a_rare_event_gives_intervals_that_cover_it() {
    let case =
        Case::market(1, "model = 'std:supplier'").and("[measure]\nbusy = 'market.ordered > 6'");
    let covers = |seed: &u32| {
        let precision = "--set=experiment.precision={ of = 'busy', within = 0.02 }";
        let results =
            case.json(&["--set=market.quantity=poisson(3)", precision, &format!("--seed={seed}")]);
        let busy = &results["composite"]["busy"];
        let [low, high] = [0, 1].map(|end| busy["interval"][end].as_f64().unwrap());
        assert!(busy["half-width"].as_f64().unwrap() <= 0.02 && high > low);
        (low..=high).contains(&0.0335)
    };
    // At 95%, fewer than 35 of 40 has a chance of 1.4%.
    assert!((1..=40).filter(covers).count() >= 35);
}
