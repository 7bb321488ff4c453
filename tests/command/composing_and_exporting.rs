//! `compose` and `export`.

use crate::signing_and_sealing::KEYS;
use crate::support::harness::{Case, Outcome, guest, holds, root};

/// With a base of some models, of which one has expired and one shuns markets.
fn stocked() -> Case {
    let case = Case::new("").with_keys();
    case.pack(&guest("warehouse"), "expires = 2001-01-01", "old.hpk").success();
    case.pack(&guest("warehouse"), "couple-with = 'stock'", "shy.hpk").success();
    let models = [
        ("warehouse", guest("warehouse")),
        ("courier", guest("courier")),
        ("mill", guest("mill")),
        ("old", "old.hpk".into()),
        ("shy", "shy.hpk".into()),
    ];
    for (name, model) in models {
        case.hermis(&["publish", &model, &format!("{name}@1.0.0"), "--base=base"]).success();
    }
    case
}

fn compose(case: &Case, arguments: &[&str]) -> Outcome {
    std::fs::remove_file(case.path("chain.toml")).ok();
    case.hermis(&[&["compose", "--base=base", "--out=chain.toml"], &KEYS[..], arguments].concat())
}

fn models(case: &Case) -> String {
    let text = case.read("chain.toml");
    Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix("model = ")))
        .join(" ")
        .replace(['"'], "")
        .replace("@1.0.0", "")
}

#[test]
fn stated_needs_give_the_smallest_composite_that_meets_them() {
    let case = stocked();
    for (arguments, expected) in [
        (&["--start=warehouse"][..], "warehouse std:demand"),
        (&["--start=courier"], "courier std:demand std:supplier"),
        (&["--start=demand", "--with=courier"], "std:demand courier std:supplier"),
        (&["--start=warehouse@1.0.0", "--with=stock"], "warehouse std:stock std:demand"),
        (&["--start=demand", "--with=stock"], "std:demand std:stock std:supplier"),
        (&["--start=stock"], "std:stock std:supplier std:demand"),
        (&["--start=supplier", "--with=disruption"], "std:supplier std:demand std:disruption"),
        (&["--start=demand", "--measure=flow"], "std:demand courier std:supplier"),
    ] {
        compose(&case, arguments).success();
        assert_eq!(models(&case), expected, "{arguments:?}");
    }
    let sets = [
        "--set=demand.quantity=2",
        "--set=warehouse.picking=0s",
        "--set=link.0.return-delay=2d",
        "--set=experiment.until=10d",
    ];
    assert!(
        compose(&case, &[&["--start=warehouse"], &sets[..]].concat())
            .success()
            .contains("It is sound")
    );
    holds(&case.results(&[]), &[("demand.received", 16.0)]);

    case.hermis(&["compose", "--start=stock", "--out=chain.toml"])
        .failure(2, &["chain.toml exists already"]);
    compose(&case, &["--start=warehous"]).failure(2, &["did you mean `warehouse`"]);
    compose(&case, &["--start=old"]).failure(2, &["expired"]);
    compose(&case, &["--start=demand", "--measure=flw"]).failure(2, &["did you mean `flow`"]);
    compose(&case, &["--start=demand", "--set=demand.quantty=1"])
        .failure(2, &["did you mean `quantity`"]);
    compose(&case, &["--start=demand", "--with=phold"]).failure(2, &["no composite from `demand`"]);
}

#[test]
fn what_is_asked_for_lies_on_the_path_of_demand() {
    let case = Case::new("");
    for (start, with) in [
        ("demand", &["stock"][..]),
        ("demand", &["stock", "factory"]),
        ("demand", &["carrier", "stock", "supplier"]),
        ("supplier", &["stock"]),
        ("stock", &["factory"]),
    ] {
        let flags = Vec::from_iter(with.iter().map(|name| format!("--with={name}")));
        let flags = Vec::from_iter(flags.iter().map(String::as_str).chain(["--start", start]));
        std::fs::remove_file(case.path("chain.toml")).unwrap();
        let printed =
            case.hermis(&[&["compose", "--out=chain.toml"], &flags[..]].concat()).success();
        assert!(printed.contains("It is sound") && !printed.contains("demand-2"), "{printed}");
        let results = case.quiet(&[]);
        for name in with {
            let moved = if *name == "carrier" { "carried" } else { "shipped" };
            assert!(
                crate::support::harness::measure(&results, &format!("{name}.{moved}")) > 1000.0,
                "{printed}"
            );
        }
    }
}

#[test]
fn the_dialogue_ranks_explains_and_undoes() {
    let case = stocked();
    let talk = |said: &str| {
        std::fs::remove_file(case.path("chain.toml")).ok();
        std::fs::write(case.path("said"), said.replace("; ", "\n")).unwrap();
        let mut command =
            case.command(&[&["compose", "--base=base", "--out=chain.toml"], &KEYS[..]].concat());
        command.stdin(std::fs::File::open(case.path("said")).unwrap());
        Outcome::of(command)
    };
    let printed = talk("undo; demand; why; mill; courier; 1; undo; undo; warehouse; set demand.quantity=-; done; set demand.quantity=3; done").success();
    for phrase in [
        "nothing to undo",
        "`demand.supplier` faces `supplier`. Choose its partner:\n  1  std:supplier",
        "it expired on 2001-01-01",
        "the terms of shy@1.0.0 do not let it be linked to a `demand`",
        "differ on the entity class `shipment`; an adapter could bridge them",
        "`demand.supplier` needs the entity class `shipment`, which `phold.",
        "`courier.supplier` faces",
        "Mend that here",
    ] {
        assert!(printed.contains(phrase), "no {phrase:?} in:\n{printed}");
    }
    assert_eq!(models(&case), "std:demand warehouse");
    holds(&case.json(&[]), &[("demand.ordered", 3.0 * 365.0)]);

    talk("supplier; demand; port supplier.customer; stock; port supplier.disruption; 1; link disruption.site demand.supplier; link disruption.site stock.disruption; save").success();
    assert_eq!(case.read("chain.toml").matches("[[link]]").count(), 4);
    talk("demand; 1").failure(2, &["nothing was written"]);
    assert!(!case.path("chain.toml").exists());
}

#[test]
fn replacements_are_those_that_pass_the_whole_check() {
    let case = stocked().with(
        "chain.toml",
        "bases = 'base'
        experiment.until = '9d'
        measure.out = 'seller.shipped'
        federate.market = { model = 'std:demand', params.quantity = 1 }
        federate.seller = { model = 'warehouse', params.picking = '1h' }
        link = [{ from = 'market.supplier', to = 'seller.customer' }]",
    );
    let printed = case.hermis(&["compose", "chain.toml", "--replace=seller"]).success();
    let (valid, others) = printed.split_once("and cannot:").unwrap();
    let line = |name: &str| valid.lines().find(|line| line.trim_start().starts_with(name));
    assert!(
        line("warehouse@").unwrap().ends_with('-')
            && line("std:supplier").unwrap().contains("no parameter `picking`"),
        "{printed}"
    );
    assert!(
        ["courier", "mill", "std:demand", "std:stock", "old", "shy"].map(line) == [None; 6],
        "{printed}"
    );
    assert!(others.contains("expired") && others.contains("shy@1.0.0 do not let it"), "{printed}");
    case.hermis(&["compose", "chain.toml", "--replace=seler"])
        .failure(2, &["did you mean `seller`"]);
}

/// A model in Python, whose `shipment` is not the standard one.
#[test]
fn two_classes_of_one_name_clash_until_an_adapter_bridges_them() {
    let source = "import dataclasses, hermis
@dataclasses.dataclass
class Shipment:
    'Of <whole> crates & no more.'
    crates: int
class Crater(hermis.Model):
    customer = hermis.Port(needs=hermis.Order, gives=Shipment)
    def start(self):
        self.env.process(self.serve())
    def serve(self):
        while True:
            self.customer.put(Shipment(int((yield self.customer.get()).quantity)))";
    let case = Case::market(5, "model = 'model.wasm'").with("model.py", source);
    case.build(".");
    case.run(&[])
        .failure(2, &["differ on the entity class `shipment`", "crates: whole number", "adapter"]);
    case.hermis(&["publish", ".", "crater@1.0.0", "--base=base"]).success();
    case.hermis(&["publish", "std:supplier", "source@1.0.0", "--base=base"]).success();
    let warning = case.hermis(&["search", "--base=base"]).stderr;
    assert!(
        warning.contains("`shipment` is one class in crater@1.0.0 and another in source@1.0.0"),
        "{warning}"
    );
    let adapter = "--set=link.0.return-adapt={ from = 'shipment', to = 'shipment', fields.quantity = 'crates' }";
    holds(&case.json(&[adapter]), &[("market.received", 5.0)]);
    case.hermis(&["export", "chain.toml", "--hla", adapter]).success();
    assert!(case.read("chain.fed").contains(
        "(class Shipment reliable timestamp\n        (parameter Crates))\n      (class Shipment2 "
    ));
    assert!(case.read("chain.xml").contains("Of &lt;whole&gt; crates &amp; no more."));
}

#[test]
fn the_fom_and_the_fed_file_have_each_class_under_its_parent() {
    let case = Case::new(format!(
        "experiment.until = '1d'\nfederate.a.model = '{}'\nfederate.b.model = '{}'\nlink = [{{ from = 'a.twin', to = 'b.twin' }}]",
        *crate::building_models::IN_PYTHON,
        *crate::building_models::IN_C
    ));
    case.hermis(&["export", "chain.toml", "--hla"]).success();
    let printed = case.python(
        "import re, json, xml.etree.ElementTree as xml
fom, space = xml.parse('chain.xml').getroot(), {'': 'http://standards.ieee.org/IEEE1516-2010'}
def outline(c):
    names = [p.findtext('name', None, space) for p in c.findall('parameter', space)]
    return [c.findtext('name', None, space), *names, *map(outline, c.findall('interactionClass', space))]
print(outline(fom.find('interactions/interactionClass', space)))
defined = [t.findtext('name', None, space) for t in fom.findall('dataTypes/*/*', space)]
print(len(defined) == len(set(defined)), sorted({t.text for t in fom.iterfind('.//dataType', space)} - set(defined)))
words = re.findall(r'[()]|[^\\s()]+', re.sub(';;.*', '', open('chain.fed').read()))
fed = eval(''.join({'(': '[', ')': '],'}.get(word, repr(word) + ',') for word in words))[0]
def again(c):
    return [c[1], *(part[1] if part[0] == 'parameter' else again(part) for part in c[4:])]
print(again(fed[5][1]))",
    );
    let order = "['Order', 'Quantity', 'Product', 'Id', 'Urgent', 'Immediate', ['Crate', 'Change', 'Age', 'Flow', 'Boxes']]";
    let builtin = "True ['HLAboolean', 'HLAinteger64Time', 'HLAunicodeString']";
    assert_eq!(
        printed,
        format!(
            "['HLAinteractionRoot', {order}]\n{builtin}\n['InteractionRoot', ['RTIprivate'], ['Manager'], {order}]\n"
        )
    );
    case.with("chain.xml", "mine")
        .hermis(&["export", "chain.toml", "--hla"])
        .failure(2, &["chain.xml exists already"]);
}

/// Runs the commands of a page of the docs, and gives what they print.
pub(crate) fn follow(case: &Case, page: &str) -> String {
    let text = std::fs::read_to_string(root().join("docs").join(page)).unwrap();
    let blocks = text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    case.tool("bash", &["-e", "-c", &String::from_iter(blocks)])
}
