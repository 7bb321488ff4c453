//! What ten times the job costs, and what checkpoints do.

use std::path::Path;

use crate::{LOOSE_CHAIN, PHOLD, ROUNDS, Runs, heading, root, row, run};

fn rounds<const N: usize>(ways: [(&str, &str, Vec<String>); N]) -> [Runs; N] {
    let mut all = [(); N].map(|()| Runs::default());
    for _ in 0..ROUNDS {
        for (runs, (composite, mode, arguments)) in all.iter_mut().zip(&ways) {
            runs.0.push(run(
                composite,
                mode,
                &Vec::from_iter(arguments.iter().map(String::as_str)),
            ));
        }
    }
    all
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
    ] {
        let paths = [size, 10 * size].map(|size| {
            let path = folder.path().join(format!("{size}.toml"));
            std::fs::write(&path, job(kind, size, folder.path())).expect("it is writable");
            let flags = [format!("--set=lp.count={size}"), "--until=200s".into()];
            (path.display().to_string(), flags[..if kind == "Federates" { 2 } else { 0 }].to_vec())
        });
        let all =
            rounds(paths.each_ref().map(|(path, flags)| (&**path, "sequential", flags.clone())));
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
    let kept =
        vec![format!("--checkpoint={}", folder.path().display()), "--checkpoint-every=1s".into()];
    heading("`loose-chain`, seconds", &["plain", "a checkpoint a second", "ratio"]);
    for mode in ["sequential", "optimistic", "auto"] {
        let all = rounds([(LOOSE_CHAIN, mode, Vec::new()), (LOOSE_CHAIN, mode, kept.clone())]);
        assert!(all[0].0[0]["digest"] == all[1].0[0]["digest"]);
        let [plain, kept] = all.each_ref().map(Runs::seconds);
        row(mode, [plain, kept, kept / plain].map(|it| format!("{it:.2}")));
    }
}
