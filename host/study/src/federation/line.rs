//! One part of a run, on a node or beside the coordinator.

use std::time::Duration;

use hermis_cluster::{Error, Lane, Session};
use hermis_kernel::{
    Batch, FederateId, Halt, Message, Partition, PartitionTransport, Partitioning, Report, Signal,
    Validator,
};
use hermis_sandbox::Guest;

use super::{Down, GARBLED, Up, breach, encode};
use crate::Study;

/// What a study says of the federates, as one part sees it.
pub(super) struct Guard<'a> {
    pub(super) study: &'a Study,
    pub(super) partitioning: &'a Partitioning,
    pub(super) own: u32,
}

impl Validator for Guard<'_> {
    fn admits(&self, message: &Message) -> bool {
        self.study.admits(message)
    }

    fn declares(&self, federate: FederateId, measure: u32) -> bool {
        (measure as usize) < self.study.plan().federate(federate).descriptor.measures.len()
    }

    /// A node cannot know which federates of other nodes are private, so it takes all to be.
    fn conceals(&self, federate: FederateId) -> bool {
        ![0, self.own].contains(&self.partitioning.parts[federate.index()])
            || self.study.plan().federate(federate).model.owner().is_some()
    }
}

pub(super) struct Line<'a> {
    pub(super) session: &'a Session,
    /// By part, its peer in the session, if this one talks with it.
    pub(super) peers: Vec<Option<usize>>,
}

impl Line<'_> {
    fn tell(&self, news: &Up) {
        self.session.send(
            self.peers[0].expect("all know the coordinator"),
            Lane::Side,
            encode(news),
        );
    }

    /// Runs the federates of one part until the coordinator ends the session.
    pub(super) fn serve(mut self, replication: u64, guard: &Guard<'_>) -> Result<(), Error> {
        let (study, plan, partitioning) = (guard.study, guard.study.plan(), guard.partitioning);
        let own = plan.ids().filter(|id| partitioning.parts[id.index()] == guard.own);
        let guests = match own.map(|id| study.guest(replication, id)).collect() {
            Ok(guests) => guests,
            Err(fault) => {
                self.tell(&Up::Broken(fault));
                return Ok(());
            }
        };
        let mut part = Partition::<Guest>::start(
            plan.run_setup(replication),
            (partitioning, guard.own),
            guests,
            guard,
        );
        let follows = part.federates().flat_map(|(id, guest)| {
            guest.follows().map(move |(port, model)| (id, port, model as u8))
        });
        self.tell(&Up::Follows(follows.collect()));
        match part.serve(&mut self) {
            Halt::Fault(fault) => self.tell(&Up::Broken(fault)),
            Halt::Lost(error) if error.is_farewell => part.retire(Guest::retire),
            Halt::Lost(error) => return Err(error),
            Halt::ProtocolViolation(part, what) => {
                return Err(breach(
                    &self.session.name(self.peers[part as usize].unwrap_or(0)),
                    what,
                ));
            }
        }
        Ok(())
    }
}

impl PartitionTransport for Line<'_> {
    type Error = Error;

    fn send(&mut self, part: u32, batch: Batch) {
        let peer = self.peers[part as usize].expect("it has met all that it is linked to");
        self.session.send(peer, Lane::Main, encode(&Down::Batch(batch)));
    }

    fn report(&mut self, report: Report) {
        self.tell(&Up::Report(report));
    }

    fn receive(&mut self, wait: bool) -> Result<Option<Signal>, Error> {
        let wait = if wait { Duration::MAX } else { Duration::ZERO };
        let Some((peer, bytes)) = self.session.receive(Lane::Main, wait)? else { return Ok(None) };
        match (postcard::from_bytes(&bytes), self.peers.iter().position(|own| *own == Some(peer))) {
            (Ok(Down::Command(order)), Some(0)) => Ok(Some(Signal::Command(order))),
            (Ok(Down::Batch(batch)), Some(part)) => Ok(Some(Signal::Batch(part as u32, batch))),
            _ => Err(breach(&self.session.name(peer), GARBLED)),
        }
    }
}
