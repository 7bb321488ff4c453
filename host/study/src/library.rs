//! Finds and loads models: standard ones, files, and those in model bases.

mod listing;

pub use listing::{Listing, describe};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_composite::{Bundle, Error, Found, Inputs, ModelSource};
use hermis_descriptor::Descriptor;
use hermis_exchange::{
    Base, Bases, Identity, Label, Lock, Package, Pin, PublicKey, Reference, bundle,
};
use hermis_sandbox::{Cipher, Limits, LoadError, Model, Sandbox};

use crate::access::cache_folder;
use crate::{Access, standard};

/// Encrypts the compiled code of a package to the key that opened the package.
struct ToSelf<'a>(&'a Identity);

impl Cipher for ToSelf<'_> {
    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        PublicKey::encrypt(&[self.0.public()], plain)
    }

    fn decrypt(&self, secret: &[u8]) -> Option<Vec<u8>> {
        self.0.decrypt(secret)
    }
}

/// A compiled model.
#[derive(Clone)]
pub(crate) struct LoadedModel {
    pub(crate) model: Model,
    /// The label of the model's package, if it came in one.
    pub(crate) label: Option<Arc<Label>>,
}

/// What the source of a model turned out to be.
#[derive(Clone)]
pub(crate) enum Loaded {
    Model(LoadedModel),
    /// A published composite, with its files.
    Bundle(Arc<Bundle>),
    /// A private model stays on its node, so only its descriptor is here.
    Private(Arc<Descriptor>),
}

impl Loaded {
    pub(crate) fn found(&self) -> Found {
        match self {
            Self::Model(loaded) => Found::Model(loaded.model.descriptor().clone()),
            Self::Private(descriptor) => Found::Model(descriptor.clone()),
            Self::Bundle(files) => Found::Bundle(files.clone()),
        }
    }
}

/// A sandbox with one set of limits, and the models that have been loaded into it.
struct LoadedSandbox {
    limits: Limits,
    sandbox: Sandbox,
    models: HashMap<ModelSource, Loaded>,
}

/// The models of one composite, each compiled once for each set of limits that its variants have.
#[derive(Default)]
pub struct Library {
    access: Access,
    /// The composite's file, which may name more bases and may have a lock file.
    composite: Option<PathBuf>,
    lock: Option<Lock>,
    pins_files: bool,
    sandboxes: Vec<LoadedSandbox>,
}

fn unusable(source: &ModelSource, cause: &Error) -> Error {
    Error::new(format!("cannot use {source}: {}", cause.message()), cause.help())
}

impl Library {
    /// Creates a library for the models of a composite's file, or for any models if there is no
    /// file.
    pub fn new(access: Access, composite: Option<&Path>) -> Self {
        Self { access, composite: composite.map(Path::to_owned), ..Self::default() }
    }

    /// Makes the library pin files too, and not only models from bases.
    pub fn pinning_files(self) -> Self {
        Self { pins_files: true, ..self }
    }

    /// Makes the library forget what the composite's lock file has pinned.
    pub fn without_earlier_pins(self) -> Self {
        Self { lock: self.composite.as_deref().map(Lock::empty), ..self }
    }

    /// Writes the composite's lock file if it has new pins, and in that case returns its path.
    ///
    /// # Errors
    ///
    /// Fails if the lock file cannot be written.
    pub fn save_lock(&mut self) -> Result<Option<PathBuf>, Error> {
        let Some(lock) = &mut self.lock else { return Ok(None) };
        Ok(lock.save()?.then(|| lock.path().into()))
    }

    pub(crate) fn access(&self) -> &Access {
        &self.access
    }

    /// The number of models that the library has compiled.
    pub(crate) fn size(&self) -> usize {
        self.sandboxes.iter().map(|loaded| loaded.models.len().max(1)).sum()
    }

    fn lock(&mut self) -> Result<Option<&mut Lock>, Error> {
        if let (None, Some(composite)) = (&self.lock, &self.composite) {
            self.lock = Some(Lock::read(composite)?);
        }
        Ok(self.lock.as_mut())
    }

    fn folder(&self) -> &Path {
        self.composite.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    fn read(&mut self, path: &Path, inputs: &Inputs) -> Result<Vec<u8>, Error> {
        if path.ends_with("model.wasm") && !path.exists() {
            let build = format!("hermis build {}", path.parent().unwrap_or(path).display());
            let help = format!("if its source is there, run `{}`", build.trim());
            return Err(Error::new(format!("there is no file {}", path.display()), help));
        }
        let bytes = inputs.read_file(path)?;
        let pins_files = self.pins_files;
        let name = path.strip_prefix(self.folder()).unwrap_or(path).display().to_string();
        if let Some(lock) = self.lock()?.filter(|lock| pins_files || lock.get(&name).is_some()) {
            lock.pin(&name, Pin { version: None, sha256: hermis_exchange::sha256(&bytes) })?;
        }
        Ok(bytes)
    }

    fn pull(&mut self, name: &str, inputs: &Inputs) -> Result<Vec<u8>, Error> {
        let reference = Reference::new(name)?;
        let named = self.composite.as_deref().map(|path| hermis_composite::bases(path, inputs));
        let named = named.transpose()?.into_iter().flatten();
        let all = self.access.bases_with(named.map(|base| Base::new(&base, self.folder())));
        let bases = Bases { all, store: cache_folder().map(|folder| folder.join("pulled")) };
        let pinned = self.lock()?.and_then(|lock| lock.get(name).cloned());
        let Some((pin, bytes)) = bases.pull(&reference, pinned.as_ref())? else {
            if !name.contains(['/', '@']) {
                return Err(standard::unknown(name));
            }
            let places = Vec::from_iter(bases.all.iter().map(Base::to_string)).join(", ");
            let help = "`hermis search` lists what is there, and `--base` names another base";
            return Err(Error::new(
                format!("there is no model `{}` in {places}", reference.name),
                help,
            ));
        };
        self.lock()?.map(|lock| lock.pin(name, pin)).transpose()?;
        Ok(bytes)
    }

    /// Returns the file of a model. For a private model, this is only its descriptor.
    pub(crate) fn file(
        &mut self,
        source: &ModelSource,
        inputs: &Inputs,
    ) -> Result<Arc<[u8]>, Error> {
        let name = source.to_string();
        match source {
            ModelSource::Standard(_) => inputs.get(&name, || standard::component(&name)),
            ModelSource::File(path) => inputs.get(&name, || self.read(path, inputs)),
            ModelSource::Base(_) => inputs.get(&name, || self.pull(&name, inputs)),
            ModelSource::Bundled(member) => Ok(member.bytes.clone()),
            ModelSource::Private(path) => inputs.get(&name, || {
                let described = crate::distributed::describe(&self.access, path);
                described.map_err(|cause| unusable(source, &Error::new(cause.message, cause.help)))
            }),
        }
    }

    fn compile(
        &self,
        sandbox: &Sandbox,
        source: &ModelSource,
        file: &[u8],
    ) -> Result<Loaded, Error> {
        let unsound = |error: LoadError| {
            Error::new(format!("cannot use {source} as a model: {error}"), error.remedy())
        };
        if source.owner().is_some() {
            let descriptor =
                serde_json::from_slice::<Descriptor>(file).ok().filter(|it| it.validate().is_ok());
            let unsound =
                || unusable(source, &Error::new("its descriptor is not sound", "tell its owner"));
            return Ok(Loaded::Private(descriptor.ok_or_else(unsound)?.into()));
        } else if bundle::is_bundle(file) {
            let files = bundle::read(file)
                .map_err(|cause| unusable(source, &Error::new(cause, "pull it again")))?;
            return Ok(Loaded::Bundle(files.into()));
        } else if !Package::is_package(file) {
            return Ok(Loaded::Model(LoadedModel {
                model: sandbox.load(file).map_err(unsound)?,
                label: None,
            }));
        }
        let package = Package::read(file).map_err(|cause| unusable(source, &cause))?;
        let contents = package.open(&self.access.keys).map_err(|cause| unusable(source, &cause))?;
        let cipher = contents.identity.map(ToSelf);
        let model =
            sandbox.load_with_cipher(&contents.component, cipher.as_ref().map(|it| it as _));
        let model = model.map_err(|error| match error {
            LoadError::Undescribed(_) => Error::new(
                format!("cannot use {source}: it does not start within these limits"),
                "raise `limits.memory`, or tell its owner",
            ),
            other => unsound(other),
        })?;
        let unfit =
            || unusable(source, &Error::new("its terms are for another model", "tell its owner"));
        Ok(Loaded::Model(LoadedModel {
            model: model.with_disclosure(contents.disclosure).ok_or_else(unfit)?,
            label: Some(package.label.into()),
        }))
    }

    pub(crate) fn load(
        &mut self,
        source: &ModelSource,
        limits: Limits,
        inputs: &Inputs,
    ) -> Result<Loaded, Error> {
        let index = self
            .sandboxes
            .iter()
            .position(|known| known.limits == limits)
            .unwrap_or(self.sandboxes.len());
        if index == self.sandboxes.len() {
            let sandbox = Sandbox::new(limits, cache_folder())
                .map_err(|e| Error::new(e.to_string(), e.remedy()))?;
            self.sandboxes.push(LoadedSandbox { limits, sandbox, models: HashMap::new() });
        }
        if !self.sandboxes[index].models.contains_key(source) {
            let file = self.file(source, inputs)?;
            let loaded = self.compile(&self.sandboxes[index].sandbox, source, &file)?;
            self.sandboxes[index].models.insert(source.clone(), loaded);
        }
        Ok(self.sandboxes[index].models[source].clone())
    }

    /// Returns what a composite needs to know of a model in order to link it. For a package that
    /// may be viewed, this needs no key.
    ///
    /// # Errors
    ///
    /// Fails if the model cannot be found or used.
    pub fn find(
        &mut self,
        source: &ModelSource,
        inputs: &Inputs,
    ) -> Result<(Found, Option<Label>), Error> {
        let file = self.file(source, inputs)?;
        let package = Package::is_package(&file).then(|| Package::read(&file)).transpose();
        let label = package.map_err(|cause| unusable(source, &cause))?.map(|package| package.label);
        match label.as_ref().and_then(|label| label.descriptor.clone()) {
            Some(descriptor) => Ok((Found::Model(descriptor.into()), label)),
            None => Ok((self.load(source, Limits::default(), inputs)?.found(), label)),
        }
    }
}
