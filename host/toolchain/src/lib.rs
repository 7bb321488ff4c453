//! The vendor's toolchain: from a template to a component, as `hermis new` and `hermis build` do.
//!
//! The compilers are other programs. Their own messages go to standard error.

mod c;
mod component;
mod python;
mod rust;
mod sdk;
mod tools;

use std::path::{Path, PathBuf};

pub use component::{component_path, staleness_warning};
use hermis_composite::Error;
use hermis_embedded::{File, files_in, path_in, rust_manifest, write_new};

/// The name of the component that a build makes, beside the source.
const COMPONENT: &str = "model.wasm";

/// A language that has an SDK.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    /// Rust, built with cargo.
    Rust,
    /// Python, built with componentize-py.
    Python,
    /// C, built with clang.
    C,
}

/// The files in a folder that have this extension, sorted by name.
fn sources(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut all = entries(folder);
    all.retain(|path| path.extension().is_some_and(|it| it == extension));
    all
}

/// All that a folder holds, sorted by name. A folder that cannot be read counts as empty.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let all = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut all = Vec::from_iter(all.map(|entry| entry.path()));
    all.sort();
    all
}

impl Language {
    /// The language of the model whose source is in a folder.
    fn of(folder: &Path) -> Option<Self> {
        let has = |file| folder.join(file).is_file();
        if has("Cargo.toml") {
            Some(Self::Rust)
        } else if has("model.py") {
            Some(Self::Python)
        } else if !sources(folder, "c").is_empty() {
            Some(Self::C)
        } else {
            has(rust::LIBRARY).then_some(Self::Rust)
        }
    }

    /// The commands that build, test and run a new model, in order.
    pub fn first_steps(self) -> Vec<&'static str> {
        let install = (self == Self::Python).then_some(python::INSTALL);
        let unit_test = match self {
            Self::Rust => "cargo test",
            Self::Python => ".venv/bin/python -m unittest",
            Self::C => "sh test.sh",
        };
        let steps = ["hermis build", unit_test, "hermis test", "hermis run composite.toml"];
        install.into_iter().chain(steps).collect()
    }

    fn template(self) -> Vec<File> {
        let folder = match self {
            Self::Rust => "sdk/templates/rust/",
            Self::Python => "sdk/templates/python/",
            Self::C => "sdk/templates/c/",
        };
        let ignored = match self {
            Self::Rust => "/target\n/model.wasm\n/keys\n",
            Self::Python => "__pycache__\n/.venv\n/model.wasm\n/keys\n",
            Self::C => "/model.wasm\n/keys\n",
        };
        let library = files_in(folder).find(|file| file.path == rust::LIBRARY);
        let manifest = library.map(|it| File::new("Cargo.toml", rust_manifest("model", &it.text)));
        let shared = files_in("sdk/templates/").filter(|file| !file.path.contains('/'));
        let files = manifest.into_iter().chain(files_in(folder)).chain(shared);
        files.chain([File::new(".gitignore", ignored)]).collect()
    }
}

/// What [`new_model`] has written.
pub struct NewModel {
    /// The files of the template.
    pub files: Vec<PathBuf>,
    /// The folder of the SDK.
    pub sdk: PathBuf,
}

/// Writes a model to start from, with its test, a composite and the SDK.
///
/// # Errors
///
/// If one of the files exists already, or cannot be written.
pub fn new_model(folder: &Path, language: Language) -> Result<NewModel, Error> {
    let files = write_new(folder, &language.template(), "name a new folder")?;
    sdk::refresh(folder, language)?;
    Ok(NewModel { files, sdk: path_in(folder, sdk::FOLDER) })
}

/// The source of one model.
pub struct Source {
    folder: PathBuf,
    language: Language,
}

/// A component that has been built.
pub struct BuiltComponent {
    /// Where the component is.
    pub path: PathBuf,
    /// The component's size in bytes.
    pub bytes: usize,
    /// What is doubtful about the component.
    pub warnings: Vec<Error>,
}

impl Source {
    /// The model in a folder, or else the models in the folders just inside it.
    ///
    /// # Errors
    ///
    /// If no source of a model is found.
    pub fn find(folder: &Path) -> Result<Vec<Self>, Error> {
        let source = |folder: PathBuf| Some(Self { language: Language::of(&folder)?, folder });
        let children = entries(folder).into_iter().filter(|path| !path.ends_with(sdk::FOLDER));
        let models = match source(folder.into()) {
            Some(only) => vec![only],
            None => children.filter_map(source).collect(),
        };
        if models.is_empty() {
            let message = format!(
                "{} has no model's source: no Cargo.toml, model.py or .c file",
                folder.display()
            );
            return Err(Error::new(message, "`hermis new` writes one to start from"));
        }
        Ok(models)
    }

    /// Compiles the model to a component beside its source.
    ///
    /// # Errors
    ///
    /// If the compiler is missing or fails, or a file cannot be written.
    pub fn build(&self) -> Result<BuiltComponent, Error> {
        let Self { folder, language } = self;
        if *language != Language::Rust
            || rust::prepare_manifest(folder)? == rust::SdkLocation::InFolder
        {
            sdk::refresh(folder, *language)?;
        }
        let scratch = tempfile::tempdir()
            .map_err(|error| Error::unwritable(&std::env::temp_dir(), &error))?;
        let draft = scratch.path().join(COMPONENT);
        let mut warnings = Vec::new();
        let component = match language {
            Language::Rust => tools::componentize(&rust::compile(folder)?)?,
            Language::C => tools::componentize(&c::compile(folder, &draft)?)?,
            Language::Python => python::componentize(folder, &draft, &mut warnings)?,
        };
        let shortened = folder.strip_prefix(".").ok().filter(|rest| !rest.as_os_str().is_empty());
        let path = path_in(shortened.unwrap_or(folder), COMPONENT);
        hermis_exchange::replace(&path, &component)?;
        Ok(BuiltComponent { path, bytes: component.len(), warnings })
    }
}
