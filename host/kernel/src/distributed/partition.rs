//! A partition holds the LPs that one node runs for a coordinator.

mod leg;

use std::convert::Infallible;
use std::num::NonZeroUsize;

use super::neighbours::Neighbours;
use super::{
    Batch, Command, CommandKind, FederateSummary, Halt, Partitioning, Report, ReportKind, Validator,
};
use crate::jitter_keys::JitterKeys;
use crate::logical_process::LogicalProcess;
use crate::worker::Packet;
use crate::worker::shared_state::Location;
use crate::{
    ClosingWarning, Context, Duration, Event, Fault, Federate, FederateId, Instant, Mode, Options,
    Pools, Record, RunSetup, Statistics, Usage, WarningKind,
};

/// The number that stands for the coordinator in a [`Halt::ProtocolViolation`].
const COORDINATOR: u32 = 0;
const UNEXPECTED_COMMAND: &str = "a command out of turn";

/// Anything that a partition receives.
pub enum Signal {
    /// A command from the coordinator.
    Command(Command),
    /// A batch from another partition.
    Batch {
        /// The partition that sent the batch.
        from: u32,
        /// The batch, which has not been checked.
        batch: Batch,
    },
}

/// Whether [`PartitionTransport::receive`] should wait if no signal is there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// Wait, because the partition can do nothing until a signal comes.
    ForSignal,
    /// Return at once.
    No,
}

/// A partition's connection to the coordinator and to the other partitions.
pub trait PartitionTransport {
    /// Why the connection can no longer be used, as when the run is over.
    type Error;

    /// Sends a batch to another partition.
    fn send_batch(&mut self, partition: u32, batch: Batch);

    /// Sends a report to the coordinator.
    fn send_report(&mut self, report: Report);

    /// Returns the next signal, if there is one.
    ///
    /// # Errors
    ///
    /// Fails if no more signals will come.
    fn receive(&mut self, wait: Wait) -> Result<Option<Signal>, Self::Error>;
}

impl Report {
    /// Creates a report, and leaves out the records of messages between two private federates.
    fn new(
        kind: ReportKind,
        mut records: Vec<Record>,
        complete_before: Instant,
        validator: &dyn Validator,
    ) -> Self {
        records.retain(|record| match &record.event {
            Event::Sent(message) => {
                !(validator.is_private(message.sender) && validator.is_private(message.receiver))
            }
            _ => true,
        });
        Self { kind, records, complete_before }
    }

    fn without_records(kind: ReportKind) -> Self {
        Self { kind, records: Vec::new(), complete_before: Instant::ZERO }
    }
}

/// Where a partition has one of its federates.
struct OwnFederate {
    lp: usize,
    member: u32,
}

/// The federates of a partition, in the order of their ids.
fn own_federates(
    locations: &[Location],
    pools: &Pools,
    own_partition: u32,
) -> impl Iterator<Item = OwnFederate> {
    let own = (0..).zip(locations).filter(move |(_, location)| location.worker == own_partition);
    own.map(|(id, location)| OwnFederate {
        lp: location.index as usize,
        member: pools.place(FederateId(id)).member,
    })
}

/// Some of the federates of a distributed run. They all run on one thread.
pub struct Partition<'a, F> {
    own_partition: u32,
    validator: &'a dyn Validator,
    /// The location of the LP of each federate of the run.
    locations: Vec<Location>,
    lps: Vec<LogicalProcess<F>>,
    context: Context,
    neighbours: Neighbours,
    /// The committed time. Everything before this time has run.
    time: Duration,
    /// The width of the optimism window at the end of the last leg.
    window_width: Option<u64>,
    /// The records that the federates made as they started, until they are reported.
    start_records: Vec<Record>,
    /// Whether a fault has ended the run. The federates may then be at any time.
    has_failed: bool,
}

impl<'a, F: Federate> Partition<'a, F> {
    /// Starts the federates of `own_partition` in the order of their ids. If one fails to start,
    /// the later ones are not started.
    ///
    /// There is one instance for each pool of this partition. Each partition chooses its own pools,
    /// and may take each federate of another partition to be a pool of one.
    ///
    /// # Panics
    ///
    /// Panics if the partitioning does not match the pools or those instances.
    pub fn start(
        setup: RunSetup,
        partitioning: &Partitioning,
        own_partition: u32,
        instances: Vec<F>,
        validator: &'a dyn Validator,
    ) -> Self {
        let RunSetup { topology, pools, link_key, .. } = &setup;
        let partition_of = |members: &[FederateId]| partitioning.partition_of[members[0].index()];
        let pool_partitions = Vec::from_iter(pools.all().map(partition_of));
        let locations =
            Location::of_federates(pools, &pool_partitions, partitioning.count as usize);
        assert!(locations.iter().map(|location| &location.worker).eq(&partitioning.partition_of));
        let own_pools =
            Vec::from_iter(pools.all().filter(|members| partition_of(members) == own_partition));
        assert_eq!(instances.len(), own_pools.len());
        let lps = instances.into_iter().zip(own_pools);
        let mut lps = Vec::from_iter(
            lps.map(|(instance, members)| LogicalProcess::new(instance, members, topology)),
        );
        let new_context = |jitter_keys| Context::new(&setup, partitioning.interest, jitter_keys);
        let mut start_context = new_context(JitterKeys::for_start(*link_key));
        for OwnFederate { lp, member } in own_federates(&locations, pools, own_partition) {
            let lp = &mut lps[lp];
            lp.start_member(member, &mut start_context);
            if lp.fault.is_some() {
                break;
            }
        }
        let mut neighbours = Neighbours::new(own_partition, partitioning, topology);
        for message in start_context.outgoing.into_iter().map(|outgoing| outgoing.message) {
            let location = locations[message.receiver.index()];
            if location.worker == own_partition {
                lps[location.index as usize].mailbox.insert(message);
            } else {
                neighbours.enqueue(Packet::Message(message));
            }
        }
        Self {
            own_partition,
            validator,
            locations,
            has_failed: lps.iter().any(|lp| lp.fault.is_some()),
            lps,
            context: new_context(JitterKeys::new(*link_key)),
            neighbours,
            time: Duration::ZERO,
            window_width: None,
            start_records: start_context.records,
        }
    }

    /// The instance of each of the partition's pools.
    pub fn instances(&self) -> impl Iterator<Item = &F> {
        self.lps.iter().map(|lp| &lp.federate)
    }

    /// Ends the partition, and passes each instance that has not failed to `take`.
    pub fn finish(self, take: impl FnMut(F)) {
        self.lps.into_iter().filter(|lp| lp.fault.is_none()).map(|lp| lp.federate).for_each(take);
    }

    /// Carries out the coordinator's commands until the transport fails or is closed.
    ///
    /// This returns [`Halt::Fault`] only for a fault that no rollback can undo. All other faults
    /// are reported to the coordinator.
    pub fn serve<T: PartitionTransport>(&mut self, transport: &mut T) -> Halt<T::Error> {
        let Err(halt) = self.handle_commands(transport);
        halt
    }

    fn handle_commands<T: PartitionTransport>(
        &mut self,
        transport: &mut T,
    ) -> Result<Infallible, Halt<T::Error>> {
        let records = std::mem::take(&mut self.start_records);
        let paused = self.paused_report(Statistics::default(), Instant::ZERO);
        transport.send_report(Report::new(paused, records, Instant::ZERO, self.validator));
        // Another partition may begin the next leg first, so its batches can come before the
        // command to run.
        let mut early_batches = Vec::new();
        loop {
            let command = match transport.receive(Wait::ForSignal).map_err(Halt::Transport)? {
                None => continue,
                Some(Signal::Command(Command(command))) => command,
                Some(batch) => {
                    early_batches.push(batch);
                    continue;
                }
            };
            match command {
                CommandKind::RunLeg { until, mode, memory, profile }
                    if until >= self.time && !self.has_failed =>
                {
                    let mode = if mode == Mode::Optimistic { mode } else { Mode::Conservative };
                    // The command gives this partition's budget, but a worker divides its option by
                    // the number of workers.
                    let memory = memory.saturating_mul(self.neighbours.partition_count());
                    let options =
                        Options { memory, profile, ..Options::new(mode, NonZeroUsize::MIN) };
                    self.run_leg(until, &options, std::mem::take(&mut early_batches), transport)?;
                }
                CommandKind::ReadMeasures(ids) if !self.has_failed => {
                    let read = |id: FederateId| {
                        let location = self
                            .locations
                            .get(id.index())
                            .filter(|location| location.worker == self.own_partition)?;
                        let member = self.context.member_of(id);
                        Some(self.lps[location.index as usize].federate.measures(member, self.time))
                    };
                    let Some(measures) = ids.into_iter().map(read).collect::<Option<Vec<_>>>()
                    else {
                        return Err(Halt::violation(
                            COORDINATOR,
                            "a request for the measures of another node's federate",
                        ));
                    };
                    transport.send_report(Report::without_records(ReportKind::Measures(measures)));
                }
                CommandKind::ReadClosingWarnings if !self.has_failed => {
                    let kind = ReportKind::ClosingWarnings(self.closing_warnings());
                    transport.send_report(Report::without_records(kind));
                }
                _ => return Err(Halt::violation(COORDINATOR, UNEXPECTED_COMMAND)),
            }
        }
    }

    /// The warnings that may be disclosed. A private federate does not disclose which of its
    /// messages it has read.
    fn closing_warnings(&mut self) -> Vec<ClosingWarning> {
        let warnings = own_federates(&self.locations, &self.context.pools, self.own_partition)
            .flat_map(|OwnFederate { lp, member }| {
                self.lps[lp].closing_warnings(member, self.time)
            });
        let is_disclosed = |warning: &ClosingWarning| {
            matches!(warning.kind, WarningKind::Logged(_))
                || !self.validator.is_private(warning.federate)
        };
        warnings.filter(is_disclosed).collect()
    }

    /// Describes the partition as it pauses. A fault after `committed` may be speculative, and is
    /// not reported.
    fn paused_report(&mut self, mut statistics: Statistics, committed: Instant) -> ReportKind {
        if self.lps.iter().any(|lp| self.validator.is_private(lp.sender.leader())) {
            statistics.snapshots = 0;
            statistics.cancelled = 0;
            statistics.faults_undone = 0;
        }
        let fault = Fault::earliest(self.lps.iter().filter_map(LogicalProcess::fault));
        let summary = |OwnFederate { lp, member }| {
            let lp: &LogicalProcess<F> = &self.lps[lp];
            FederateSummary {
                chain: lp.sender.members[member as usize].chain,
                final_instant: (lp.due() == Instant::NEVER).then_some(lp.local_time),
                usage: if self.validator.is_private(lp.sender.leader()) {
                    Usage::default()
                } else {
                    self.context.meter.usage_of_member(lp, member)
                },
            }
        };
        let own = own_federates(&self.locations, &self.context.pools, self.own_partition);
        let summaries = own.map(summary).collect();
        self.context.meter.usages.clear();
        ReportKind::Paused {
            fault: fault.filter(|fault| fault.at <= committed),
            statistics,
            summaries,
        }
    }
}
