//! A search of a large base, and a package beside its bare component.

use std::path::Path;
use std::time::Instant;

use crate::{ROUNDS, Runs, heading, median, root, row, run};

fn hermis(folder: &Path, arguments: &[&str]) -> (f64, String) {
    let began = Instant::now();
    let output =
        crate::hermis().current_dir(folder).args(arguments).output().expect("hermis starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (began.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stdout).into())
}

pub(crate) fn all() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let folder = scratch.path();
    let models = Vec::from_iter(hermis_study::standard_models());
    for (n, model) in (0..1000).zip(models.iter().cycle()) {
        hermis(
            folder,
            &["publish", model, &format!("firm-{}/model-{n}@1.0.0", n / 10), "--base=base"],
        );
    }
    heading("A search of 1,000 models, whole process", &["found", "seconds"]);
    for query in [&[][..], &["--type=stock"], &["--entity=order", "--measure=fill-rate"]] {
        let rounds = [(); 2 * ROUNDS + 1]
            .map(|()| hermis(folder, &[&["search", "--base=base"], query].concat()));
        let cells = [
            (rounds[0].1.lines().count() - 1).to_string(),
            format!("{:.3}", median(rounds.map(|it| it.0))),
        ];
        row(&format!("`search {}`", query.join(" ")), cells);
    }

    hermis(folder, &["keygen", "--out=key"]);
    std::fs::write(folder.join("terms.toml"), "disclose.measures = ['cost']")
        .expect("it is writable");
    hermis(
        folder,
        &[
            "pack",
            "std:stock",
            "--sign=key",
            "--to=key.pub",
            "--terms=terms.toml",
            "--out=stock.hpk",
        ],
    );
    let bare = root().join("benches/serial-chain.toml");
    let text =
        std::fs::read_to_string(&bare).expect("it is there").replace("std:stock", "stock.hpk");
    std::fs::write(folder.join("packed.toml"), text).expect("it is writable");
    let paths = [bare, folder.join("packed.toml")].map(|path| path.display().to_string());
    let key = format!("--identity={}", folder.join("key").display());
    heading("The serial chain, whole process, ms", &["bare", "package", "ratio"]);
    for until in ["--until=1d", "--until=100000d"] {
        let rounds = [(); 7 * ROUNDS].map(|()| {
            paths
                .each_ref()
                .map(|path| run(path, "sequential", &[until, "--set=experiment.warm-up=0s", &key]))
        });
        let millis =
            |run: &serde_json::Value| Runs(vec![run.clone()]).engine("process-seconds") * 1e3;
        let [bare, packed] =
            [0, 1].map(|side| median(rounds.iter().map(|round| millis(&round[side]))));
        let ratio = median(rounds.iter().map(|round| millis(&round[1]) / millis(&round[0])));
        row(
            &format!("`{until}`"),
            [format!("{bare:.0}"), format!("{packed:.0}"), format!("{ratio:.2}")],
        );
    }
}
