//! Fuzzes the readers of composites and their data files, of single values, and of packages.

use std::collections::HashMap;
use std::sync::Arc;

use hermis_composite::{Composite, Error, Found, Inputs, Override, OwnerTerms};
use hermis_descriptor::Descriptor;
use hermis_exchange::{Identity, Keys, Package, bundle};

use crate::{Reader, example};

pub(crate) type Models = HashMap<String, Arc<Descriptor>>;

pub(crate) fn standard_descriptors() -> Models {
    let describe =
        |name: &str| (name.into(), hermis_study::describe(name).expect("it is sound").into());
    hermis_study::standard_models().map(describe).collect()
}

fn try_to_plan(models: &Models, [text, data]: [&[u8]; 2], overrides: &[Override]) {
    let inputs =
        Inputs::from_copies([("c.toml".into(), text.into()), ("d.csv".into(), data.into())]);
    let overrides = [overrides, &[Override::set("limits.federates=500")]].concat();
    let planned = Composite::read("c.toml".as_ref(), &overrides, &inputs).and_then(|composite| {
        composite.plan(|source| {
            let known = models.get(&source.to_string()).cloned();
            known.map(Found::Model).ok_or_else(|| Error::new("unknown", "none"))
        })
    });
    if let Err(error) = planned {
        let report = error.to_string();
        assert!(report.contains("help: ") && !report.contains('\u{1b}'), "{report:?}");
    }
}

const SHOP_COMPOSITE: &str = "experiment = { until = '9d', start = 2024-01-01 }
federate.market = { model = 'std:demand', params.history.file = 'd.csv' }
federate.shop = { model = 'std:stock', params.policy = 'min-max(2, 9)' }
federate.source.model = 'std:supplier'
link = [{ from = 'market.supplier', to = 'shop.customer' }, { from = 'shop.supplier', to = 'source.customer' }]
";
const SALES_CSV: &str = "Date;Quantity\n02.01.2024;1.234,5\n13.01.2024;2\n";

/// Fuzzes composites. A zero byte in the input separates the composite from its data file.
pub(crate) fn composite() -> Reader {
    let names = ["beer-game", "bicycles", "blood-supply", "hybrid-chain", "tractor-factory"];
    let seeds =
        names.map(|name| std::fs::read(example(&format!("{name}.toml"))).expect("it is there"));
    let (models, shop_seed) =
        (standard_descriptors(), format!("{SHOP_COMPOSITE}\0{SALES_CSV}").into());
    let read = move |bytes: &[u8]| {
        let mut parts = bytes.splitn(2, |byte| *byte == 0);
        try_to_plan(&models, [(); 2].map(|()| parts.next().unwrap_or_default()), &[]);
    };
    (Box::new(read), [&seeds[..], &[shop_seed]].concat())
}

/// Fuzzes durations, sizes, distributions, schedules and expressions.
pub(crate) fn values() -> Reader {
    const KEYS: [&str; 7] = [
        "link.0.delay",
        "source.lead-time",
        "shop.policy",
        "shop.review",
        "shop.holding-cost",
        "experiment.until",
        "measure.own",
    ];
    let models = standard_descriptors();
    let read = move |bytes: &[u8]| {
        let text = String::from_utf8_lossy(bytes);
        if let Ok(duration) = hermis_composite::duration(&text) {
            assert_eq!(hermis_composite::duration(&duration.to_string()).ok(), Some(duration));
        }
        drop(hermis_composite::size(&text));
        for key in KEYS {
            try_to_plan(
                &models,
                [SHOP_COMPOSITE, SALES_CSV].map(str::as_bytes),
                &[Override::set(&format!("{key}={text}"))],
            );
        }
    };
    let seeds = [
        "1h 30.5min",
        "2d + triangular(1d, 2d, 4d)",
        "smoothed(0.1, 7, 10)",
        "['mon-fri 14:00']",
        "1.5/d",
        "2024-02-29",
        "sum(*.cost) / max(shop.lost, 1) >= 2",
        "256MiB",
    ];
    (Box::new(read), seeds.map(Vec::from).into())
}

/// Fuzzes packages and bundles. Each input is also tried with a trusted key's signature, so that it
/// gets past the signature check.
pub(crate) fn package() -> Reader {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let key = Identity::create(&folder.path().join("key"), "key").expect("it is writable");
    let terms =
        OwnerTerms::read(None, &standard_descriptors()["std:supplier"]).expect("they are empty");
    let seed = Package::write(b"\0asm\x0d\0\x01\0", &terms, &key, &[]).expect("it is sound");
    let signature_start = seed.windows(5).position(|it| it == b"-----").expect("it is signed");
    let seeds = vec![
        seed[..signature_start].to_vec(),
        seed,
        bundle::write(&[(String::new(), b"x"[..].into())].into()),
    ];
    let keys = Keys { trusted: vec![key.public()], identities: vec![key] };
    assert!(can_open_package(&seeds[0], &keys));
    (Box::new(move |bytes| _ = (can_open_package(bytes, &keys), bundle::read(bytes))), seeds)
}

fn can_open_package(bytes: &[u8], keys: &Keys) -> bool {
    let signed = [bytes, &keys.identities[0].sign("hermis-package", bytes)].concat();
    [bytes, &signed]
        .into_iter()
        .any(|file| Package::read(file).and_then(|it| it.open(keys)).is_ok())
}
