//! The flags that say what an experiment is to find out.

use std::path::PathBuf;

use clap::Args;
use hermis_composite::printable_path;
use hermis_experiment::{Compare, CompositeInput, Optimize, Question, Sweep};
use hermis_study::{Access, Inputs, Study};

use crate::terminal::{say, warn};

#[derive(Args)]
pub(super) struct InputFlags {
    /// The composite's TOML file
    composite: PathBuf,
    /// Apply this scenario of the composite
    #[arg(long, value_name = "NAME")]
    scenario: Option<String>,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    seed: Option<String>,
    /// Run to this time, such as 90d, in place of the file's
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    until: Option<String>,
    /// Run this many replications, in place of the file's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    replications: Option<String>,
    /// Begin with the replication of this number
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    first_replication: Option<String>,
    /// Change a key of the file: federate.shop.params.policy.level=7, or for short
    /// shop.policy.level=7
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl From<InputFlags> for CompositeInput {
    fn from(flags: InputFlags) -> Self {
        let InputFlags { composite, scenario, seed, until, replications, first_replication, set } =
            flags;
        Self { composite, scenario, seed, until, replications, first_replication, set }
    }
}

/// Reads a composite, shows any warnings about it, and pins the versions of its models.
pub(super) fn open_study(
    input: &CompositeInput,
    inputs: Inputs,
    access: &Access,
) -> Result<Study, hermis_study::Error> {
    let is_from_disk = inputs.all().is_empty();
    let study = input.open(inputs, access)?;
    study.plan().warnings.iter().for_each(warn);
    for (name, _) in study.inputs().all().iter().filter(|_| is_from_disk) {
        hermis_toolchain::staleness_warning(name.as_ref()).inspect(warn);
    }
    pin_models(&study);
    Ok(study)
}

/// Writes the versions of a composite's models to its lock file, so that later runs get the same
/// ones. A failure is only a warning.
pub(super) fn pin_models(study: &Study) {
    match study.save_lock() {
        Ok(None) => {}
        Ok(Some(lock)) => say(&format!("Pinned its models in {}.\n", printable_path(&lock))),
        Err(error) => say(&format!("{}\n", error.to_string().replacen("error", "warning", 1))),
    }
}

#[derive(Args)]
pub(super) struct CompareFlags {
    /// The first is the baseline. `base` is the composite as it stands [default: `base`, then all]
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<String>,
    /// Show this measure or expression, such as 'sum(*.cost)'
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

impl From<CompareFlags> for Question {
    fn from(CompareFlags { scenarios, measure }: CompareFlags) -> Self {
        Self::Compare(Compare { scenarios, measure })
    }
}

#[derive(Args)]
pub(super) struct SweepFlags {
    /// Try each value of a key: 4,6,9 or 4..10 or 1d..3d:0.5d. Several of these make a grid
    #[arg(long, value_name = "KEY=VALUES", required_unless_present = "table")]
    vary: Vec<String>,
    /// Try each row of a CSV, TSV or xlsx file whose headings are keys
    #[arg(long, value_name = "FILE")]
    table: Option<String>,
    /// Show this measure or expression, such as 'sum(*.cost)'
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

impl From<SweepFlags> for Question {
    fn from(SweepFlags { vary, table, measure }: SweepFlags) -> Self {
        Self::Sweep(Sweep { vary, table, measure })
    }
}

#[derive(Args)]
pub(super) struct OptimizeFlags {
    /// Search the values of a key: 0..20 or 0.5..2:0.25 or a list
    #[arg(long, value_name = "KEY=VALUES", required = true)]
    vary: Vec<String>,
    /// The measure or expression whose mean is to be least
    #[arg(
        long,
        alias = "minimise",
        value_name = "EXPRESSION",
        required_unless_present = "maximize"
    )]
    minimize: Option<String>,
    /// The measure or expression whose mean is to be greatest
    #[arg(long, alias = "maximise", value_name = "EXPRESSION", conflicts_with = "minimize")]
    maximize: Option<String>,
    /// A comparison that the means must meet, such as 'shop.fill-rate >= 0.98'
    #[arg(long, value_name = "CONDITION")]
    subject_to: Vec<String>,
    /// The most points to try
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    points: u32,
    /// Also show this measure or expression
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

impl From<OptimizeFlags> for Question {
    fn from(flags: OptimizeFlags) -> Self {
        let OptimizeFlags { vary, minimize, maximize, subject_to, points, measure } = flags;
        Self::Optimize(Optimize { vary, minimize, maximize, subject_to, points, measure })
    }
}
