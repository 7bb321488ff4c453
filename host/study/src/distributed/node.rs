//! A node hosts federates for coordinators, and keeps its private models to itself.

mod model_cache;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hermis_cluster::{Broker, Endpoint, Error, Lane, Role, Session};
use hermis_composite::{Inputs, ModelSource, OwnerTerms};
use hermis_descriptor::Disclosure;
use hermis_exchange::{Label, PublicKey};
use hermis_sandbox::Limits;
use model_cache::ModelCache;

use super::partition::{PartitionConnection, PartitionValidator};
use super::{
    Assignment, MAX_NODES, PURPOSE, Request, SignedRequest, ToCoordinator, UNEXPECTED_MESSAGE,
    encode, protocol_violation, signed_text,
};
use crate::library::{Loaded, LoadedModel};
use crate::{Access, Library, Study};

/// The number that a node's session gives to the peer that has called it.
const COORDINATOR: usize = 1;

/// A model that a node serves and never sends.
pub struct Offer {
    /// The name by which composites refer to the model, as `node:NODE/NAME`.
    pub name: String,
    /// The model, as a composite on the node's machine would name it.
    pub model: String,
    /// The file that says what is sealed, settable and disclosed. If there is none, everything
    /// except the log is open.
    pub terms: Option<PathBuf>,
}

struct PrivateModel {
    source: ModelSource,
    /// This is absent for a package, which has its own disclosure.
    disclosure: Option<Disclosure>,
    label: Arc<Label>,
    descriptor: Vec<u8>,
}

/// Hosts federates for coordinators.
pub struct Node {
    access: Access,
    /// The coordinators that the node serves. If there are none, it serves anyone.
    coordinators: Vec<PublicKey>,
    speculates: bool,
    private: BTreeMap<String, PrivateModel>,
    /// The private models' files, as they were when the node started.
    inputs: Inputs,
    model_cache: Mutex<ModelCache>,
}

fn refusal(error: hermis_composite::Error) -> Error {
    Error::new(error.message(), error.help())
}

fn ask(session: &Session, question: &ToCoordinator, wait: Duration) -> Result<Vec<u8>, Error> {
    session.send(COORDINATOR, Lane::Coordinator, encode(question));
    match session.receive(Lane::Main, wait)? {
        Some((COORDINATOR, bytes)) => Ok(bytes),
        Some((peer, _)) => Err(protocol_violation(&session.name(peer), UNEXPECTED_MESSAGE)),
        None => Err(Error::new(
            format!("no request came within {wait:?}"),
            "raise the node's `--patience`",
        )),
    }
}

impl Node {
    /// Loads the node's private models, and passes each warning about their data to `warn`. The
    /// node serves only `coordinators`, if there are any. Its private models send speculative
    /// messages only if `speculates` is true.
    ///
    /// # Errors
    ///
    /// Fails if a model or its terms are wrong, or if there are private models and no coordinators.
    pub fn new(
        access: Access,
        offers: &[Offer],
        coordinators: Vec<PublicKey>,
        speculates: bool,
        warn: impl Fn(&hermis_composite::Error),
    ) -> Result<Self, hermis_composite::Error> {
        let wrong = hermis_composite::Error::new;
        if !offers.is_empty() && coordinators.is_empty() {
            return Err(wrong(
                "a node with private models serves only coordinators that it trusts".into(),
                "name each with `--coordinator KEY.pub`",
            ));
        }
        let mut library = Library::new(access.clone(), None);
        let inputs = Inputs::default();
        let mut private = BTreeMap::new();
        for Offer { name, model, terms } in offers {
            let source = ModelSource::new(model, Path::new(""));
            let loaded =
                (!source.is_composite()).then(|| library.load(&source, Limits::default(), &inputs));
            let (disclosure, label, descriptor) = match loaded.transpose()? {
                Some(Loaded::Model(LoadedModel { model, label: None })) => {
                    let terms = OwnerTerms::read(terms.as_deref(), model.descriptor())?;
                    terms.warnings.iter().for_each(&warn);
                    (
                        Some(terms.disclosure.clone()),
                        Arc::new(Label::from(&terms)),
                        terms.disclosure.public,
                    )
                }
                Some(Loaded::Model(LoadedModel { model, label: Some(label) }))
                    if terms.is_none() =>
                {
                    (None, label, (**model.descriptor()).clone())
                }
                _ => {
                    return Err(wrong(
                        format!("cannot serve {model}"),
                        "give a component, with or without terms, or a package, which has its own",
                    ));
                }
            };
            let descriptor = serde_json::to_vec(&descriptor).expect("it has no map");
            if private
                .insert(name.clone(), PrivateModel { source, disclosure, label, descriptor })
                .is_some()
            {
                return Err(wrong(format!("two models are named `{name}`"), "rename one"));
            }
        }
        let model_cache = ModelCache { library, files: HashMap::new() }.into();
        Ok(Self { access, coordinators, speculates, private, inputs, model_cache })
    }

    /// Serves coordinators until the process ends, with each run on a thread of its own. `is_ready`
    /// is called once coordinators can find the node. `log` is called for each request that fails,
    /// with the name of the coordinator that made it.
    ///
    /// # Errors
    ///
    /// Fails if the broker does not let the node use its name.
    pub fn serve(
        &self,
        broker: &Broker,
        is_ready: impl FnOnce(),
        log: &(dyn Fn(&str, &Error) + Sync),
    ) -> Result<std::convert::Infallible, Error> {
        broker.announce(Role::Node);
        let endpoint = Endpoint::open(broker, Role::Node)?;
        is_ready();
        std::thread::scope(|scope| {
            loop {
                let session = endpoint.accept();
                // If there is no thread to be had, the coordinator hears that the node has left.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                    if let Some(error) =
                        self.answer(&session, broker).err().filter(|it| !it.is_clean_close)
                    {
                        session.report_error(&error);
                        log(&session.name(COORDINATOR), &error);
                    }
                });
            }
        })
    }

    fn answer(&self, session: &Session, broker: &Broker) -> Result<(), Error> {
        let challenge = hermis_cluster::nonce();
        let caller = session.name(COORDINATOR);
        // The coordinator waits for its other nodes first.
        let answer = ask(session, &ToCoordinator::Challenge(challenge), 4 * broker.patience())?;
        let SignedRequest { request, signatures } = postcard::from_bytes(&answer)
            .map_err(|_| protocol_violation(&caller, UNEXPECTED_MESSAGE))?;
        let text = signed_text(broker.name(), challenge, request);
        let mut signers =
            signatures.iter().filter_map(|it| PublicKey::signer_of(PURPOSE, &text, it));
        if !self.coordinators.is_empty() && !signers.any(|key| self.coordinators.contains(&key)) {
            let help = "give `--identity` a key whose public half the node has as `--coordinator`";
            return Err(Error::new("it does not trust this coordinator", help));
        }
        match serde_json::from_slice(request)
            .map_err(|_| protocol_violation(&caller, UNEXPECTED_MESSAGE))?
        {
            Request::Describe(name) => {
                let descriptor = self.private(&name)?.descriptor.clone();
                session.send(
                    COORDINATOR,
                    Lane::Coordinator,
                    encode(&ToCoordinator::Descriptor(descriptor)),
                );
                Ok(())
            }
            Request::Host(assignment) => {
                let _shown = broker.list_activity("a run".into());
                self.host(*assignment, session)
            }
        }
    }

    fn private(&self, name: &str) -> Result<&PrivateModel, Error> {
        let message = format!("it serves no model `{name}`");
        let known = self.private.keys().map(String::as_str);
        let unknown =
            || refusal(hermis_composite::Error::unknown(message, name, "its models", known));
        let private = self.private.get(name).ok_or_else(unknown)?;
        let barred = |why: hermis_composite::Error| {
            Error::new(format!("`{name}` cannot run: {}", why.message()), "ask the node's owner")
        };
        private.label.check_runnable(&self.access.keys).map_err(barred)?;
        Ok(private)
    }

    fn host(&self, assignment: Assignment, session: &Session) -> Result<(), Error> {
        let Assignment { blueprint, nodes, partitioning, replication, pooling } = assignment;
        let plan = blueprint.plan(self.speculates).map_err(refusal)?;
        let name = session.name(0);
        let is_valid = BTreeSet::from_iter(&nodes).len() == nodes.len()
            && nodes.iter().all(|node| hermis_cluster::is_name(node))
            && nodes.first() == Some(&session.name(COORDINATOR))
            && nodes.len() == partitioning.count as usize
            && nodes.len() <= MAX_NODES + 1
            && partitioning.partition_of.len() == plan.ids().len()
            && partitioning.partition_of.iter().all(|part| *part < partitioning.count);
        let own = nodes.iter().position(|node| *node == name).filter(|own| is_valid && *own > 0);
        let own = own
            .ok_or_else(|| protocol_violation(&session.name(COORDINATOR), UNEXPECTED_MESSAGE))?
            as u32;
        let ids =
            Vec::from_iter(plan.ids().filter(|id| partitioning.partition_of[id.index()] == own));

        let mut peers = vec![None; nodes.len()];
        let ends = ids.iter().flat_map(|id| plan.topology.far_ends(*id));
        let ends =
            BTreeSet::from_iter(ends.map(|(_, far)| (far.federates.start, far.federates.end)));
        let linked = ends
            .into_iter()
            .flat_map(|(start, end)| &partitioning.partition_of[start as usize..end as usize]);
        for part in linked.chain(&[0]).filter(|part| **part != own).map(|part| *part as usize) {
            peers[part].get_or_insert_with(|| session.add_peer(&nodes[part]));
        }

        let sources = std::collections::HashSet::<_>::from_iter(
            ids.iter().map(|id| plan.federate(*id).model),
        );
        let models = self.load(&plan, Vec::from_iter(sources), session)?;
        if let Some(id) = ids.iter().find(|id| {
            let federate = plan.federate(**id);
            **models[federate.model].model.descriptor() != *federate.descriptor
        }) {
            let message = format!(
                "the model of `{}` is not the one that was described",
                plan.topology.name(*id)
            );
            return Err(Error::new(
                message,
                "it has changed since then; start the experiment again",
            ));
        }
        let study = Study::from_plan(plan, models);
        study.check_terms().map_err(refusal)?;
        let validator =
            PartitionValidator { study: &study, partitioning: &partitioning, own_partition: own };
        PartitionConnection { session, peers }.serve(replication, pooling, &validator)
    }
}
