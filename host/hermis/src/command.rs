//! The command line.

mod folder;
mod inspect;
mod json;
mod parts;
mod profile;
mod progress;
mod recorder;
mod run;
mod summary;
mod table;

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use hermis::{Override, Study, Use};
use hermis_kernel::Level;
use progress::Progress;
use recorder::Recorder;
use table::count;

/// Supply-chain simulation across firms, from sandboxed WebAssembly models.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 for success, 1 for a fault in a run, 2 for bad input."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a composite and print its measures
    Run(run::Run),
    /// Check a composite, its models and its data without running it
    Check(Input),
    /// Run a composite in every mode, with forced rollbacks, and name the first difference
    Verify(Input),
    /// Show a model's ports, entity classes, parameters and measures
    Inspect {
        /// `std:NAME`, or the path of a component. Without it, list the standard models
        model: Option<String>,
    },
}

#[derive(Args)]
struct Input {
    /// The composite's TOML file
    composite: PathBuf,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    seed: Option<String>,
    /// Run to this time, such as 90d, in place of the file's
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    until: Option<String>,
    /// Change a key of the file, such as federate.shop.params.policy.level=7
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Input {
    fn open(&self) -> Result<Study, hermis::Error> {
        let flags = [
            ("--seed", "experiment.seed", &self.seed),
            ("--until", "experiment.until", &self.until),
        ];
        let flags = flags
            .into_iter()
            .filter_map(|(flag, key, value)| Some(Override::flag(flag, key, value.as_ref()?)));
        let overrides: Vec<_> =
            self.set.iter().map(|text| Override::set(text)).chain(flags).collect();
        Study::open(&self.composite, &overrides)
    }
}

impl Cli {
    pub(crate) fn execute(self, out: &mut impl Write) -> anyhow::Result<()> {
        match self.command {
            Command::Run(run) => run.execute(out),
            Command::Check(input) => check(&input, out),
            Command::Verify(input) => verify(&input.open()?, out),
            Command::Inspect { model: Some(model) } => {
                Ok(inspect::model(&model, &*hermis::describe(&model)?, out)?)
            }
            Command::Inspect { model: None } => inspect::standard_models(out),
        }
    }
}

fn check(input: &Input, out: &mut impl Write) -> anyhow::Result<()> {
    /// The most places that are listed for one reference model.
    const MAX_PLACES: usize = 8;

    let study = input.open()?;
    let (log, progress) = (Some(Level::Info), Progress::new(&study.plan().experiment));
    let uses = study.check(&mut Recorder { study: &study, log, folder: None, progress })?;
    let mut rows = Vec::new();
    let federates = count(study.plan().ids().len() as u64, "federate");
    writeln!(out, "{} is sound: {federates}.", input.composite.display())?;
    for Use { number, name, mut places, .. } in uses {
        if places.len() > MAX_PLACES {
            let more = places.split_off(MAX_PLACES - 1).len();
            places.push(format!("and {more} more"));
        }
        let mut title = format!("  {number}  {name}");
        rows.extend(places.into_iter().map(|place| vec![std::mem::take(&mut title), place]));
    }
    if !rows.is_empty() {
        writeln!(out, "\nIt uses these reference models of SISO-STD-006-2010:")?;
    }
    Ok(table::write(&rows, usize::MAX, out)?)
}

fn verify(study: &Study, out: &mut impl Write) -> anyhow::Result<()> {
    let (mut written, mut summary) = (Ok(()), String::new());
    study.verify(|trial, results| {
        let rollbacks = count(results.engine.rollbacks, "rollback");
        written = writeln!(out, "ok  {:<42}{rollbacks}", trial.name).and_then(|()| out.flush());
        summary =
            format!("{}, digest {}", count(results.engine.messages, "message"), results.digest);
    })?;
    Ok(written.and(writeln!(out, "\nAll runs agree: {summary}."))?)
}
