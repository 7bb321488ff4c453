//! A composite that is ready to run.

use std::path::{Path, PathBuf};

use hermis_exchange::{Base, Identity, PublicKey};
use hermis_study::{Access, Inputs, Library, Observer, Override};

use super::record::CallbackObserver;
use crate::{Error, Options, Record, Results};

/// The changes, keys and model bases to open a composite with. Each method does what the command's
/// flag of the same name does.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    path: PathBuf,
    scenario: Option<Override>,
    changes: Vec<Override>,
    identities: Vec<PathBuf>,
    trusted: Vec<PathBuf>,
    bases: Vec<String>,
}

impl Builder {
    /// Applies one of the composite's scenarios, before any other change.
    pub fn scenario(self, name: &str) -> Self {
        Self { scenario: Some(Override::scenario(name)), ..self }
    }

    /// Changes a key, as in `"shop.policy.level=7"`.
    pub fn set(mut self, assignment: &str) -> Self {
        self.changes.push(Override::set(assignment));
        self
    }

    /// Adds the file of a private key, for packages that are encrypted to it.
    pub fn identity(mut self, path: impl AsRef<Path>) -> Self {
        self.identities.push(path.as_ref().into());
        self
    }

    /// Trusts the public key in a file, or each in a folder.
    pub fn trust(mut self, path: impl AsRef<Path>) -> Self {
        self.trusted.push(path.as_ref().into());
        self
    }

    /// Adds a model base: a folder, or `oci://HOST/PATH`.
    pub fn base(mut self, base: &str) -> Self {
        self.bases.push(base.into());
        self
    }

    /// Reads the composite, loads its models and checks it. A lock file is obeyed, but never
    /// written.
    ///
    /// # Errors
    ///
    /// If a key, the composite, its data or a model is wrong. The error is the first mistake found.
    pub fn open(self) -> Result<Study, Error> {
        let mut access = Access::default();
        for path in &self.identities {
            access.keys.identities.push(Identity::read(path).map_err(Error::new)?);
        }
        for path in &self.trusted {
            access.keys.trusted.extend(PublicKey::read_all(path).map_err(Error::new)?);
        }
        access.bases = self.bases.iter().map(|base| Base::new(base, Path::new(""))).collect();
        let library = Library::new(access, Some(&self.path));
        let changes = Vec::from_iter(self.scenario.into_iter().chain(self.changes));
        let study =
            hermis_study::Study::open_from(Inputs::default(), library, &self.path, &changes);
        study.map(Study).map_err(Error::new)
    }
}

/// A checked composite with its compiled models. A study can be run any number of times, and from
/// several threads at once.
///
/// All its federates run in this process, whatever nodes they are placed on.
pub struct Study(hermis_study::Study);

impl std::fmt::Debug for Study {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Study").field(&self.0.path()).finish()
    }
}

impl Study {
    /// Opens a composite as it stands.
    ///
    /// # Errors
    ///
    /// As for [`Builder::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder(path).open()
    }

    /// Begins to open a composite with changes, keys or model bases.
    pub fn builder(path: impl AsRef<Path>) -> Builder {
        Builder {
            path: path.as_ref().into(),
            scenario: None,
            changes: Vec::new(),
            identities: Vec::new(),
            trusted: Vec::new(),
            bases: Vec::new(),
        }
    }

    /// Opens the same composite with further changes, which are written as for [`Builder::set`]. No
    /// file is read again, and no model is compiled again.
    ///
    /// # Errors
    ///
    /// As for [`Builder::open`].
    pub fn with(
        &self,
        assignments: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, Error> {
        let more = assignments.into_iter().map(|text| Override::set(text.as_ref()));
        let all = Vec::from_iter(self.0.overrides().iter().cloned().chain(more));
        self.0.reopen(&all).map(Self).map_err(Error::new)
    }

    /// The warnings about the composite and its data, with one report for each cause.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.plan().warnings.iter().map(ToString::to_string)
    }

    /// Runs the composite's first replication.
    ///
    /// # Errors
    ///
    /// If a model refuses its parameters, and at the earliest fault of any federate.
    pub fn run(&self, options: &Options) -> Result<Results, Error> {
        self.replicate(self.0.plan().experiment.first_replication, options)
    }

    /// Runs the replication with this number. Replications are numbered from 1.
    ///
    /// # Errors
    ///
    /// As for [`Self::run`].
    pub fn replicate(&self, replication: u64, options: &Options) -> Result<Results, Error> {
        self.run_with_observer(replication, options, &mut ())
    }

    /// Runs a replication, and passes each record of its history to `take`. Any thread may make
    /// that call, but only one does at a time.
    ///
    /// # Errors
    ///
    /// As for [`Self::run`].
    pub fn observe<'a>(
        &'a self,
        replication: u64,
        options: &Options,
        take: impl FnMut(Record<'a>) + Send,
    ) -> Result<Results, Error> {
        let mut observer = CallbackObserver { study: &self.0, callback: take };
        self.run_with_observer(replication, options, &mut observer)
    }

    fn run_with_observer(
        &self,
        number: u64,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Results, Error> {
        if number == 0 {
            let error = hermis_composite::Error::new("there is no replication 0", "count from 1");
            return Err(Error::new(error));
        }
        self.0.replicate(number, &options.inner(), observer).map(Results::new).map_err(Error::new)
    }

    /// Runs the first replication in every mode and with forced rollbacks, as `hermis verify` does.
    ///
    /// # Errors
    ///
    /// If two runs differ, in which case the error names the first difference. Otherwise as for
    /// [`Self::run`].
    pub fn verify(&self) -> Result<(), Error> {
        self.0.verify(|_, _| ()).map_err(Error::new)
    }
}
