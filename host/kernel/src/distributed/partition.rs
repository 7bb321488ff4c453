//! The federates that one process runs for a coordinator.

mod leg;

use std::num::NonZeroUsize;

use super::neighbours::Neighbours;
use super::{
    Batch, Command, CommandKind, FederateSummary, Halt, Partitioning, Report, ReportKind, Validator,
};
use crate::jitter_keys::JitterKeys;
use crate::logical_process::LogicalProcess;
use crate::worker::Packet;
use crate::{
    ClosingWarning, Context, Doubt, Duration, Event, Fault, Federate, FederateId, Instant, Mode,
    Options, Record, RunSetup, Statistics, Usage,
};

const OUT_OF_TURN: &str = "an order out of turn";

/// What comes to a part.
pub enum Signal {
    /// From the coordinator.
    Command(Command),
    /// From this part.
    Batch(u32, Batch),
}

/// A part's connection to the rest of its run.
pub trait PartitionTransport {
    /// Why it is of no more use, as when the run is over.
    type Error;

    /// Sends to another part.
    fn send(&mut self, part: u32, batch: Batch);

    /// Sends to the coordinator.
    fn report(&mut self, report: Report);

    /// The next signal. There may be none, unless it is to `wait`.
    ///
    /// # Errors
    ///
    /// If no more will come.
    fn receive(&mut self, wait: bool) -> Result<Option<Signal>, Self::Error>;
}

fn report(
    kind: ReportKind,
    mut records: Vec<Record>,
    recorded: Instant,
    validator: &dyn Validator,
) -> Report {
    records.retain(|record| match &record.event {
        Event::Sent(message) => {
            !(validator.conceals(message.sender) && validator.conceals(message.receiver))
        }
        _ => true,
    });
    Report { kind, records, recorded }
}

/// Some of a run's federates, on one thread.
pub struct Partition<'a, F> {
    own: u32,
    validator: &'a dyn Validator,
    /// Each federate's part, and its index there.
    homes: Vec<(u32, u32)>,
    processes: Vec<LogicalProcess<F>>,
    context: Context,
    neighbours: Neighbours,
    /// Everything before this time has run.
    time: Duration,
    window: Option<u64>,
    opening_records: Vec<Record>,
    /// Whether a fault has ended the run, and left its federates at any time.
    has_failed: bool,
}

impl<'a, F: Federate> Partition<'a, F> {
    /// Starts the federates of part `own`, given in the order of their ids, up to any that fails.
    ///
    /// # Panics
    ///
    /// If the partitioning does not fit the topology, or those federates.
    pub fn start(
        RunSetup { topology, limits, link_key }: RunSetup,
        (partitioning, own): (&Partitioning, u32),
        federates: Vec<F>,
        validator: &'a dyn Validator,
    ) -> Self {
        let mut sizes = vec![0; partitioning.count as usize];
        let home = |part: &u32| {
            sizes[*part as usize] += 1;
            (*part, sizes[*part as usize] - 1)
        };
        let homes = Vec::from_iter(partitioning.parts.iter().map(home));
        assert_eq!(homes.len(), topology.names().len());
        assert_eq!(federates.len(), sizes[own as usize] as usize);
        let ids = (0..).zip(&homes).filter(|(_, home)| home.0 == own).map(|(id, _)| FederateId(id));
        let mut processes = Vec::from_iter(
            ids.zip(federates).map(|(id, it)| LogicalProcess::new(it, id, &topology)),
        );
        let context = |jitter_keys| {
            Context::new(topology.clone(), limits, partitioning.interest, jitter_keys)
        };
        let mut opening = context(JitterKeys::opening(link_key));
        for process in &mut processes {
            process.start(&mut opening);
            if process.fault.is_some() {
                break;
            }
        }
        let mut neighbours = Neighbours::new(own, partitioning, &topology);
        for message in opening.outgoing.into_iter().map(|outgoing| outgoing.message) {
            match homes[message.receiver.index()] {
                (part, index) if part == own => processes[index as usize].mailbox.put(message),
                _ => neighbours.post(Packet::Message(message)),
            }
        }
        Self {
            own,
            validator,
            homes,
            has_failed: processes.iter().any(|process| process.fault.is_some()),
            processes,
            context: context(JitterKeys::new(link_key)),
            neighbours,
            time: Duration::ZERO,
            window: None,
            opening_records: opening.records,
        }
    }

    /// Its federates, with their ids.
    pub fn federates(&self) -> impl Iterator<Item = (FederateId, &F)> {
        self.processes.iter().map(|process| (process.sender.id, &process.federate))
    }

    /// Ends it, and hands over each federate that has not failed.
    pub fn retire(self, take: impl FnMut(F)) {
        self.processes
            .into_iter()
            .filter(|process| process.fault.is_none())
            .map(|process| process.federate)
            .for_each(take);
    }

    /// Does as the coordinator says, until the wire ends. The coordinator counts as part 0 in a breach.
    /// A fault is one that no rollback can mend: the others go to the coordinator.
    pub fn serve<W: PartitionTransport>(&mut self, wire: &mut W) -> Halt<W::Error> {
        let Err(halt) = self.obey(wire);
        halt
    }

    fn obey<W: PartitionTransport>(
        &mut self,
        wire: &mut W,
    ) -> Result<std::convert::Infallible, Halt<W::Error>> {
        let (records, kind) = (
            std::mem::take(&mut self.opening_records),
            self.rest(Statistics::default(), Instant::ZERO),
        );
        wire.report(report(kind, records, Instant::ZERO, self.validator));
        // A neighbour may begin the next leg first.
        let mut early = Vec::new();
        loop {
            match wire.receive(true).map_err(Halt::Lost)? {
                None => {}
                Some(Signal::Batch(from, batch)) => early.push(Signal::Batch(from, batch)),
                Some(Signal::Command(Command(CommandKind::Run {
                    until,
                    mode,
                    memory,
                    profile,
                }))) if until >= self.time && !self.has_failed => {
                    let mode = if mode == Mode::Optimistic { mode } else { Mode::Conservative };
                    // A worker takes its share of the budget.
                    let memory = memory.saturating_mul(self.neighbours.quiet.len());
                    let options =
                        Options { memory, profile, ..Options::new(mode, NonZeroUsize::MIN) };
                    self.leg(until, &options, std::mem::take(&mut early), wire)?;
                }
                Some(Signal::Command(Command(CommandKind::Read(ids)))) if !self.has_failed => {
                    let read = |id: FederateId| {
                        let (_, index) =
                            self.homes.get(id.index()).filter(|home| home.0 == self.own)?;
                        Some(self.processes[*index as usize].federate.measures(self.time))
                    };
                    let readings = ids.into_iter().map(read).collect::<Option<_>>();
                    let readings = readings
                        .ok_or(Halt::ProtocolViolation(0, "a question for another node"))?;
                    wire.report(report(
                        ReportKind::Read(readings),
                        Vec::new(),
                        Instant::ZERO,
                        self.validator,
                    ));
                }
                Some(Signal::Command(Command(CommandKind::Close))) if !self.has_failed => {
                    let kind = ReportKind::Closed(self.closing_warnings());
                    wire.report(report(kind, Vec::new(), Instant::ZERO, self.validator));
                }
                Some(Signal::Command(_)) => return Err(Halt::ProtocolViolation(0, OUT_OF_TURN)),
            }
        }
    }

    /// A private federate does not disclose which of its messages it has read.
    fn closing_warnings(&mut self) -> Vec<ClosingWarning> {
        let all = self.processes.iter_mut().flat_map(|process| process.closing_warnings(self.time));
        let is_disclosed = |warning: &ClosingWarning| {
            matches!(warning.doubt, Doubt::Stated(_)) || !self.validator.conceals(warning.federate)
        };
        all.filter(is_disclosed).collect()
    }

    /// A fault after `committed` may be speculative, and stays here.
    fn rest(&mut self, mut statistics: Statistics, committed: Instant) -> ReportKind {
        if self.processes.iter().any(|process| self.validator.conceals(process.sender.id)) {
            (statistics.snapshots, statistics.cancelled, statistics.faults_undone) = (0, 0, 0);
        }
        let fault = Fault::earliest(self.processes.iter().filter_map(LogicalProcess::fault));
        let summary = |process: &LogicalProcess<F>| {
            let usage = self.context.meter.usages.remove(&process.sender.id).unwrap_or_default();
            FederateSummary {
                chain: process.sender.chain,
                ended: (process.due() == Instant::NEVER).then_some(process.last),
                usage: match self.validator.conceals(process.sender.id) {
                    true => Usage::default(),
                    false => Usage { instants: process.instants, ..usage },
                },
            }
        };
        let summaries = self.processes.iter().map(summary).collect();
        ReportKind::Paused {
            fault: fault.filter(|fault| fault.at <= committed),
            statistics,
            summaries,
        }
    }
}
