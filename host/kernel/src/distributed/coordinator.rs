//! Leads the parts of a run, and gives what one process would give.

use std::sync::Arc;
use std::time::Duration as RealTime;

use super::gvt::GvtTracker;
use super::{
    Command, CommandKind, FederateSummary, Halt, Partitioning, Report, ReportKind, Validator,
};
use crate::digest::{self, Digest};
use crate::journal::Journal;
use crate::run::{Run, finite};
use crate::{
    Duration, Event, Fault, FederateId, Instant, Limits, Mode, Observer, Options, Reading, Record,
    Statistics, Topology, Usage,
};

/// How often the transport is told how the parts stand, while they keep it busy.
const TELL_EVERY: RealTime = RealTime::from_millis(50);

/// Where a part is.
pub struct PartitionStatus {
    /// The first instant that it has yet to run.
    pub next: Option<Instant>,
    /// If it can run nothing, the part that holds GVT back.
    pub waits_for: Option<u32>,
}

/// The coordinator's connection to the parts.
pub trait CoordinatorTransport {
    /// Why it is of no more use.
    type Error;

    /// Sends to a part.
    fn order(&mut self, part: u32, order: Command);

    /// The next report, and its part. There is none if a short wait brings none.
    ///
    /// # Errors
    ///
    /// If a part is lost.
    fn receive(&mut self) -> Result<Option<(u32, Report)>, Self::Error>;

    /// Hears, now and then, GVT and how each part stands.
    fn tell(&mut self, _gvt: Instant, _parts: &[PartitionStatus]) {}
}

/// A run whose federates are in [`Partition`](super::Partition)s. It trusts none of them to keep the rules.
pub struct Coordinator<'a, P> {
    /// What it was started with.
    pub transport: P,
    topology: Arc<Topology>,
    limits: Limits,
    partitioning: &'a Partitioning,
    validator: &'a dyn Validator,
    /// Per part, its federates.
    members: Vec<Vec<FederateId>>,
    gvt_tracker: GvtTracker,
    time: Duration,
    /// What starting made, until a run releases it.
    opening_records: Vec<Record>,
    /// By federate.
    summaries: Vec<Option<FederateSummary>>,
    profile: Vec<Usage>,
}

type Outcome<T, P> = Result<T, Halt<<P as CoordinatorTransport>::Error>>;

impl<'a, P: CoordinatorTransport> Coordinator<'a, P> {
    /// Waits until all parts have started their federates.
    ///
    /// # Errors
    ///
    /// The first fault or refusal, or the loss of a part.
    pub fn start(
        (topology, limits): (Arc<Topology>, Limits),
        (partitioning, validator): (&'a Partitioning, &'a dyn Validator),
        transport: P,
        observer: &mut dyn Observer,
    ) -> Outcome<Self, P> {
        let mut members = vec![Vec::new(); partitioning.count as usize];
        (0..)
            .zip(&partitioning.parts)
            .for_each(|(id, part)| members[*part as usize].push(FederateId(id)));
        let mut coordinator = Self {
            transport,
            topology,
            limits,
            partitioning,
            validator,
            members,
            gvt_tracker: GvtTracker::new(partitioning.count),
            time: Duration::ZERO,
            opening_records: Vec::new(),
            summaries: vec![None; partitioning.parts.len()],
            profile: Vec::new(),
        };
        coordinator.attend(None, observer)?;
        Ok(coordinator)
    }

    /// Hands over what the federates recorded as they started, which a run would do first.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.opening_records.sort_by_key(|record| record.federate);
        self.opening_records.drain(..).for_each(|record| observer.record(record));
    }

    fn owns(&self, part: u32, id: FederateId) -> bool {
        self.partitioning.parts.get(id.index()) == Some(&part)
    }

    fn is_sound(&self, part: u32, Record { federate, event, .. }: &mut Record) -> bool {
        self.owns(part, *federate)
            && match event {
                Event::Sent(message) => {
                    message.sender == *federate
                        && message
                            .validate(&self.topology, &|it| self.validator.admits(it))
                            .is_some()
                }
                Event::Observed { measure, value, .. } => {
                    value.is_finite() && self.validator.declares(*federate, *measure)
                }
                Event::Logged { .. } => true,
            }
    }

    /// Takes reports until all parts rest: after starting, or with an `end` after a leg.
    fn attend(
        &mut self,
        end: Option<Instant>,
        observer: &mut dyn Observer,
    ) -> Outcome<Statistics, P> {
        let mut journal = Journal::new(observer, self.limits.steps / 2);
        journal.waiting.append(&mut self.opening_records);
        let (count, mut gvt) = (self.partitioning.count, Instant::at(self.time));
        let (mut marks, mut is_resting) = (vec![gvt; count as usize], vec![false; count as usize]);
        let (mut statistics, mut faults) = (Statistics::default(), Vec::new());
        // Once the parts have been told to rest, the instant of the fault that made them, if one did.
        let (mut last, mut told) = (end.is_none().then_some(None), std::time::Instant::now());
        while is_resting.contains(&false) {
            let report = self.transport.receive().map_err(Halt::Lost)?;
            if told.elapsed() >= TELL_EVERY {
                self.transport.tell(gvt, &self.gvt_tracker.standings());
                told = std::time::Instant::now();
            }
            let Some((part, Report { kind, mut records, recorded })) = report else { continue };
            let (index, breach) = (part as usize, |what| Err(Halt::ProtocolViolation(part, what)));
            let is_due = |at: Instant| marks[index] <= at && at <= gvt;
            if !records.iter_mut().all(|record| is_due(record.at) && self.is_sound(part, record)) {
                return breach("a record that its federates could not have made");
            }
            journal.waiting.append(&mut records);
            marks[index] = marks[index].max(recorded.min(gvt));
            match kind {
                _ if is_resting[index] => return breach("a report out of turn"),
                ReportKind::Position(position) => {
                    if position.pending.min(position.fault.next()) < gvt && last.is_none()
                        || !self.gvt_tracker.enter(part, position)
                    {
                        return breach("a report of work behind GVT");
                    }
                }
                ReportKind::Paused { fault, statistics: own, summaries }
                    if last.is_some()
                        && summaries.len() == self.members[index].len()
                        && fault.as_ref().is_none_or(|fault| self.owns(part, fault.federate))
                        && self.is_plausible(&own, &summaries) =>
                {
                    for (id, summary) in self.members[index].iter().zip(summaries) {
                        self.summaries[id.index()] = Some(summary);
                    }
                    faults.extend(fault);
                    statistics += own;
                    is_resting[index] = true;
                }
                _ => return breach("a report out of turn"),
            }
            let Some(end) = end else { continue };
            let marks = marks.iter().zip(&self.members).filter(|(_, ids)| !ids.is_empty());
            journal.release(marks.map(|(mark, _)| *mark).fold(end, Instant::min));
            let Some(outcome) = self.gvt_tracker.outcome().filter(|_| last.is_none()) else {
                continue;
            };
            let is_last = outcome.fault.is_some() || outcome.gvt >= end;
            if outcome.gvt > gvt || is_last {
                (gvt, last) = (gvt.max(outcome.gvt), is_last.then_some(outcome.fault));
                // A part with no federates needs to hear only that the leg is over.
                for part in
                    (0..count).filter(|part| is_last || !self.members[*part as usize].is_empty())
                {
                    self.transport.order(
                        part,
                        Command(CommandKind::Gvt(outcome, self.gvt_tracker.owed(part))),
                    );
                }
            }
        }
        match (Fault::earliest(faults), last.flatten()) {
            (Some(fault), _) => Err(Halt::Fault(journal.end_at(fault, &self.topology))),
            (None, Some(_)) => Err(Halt::ProtocolViolation(
                self.gvt_tracker.failing(),
                "word of a fault, and no fault",
            )),
            (None, None) => {
                self.opening_records = journal.waiting;
                Ok(statistics)
            }
        }
    }

    /// Whether counts are small enough to add up, and name only federates.
    fn is_plausible(&self, own: &Statistics, summaries: &[FederateSummary]) -> bool {
        const MOST: u64 = 1 << 44;
        let is_sound = |FederateSummary { chain, usage, .. }: &FederateSummary| {
            let times =
                [usage.guest, usage.snapshots, usage.replay, usage.waiting, usage.holding_gvt];
            let counts = [chain.length, usage.instants, usage.undone, usage.timed];
            let counts = counts.into_iter().chain(times.map(|time| time.as_secs()));
            counts.chain(usage.rollbacks.values().copied()).all(|count| count < MOST)
                && usage.rollbacks.keys().all(|id| id.index() < self.summaries.len())
        };
        own.counts().into_iter().all(|count| count < MOST) && summaries.iter().all(is_sound)
    }

    /// The measures of some federates, which are given per part.
    fn read(&mut self, asked: Vec<Vec<FederateId>>) -> Outcome<Vec<Vec<Reading>>, P> {
        let mut open = std::collections::BTreeMap::from_iter(
            (0..).zip(asked).filter(|(_, ids)| !ids.is_empty()),
        );
        for (part, ids) in &open {
            self.transport.order(*part, Command(CommandKind::Read(ids.clone())));
        }
        let mut all = std::collections::BTreeMap::new();
        while !open.is_empty() {
            let Some((part, report)) = self.transport.receive().map_err(Halt::Lost)? else {
                continue;
            };
            let is_declared = |(id, read): (&FederateId, &Result<Vec<Reading>, _>)| {
                read.iter().flatten().all(|reading| self.validator.declares(*id, reading.measure))
            };
            match (open.remove(&part), report.kind) {
                (Some(ids), ReportKind::Read(read))
                    if ids.len() == read.len() && ids.iter().zip(&read).all(is_declared) =>
                {
                    all.extend(ids.into_iter().zip(read));
                }
                _ => {
                    return Err(Halt::ProtocolViolation(
                        part,
                        "measures that were not asked of it",
                    ));
                }
            }
        }
        let checked = all.into_iter().map(|(id, read)| finite(read, self.time, id));
        checked.collect::<Result<_, _>>().map_err(Halt::Fault)
    }

    fn summaries(&self) -> impl Iterator<Item = &FederateSummary> {
        self.summaries.iter().flatten()
    }
}

impl<P: CoordinatorTransport> Run for Coordinator<'_, P> {
    type Error = Halt<P::Error>;

    /// The sequential mode is conservative here, and `auto` optimistic.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Outcome<Statistics, P> {
        let mode = match options.mode {
            Mode::Sequential | Mode::Conservative => Mode::Conservative,
            Mode::Auto | Mode::Optimistic => Mode::Optimistic,
        };
        let (until, profile) = (until.max(self.time), options.profile);
        let memory = options.memory / options.threads.get();
        self.gvt_tracker.begin_leg();
        for part in 0..self.partitioning.count {
            self.transport.order(part, Command(CommandKind::Run { until, mode, memory, profile }));
        }
        let statistics = self.attend(Some(Instant::at(until)), observer)?;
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

    fn exhausted(&self) -> Option<Instant> {
        self.summaries().try_fold(Instant::ZERO, |last, summary| Some(last.max(summary.ended?)))
    }

    fn measures(&mut self, federate: FederateId) -> Outcome<Vec<Reading>, P> {
        let mut asked = vec![Vec::new(); self.members.len()];
        asked[self.partitioning.parts[federate.index()] as usize].push(federate);
        Ok(self.read(asked)?.remove(0))
    }

    fn results(&mut self) -> Outcome<(Vec<Vec<Reading>>, Digest), P> {
        let readings = self.read(self.members.clone())?;
        let parts = self.topology.names().iter().zip(self.summaries()).zip(&readings);
        let digest =
            digest::combine(parts.map(|((name, summary), own)| (&**name, summary.chain, &own[..])));
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Outcome<Vec<crate::ClosingWarning>, P> {
        let parts = (0..).zip(&self.members).filter(|(_, ids)| !ids.is_empty());
        let mut open = std::collections::BTreeSet::from_iter(parts.map(|(part, _)| part));
        for part in &open {
            self.transport.order(*part, Command(CommandKind::Close));
        }
        let mut all = Vec::new();
        while !open.is_empty() {
            let Some((part, report)) = self.transport.receive().map_err(Halt::Lost)? else {
                continue;
            };
            match report.kind {
                ReportKind::Closed(warnings)
                    if open.remove(&part)
                        && warnings.iter().all(|warning| self.owns(part, warning.federate)) =>
                {
                    all.extend(warnings);
                }
                _ => {
                    return Err(Halt::ProtocolViolation(
                        part,
                        "warnings that were not asked of it",
                    ));
                }
            }
        }
        all.sort_by_key(|warning| warning.federate);
        Ok(all)
    }
}
