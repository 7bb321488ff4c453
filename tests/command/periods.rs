//! Histories by week, month and quarter, and how much of a run a history or a list covers.

use crate::histories::csv;
use crate::support::harness::{Case, holds, measure, rows};

const YEAR: [&str; 2] = ["--set=experiment.start=2025-01-01", "--set=experiment.until=2026-01-01"];

/// Two rows of 10 and 20 under a heading.
fn two(heading: &str, [first, second]: [&str; 2], keys: &str) -> Case {
    let name = heading.split(" (").next().unwrap();
    csv(
        format!("{heading};Quantity\n{first};10\n{second};20\n"),
        &format!("date = '{name}', {keys}"),
    )
}

/// The date and size of each order in 2025.
#[track_caller]
fn orders(case: &Case) -> Vec<(String, f64)> {
    case.run(&[&YEAR[..], &["--out=out"]].concat()).success();
    let rows = rows(&case.read("out/series.csv"));
    let points = rows.iter().filter(|row| row["measure"] == "on-order" && row["value"] != "0");
    points
        .map(|row| (row["date"].clone(), row["value"].parse().unwrap()))
        .filter(|it| it.1 > 0.0)
        .collect()
}

/// The second ISO week of 2025 began on Monday 6 January.
#[test]
fn each_way_of_writing_a_period_gives_its_first_day() {
    let (weeks, months) = (["2025-01-06", "2025-01-13"], ["2025-01-01", "2025-02-01"]);
    for (heading, cells, keys, dates) in [
        ("Week", ["2025-W02", "2025-W03"], "", weeks),
        ("Date", ["KW 2/2025", "KW 3/2025"], "", weeks),
        ("Wk", ["2025-02", "2025-03"], "", weeks),
        ("Tydzień", ["202502", "202503"], "", weeks),
        ("X", ["2025/02", "2025/14"], "", ["2025-01-06", "2025-03-31"]),
        ("X", ["2025-02", "2025-03"], "period = 'week'", weeks),
        ("Ending", ["2025-01-12", "2025-01-19"], "period = 'week'", weeks),
        ("Month", ["Jan-25", "Feb-25"], "", months),
        ("X", ["ene-25", "févr. 2025"], "", months),
        ("Monat", ["01.2025", "02.2025"], "", months),
        ("Period (d)", ["202501", "202502"], "period = 'month'", months),
        ("X", ["2025-Q1", "Q3 2025"], "", ["2025-01-01", "2025-07-01"]),
    ] {
        let expected = [(dates[0].to_owned(), 10.0), (dates[1].to_owned(), 20.0)];
        assert_eq!(orders(&two(heading, cells, keys)), expected, "{heading} {cells:?}");
    }
    let apart = csv("Year,Week,Quantity\n2025,2,10\n2025,3,20\n", "date = ['Year', 'Week']");
    assert_eq!(orders(&apart), [(weeks[0].to_owned(), 10.0), (weeks[1].to_owned(), 20.0)]);
}

#[test]
fn a_period_that_could_be_two_things_is_asked_about() {
    for (heading, cells, cause) in [
        ("Period", ["202501", "202502"], "could be a week or a month"),
        ("Period (d)", ["202501", "202502"], "could be a week or a month"),
        ("X", ["2025-12", "2025-13"], "could be a week or a month"),
        ("Week", ["2025-W52", "2025-W53"], "is no week of 2025"),
        ("X", ["Jan-06", "Jan-13"], "a day with no year"),
        ("X", ["W02", "W03"], "has no year"),
        ("X", ["FY25-P01", "FY25-P02"], "fiscal"),
    ] {
        two(heading, cells, "").run(&YEAR).failure(2, &[cause, "sales.csv:"]);
    }
    two("Per", ["2025-02", "2025-03"], "").warns(&YEAR, &["could be a week", "period = \"week\""]);
    let (_, warnings) = two("Per", ["2024-12", "2025-01"], "").json_and_warnings(&YEAR);
    assert!(!warnings.contains("could be a week"), "{warnings}");
}

/// Each month has 10 for each of its days. A stock of 40 fills 40 of a lump, and all of 10 a day.
#[test]
fn a_month_is_one_order_with_a_warning_unless_it_is_spread() {
    let shop = |dates: [&str; 3], keys: &str| {
        let [january, february, march] = dates;
        Case::brief(
            "90d",
            &format!(
                "market demand | history = {{ file = 'sales.csv', {keys} }}
                shop stock | policy = 'base-stock(40)', initial = 40, review = '1d'
                source supplier
                market.supplier shop.customer
                shop.supplier source.customer | return-delay = '2d'"
            ),
        )
        .with("sales.csv", format!("Date,Quantity\n{january},310\n{february},280\n{march},310\n"))
    };
    let named = ["Jan 2025", "Feb 2025", "Mar 2025"];
    for dates in [
        named,
        ["2025-01-01", "2025-02-01", "2025-03-01"],
        ["2025-01-31", "2025-02-28", "2025-03-31"],
    ] {
        shop(dates, "").warns(&YEAR[..1], &["a whole month", "spread = \"days\""]);
        let spread = shop(dates, "period = 'month', spread = 'days'").quiet(&YEAR[..1]);
        holds(
            &spread,
            &[("shop.fill-rate", 1.0), ("market.orders", 90.0), ("market.ordered", 900.0)],
        );
    }
    holds(&shop(named, "spread = 'none'").quiet(&YEAR[..1]), &[("shop.fill-rate", 120.0 / 900.0)]);
    // The quarter had 23, 20 and 21 working days.
    let working = shop(named, "spread = 'working-days'").quiet(&YEAR[..1]);
    holds(&working, &[("market.orders", 64.0), ("market.ordered", 900.0)]);

    let week = csv("Date,Quantity\n2025-W02,7\n", "spread = ['tue', 'sun']");
    assert_eq!(orders(&week), [("2025-01-07".into(), 4.0), ("2025-01-12".into(), 3.0)]);
    csv("Date,Quantity\n2025-01-07,7\n", "spread = 'days'").run(&YEAR).failure(2, &["period = "]);
}

#[test]
fn a_history_that_leaves_much_of_the_run_empty_names_both_spans() {
    for (dates, verdict) in [
        (["2025-01-01", "2025-01-31"], "ends long before"),
        (["2025-12-01", "2025-12-31"], "begins long after"),
        (["2026-01-02", "2026-01-03"], "covers none"),
    ] {
        let spans =
            format!("from {} to {}, and the run from 2025-01-01 to 2026-01-01", dates[0], dates[1]);
        two("Date", dates, "").warns(&YEAR, &[verdict, &spans]);
    }
    two("Date", ["2025-01-02", "2025-12-19"], "").quiet(&YEAR);
}

#[test]
fn a_list_that_is_not_played_as_it_is_dated_gets_a_warning() {
    let list = |heading: &str, dates: [&str; 3]| {
        let text =
            dates.iter().fold(format!("{heading},Quantity\n"), |text, date| text + date + ",70\n");
        let market = "market demand | quantity = { file = 'sales.csv', column = 'Quantity' }";
        Case::brief("3d", &format!("{market}\nsource supplier\nmarket.supplier source.customer"))
            .with("sales.csv", text)
    };
    for (heading, dates) in [
        ("Date", ["2025-01-06", "2025-01-13", "2025-01-20"]),
        ("Data", ["06.01.2025", "13.01.2025", "20.01.2025"]),
        ("X", ["2025-W02", "2025-W03", "2025-W04"]),
        ("Week", ["1", "2", "3"]),
    ] {
        list(heading, dates)
            .warns(&[], &["are 7d apart, and are played 1d apart", "every = \"7d\""]);
        assert_eq!(
            measure(&list(heading, dates).quiet(&["--set=market.every=1w"]), "market.ordered"),
            70.0
        );
    }
    list("Date", ["2025-01-02", "2025-01-03", "2025-01-06"]).warns(&[], &["1 of 2 gaps", "of 3d"]);
    let daily = list("Date", ["2025-01-01", "2025-01-02", "2025-01-03"]);
    daily.quiet(&[]);
    daily.warns(&["--until=30d"], &["from 0s to 3d, and the run to 30d"]);
}
