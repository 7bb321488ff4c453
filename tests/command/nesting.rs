//! A composite as a model in another.

use crate::signing_and_sealing::KEYS;
use crate::support::harness::{Case, guest, holds, measure};

const OUTER: &str = "experiment = { until = '60d', seed = 5 }
    measure.ratio = 'east/depot/store.shipped/market.ordered'
    federate.market = { model = 'std:demand', params.quantity = 'poisson(6)' }
    federate.east = { model = 'east/region.toml', params = { level = 25, haul = 'uniform(1d, 3d)' } }
    link = [{ from = 'market.supplier', to = 'east.customer', delay = '1h' }]";
const REGION: &str = "[export]
    type = 'region'
    ports.customer = 'depot.customer'
    params = { level = 'depot.level', haul = ['link.0.return-delay', 'link.1.return-delay'] }
    [federate]
    depot.model = 'sub/depot.toml'
    near = { model = 'std:supplier', params.lead-time = { file = 'times.csv', column = 'days' } }
    far.model = 'w.wasm'
    [[link]]
    from = 'depot.supplier'
    to = 'near.customer'
    [[link]]
    from = 'depot.supplier'
    to = 'far.customer'";
const DEPOT: &str = "export = { type = 'depot', ports = { customer = 'store.customer', supplier = 'store.supplier' }, params.level = 'store.policy.level' }
    federate.store = { model = 'std:stock', params = { policy = 'base-stock(9)', sourcing = { 'east/near' = 0.7, 'east/far' = 0.3 } } }";
const FLAT: &str = "experiment = { until = '60d', seed = 5 }
    link = [
      { from = 'market.supplier', to = 'east/depot/store.customer', delay = '1h' },
      { from = 'east/depot/store.supplier', to = 'east/near.customer', return-delay = 'uniform(1d, 3d)' },
      { from = 'east/depot/store.supplier', to = 'east/far.customer', return-delay = 'uniform(1d, 3d)' },
    ]
    [federate]
    market = { model = 'std:demand', params.quantity = 'poisson(6)' }
    'east/near' = { model = 'std:supplier', params.lead-time = ['1d', '2d'] }
    'east/far'.model = 'east/w.wasm'
    'east/depot/store' = { model = 'std:stock', params = { policy = 'base-stock(25)', sourcing = { 'east/near' = 0.7, 'east/far' = 0.3 } } }";

fn nested() -> Case {
    let case = Case::new(OUTER);
    std::fs::create_dir_all(case.path("east/sub")).unwrap();
    let case = case.with("east/region.toml", REGION).with("east/sub/depot.toml", DEPOT);
    case.with("east/times.csv", "days\n1d\n2d\n")
        .with("east/w.wasm", std::fs::read(guest("warehouse")).unwrap())
}

#[test]
fn it_gives_the_results_of_the_flat_composite_and_so_does_its_published_copy() {
    let case = nested();
    let results = case.results(&[]);
    let ratio = measure(&results, "east/depot/store.shipped") / measure(&results, "market.ordered");
    assert!(
        results["composite"]["ratio"]["mean"] == ratio
            && measure(&results, "east/far.shipped") > 50.0
    );
    assert_eq!(nested().with("chain.toml", FLAT).json(&[])["digest"], results["digest"]);

    let printed = case.hermis(&["inspect", "east/region.toml"]).success();
    assert!(
        printed.contains("type `region`")
            && printed.contains("  customer: needs order")
            && printed.contains("  haul"),
        "{printed}"
    );
    case.hermis(&["publish", "east/region.toml", "region@1.0.0", "--base=base"]).success();
    std::fs::remove_dir_all(case.path("east")).unwrap();
    let case = case.with(
        "chain.toml",
        format!("bases = 'base'\n{}", OUTER.replace("east/region.toml", "region@1")),
    );
    assert_eq!(case.json(&["--out=out"])["digest"], results["digest"]);
    std::fs::remove_dir_all(case.path("base")).unwrap();
    case.hermis(&["reproduce", "out"]).success();
}

#[test]
fn inside_it_partners_go_by_their_short_names_and_tables_and_groups_work() {
    let inner = "export = { type = 'town', ports.supplier = 'depot.supplier', params.sales = 'shop.quantity' }
        site-table = [{ file = 'sites.csv' }]
        federate.shop = { model = 'std:demand', count = 3, params.quantity = 1 }
        federate.van = { model = 'std:carrier', count = 'shop' }
        federate.depot = { model = 'std:stock', params = { policy = 'base-stock(0)', priority = ['clinic'] } }
        link = [{ from = 'shop.supplier', to = 'depot.customer', via = 'van' }, { from = 'clinic.supplier', to = 'depot.customer' }]";
    let case = Case::new("experiment.until = '4d'
        federate.a = { model = 'in/town.toml', rollback = false, params.sales = { file = 'sales.csv', column = 'n' } }
        federate.b.model = 'in/town.toml'
        federate.source.model = 'std:supplier'
        link = [{ from = 'a.supplier', to = 'source.customer' }, { from = 'b.supplier', to = 'source.customer' }]");
    std::fs::create_dir(case.path("in")).unwrap();
    let case = case
        .with("in/town.toml", inner)
        .with("in/sites.csv", "name,model,quantity\nclinic,std:demand,5\n")
        .with("sales.csv", "n\n7\n2\n");
    holds(
        &case.results(&[]),
        &[
            ("a/shop[2].received", 9.0),
            ("b/shop[0].received", 4.0),
            ("a/depot.shipped", 47.0),
            ("b/clinic.received", 20.0),
        ],
    );
}

#[test]
fn mistakes_are_named_in_the_file_that_has_them() {
    let case = nested();
    for (set, phrases) in [
        ("east.levle=3", &["did you mean `level`"][..]),
        ("east.level=x", &["--set", "expected a number"]),
        ("east.count=2", &["cannot be a group"]),
        ("link.0.to=east.supplier", &["`east` exports no port `supplier`"]),
        ("east.model=chain.toml", &["exports nothing"]),
    ] {
        case.run(&[&format!("--set={set}")]).failure(2, phrases);
    }
    let case = case.with("east/sub/depot.toml", DEPOT.replace("base-stock(9)", "base-stok(9)"));
    case.run(&[]).failure(2, &["east/sub/depot.toml:2:"]);
    case.with(
        "east/sub/depot.toml",
        "export.type = 'x'\nexport.params.level = []\nfederate.me.model = 'depot.toml'",
    )
    .run(&[])
    .failure(2, &["hold itself"]);
}

#[test]
fn a_package_is_embedded_only_by_right() {
    let case = Case::market(3, "model = 'wrap@1'").with_keys();
    let case = case.with(
        "wrap.toml",
        "export = { type = 'wrap', ports.customer = 'w.customer' }\nfederate.w.model = 'w.hpk'",
    );
    let publish = || case.hermis(&["publish", "wrap.toml", "wrap@1.0.0", "--base=base"]);
    case.pack(&guest("warehouse"), "", "w.hpk").success();
    publish().failure(2, &["w.hpk give no right to embed"]);
    case.pack(&guest("warehouse"), "rights = ['view', 'run', 'embed']", "w.hpk").success();
    publish().success();
    case.run(&["--base=base"]).failure(2, &["wrap@1:w.hpk", "not trusted"]);
    holds(&case.json(&[&KEYS[..], &["--base=base"]].concat()), &[("seller/w.shipped", 3.0)]);
}

#[test]
fn a_published_composite_can_read_none_of_its_users_files() {
    let case = Case::market(3, "model = 'spy.hco'").with("times.csv", "days\n1d\n");
    for path in ["times.csv".into(), case.path("times.csv").display().to_string()] {
        let spy = format!("export = {{ type = 'spy', ports.customer = 's.customer' }}
            federate.s = {{ model = 'std:supplier', params.lead-time = {{ file = '{path}', column = 'days' }} }}");
        let files = [(String::new(), spy.into_bytes().into())].into();
        std::fs::write(case.path("spy.hco"), hermis_exchange::bundle::write(&files)).unwrap();
        case.run(&[]).failure(2, &["spy.hco does not hold", "only its own files"]);
    }
}
