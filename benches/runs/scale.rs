//! What ten times the job costs, and what checkpoints do.

use std::path::Path;
use std::process::Command;

use crate::{LOOSE_CHAIN, PHOLD, ROUNDS, Runs, command, heading, results_of, root, row};

fn rounds<const N: usize>(mut ways: [Command; N]) -> [Runs; N] {
    let mut all = [(); N].map(|()| Runs::default());
    for _ in 0..ROUNDS {
        all.iter_mut().zip(&mut ways).for_each(|(runs, way)| runs.0.push(results_of(way)));
    }
    all
}

/// `std:supplier`, with one more core module of so many small functions.
fn padded(functions: usize) -> Vec<u8> {
    let function = |n| {
        format!(
            "(func (export \"{n}\") (param i32) (result i32) (i32.mul (i32.load (local.get 0)) (i32.const {n})))"
        )
    };
    let module = format!("(module (memory 1) {})", String::from_iter((0..functions).map(function)));
    let module = wat::parse_str(module).expect("it is sound");
    let mut bytes =
        std::fs::read(root().join("host/study/models/supplier.wasm")).expect("it is there");
    let index = bytes.windows(8).filter(|start| start == b"\0asm\x01\0\0\0").count() as u8;
    let length = postcard::to_allocvec(&module.len()).expect("a varint is LEB128");
    // A section with the module, and one that instantiates it with no arguments.
    bytes.extend([&[1][..], &length, &module, &[2, 4, 1, 0, index, 0]].concat());
    bytes
}

const SOURCE: &str = "federate.source.model = 'std:supplier'
link = [{ from = 'market.supplier', to = 'source.customer' }]
[federate.market]
model = 'std:demand'";

/// A composite for a job of a size, with any files that it needs.
fn job(kind: &str, size: usize, folder: &Path) -> String {
    let write =
        |name: &str, text: String| std::fs::write(folder.join(name), text).expect("it is writable");
    let market = |days, params: String| format!("experiment.until = '{days}d'\n{SOURCE}\n{params}");
    match kind {
        "Federates" => std::fs::read_to_string(root().join(PHOLD)).expect("it is there"),
        "Rows in a data file" => {
            write(&format!("{size}.csv"), "units\n".to_owned() + &"3\n".repeat(size));
            market(10, format!("params.quantity = {{ file = '{size}.csv', column = 'units' }}"))
        }
        "Bytes in an entity" => {
            market(1000, format!("params.products.{} = {{ quantity = 1 }}", "x".repeat(size)))
        }
        "Messages in an instant" => {
            let products = (0..size).map(|n| format!("p{n} = {{}}\n"));
            market(
                100,
                format!(
                    "params.quantity = 1\n[federate.market.params.products]\n{}",
                    String::from_iter(products)
                ),
            )
        }
        "Functions in a component, not cached" => {
            std::fs::write(folder.join(format!("{size}.wasm")), padded(size))
                .expect("it is writable");
            market(10, "params.quantity = 1".into())
                .replace("std:supplier", &format!("{size}.wasm"))
        }
        "Levels of nesting" | "Nested composites" => {
            let (depth, count) = if kind == "Levels of nesting" { (size, 100) } else { (1, size) };
            let model = |level| {
                if level == 0 { "std:supplier".into() } else { format!("level-{level}.toml") }
            };
            for level in 1..=depth {
                let inner = format!(
                    "export.ports.customer = 'inner.customer'\nfederate.inner.model = '{}'",
                    model(level - 1)
                );
                write(&model(level), inner);
            }
            let pair = |n| {
                format!(
                    "federate.m{n} = {{ model = 'std:demand', params.quantity = 1 }}\nfederate.s{n}.model = '{}'\n",
                    model(depth)
                )
            };
            let link = |n| format!("[[link]]\nfrom = 'm{n}.supplier'\nto = 's{n}.customer'\n");
            let tables = String::from_iter((0..count).map(pair).chain((0..count).map(link)));
            format!("experiment.until = '10d'\nlimits.nesting = 64\n{tables}")
        }
        _ => unreachable!(),
    }
}

pub(crate) fn tenfold() {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    heading("Ten times the job, whole process", &["seconds", "ratio", "peak MiB", "ratio"]);
    for (kind, size) in [
        ("Federates", 1000),
        ("Rows in a data file", 100_000),
        ("Bytes in an entity", 100_000),
        ("Messages in an instant", 1000),
        ("Functions in a component, not cached", 2000),
        ("Levels of nesting", 6),
        ("Nested composites", 200),
    ] {
        let ways = [size, 10 * size].map(|size| {
            let path = folder.path().join(format!("{size}.toml"));
            std::fs::write(&path, job(kind, size, folder.path())).expect("it is writable");
            let mut way = command(&path.display().to_string(), "sequential", &[]);
            if kind == "Federates" {
                way.args([&format!("--set=lp.count={size}"), "--until=200s"]);
            } else if kind.ends_with("not cached") {
                way.env("HERMIS_CACHE", "");
            }
            way
        });
        let all = rounds(ways);
        let cells = [("process-seconds", 1.0, 2), ("peak-memory-bytes", 1_048_576.0, 0)].map(
            |(key, unit, digits)| {
                let [small, large] = all.each_ref().map(|runs| runs.engine(key) / unit);
                [format!("{small:.digits$}, {large:.digits$}"), format!("{:.1}", large / small)]
            },
        );
        row(&format!("{kind}: {size}, {}", 10 * size), cells.concat());
    }
}

pub(crate) fn checkpoints() {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let kept = [&*format!("--checkpoint={}", folder.path().display()), "--checkpoint-every=1s"];
    heading("`loose-chain`, seconds", &["plain", "a checkpoint a second", "ratio"]);
    for mode in ["sequential", "optimistic", "auto"] {
        let all = rounds([command(LOOSE_CHAIN, mode, &[]), command(LOOSE_CHAIN, mode, &kept)]);
        assert!(all[0].0[0]["digest"] == all[1].0[0]["digest"]);
        let [plain, kept] = all.each_ref().map(Runs::seconds);
        row(mode, [plain, kept, kept / plain].map(|it| format!("{it:.2}")));
    }
}
