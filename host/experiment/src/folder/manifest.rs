//! `manifest.json`: all that it takes to run an experiment again.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_file};
use hermis_sandbox::INTERFACE;
use hermis_study::Inputs;
use serde::{Deserialize, Serialize};

use crate::{Findings, Request};

pub(super) const NAME: &str = "manifest.json";
pub(super) const INPUTS: &str = "inputs";
const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Input {
    /// As the composite or the command line has it.
    name: String,
    sha256: String,
    /// Its file in `inputs/`.
    copy: String,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u64,
    pub hermis: String,
    interface: String,
    pub request: Request,
    /// How many replications have their time series kept, and whether their messages too.
    pub(super) series: u64,
    pub(super) trace: bool,
    inputs: Vec<Input>,
    /// While it is unfinished, what had been read before it was resumed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    earlier: Vec<Input>,
    /// These are known once the experiment is finished.
    seed: Option<u64>,
    pub digest: Option<String>,
    /// Whether the command ended with status 1 for all that.
    pub(super) failed: bool,
}

fn is_standard(name: &str) -> bool {
    name.starts_with("std:")
}

fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_.".contains(c)
}

fn list(inputs: &Inputs) -> Vec<Input> {
    let input = |(name, bytes): (String, std::sync::Arc<[u8]>)| {
        let (sha256, file) =
            (hermis_exchange::sha256(&bytes), name.rsplit(['/', '\\']).next().unwrap_or_default());
        let file =
            String::from_iter(file.chars().take(100).map(|c| if is_plain(c) { c } else { '-' }));
        let copy =
            format!("{}-{file}{}", &sha256[..12], if is_standard(&name) { ".wasm" } else { "" });
        Input { name, sha256, copy }
    };
    inputs.all().into_iter().map(input).collect()
}

impl Manifest {
    pub(super) fn new(request: &Request, inputs: &Inputs, series: u64, trace: bool) -> Self {
        let (hermis, interface) = (env!("CARGO_PKG_VERSION").into(), INTERFACE.into());
        let (request, inputs) = (request.clone(), list(inputs));
        Self {
            format: FORMAT,
            hermis,
            interface,
            request,
            series,
            trace,
            inputs,
            earlier: Vec::new(),
            seed: None,
            digest: None,
            failed: false,
        }
    }

    fn all_inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().chain(&self.earlier)
    }

    /// Remembers what the work that it resumes rests on.
    pub(super) fn inherit(&mut self, begun: Self) {
        let all = begun.inputs.into_iter().chain(begun.earlier);
        self.earlier = BTreeMap::from_iter(all.map(|input| (input.name.clone(), input)))
            .into_values()
            .collect();
    }

    /// A search may read more files than were known at first. It gives whether there are any.
    pub(super) fn note(&mut self, inputs: &Inputs) -> Result<bool, Error> {
        if inputs.all().len() == self.inputs.len() {
            return Ok(false);
        }
        self.inputs = list(inputs);
        let differs = |old: &&Input| {
            self.inputs.iter().any(|new| new.name == old.name && new.sha256 != old.sha256)
        };
        self.earlier.iter().find(differs).map_or(Ok(true), |Input { name, .. }| {
            Err(Error::new(
                format!("cannot resume the experiment: {name} has changed since"),
                "put --force for --resume to begin again",
            ))
        })
    }

    pub(super) fn complete(&mut self, findings: &Findings, failed: bool) {
        let study = &findings.main().study;
        (self.inputs, self.earlier) = (list(study.inputs()), Vec::new());
        (self.seed, self.digest) = (Some(study.plan().experiment.seed), Some(findings.digest()));
        self.failed = failed;
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> crate::Result<()> {
        serde_json::to_writer_pretty(&mut *out, self)?;
        Ok(writeln!(out)?)
    }

    /// The manifest in a folder, which may have come from anyone.
    pub fn read(folder: &Path) -> Result<Self, Error> {
        let (path, help) =
            (folder.join(NAME), "give the folder that `--out` wrote, as it was written");
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::new(format!("{} is damaged: {cause}", path.display()), help)
        };
        let bytes =
            read_file(&path).map_err(|error| match folder.join(super::UNFINISHED).exists() {
                true => Error::new(
                    format!("{} has an unfinished experiment", folder.display()),
                    "finish it with --resume",
                ),
                false => Error::new(error.message(), help),
            })?;
        let value: serde_json::Value =
            serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        Error::if_newer(path.display(), value["format"].as_u64().unwrap_or(0), FORMAT)?;
        let manifest = Self::deserialize(value).map_err(|error| damaged(&error))?;
        let is_ours = |Input { copy, sha256, .. }: &Input| {
            copy.chars().all(is_plain)
                && sha256.get(..12).is_some_and(|start| copy.starts_with(&format!("{start}-")))
        };
        let stray =
            manifest.all_inputs().find(|input| !is_ours(input)).map(|input| input.copy.clone());
        match stray {
            Some(copy) => Err(damaged(&format!("`{copy}` is no file of `{INPUTS}`"))),
            None => Ok(manifest),
        }
    }

    /// The paths of the copies within the folder, in the order of their names.
    pub(super) fn copies(&self) -> Vec<String> {
        self.inputs.iter().map(|input| format!("{INPUTS}/{}", input.copy)).collect()
    }

    /// Those of the results that a folder has already, if it has any.
    pub(super) fn copies_in(folder: &Path) -> Vec<String> {
        Self::read(folder).map(|earlier| earlier.copies()).unwrap_or_default()
    }

    /// Copies its standard models beside unfinished work, since a later hermis may have others.
    pub(super) fn keep_standard(&self, folder: &Path, inputs: &Inputs) -> crate::Result<()> {
        for (Input { name, copy, .. }, (_, bytes)) in self.inputs.iter().zip(inputs.all()) {
            let copy = format!("{}/{copy}", super::UNFINISHED);
            if is_standard(name) && !folder.join(&copy).exists() {
                super::place(folder, &copy, |file| Ok(file.write_all(&bytes)?))?;
            }
        }
        Ok(())
    }

    /// The name and path of each such copy. It is checked as the model itself would be.
    pub(super) fn standard_in(work: &Path) -> impl Iterator<Item = (String, PathBuf)> {
        let inputs =
            Self::read(work).into_iter().flat_map(|it| it.inputs.into_iter().chain(it.earlier));
        inputs
            .filter(|input| is_standard(&input.name))
            .map(|input| (input.name, work.join(input.copy)))
    }

    /// The copies in a folder, once they have been seen to be unchanged.
    pub fn inputs(&self, folder: &Path) -> Result<Inputs, Error> {
        let help = "the folder must be as `--out` wrote it";
        let copies = self.inputs.iter().zip(self.copies()).map(|(input, copy)| {
            let path = folder.join(copy);
            let bytes = read_file(&path).map_err(|error| Error::new(error.message(), help))?;
            if hermis_exchange::sha256(&bytes) != input.sha256 {
                return Err(Error::new(format!("{} has been changed", path.display()), help));
            }
            Ok((input.name.clone(), bytes.into()))
        });
        Ok(Inputs::from_copies(copies.collect::<Result<Vec<_>, _>>()?))
    }

    /// Refuses to take this experiment's work for that of a `new` one.
    pub(super) fn check_same(&self, new: &Self, folder: &Path) -> Result<(), Error> {
        let is_known = |input: &&Input| {
            self.inputs.iter().any(|own| (&own.name, &own.sha256) == (&input.name, &input.sha256))
        };
        // What a search read on its way has not been read again yet. If that is no file, as a model
        // from a base is not, it is checked when it is read.
        let is_unchanged = |own: &&Input| {
            is_standard(&own.name)
                || new.inputs.iter().any(|input| input.name == own.name)
                || read_file(Path::new(&own.name))
                    .ok()
                    .is_none_or(|bytes| hermis_exchange::sha256(&bytes) == own.sha256)
        };
        let changed = new.inputs.iter().find(|input| !is_known(input));
        let cause = if self.request != new.request
            || (self.series, self.trace) != (new.series, new.trace)
        {
            "it was begun with other arguments".into()
        } else if let Some(changed) = changed.or(self.all_inputs().find(|own| !is_unchanged(own))) {
            format!("{} has changed since", changed.name)
        } else {
            return Ok(());
        };
        let help = "repeat the command as it was, or put --force for --resume to begin again";
        Err(Error::new(
            format!("cannot resume the experiment in {}: {cause}", folder.display()),
            help,
        ))
    }
}
