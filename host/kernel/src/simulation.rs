//! A composite's federates from start to finish.

use std::sync::Arc;

use crate::course::Course;
use crate::digest::{self, Digest};
use crate::draws::Draws;
use crate::image::{Image, Likeness};
use crate::journal::Journal;
use crate::node::Node;
use crate::pile::Piles;
use crate::run::{Run, finite};
use crate::{
    ClosingWarning, Context, Duration, Fault, Federate, FederateId, Instant, Limits, Message,
    Observer, Options, Reading, Record, Statistics, Topology, Usage,
};

/// Federates and the messages between them, in one process.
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
    /// As the last run left it.
    piles: Option<Piles>,
}

impl<F: Federate> Simulation<F> {
    /// Nodes that stand at a time, before any run.
    fn of(
        (topology, limits, link_key): (Arc<Topology>, Limits, (u64, u64)),
        nodes: Vec<Node<F>>,
        time: Duration,
    ) -> Self {
        let (opening_records, profile, piles) = Default::default();
        Self { topology, limits, link_key, nodes, time, opening_records, profile, piles }
    }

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
        Ok(Self {
            opening_records: context.records,
            ..Self::of((topology, limits, link_key), nodes, Duration::ZERO)
        })
    }

    /// What it holds itself, once it has run for some time.
    pub fn image(&self) -> Image {
        Image { time: self.time, nodes: self.nodes.iter().map(Likeness::of).collect() }
    }

    /// Goes on from an image, with federates as they were then. There is none if a run could not
    /// have come to that image, or if the host does not admit an entity in it.
    pub fn resume(
        (topology, limits, link_key): (Arc<Topology>, Limits, (u64, u64)),
        federates: Vec<F>,
        Image { time, nodes }: Image,
        admits: &dyn Fn(&Message) -> bool,
    ) -> Option<Self> {
        (nodes.len() == topology.names().len() && nodes.len() == federates.len()).then_some(())?;
        let nodes = (0..).zip(federates).zip(nodes).map(|((id, federate), likeness)| {
            let mut node = Node::new(federate, FederateId(id), &topology);
            likeness.put(&mut node, Instant::at(time), &topology, admits).map(|()| node)
        });
        let nodes = nodes.collect::<Option<_>>()?;
        Some(Self::of((topology, limits, link_key), nodes, time))
    }

    /// Hands over what the federates recorded as they started, which a run would do first.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.opening_records.drain(..).for_each(|record| observer.record(record));
    }

    /// One of the federates, as it stands at the time reached.
    pub fn federate(&mut self, id: FederateId) -> &mut F {
        &mut self.nodes[id.index()].federate
    }

    /// Ends it, and gives its federates back.
    pub fn into_federates(self) -> impl Iterator<Item = F> {
        self.nodes.into_iter().map(|node| node.federate)
    }
}

impl<F: Federate> Run for Simulation<F> {
    type Error = Fault;

    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, Fault> {
        let (topology, limits, nodes) = (&self.topology, self.limits, &mut self.nodes[..]);
        let mut context =
            Context::new(topology.clone(), limits, observer.interest(), Draws::new(self.link_key));
        context.piles = self.piles.unwrap_or(context.piles);
        let mut journal = Journal::new(observer, limits.steps / 2);
        journal.waiting.append(&mut self.opening_records);
        let mut statistics =
            Course::new(nodes, &mut context, &mut journal, options, self.time..until).run()?;
        if let Some(fault) = Fault::earliest(nodes.iter().filter_map(Node::fault)) {
            return Err(journal.end_at(fault, topology));
        }
        (self.time, self.piles) = (self.time.max(until), Some(context.piles));
        statistics.messages = nodes.iter().map(|node| node.sender.chain.length).sum();
        statistics.instants = nodes.iter().map(|node| node.instants).sum();
        let usage = |node: &Node<F>| {
            let usage = context.meter.usages.remove(&node.sender.id);
            Usage { instants: node.instants, ..usage.unwrap_or_default() }
        };
        self.profile = nodes.iter().filter(|_| options.profile).map(usage).collect();
        Ok(statistics)
    }

    fn time(&self) -> Duration {
        self.time
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn exhausted(&self) -> Option<Instant> {
        let idle = self.nodes.iter().all(|node| node.due() == Instant::NEVER);
        self.nodes.iter().map(|node| node.last).max().filter(|_| idle)
    }

    fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, Fault> {
        finite(self.nodes[federate.index()].federate.measures(self.time), self.time, federate)
    }

    fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), Fault> {
        let ids = (0..self.nodes.len() as u32).map(FederateId);
        let readings: Vec<_> = ids.map(|id| self.measures(id)).collect::<Result<_, _>>()?;
        let parts = self.nodes.iter().zip(&readings).map(|(node, readings)| {
            (self.topology.name(node.sender.id), node.sender.chain, &readings[..])
        });
        let digest = digest::combine(parts);
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Fault> {
        Ok(self.nodes.iter_mut().flat_map(|node| node.closing_warnings(self.time)).collect())
    }
}
