//! A checked composite with its compiled models, ready to run.

mod run;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use hermis_composite::{Composite, Inputs, ModelSource, Override, Plan};
use hermis_exchange::{Identity, Label};
use hermis_kernel::FederateId;
use hermis_sandbox::{Limits, Model};

use crate::library::Loaded;
use crate::{Access, Error, Library};

pub(crate) fn limits(asked: &hermis_composite::Limits) -> Limits {
    let usual = Limits::default();
    Limits {
        memory: asked.memory.unwrap_or(usual.memory),
        stack: asked.stack.unwrap_or(usual.stack),
        timeout: asked.timeout.unwrap_or(usual.timeout),
        component: asked.component.unwrap_or(usual.component),
        descriptor: asked.descriptor.unwrap_or(usual.descriptor),
    }
}

/// What the variants of a composite share.
#[derive(Default)]
struct Origin {
    path: PathBuf,
    inputs: Inputs,
    library: Mutex<Library>,
}

impl Origin {
    fn library(&self) -> MutexGuard<'_, Library> {
        self.library.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each with its package's label. Those that run only on other nodes are absent.
pub(crate) type Models = HashMap<ModelSource, (Model, Option<Arc<Label>>)>;

/// The models that may go to nodes, each with its name there and its file.
pub(crate) type Shipments = HashMap<ModelSource, (String, Arc<[u8]>)>;

/// A checked composite with its compiled models. It can be run any number of times, at once too.
pub struct Study {
    plan: Plan,
    models: Models,
    origin: Arc<Origin>,
    overrides: Vec<Override>,
    shipments: OnceLock<Shipments>,
}

impl Study {
    /// Reads a composite with changes to some of its keys, loads its models and checks it.
    ///
    /// # Errors
    ///
    /// [`Error::Input`], for the first mistake.
    pub fn open(path: &Path, overrides: &[Override]) -> Result<Self, Error> {
        Self::open_from(
            Inputs::default(),
            Library::new(Access::default(), Some(path)),
            path,
            overrides,
        )
    }

    /// The same, with keys and bases, and with files that have been read already or are copies.
    ///
    /// # Errors
    ///
    /// As for [`Self::open`].
    pub fn open_from(
        inputs: Inputs,
        library: Library,
        path: &Path,
        overrides: &[Override],
    ) -> Result<Self, Error> {
        Self::read(
            Arc::new(Origin { path: path.into(), inputs, library: library.into() }),
            overrides,
        )
    }

    /// The same composite with other changes in place of this one's. No file is read again, and no
    /// model compiled again.
    ///
    /// # Errors
    ///
    /// As for [`Self::open`].
    pub fn reopen(&self, overrides: &[Override]) -> Result<Self, Error> {
        Self::read(self.origin.clone(), overrides)
    }

    fn read(origin: Arc<Origin>, overrides: &[Override]) -> Result<Self, Error> {
        let composite = Composite::read(&origin.path, overrides, &origin.inputs)?;
        let (limits, mut models) = (limits(composite.limits()), HashMap::new());
        let plan = composite.plan(|source| {
            let loaded = origin.library().load(source, limits, &origin.inputs)?;
            if let Loaded::Model(model, label) = &loaded {
                models.entry(source.clone()).or_insert_with(|| (model.clone(), label.clone()));
            }
            Ok(loaded.found())
        })?;
        let study = Self { origin, overrides: overrides.into(), ..Self::of(plan, models) };
        Ok(study.check_terms().map(|()| study)?)
    }

    pub(crate) fn check_terms(&self) -> Result<(), hermis_composite::Error> {
        for (name, label) in self.packages() {
            if label.start.is_some_and(|start| self.plan.experiment.start() != Some(start)) {
                let date = label.start.map(hermis_composite::date).unwrap_or_default();
                let message = format!("the sealed data of {name} count from {date}");
                return Err(hermis_composite::Error::new(
                    message,
                    "give `[experiment]` that `start`",
                ));
            }
        }
        for link in self.plan.links() {
            let [a, b] = link.ends.map(|end| self.plan.federate(FederateId(end.federates.start)));
            for (own, far) in [(&a, &b.descriptor.model_type), (&b, &a.descriptor.model_type)] {
                if let Some(label) = self
                    .models
                    .get(own.model)
                    .and_then(|it| it.1.as_ref())
                    .filter(|label| !label.couples_with(far))
                {
                    let allowed = label.couple_with.as_deref().unwrap_or_default().join("`, `");
                    let message =
                        format!("the terms of {} do not let it be linked to a `{far}`", own.model);
                    return Err(link.error(message, format!("they allow `{allowed}`")));
                }
            }
        }
        Ok(())
    }

    /// The packages among its models, in the order of their names.
    pub fn packages(&self) -> impl Iterator<Item = (String, &Label)> {
        let labels = self
            .models
            .iter()
            .filter_map(|(source, (_, label))| Some((source.to_string(), label.as_deref()?)));
        BTreeMap::from_iter(labels).into_iter()
    }

    /// Pins the models that it and its variants have taken from bases. It gives the path of the lock
    /// file if that has changed.
    ///
    /// # Errors
    ///
    /// If that cannot be written.
    pub fn save_lock(&self) -> Result<Option<PathBuf>, Error> {
        Ok(self.origin.library().save_lock()?)
    }

    /// One that has no file.
    pub(crate) fn of(plan: Plan, models: Models) -> Self {
        Self {
            plan,
            models,
            origin: Arc::default(),
            overrides: Vec::new(),
            shipments: OnceLock::new(),
        }
    }

    /// The composite's file.
    pub fn path(&self) -> &Path {
        &self.origin.path
    }

    /// The changes that it was read with.
    pub fn overrides(&self) -> &[Override] {
        &self.overrides
    }

    /// If it is to run on nodes, what it takes to reach them.
    pub(crate) fn nodes(&self) -> Option<Access> {
        let library = self.origin.library();
        (library.access().cluster.is_some() && !self.plan.nodes().is_empty())
            .then(|| library.access().clone())
    }

    /// Those that its packages were opened with, in the order of their fingerprints.
    pub(crate) fn keys(&self) -> Vec<Identity> {
        let library = self.origin.library();
        let own = Vec::from_iter(
            library.access().keys.identities.iter().map(|key| (key.public().fingerprint(), key)),
        );
        let used = self
            .packages()
            .filter_map(|(_, label)| own.iter().find(|(name, _)| label.recipients.contains(name)));
        BTreeMap::from_iter(used.cloned()).into_values().cloned().collect()
    }

    pub(crate) fn shipments(&self) -> Result<&Shipments, Error> {
        if let Some(known) = self.shipments.get() {
            return Ok(known);
        }
        let shipments = self.models.keys().map(|source| {
            let (file, path) =
                (self.origin.library().file(source, self.inputs())?, source.to_string());
            let name = path.rsplit(['/', '\\', ':']).next().unwrap_or_default();
            Ok((source.clone(), (format!("{name}#{}", hermis_exchange::sha256(&file)), file)))
        });
        let shipments = shipments.collect::<Result<_, Error>>()?;
        Ok(self.shipments.get_or_init(|| shipments))
    }

    /// The composite, data and models that it and its variants have read.
    pub fn inputs(&self) -> &Inputs {
        &self.origin.inputs
    }

    /// What the file says, as checked.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }
}
