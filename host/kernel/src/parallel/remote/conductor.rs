//! Leads the parts of a run, and gives what one process would give.

use std::sync::Arc;
use std::time::Duration as RealTime;

use super::ledger::Ledger;
use super::{Command, Division, Gate, Halt, News, Order, Report, Tally};
use crate::digest::{self, Digest};
use crate::journal::Journal;
use crate::run::{Run, finite};
use crate::{
    Duration, Event, Fault, FederateId, Instant, Limits, Mode, Observer, Options, Reading, Record,
    Statistics, Topology, Usage,
};

/// How often the podium is told how the parts stand, while they keep it busy.
const TELL_EVERY: RealTime = RealTime::from_millis(50);

/// Where a part is.
pub struct Standing {
    /// The first instant that it has yet to run.
    pub next: Option<Instant>,
    /// If it can run nothing, the part that holds GVT back.
    pub waits_for: Option<u32>,
}

/// The conductor's connection to the parts.
pub trait Podium {
    /// Why it is of no more use.
    type Error;

    /// Sends to a part.
    fn order(&mut self, part: u32, order: Order);

    /// The next report, and its part. There is none if a short wait brings none.
    ///
    /// # Errors
    ///
    /// If a part is lost.
    fn receive(&mut self) -> Result<Option<(u32, Report)>, Self::Error>;

    /// Hears, now and then, GVT and how each part stands.
    fn tell(&mut self, _gvt: Instant, _parts: &[Standing]) {}
}

/// A run whose federates are in [`Part`](super::Part)s. It trusts none of them to keep the rules.
pub struct Conductor<'a, P> {
    /// What it was started with.
    pub podium: P,
    topology: Arc<Topology>,
    limits: Limits,
    division: &'a Division,
    gate: &'a dyn Gate,
    /// Per part, its federates.
    members: Vec<Vec<FederateId>>,
    ledger: Ledger,
    time: Duration,
    /// What starting made, until a run releases it.
    opening_records: Vec<Record>,
    /// By federate.
    tallies: Vec<Option<Tally>>,
    profile: Vec<Usage>,
}

type Outcome<T, P> = Result<T, Halt<<P as Podium>::Error>>;

impl<'a, P: Podium> Conductor<'a, P> {
    /// Waits until all parts have started their federates.
    ///
    /// # Errors
    ///
    /// The first fault or refusal, or the loss of a part.
    pub fn start(
        (topology, limits): (Arc<Topology>, Limits),
        (division, gate): (&'a Division, &'a dyn Gate),
        podium: P,
        observer: &mut dyn Observer,
    ) -> Outcome<Self, P> {
        let mut members = vec![Vec::new(); division.count as usize];
        (0..)
            .zip(&division.parts)
            .for_each(|(id, part)| members[*part as usize].push(FederateId(id)));
        let mut conductor = Self {
            podium,
            topology,
            limits,
            division,
            gate,
            members,
            ledger: Ledger::new(division.count),
            time: Duration::ZERO,
            opening_records: Vec::new(),
            tallies: vec![None; division.parts.len()],
            profile: Vec::new(),
        };
        conductor.attend(None, observer)?;
        Ok(conductor)
    }

    /// Hands over what the federates recorded as they started, which a run would do first.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.opening_records.sort_by_key(|record| record.federate);
        self.opening_records.drain(..).for_each(|record| observer.record(record));
    }

    fn owns(&self, part: u32, id: FederateId) -> bool {
        self.division.parts.get(id.index()) == Some(&part)
    }

    fn is_sound(&self, part: u32, Record { federate, event, .. }: &mut Record) -> bool {
        self.owns(part, *federate)
            && match event {
                Event::Sent(message) => {
                    message.sender == *federate
                        && message.vet(&self.topology, &|it| self.gate.admits(it)).is_some()
                }
                Event::Observed { measure, value, .. } => {
                    value.is_finite() && self.gate.declares(*federate, *measure)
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
        let (count, mut gvt) = (self.division.count, Instant::at(self.time));
        let (mut marks, mut is_resting) = (vec![gvt; count as usize], vec![false; count as usize]);
        let (mut statistics, mut faults) = (Statistics::default(), Vec::new());
        // Once the parts have been told to rest, the instant of the fault that made them, if one did.
        let (mut last, mut told) = (end.is_none().then_some(None), std::time::Instant::now());
        while is_resting.contains(&false) {
            let report = self.podium.receive().map_err(Halt::Lost)?;
            if told.elapsed() >= TELL_EVERY {
                self.podium.tell(gvt, &self.ledger.standings());
                told = std::time::Instant::now();
            }
            let Some((part, Report { news, mut records, recorded })) = report else { continue };
            let (index, breach) = (part as usize, |what| Err(Halt::Breach(part, what)));
            let is_due = |at: Instant| marks[index] <= at && at <= gvt;
            if !records.iter_mut().all(|record| is_due(record.at) && self.is_sound(part, record)) {
                return breach("a record that its federates could not have made");
            }
            journal.waiting.append(&mut records);
            marks[index] = marks[index].max(recorded.min(gvt));
            match news {
                _ if is_resting[index] => return breach("a report out of turn"),
                News::Position(position) => {
                    if position.pending.min(position.fault.next()) < gvt && last.is_none()
                        || !self.ledger.enter(part, position)
                    {
                        return breach("a report of work behind GVT");
                    }
                }
                News::Rested { fault, statistics: own, tallies }
                    if last.is_some()
                        && tallies.len() == self.members[index].len()
                        && fault.as_ref().is_none_or(|fault| self.owns(part, fault.federate))
                        && self.is_plausible(&own, &tallies) =>
                {
                    for (id, tally) in self.members[index].iter().zip(tallies) {
                        self.tallies[id.index()] = Some(tally);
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
            let Some(outcome) = self.ledger.outcome().filter(|_| last.is_none()) else { continue };
            let is_last = outcome.fault.is_some() || outcome.gvt >= end;
            if outcome.gvt > gvt || is_last {
                (gvt, last) = (gvt.max(outcome.gvt), is_last.then_some(outcome.fault));
                // A part with no federates needs to hear only that the leg is over.
                for part in
                    (0..count).filter(|part| is_last || !self.members[*part as usize].is_empty())
                {
                    self.podium.order(part, Order(Command::Gvt(outcome, self.ledger.owed(part))));
                }
            }
        }
        match (Fault::earliest(faults), last.flatten()) {
            (Some(fault), _) => Err(Halt::Fault(journal.end_at(fault, &self.topology))),
            (None, Some(_)) => {
                Err(Halt::Breach(self.ledger.failing(), "word of a fault, and no fault"))
            }
            (None, None) => {
                self.opening_records = journal.waiting;
                Ok(statistics)
            }
        }
    }

    /// Whether counts are small enough to add up, and name only federates.
    fn is_plausible(&self, own: &Statistics, tallies: &[Tally]) -> bool {
        const MOST: u64 = 1 << 44;
        let is_sound = |Tally { chain, usage, .. }: &Tally| {
            let times =
                [usage.guest, usage.snapshots, usage.replay, usage.waiting, usage.holding_gvt];
            let counts = [chain.length, usage.instants, usage.undone, usage.timed];
            let counts = counts.into_iter().chain(times.map(|time| time.as_secs()));
            counts.chain(usage.rollbacks.values().copied()).all(|count| count < MOST)
                && usage.rollbacks.keys().all(|id| id.index() < self.tallies.len())
        };
        own.counts().into_iter().all(|count| count < MOST) && tallies.iter().all(is_sound)
    }

    /// The measures of some federates, which are given per part.
    fn read(&mut self, asked: Vec<Vec<FederateId>>) -> Outcome<Vec<Vec<Reading>>, P> {
        let mut open = std::collections::BTreeMap::from_iter(
            (0..).zip(asked).filter(|(_, ids)| !ids.is_empty()),
        );
        for (part, ids) in &open {
            self.podium.order(*part, Order(Command::Read(ids.clone())));
        }
        let mut all = std::collections::BTreeMap::new();
        while !open.is_empty() {
            let Some((part, report)) = self.podium.receive().map_err(Halt::Lost)? else { continue };
            let is_declared = |(id, read): (&FederateId, &Result<Vec<Reading>, _>)| {
                read.iter().flatten().all(|reading| self.gate.declares(*id, reading.measure))
            };
            match (open.remove(&part), report.news) {
                (Some(ids), News::Read(read))
                    if ids.len() == read.len() && ids.iter().zip(&read).all(is_declared) =>
                {
                    all.extend(ids.into_iter().zip(read));
                }
                _ => return Err(Halt::Breach(part, "measures that were not asked of it")),
            }
        }
        let checked = all.into_iter().map(|(id, read)| finite(read, self.time, id));
        checked.collect::<Result<_, _>>().map_err(Halt::Fault)
    }

    fn tallies(&self) -> impl Iterator<Item = &Tally> {
        self.tallies.iter().flatten()
    }
}

impl<P: Podium> Run for Conductor<'_, P> {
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
        self.ledger.begin_leg();
        for part in 0..self.division.count {
            self.podium.order(part, Order(Command::Run { until, mode, memory, profile }));
        }
        let statistics = self.attend(Some(Instant::at(until)), observer)?;
        self.time = until;
        self.profile =
            self.tallies().filter(|_| profile).map(|tally| tally.usage.clone()).collect();
        Ok(Statistics {
            mode,
            threads: self.members.iter().filter(|ids| !ids.is_empty()).count(),
            messages: self.tallies().map(|tally| tally.chain.length).sum(),
            instants: self.tallies().map(|tally| tally.usage.instants).sum(),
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
        self.tallies().try_fold(Instant::ZERO, |last, tally| Some(last.max(tally.ended?)))
    }

    fn measures(&mut self, federate: FederateId) -> Outcome<Vec<Reading>, P> {
        let mut asked = vec![Vec::new(); self.members.len()];
        asked[self.division.parts[federate.index()] as usize].push(federate);
        Ok(self.read(asked)?.remove(0))
    }

    fn results(&mut self) -> Outcome<(Vec<Vec<Reading>>, Digest), P> {
        let readings = self.read(self.members.clone())?;
        let parts = self.topology.names().iter().zip(self.tallies()).zip(&readings);
        let digest =
            digest::combine(parts.map(|((name, tally), own)| (&**name, tally.chain, &own[..])));
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Outcome<Vec<crate::ClosingWarning>, P> {
        let parts = (0..).zip(&self.members).filter(|(_, ids)| !ids.is_empty());
        let mut open = std::collections::BTreeSet::from_iter(parts.map(|(part, _)| part));
        for part in &open {
            self.podium.order(*part, Order(Command::Close));
        }
        let mut all = Vec::new();
        while !open.is_empty() {
            let Some((part, report)) = self.podium.receive().map_err(Halt::Lost)? else { continue };
            match report.news {
                News::Closed(warnings)
                    if open.remove(&part)
                        && warnings.iter().all(|warning| self.owns(part, warning.federate)) =>
                {
                    all.extend(warnings);
                }
                _ => return Err(Halt::Breach(part, "warnings that were not asked of it")),
            }
        }
        all.sort_by_key(|warning| warning.federate);
        Ok(all)
    }
}
