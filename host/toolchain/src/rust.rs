//! Compiles a model in Rust.

use std::path::{Path, PathBuf};
use std::process::Command;

use hermis_composite::{Error, read_file};
use serde_json::Value;

use super::tools::{ask, find, run};

/// The root of a crate's library.
pub(super) const LIBRARY: &str = "src/lib.rs";
const TARGET: &str = "wasm32-unknown-unknown";

/// Every snapshot covers the stack, so the usual 1 MiB is dead weight. A model that stays within its
/// first heap can have its instances used again.
const FLAGS: [&str; 2] = ["-Clink-arg=-zstack-size=32768", "-Clink-arg=--initial-heap=65536"];

/// Where a crate takes the SDK from.
#[derive(PartialEq)]
pub(super) enum Sdk {
    InFolder,
    Elsewhere,
}

/// Writes the crate's manifest if it has none, and reads where it takes the SDK from.
pub(super) fn prepare_manifest(folder: &Path) -> Result<Sdk, Error> {
    let path = folder.join("Cargo.toml");
    if !path.exists() {
        let source = std::fs::read_to_string(folder.join(LIBRARY)).unwrap_or_default();
        hermis_exchange::replace(
            &path,
            hermis_embedded::rust_manifest("model", &source).as_bytes(),
        )?;
    }
    let manifest = std::fs::read_to_string(path).unwrap_or_default();
    Ok(if manifest.contains("\"hermis/sdk/") { Sdk::InFolder } else { Sdk::Elsewhere })
}

/// A cargo whose compiler has the target. Failing that, one that can build the standard library
/// from its source, as Debian's can.
fn cargo(folder: &Path) -> Option<Command> {
    let compilers = find("rustc");
    let with = |rustc: &Path| {
        let mut cargo = Command::new(rustc.with_file_name("cargo"));
        cargo.env("RUSTC", rustc).arg("build");
        cargo
    };
    let has = |rustc: &Path, question: &[&str], part: &str| {
        ask(rustc, question, folder).is_some_and(|path| Path::new(&path).join(part).exists())
    };
    let libraries = ["--print", "target-libdir", "--target", TARGET];
    if let Some(rustc) = compilers.iter().find(|rustc| has(rustc, &libraries, ".")) {
        return Some(with(rustc));
    }
    let source = "lib/rustlib/src/rust/library/Cargo.lock";
    let mut cargo =
        with(compilers.iter().find(|rustc| has(rustc, &["--print", "sysroot"], source))?);
    cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", find("wasm-ld").first()?);
    cargo.env("RUSTC_BOOTSTRAP", "1").arg("-Zbuild-std=std,panic_abort");
    Some(cargo)
}

/// Ours, then the user's, which win. Paths in panic messages would tell of the vendor's machine.
fn flags(folder: &Path) -> String {
    let home = std::env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(dirs::home_dir()?.join(".cargo"))).unwrap_or_default();
    let registries = super::entries(&home.join("registry/src"));
    let target =
        std::env::var_os("CARGO_TARGET_DIR").map(PathBuf::from).filter(|it| it.is_absolute());
    let crates = [home].into_iter().chain(registries).chain(target).map(|path| (path, "/crates"));
    let hidden = super::tools::private_folders(folder).into_iter().chain(crates);
    let hidden =
        hidden.map(|(path, name)| format!("--remap-path-prefix={}={name}", path.display()));
    let own = std::env::var("RUSTFLAGS").unwrap_or_default();
    let all = FLAGS
        .into_iter()
        .map(String::from)
        .chain(hidden)
        .chain(own.split_whitespace().map(String::from));
    Vec::from_iter(all).join("\x1f")
}

pub(super) fn compile(folder: &Path) -> Result<Vec<u8>, Error> {
    let mut cargo = cargo(folder).ok_or_else(|| {
        let help =
            format!("install Rust from https://rustup.rs, and run `rustup target add {TARGET}`");
        Error::new(format!("there is no Rust compiler for `{TARGET}`"), help)
    })?;
    cargo.args(["--release", "--target", TARGET, "--message-format=json-render-diagnostics"]);
    let printed = run(
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags(folder)),
        folder,
        "mend what it reports above",
    )?;
    let messages = printed.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let files = messages.filter_map(|mut message| {
        serde_json::from_value::<Vec<String>>(message["filenames"].take()).ok()
    });
    match files.flatten().rfind(|file| file.ends_with(".wasm")) {
        Some(module) => read_file(module.as_ref()),
        None => Err(Error::new(
            format!("the crate in {} makes no WebAssembly module", folder.display()),
            "give its Cargo.toml a `[lib]` with `crate-type = [\"cdylib\"]`",
        )),
    }
}
