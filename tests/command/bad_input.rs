//! Bad input gets status 2, and a message with the place, the cause and the remedy.

use crate::support::harness::{Case, guest};

const CHAIN: &str = r#"[experiment]
until = "10d"

[federate.market]
model = "std:demand"
params = { every = "1d", quantity = "uniform(1, 5)" }

[federate.shop]
model = "std:stock"
[federate.shop.params]
policy = { kind = "min-max", min = 4, max = 10 }
initial = 10
holding-cost = "1/d"

[federate.source]
model = "std:supplier"

[[link]]
from = "market.supplier"
to = "shop.customer"

[[link]]
from = "shop.supplier"
to = "source.customer"
return-delay = "2d"
"#;

/// Each row is `old => new | line:column | cause | remedy`.
fn mistakes(rows: &str) {
    for row in rows.lines().map(str::trim) {
        let [change, place, cause, remedy] = row.split(" | ").collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let (old, new) = change.split_once(" => ").unwrap();
        assert!(CHAIN.contains(old), "{old}");
        let case = Case::new(CHAIN.replacen(old, &new.replace("\\n", "\n"), 1));
        let place = format!("chain.toml:{place}\n");
        case.hermis(&["check", "chain.toml"]).failure(2, &[&place, cause, remedy]);
    }
}

#[test]
fn the_chain_itself_is_sound() {
    assert!(Case::new(CHAIN).hermis(&["check", "chain.toml"]).success().contains("3 federates"));
}

#[test]
fn unknown_names() {
    mistakes(
        r#"until => untill | 2:1 | has no key `untill` | did you mean `until`?
        [experiment] => [experiments] | 1:2 | has no key `experiments` | `experiment`
        std:stock => std:stok | 9:9 | no model `std:stok` | did you mean `std:stock`?
        std:stock => stock | 9:9 | no model `stock` | did you mean `std:stock`?
        std:stock => stock.wasm | 9:9 | cannot read stock.wasm | check the path
        shop.supplier => shop.suplier | 23:8 | `shop` has no port `suplier` | `emergency-supplier` and `disruption`
        shop.supplier => shpo.supplier | 23:8 | no federate `shpo` | `shop`
        shop.supplier => shop[1].supplier | 23:8 | no federate `shop[1]` | not a group
        initial => inital | 12:1 | `shop` has no parameter `inital` | did you mean `initial`?
        min-max => minmax | 11:19 | `minmax` is not one of the choices | `min-max(min, max)`
        return-delay => lag | 25:1 | a link has no key `lag` | `return-delay`"#,
    );
}

#[test]
fn wrong_values() {
    mistakes(
        r#"initial = 10 => initial = -1 | 12:11 | -1 is out of range for `initial` | at least 0
        initial = 10 => initial = nan | 12:11 | expected a number | write it like
        initial = 10 => initial = "ten" | 12:11 | expected a number, found the text "ten" | write it like
        initial = 10 => review = "0d" | 12:10 | out of range for `review` | above 0s
        , max = 10 =>  | 11:10 | needs the key `max` | number
        max = 10 => max = 3 | 11:45 | `shop` refuses its `policy.max` | hermis inspect std:stock
        (1, 5) => (5, 1) | 6:37 | `min` is above `max` | hermis inspect std:demand
        "uniform(1, 5)" => [1, -2] | 6:41 | -2 is out of range for `quantity` | at least 0
        "1d" => "0d" | 6:20 | time would stand still | change it
        "1/d" => 1 | 13:16 | is not a rate | 0.5/d
        "2d" => "-2d" | 25:16 | is negative | zero or more
        "2d" => 2 | 25:16 | is not a duration | "2d"
        "2d" => 2d | 25:16 | error: | straight quotes
        "10d" => "999999999d" | 2:9 | overflows the largest time | time ends at
        "10d" => "10d"\nwarm-up = "10d" | 2:9 | would measure nothing | later than the warm-up of 10d
        "10d" => "10d"\nseed = -1 | 3:8 | -1 is out of range | from 0 to
        "std:supplier" => "std:supplier"\ncount = 0 | 17:9 | 0 is out of range | from 1 to
        federate.source => federate."a/b c" | 15:11 | cannot be a federate's name | letters
        [experiment] => format = 2\n[experiment] | 1:10 | up to format 1 | newer hermis"#,
    );
}

#[test]
fn wrong_links() {
    mistakes(
        r#"source.customer => market.supplier | 22:1 | needs the entity class `shipment` | gives `order`
        [[link]] => [federate.idle]\nmodel = "std:supplier"\n[[link]] | 18:11 | `idle.customer` must be linked | [[link]]
        "std:supplier" => "std:supplier"\ncount = 2 | 10:1 | it has 2 suppliers, so give their shares | hermis inspect std:stock
        "2d" => "2d"\n[[link]]\nto = "shop.supplier"\nfrom = "source.customer" | 26:1 | linked twice | both directions
        "shop.customer" => "shop" | 20:6 | a federate and its port | shop.supplier"#,
    );
    let phold = |link| {
        Case::new(format!("federate.lp.model = 'std:phold'\nlink = [{{ {link} }}]"))
            .run(&["--until=1s"])
    };
    phold("from = 'lp.in', to = 'lp.out', delay = '1s'").failure(2, &["would do nothing", "swap"]);
    phold("from = 'lp.out', to = 'lp.out'").failure(2, &["no entity could pass"]);
    let rogue = format!(
        "federate.r.model = '{}'\nlink = [{{ from = 'r.peer', to = 'r.peer', return-delay = '1s' }}]",
        guest("rogue")
    );
    Case::new(rogue).run(&["--until=1s"]).failure(2, &["has one direction"]);
}

#[test]
fn wrong_arguments() {
    for (argument, cause) in [
        ("--set=federate.shop.params.inital=1", "has no parameter `inital`"),
        ("--set=federate.shpo.params.initial=1", "no federate `shpo`"),
        ("--set=federate.shop.params.initial=many", "expected a number, found `many`"),
        ("--set=federate.shop.params.initial.x=1", "is not a table"),
        ("--set=link[2].delay=1d", "no item `2`"),
        ("--set=seed", "expected KEY=VALUE"),
        ("--until=-1d", "is negative"),
        ("--seed=x", "expected a whole number"),
    ] {
        Case::new(CHAIN).run(&[argument]).failure(2, &["--> command line", cause]);
    }
    Case::new("").run(&[]).failure(2, &["needs `until`"]);
    Case::new("").run(&["--until=1d"]).failure(2, &["no federates"]);
    Case::new([0xff, 0, 0, 0]).run(&[]).failure(2, &["not a text file"]);
    Case::new("").hermis(&["run", "."]).failure(2, &["it is not a file"]);
    Case::new("").hermis(&["run", "none.toml"]).failure(2, &["cannot read none.toml"]);
    assert_eq!(Case::new(CHAIN).run(&["--threads=0"]).status, Some(2));
}
