//! The command line.

mod access;
mod build;
mod check;
mod cluster;
mod compose;
mod experiment;
mod graph;
mod init;
mod inspect;
mod pack;
mod publish;
mod request;
mod schema;
mod search;
mod test;

use std::io::Write;
use std::path::PathBuf;

use build::LanguageFlag;
use check::{check, verify};
use clap::{CommandFactory, Parser, Subcommand};
use cluster::BrokerFlags;
use compose::Compose;
use experiment::{EngineFlags, OutputFlags};
use hermis_composite::printable_path;
use hermis_experiment::{CompositeInput, Question, Request};
use hermis_study::Inputs;
use request::{CompareFlags, InputFlags, OptimizeFlags, SweepFlags, open_study};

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
    #[command(flatten)]
    access: access::AccessFlags,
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
        input: InputFlags,
        #[command(flatten)]
        output: OutputFlags,
    },
    /// Compare scenarios on common random numbers
    #[command(after_help = "Examples:
  hermis compare chain.toml
  hermis compare chain.toml lean fast --replications 30 --measure 'sum(*.cost)'")]
    Compare {
        #[command(flatten)]
        input: InputFlags,
        #[command(flatten)]
        compare: CompareFlags,
        #[command(flatten)]
        output: OutputFlags,
    },
    /// Run a grid of values, or the rows of a table
    #[command(after_help = "Examples:
  hermis sweep chain.toml --vary shop.policy.min=2..6 --vary link.1.return-delay=1d,2d
  hermis sweep chain.toml --table designs.csv --replications 10 --out designs")]
    Sweep {
        #[command(flatten)]
        input: InputFlags,
        #[command(flatten)]
        sweep: SweepFlags,
        #[command(flatten)]
        output: OutputFlags,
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
        input: InputFlags,
        #[command(flatten)]
        optimize: OptimizeFlags,
        #[command(flatten)]
        output: OutputFlags,
    },
    /// Repeat the experiment in a results folder from its copies, and check its digest
    #[command(after_help = "Example:\n  hermis reproduce results --mode optimistic")]
    Reproduce {
        /// A folder that `--out` wrote
        folder: PathBuf,
        #[command(flatten)]
        engine: EngineFlags,
    },
    /// Check a composite, its scenarios, its models and its data without running it
    #[command(after_help = "Example:\n  hermis check chain.toml")]
    Check {
        #[command(flatten)]
        input: InputFlags,
        #[command(flatten)]
        broker: BrokerFlags,
    },
    /// Run a composite in every mode, with forced rollbacks, and name the first difference
    #[command(after_help = "Example:\n  hermis verify chain.toml --until 30d")]
    Verify(InputFlags),
    /// Show a model's ports, entity classes, parameters and measures
    #[command(after_help = "Examples:\n  hermis inspect\n  hermis inspect std:stock")]
    Inspect {
        /// `std:NAME`, a file, or a name in a model base. Without it, list the standard models
        model: Option<String>,
        #[command(flatten)]
        broker: BrokerFlags,
    },
    /// Print a composite's federates and links in Graphviz's DOT
    #[command(after_help = "Example:\n  hermis graph chain.toml | dot -Tsvg > chain.svg")]
    Graph {
        #[command(flatten)]
        input: InputFlags,
        #[command(flatten)]
        broker: BrokerFlags,
    },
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
        lang: LanguageFlag,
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
        after_help = "Examples:\n  hermis test workshop\n  hermis test plant.wasm --set machines=3 --until 52w"
    )]
    Test(test::Test),
    /// Make a key, to sign packages with and to receive them
    #[command(after_help = "Example:\n  hermis keygen --out acme")]
    Keygen {
        /// The private key to write. The public one gets `.pub` after that
        #[arg(long, value_name = "KEY")]
        out: PathBuf,
        /// The name that others see with it [default: the file's]
        #[arg(long)]
        name: Option<String>,
    },
    /// Sign a model, put it under your terms, and encrypt it for its recipients
    #[command(
        after_help = "Example:\n  hermis pack mill.wasm --sign acme --to buyer.pub --terms terms.toml --out mill.hpk"
    )]
    Pack(pack::Pack),
    /// Add a version of a model to a model base
    #[command(
        after_help = "Examples:\n  hermis publish mill.hpk acme/mill@1.0.0 --detail 2\n  hermis publish mill.hpk acme/mill@1.0.0 --base oci://registry.example/models"
    )]
    Publish(publish::Publish),
    /// Find models in the model bases
    #[command(
        after_help = "Examples:\n  hermis search --type cpu-maker --measure scrapped\n  hermis search --tree"
    )]
    Search(search::Search),
    /// Copy a model out of a base, or pin a composite's models in its lock file
    #[command(
        after_help = "Examples:\n  hermis pull acme/mill@1\n  hermis pull chain.toml --update"
    )]
    Pull(publish::Pull),
    /// Put a composite together from the model bases, step by step or from your needs
    #[command(after_help = "Examples:
  hermis compose --out chain.toml
  hermis compose --start computer-maker --with cpu-maker --measure scrapped --out chain.toml
  hermis compose chain.toml --replace cpu-maker")]
    Compose(Compose),
    /// Write a composite's entity classes for another tool
    #[command(after_help = "Example:\n  hermis export chain.toml --hla")]
    Export {
        #[command(flatten)]
        input: InputFlags,
        /// As an IEEE 1516-2010 FOM, NAME.xml, and an HLA 1.3 FED file, NAME.fed
        #[arg(long, required = true)]
        hla: bool,
        /// The files' path without an extension [default: the composite's]
        #[arg(long, value_name = "NAME")]
        out: Option<PathBuf>,
        #[command(flatten)]
        broker: BrokerFlags,
    },
    /// Take replications from a broker's queue, until stopped
    #[command(after_help = "Example:\n  hermis worker --nats nats://localhost:4222 --threads 4")]
    Worker {
        /// How many to run at once [default: one per core]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: Option<u16>,
        #[command(flatten)]
        broker: BrokerFlags,
    },
    /// Host federates of other machines' runs, and serve private models, until stopped
    #[command(after_help = "Examples:
  hermis node --nats nats://localhost:4222 --name east
  hermis node --nats tls://broker.example --name acme --nats-creds acme.creds \\
    --serve mill=mill.wasm --terms mill=terms.toml --coordinator buyer.pub")]
    Node(cluster::NodeFlags),
    /// Show who is on a broker, each run's GVT, and who waits for whom
    #[command(after_help = "Example:\n  hermis status --nats nats://localhost:4222")]
    Status {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        broker: BrokerFlags,
    },
    /// Print the JSON Schema of composite files, for editors
    #[command(after_help = "Example:\n  hermis schema > hermis.schema.json")]
    Schema,
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(hermis completions bash)")]
    Completions { shell: clap_complete::Shell },
}

/// Names the files that a command has written.
fn report_written(paths: &[PathBuf], out: &mut impl Write) -> std::io::Result<()> {
    paths.iter().try_for_each(|path| writeln!(out, "Wrote {}", printable_path(path)))
}

impl Cli {
    pub(crate) fn execute(self, out: &mut impl Write) -> anyhow::Result<()> {
        let access = self.access.read()?;
        let (question, input, output) = match self.command {
            Command::Run { input, output } => (Question::Run, input, output),
            Command::Compare { input, compare, output } => (compare.into(), input, output),
            Command::Sweep { input, sweep, output } => (sweep.into(), input, output),
            Command::Optimize { input, optimize, output } => (optimize.into(), input, output),
            Command::Reproduce { folder, engine } => {
                return experiment::reproduce(&folder, &engine, &access, out);
            }
            Command::Check { input, broker } => {
                return check(&input.into(), &broker.add_to(access), out);
            }
            Command::Verify(input) => {
                return verify(&open_study(&input.into(), Inputs::default(), &access)?, out);
            }
            Command::Inspect { model: Some(model), broker } => {
                let model = build::resolve_model(&model);
                return inspect::describe_model(&model, broker.add_to(access), out);
            }
            Command::Inspect { model: None, .. } => return inspect::list_standard_models(out),
            Command::Graph { input, broker } => {
                let study = open_study(&input.into(), Inputs::default(), &broker.add_to(access))?;
                return Ok(graph::write(study.plan(), out)?);
            }
            Command::Init(init) => return init.execute(out),
            Command::New { folder, lang } => return build::new(&folder, lang, out),
            Command::Build { folder } => return build::build(&folder, out),
            Command::Test(test) => return test.execute(access, out),
            Command::Keygen { out: path, name } => {
                return pack::keygen(&path, name.as_deref(), out);
            }
            Command::Pack(pack) => return pack.execute(access, out),
            Command::Publish(publish) => return publish.execute(access, out),
            Command::Search(search) => return search.execute(&access, out),
            Command::Pull(pull) => return pull.execute(access, out),
            Command::Compose(compose) => return compose.execute(&access, out),
            Command::Export { input, out: stem, broker, .. } => {
                let access = broker.add_to(access);
                let input = CompositeInput::from(input);
                let stem = stem.unwrap_or(input.composite.with_extension(""));
                let study = open_study(&input, Inputs::default(), &access)?;
                let written = hermis_exchange::hla::export(study.plan(), study.packages(), &stem)?;
                return Ok(report_written(&written, out)?);
            }
            Command::Worker { threads, broker } => {
                return cluster::worker(&broker, threads, &access, out);
            }
            Command::Node(node) => return node.execute(access, out),
            Command::Status { json: true, broker } => return cluster::status_as_json(&broker, out),
            Command::Status { json: false, broker } => return cluster::status(&broker, out),
            Command::Schema => return schema::write(out),
            Command::Completions { shell } => {
                // The script is buffered, because `generate` would panic at a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "hermis", &mut script);
                return Ok(out.write_all(&script)?);
            }
        };
        experiment::run(&Request { question, input: input.into() }, &output, &access, out)
    }
}
