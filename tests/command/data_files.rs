//! A parameter from a CSV column, and files as people save them.

use crate::support::harness::{Case, measure};

fn sales(csv: impl AsRef<[u8]>) -> Case {
    let composite = "experiment.until = '9d'
        federate.source.model = 'std:supplier'
        link = [{ from = 'market.supplier', to = 'source.customer' }]
        [federate.market]
        model = 'std:demand'
        params.quantity = { file = 'sales.csv', column = 'Löten' }";
    Case::new(composite).with("sales.csv", csv)
}

pub(crate) fn utf16(text: &str) -> Vec<u8> {
    "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

#[test]
fn each_way_of_saving_a_table_gives_the_same_run() {
    let clean = sales("day,Löten\n1,1.5\n2,20\n3,300\n").json(&[]);
    assert_eq!(measure(&clean, "market.ordered"), 321.5);
    assert_eq!(clean["ended"], serde_json::json!({ "reason": "no-events", "time": 3.0 }));
    for csv in [
        &utf16("day\tLöten\r\n1\t1.5\r\n2\t20\r\n3\t300")[..],
        "\u{feff}Löten\n1.5\n20\n3e2\n\n".as_bytes(),
        "Löten\n1,5\n20\n300,00\n".as_bytes(),
        b"day;L\xf6ten\r1;1.5\r2;20\r3;300\r",
        "Sales, by day\n\nday, LÖTEN ,note\n1, 1.5,\"a,\nb\"\n,,\n\n2,\"20\"\n3,300,,\n".as_bytes(),
    ] {
        assert_eq!(
            sales(csv).json(&[])["digest"],
            clean["digest"],
            "{}",
            String::from_utf8_lossy(csv)
        );
    }
}

#[test]
fn a_composite_may_be_saved_by_windows() {
    let case = sales("Löten\n1\n");
    let text = std::fs::read_to_string(case.path("chain.toml")).unwrap().replace('\n', "\r\n");
    assert_eq!(measure(&case.with("chain.toml", utf16(&text)).json(&[]), "market.ordered"), 1.0);
}

#[test]
fn nothing_doubtful_is_guessed() {
    for (csv, place, cause) in [
        ("day,Löten\n1,2\n2,n/a\n", "sales.csv:3:", "expected a number, found `n/a`"),
        ("day;Löten\n1;2,500\n", "sales.csv:2:", "could be 2500 or 2.500"),
        ("Löten\n1,234\n", "sales.csv:2:", "add `decimal = "),
        ("Löten;item\n1.234;1.5 l bottle\n987;cola\n", "sales.csv:2:", "could be"),
        ("Löten;code\n1.234;02.1\n", "sales.csv:2:", "could be"),
        ("day;Löten\n1;2,5\n2;3.5\n", "sales.csv:3:", "the column has `,`"),
        ("Löten (000s)\n2\n", "sales.csv:1:", "scaled"),
        ("Löten,note\n1,\"rush\n2\n", "sales.csv:2:", "this quote"),
        ("Löten,note\n1,\"\n2,\"\n3,x\n", "sales.csv:2:", "this quote"),
        (",Löten\nJan,1\nGrand total:,1\n", "sales.csv:3:", "looks like a total"),
        ("a,b,Löten\n1,1,1\n,Summe 2025,1\n", "sales.csv:3:", "looks like a total"),
        ("Date,Löten\n03/01/2025,1\n02/01/2025,2\n", "sales.csv:3:", "order = \"file\""),
        ("Weekday,Date,Löten\nFri,2025-01-03,1\nThu,2025-01-02,2\n", "sales.csv:3:", "not after"),
        ("day,Löten\n1,1,234\n", "sales.csv:2:", "more cells than the header"),
        ("day,Löten\n1,2\n2,\n", "sales.csv:3:", "`Löten` has no value here"),
        ("day,Löten\n1,2\nTotal,2\n", "sales.csv:3:", "looks like a total"),
        ("day,Löten\n1,-2\n", "sales.csv:2:", "out of range"),
        ("Löten,Löten\n1,2\n", "sales.csv:1:", "two columns"),
        ("day,Loten\n1,2\n", "chain.toml:6:", "`day` and `Loten`"),
        ("day,Löten\n", "chain.toml:6:", "the list is empty"),
    ] {
        sales(csv).run(&[]).failure(2, &[place, cause]);
    }
    sales(b"L\xc3\xb6ten\n1\xff\n").run(&[]).failure(2, &["sales.csv:2:2", "not valid UTF-8"]);
}

#[test]
fn an_empty_row_of_a_single_column_is_as_the_user_says() {
    let (case, blanks) = (sales("Löten\n1\n\n\n3\n\n"), "--set=market.quantity.blanks=");
    assert!(case.run(&[]).stderr.contains("sales.csv:3:"));
    for (choice, days) in [("skip", [0.0, 1.0]), ("zero", [0.0, 3.0])] {
        let series = case.series(&[&format!("{blanks}{choice}")]);
        assert_eq!(series.times("market.lead-time"), days);
    }
}
