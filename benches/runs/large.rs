//! Large networks against the native loop of `yardstick`, and `auto` against the fixed modes.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::{
    LOOSE_CHAIN, MIN_MAX, PHOLD, Runs, heading, in_each_mode, median, mode_heading, mode_row,
    phold_of, root, row, run, yardstick,
};

const NETWORK: &str = "examples/network.toml";
/// These runs are short, so they can have more turns.
const TURNS: usize = 7;

fn write(name: &str, text: &str) -> String {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, text).expect("the target folder is writable");
    path.display().to_string()
}

/// The seconds of a whole process with default flags.
fn plain_run(composite: &str) -> f64 {
    let mut command = crate::hermis();
    command.current_dir(root()).args(["run", composite]).stdout(Stdio::null());
    let began = Instant::now();
    assert!(command.status().expect("hermis starts").success());
    began.elapsed().as_secs_f64()
}

/// 50 shops that each sell 500 products, with the policy and the demand of `network`'s shops.
fn many_products() -> String {
    let products = String::from_iter((0..500).map(|number| format!("sku-{number:04} = {{}}, ")));
    let text = format!(
        "experiment = {{ until = '60d', warm-up = '10d' }}
        federate.source.model = 'std:supplier'
        link = [
          {{ from = 'market.supplier', to = 'shop.customer', pairing = 'in-order' }},
          {{ from = 'shop.supplier', to = 'source.customer', delay = '2h', return-delay = '2d' }},
        ]
        [federate.market]
        model = 'std:demand'
        count = 50
        params = {{ quantity = 'poisson(5)', products = {{ {products} }} }}
        [federate.shop]
        model = 'std:stock'
        count = 50
        params = {{ policy = 'min-max(15, 30)', initial = 30, products = {{ {products} }} }}"
    );
    write("many-products.toml", &text)
}

/// The loop and hermis must agree on the shops' measures, as far as their random numbers allow.
fn check_agreement(native: &yardstick::Outcome) {
    let ours = Runs(vec![run(NETWORK, "auto", &[])]);
    let shops = ours.0[0]["measures"].as_object().expect("it has measures").iter();
    let shops = Vec::from_iter(shops.filter(|(name, _)| name.starts_with("shop[")));
    for (measure, theirs) in [
        ("fill-rate", native.fill_rate),
        ("on-hand", native.on_hand),
        ("backorders", native.backlog),
    ] {
        let sum: f64 = shops.iter().filter_map(|(_, all)| all[measure]["mean"].as_f64()).sum();
        let mean = sum / shops.len() as f64;
        assert!((mean - theirs).abs() < 0.01 * (1.0 + theirs), "{measure}: {mean} and {theirs}");
    }
    assert!((ours.engine("messages") / native.messages as f64 - 1.0).abs() < 0.01);
}

pub(crate) fn against_native_loop() {
    check_agreement(&yardstick::run());
    let products = many_products();
    let rounds = [(); TURNS].map(|()| {
        // The first run pays for tidying the heap after the last round's JSON, so it does not count.
        yardstick::run();
        let native = yardstick::run();
        let native_nanos = native.seconds / native.messages as f64 * 1e9;
        let nanos = |composite: &str| {
            let ours = Runs(vec![run(composite, "sequential", &["--threads=1"])]);
            ours.seconds() / ours.engine("messages") * 1e9
        };
        [
            [native.seconds * 1e3, plain_run(NETWORK) * 1e3],
            [native_nanos, nanos(NETWORK)],
            [native_nanos, nanos(&products)],
        ]
    });
    heading("Against the native loop", &["native loop", "hermis", "ratio"]);
    let labels = [
        "`network`, whole process, default flags, ms",
        "`network`, one thread, ns per message",
        "500 products at 50 shops, one thread, ns per message",
    ];
    for (index, label) in labels.into_iter().enumerate() {
        let pairs = rounds.map(|round| round[index]);
        let times = [0, 1].map(|side| format!("{:.0}", median(pairs.map(|pair| pair[side]))));
        let ratio = median(pairs.map(|[native, ours]| ours / native));
        row(label, times.into_iter().chain([format!("{ratio:.1}")]));
    }

    heading("With `--json`", &["whole process, s", "peak MiB", "KiB for each site and product"]);
    let counts = ["--set=shop.count=95000", "--set=depot.count=4750", "--set=hub.count=250"];
    let large = [&counts[..], &["--set=limits.federates=200000", "--until=60d"]].concat();
    for (label, composite, flags, pairs) in [
        ("500 products at 50 shops", &*products, &[][..], 25_000.0),
        ("100,000 stock points and their markets, 60 days", NETWORK, &large, 100_000.0),
    ] {
        let ours = Runs(vec![run(composite, "auto", flags)]);
        let kibibytes = ours.engine("peak-memory-bytes") / 1024.0;
        let cells = [ours.engine("process-seconds"), kibibytes / 1024.0, kibibytes / pairs];
        row(label, cells.map(|cell| format!("{cell:.1}")));
    }
}

fn auto_rows(title: &str) {
    mode_heading(title);
    let [few, many] = [64, 1024].map(|federates| phold_of(federates, 8e6));
    for (label, composite, flags) in [
        ("`network`", NETWORK, &[][..]),
        ("PHOLD, 64 federates", PHOLD, &few.each_ref().map(String::as_str)),
        ("PHOLD, 1,024 federates", PHOLD, &many.each_ref().map(String::as_str)),
        ("`loose-chain`, 500 days", LOOSE_CHAIN, &["--until=500d"]),
        ("`min-max`, 200,000 days", MIN_MAX, &["--until=200000d"]),
        (
            "`blood-supply`, 40 hospitals",
            "examples/blood-supply.toml",
            &["--set=hospital.count=40"],
        ),
    ] {
        mode_row(label, &in_each_mode(composite, flags), |runs| format!("{:.2}", runs.seconds()));
    }
}

pub(crate) fn auto_when_idle() {
    auto_rows("Seconds");
}

pub(crate) fn auto_when_busy() {
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                std::hint::black_box(());
            }
        });
        let outcome = std::panic::catch_unwind(|| auto_rows("Seconds, beside a busy process"));
        is_done.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
}
