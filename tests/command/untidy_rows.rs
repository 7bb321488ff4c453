//! Returns, placeholders, totals and the other things that firms' exports hold beside sales.

use crate::histories::{csv, workbook};
use crate::support::harness::{Case, holds, measure};

#[track_caller]
fn ordered(case: &Case) -> f64 {
    measure(&case.json(&[]), "market.ordered")
}

fn list(text: &str, keys: &str) -> Case {
    let market =
        format!("market demand | quantity = {{ file = 'sales.csv', column = 'Quantity', {keys} }}");
    Case::brief("9d", &format!("{market}\nsource supplier\nmarket.supplier source.customer"))
        .with("sales.csv", text)
}

#[test]
fn returns_are_netted_or_skipped_however_they_are_written() {
    for minus_one in ["-1", "1-", "(1)", "1,00-", "−1", "(€1)"] {
        let text = format!("Date;Quantity\n2024-04-02;10\n2024-04-02;{minus_one}\n2024-04-03;5\n");
        csv(&text, "")
            .run(&[])
            .failure(2, &["sales.csv:3:", "returns = \"net\"", "returns = \"skip\""]);
        assert_eq!(ordered(&csv(&text, "returns = 'net'")), 14.0, "{minus_one}");
        assert_eq!(ordered(&csv(&text, "returns = 'skip'")), 15.0);
        assert_eq!(ordered(&list(&text, "returns = 'net', order = 'file'")), 14.0);
    }
    // The 12 take all of the 5 and 7 of the 10. The 2 come before any sale, and meet the next.
    let text =
        "Date,Quantity\n2024-04-04,-12\n2024-04-02,10\n2024-04-03,5\n2024-04-01,-2\n2024-04-05,4\n";
    holds(
        &csv(text, "returns = 'net'").json(&[]),
        &[("market.ordered", 5.0), ("market.orders", 2.0)],
    );
    csv("Date;Quantity\n02.04.2024;1.234,50-\n", "returns = 'net'")
        .warns(&[], &["1234.5 more than all sales"]);
}

#[test]
fn placeholders_are_named_and_can_be_skipped_with_a_count() {
    for (row, cause) in [
        ("unknown,5", "`unknown` in the column `Date` is not a date"),
        ("0000-00-00,5", "is not a date"),
        ("2024-04-03,NA", "expected a number"),
        ("2024-04-03,-", "expected a number"),
        ("2024-04-03,#DIV/0!", "expected a number"),
    ] {
        let text = format!("Date,Quantity\n2024-04-02,10\n{row}\n{row}\n");
        csv(&text, "blanks = 'skip'").run(&[]).failure(2, &[cause, "placeholders = \"skip\""]);
        let (results, _) =
            csv(&text, "placeholders = 'skip'").warns(&[], &["2 of 3 rows", "sales.csv:3:"]);
        holds(&results, &[("market.ordered", 10.0)]);
    }
    csv("Date,Quantity\n2024-02-30,1\n", "placeholders = 'skip'")
        .run(&[])
        .failure(2, &["2024-02-30"]);
    let zeroed = list("Quantity\n1\n-\n3\n", "placeholders = 'zero'").series(&[]);
    assert_eq!(zeroed.times("market.lead-time"), [0.0, 2.0]);
}

#[test]
fn a_total_is_found_by_its_sum_when_it_has_no_label() {
    for (text, line) in [
        ("Date,Quantity\n2025-01-01,10\n2025-01-02,20\n,30\n", 4),
        ("Date,Quantity\nAll,30\n2025-01-01,10\n2025-01-02,20\n", 2),
        ("Shop,Quantity\na,4\na,6\n,10\nb,5\nb,15\n,20\n,30\n", 4),
        ("Date,Quantity\n2025-01-01,10\n2025-01-02,20\nИтого,30\n", 4),
    ] {
        let place = format!("sales.csv:{line}:");
        list(text, "").run(&[]).failure(2, &[&place, "looks like a total", "totals = \"skip\""]);
        assert_eq!(ordered(&list(text, "totals = 'skip'")), 30.0, "{text}");
        assert!(ordered(&list(text, "totals = 'keep'")) >= 60.0);
    }
    list("Quantity\n4\n6\n20\n30\n", "").warns(&[], &["sum of the rows above", "sales.csv:5:"]);
    assert_eq!(
        ordered(&list("Date,Quantity\n2025-01-01,1\n2025-01-02,2\n2025-01-03,3\n", "")),
        6.0
    );
}

#[test]
fn a_decimal_mark_from_another_column_gets_a_warning() {
    for text in [
        "Item;Date;Quantity\n100.25;02.04.2024;1.200\n100.25;03.04.2024;20\n",
        "Date,Quantity\n02.04.2024,1.200\n03.04.2024,20\n",
    ] {
        csv(text, "").warns(&[], &["could be 1200", "decimal = "]);
        assert_eq!(ordered(&csv(text, "decimal = ','")), 1220.0);
    }
}

#[test]
fn where_takes_a_list_of_values() {
    let text = "Shop,Date,Quantity\na,2024-04-02,10\nb,2024-04-02,5\nc,2024-04-02,1\n";
    assert_eq!(ordered(&csv(text, "where.Shop = ['a', 'B']")), 15.0);
    csv(text, "where.Shop = ['a', 'd']").warns(&[], &["no row is picked by `d`"]);
}

#[test]
fn a_duration_that_floating_point_has_left_untidy_is_rounded() {
    for (cell, days) in [
        ("4.632999999999999", 4.633),
        ("4.633E0", 4.633),
        ("5.551115123125783e-17", 0.0),
        ("36:00:00", 1.5),
    ] {
        let case = Case::new(
            "experiment.until = '10d'
            federate.market = { model = 'std:demand', params.quantity = 1 }
            federate.source.model = 'std:supplier'
            link-table = { file = 'links.csv' }",
        )
        .with("links.csv", format!("From,To,Return delay (days)\nmarket,source,{cell}\n"));
        holds(&case.json(&[]), &[("market.lead-time", days)]);
    }
}

#[test]
fn a_workbook_keeps_its_epoch_and_fractions_of_a_second() {
    let script = "book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
fill(sheet, ['date', 'quantity'], [45385 - 1462, 1], [date(2024, 4, 4), 2], [45385, 1000])";
    assert_eq!(ordered(&workbook("", script)), 3.0);

    let line = Case::new(
        "experiment.until = '1h'\nfederate.line = { model = 'std:line', params.station.file = 'line.xlsx' }",
    );
    line.python(
        "import datetime, openpyxl\nbook = openpyxl.Workbook()
book.active.append(['name', 'service', 'arrivals'])
book.active.append(['a', datetime.time(0, 0, 1, 400000), 'unlimited'])\nbook.save('line.xlsx')",
    );
    holds(&line.json(&[]), &[("line.completed", (3600.0f64 / 1.4).floor())]);
}

/// XlsxWriter gives each formula the value 0 unless it is told another, and sets the flag that
/// openpyxl sets too.
#[test]
fn formulas_that_nobody_has_calculated_are_not_read_as_zero() {
    let with_value = |value: u32| {
        let case = workbook("", "fill(sheet, ['date', 'quantity'], [45385, '=8*9'])");
        case.python(&format!(
            "import re, zipfile\nwith zipfile.ZipFile('sales.xlsx') as old: parts = {{n: old.read(n) for n in old.namelist()}}
with zipfile.ZipFile('sales.xlsx', 'w') as new:
    for name, data in parts.items(): new.writestr(name, re.sub(rb'<v ?/>|<v></v>', b'<v>{value}</v>', data))"
        ));
        case
    };
    with_value(0).run(&[]).failure(2, &["(cell B2)", "recalculate"]);
    holds(&with_value(72).warns(&[], &["may be out of date"]).0, &[("market.ordered", 72.0)]);
}
