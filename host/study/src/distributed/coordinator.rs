//! The coordinator's side of a distributed run: it calls the nodes, assigns their partitions, and
//! connects the kernel's coordinator to them.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration as RealTime;

use hermis_cluster::{Error as ClusterError, Lane, NodeStatus, Session};
use hermis_composite::{ModelSource, ReferenceModelUse};
use hermis_descriptor::ReferenceModel;
use hermis_kernel::{
    Command, Coordinator, CoordinatorTransport, Duration, FederateId, Halt, Instant, Observer,
    PartitionStatus, Partitioning, Pooling, ReceivedReport,
};

use super::partition::{PartitionConnection, PartitionValidator};
use super::{
    Assignment, MAX_NODES, PURPOSE, PortReferenceModel, Request, SignedRequest, ToCoordinator,
    ToPartition, UNEXPECTED_MESSAGE, encode, protocol_violation, signed_text,
};
use crate::{Access, Error, Study};

/// Waits for a message to the coordinator, and returns it with the peer that sent it.
fn receive(
    session: &Session,
    wait: RealTime,
) -> Result<Option<(usize, ToCoordinator)>, ClusterError> {
    let Some((peer, bytes)) = session.receive(Lane::Coordinator, wait)? else { return Ok(None) };
    let message = postcard::from_bytes(&bytes)
        .map_err(|_| protocol_violation(&session.name(peer), UNEXPECTED_MESSAGE))?;
    Ok(Some((peer, message)))
}

/// Calls some nodes. When all have answered, this sends each node its signed request.
fn call(
    access: &Access,
    nodes: &[String],
    request: impl Fn(&str) -> Request,
) -> Result<Session, ClusterError> {
    let no_broker = || {
        let message = format!("it takes the node `{}`", nodes[0]);
        ClusterError::new(message, "name the broker with `--nats URL`")
    };
    let endpoint = access.cluster.as_ref().ok_or_else(no_broker)?.endpoint()?;
    if let Some(name) = nodes.iter().find(|node| *node == endpoint.broker().name()) {
        return Err(ClusterError::new(
            format!("`{name}` is the name of both a node and the coordinator"),
            "give `--name` another; a federate with no `node` runs here",
        ));
    }
    if nodes.len() > MAX_NODES {
        let help = format!("a run can have {MAX_NODES}");
        return Err(ClusterError::new("there are too many nodes", help));
    }
    let session = endpoint.start_session(nodes);
    let mut challenges = BTreeMap::new();
    while challenges.len() < nodes.len() {
        match receive(&session, RealTime::MAX)? {
            Some((peer, ToCoordinator::Challenge(challenge))) => {
                challenges.insert(peer, challenge);
            }
            Some((peer, _)) => {
                return Err(protocol_violation(&session.name(peer), UNEXPECTED_MESSAGE));
            }
            None => {}
        }
    }
    for ((peer, challenge), node) in challenges.into_iter().zip(nodes) {
        let request = serde_json::to_vec(&request(node)).expect("its keys are text");
        let text = signed_text(node, challenge, &request);
        let all = Vec::from_iter(access.keys.identities.iter().map(|key| key.sign(PURPOSE, &text)));
        let signatures = std::array::from_fn(|index| all.get(index).map_or(&[][..], Vec::as_slice));
        session.send(peer, Lane::Main, encode(&SignedRequest { request: &request, signatures }));
    }
    Ok(session)
}

/// Asks a node for the descriptor of the private model `NODE/NAME`, and returns it as JSON.
pub(crate) fn describe(access: &Access, model: &str) -> Result<Vec<u8>, ClusterError> {
    let Some((node, name)) =
        model.split_once('/').filter(|(node, _)| hermis_cluster::is_name(node))
    else {
        let help = "write it like \"node:acme/mill\"";
        return Err(ClusterError::new("it names no node and model", help));
    };
    let session = call(access, &[node.into()], |_| Request::Describe(name.into()))?;
    match receive(&session, RealTime::MAX)? {
        Some((_, ToCoordinator::Descriptor(descriptor))) => Ok(descriptor),
        _ => Err(protocol_violation(node, UNEXPECTED_MESSAGE)),
    }
}

/// The coordinator's end of a session, whose peers are numbered as the partitions are.
pub(crate) struct CoordinatorConnection<'a> {
    study: &'a Study,
    session: &'a Session,
    /// The partition of each federate.
    partition_of: &'a [u32],
    /// For each partition, the files of the models that it may still ask for.
    files: Vec<HashMap<&'a str, &'a [u8]>>,
    /// The federates and ports that follow a reference model, as the partitions have reported them.
    reference_models: Vec<(FederateId, u32, ReferenceModel)>,
    /// Publishes GVT and the status of each partition.
    publish: &'a dyn Fn(Option<String>, Vec<NodeStatus>),
}

impl CoordinatorConnection<'_> {
    /// Handles any message except a report. Returns `None` if the protocol does not allow it.
    fn handle(&mut self, peer: usize, message: ToCoordinator) -> Option<Result<(), Error>> {
        let owns = |id: FederateId| self.partition_of.get(id.index()) == Some(&(peer as u32));
        match message {
            ToCoordinator::MissingModels(names) => {
                let files =
                    names.iter().map(|name| Some(self.files[peer].remove(&**name)?.to_vec()));
                let files = ToPartition::Files(files.collect::<Option<_>>()?);
                self.session.send(peer, Lane::Main, encode(&files));
            }
            ToCoordinator::ReferenceModels(all) => {
                for PortReferenceModel { federate, port, model } in all {
                    let federate = owns(federate).then_some(federate)?;
                    self.study.plan().federate(federate).descriptor.ports.get(port as usize)?;
                    let model = *ReferenceModel::ALL.get(usize::from(model))?;
                    self.reference_models.push((federate, port, model));
                }
            }
            ToCoordinator::Failed(fault) if owns(fault.federate) => {
                return Some(Err(self.study.error_from_fault(fault)));
            }
            _ => return None,
        }
        Some(Ok(()))
    }
}

impl CoordinatorTransport for CoordinatorConnection<'_> {
    type Error = Error;

    fn send_command(&mut self, partition: u32, command: Command) {
        self.session.send(partition as usize, Lane::Main, encode(&ToPartition::Command(command)));
    }

    fn receive(&mut self) -> Result<Option<ReceivedReport>, Error> {
        match receive(self.session, RealTime::from_millis(100))? {
            None => Ok(None),
            Some((peer, ToCoordinator::Report(report))) => {
                Ok(Some(ReceivedReport { partition: peer as u32, report }))
            }
            Some((peer, message)) => match self.handle(peer, message) {
                Some(outcome) => outcome.map(|()| None),
                None => {
                    Err(protocol_violation(&self.session.name(peer), UNEXPECTED_MESSAGE).into())
                }
            },
        }
    }

    fn publish_status(&mut self, gvt: Instant, partitions: &[PartitionStatus]) {
        let time = |at: Instant| Duration(at.time()).to_string();
        let member = |(peer, status): (usize, &PartitionStatus)| NodeStatus {
            name: self.session.name(peer),
            next: status.next.map(time),
            waits_for: status.waits_for.map(|partition| self.session.name(partition as usize)),
        };
        let is_own_partition_empty = !self.partition_of.contains(&0);
        let members = partitions.iter().enumerate().skip(usize::from(is_own_partition_empty));
        (self.publish)(Some(time(gvt)), members.map(member).collect());
    }
}

/// Closes a session when it is dropped. The coordinator and its own partition each hold one, so
/// that when either ends, even in a panic, the other stops.
struct CloseOnDrop<'a>(&'a Session);

impl Drop for CloseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.fail(&ClusterError {
            is_clean_close: true,
            ..ClusterError::new("the run has ended", "see its first error")
        });
    }
}

impl Study {
    /// Starts a replication on its nodes, and passes its coordinator to `run`. Returns the outcome
    /// of `run`, and the reference models that are in use.
    pub(crate) fn coordinate<T>(
        &self,
        access: &Access,
        replication: u64,
        pooling: Pooling,
        observer: &mut dyn Observer,
        run: impl FnOnce(
            &mut Coordinator<'_, CoordinatorConnection<'_>>,
            &mut dyn Observer,
        ) -> Result<T, Halt<Error>>,
    ) -> Result<(T, Vec<ReferenceModelUse>), Error> {
        let plan = self.plan();
        let shipped_models = self.shipped_models()?;
        let nodes = plan.nodes();
        let partition = |id| {
            plan.federate(id).node.map_or(0, |own| nodes.partition_point(|node| **node <= *own))
        };
        let partitioning = Partitioning {
            partition_of: plan.ids().map(|id| partition(id) as u32).collect(),
            count: nodes.len() as u32 + 1,
            interest: observer.interest(),
        };
        let mut files = vec![HashMap::new(); nodes.len() + 1];
        for id in plan.ids() {
            let shipped = shipped_models.get(plan.federate(id).model);
            files[partition(id)].extend(shipped.map(|model| (&*model.name, &*model.file)));
        }
        let broker = access.cluster.as_ref().expect("it runs on nodes").broker()?;
        let publish = broker.list_activity(format!("replication {replication}"));
        let name = |model: &ModelSource| {
            shipped_models.get(model).map_or(model.to_string(), |shipped| shipped.name.clone())
        };
        let session = &call(access, &nodes, |node| {
            Request::Host(Box::new(Assignment {
                blueprint: plan.blueprint(node, name),
                nodes: [&[broker.name().into()], &nodes[..]].concat(),
                partitioning: partitioning.clone(),
                replication,
                pooling,
            }))
        })?;
        let validator =
            &PartitionValidator { study: self, partitioning: &partitioning, own_partition: 0 };
        std::thread::scope(|scope| {
            let _closer = CloseOnDrop(session);
            let own = PartitionConnection { session, peers: (0..=nodes.len()).map(Some).collect() };
            scope.spawn(move || {
                let _closer = CloseOnDrop(session);
                own.serve(replication, pooling, validator).map_err(|error| session.fail(&error))
            });
            let error_from_halt = |halt| match halt {
                Halt::Fault(fault) => self.error_from_fault(fault),
                Halt::Transport(error) => error,
                Halt::ProtocolViolation { partition, what } => {
                    protocol_violation(&session.name(partition as usize), what).into()
                }
            };
            let connection = CoordinatorConnection {
                study: self,
                session,
                partition_of: &partitioning.partition_of,
                files,
                reference_models: Vec::new(),
                publish: &publish,
            };
            let mut coordinator = Coordinator::start(
                plan.topology.clone(),
                plan.limits.kernel,
                &partitioning,
                validator,
                connection,
                observer,
            )
            .map_err(error_from_halt)?;
            let mut followed = std::mem::take(&mut coordinator.transport.reference_models);
            followed.sort_by_key(|(id, ..)| *id);
            let uses = plan.reference_models(followed)?;
            Ok((run(&mut coordinator, observer).map_err(error_from_halt)?, uses))
        })
    }
}
