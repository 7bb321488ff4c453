//! From a template to a component: `hermis new` and `hermis build`.

mod built;
mod c;
mod python;
mod rust;
mod tools;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
pub(crate) use built::{component_of, warn_if_stale};
use clap::ValueEnum;
use hermis_composite::Error;
use hermis_exchange::replace;

use crate::kit::{self, shown, within};

/// What `build` makes, beside the source.
const COMPONENT: &str = "model.wasm";
/// The folder beside the source that holds the SDK.
const SDK: &str = "hermis";
/// It marks that folder as ours to rewrite, and keeps it out of git.
const MARK: (&str, &str) = (".gitignore", "# `hermis build` rewrites this folder.\n*\n");

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Language {
    Rust,
    Python,
    C,
}

/// The files of a folder with an extension, in order.
fn sources(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut all = entries(folder);
    all.retain(|path| path.extension().is_some_and(|own| own == extension));
    all
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let all = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut all = Vec::from_iter(all.map(|entry| entry.path()));
    all.sort();
    all
}

impl Language {
    fn of(folder: &Path) -> Option<Self> {
        let marks = [
            (Self::Rust, folder.join("Cargo.toml").is_file()),
            (Self::Python, folder.join("model.py").is_file()),
            (Self::C, !sources(folder, "c").is_empty()),
        ];
        marks.into_iter().find_map(|(language, is_there)| is_there.then_some(language))
    }

    fn sdk(self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        let own = |(path, text): (&str, &str)| (path.to_owned(), text.into());
        let wit = kit::under("").filter(|(path, _)| path.starts_with("wit/"));
        Ok(match self {
            Self::Rust => {
                let parts = ["Cargo.toml", "host/", "sdk/rust/"];
                let crates = kit::under("")
                    .filter(|(path, _)| parts.iter().any(|part| path.starts_with(part)));
                crates.chain(wit).map(own).collect()
            }
            Self::Python => {
                let files = kit::under("sdk/python/hermis/").chain(wit).map(own);
                files.chain([python::time_zones()]).collect()
            }
            Self::C => kit::under("sdk/c/").map(own).chain(c::bindings()?).collect(),
        })
    }

    /// Brings the SDK in a model's folder up to date. It leaves alone each file that is, so that
    /// nothing is compiled again for no reason.
    fn refresh(self, folder: &Path) -> anyhow::Result<()> {
        let sdk = folder.join(SDK);
        let is_ours = std::fs::read(sdk.join(MARK.0)).is_ok_and(|mark| mark == MARK.1.as_bytes());
        if !is_ours && sdk.symlink_metadata().is_ok() {
            let message =
                format!("{} is where the SDK goes, but hermis did not write it", sdk.display());
            return Err(Error::new(message, "move it away").into());
        }
        for (name, bytes) in [(MARK.0.into(), MARK.1.into())].into_iter().chain(self.sdk()?) {
            let path = sdk.join(name);
            if std::fs::read(&path).ok().as_ref() != Some(&bytes) {
                let folder = path.parent().expect("it is in the SDK's folder");
                std::fs::create_dir_all(folder)
                    .with_context(|| format!("cannot write {}", path.display()))?;
                replace(&path, &bytes)?;
            }
        }
        Ok(())
    }
}

pub(crate) fn new(folder: &Path, language: Language, out: &mut impl Write) -> anyhow::Result<()> {
    let (template, ignored, before, unit_test) = match language {
        Language::Rust => ("rust", "/target\n/model.wasm\n/keys\n", "", "cargo test"),
        Language::Python => (
            "python",
            "__pycache__\n/.venv\n/model.wasm\n/keys\n",
            python::INSTALL,
            ".venv/bin/python -m unittest",
        ),
        Language::C => ("c", "/model.wasm\n/keys\n", "", "sh test.sh"),
    };
    let own = format!("sdk/templates/{template}/");
    let shared = kit::under("sdk/templates/").filter(|(path, _)| !path.contains('/'));
    let files = kit::under(&own).chain(shared).chain([(".gitignore", ignored)]);
    let files = Vec::from_iter(files.map(|(path, text)| (within(folder, path), text)));
    kit::copy_out(&files, "name a new folder", out)?;
    language.refresh(folder)?;
    writeln!(
        out,
        "Wrote the SDK to {}\n\nNext, in {}:",
        shown(&within(folder, SDK)),
        shown(folder)
    )?;
    let steps = [before, "hermis build", unit_test, "hermis test", "hermis run composite.toml"];
    Ok(steps
        .iter()
        .filter(|step| !step.is_empty())
        .try_for_each(|step| writeln!(out, "  {step}"))?)
}

/// Builds the model in a folder, or else each in the folders just inside it.
pub(crate) fn build(folder: &Path, out: &mut impl Write) -> anyhow::Result<()> {
    let inner = entries(folder).into_iter().filter(|path| !path.ends_with(SDK));
    let with_language = |path: PathBuf| Some((Language::of(&path)?, path));
    let models = match with_language(folder.into()) {
        Some(only) => vec![only],
        None => inner.filter_map(with_language).collect(),
    };
    if models.is_empty() {
        let message = format!(
            "{} has no model's source: no Cargo.toml, model.py or .c file",
            folder.display()
        );
        return Err(Error::new(message, "`hermis new` writes one to start from").into());
    }
    for (language, folder) in models {
        let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap_or_default();
        // A crate may get the SDK from elsewhere.
        if language != Language::Rust || manifest.contains("\"hermis/sdk/") {
            language.refresh(&folder)?;
        }
        let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
        let draft = scratch.path().join(COMPONENT);
        let component = match language {
            Language::Rust => tools::componentize(&rust::compile(&folder)?)?,
            Language::C => tools::componentize(&c::compile(&folder, &draft)?)?,
            Language::Python => python::componentize(&folder, &draft)?,
        };
        let path = within(
            folder.strip_prefix(".").ok().filter(|f| !f.as_os_str().is_empty()).unwrap_or(&folder),
            COMPONENT,
        );
        replace(&path, &component)?;
        // This checks it, and leaves it compiled for its first run.
        let model_type = &hermis_study::describe(&path.display().to_string())?.model_type;
        writeln!(
            out,
            "Built {}: `{model_type}`, {} KiB",
            shown(&path),
            component.len().div_ceil(1024)
        )?;
        out.flush()?;
    }
    Ok(())
}
