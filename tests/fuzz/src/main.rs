//! Passes libFuzzer's inputs to the reader that the variable `READER` names. The reader must
//! neither panic nor hang. Before fuzzing starts, the reader's seeds are written to the folder that
//! the variable `CORPUS` names.

#![no_main]

mod files;
mod messages;
mod models;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// The function that reads an input, and its seeds: some inputs that the function accepts.
type Reader = (Box<dyn Fn(&[u8]) + Send + Sync>, Vec<Vec<u8>>);

static READER: OnceLock<Reader> = OnceLock::new();

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples").join(name)
}

fn select_reader() {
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

libfuzzer_sys::fuzz_target!(init: select_reader(), |bytes: &[u8]| READER.wait().0(bytes));
