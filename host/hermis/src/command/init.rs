//! `hermis init`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use hermis_composite::{Error, printable_path};
use hermis_embedded::{Example, File, examples, path_in, write_new};
use hermis_report::table::{self, Align};

use super::report_written;

const GITIGNORE: &str = ".venv/\n__pycache__/\nkeys/\nmodel.wasm\ntarget/\n";

#[derive(Args)]
pub(super) struct Init {
    /// Which example
    #[arg(default_value = "beer-game")]
    example: String,
    /// Where to put its files. No existing file is replaced
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// List the examples
    #[arg(long, exclusive = true)]
    list: bool,
}

impl Init {
    pub(super) fn execute(&self, out: &mut impl Write) -> anyhow::Result<()> {
        let all = examples();
        if self.list {
            let rows = Vec::from_iter(all.iter().map(|it| vec![it.name.clone(), it.summary()]));
            return Ok(table::write(&rows, Align::Left, out)?);
        }
        let name = Example::name_in(&self.example);
        let Some(example) = all.iter().find(|example| example.name == name) else {
            let message = format!("there is no example `{name}`");
            let known = all.iter().map(|example| &*example.name);
            return Err(Error::unknown(message, name, "the examples", known).into());
        };
        let mut files = example.files.clone();
        if example.has_source() && path_in(&self.folder, ".gitignore").symlink_metadata().is_err() {
            files.push(File::new(".gitignore", GITIGNORE));
        }
        let help = format!("give another folder, as in `hermis init {name} new`");
        report_written(&write_new(&self.folder, &files, &help)?, out)?;
        let build = match example.has_source() {
            true => format!("hermis build {} && ", printable_path(&self.folder)),
            false => String::new(),
        };
        let composite = printable_path(&path_in(&self.folder, &example.composite().path));
        writeln!(out, "\nNext: {build}hermis run {composite} --out results")?;
        Ok(writeln!(out, "`hermis init --list` shows the other examples.")?)
    }
}
