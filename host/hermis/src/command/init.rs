//! `hermis init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use hermis_composite::{Error, printable};

use super::table;

macro_rules! embed {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_str!(concat!("../../../../examples/", $path)))),*]
    };
}

/// An example is a composite alone, or a folder of files whose composite is `composite.toml`.
const FILES: &[(&str, &str)] = embed!(
    "beer-game.toml",
    "bicycles.toml",
    "blood-supply.toml",
    "hybrid-chain.toml",
    "loose-chain.toml",
    "network.toml",
    "regional/composite.toml",
    "regional/links.csv",
    "regional/sales.csv",
    "regional/sites.csv",
    "tractor-factory.toml",
    "irm/a1-entity-transfer.toml",
    "irm/a2-bounded-receiver.toml",
    "irm/a3-input-priority.toml",
    "irm/b1-shared-resource.toml",
    "irm/c1-shared-event.toml",
    "irm/d1-shared-data.toml",
);

#[derive(Args)]
pub(super) struct Init {
    /// Which example
    #[arg(default_value = "beer-game")]
    example: String,
    /// Where to put its files. None that is there is replaced
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// List the examples
    #[arg(long, exclusive = true)]
    list: bool,
}

/// The example that a file belongs to, and the file's own name.
fn split(path: &str) -> (&str, &str) {
    match path.split_once('/').filter(|(folder, _)| *folder != "irm") {
        Some(parts) => parts,
        None => {
            let file = path.trim_start_matches("irm/");
            (file.trim_end_matches(".toml"), file)
        }
    }
}

/// The first sentence of the comment that a composite begins with.
fn gist(text: &str) -> String {
    let comment = Vec::from_iter(text.lines().map_while(|line| line.strip_prefix("# "))).join(" ");
    let sentence = comment.split_inclusive(". ").next().unwrap_or_default().trim();
    sentence.split_inclusive(", after ").next().unwrap_or_default().replace(", after ", ".")
}

fn create(path: &Path, text: &str) -> std::io::Result<()> {
    std::fs::create_dir_all(path.parent().unwrap_or(path))?;
    std::fs::File::create_new(path)?.write_all(text.as_bytes())
}

impl Init {
    pub(super) fn execute(&self, out: &mut impl Write) -> anyhow::Result<()> {
        let composites = FILES.iter().filter(|(path, _)| path.ends_with(".toml"));
        if self.list {
            let rows = Vec::from_iter(
                composites.map(|(path, text)| vec![split(path).0.into(), gist(text)]),
            );
            return Ok(table::write(&rows, usize::MAX, out)?);
        }
        let name = split(&self.example).0;
        let files = FILES.iter().filter(|(path, _)| split(path).0 == name);
        let within = |file| {
            if self.folder == Path::new(".") { PathBuf::from(file) } else { self.folder.join(file) }
        };
        let files = Vec::from_iter(files.map(|(path, text)| (within(split(path).1), text)));
        let Some((composite, _)) = files.first() else {
            let (message, known) = (
                format!("there is no example `{name}`"),
                composites.map(|(path, _)| split(path).0),
            );
            return Err(Error::unknown(message, name, "the examples", known).into());
        };
        if let Some((taken, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
            let help = format!("give another folder, as in `hermis init {name} new`");
            return Err(Error::new(format!("{} exists already", taken.display()), help).into());
        }
        for (path, text) in &files {
            create(path, text).with_context(|| format!("cannot write {}", path.display()))?;
            writeln!(out, "Wrote {}", printable(&path.display().to_string()))?;
        }
        let composite = composite.display().to_string();
        Ok(writeln!(
            out,
            "\nNext: hermis run {} --out results\n`hermis init --list` shows the other examples.",
            printable(&composite)
        )?)
    }
}
