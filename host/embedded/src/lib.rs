//! The examples, templates and SDKs that are embedded in hermis, so that no one needs a checkout.

mod examples;

use std::borrow::Cow;
use std::io::Write;
use std::path::{Path, PathBuf};

pub use examples::{Example, examples};
use hermis_composite::Error;

/// Each file's path in the repository, and its text. `build.rs` lists them.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// A text file to be written into some folder.
#[derive(Clone)]
pub struct File {
    /// The file's path within that folder, with `/` between its parts.
    pub path: String,
    /// What the file holds.
    pub text: Cow<'static, str>,
}

impl File {
    /// A file with this path and text.
    pub fn new(path: impl Into<String>, text: impl Into<Cow<'static, str>>) -> Self {
        Self { path: path.into(), text: text.into() }
    }
}

/// The files in a folder of the repository, such as `sdk/c/`, with paths relative to that folder.
pub fn files_in(folder: &str) -> impl Iterator<Item = File> + Clone {
    FILES.iter().filter_map(move |(path, text)| Some(File::new(path.strip_prefix(folder)?, *text)))
}

/// The crates of the Rust SDK, as a workspace.
pub fn rust_sdk() -> impl Iterator<Item = File> {
    let prefixes = ["Cargo.toml", "host/", "sdk/rust/"];
    files_in("").filter(move |file| prefixes.iter().any(|prefix| file.path.starts_with(prefix)))
}

/// The `Cargo.toml` of a model in Rust, whose SDK lies in the folder `hermis` beside it.
///
/// Examples and templates have no manifest of their own, since `cargo package` leaves out any
/// folder that has one.
pub fn rust_manifest(name: &str, source: &str) -> String {
    let testing = match source.contains("hermis_testing") {
        true => "\n[dev-dependencies]\nhermis-testing = { path = \"hermis/sdk/rust/testing\" }\n",
        false => "",
    };
    format!(
        r#"[package]
name = "{name}"
edition = "2024"

[lib]
crate-type = ["cdylib"]

[dependencies]
hermis-sdk = {{ path = "hermis/sdk/rust" }}
{testing}
[profile.release]
codegen-units = 1
lto = true
panic = "abort"
strip = true

[workspace]
exclude = ["hermis"]
"#
    )
}

/// A file's path in a folder, with no `./` in front.
pub fn path_in(folder: &Path, file: &str) -> PathBuf {
    if folder == Path::new(".") { file.into() } else { folder.join(file) }
}

/// Writes files into a folder, and returns their paths. If one of them exists already, none is
/// written.
///
/// # Errors
///
/// If a file exists already, in which case the error ends with `help`, or if one cannot be written.
pub fn write_new(folder: &Path, files: &[File], help: &str) -> Result<Vec<PathBuf>, Error> {
    let paths = Vec::from_iter(files.iter().map(|file| path_in(folder, &file.path)));
    if let Some(existing) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Error::new(format!("{} exists already", existing.display()), help));
    }
    for (path, file) in paths.iter().zip(files) {
        std::fs::create_dir_all(path.parent().unwrap_or(path))
            .and_then(|()| std::fs::File::create_new(path)?.write_all(file.text.as_bytes()))
            .map_err(|error| Error::unwritable(path, &error))?;
    }
    Ok(paths)
}
