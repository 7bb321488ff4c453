//! A checked composite with its compiled models, ready to run.

mod pools;
mod run;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use hermis_composite::{Composite, Inputs, ModelSource, Override, Plan};
use hermis_exchange::{Identity, Label};
use hermis_kernel::FederateId;
use hermis_sandbox::Limits;

use crate::library::{Loaded, LoadedModel};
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

/// The compiled models of a study. A model that runs only on other nodes is absent.
pub(crate) type Models = HashMap<ModelSource, LoadedModel>;

/// A model as it is sent to a node.
pub(crate) struct ShippedModel {
    /// The model's name on the node, which is `NAME#SHA256`.
    pub(crate) name: String,
    pub(crate) file: Arc<[u8]>,
}

/// The models that may be sent to nodes.
pub(crate) type ShippedModels = HashMap<ModelSource, ShippedModel>;

/// A checked composite with its compiled models. A study can be run any number of times, and on
/// several threads at once.
pub struct Study {
    plan: Plan,
    models: Models,
    origin: Arc<Origin>,
    overrides: Vec<Override>,
    shipped_models: OnceLock<ShippedModels>,
}

impl Study {
    /// Reads a composite with changes to some of its keys, loads its models and checks it.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Input`] for the first mistake.
    pub fn open(path: &Path, overrides: &[Override]) -> Result<Self, Error> {
        Self::open_from(
            Inputs::default(),
            Library::new(Access::default(), Some(path)),
            path,
            overrides,
        )
    }

    /// Opens a composite as [`Self::open`] does, but with the keys and bases of `library`. Files
    /// that are in `inputs` are not read again.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::open`] does.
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

    /// Opens the same composite with other overrides in place of this study's. No file is read
    /// again, and no model is compiled again.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::open`] does.
    pub fn reopen(&self, overrides: &[Override]) -> Result<Self, Error> {
        Self::read(self.origin.clone(), overrides)
    }

    fn read(origin: Arc<Origin>, overrides: &[Override]) -> Result<Self, Error> {
        let composite = Composite::read(&origin.path, overrides, &origin.inputs)?;
        let limits = limits(composite.limits());
        let mut models = HashMap::new();
        let plan = composite.plan(|source| {
            let loaded = origin.library().load(source, limits, &origin.inputs)?;
            if let Loaded::Model(model) = &loaded {
                models.entry(source.clone()).or_insert_with(|| model.clone());
            }
            Ok(loaded.found())
        })?;
        let mut study =
            Self { origin, overrides: overrides.into(), ..Self::from_plan(plan, models) };
        study.plan.warnings.extend(study.pooling_warnings());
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
                    .and_then(|loaded| loaded.label.as_ref())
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

    /// The packages among the study's models, in the order of their names.
    pub fn packages(&self) -> impl Iterator<Item = (String, &Label)> {
        let labels = self
            .models
            .iter()
            .filter_map(|(source, loaded)| Some((source.to_string(), loaded.label.as_deref()?)));
        BTreeMap::from_iter(labels).into_iter()
    }

    /// Pins the models that the study and its variants have taken from bases. Returns the path of
    /// the lock file if that file has changed.
    ///
    /// # Errors
    ///
    /// Fails if the lock file cannot be written.
    pub fn save_lock(&self) -> Result<Option<PathBuf>, Error> {
        Ok(self.origin.library().save_lock()?)
    }

    /// Creates a study that has no composite file.
    pub(crate) fn from_plan(plan: Plan, models: Models) -> Self {
        Self {
            plan,
            models,
            origin: Arc::default(),
            overrides: Vec::new(),
            shipped_models: OnceLock::new(),
        }
    }

    /// The composite's file.
    pub fn path(&self) -> &Path {
        &self.origin.path
    }

    /// The overrides that the composite was read with.
    pub fn overrides(&self) -> &[Override] {
        &self.overrides
    }

    /// If the study is to run on nodes, returns what is needed to reach them.
    pub(crate) fn cluster_access(&self) -> Option<Access> {
        let library = self.origin.library();
        (library.access().cluster.is_some() && !self.plan.nodes().is_empty())
            .then(|| library.access().clone())
    }

    /// The keys that the study's packages were opened with, in the order of their fingerprints.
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

    pub(crate) fn shipped_models(&self) -> Result<&ShippedModels, Error> {
        if let Some(known) = self.shipped_models.get() {
            return Ok(known);
        }
        let shipped_models = self.models.keys().map(|source| {
            let file = self.origin.library().file(source, self.inputs())?;
            let path = source.to_string();
            let name = path.rsplit(['/', '\\', ':']).next().unwrap_or_default();
            let name = format!("{name}#{}", hermis_exchange::sha256(&file));
            Ok((source.clone(), ShippedModel { name, file }))
        });
        let shipped_models = shipped_models.collect::<Result<_, Error>>()?;
        Ok(self.shipped_models.get_or_init(|| shipped_models))
    }

    /// The composite, data and models that the study and its variants have read.
    pub fn inputs(&self) -> &Inputs {
        &self.origin.inputs
    }

    /// The checked contents of the composite.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }
}
