//! `hermis init`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use hermis_composite::Error;

use crate::kit::{self, shown, within};
use crate::table;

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

/// The example that a file belongs to, and the file's own name. An example is a composite alone, or
/// a folder whose composite is `composite.toml`.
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

fn is_composite(file: &str) -> bool {
    file.ends_with(".toml") && !file.contains('/')
}

impl Init {
    pub(super) fn execute(&self, out: &mut impl Write) -> anyhow::Result<()> {
        let all = kit::under("examples/").map(|(path, text)| (split(path), text));
        let mut composites =
            Vec::from_iter(all.clone().filter(|((_, file), _)| is_composite(file)));
        composites.sort_by_key(|((name, _), _)| name.as_bytes()[1].is_ascii_digit());
        if self.list {
            let rows = Vec::from_iter(
                composites.iter().map(|((name, _), text)| vec![name.to_string(), gist(text)]),
            );
            return Ok(table::write(&rows, usize::MAX, out)?);
        }
        let name = split(&self.example).0;
        let Some(((_, composite), _)) = composites.iter().find(|((own, _), _)| *own == name) else {
            let known = composites.iter().map(|((name, _), _)| *name);
            return Err(Error::unknown(
                format!("there is no example `{name}`"),
                name,
                "the examples",
                known,
            )
            .into());
        };
        let own = all.filter(|((own, _), _)| *own == name);
        let files =
            Vec::from_iter(own.clone().map(|((_, file), text)| (within(&self.folder, file), text)));
        kit::copy_out(
            &files,
            &format!("give another folder, as in `hermis init {name} new`"),
            out,
        )?;
        let has_source = own.into_iter().any(|((_, file), _)| file.contains('/'));
        let ignore = within(&self.folder, ".gitignore");
        if has_source && ignore.symlink_metadata().is_err() {
            kit::copy_out(
                &[(ignore, ".venv/\n__pycache__/\nkeys/\nmodel.wasm\ntarget/\n")],
                "",
                out,
            )?;
        }
        let build =
            if has_source { &format!("hermis build {} && ", shown(&self.folder)) } else { "" };
        let composite = shown(&within(&self.folder, composite));
        writeln!(out, "\nNext: {build}hermis run {composite} --out results")?;
        Ok(writeln!(out, "`hermis init --list` shows the other examples.")?)
    }
}
