//! The federates that one process runs for a conductor.

mod leg;

use std::num::NonZeroUsize;
use std::sync::Arc;

use super::neighbours::Neighbours;
use super::{Batch, Command, Division, Gate, Halt, News, Order, Report, Tally};
use crate::draws::Draws;
use crate::node::Node;
use crate::parallel::packet::Packet;
use crate::{
    ClosingWarning, Context, Doubt, Duration, Event, Fault, Federate, FederateId, Instant, Limits,
    Mode, Options, Record, Statistics, Topology, Usage,
};

const OUT_OF_TURN: &str = "an order out of turn";

/// What comes to a part.
pub enum Signal {
    /// From the conductor.
    Order(Order),
    /// From this part.
    Batch(u32, Batch),
}

/// A part's connection to the rest of its run.
pub trait Wire {
    /// Why it is of no more use, as when the run is over.
    type Error;

    /// Sends to another part.
    fn send(&mut self, part: u32, batch: Batch);

    /// Sends to the conductor.
    fn report(&mut self, report: Report);

    /// The next signal. There may be none, unless it is to `wait`.
    ///
    /// # Errors
    ///
    /// If no more will come.
    fn receive(&mut self, wait: bool) -> Result<Option<Signal>, Self::Error>;
}

fn report(news: News, mut records: Vec<Record>, recorded: Instant, gate: &dyn Gate) -> Report {
    records.retain(|record| match &record.event {
        Event::Sent(message) => !(gate.conceals(message.sender) && gate.conceals(message.receiver)),
        _ => true,
    });
    Report { news, records, recorded }
}

/// Some of a run's federates, on one thread.
pub struct Part<'a, F> {
    own: u32,
    gate: &'a dyn Gate,
    /// Each federate's part, and its index there.
    homes: Vec<(u32, u32)>,
    nodes: Vec<Node<F>>,
    context: Context,
    neighbours: Neighbours,
    /// Everything before this time has run.
    time: Duration,
    window: Option<u64>,
    opening_records: Vec<Record>,
    /// Whether a fault has ended the run, and left its federates at any time.
    has_failed: bool,
}

impl<'a, F: Federate> Part<'a, F> {
    /// Starts the federates of part `own`, given in the order of their ids, up to any that fails.
    ///
    /// # Panics
    ///
    /// If the division does not fit the topology, or those federates.
    pub fn start(
        (topology, limits, link_key): (Arc<Topology>, Limits, (u64, u64)),
        (division, own): (&Division, u32),
        federates: Vec<F>,
        gate: &'a dyn Gate,
    ) -> Self {
        let mut sizes = vec![0; division.count as usize];
        let home = |part: &u32| {
            sizes[*part as usize] += 1;
            (*part, sizes[*part as usize] - 1)
        };
        let homes = Vec::from_iter(division.parts.iter().map(home));
        assert_eq!(homes.len(), topology.names().len());
        assert_eq!(federates.len(), sizes[own as usize] as usize);
        let ids = (0..).zip(&homes).filter(|(_, home)| home.0 == own).map(|(id, _)| FederateId(id));
        let mut nodes =
            Vec::from_iter(ids.zip(federates).map(|(id, it)| Node::new(it, id, &topology)));
        let context = |draws| Context::new(topology.clone(), limits, division.interest, draws);
        let mut opening = context(Draws::opening(link_key));
        for node in &mut nodes {
            node.start(&mut opening);
            if node.fault.is_some() {
                break;
            }
        }
        let mut neighbours = Neighbours::new(own, division, &topology);
        for message in opening.outgoing.into_iter().map(|outgoing| outgoing.message) {
            match homes[message.receiver.index()] {
                (part, index) if part == own => nodes[index as usize].mailbox.put(message),
                _ => neighbours.post(Packet::Message(message)),
            }
        }
        Self {
            own,
            gate,
            homes,
            has_failed: nodes.iter().any(|node| node.fault.is_some()),
            nodes,
            context: context(Draws::new(link_key)),
            neighbours,
            time: Duration::ZERO,
            window: None,
            opening_records: opening.records,
        }
    }

    /// Its federates, with their ids.
    pub fn federates(&self) -> impl Iterator<Item = (FederateId, &F)> {
        self.nodes.iter().map(|node| (node.sender.id, &node.federate))
    }

    /// Ends it, and hands over each federate that has not failed.
    pub fn retire(self, take: impl FnMut(F)) {
        self.nodes
            .into_iter()
            .filter(|node| node.fault.is_none())
            .map(|node| node.federate)
            .for_each(take);
    }

    /// Does as the conductor says, until the wire ends. The conductor counts as part 0 in a breach.
    /// A fault is one that no rollback can mend: the others go to the conductor.
    pub fn serve<W: Wire>(&mut self, wire: &mut W) -> Halt<W::Error> {
        let Err(halt) = self.obey(wire);
        halt
    }

    fn obey<W: Wire>(&mut self, wire: &mut W) -> Result<std::convert::Infallible, Halt<W::Error>> {
        let (records, news) = (
            std::mem::take(&mut self.opening_records),
            self.rest(Statistics::default(), Instant::ZERO),
        );
        wire.report(report(news, records, Instant::ZERO, self.gate));
        // A neighbour may begin the next leg first.
        let mut early = Vec::new();
        loop {
            match wire.receive(true).map_err(Halt::Lost)? {
                None => {}
                Some(Signal::Batch(from, batch)) => early.push(Signal::Batch(from, batch)),
                Some(Signal::Order(Order(Command::Run { until, mode, memory, profile })))
                    if until >= self.time && !self.has_failed =>
                {
                    let mode = if mode == Mode::Optimistic { mode } else { Mode::Conservative };
                    // A worker takes its share of the budget.
                    let memory = memory.saturating_mul(self.neighbours.quiet.len());
                    let options =
                        Options { memory, profile, ..Options::new(mode, NonZeroUsize::MIN) };
                    self.leg(until, &options, std::mem::take(&mut early), wire)?;
                }
                Some(Signal::Order(Order(Command::Read(ids)))) if !self.has_failed => {
                    let read = |id: FederateId| {
                        let (_, index) =
                            self.homes.get(id.index()).filter(|home| home.0 == self.own)?;
                        Some(self.nodes[*index as usize].federate.measures(self.time))
                    };
                    let readings = ids.into_iter().map(read).collect::<Option<_>>();
                    let readings =
                        readings.ok_or(Halt::Breach(0, "a question for another node"))?;
                    wire.report(report(News::Read(readings), Vec::new(), Instant::ZERO, self.gate));
                }
                Some(Signal::Order(Order(Command::Close))) if !self.has_failed => {
                    let news = News::Closed(self.closing_warnings());
                    wire.report(report(news, Vec::new(), Instant::ZERO, self.gate));
                }
                Some(Signal::Order(_)) => return Err(Halt::Breach(0, OUT_OF_TURN)),
            }
        }
    }

    /// A private federate does not disclose which of its messages it has read.
    fn closing_warnings(&mut self) -> Vec<ClosingWarning> {
        let all = self.nodes.iter_mut().flat_map(|node| node.closing_warnings(self.time));
        let is_disclosed = |warning: &ClosingWarning| {
            matches!(warning.doubt, Doubt::Stated(_)) || !self.gate.conceals(warning.federate)
        };
        all.filter(is_disclosed).collect()
    }

    /// A fault after `committed` may be speculative, and stays here.
    fn rest(&mut self, mut statistics: Statistics, committed: Instant) -> News {
        if self.nodes.iter().any(|node| self.gate.conceals(node.sender.id)) {
            (statistics.snapshots, statistics.cancelled, statistics.faults_undone) = (0, 0, 0);
        }
        let fault = Fault::earliest(self.nodes.iter().filter_map(Node::fault));
        let tally = |node: &Node<F>| {
            let usage = self.context.meter.usages.remove(&node.sender.id).unwrap_or_default();
            Tally {
                chain: node.sender.chain,
                ended: (node.due() == Instant::NEVER).then_some(node.last),
                usage: match self.gate.conceals(node.sender.id) {
                    true => Usage::default(),
                    false => Usage { instants: node.instants, ..usage },
                },
            }
        };
        let tallies = self.nodes.iter().map(tally).collect();
        News::Rested { fault: fault.filter(|fault| fault.at <= committed), statistics, tallies }
    }
}
