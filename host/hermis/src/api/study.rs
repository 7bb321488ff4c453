//! A composite that is ready to run.

use std::path::{Path, PathBuf};

use hermis_exchange::{Base, Identity, PublicKey};
use hermis_study::{Access, Inputs, Library, Observer, Override};

use super::record::Relay;
use crate::{Error, Options, Record, Results};

/// What a composite is opened with. Each method stands for the command's flag of its name.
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
    /// Applies one of its scenarios, before any other change.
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

    /// Reads the composite, loads its models and checks it. It keeps to a lock file, but writes none.
    ///
    /// # Errors
    ///
    /// The first mistake in any of that.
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

/// A checked composite with its compiled models. It can be run any number of times, at once too.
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
        let (scenario, changes, identities, trusted, bases) = Default::default();
        Builder { path: path.as_ref().into(), scenario, changes, identities, trusted, bases }
    }

    /// The same with further changes, as for [`Builder::set`]. No file is read again, and no model
    /// compiled again.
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

    /// A report of each kind of doubt about the composite and its data.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.plan().warnings.iter().map(ToString::to_string)
    }

    /// Runs its first replication.
    ///
    /// # Errors
    ///
    /// If a model refuses its parameters, and at the earliest fault of any federate.
    pub fn run(&self, options: &Options) -> Result<Results, Error> {
        self.replicate(self.0.plan().experiment.first_replication, options)
    }

    /// Runs the replication of a number, from 1.
    ///
    /// # Errors
    ///
    /// As for [`Self::run`].
    pub fn replicate(&self, replication: u64, options: &Options) -> Result<Results, Error> {
        self.go(replication, options, &mut ())
    }

    /// The same, and hands over each record of its history, from any thread but one at a time.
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
        self.go(replication, options, &mut Relay(&self.0, take))
    }

    fn go(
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

    /// Runs its first replication in every mode and with forced rollbacks, as `hermis verify` does.
    ///
    /// # Errors
    ///
    /// The first thing that differs, and else as for [`Self::run`].
    pub fn verify(&self) -> Result<(), Error> {
        self.0.verify(|_, _| ()).map_err(Error::new)
    }
}
