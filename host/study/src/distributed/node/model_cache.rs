//! The models that a node has compiled, and how it gets those that it lacks.

use std::collections::HashMap;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use hermis_cluster::{Error, Session};
use hermis_composite::{Inputs, ModelSource, Plan};
use hermis_exchange::sha256;

use super::{COORDINATOR, Node, PrivateModel, ask, refusal};
use crate::Library;
use crate::distributed::{ToCoordinator, ToPartition, protocol_violation};
use crate::library::{Loaded, LoadedModel};
use crate::study::{Models, limits};

/// The cache is emptied when it holds more than this many models.
const MAX_KEPT: usize = 128;

pub(super) struct ModelCache {
    pub(super) library: Library,
    /// The files that coordinators have shipped, by name.
    pub(super) files: HashMap<String, Arc<[u8]>>,
}

impl Node {
    fn cache(&self) -> MutexGuard<'_, ModelCache> {
        self.model_cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the files of some shipped models, and asks the coordinator for those that the node
    /// does not have.
    fn fetch(&self, names: Vec<String>, session: &Session) -> Result<Inputs, Error> {
        let known = |name: &String| Some((name.clone(), self.cache().files.get(name)?.clone()));
        let mut files = HashMap::<_, _>::from_iter(names.iter().filter_map(known));
        let wanted = Vec::from_iter(names.into_iter().filter(|name| !files.contains_key(name)));
        if !wanted.is_empty() {
            let is_named =
                |(name, file): (&String, &Vec<u8>)| name.ends_with(&format!("#{}", sha256(file)));
            match postcard::from_bytes(&ask(
                session,
                &ToCoordinator::MissingModels(wanted.clone()),
                Duration::MAX,
            )?) {
                Ok(ToPartition::Files(sent))
                    if sent.len() == wanted.len() && wanted.iter().zip(&sent).all(is_named) =>
                {
                    files.extend(wanted.into_iter().zip(sent.into_iter().map(Arc::from)));
                }
                _ => {
                    return Err(protocol_violation(
                        &session.name(COORDINATOR),
                        "other files than it had named",
                    ));
                }
            }
        }
        Ok(Inputs::from_copies(files))
    }

    pub(super) fn load(
        &self,
        plan: &Plan,
        sources: Vec<&ModelSource>,
        session: &Session,
    ) -> Result<Models, Error> {
        let shipped = sources.iter().filter(|source| source.owner().is_none());
        let inputs = self.fetch(shipped.map(ToString::to_string).collect(), session)?;
        let limits = limits(&plan.limits);
        let mut cache = self.cache();
        if cache.library.size() + cache.files.len() > 2 * MAX_KEPT {
            *cache = ModelCache {
                library: Library::new(self.access.clone(), None),
                files: HashMap::new(),
            };
        }
        cache.files.extend(inputs.all());
        let mut load = |source: &ModelSource| -> Result<LoadedModel, Error> {
            let ModelSource::Private(path) = source else {
                return match cache.library.load(source, limits, &inputs).map_err(refusal)? {
                    Loaded::Model(loaded) => {
                        if let Some(label) = &loaded.label {
                            label.check_runnable(&self.access.keys).map_err(refusal)?;
                        }
                        Ok(loaded)
                    }
                    _ => Err(protocol_violation(
                        &session.name(COORDINATOR),
                        "a composite in place of a model",
                    )),
                };
            };
            let PrivateModel { source, disclosure, label, .. } =
                self.private(path.split_once('/').unwrap_or_default().1)?;
            let model = match (cache.library.load(source, limits, &self.inputs), disclosure) {
                (Ok(Loaded::Model(loaded)), Some(disclosure)) => {
                    loaded.model.with_disclosure(disclosure.clone())
                }
                (Ok(Loaded::Model(loaded)), None) => Some(loaded.model),
                _ => None,
            };
            // The reason itself could name the owner's files.
            let unfit = || {
                Error::new(
                    format!("node:{path} does not start within these limits"),
                    "raise `limits.memory`",
                )
            };
            Ok(LoadedModel { model: model.ok_or_else(unfit)?, label: Some(label.clone()) })
        };
        sources.into_iter().map(|source| Ok((source.clone(), load(source)?))).collect()
    }
}
