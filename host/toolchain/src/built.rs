//! A component that stands beside its source.

use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_embedded::within;

use super::{COMPONENT, Language, entries, sources};

/// A model's name, in which a folder stands for the component that was built there.
pub fn component_path(model: &str) -> String {
    let path = Path::new(model);
    if path.is_dir() { within(path, COMPONENT).display().to_string() } else { model.into() }
}

fn tree(folder: &Path) -> Vec<PathBuf> {
    let inner = entries(folder).into_iter().filter(|path| path.is_dir() && !path.is_symlink());
    inner.flat_map(|path| tree(&path)).chain(sources(folder, "rs")).collect()
}

/// A warning, if a file was made by a build and the source beside it has changed since.
pub fn staleness_warning(component: &Path) -> Option<Error> {
    let folder = component.parent().filter(|_| component.ends_with(COMPONENT))?;
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let mut files = match Language::of(folder)? {
        Language::Rust => [tree(&folder.join("src")), vec![folder.join("Cargo.toml")]].concat(),
        Language::Python => sources(folder, "py"),
        Language::C => [sources(folder, "c"), sources(folder, "h")].concat(),
    };
    files.retain(|file| {
        file.file_name().is_some_and(|name| !name.to_string_lossy().starts_with("test"))
    });
    let changed = |path: &Path| path.metadata().and_then(|it| it.modified()).ok();
    let built = changed(component)?;
    let newer = files.iter().find(|file| changed(file) > Some(built))?;
    let newer = newer.strip_prefix(".").unwrap_or(newer);
    let message = format!("{} is older than {}", component.display(), newer.display());
    Some(Error::new(message, format!("run `hermis build {}`", folder.display())).into_warning())
}
