//! One partition of a distributed run, either on a node or in the coordinator's process.

use std::time::Duration;

use hermis_cluster::{Error, Lane, Session};
use hermis_kernel::{
    Batch, FederateId, Halt, Message, Partition, PartitionTransport, Partitioning, Pooling, Report,
    Signal, Validator, Wait,
};
use hermis_sandbox::{FollowedModel, Guest};

use super::{
    PortReferenceModel, ToCoordinator, ToPartition, UNEXPECTED_MESSAGE, encode, protocol_violation,
};
use crate::Study;

/// Answers the kernel's questions about federates, from what one partition knows of the study.
pub(super) struct PartitionValidator<'a> {
    pub(super) study: &'a Study,
    pub(super) partitioning: &'a Partitioning,
    pub(super) own_partition: u32,
}

impl Validator for PartitionValidator<'_> {
    fn accepts_entity(&self, message: &Message) -> bool {
        self.study.accepts_entity(message)
    }

    fn declares_measure(&self, federate: FederateId, measure: u32) -> bool {
        (measure as usize) < self.study.plan().federate(federate).descriptor.measures.len()
    }

    /// A node cannot know which federates of other nodes are private, so it assumes that all are.
    fn is_private(&self, federate: FederateId) -> bool {
        ![0, self.own_partition].contains(&self.partitioning.partition_of[federate.index()])
            || self.study.plan().federate(federate).model.owner().is_some()
    }
}

/// A partition's end of a session.
pub(super) struct PartitionConnection<'a> {
    pub(super) session: &'a Session,
    /// For each partition that this one talks with, its number among the session's peers.
    pub(super) peers: Vec<Option<usize>>,
}

impl PartitionConnection<'_> {
    fn send_to_coordinator(&self, message: &ToCoordinator) {
        let coordinator = self.peers[0].expect("every partition knows the coordinator");
        self.session.send(coordinator, Lane::Coordinator, encode(message));
    }

    /// Runs the federates of one partition until the coordinator ends the session.
    pub(super) fn serve(
        mut self,
        replication: u64,
        pooling: Pooling,
        validator: &PartitionValidator<'_>,
    ) -> Result<(), Error> {
        let &PartitionValidator { study, partitioning, own_partition } = validator;
        let plan = study.plan();
        let is_own = |id: FederateId| partitioning.partition_of[id.index()] == own_partition;
        let pools = study.partition_pools(pooling, is_own);
        let own = pools.all().filter(|members| is_own(members[0]));
        let guests =
            match own.map(|members| study.instance(replication, members, pooling)).collect() {
                Ok(guests) => guests,
                Err(fault) => {
                    self.send_to_coordinator(&ToCoordinator::Failed(fault));
                    return Ok(());
                }
            };
        let setup = plan.pooled_run_setup(replication, pools);
        let mut partition =
            Partition::<Guest>::start(setup, partitioning, own_partition, guests, validator);
        let followed = partition.instances().flat_map(Guest::reference_models).map(
            |FollowedModel { federate, port, model }| PortReferenceModel {
                federate,
                port,
                model: model as u8,
            },
        );
        self.send_to_coordinator(&ToCoordinator::ReferenceModels(followed.collect()));
        match partition.serve(&mut self) {
            Halt::Fault(fault) => self.send_to_coordinator(&ToCoordinator::Failed(fault)),
            Halt::Transport(error) if error.is_clean_close => partition.finish(Guest::recycle),
            Halt::Transport(error) => return Err(error),
            Halt::ProtocolViolation { partition, what } => {
                let peer = self.peers[partition as usize].unwrap_or(0);
                return Err(protocol_violation(&self.session.name(peer), what));
            }
        }
        Ok(())
    }
}

impl PartitionTransport for PartitionConnection<'_> {
    type Error = Error;

    fn send_batch(&mut self, partition: u32, batch: Batch) {
        let peer = self.peers[partition as usize].expect("it has met all that it is linked to");
        self.session.send(peer, Lane::Main, encode(&ToPartition::Batch(batch)));
    }

    fn send_report(&mut self, report: Report) {
        self.send_to_coordinator(&ToCoordinator::Report(report));
    }

    fn receive(&mut self, wait: Wait) -> Result<Option<Signal>, Error> {
        let wait = if wait == Wait::ForSignal { Duration::MAX } else { Duration::ZERO };
        let Some((peer, bytes)) = self.session.receive(Lane::Main, wait)? else { return Ok(None) };
        let sender = self.peers.iter().position(|known| *known == Some(peer));
        match (postcard::from_bytes(&bytes), sender) {
            (Ok(ToPartition::Command(command)), Some(0)) => Ok(Some(Signal::Command(command))),
            (Ok(ToPartition::Batch(batch)), Some(from)) => {
                Ok(Some(Signal::Batch { from: from as u32, batch }))
            }
            _ => Err(protocol_violation(&self.session.name(peer), UNEXPECTED_MESSAGE)),
        }
    }
}
