//! What an experiment is to be, as the command line says it. A manifest keeps this, so its keys are
//! part of that format.

use std::path::PathBuf;

use clap::Args;
use hermis_study::{Access, Inputs, Library, Override, Study};
use serde::{Deserialize, Serialize};

#[derive(Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Input {
    /// The composite's TOML file
    pub(crate) composite: PathBuf,
    /// Apply this scenario of the composite
    #[arg(long, value_name = "NAME")]
    pub(crate) scenario: Option<String>,
    /// Use this seed in place of the file's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    seed: Option<String>,
    /// Run to this time, such as 90d, in place of the file's
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    until: Option<String>,
    /// Run so many replications, in place of the file's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    replications: Option<String>,
    /// Begin with the replication of this number
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    first_replication: Option<String>,
    /// Change a key of the file: federate.shop.params.policy.level=7, or for short shop.policy.level=7
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Input {
    /// A scenario, its own unless another is given, and then its other changes.
    pub(crate) fn overrides(&self, scenario: Option<&str>) -> Vec<Override> {
        let flags = [
            ("seed", &self.seed),
            ("until", &self.until),
            ("replications", &self.replications),
            ("first-replication", &self.first_replication),
        ];
        let flags = flags.into_iter().filter_map(|(key, value)| {
            Some(Override::flag(&format!("--{key}"), &format!("experiment.{key}"), value.as_ref()?))
        });
        let scenario = scenario.or(self.scenario.as_deref()).map(Override::scenario);
        scenario
            .into_iter()
            .chain(self.set.iter().map(|text| Override::set(text)))
            .chain(flags)
            .collect()
    }

    /// Reads the composite, and shows any warnings about its data.
    pub(crate) fn open(
        &self,
        inputs: Inputs,
        access: &Access,
    ) -> Result<Study, hermis_study::Error> {
        let is_from_disk = inputs.all().is_empty();
        let library = Library::new(access.clone(), Some(&self.composite));
        let study = Study::open_from(inputs, library, &self.composite, &self.overrides(None))?;
        study
            .plan()
            .warnings
            .iter()
            .for_each(|warning| crate::stderr::say(&format!("{warning}\n")));
        for (name, _) in study.inputs().all().iter().filter(|_| is_from_disk) {
            crate::vendor::warn_if_stale(name.as_ref());
        }
        pin(&study);
        Ok(study)
    }
}

/// Keeps the versions that a composite has been given, so that it gets them again.
pub(crate) fn pin(study: &Study) {
    match study.save_lock() {
        Ok(None) => {}
        Ok(Some(lock)) => {
            crate::stderr::say(&format!("Pinned its models in {}.\n", crate::kit::shown(&lock)))
        }
        Err(error) => {
            crate::stderr::say(&format!("{}\n", error.to_string().replacen("error", "warning", 1)))
        }
    }
}

#[derive(Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Compare {
    /// The first is the baseline. `base` is the composite as it stands [default: `base`, then all]
    #[arg(value_name = "SCENARIO")]
    pub(super) scenarios: Vec<String>,
    /// Show this measure or expression, such as 'sum(*.cost)'
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

#[derive(Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Sweep {
    /// Try each value of a key: 4,6,9 or 4..10 or 1d..3d:0.5d. Several of these make a grid
    #[arg(long, value_name = "KEY=VALUES", required_unless_present = "table")]
    pub(super) vary: Vec<String>,
    /// Try each row of a CSV, TSV or xlsx file whose headings are keys
    #[arg(long, value_name = "FILE")]
    pub(super) table: Option<String>,
    /// Show this measure or expression, such as 'sum(*.cost)'
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

#[derive(Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Optimize {
    /// Search the values of a key: 0..20 or 0.5..2:0.25 or a list
    #[arg(long, value_name = "KEY=VALUES", required = true)]
    pub(super) vary: Vec<String>,
    /// The measure or expression whose mean is to be least
    #[arg(
        long,
        alias = "minimise",
        value_name = "EXPRESSION",
        required_unless_present = "maximize"
    )]
    pub(super) minimize: Option<String>,
    /// The one whose mean is to be greatest
    #[arg(long, alias = "maximise", value_name = "EXPRESSION", conflicts_with = "minimize")]
    pub(super) maximize: Option<String>,
    /// A comparison that the means must meet, such as 'shop.fill-rate >= 0.98'
    #[arg(long, value_name = "CONDITION")]
    pub(super) subject_to: Vec<String>,
    /// The most points to try
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) points: u32,
    /// Also show this measure or expression
    #[arg(long, value_name = "EXPRESSION")]
    measure: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub(crate) enum Question {
    Run,
    Compare(Compare),
    Sweep(Sweep),
    Optimize(Optimize),
}

/// All that decides an experiment's results, besides its files.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Request {
    #[serde(flatten)]
    pub(crate) question: Question,
    #[serde(flatten)]
    pub(crate) input: Input,
}

impl Request {
    pub(super) fn measures(&self) -> &[String] {
        match &self.question {
            Question::Run => &[],
            Question::Compare(Compare { measure, .. })
            | Question::Sweep(Sweep { measure, .. })
            | Question::Optimize(Optimize { measure, .. }) => measure,
        }
    }
}
