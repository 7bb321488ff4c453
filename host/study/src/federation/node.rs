//! A node: it hosts federates for coordinators, and keeps its private models to itself.

mod shelf;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hermis_cluster::{Broker, Error, Lane, Role, Session, Station};
use hermis_composite::{Inputs, ModelSource, Terms};
use hermis_descriptor::Disclosure;
use hermis_exchange::{Label, PublicKey};
use hermis_sandbox::Limits;
use shelf::ModelCache;

use super::line::{Guard, Line};
use super::{GARBLED, MAX_NODES, PURPOSE, Request, Share, Signed, Up, breach, encode, signed};
use crate::library::Loaded;
use crate::{Access, Library, Study};

/// In a node's session, the peer that has called it.
const COORDINATOR: usize = 1;

/// A model that a node serves and never sends.
pub struct Offer {
    /// Composites call it `node:NODE/NAME`.
    pub name: String,
    /// As a composite would name it here.
    pub model: String,
    /// What is sealed, settable and disclosed. Without, all but the log is open.
    pub terms: Option<PathBuf>,
}

struct Private {
    source: ModelSource,
    /// A package has its own.
    veil: Option<Disclosure>,
    label: Arc<Label>,
    descriptor: Vec<u8>,
}

/// Hosts federates for coordinators.
pub struct Node {
    access: Access,
    /// With none, it serves anyone.
    coordinators: Vec<PublicKey>,
    speculates: bool,
    private: BTreeMap<String, Private>,
    /// The private models' files, as they were when it started.
    inputs: Inputs,
    shelf: Mutex<ModelCache>,
}

fn refusal(error: hermis_composite::Error) -> Error {
    Error::new(error.message(), error.help())
}

fn ask(session: &Session, question: &Up, wait: Duration) -> Result<Vec<u8>, Error> {
    session.send(COORDINATOR, Lane::Side, encode(question));
    match session.receive(Lane::Main, wait)? {
        Some((COORDINATOR, bytes)) => Ok(bytes),
        Some((peer, _)) => Err(breach(&session.name(peer), GARBLED)),
        None => Err(Error::new(
            format!("no request came within {wait:?}"),
            "raise the node's `--patience`",
        )),
    }
}

impl Node {
    /// Loads its private models, and hands each warning about their data to `warn`. It serves only
    /// `coordinators`, if there are any. Private models send speculative messages only if it
    /// `speculates`.
    ///
    /// # Errors
    ///
    /// If a model or its terms are wrong, or it has private models and no coordinators.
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
        let (mut library, inputs, mut private) =
            (Library::new(access.clone(), None), Inputs::default(), BTreeMap::new());
        for Offer { name, model, terms } in offers {
            let source = ModelSource::new(model, Path::new(""));
            let loaded =
                (!source.is_composite()).then(|| library.load(&source, Limits::default(), &inputs));
            let (veil, label, descriptor) = match loaded.transpose()? {
                Some(Loaded::Model(model, None)) => {
                    let terms = Terms::read(terms.as_deref(), model.descriptor())?;
                    terms.warnings.iter().for_each(&warn);
                    (Some(terms.veil.clone()), Arc::new(Label::from(&terms)), terms.veil.public)
                }
                Some(Loaded::Model(model, Some(label))) if terms.is_none() => {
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
            if private.insert(name.clone(), Private { source, veil, label, descriptor }).is_some() {
                return Err(wrong(format!("two models are named `{name}`"), "rename one"));
            }
        }
        let shelf = ModelCache { library, files: HashMap::new() }.into();
        Ok(Self { access, coordinators, speculates, private, inputs, shelf })
    }

    /// Serves until the process ends, each run on a thread of its own. `is_ready` hears when
    /// coordinators can find it, and `log` of each request that fails, with who made it.
    ///
    /// # Errors
    ///
    /// If the broker does not let it use its name.
    pub fn serve(
        &self,
        broker: &Broker,
        is_ready: impl FnOnce(),
        log: &(dyn Fn(&str, &Error) + Sync),
    ) -> Result<std::convert::Infallible, Error> {
        broker.announce(Role::Node);
        let station = Station::open(broker, true)?;
        is_ready();
        std::thread::scope(|scope| {
            loop {
                let session = station.accept();
                // If there is no thread to be had, the coordinator hears that the node has left.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                    if let Some(error) =
                        self.answer(&session, broker).err().filter(|it| !it.is_farewell)
                    {
                        session.complain(&error);
                        log(&session.name(COORDINATOR), &error);
                    }
                });
            }
        })
    }

    fn answer(&self, session: &Session, broker: &Broker) -> Result<(), Error> {
        let (challenge, caller) = (hermis_cluster::nonce(), session.name(COORDINATOR));
        // The coordinator waits for its other nodes first.
        let answer = ask(session, &Up::Challenge(challenge), 4 * broker.patience())?;
        let Signed(request, signatures) =
            postcard::from_bytes(&answer).map_err(|_| breach(&caller, GARBLED))?;
        let text = signed(broker.name(), challenge, request);
        let mut signers =
            signatures.iter().filter_map(|it| PublicKey::signer_of(PURPOSE, &text, it));
        if !self.coordinators.is_empty() && !signers.any(|key| self.coordinators.contains(&key)) {
            let help = "give `--identity` a key whose public half the node has as `--coordinator`";
            return Err(Error::new("it does not trust this coordinator", help));
        }
        match serde_json::from_slice(request).map_err(|_| breach(&caller, GARBLED))? {
            Request::Describe(name) => {
                let descriptor = self.private(&name)?.descriptor.clone();
                session.send(COORDINATOR, Lane::Side, encode(&Up::Descriptor(descriptor)));
                Ok(())
            }
            Request::Host(share) => {
                let _shown = broker.show("a run".into());
                self.host(*share, session)
            }
        }
    }

    fn private(&self, name: &str) -> Result<&Private, Error> {
        let (message, known) =
            (format!("it serves no model `{name}`"), self.private.keys().map(String::as_str));
        let unknown =
            || refusal(hermis_composite::Error::unknown(message, name, "its models", known));
        let private = self.private.get(name).ok_or_else(unknown)?;
        let barred = |why: hermis_composite::Error| {
            Error::new(format!("`{name}` cannot run: {}", why.message()), "ask the node's owner")
        };
        private.label.admits(&self.access.keys).map_err(barred)?;
        Ok(private)
    }

    fn host(&self, share: Share, session: &Session) -> Result<(), Error> {
        let Share { blueprint, nodes, partitioning, replication } = share;
        let (plan, name) = (blueprint.plan(self.speculates).map_err(refusal)?, session.name(0));
        let is_sound = BTreeSet::from_iter(&nodes).len() == nodes.len()
            && nodes.iter().all(|node| hermis_cluster::is_name(node))
            && nodes.first() == Some(&session.name(COORDINATOR))
            && nodes.len() == partitioning.count as usize
            && nodes.len() <= MAX_NODES + 1
            && partitioning.parts.len() == plan.ids().len()
            && partitioning.parts.iter().all(|part| *part < partitioning.count);
        let own = nodes.iter().position(|node| *node == name).filter(|own| is_sound && *own > 0);
        let own = own.ok_or_else(|| breach(&session.name(COORDINATOR), GARBLED))? as u32;
        let ids = Vec::from_iter(plan.ids().filter(|id| partitioning.parts[id.index()] == own));

        let mut peers = vec![None; nodes.len()];
        let ends = ids.iter().flat_map(|id| plan.topology.far_ends(*id));
        let ends =
            BTreeSet::from_iter(ends.map(|(_, far)| (far.federates.start, far.federates.end)));
        let linked = ends
            .into_iter()
            .flat_map(|(start, end)| &partitioning.parts[start as usize..end as usize]);
        for part in linked.chain(&[0]).filter(|part| **part != own).map(|part| *part as usize) {
            peers[part].get_or_insert_with(|| session.meet(&nodes[part]));
        }

        let sources = std::collections::HashSet::<_>::from_iter(
            ids.iter().map(|id| plan.federate(*id).model),
        );
        let models = self.load(&plan, Vec::from_iter(sources), session)?;
        if let Some(id) = ids.iter().find(|id| {
            let federate = plan.federate(**id);
            **models[federate.model].0.descriptor() != *federate.descriptor
        }) {
            let message = format!(
                "the model of `{}` is not the one that was described",
                plan.topology.name(*id)
            );
            return Err(Error::new(
                message,
                "it has changed since then; start the experiment anew",
            ));
        }
        let study = Study::of(plan, models);
        study.check_terms().map_err(refusal)?;
        let guard = Guard { study: &study, partitioning: &partitioning, own };
        Line { session, peers }.serve(replication, &guard)
    }
}
