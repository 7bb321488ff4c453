//! Finds and runs the programs of a toolchain.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use hermis_composite::Error;
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER,
};

/// Every program on the path of this name, and then those with a version such as `clang-22`, newest
/// first.
pub(super) fn find(name: &str) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let files = std::env::split_paths(&path).flat_map(|folder| super::entries(&folder));
    let mut found = Vec::from_iter(files.filter_map(|file| {
        let own = file.file_name()?.to_str()?.strip_suffix(std::env::consts::EXE_SUFFIX)?;
        let version = match own.strip_prefix(name)? {
            "" => u32::MAX,
            rest => rest.strip_prefix('-')?.parse().ok()?,
        };
        Some((std::cmp::Reverse(version), std::path::absolute(file).ok()?))
    }));
    found.sort_by_key(|(version, _)| *version);
    found.into_iter().map(|(_, file)| file).collect()
}

/// The folders whose paths a compiler is to keep out of a model, each with the name that takes its
/// place. Where several hold a file, the last is to count.
pub(super) fn private_folders(model: &Path) -> Vec<(PathBuf, &'static str)> {
    let model = model.canonicalize().unwrap_or_default();
    // Code that a model shares with others lies in a folder above its own.
    let mut all =
        Vec::from_iter(model.ancestors().skip(1).map(|above| (above.to_owned(), "/source")));
    all.extend(dirs::home_dir().map(|home| (home, "/source")));
    all.retain(|(path, _)| path.parent().is_some());
    all.sort_by_key(|(path, _)| path.components().count());
    all.push((model, "."));
    all
}

/// What a program prints, if it succeeds.
pub(super) fn ask(program: &Path, arguments: &[&str], folder: &Path) -> Option<String> {
    let output = Command::new(program).args(arguments).current_dir(folder).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

/// Runs a compiler, whose messages go to the user, and gives its standard output.
pub(super) fn run(command: &mut Command, folder: &Path, help: &str) -> Result<String, Error> {
    let program = Path::new(command.get_program()).file_name().unwrap_or(OsStr::new("")).to_owned();
    let failed = |how| {
        Error::new(format!("cannot build {}: {} {how}", folder.display(), program.display()), help)
    };
    match command.current_dir(folder).stderr(Stdio::inherit()).output() {
        Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into()),
        Ok(_) => Err(failed("failed".into())),
        Err(error) => Err(failed(format!("did not start: {error}"))),
    }
}

/// Wraps a core module. One that uses the older WASI, as a C library does, gets the adapter to 0.2.
pub(super) fn componentize(module: &[u8]) -> Result<Vec<u8>, Error> {
    let encoder = wit_component::ComponentEncoder::default().validate(true).module(module);
    let adapted = encoder.and_then(|encoder| {
        encoder.adapter(WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)
    });
    adapted.and_then(|mut encoder| encoder.encode()).map_err(|error| {
        let help = "a model may call only the SDK and the standard library";
        Error::new(
            format!("the compiled model cannot be made a component: {}", error.root_cause()),
            help,
        )
    })
}
