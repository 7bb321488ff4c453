//! The copy of an SDK that lies beside a model's source.

use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_embedded::{File, files_in, rust_sdk};

use crate::{Language, c, entries, python};

/// The name of the folder that holds the copy.
pub(crate) const FOLDER: &str = "hermis";
/// This file marks the folder as one that hermis may rewrite, and keeps the folder out of git.
const MARKER_FILE: &str = ".gitignore";
const MARKER: &str = "# `hermis build` rewrites this folder.\n*\n";

/// A file of an SDK, which need not be text.
pub(crate) struct SdkFile {
    /// The path within the SDK's folder.
    pub(crate) path: String,
    pub(crate) bytes: Vec<u8>,
}

impl From<File> for SdkFile {
    fn from(file: File) -> Self {
        Self { path: file.path, bytes: file.text.into_owned().into_bytes() }
    }
}

/// The files of an SDK. The marker comes first, so that a half-written folder already has it.
fn files(language: Language) -> Vec<SdkFile> {
    let wit = [File::new("wit/federate.wit", hermis_files::FEDERATE_WIT)];
    let mut files = vec![SdkFile::from(File::new(MARKER_FILE, MARKER))];
    match language {
        Language::Rust => files.extend(rust_sdk().chain(wit).map(SdkFile::from)),
        Language::Python => {
            files.extend(files_in("sdk/python/hermis/").chain(wit).map(SdkFile::from));
            files.push(python::time_zones());
        }
        Language::C => files.extend(files_in("sdk/c/").map(SdkFile::from).chain(c::bindings())),
    }
    files
}

/// Removes the crates' files that an earlier release wrote and this one does not have.
fn remove_stale(folder: &Path, current: &[PathBuf]) -> std::io::Result<()> {
    for path in entries(folder) {
        if !current.iter().any(|file| file.starts_with(&path)) {
            match path.is_dir() && !path.is_symlink() {
                true => std::fs::remove_dir_all(path)?,
                false => std::fs::remove_file(path)?,
            }
        } else if path.is_dir() && !path.is_symlink() {
            remove_stale(&path, current)?;
        }
    }
    Ok(())
}

/// Brings the SDK in a model's folder up to date. A file that is up to date is left alone, so that
/// nothing is compiled again for no reason.
pub(crate) fn refresh(model: &Path, language: Language) -> Result<(), Error> {
    let sdk = model.join(FOLDER);
    let has_marker = std::fs::read(sdk.join(MARKER_FILE)).is_ok_and(|it| it == MARKER.as_bytes());
    if !has_marker && sdk.symlink_metadata().is_ok() {
        let message =
            format!("{} is where the SDK goes, but hermis did not write it", sdk.display());
        return Err(Error::new(message, "move it away"));
    }
    let mut paths = Vec::new();
    for SdkFile { path, bytes } in files(language) {
        let path = sdk.join(path);
        if std::fs::read(&path).ok().as_ref() != Some(&bytes) {
            let folder = path.parent().expect("the file is in the SDK's folder");
            std::fs::create_dir_all(folder).map_err(|error| Error::unwritable(&path, &error))?;
            hermis_exchange::replace(&path, &bytes)?;
        }
        paths.push(path);
    }
    let crates = ["host", "sdk"].map(|name| sdk.join(name));
    for folder in crates.iter().filter(|folder| !folder.is_symlink()) {
        remove_stale(folder, &paths).map_err(|error| Error::unwritable(folder, &error))?;
    }
    Ok(())
}
