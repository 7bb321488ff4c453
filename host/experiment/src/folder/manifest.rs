//! `manifest.json`: all that it takes to run an experiment again.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_file};
use hermis_sandbox::INTERFACE;
use hermis_study::Inputs;
use serde::{Deserialize, Serialize};

use super::{INPUTS_FOLDER, MANIFEST_FILE, SeriesOptions, UNFINISHED_FOLDER, write_atomically};
use crate::{Findings, Request};

const FORMAT: u64 = 1;

/// A file that the experiment has read.
#[derive(Serialize, Deserialize)]
struct InputFile {
    /// The file's name as the composite or the command line gives it.
    name: String,
    sha256: String,
    /// The name of its copy in `inputs/`.
    copy: String,
}

/// The copy of a standard model that lies beside unfinished work.
pub(super) struct StandardModelCopy {
    pub(super) name: String,
    pub(super) path: PathBuf,
}

/// The request, the inputs and the digest of an experiment. The names of the fields are the keys of
/// `manifest.json`.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u64,
    /// The version of hermis that ran the experiment.
    pub hermis: String,
    interface: String,
    /// What the experiment was to find out.
    pub request: Request,
    /// How many replications of each variant have their time series kept.
    series: u64,
    /// Whether the messages of those replications are kept too.
    trace: bool,
    inputs: Vec<InputFile>,
    /// In an unfinished experiment, the files that had been read before it was resumed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    earlier: Vec<InputFile>,
    /// The seed, once the experiment is finished.
    seed: Option<u64>,
    /// The digest of the findings, once the experiment is finished.
    pub digest: Option<String>,
    /// Whether the command ended with status 1, even though it wrote results.
    pub(super) failed: bool,
}

fn is_standard_model(name: &str) -> bool {
    name.starts_with("std:")
}

fn is_safe_in_file_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_.".contains(c)
}

impl InputFile {
    fn new(name: String, bytes: &[u8]) -> Self {
        let sha256 = hermis_exchange::sha256(bytes);
        let file_name = name.rsplit(['/', '\\']).next().unwrap_or_default();
        let make_safe = |c| if is_safe_in_file_name(c) { c } else { '-' };
        let file_name = String::from_iter(file_name.chars().take(100).map(make_safe));
        let extension = if is_standard_model(&name) { ".wasm" } else { "" };
        let copy = format!("{}-{file_name}{extension}", &sha256[..12]);
        Self { name, sha256, copy }
    }

    fn list(inputs: &Inputs) -> Vec<Self> {
        inputs.all().into_iter().map(|(name, bytes)| Self::new(name, &bytes)).collect()
    }

    /// Whether hermis could have given the copy its name, which then cannot lead out of the folder.
    fn has_valid_copy_name(&self) -> bool {
        self.copy.chars().all(is_safe_in_file_name)
            && self
                .sha256
                .get(..12)
                .is_some_and(|start| self.copy.starts_with(&format!("{start}-")))
    }
}

impl Manifest {
    pub(super) fn new(request: &Request, inputs: &Inputs, series: SeriesOptions) -> Self {
        Self {
            format: FORMAT,
            hermis: env!("CARGO_PKG_VERSION").into(),
            interface: INTERFACE.into(),
            request: request.clone(),
            series: series.replications,
            trace: series.trace,
            inputs: InputFile::list(inputs),
            earlier: Vec::new(),
            seed: None,
            digest: None,
            failed: false,
        }
    }

    pub(super) fn series_options(&self) -> SeriesOptions {
        SeriesOptions { replications: self.series, trace: self.trace }
    }

    fn all_inputs(&self) -> impl Iterator<Item = &InputFile> {
        self.inputs.iter().chain(&self.earlier)
    }

    /// Remembers the files that the work being resumed depends on.
    pub(super) fn inherit_inputs(&mut self, unfinished: Self) {
        let all = unfinished.inputs.into_iter().chain(unfinished.earlier);
        self.earlier = BTreeMap::from_iter(all.map(|input| (input.name.clone(), input)))
            .into_values()
            .collect();
    }

    /// Whether no further file has been read. A search may read more than were known at first.
    pub(super) fn lists_all(&self, inputs: &Inputs) -> bool {
        inputs.all().len() == self.inputs.len()
    }

    /// Lists the inputs again, and refuses one that has changed since the resumed work read it.
    pub(super) fn update_inputs(&mut self, inputs: &Inputs) -> Result<(), Error> {
        self.inputs = InputFile::list(inputs);
        let has_changed = |old: &&InputFile| {
            self.inputs.iter().any(|new| new.name == old.name && new.sha256 != old.sha256)
        };
        self.earlier.iter().find(has_changed).map_or(Ok(()), |InputFile { name, .. }| {
            Err(Error::new(
                format!("cannot resume the experiment: {name} has changed since"),
                "use --force instead of --resume to begin again",
            ))
        })
    }

    /// Fills in what is known only when the experiment is finished.
    pub(super) fn complete(&mut self, findings: &Findings) {
        let study = &findings.main_results().study;
        self.inputs = InputFile::list(study.inputs());
        self.earlier = Vec::new();
        self.seed = Some(study.plan().experiment.seed);
        self.digest = Some(findings.digest());
        self.failed = findings.failure().is_some();
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> crate::Result<()> {
        serde_json::to_writer_pretty(&mut *out, self)?;
        Ok(writeln!(out)?)
    }

    /// Reads the manifest in a folder, which may have come from anyone.
    ///
    /// # Errors
    ///
    /// If the manifest is missing, damaged or of a newer format.
    pub fn read(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(MANIFEST_FILE);
        let help = "give the folder that `--out` wrote, as it was written";
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::new(format!("{} is damaged: {cause}", path.display()), help)
        };
        let bytes = read_file(&path).map_err(|error| {
            if folder.join(UNFINISHED_FOLDER).exists() {
                let message = format!("{} has an unfinished experiment", folder.display());
                Error::new(message, "finish it with --resume")
            } else {
                Error::new(error.message(), help)
            }
        })?;
        let value: serde_json::Value =
            serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        Error::if_newer(path.display(), value["format"].as_u64().unwrap_or(0), FORMAT)?;
        let manifest = Self::deserialize(value).map_err(|error| damaged(&error))?;
        if let Some(input) = manifest.all_inputs().find(|input| !input.has_valid_copy_name()) {
            return Err(damaged(&format!("`{}` is not a file of `{INPUTS_FOLDER}`", input.copy)));
        }
        Ok(manifest)
    }

    /// The paths of the inputs' copies within the folder, in the order of the inputs' names.
    pub(super) fn copy_paths(&self) -> Vec<String> {
        self.inputs.iter().map(|input| format!("{INPUTS_FOLDER}/{}", input.copy)).collect()
    }

    /// The paths of the copies that belong to the results in a folder, if it has any results.
    pub(super) fn copy_paths_in(folder: &Path) -> Vec<String> {
        Self::read(folder).map(|manifest| manifest.copy_paths()).unwrap_or_default()
    }

    /// Copies the standard models beside unfinished work, since a later hermis may have others.
    pub(super) fn copy_standard_models(&self, folder: &Path, inputs: &Inputs) -> crate::Result<()> {
        for (InputFile { name, copy, .. }, (_, bytes)) in self.inputs.iter().zip(inputs.all()) {
            let copy = format!("{UNFINISHED_FOLDER}/{copy}");
            if is_standard_model(name) && !folder.join(&copy).exists() {
                write_atomically(folder, &copy, |file| Ok(file.write_all(&bytes)?))?;
            }
        }
        Ok(())
    }

    /// The standard models that were copied to `unfinished`. A copy is not checked here, because it
    /// is later checked as the model itself would be.
    pub(super) fn standard_models_in(unfinished: &Path) -> impl Iterator<Item = StandardModelCopy> {
        let inputs = Self::read(unfinished)
            .into_iter()
            .flat_map(|manifest| manifest.inputs.into_iter().chain(manifest.earlier));
        inputs
            .filter(|input| is_standard_model(&input.name))
            .map(|input| StandardModelCopy { name: input.name, path: unfinished.join(input.copy) })
    }

    /// Reads the copies of the experiment's inputs from its results folder.
    ///
    /// # Errors
    ///
    /// If a copy is missing or has been changed.
    pub fn read_inputs(&self, folder: &Path) -> Result<Inputs, Error> {
        let help = "the folder must be as `--out` wrote it";
        let copies = self.inputs.iter().zip(self.copy_paths()).map(|(input, copy)| {
            let path = folder.join(copy);
            let bytes = read_file(&path).map_err(|error| Error::new(error.message(), help))?;
            if hermis_exchange::sha256(&bytes) != input.sha256 {
                return Err(Error::new(format!("{} has been changed", path.display()), help));
            }
            Ok((input.name.clone(), bytes.into()))
        });
        Ok(Inputs::from_copies(copies.collect::<Result<Vec<_>, _>>()?))
    }

    /// Checks that the `new` experiment is the same as this one, so that it may use this one's
    /// work.
    pub(super) fn check_same(&self, new: &Self, folder: &Path) -> Result<(), Error> {
        let is_known = |input: &&InputFile| {
            self.inputs.iter().any(|old| old.name == input.name && old.sha256 == input.sha256)
        };
        // The inputs that a search read on its way have not been read again yet, so they are read
        // here. One that is not a file, such as a model from a base, is checked when it is loaded.
        let is_unchanged = |old: &&InputFile| {
            is_standard_model(&old.name)
                || new.inputs.iter().any(|input| input.name == old.name)
                || read_file(Path::new(&old.name))
                    .ok()
                    .is_none_or(|bytes| hermis_exchange::sha256(&bytes) == old.sha256)
        };
        let changed = new.inputs.iter().find(|input| !is_known(input));
        let cause = if self.request != new.request || self.series_options() != new.series_options()
        {
            "it was begun with other arguments".into()
        } else if let Some(changed) = changed.or(self.all_inputs().find(|old| !is_unchanged(old))) {
            format!("{} has changed since", changed.name)
        } else {
            return Ok(());
        };
        let help =
            "repeat the command as it was, or use --force instead of --resume to begin again";
        Err(Error::new(
            format!("cannot resume the experiment in {}: {cause}", folder.display()),
            help,
        ))
    }
}
