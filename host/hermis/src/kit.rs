//! The examples, templates and SDKs inside this binary, so that no one needs a checkout.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use hermis_composite::{Error, printable};

/// Each with its path in the repository. `build.rs` lists them.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// The files whose paths begin so, each with the rest of its path.
pub(crate) fn under(start: &str) -> impl Iterator<Item = (&'static str, &'static str)> + Clone {
    FILES.iter().filter_map(move |(path, text)| Some((path.strip_prefix(start)?, *text)))
}

/// A file's path in a folder, as it is best shown.
pub(crate) fn within(folder: &Path, file: &str) -> PathBuf {
    if folder == Path::new(".") { file.into() } else { folder.join(file) }
}

pub(crate) fn shown(path: &Path) -> String {
    printable(&path.display().to_string()).to_string()
}

/// Writes all the files, or none if one is there already. `help` is for that case.
pub(crate) fn copy_out(
    files: &[(PathBuf, &str)],
    help: &str,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    if let Some((taken, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(Error::new(format!("{} exists already", taken.display()), help).into());
    }
    for (path, text) in files {
        let written = std::fs::create_dir_all(path.parent().unwrap_or(path))
            .and_then(|()| std::fs::File::create_new(path)?.write_all(text.as_bytes()));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(files.iter().try_for_each(|(path, _)| writeln!(out, "Wrote {}", shown(path)))?)
}
