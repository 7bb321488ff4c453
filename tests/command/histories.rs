//! Demand by date, from files as people save them.

use crate::data_files::utf16;
use crate::support::harness::{Case, measure};

/// Each order's day and size.
const ORDERS: [(f64, f64); 3] = [(2.0, 1234.5), (3.0, 20.0), (12.0, 3.0)];

pub(crate) fn history(keys: &str) -> Case {
    Case::new(format!(
        "experiment = {{ start = 2024-04-01, until = 2024-05-01 }}
        federate.source.model = 'std:supplier'
        link = [{{ from = 'market.supplier', to = 'source.customer', return-delay = '1h' }}]
        federate.market = {{ model = 'std:demand', params.history = {{ {keys} }} }}"
    ))
}

pub(crate) fn csv(bytes: impl AsRef<[u8]>, keys: &str) -> Case {
    history(&format!("file = 'sales.csv', {keys}")).with("sales.csv", bytes)
}

pub(crate) fn workbook(keys: &str, script: &str) -> Case {
    let case = history(&format!("file = 'sales.xlsx', {keys}"));
    case.python(&format!(
        "from datetime import date\nimport openpyxl\nbook = openpyxl.Workbook()\nsheet = book.active
def fill(sheet, *rows): [sheet.append(row) for row in rows]\n{script}\nbook.save('sales.xlsx')"
    ));
    case
}

#[track_caller]
fn has_the_orders(case: &Case) {
    case.run(&["--out=out"]).success();
    let rows = crate::support::harness::rows(&case.read("out/series.csv"));
    let points = rows.iter().filter(|row| row["measure"] == "on-order");
    let points = points.map(|row| (row["time"].parse().unwrap(), row["value"].parse().unwrap()));
    assert_eq!(Vec::from_iter(points.filter(|(_, units)| *units > 0.0)), ORDERS);
}

#[test]
fn each_way_of_saving_a_history_gives_the_clean_files_run() {
    let clean = csv("date,quantity\n2024-04-03,1234.5\n2024-04-04,20\n2024-04-13,3\n", "");
    has_the_orders(&clean);
    let digest = clean.json(&[])["digest"].clone();
    for (bytes, keys) in [
        (&b"Verk\xe4ufe\r\n\r\nDATE;Quantity\r\n03.04.2024;1.234,5\r\n04.04.24;20\r\n;\r\n13.04.2024;3"[..], ""),
        (&utf16("Date\tQuantity\n04/03/2024\t1,234.50\n4/4/2024\t20\n4/13/2024\t3\n"), ""),
        (b"date,quantity,note\n13/04/2024,3\n03/04/2024,\"1,234.5\",x\n04/04/2024,20,\n", ""),
        (b"date,quantity\n45385,1234.5\n45386,20\n45395,3\n", ""),
        (b"date,quantity\n4 Apr 2024,15\n\"April 3, 2024\",1234.5\n20240413,3\n04-APR-24,5\n", ""),
        (b"Date,2025-05-01\n\nquantity,date\n1234.5,2024-04-03\n20,2024-04-04\n3,2024-04-13\n", ""),
        (
            "Day of sale|Units_sold|Shop\n2024-04-03|1 234,5|KÖLN\n2024-04-03|7|Bonn\n\
             2024-04-04|20|Köln\n2024-04-05||Köln\n2024-04-13|3|köln\n"
                .as_bytes(),
            "date = 'day-of-sale', quantity = 'Units sold', where.shop = 'Köln', blanks = 'skip'",
        ),
    ] {
        assert_eq!(csv(bytes, keys).json(&[])["digest"], digest, "{}", String::from_utf8_lossy(bytes));
    }
}

#[test]
fn a_workbook_is_read_like_a_text_file() {
    let rows = "[date(2024, 4, 13), 3], [], [date(2024, 4, 3), 1234.5], [45386, '20']";
    let script = format!(
        "fill(sheet, ['Date', 'Author'])
fill(book.create_sheet('Sales'), ['Sales, 2024'], [], ['Date', 'Quantity'], {rows})"
    );
    has_the_orders(&workbook("", &script));

    let twice = format!("{script}\nfill(book.create_sheet('Plan'), ['date', 'quantity'])");
    workbook("", &twice).run(&[]).failure(2, &["`Sales` and `Plan`", "sheet = "]);
    has_the_orders(&workbook("sheet = 'sales'", &twice));
    for (cell, found) in [("'n/a'", "`n/a`"), ("'=1+2'", "recalculate")] {
        let script = format!("fill(sheet, ['note', 'date', 'quantity'], ['x', 45385, {cell}])");
        let case = workbook("blanks = 'zero'", &script);
        case.run(&[]).failure(2, &["sales.xlsx[Sheet]:2:", "(cell C2)", found]);
    }
    let mixed = "fill(sheet, ['date', 'quantity'], [date(2024, 12, 4), 1], ['13/04/2024', 1])";
    assert!(workbook("", mixed).run(&[]).stderr.contains("true dates and dates as text"));
}

#[test]
fn what_could_mean_two_things_names_its_cell_and_the_key_that_settles_it() {
    let text = "date;quantity\n03/04/2024;1,234\n";
    let phrases = ["sales.csv:2:1", "`date`", "3 April 2024 or 4 March 2024", "date-order = "];
    csv(text, "").run(&[]).failure(2, &phrases);
    let phrases = ["sales.csv:2:12", "`quantity`", "1234 or 1.234", "decimal = "];
    csv(text, "date-order = 'day-month-year'").run(&[]).failure(2, &phrases);
    for (mark, units) in [('.', 1234.0), (',', 1.234)] {
        let case = csv(text, &format!("date-order = 'day-month-year', decimal = '{mark}'"));
        assert_eq!(measure(&case.json(&[]), "market.ordered"), units);
    }
    for (text, keys, cause) in [
        ("date,quantity\n13/04/2024,1\n04/14/2024,1\n", "", "another order"),
        ("date,quantity\n2024-04-03,1\n2024-02-30,1\n", "", "`2024-02-30`"),
        ("date,quantity\n2024-04-03,1\nApril,1\n", "", "has no year"),
        ("period,quantity\n\n202404,1\n", "date = 'period'", "a week or a month"),
        ("who,shop,date,quantity\nA,x,45385,1\nB, J,x,45386,2\n", "where.shop = 'x'", "more cells"),
    ] {
        csv(text, keys).run(&[]).failure(2, &["sales.csv:3:", cause]);
    }
}

#[test]
fn no_row_is_left_out_in_silence() {
    for (text, warning) in [
        ("shop,date,quantity\nx,2024-04-03,1\nx,2024-03-31,2\n", "before `start`"),
        ("shop,date,quantity\nx,2024-04-03,1\n,2024-04-04,2\n", "`shop` is like this"),
        ("shop,date,quantity\nx,2024-04-03,1\nX.,2024-04-04,2\n", "`shop` is like this"),
    ] {
        let stderr = csv(text, "where.shop = 'x'").run(&[]).stderr;
        assert!(stderr.contains(warning) && stderr.contains("sales.csv:3:"), "{stderr}");
    }
}

/// 4 April 2024 was a Thursday.
#[test]
fn a_start_date_puts_the_days_of_the_week_in_their_places() {
    let case = Case::market(
        7,
        "model = 'std:stock'
        params = { policy = 'base-stock(20)', review = ['mon 12:00'] }",
    );
    let links = "--set=link=[{ from = 'market.supplier', to = 'seller.customer' }, \
        { from = 'seller.supplier', to = 'source.customer' }]";
    let case = case.and("[federate.source]\nmodel = 'std:supplier'");
    assert_eq!(case.series(&[links]).times("seller.lead-time"), [0.5]);
    assert_eq!(
        case.series(&[links, "--set=experiment.start=2024-04-04"]).times("seller.lead-time"),
        [4.5]
    );
}
