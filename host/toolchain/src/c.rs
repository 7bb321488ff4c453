//! Compiles a model in C.

use std::path::{Path, PathBuf};
use std::process::Command;

use hermis_composite::{Error, read_file};

use super::sdk::SdkFile;
use super::tools::{
    COMPILER_HELP, PathMapping, find_programs, output_of, path_mappings, run_compiler,
};

/// The files that wit-bindgen generates from the interface: a header, its code, and an object file
/// with the world's type.
pub(super) fn bindings() -> Vec<SdkFile> {
    const VALID: &str = "the federate interface is valid";
    let mut resolve = wit_parser::Resolve::new();
    let package = resolve.push_str("federate.wit", hermis_files::FEDERATE_WIT).expect(VALID);
    let world = resolve.select_world(&[package], None).expect(VALID);
    let mut files = wit_bindgen_core::Files::default();
    wit_bindgen_c::Opts::default().build().generate(&mut resolve, world, &mut files).expect(VALID);
    files.iter().map(|(name, bytes)| SdkFile { path: name.into(), bytes: bytes.into() }).collect()
}

/// A clang that can link for WASI, with the arguments that make it do so.
fn clang(folder: &Path) -> Option<Command> {
    let wasi_sdk =
        std::env::var_os("WASI_SDK_PATH").map(|root| PathBuf::from(root).join("bin/clang"));
    // Debian's C library has the target's older name, and lies under `/usr`.
    let targets: [&[&str]; 3] = [
        &["--target=wasm32-wasip1"],
        &["--target=wasm32-wasip1", "--sysroot=/usr"],
        &["--target=wasm32-wasi", "--sysroot=/usr", "-Wno-deprecated"],
    ];
    wasi_sdk.into_iter().chain(find_programs("clang")).find_map(|clang| {
        let target = targets.into_iter().find(|target| {
            ["-print-file-name=crt1-reactor.o", "-print-libgcc-file-name"].iter().all(|query| {
                let answer = output_of(&clang, &[target, &[*query][..]].concat(), folder);
                answer.is_some_and(|path| Path::new(&path).is_file())
            })
        })?;
        let mut command = Command::new(clang);
        command.args(target);
        Some(command)
    })
}

/// Compiles the model in `folder` to a core module at `out`, and returns the module's bytes.
pub(super) fn compile(folder: &Path, out: &Path) -> Result<Vec<u8>, Error> {
    let mut clang = clang(folder).ok_or_else(|| {
        let help = "on Debian or Ubuntu, install `clang lld wasi-libc libclang-rt-dev-wasm32`; \
                    elsewhere, unpack wasi-sdk and set WASI_SDK_PATH";
        Error::new("there is no clang with a C library for WebAssembly", help)
    })?;
    // The stack comes first in memory, so that an overflow traps.
    clang.args([
        "-O2",
        "-Wall",
        "-Ihermis",
        "-mexec-model=reactor",
        "-Wl,--stack-first,-z,stack-size=65536",
    ]);
    // Function names and line tables give backtraces, and `hermis pack` removes them. The paths of
    // folders are kept out of those and of `__FILE__`, since they would reveal the vendor's
    // machine.
    clang.args(["-gline-tables-only", "-fdebug-compilation-dir=."]);
    for PathMapping { folder, replacement } in path_mappings(folder) {
        clang.arg(format!("-ffile-prefix-map={}={replacement}", folder.display()));
    }
    clang.args([
        "hermis/hermis.c",
        "hermis/codec.c",
        "hermis/declare.c",
        "hermis/federate.c",
        "hermis/federate_component_type.o",
    ]);
    clang.args(
        super::sources(folder, "c")
            .iter()
            .flat_map(|path| Some(Path::new(".").join(path.file_name()?))),
    );
    clang.args(std::env::var("CFLAGS").unwrap_or_default().split_whitespace());
    run_compiler(clang.arg("-o").arg(out), folder, COMPILER_HELP)?;
    read_file(out)
}
