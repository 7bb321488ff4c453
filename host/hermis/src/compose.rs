//! `hermis compose`: the blackboard of HerMIS (Arunachalam 2000, section 5.3.4).

mod board;
mod catalogue;
mod dialogue;
mod replace;
mod solve;

use std::io::Write;
use std::path::{Path, PathBuf};

use board::Board;
use catalogue::Catalogue;
use clap::Args;
use hermis_composite::Error;
use hermis_exchange::Base;
use hermis_study::{Access, Inputs, Library, Study};

use crate::kit::shown;
use crate::stderr::say;

#[derive(Args)]
pub(crate) struct Compose {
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

/// Where a board goes, and what it is checked with.
struct Target<'a> {
    path: &'a Path,
    access: &'a Access,
}

impl Target<'_> {
    fn text(&self, board: &Board<'_>) -> String {
        let is_here = self.path.parent().is_none_or(|folder| folder.as_os_str().is_empty());
        let bases = self.access.bases.iter().map(|base| match base {
            Base::Folder(path) if !is_here => {
                std::path::absolute(path).unwrap_or_default().display().to_string()
            }
            other => other.to_string(),
        });
        board.toml(&Vec::from_iter(bases))
    }

    /// Loads its models and starts them, as `hermis check` would.
    fn check(&self, board: &Board<'_>) -> Result<Study, hermis_study::Error> {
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

    fn write(&self, board: &Board<'_>, out: &mut impl Write) -> anyhow::Result<()> {
        crate::kit::copy_out(
            &[(self.path.into(), &self.text(board))],
            "give `--out` another name",
            out,
        )?;
        out.flush()?;
        match self.check(board) {
            Ok(study) => {
                study.save_lock()?;
                let idle = Vec::from_iter(board.ports_without_demand().map(|end| board.name(end)));
                if !idle.is_empty() {
                    let message = format!("no demand reaches `{}`", idle.join("`, `"));
                    say(&format!(
                        "{}\n",
                        Error::new(message, "link a customer to each").into_warning()
                    ));
                }
                let verdict = if idle.is_empty() { "It is sound." } else { "It can run." };
                writeln!(out, "{verdict} Next: hermis run {}", shown(self.path))?;
            }
            Err(error) => say(&format!(
                "Its links are sound, but it cannot run yet:\n{}\n",
                error.to_string().replacen("error: ", "note: ", 1)
            )),
        }
        Ok(())
    }
}

impl Compose {
    pub(crate) fn execute(&self, access: &Access, out: &mut impl Write) -> anyhow::Result<()> {
        if let Some((federate, composite)) = self.replace.as_ref().zip(self.composite.as_ref()) {
            return replace::list(composite, federate, access, out);
        } else if self.out.symlink_metadata().is_ok() {
            return Err(Error::new(
                format!("{} exists already", self.out.display()),
                "give `--out` another name",
            )
            .into());
        }
        let (catalogue, target) = (Catalogue::read(access)?, Target { path: &self.out, access });
        let Some(start) = &self.start else {
            return dialogue::hold(&catalogue, &target, &mut std::io::stdin().lock(), out);
        };
        let mut board = solve::solve(&catalogue, start, &self.with, &self.measure)?;
        self.set.iter().try_for_each(|assignment| board.set(assignment))?;
        board.show(out)?;
        target.write(&board, out)
    }
}
