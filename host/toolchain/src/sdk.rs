//! The copy of an SDK that lies beside a model's source.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_embedded::{File, rust_sdk, under};

use crate::{Language, c, entries, python};

/// The name of the folder that holds the copy.
pub(crate) const FOLDER: &str = "hermis";
/// This file marks the folder as ours to rewrite, and keeps it out of git.
const MARK_FILE: &str = ".gitignore";
const MARK: &str = "# `hermis build` rewrites this folder.\n*\n";

/// The bytes of each file of an SDK, by its path.
fn files(language: Language) -> BTreeMap<String, Vec<u8>> {
    let binary = |file: File| (file.path, file.text.into_owned().into_bytes());
    let wit = [File::new("wit/federate.wit", hermis_files::FEDERATE_WIT)];
    let mut files: BTreeMap<_, _> = match language {
        Language::Rust => rust_sdk().chain(wit).map(binary).collect(),
        Language::Python => {
            let package = under("sdk/python/hermis/").chain(wit).map(binary);
            package.chain([python::time_zones()]).collect()
        }
        Language::C => under("sdk/c/").map(binary).chain(c::bindings()).collect(),
    };
    files.insert(MARK_FILE.into(), MARK.into());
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
    let is_ours = std::fs::read(sdk.join(MARK_FILE)).is_ok_and(|mark| mark == MARK.as_bytes());
    if !is_ours && sdk.symlink_metadata().is_ok() {
        let message =
            format!("{} is where the SDK goes, but hermis did not write it", sdk.display());
        return Err(Error::new(message, "move it away"));
    }
    let mut paths = Vec::new();
    // The mark comes first in this order, so a folder that is half written still counts as ours.
    for (name, bytes) in files(language) {
        let path = sdk.join(name);
        if std::fs::read(&path).ok().as_ref() != Some(&bytes) {
            let folder = path.parent().expect("it is in the SDK's folder");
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
