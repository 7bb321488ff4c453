//! Gives libFuzzer's inputs to the reader that `READER` names, which must neither panic nor hang.
//! It first writes that reader's seeds to the folder `CORPUS`.

#![no_main]

mod files;
mod messages;
mod models;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// What takes an input, and some inputs that it accepts.
type Reader = (Box<dyn Fn(&[u8]) + Send + Sync>, Vec<Vec<u8>>);

static READER: OnceLock<Reader> = OnceLock::new();

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples").join(name)
}

fn choose() {
    let variable = |name| std::env::var(name).expect("scripts/fuzz sets it");
    let (_, seeds) = READER.get_or_init(match &*variable("READER") {
        "composite" => files::composite,
        "values" => files::values,
        "package" => files::package,
        "payload" => models::payload,
        "component" => models::component,
        "checkpoint" => models::checkpoint,
        "blueprint" => messages::blueprint,
        "signals" => messages::signals,
        other => panic!("there is no reader `{other}`"),
    });
    for (index, seed) in seeds.iter().enumerate() {
        let path = Path::new(&variable("CORPUS")).join(format!("seed-{index}"));
        std::fs::write(path, seed).expect("the corpus is writable");
    }
}

libfuzzer_sys::fuzz_target!(init: choose(), |bytes: &[u8]| READER.wait().0(bytes));
