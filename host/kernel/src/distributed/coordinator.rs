//! The coordinator directs the partitions of a distributed run, and produces the same results as a
//! local run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration as RealTime;

use super::gvt::GvtTracker;
use super::{
    Command, CommandKind, FederateSummary, GvtUpdate, Halt, Partitioning, Report, ReportKind,
    Validator,
};
use crate::digest::{self, Contribution, Digest};
use crate::gvt::GvtOutcome;
use crate::journal::Journal;
use crate::run::{Run, check_finite};
use crate::{
    ClosingWarning, Duration, Event, Fault, FederateId, Instant, Limits, Mode, Observer, Options,
    Readings, Record, Statistics, Topology, Usage,
};

/// How often the status of the partitions is published while their reports keep coming.
const STATUS_INTERVAL: RealTime = RealTime::from_millis(50);

/// How far a partition has run, for showing to the user.
pub struct PartitionStatus {
    /// The first instant that the partition has yet to run.
    pub next: Option<Instant>,
    /// If the partition can run nothing, the partition that holds GVT back.
    pub waits_for: Option<u32>,
}

/// A report, with the partition that sent it.
pub struct ReceivedReport {
    /// The partition that sent the report.
    pub partition: u32,
    /// The report, which has not been checked.
    pub report: Report,
}

/// The coordinator's connection to the partitions.
pub trait CoordinatorTransport {
    /// Why the connection can no longer be used.
    type Error;

    /// Sends a command to a partition.
    fn send_command(&mut self, partition: u32, command: Command);

    /// Returns the next report, or `None` if none comes within a short wait.
    ///
    /// # Errors
    ///
    /// Fails if the connection to a partition is lost.
    fn receive(&mut self) -> Result<Option<ReceivedReport>, Self::Error>;

    /// Is called periodically with GVT and the status of each partition.
    fn publish_status(&mut self, _gvt: Instant, _partitions: &[PartitionStatus]) {}
}

/// A run whose federates are in [`Partition`](super::Partition)s. The coordinator does not trust
/// any partition to follow the protocol.
pub struct Coordinator<'a, T> {
    /// The transport that the coordinator was started with.
    pub transport: T,
    topology: Arc<Topology>,
    limits: Limits,
    partitioning: &'a Partitioning,
    validator: &'a dyn Validator,
    /// The federates of each partition.
    members: Vec<Vec<FederateId>>,
    gvt_tracker: GvtTracker,
    /// The committed time. Everything before this time has run.
    time: Duration,
    /// The records that the federates made as they started, until they are released.
    start_records: Vec<Record>,
    /// The latest summary of each federate, by id.
    summaries: Vec<Option<FederateSummary>>,
    profile: Vec<Usage>,
}

type Outcome<V, T> = Result<V, Halt<<T as CoordinatorTransport>::Error>>;

/// The stage that the partitions are in, as far as the coordinator has told them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Running,
    /// The partitions are to pause, because they have only been started or have finished the leg.
    Pausing,
    /// The partitions are to pause, because a fault has been committed.
    PausingAtFault,
}

impl<'a, T: CoordinatorTransport> Coordinator<'a, T> {
    /// Waits until all the partitions have started their federates.
    ///
    /// # Errors
    ///
    /// Returns the first fault or refusal, or fails if a partition is lost.
    pub fn start(
        topology: Arc<Topology>,
        limits: Limits,
        partitioning: &'a Partitioning,
        validator: &'a dyn Validator,
        transport: T,
        observer: &mut dyn Observer,
    ) -> Outcome<Self, T> {
        let mut members = vec![Vec::new(); partitioning.count as usize];
        for (id, partition) in (0..).zip(&partitioning.partition_of) {
            members[*partition as usize].push(FederateId(id));
        }
        let mut coordinator = Self {
            transport,
            topology,
            limits,
            partitioning,
            validator,
            members,
            gvt_tracker: GvtTracker::new(partitioning.count),
            time: Duration::ZERO,
            start_records: Vec::new(),
            summaries: vec![None; partitioning.partition_of.len()],
            profile: Vec::new(),
        };
        coordinator.handle_reports_until_paused(None, observer)?;
        Ok(coordinator)
    }

    /// Gives the observer the records that the federates made as they started. [`Run::run`] does
    /// this first, so only a caller that runs nothing needs it.
    pub fn release_start_records(&mut self, observer: &mut dyn Observer) {
        self.start_records.sort_by_key(|record| record.federate);
        self.start_records.drain(..).for_each(|record| observer.record(record));
    }

    fn is_in_partition(&self, federate: FederateId, partition: u32) -> bool {
        self.partitioning.partition_of.get(federate.index()) == Some(&partition)
    }

    /// Whether a federate of `partition` could have made a record. This also fills in the fields of
    /// a message that are not sent.
    fn validate_record(&self, partition: u32, Record { federate, event, .. }: &mut Record) -> bool {
        self.is_in_partition(*federate, partition)
            && match event {
                Event::Sent(message) => {
                    message.sender == *federate
                        && message
                            .validate(&self.topology, &|message| {
                                self.validator.accepts_entity(message)
                            })
                            .is_some()
                }
                Event::Observed { measure, value, .. } => {
                    value.is_finite() && self.validator.declares_measure(*federate, *measure)
                }
                Event::Logged { .. } => true,
            }
    }

    /// Handles reports until every partition has paused. `leg_end` is `None` while the partitions
    /// are only starting.
    fn handle_reports_until_paused(
        &mut self,
        leg_end: Option<Instant>,
        observer: &mut dyn Observer,
    ) -> Outcome<Statistics, T> {
        let mut journal = Journal::new(observer, self.limits.steps / 2);
        journal.pending.append(&mut self.start_records);
        let mut gvt = Instant::at(self.time);
        // For each partition, the instant before which it has sent all its records.
        let mut complete_before = vec![gvt; self.members.len()];
        let mut is_paused = vec![false; self.members.len()];
        let mut total = Statistics::default();
        let mut faults = Vec::new();
        let mut stage = if leg_end.is_some() { Stage::Running } else { Stage::Pausing };
        let mut last_status = std::time::Instant::now();
        while is_paused.contains(&false) {
            let received = self.transport.receive().map_err(Halt::Transport)?;
            if last_status.elapsed() >= STATUS_INTERVAL {
                self.transport.publish_status(gvt, &self.gvt_tracker.statuses());
                last_status = std::time::Instant::now();
            }
            let Some(ReceivedReport { partition, mut report }) = received else { continue };
            let index = partition as usize;
            let violation = |what| Err(Halt::violation(partition, what));
            let is_expected_at = |at: Instant| complete_before[index] <= at && at <= gvt;
            if !report
                .records
                .iter_mut()
                .all(|record| is_expected_at(record.at) && self.validate_record(partition, record))
            {
                return violation("a record that its federates could not have made");
            }
            journal.pending.append(&mut report.records);
            complete_before[index] = complete_before[index].max(report.complete_before.min(gvt));
            match report.kind {
                _ if is_paused[index] => return violation("a report out of turn"),
                ReportKind::Gvt(gvt_report) => {
                    let is_behind_gvt = gvt_report.pending.min(gvt_report.fault.next()) < gvt;
                    if is_behind_gvt && stage == Stage::Running
                        || !self.gvt_tracker.add_report(partition, gvt_report)
                    {
                        return violation("a report of work behind GVT");
                    }
                }
                ReportKind::Paused { fault, statistics, summaries }
                    if stage != Stage::Running
                        && summaries.len() == self.members[index].len()
                        && fault.as_ref().is_none_or(|fault| {
                            self.is_in_partition(fault.federate, partition)
                        })
                        && self.are_counts_plausible(&statistics, &summaries) =>
                {
                    for (id, summary) in self.members[index].iter().zip(summaries) {
                        self.summaries[id.index()] = Some(summary);
                    }
                    faults.extend(fault);
                    total += statistics;
                    is_paused[index] = true;
                }
                _ => return violation("a report out of turn"),
            }
            let Some(end) = leg_end else { continue };
            let occupied =
                complete_before.iter().zip(&self.members).filter(|(_, ids)| !ids.is_empty());
            journal.release_before(occupied.map(|(instant, _)| *instant).fold(end, Instant::min));
            let Some(outcome) = self.gvt_tracker.outcome().filter(|_| stage == Stage::Running)
            else {
                continue;
            };
            if outcome.fault.is_some() {
                stage = Stage::PausingAtFault;
            } else if outcome.gvt >= end {
                stage = Stage::Pausing;
            }
            if outcome.gvt > gvt || stage != Stage::Running {
                gvt = gvt.max(outcome.gvt);
                self.broadcast_gvt(outcome, stage);
            }
        }
        match Fault::earliest(faults) {
            Some(fault) => Err(Halt::Fault(journal.release_up_to_fault(fault, &self.topology))),
            None if stage == Stage::PausingAtFault => Err(Halt::violation(
                self.gvt_tracker.partition_with_earliest_fault(),
                "notice of a fault, but then not the fault itself",
            )),
            None => {
                self.start_records = journal.pending;
                Ok(total)
            }
        }
    }

    /// Sends a new GVT to the partitions. A partition with no federates is told only when the leg
    /// is over.
    fn broadcast_gvt(&mut self, outcome: GvtOutcome, stage: Stage) {
        for partition in 0..self.partitioning.count {
            if stage != Stage::Running || !self.members[partition as usize].is_empty() {
                let required_batches = self.gvt_tracker.batches_sent_to(partition);
                let update = GvtUpdate { outcome, required_batches };
                self.transport.send_command(partition, Command(CommandKind::Gvt(update)));
            }
        }
    }

    /// Whether a partition's counts are small enough to add up without overflow, and name only
    /// federates that exist.
    fn are_counts_plausible(&self, statistics: &Statistics, summaries: &[FederateSummary]) -> bool {
        const MAX_COUNT: u64 = 1 << 44;
        let is_plausible = |FederateSummary { chain, usage, .. }: &FederateSummary| {
            let times =
                [usage.guest, usage.snapshots, usage.replay, usage.waiting, usage.holding_gvt];
            let counts = [chain.length, usage.instants, usage.undone, usage.timed_instants];
            let counts = counts.into_iter().chain(times.map(|time| time.as_secs()));
            counts.chain(usage.rollbacks.values().copied()).all(|count| count < MAX_COUNT)
                && usage.rollbacks.keys().all(|id| id.index() < self.summaries.len())
        };
        statistics.counts().into_iter().all(|count| count < MAX_COUNT)
            && summaries.iter().all(is_plausible)
    }

    fn wait_for_report(&mut self) -> Outcome<ReceivedReport, T> {
        loop {
            if let Some(received) = self.transport.receive().map_err(Halt::Transport)? {
                return Ok(received);
            }
        }
    }

    /// Reads the measures of some federates, which are listed by partition. The result is in the
    /// order of their ids.
    fn read_measures(&mut self, wanted: Vec<Vec<FederateId>>) -> Outcome<Vec<Readings>, T> {
        let mut unanswered =
            BTreeMap::from_iter((0..).zip(wanted).filter(|(_, ids)| !ids.is_empty()));
        for (partition, ids) in &unanswered {
            self.transport
                .send_command(*partition, Command(CommandKind::ReadMeasures(ids.clone())));
        }
        let mut answers = BTreeMap::new();
        while !unanswered.is_empty() {
            let ReceivedReport { partition, report } = self.wait_for_report()?;
            let is_declared = |(id, answer): (&FederateId, &Result<Readings, _>)| {
                answer.iter().all(|readings| {
                    let is_declared =
                        |measure: &u32| self.validator.declares_measure(*id, *measure);
                    readings.measures().iter().all(is_declared)
                        && readings.values().names().duplicate().is_none()
                })
            };
            match (unanswered.remove(&partition), report.kind) {
                (Some(ids), ReportKind::Measures(measures))
                    if ids.len() == measures.len()
                        && ids.iter().zip(&measures).all(is_declared) =>
                {
                    answers.extend(ids.into_iter().zip(measures));
                }
                _ => return Err(Halt::violation(partition, "measures that were not asked of it")),
            }
        }
        let checked = answers.into_iter().map(|(id, answer)| check_finite(answer, self.time, id));
        checked.collect::<Result<_, _>>().map_err(Halt::Fault)
    }

    fn summaries(&self) -> impl Iterator<Item = &FederateSummary> {
        self.summaries.iter().flatten()
    }
}

impl<T: CoordinatorTransport> Run for Coordinator<'_, T> {
    type Error = Halt<T::Error>;

    /// In a distributed run, the mode `sequential` runs as `conservative`, and `auto` as
    /// `optimistic`.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Outcome<Statistics, T> {
        let mode = match options.mode {
            Mode::Sequential | Mode::Conservative => Mode::Conservative,
            Mode::Auto | Mode::Optimistic => Mode::Optimistic,
        };
        let until = until.max(self.time);
        let profile = options.profile;
        let memory = options.memory / options.threads.get();
        self.gvt_tracker.begin_leg();
        for partition in 0..self.partitioning.count {
            let command = Command(CommandKind::RunLeg { until, mode, memory, profile });
            self.transport.send_command(partition, command);
        }
        let statistics = self.handle_reports_until_paused(Some(Instant::at(until)), observer)?;
        self.time = until;
        self.profile =
            self.summaries().filter(|_| profile).map(|summary| summary.usage.clone()).collect();
        Ok(Statistics {
            mode,
            threads: self.members.iter().filter(|ids| !ids.is_empty()).count(),
            messages: self.summaries().map(|summary| summary.chain.length).sum(),
            instants: self.summaries().map(|summary| summary.usage.instants).sum(),
            ..statistics
        })
    }

    fn time(&self) -> Duration {
        self.time
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn final_instant(&self) -> Option<Instant> {
        self.summaries()
            .try_fold(Instant::ZERO, |last, summary| Some(last.max(summary.final_instant?)))
    }

    fn measures(&mut self, federate: FederateId) -> Outcome<Readings, T> {
        let mut wanted = vec![Vec::new(); self.members.len()];
        wanted[self.partitioning.partition_of[federate.index()] as usize].push(federate);
        Ok(self.read_measures(wanted)?.remove(0))
    }

    fn results(&mut self) -> Outcome<(Vec<Readings>, Digest), T> {
        let readings = self.read_measures(self.members.clone())?;
        let federates = self.topology.names().iter().zip(self.summaries()).zip(&readings);
        let digest = digest::combine(federates.map(|((name, summary), readings)| Contribution {
            name,
            chain: summary.chain,
            readings,
        }));
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Outcome<Vec<ClosingWarning>, T> {
        let occupied = (0..).zip(&self.members).filter(|(_, ids)| !ids.is_empty());
        let mut unanswered = BTreeSet::from_iter(occupied.map(|(partition, _)| partition));
        for partition in &unanswered {
            self.transport.send_command(*partition, Command(CommandKind::ReadClosingWarnings));
        }
        let mut all_warnings = Vec::new();
        while !unanswered.is_empty() {
            let ReceivedReport { partition, report } = self.wait_for_report()?;
            match report.kind {
                ReportKind::ClosingWarnings(warnings)
                    if unanswered.remove(&partition)
                        && warnings
                            .iter()
                            .all(|warning| self.is_in_partition(warning.federate, partition)) =>
                {
                    all_warnings.extend(warnings);
                }
                _ => return Err(Halt::violation(partition, "warnings that were not asked of it")),
            }
        }
        all_warnings.sort_by_key(|warning| warning.federate);
        Ok(all_warnings)
    }
}
