//! Compiles a model in Rust.

use std::path::{Path, PathBuf};
use std::process::Command;

use hermis_composite::{Error, read_file};
use serde_json::Value;

use super::tools::{
    COMPILER_HELP, PathMapping, find_programs, output_of, path_mappings, run_compiler,
};

/// The root of a crate's library.
pub(super) const LIBRARY: &str = "src/lib.rs";
const TARGET: &str = "wasm32-unknown-unknown";

/// The stack is small because every snapshot covers it, so the usual 1 MiB would be wasted. The
/// initial heap is there because an instance can be reused only if its memory has not grown.
const FLAGS: [&str; 2] = ["-Clink-arg=-zstack-size=32768", "-Clink-arg=--initial-heap=65536"];

/// Where a crate takes the SDK from.
#[derive(PartialEq)]
pub(super) enum SdkLocation {
    InFolder,
    Elsewhere,
}

/// Writes the crate's manifest if it has none, and reads where it takes the SDK from.
pub(super) fn prepare_manifest(folder: &Path) -> Result<SdkLocation, Error> {
    let path = folder.join("Cargo.toml");
    if !path.exists() {
        let source = std::fs::read_to_string(folder.join(LIBRARY)).unwrap_or_default();
        hermis_exchange::replace(
            &path,
            hermis_embedded::rust_manifest("model", &source).as_bytes(),
        )?;
    }
    let manifest = std::fs::read_to_string(path).unwrap_or_default();
    Ok(if manifest.contains("\"hermis/sdk/") {
        SdkLocation::InFolder
    } else {
        SdkLocation::Elsewhere
    })
}

/// A `cargo build` whose compiler has the target. If there is none, this takes a compiler that can
/// build the standard library from its source, as Debian's can.
fn cargo_build(folder: &Path) -> Option<Command> {
    let compilers = find_programs("rustc");
    let cargo_for = |rustc: &Path| {
        let mut cargo = Command::new(rustc.with_file_name("cargo"));
        cargo.env("RUSTC", rustc).arg("build");
        cargo
    };
    let has_file = |rustc: &Path, query: &[&str], file: &str| {
        output_of(rustc, query, folder).is_some_and(|path| Path::new(&path).join(file).exists())
    };
    let libraries = ["--print", "target-libdir", "--target", TARGET];
    if let Some(rustc) = compilers.iter().find(|rustc| has_file(rustc, &libraries, ".")) {
        return Some(cargo_for(rustc));
    }
    let source = "lib/rustlib/src/rust/library/Cargo.lock";
    let mut cargo =
        cargo_for(compilers.iter().find(|rustc| has_file(rustc, &["--print", "sysroot"], source))?);
    cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", find_programs("wasm-ld").first()?);
    cargo.env("RUSTC_BOOTSTRAP", "1").arg("-Zbuild-std=std,panic_abort");
    Some(cargo)
}

/// The flags for rustc, in cargo's encoding. The user's `RUSTFLAGS` come last, so they take
/// precedence. Paths are remapped, because those in panic messages would reveal the vendor's
/// machine.
fn rustflags(folder: &Path) -> String {
    let home = std::env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(dirs::home_dir()?.join(".cargo"))).unwrap_or_default();
    let registries = super::entries(&home.join("registry/src"));
    let target =
        std::env::var_os("CARGO_TARGET_DIR").map(PathBuf::from).filter(|it| it.is_absolute());
    let mut mappings = path_mappings(folder);
    if target.is_some() && mappings.len() > 1 {
        // Cargo names the crate's own files by relative paths, and nothing is generated in its
        // folder. Without the last mapping, models that lie side by side have the same flags, and
        // so share their dependencies.
        mappings.pop();
    }
    let cargo_folders = [home].into_iter().chain(registries).chain(target);
    mappings.extend(cargo_folders.map(|folder| PathMapping { folder, replacement: "/crates" }));
    let mut flags = Vec::from(FLAGS.map(String::from));
    flags.extend(mappings.iter().map(|PathMapping { folder, replacement }| {
        format!("--remap-path-prefix={}={replacement}", folder.display())
    }));
    flags.extend(
        std::env::var("RUSTFLAGS").unwrap_or_default().split_whitespace().map(String::from),
    );
    flags.join("\x1f")
}

/// Compiles the crate in `folder`, and returns the bytes of its core module.
pub(super) fn compile(folder: &Path) -> Result<Vec<u8>, Error> {
    let mut cargo = cargo_build(folder).ok_or_else(|| {
        let help =
            format!("install Rust from https://rustup.rs, and run `rustup target add {TARGET}`");
        Error::new(format!("there is no Rust compiler for `{TARGET}`"), help)
    })?;
    cargo.args(["--release", "--target", TARGET, "--message-format=json-render-diagnostics"]);
    cargo.env("CARGO_ENCODED_RUSTFLAGS", rustflags(folder));
    let printed = run_compiler(&mut cargo, folder, COMPILER_HELP)?;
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
