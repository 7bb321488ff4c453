//! A composite's federates from start to finish.

use std::sync::Arc;

use crate::course::Course;
use crate::digest::{self, Digest};
use crate::draws::Draws;
use crate::journal::Journal;
use crate::node::Node;
use crate::{
    Cause, Context, Duration, Fault, Federate, FederateId, Instant, Limits, Observer, Options,
    Reading, Record, Statistics, Topology, Usage,
};

/// Federates and the messages between them, at a committed time.
///
/// After a fault it is of no further use.
pub struct Simulation<F> {
    topology: Arc<Topology>,
    limits: Limits,
    link_key: (u64, u64),
    nodes: Vec<Node<F>>,
    /// Everything before this time has run.
    time: Duration,
    /// What starting made, until a run releases it.
    opening_records: Vec<Record>,
    profile: Vec<Usage>,
}

impl<F: Federate> Simulation<F> {
    /// Starts the federates, given in the order of the topology's names. `link_key` seeds the
    /// links' random delays. Federates may make no observations if this observer wants none.
    ///
    /// # Errors
    ///
    /// The first fault or refusal, in that order.
    ///
    /// # Panics
    ///
    /// If there is not one federate per name, or the limits are out of range.
    pub fn start(
        topology: Arc<Topology>,
        limits: Limits,
        link_key: (u64, u64),
        federates: Vec<F>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Fault> {
        assert_eq!(federates.len(), topology.names().len());
        assert!(limits.steps <= Limits::MAX_STEPS);
        let node = |(id, federate)| Node::new(federate, FederateId(id), &topology);
        let mut nodes: Vec<_> = (0..).zip(federates).map(node).collect();
        let mut context =
            Context::new(topology.clone(), limits, observer.interest(), Draws::opening(link_key));
        for node in &mut nodes {
            node.start(&mut context);
            if let Some(fault) = node.fault() {
                context.records.into_iter().for_each(|record| observer.record(record));
                return Err(fault);
            }
        }
        for outgoing in context.outgoing {
            nodes[outgoing.message.receiver.index()].mailbox.put(outgoing.message);
        }
        let (time, opening_records) = (Duration::ZERO, context.records);
        Ok(Self { topology, limits, link_key, nodes, time, opening_records, profile: Vec::new() })
    }

    /// Hands over what the federates recorded as they started, which a run would do first.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.opening_records.drain(..).for_each(|record| observer.record(record));
    }

    /// Runs all events before `until`. It may be called again, in any mode, to go further.
    ///
    /// # Errors
    ///
    /// The earliest fault. The observer has then seen all records up to its instant.
    pub fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, Fault> {
        let (topology, limits, nodes) = (&self.topology, self.limits, &mut self.nodes[..]);
        let mut context =
            Context::new(topology.clone(), limits, observer.interest(), Draws::new(self.link_key));
        let mut journal = Journal::new(observer, limits.steps / 2);
        journal.waiting.append(&mut self.opening_records);
        let mut statistics =
            Course::new(nodes, &mut context, &mut journal, options, self.time..until).run()?;
        if let Some(mut fault) = Fault::earliest(nodes.iter().filter_map(Node::fault)) {
            journal.close(&fault);
            if let Cause::Loop(names) = &mut fault.cause {
                let mut members = journal.looping(fault.at);
                members.extend(members.is_empty().then_some(fault.federate));
                names.extend(members.into_iter().map(|id| topology.name(id).to_owned()));
            }
            return Err(fault);
        }
        self.time = self.time.max(until);
        statistics.messages = nodes.iter().map(|node| node.sender.chain.length).sum();
        statistics.instants = nodes.iter().map(|node| node.instants).sum();
        let usage = |node: &Node<F>| {
            let usage = context.meter.usages.remove(&node.sender.id);
            Usage { instants: node.instants, ..usage.unwrap_or_default() }
        };
        self.profile = nodes.iter().filter(|_| options.profile).map(usage).collect();
        Ok(statistics)
    }

    /// One of the federates, as it stands at the time reached.
    pub fn federate(&mut self, id: FederateId) -> &mut F {
        &mut self.nodes[id.index()].federate
    }

    /// Ends it, and gives its federates back.
    pub fn into_federates(self) -> impl Iterator<Item = F> {
        self.nodes.into_iter().map(|node| node.federate)
    }

    /// What each federate cost in the last run, or nothing if that was not profiled.
    pub fn profile(&self) -> &[Usage] {
        &self.profile
    }

    /// The last instant at which anything happened, if nothing more ever will.
    pub fn exhausted(&self) -> Option<Instant> {
        let idle = self.nodes.iter().all(|node| node.due() == Instant::NEVER);
        self.nodes.iter().map(|node| node.last).max().filter(|_| idle)
    }

    /// One federate's measures up to the time reached.
    ///
    /// # Errors
    ///
    /// If it fails to give them, or gives one that is not finite.
    pub fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, Fault> {
        let readings =
            self.nodes[federate.index()].federate.measures(self.time).and_then(|readings| {
                match readings.iter().find(|reading| !reading.value.is_finite()) {
                    Some(bad) => Err(Cause::NotFinite(format!("the measure `{}`", bad.name))),
                    None => Ok(readings),
                }
            });
        readings.map_err(|cause| Fault { at: Instant::at(self.time), federate, cause })
    }

    /// Each federate's measures up to the time reached, and the digest of the run so far.
    ///
    /// # Errors
    ///
    /// As for [`Self::measures`].
    pub fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), Fault> {
        let ids = (0..self.nodes.len() as u32).map(FederateId);
        let readings: Vec<_> = ids.map(|id| self.measures(id)).collect::<Result<_, _>>()?;
        let parts = self.nodes.iter().zip(&readings).map(|(node, readings)| {
            (self.topology.name(node.sender.id), node.sender.chain, &readings[..])
        });
        let digest = digest::combine(parts);
        Ok((readings, digest))
    }
}
