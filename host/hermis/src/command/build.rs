//! `hermis new` and `hermis build`.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;
use hermis_composite::printable_path;
use hermis_toolchain::{Language, Source};

use super::report_written;
use crate::terminal::warn;

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum LanguageFlag {
    Rust,
    Python,
    C,
}

pub(super) fn new(
    folder: &Path,
    language: LanguageFlag,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let language = match language {
        LanguageFlag::Rust => Language::Rust,
        LanguageFlag::Python => Language::Python,
        LanguageFlag::C => Language::C,
    };
    let written = hermis_toolchain::new_model(folder, language)?;
    report_written(&written.files, out)?;
    writeln!(out, "Wrote the SDK to {}", printable_path(&written.sdk))?;
    writeln!(out, "\nNext, in {}:", printable_path(folder))?;
    Ok(language.first_steps().iter().try_for_each(|step| writeln!(out, "  {step}"))?)
}

pub(super) fn build(folder: &Path, out: &mut impl Write) -> anyhow::Result<()> {
    for source in Source::find(folder)? {
        let built = source.build()?;
        built.warnings.iter().for_each(warn);
        // Describing the component checks it, and leaves it in the compile cache for its first run.
        let model_type = hermis_study::describe(&built.path.display().to_string())?.model_type;
        let kibibytes = built.bytes.div_ceil(1024);
        writeln!(out, "Built {}: `{model_type}`, {kibibytes} KiB", printable_path(&built.path))?;
        out.flush()?;
    }
    Ok(())
}

/// Resolves a model's name from the command line, where a folder stands for the component that was
/// built there. This warns if the component is older than its source.
pub(super) fn resolve_model(model: &str) -> String {
    let model = hermis_toolchain::component_path(model);
    hermis_toolchain::staleness_warning(model.as_ref()).inspect(warn);
    model
}
