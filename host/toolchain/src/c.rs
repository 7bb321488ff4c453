//! Compiles a model in C.

use std::path::{Path, PathBuf};
use std::process::Command;

use hermis_composite::{Error, read_file};

use super::tools::{ask, find, run};

/// What wit-bindgen makes of the interface: a header, its code, and an object with the world's type.
pub(super) fn bindings() -> Vec<(String, Vec<u8>)> {
    const VALID: &str = "the federate interface is valid";
    let mut resolve = wit_parser::Resolve::new();
    let package = resolve.push_str("federate.wit", hermis_files::FEDERATE_WIT).expect(VALID);
    let world = resolve.select_world(&[package], None).expect(VALID);
    let mut files = wit_bindgen_core::Files::default();
    wit_bindgen_c::Opts::default().build().generate(&mut resolve, world, &mut files).expect(VALID);
    files.iter().map(|(name, bytes)| (name.into(), bytes.into())).collect()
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
    wasi_sdk.into_iter().chain(find("clang")).find_map(|clang| {
        let target = targets.into_iter().find(|target| {
            ["-print-file-name=crt1-reactor.o", "-print-libgcc-file-name"].iter().all(|question| {
                let answer = ask(&clang, &[target, &[*question][..]].concat(), folder);
                answer.is_some_and(|path| Path::new(&path).is_file())
            })
        })?;
        let mut command = Command::new(clang);
        command.args(target);
        Some(command)
    })
}

pub(super) fn compile(folder: &Path, out: &Path) -> Result<Vec<u8>, Error> {
    let mut clang = clang(folder).ok_or_else(|| {
        let help = "on Debian or Ubuntu, install `clang lld wasi-libc libclang-rt-dev-wasm32`; \
                    elsewhere, unpack wasi-sdk and set WASI_SDK_PATH";
        Error::new("there is no clang with a C library for WebAssembly", help)
    })?;
    // With the stack first, to overflow it is a trap.
    clang.args([
        "-O2",
        "-Wall",
        "-Ihermis",
        "-mexec-model=reactor",
        "-Wl,--stack-first,-z,stack-size=65536",
    ]);
    // Names and lines make a backtrace, and `pack` removes them. The folders stay out of both those
    // and `__FILE__`, since they would tell of the vendor's machine.
    clang.args(["-gline-tables-only", "-fdebug-compilation-dir=."]);
    for (path, name) in super::tools::private_folders(folder) {
        clang.arg(format!("-ffile-prefix-map={}={name}", path.display()));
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
    run(clang.arg("-o").arg(out), folder, "mend what it reports above")?;
    read_file(out)
}
