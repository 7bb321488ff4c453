//! What an experiment is to find out. A manifest stores the request, so the names of these fields
//! are part of its format.

use std::path::PathBuf;

use hermis_study::{Access, Inputs, Library, Override, Study};
use serde::{Deserialize, Serialize};

/// A composite, and the changes to it that hold for all its variants. Values are text, as users
/// write them, and are checked when the composite is read.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct CompositeInput {
    /// The composite's TOML file.
    pub composite: PathBuf,
    /// The scenario of the composite to apply.
    pub scenario: Option<String>,
    /// The seed, in place of the file's.
    pub seed: Option<String>,
    /// The end of the run, in place of the file's.
    pub until: Option<String>,
    /// The number of replications, in place of the file's.
    pub replications: Option<String>,
    /// The number of the first replication, in place of the file's.
    pub first_replication: Option<String>,
    /// Changes to other keys, each as `KEY=VALUE`.
    pub set: Vec<String>,
}

impl CompositeInput {
    /// The changes to the file, in order: the scenario, then `set`, then the other fields. A
    /// `scenario` that is given here takes the place of [`Self::scenario`].
    pub fn overrides(&self, scenario: Option<&str>) -> Vec<Override> {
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

    /// Reads the composite and loads its models. Files that `inputs` has are not read again.
    ///
    /// # Errors
    ///
    /// If the composite, its data or a model is wrong.
    pub fn open(&self, inputs: Inputs, access: &Access) -> Result<Study, hermis_study::Error> {
        let library = Library::new(access.clone(), Some(&self.composite));
        Study::open_from(inputs, library, &self.composite, &self.overrides(None))
    }
}

/// A comparison of scenarios on common random numbers.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Compare {
    /// The scenarios, with the baseline first. If there are none, all are compared with `base`.
    pub scenarios: Vec<String>,
    /// The measures or expressions to show.
    pub measure: Vec<String>,
}

/// A run of each point of a grid, of each row of a table, or of both together.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Sweep {
    /// The axes of the grid, each as `KEY=VALUES`.
    pub vary: Vec<String>,
    /// The path of a table whose headings are keys.
    pub table: Option<String>,
    /// The measures or expressions to show.
    pub measure: Vec<String>,
}

/// A search for the best values of some keys.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Optimize {
    /// The values to search, each as `KEY=VALUES`.
    pub vary: Vec<String>,
    /// The expression whose mean is to be least.
    pub minimize: Option<String>,
    /// The expression whose mean is to be greatest, if none is to be least.
    pub maximize: Option<String>,
    /// The comparisons that the means must meet.
    pub subject_to: Vec<String>,
    /// The most points to try.
    pub points: u32,
    /// Further measures or expressions to show.
    pub measure: Vec<String>,
}

/// The kind of an experiment, with what that kind needs to know.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Question {
    /// What are the composite's measures?
    Run,
    /// How do its scenarios differ?
    Compare(Compare),
    /// How do its measures change with some keys?
    Sweep(Sweep),
    /// Which values of some keys are best?
    Optimize(Optimize),
}

/// All that decides an experiment's results, besides its files.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// What is to be found out.
    #[serde(flatten)]
    pub question: Question,
    /// The composite that the question is about.
    #[serde(flatten)]
    pub input: CompositeInput,
}

impl Request {
    /// The measures or expressions that the user has asked to see.
    pub(crate) fn measures(&self) -> &[String] {
        match &self.question {
            Question::Run => &[],
            Question::Compare(Compare { measure, .. })
            | Question::Sweep(Sweep { measure, .. })
            | Question::Optimize(Optimize { measure, .. }) => measure,
        }
    }
}
