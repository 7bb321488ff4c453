//! The models that a node has compiled, and how it gets those that it lacks.

use std::collections::HashMap;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use hermis_cluster::{Error, Session};
use hermis_composite::{Inputs, ModelSource, Plan};
use hermis_exchange::{Label, sha256};
use hermis_sandbox::Model;

use super::{COORDINATOR, Node, Private, ask, refusal};
use crate::Library;
use crate::federation::{Down, Up, breach};
use crate::library::Loaded;
use crate::study::{Models, limits};

/// Past so many compiled models, it forgets them all.
const MAX_KEPT: usize = 128;

pub(super) struct ModelCache {
    pub(super) library: Library,
    /// What coordinators have shipped, by name.
    pub(super) files: HashMap<String, Arc<[u8]>>,
}

impl Node {
    fn shelf(&self) -> MutexGuard<'_, ModelCache> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The files of some shipped models, from the coordinator if it has not had them before.
    fn fetch(&self, names: Vec<String>, session: &Session) -> Result<Inputs, Error> {
        let known = |name: &String| Some((name.clone(), self.shelf().files.get(name)?.clone()));
        let mut files = HashMap::<_, _>::from_iter(names.iter().filter_map(known));
        let wanted = Vec::from_iter(names.into_iter().filter(|name| !files.contains_key(name)));
        if !wanted.is_empty() {
            let is_named =
                |(name, file): (&String, &Vec<u8>)| name.ends_with(&format!("#{}", sha256(file)));
            match postcard::from_bytes(&ask(session, &Up::Want(wanted.clone()), Duration::MAX)?) {
                Ok(Down::Files(sent))
                    if sent.len() == wanted.len() && wanted.iter().zip(&sent).all(is_named) =>
                {
                    files.extend(wanted.into_iter().zip(sent.into_iter().map(Arc::from)));
                }
                _ => {
                    return Err(breach(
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
        let (limits, mut shelf) = (limits(&plan.limits), self.shelf());
        if shelf.library.size() + shelf.files.len() > 2 * MAX_KEPT {
            *shelf = ModelCache {
                library: Library::new(self.access.clone(), None),
                files: HashMap::new(),
            };
        }
        shelf.files.extend(inputs.all());
        let mut load = |source: &ModelSource| -> Result<(Model, Option<Arc<Label>>), Error> {
            let ModelSource::Private(path) = source else {
                return match shelf.library.load(source, limits, &inputs).map_err(refusal)? {
                    Loaded::Model(model, label) => {
                        label
                            .as_ref()
                            .map(|label| label.admits(&self.access.keys))
                            .transpose()
                            .map_err(refusal)?;
                        Ok((model, label))
                    }
                    _ => Err(breach(&session.name(COORDINATOR), "a composite in place of a model")),
                };
            };
            let Private { source, veil, label, .. } =
                self.private(path.split_once('/').unwrap_or_default().1)?;
            let model = match (shelf.library.load(source, limits, &self.inputs), veil) {
                (Ok(Loaded::Model(model, _)), Some(veil)) => model.veiled(veil.clone()),
                (Ok(Loaded::Model(model, _)), None) => Some(model),
                _ => None,
            };
            // The reason itself could name the owner's files.
            let unfit = || {
                Error::new(
                    format!("node:{path} does not start within these limits"),
                    "raise `limits.memory`",
                )
            };
            Ok((model.ok_or_else(unfit)?, Some(label.clone())))
        };
        sources.into_iter().map(|source| Ok((source.clone(), load(source)?))).collect()
    }
}
