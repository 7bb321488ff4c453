//! The command line.

mod conduct;
pub(crate) mod ending;
mod graph;
mod init;
mod inspect;
mod json;
mod parts;
pub(crate) mod profile;
mod schema;
pub(crate) mod studies;
mod summary;
pub(crate) mod table;
mod test;

use std::io::Write;
use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};
use conduct::{Engine, Output};
use hermis::{Inputs, Level, Study, Use};
pub(crate) use summary::heading;
use table::count;

use crate::experiment::{Compare, Input, Log, Optimize, Question, Request, Sweep};
use crate::vendor::{self, Language};

/// Supply-chain simulation across firms, from sandboxed WebAssembly models.
#[derive(Parser)]
#[command(
    version,
    after_help = "Examples:
  hermis init                             copy out the beer game
  hermis run beer-game.toml --out beer    run it, and write beer/report.html
  hermis help compare                     see a command's flags and examples

Exit status: 0 for success, 1 for a fault in a run, 2 for bad input."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a composite and print its measures
    #[command(after_help = "Examples:
  hermis run chain.toml --replications 20 --out results
  hermis run chain.toml --scenario lean --set shop.policy.level=7
  hermis run chain.toml --set 'experiment.precision={ of = \"shop.cost\", within = \"1%\" }'")]
    Run {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        output: Output,
    },
    /// Compare scenarios on common random numbers
    #[command(after_help = "Examples:
  hermis compare chain.toml
  hermis compare chain.toml lean fast --replications 30 --measure 'sum(*.cost)'")]
    Compare {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        compare: Compare,
        #[command(flatten)]
        output: Output,
    },
    /// Run a grid of values, or the rows of a table
    #[command(after_help = "Examples:
  hermis sweep chain.toml --vary shop.policy.min=2..6 --vary link.1.return-delay=1d,2d
  hermis sweep chain.toml --table designs.csv --replications 10 --out designs")]
    Sweep {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        sweep: Sweep,
        #[command(flatten)]
        output: Output,
    },
    /// Search for the best values under constraints, and test them on fresh seeds
    #[command(
        alias = "optimise",
        after_help = "Example:
  hermis optimize chain.toml --vary shop.policy.min=0..20 --vary shop.policy.max=5..40 \\
    --minimize shop.cost --subject-to 'shop.fill-rate >= 0.98'"
    )]
    Optimize {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        optimize: Optimize,
        #[command(flatten)]
        output: Output,
    },
    /// Repeat the experiment in a results folder from its copies, and check its digest
    #[command(after_help = "Example:\n  hermis reproduce results --mode optimistic")]
    Reproduce {
        /// A folder that `--out` wrote
        folder: PathBuf,
        #[command(flatten)]
        engine: Engine,
    },
    /// Check a composite, its scenarios, its models and its data without running it
    #[command(after_help = "Example:\n  hermis check chain.toml")]
    Check(Input),
    /// Run a composite in every mode, with forced rollbacks, and name the first difference
    #[command(after_help = "Example:\n  hermis verify chain.toml --until 30d")]
    Verify(Input),
    /// Show a model's ports, entity classes, parameters and measures
    #[command(after_help = "Examples:\n  hermis inspect\n  hermis inspect std:stock")]
    Inspect {
        /// `std:NAME`, or the path of a component. Without it, list the standard models
        model: Option<String>,
    },
    /// Print a composite's federates and links in Graphviz's DOT
    #[command(after_help = "Example:\n  hermis graph chain.toml | dot -Tsvg > chain.svg")]
    Graph(Input),
    /// Copy out an example to start from
    #[command(
        after_help = "Examples:\n  hermis init\n  hermis init --list\n  hermis init blood-supply study"
    )]
    Init(init::Init),
    /// Write a model to start from, with its test and a composite
    #[command(after_help = "Example:\n  hermis new workshop --lang python")]
    New {
        /// Where to put it. No file that is there is replaced
        folder: PathBuf,
        /// The language to write it in
        #[arg(long, default_value = "rust")]
        lang: Language,
    },
    /// Compile a model in Rust, Python or C to the component model.wasm
    #[command(after_help = "Example:\n  hermis build workshop")]
    Build {
        /// The folder of a model's source, or a folder of such folders
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Test that a model keeps to the contract, on generated input
    #[command(
        after_help = "Examples:\n  hermis test workshop\n  hermis test plant.wasm --set machines=3 --until 1y"
    )]
    Test(test::Test),
    /// Print the JSON Schema of composite files, for editors
    #[command(after_help = "Example:\n  hermis schema > hermis.schema.json")]
    Schema,
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(hermis completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Cli {
    pub(crate) fn execute(self, out: &mut impl Write) -> anyhow::Result<()> {
        let (question, input, output) = match self.command {
            Command::Run { input, output } => (Question::Run, input, output),
            Command::Compare { input, compare, output } => {
                (Question::Compare(compare), input, output)
            }
            Command::Sweep { input, sweep, output } => (Question::Sweep(sweep), input, output),
            Command::Optimize { input, optimize, output } => {
                (Question::Optimize(optimize), input, output)
            }
            Command::Reproduce { folder, engine } => {
                return conduct::reproduce(&folder, &engine, out);
            }
            Command::Check(input) => return check(&input, out),
            Command::Verify(input) => return verify(&input.open(Inputs::default())?, out),
            Command::Inspect { model: Some(model) } => {
                return Ok(inspect::model(&model, &*hermis::describe(&model)?, out)?);
            }
            Command::Inspect { model: None } => return inspect::standard_models(out),
            Command::Graph(input) => {
                return Ok(graph::write(input.open(Inputs::default())?.plan(), out)?);
            }
            Command::Init(init) => return init.execute(out),
            Command::New { folder, lang } => return vendor::new(&folder, lang, out),
            Command::Build { folder } => return vendor::build(&folder, out),
            Command::Test(test) => return test.execute(out),
            Command::Schema => return schema::write(out),
            Command::Completions { shell } => {
                // It would panic at a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "hermis", &mut script);
                return Ok(out.write_all(&script)?);
            }
        };
        conduct::experiment(&Request { question, input }, &output, out)
    }
}

fn check(input: &Input, out: &mut impl Write) -> anyhow::Result<()> {
    /// The most places that are listed for one reference model.
    const MAX_PLACES: usize = 8;

    let study = input.open(Inputs::default())?;
    let (uses, mut rows) =
        (study.check(&mut Log::shown(&study, Some(Level::Info), false))?, Vec::new());
    let scenarios = if input.scenario.is_none() { &study.plan().scenarios[1..] } else { &[] };
    for scenario in scenarios {
        study.reopen(&input.overrides(Some(scenario)))?.check(&mut ())?;
    }
    let mut facts = vec![count(study.plan().ids().len() as u64, "federate")];
    facts.extend((!scenarios.is_empty()).then(|| count(scenarios.len() as u64, "scenario")));
    let name = input.composite.display().to_string();
    writeln!(out, "{} is sound: {}.", hermis_composite::printable(&name), facts.join(", "))?;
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
