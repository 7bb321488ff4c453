//! `hermis compose`.

mod dialogue;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use hermis_composite::{Error, printable, printable_path};
use hermis_embedded::{File, write_new};
use hermis_exchange::Base;
use hermis_exchange::compose::{Blackboard, Replacement, replacements, solve};
use hermis_report::table::{self, Align};
use hermis_study::{Access, Inputs, Library, Study};

use super::report_written;
use super::search::warn_of_card;
use crate::terminal::{say, warn};

#[derive(Args)]
pub(super) struct Compose {
    /// The model type, or the model, to start from. With this it asks nothing
    #[arg(long, value_name = "TYPE")]
    start: Option<String>,
    /// A model type, or a model, that must be among the partners
    #[arg(long, value_name = "TYPE", requires = "start")]
    with: Vec<String>,
    /// A measure that some model must offer
    #[arg(long, value_name = "NAME", requires = "start")]
    measure: Vec<String>,
    /// Give a key of the composite a value: demand.quantity=5, link.0.delay=2d
    #[arg(long, value_name = "KEY=VALUE", requires = "start")]
    set: Vec<String>,
    /// The composite to write. It must be new
    #[arg(long, value_name = "FILE", default_value = "composite.toml")]
    out: PathBuf,
    /// List the models that could take this federate's place in COMPOSITE, and write nothing
    #[arg(long, value_name = "FEDERATE", requires = "composite", conflicts_with_all = ["start", "out"])]
    replace: Option<String>,
    /// With --replace, the composite
    #[arg(requires = "replace")]
    composite: Option<PathBuf>,
}

/// The composite file to write, with the keys and model bases that it is checked with.
struct Target<'a> {
    path: &'a Path,
    access: &'a Access,
}

impl Target<'_> {
    /// The text of the composite. Unless the file goes in the current folder, the paths of model
    /// bases are made absolute.
    fn text(&self, board: &Blackboard<'_>) -> String {
        let is_here = self.path.parent().is_none_or(|folder| folder.as_os_str().is_empty());
        let bases = self.access.bases.iter().map(|base| match base {
            Base::Folder(path) if !is_here => {
                std::path::absolute(path).unwrap_or_default().display().to_string()
            }
            other => other.to_string(),
        });
        board.toml(&Vec::from_iter(bases))
    }

    /// Loads the composite's models and starts them, as `hermis check` would.
    fn check(&self, board: &Blackboard<'_>) -> Result<Study, hermis_study::Error> {
        let inputs = Inputs::default();
        inputs.get(&self.path.display().to_string(), || Ok(self.text(board).into()))?;
        let study = Study::open_from(
            inputs,
            Library::new(self.access.clone(), Some(self.path)),
            self.path,
            &[],
        )?;
        study.check(&mut ()).map(|_| study)
    }

    fn write(&self, board: &Blackboard<'_>, out: &mut impl Write) -> anyhow::Result<()> {
        let folder = self.path.parent().unwrap_or(self.path);
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let file = File::new(name, self.text(board));
        report_written(&write_new(folder, &[file], "give `--out` another name")?, out)?;
        out.flush()?;
        match self.check(board) {
            Ok(study) => {
                study.save_lock()?;
                let idle_ports =
                    Vec::from_iter(board.ports_without_demand().map(|end| board.name(end)));
                if !idle_ports.is_empty() {
                    let message = format!("no demand reaches `{}`", idle_ports.join("`, `"));
                    warn(&Error::new(message, "link a customer to each").into_warning());
                }
                let verdict = if idle_ports.is_empty() { "It is sound." } else { "It can run." };
                writeln!(out, "{verdict} Next: hermis run {}", printable_path(self.path))?;
            }
            Err(error) => say(&format!(
                "Its links are sound, but it cannot run yet:\n{}\n",
                error.to_string().replacen("error: ", "note: ", 1)
            )),
        }
        Ok(())
    }
}

fn write_board(board: &Blackboard<'_>, out: &mut impl Write) -> std::io::Result<()> {
    let rows = board.contents().map(|[name, what]| vec![format!("  {name}"), what]);
    table::write(&Vec::from_iter(rows), Align::Left, out)
}

fn list_replacements(
    path: &Path,
    federate: &str,
    access: &Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let inputs = Inputs::default();
    let mut library = Library::new(access.clone(), Some(path));
    let own_bases = hermis_composite::bases(path, &inputs)?;
    let mut access = access.clone();
    access.bases = access
        .bases_with(own_bases.iter().map(|base| Base::new(base, path.parent().unwrap_or(path))));
    let catalogue = access.catalogue(warn_of_card)?;
    let found = replacements(path, federate, &catalogue, &inputs, &mut |model| {
        library.find(model, &inputs)
    })?;

    let mut rows = vec![["  model", "type", "detail", "if you"].map(String::from).to_vec()];
    rows.extend(found.possible.iter().map(|Replacement { candidate, changes }| {
        let detail = candidate.detail.map_or("-".into(), |level| level.to_string());
        let model_type = candidate.model.model_type.clone();
        vec![format!("  {}", candidate.reference), model_type, detail, changes.join("; ")]
    }));
    writeln!(out, "These can take the place of `{}`:", printable(federate))?;
    table::write(&rows, Align::Left, out)?;
    if !found.refused.is_empty() {
        writeln!(out, "\nThese are of its type, and cannot:")?;
    }
    let rows =
        found.refused.into_iter().map(|(it, reason)| vec![format!("  {}", it.reference), reason]);
    Ok(table::write(&Vec::from_iter(rows), Align::Left, out)?)
}

impl Compose {
    pub(super) fn execute(&self, access: &Access, out: &mut impl Write) -> anyhow::Result<()> {
        if let Some((federate, composite)) = self.replace.as_ref().zip(self.composite.as_ref()) {
            return list_replacements(composite, federate, access, out);
        } else if self.out.symlink_metadata().is_ok() {
            return Err(Error::new(
                format!("{} exists already", self.out.display()),
                "give `--out` another name",
            )
            .into());
        }
        let catalogue = access.catalogue(warn_of_card)?;
        let target = Target { path: &self.out, access };
        let Some(start) = &self.start else {
            return dialogue::run(&catalogue, &target, &mut std::io::stdin().lock(), out);
        };
        let mut board = solve(&catalogue, start, &self.with, &self.measure)?;
        self.set.iter().try_for_each(|assignment| board.set(assignment))?;
        write_board(&board, out)?;
        target.write(&board, out)
    }
}
