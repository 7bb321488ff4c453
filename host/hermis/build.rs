//! Lists the files that the command writes out: the examples, the templates and the SDKs.

use std::fmt::Write;
use std::path::{Path, PathBuf};

const TREES: [&str; 13] = [
    "Cargo.toml",
    "examples",
    "host/composite/Cargo.toml",
    "host/composite/src",
    "host/descriptor/Cargo.toml",
    "host/descriptor/src",
    "host/kernel/Cargo.toml",
    "host/kernel/src",
    "sdk/c",
    "sdk/python/hermis",
    "sdk/rust",
    "sdk/templates",
    "wit",
];
const KINDS: [&str; 10] = ["c", "csv", "h", "py", "rs", "sh", "toml", "txt", "typed", "wit"];
/// What building a model leaves beside its source, and the SDK's own tests.
const SKIPPED: [&str; 4] = [".venv", "hermis", "target", "tests"];

fn list(root: &Path, name: &str, out: &mut String) -> std::io::Result<()> {
    let linked = root.join(format!("{name}.link"));
    let path = if linked.exists() { linked } else { root.join(name) };
    if path.is_dir() {
        let entries = std::fs::read_dir(&path)?.map(|entry| Ok(entry?.file_name()));
        let mut entries = entries.collect::<std::io::Result<Vec<_>>>()?;
        entries.sort();
        for entry in entries.iter().filter(|entry| !SKIPPED.iter().any(|skipped| entry == skipped))
        {
            list(root, format!("{name}/{}", entry.display()).trim_end_matches(".link"), out)?;
        }
    } else if name.rsplit_once('.').is_some_and(|(_, kind)| KINDS.contains(&kind)) {
        writeln!(out, "({name:?}, include_str!({path:?})),").expect("a string takes any text");
    }
    Ok(())
}

fn main() -> std::io::Result<()> {
    let variable = |name| std::env::var_os(name).expect("cargo sets it");
    let (own, mut out) = (PathBuf::from(variable("CARGO_MANIFEST_DIR")), String::new());
    // A package has copies in place of the links that `scripts/link-kit` makes.
    let root = own.join(if own.join("Cargo.toml.orig").exists() { "kit" } else { "../.." });
    for tree in TREES {
        println!("cargo::rerun-if-changed={}", root.join(tree).display());
        list(&root, tree, &mut out)?;
    }
    std::fs::write(Path::new(&variable("OUT_DIR")).join("files.rs"), format!("&[{out}]"))
}
