//! Finds the component that was built beside a model's source, and tells whether it is stale.

use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_embedded::path_in;

use super::{COMPONENT, Language, entries, sources};

/// If `model` names a folder, the path of the component that was built there. Any other name is
/// returned as it is.
pub fn component_path(model: &str) -> String {
    let path = Path::new(model);
    if path.is_dir() { path_in(path, COMPONENT).display().to_string() } else { model.into() }
}

/// The Rust files in a folder and in all folders below it.
fn rust_sources(folder: &Path) -> Vec<PathBuf> {
    let subfolders = entries(folder).into_iter().filter(|path| path.is_dir() && !path.is_symlink());
    subfolders.flat_map(|path| rust_sources(&path)).chain(sources(folder, "rs")).collect()
}

/// A warning, if a file was made by a build and the source beside it has changed since.
pub fn staleness_warning(component: &Path) -> Option<Error> {
    let folder = component.parent().filter(|_| component.ends_with(COMPONENT))?;
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let mut files = match Language::of(folder)? {
        Language::Rust => {
            [rust_sources(&folder.join("src")), vec![folder.join("Cargo.toml")]].concat()
        }
        Language::Python => sources(folder, "py"),
        Language::C => [sources(folder, "c"), sources(folder, "h")].concat(),
    };
    files.retain(|file| {
        file.file_name().is_some_and(|name| !name.to_string_lossy().starts_with("test"))
    });
    let modified_at = |path: &Path| path.metadata().and_then(|it| it.modified()).ok();
    let built_at = modified_at(component)?;
    let newer = files.iter().find(|file| modified_at(file) > Some(built_at))?;
    let newer = newer.strip_prefix(".").unwrap_or(newer);
    let message = format!("{} is older than {}", component.display(), newer.display());
    Some(Error::new(message, format!("run `hermis build {}`", folder.display())).into_warning())
}
