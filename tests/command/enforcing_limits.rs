//! Each stated limit refuses what is past it, and can be raised.

use crate::support::harness::{Case, MODES, guest};
use crate::support::probe::Probe;

#[test]
fn files_components_and_descriptors() {
    let case = Case::market(3, "model = 'mill.wasm'")
        .with("sales.csv", "units\n1\n".to_owned() + &"2\n".repeat(500));
    let component = std::fs::read(guest("secretive")).unwrap();
    let (size, case) = (component.len(), case.with("mill.wasm", component));
    let limit = |key: &str, bytes: usize| case.run(&[&format!("--set=limits.{key}={bytes}B")]);
    limit("file-size", size - 1).failure(2, &["mill.wasm has more than", "limits.file-size"]);
    limit("file-size", size).success();
    limit("component-size", 1000).failure(2, &["more than 1000 bytes", "limits.component-size"]);
    limit("descriptor-size", 1000)
        .failure(2, &["a descriptor that is too large", "limits.descriptor-size"]);
    let sales = "--set=market.quantity={ file = 'sales.csv', column = 'units' }";
    case.run(&[sales, "--set=seller.model=std:supplier", "--set=limits.file-size=1000B"])
        .failure(2, &["sales.csv has more than 1000 bytes"]);

    // It is refused by its length, and never read.
    std::fs::File::create(case.path("mill.wasm")).unwrap().set_len(1 << 40).unwrap();
    case.run(&[]).failure(2, &["more than 1073741824 bytes"]);
}

#[test]
fn an_entity() {
    let case = Case::market(3, "model = 'std:supplier'");
    let product = format!("--set=market.products.{}={{}}", "x".repeat(2000));
    case.fault(
        &[&product, "--set=limits.payload-size=2000B"],
        &["`market` failed at 0s", "more than 2000 bytes", "limits.payload-size"],
    );
    case.run(&[&product, "--set=limits.payload-size=2100B"]).success();
}

#[test]
fn federates_and_nesting() {
    let case = Probe::default().case();
    let check = |flags: &[&str]| case.hermis(&[&["graph", "chain.toml"], flags].concat());
    check(&["--set=a.count=100000"]).failure(2, &["too many federates", "limits.federates"]);
    check(&["--set=a.count=100000", "--set=limits.federates=100001"]).success();

    let level = |model: &str| {
        format!("export.ports.customer = 'inner.customer'\nfederate.inner.model = '{model}'")
    };
    let case = (1..20).fold(Case::market(3, "model = '1.toml'"), |case, depth| {
        case.with(&format!("{depth}.toml"), level(&format!("{}.toml", depth + 1)))
    });
    let case = case.with("20.toml", level("std:supplier"));
    case.run(&[]).failure(2, &["16 deep", "limits.nesting"]);
    case.run(&["--set=limits.nesting=19"]).failure(2, &["19 deep"]);
    case.run(&["--set=limits.nesting=20"]).success();
}

/// Each second `a` sends 100 empty entities, which count for 128 bytes each.
#[test]
fn messages_that_wait() {
    let burst = |delay: &str| {
        format!(
            "(local.set $bytes (i32.const 100))
            (loop (call $emit (i64.const {delay}))
              (br_if 0 (local.tee $bytes (i32.sub (local.get $bytes) (i32.const 1)))))
            (call $wake (i64.add (local.get $time) (i64.const 1000000)))"
        )
    };
    let flags = [
        "--set=b.model=idle.wasm",
        "--set=limits.queue-size=1MiB",
        "--set=limits.outputs=1000",
        "--set=limits.output-size=1KiB",
        "--memory=1MiB",
    ];
    let case = |delay| {
        Probe::advancing(burst(delay).leak()).case().with("idle.wasm", Probe::default().component())
    };
    let (far, near) = (case("1000000000000"), case("70000000"));
    for mode in MODES {
        let run = |case: &Case, more: &[&str]| case.run(&[mode, &flags, more].concat());
        let phrases = ["`b` failed", "more than 1048576 bytes from `a`", "limits.queue-size"];
        run(&far, &["--until=900000s"]).failure(1, &phrases);
        // Legs that are each too short for a look add up.
        let stop = "--set=experiment.stop={ when = 'a.value < 0', every = '2s' }";
        run(&far, &["--until=900000s", stop]).failure(1, &phrases);
        run(&far, &["--until=80s"]).success();
        // 7,100 are on their way at any time, which is just below the limit.
        run(&near, &["--until=1000s"]).success();
    }
}

#[test]
fn polls_that_wait() {
    let batched = "(i32.store8 (i32.const 436) (i32.const 1))";
    let advance =
        "(call $poll (i32.const 0) (i64.const 1000000000000000) (i32.const 0) (i32.const 768))
        (call $wake (i64.add (local.get $time) (i64.const 1000000)))";
    let case = Probe { describe: batched, advance, ..Probe::default() }.case();
    let case =
        case.and("limits.queue-size = '1MiB'\nlimits.outputs = 10\nlimits.output-size = '1KiB'");
    for mode in MODES {
        let run = |until| case.run(&[mode, &["--memory=1MiB", until]].concat());
        run("--until=8000s").success();
        run("--until=100000s").failure(1, &["polls pile up", "limits.queue-size"]);
    }
}

/// A source runs far ahead of its receiver, whose messages never wait in simulated time.
#[test]
fn running_ahead_does_not_count_as_waiting() {
    let source =
        "(call $emit (i64.const 0)) (call $wake (i64.add (local.get $time) (i64.const 1000000)))";
    let case = Probe::advancing(source).case().with("idle.wasm", Probe::default().component());
    let limits =
        ["queue-size=1KiB", "outputs=1", "output-size=1B"].map(|it| format!("--set=limits.{it}"));
    let flags = ["--set=b.model=idle.wasm", "--set=link.0.return-delay=1000d", "--until=50000s"];
    let results = case.results(&[&flags[..], &limits.each_ref().map(String::as_str)].concat());
    assert_eq!(results["engine"]["messages"], 49_999);
}
