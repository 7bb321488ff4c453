//! Finds and runs the programs of a toolchain.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use hermis_composite::Error;
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER,
};

/// The help for an error whose cause the compiler has already printed.
pub(super) const COMPILER_HELP: &str = "fix the errors above";

/// All programs of this name on the path, followed by those with a version such as `clang-22`,
/// newest first.
pub(super) fn find_programs(name: &str) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let files = std::env::split_paths(&path).flat_map(|folder| super::entries(&folder));
    let mut found = Vec::from_iter(files.filter_map(|file| {
        let file_name = file.file_name()?.to_str()?.strip_suffix(std::env::consts::EXE_SUFFIX)?;
        let version = match file_name.strip_prefix(name)? {
            "" => u32::MAX,
            rest => rest.strip_prefix('-')?.parse().ok()?,
        };
        Some((std::cmp::Reverse(version), std::path::absolute(file).ok()?))
    }));
    found.sort_by_key(|(version, _)| *version);
    found.into_iter().map(|(_, file)| file).collect()
}

/// A folder whose path a compiler must keep out of a model, and the text that takes its place.
pub(super) struct PathMapping {
    pub(super) folder: PathBuf,
    pub(super) replacement: &'static str,
}

/// The mappings that hide where a model was built. If several match a file, the compiler uses the
/// last, so deeper folders come later.
pub(super) fn path_mappings(model: &Path) -> Vec<PathMapping> {
    let model = model.canonicalize().unwrap_or_default();
    // Code that a model shares with others lies in a folder above its own.
    let mut folders = Vec::from_iter(model.ancestors().skip(1).map(Path::to_owned));
    folders.extend(dirs::home_dir());
    folders.retain(|folder| folder.parent().is_some());
    folders.sort_by_key(|folder| folder.components().count());
    let outer = folders.into_iter().map(|folder| PathMapping { folder, replacement: "/source" });
    outer.chain([PathMapping { folder: model, replacement: "." }]).collect()
}

/// What a program prints, if it succeeds.
pub(super) fn output_of(program: &Path, arguments: &[&str], folder: &Path) -> Option<String> {
    let output = Command::new(program).args(arguments).current_dir(folder).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

/// Runs a compiler, whose messages go to the user, and returns its standard output.
pub(super) fn run_compiler(
    command: &mut Command,
    folder: &Path,
    help: &str,
) -> Result<String, Error> {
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

/// Makes a component of a core module. A module that uses WASI preview 1, as the C library does,
/// gets the adapter to WASI 0.2.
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
