//! A composite's federates from start to finish.

use std::sync::Arc;

use crate::digest::{self, Digest};
use crate::image::{Image, ProcessImage};
use crate::jitter_keys::JitterKeys;
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::mode_selector::ModeSelector;
use crate::queue_limit::QueueLimit;
use crate::run::{Run, finite};
use crate::{
    ClosingWarning, Context, Duration, Fault, Federate, FederateId, Instant, Limits, Message,
    Observer, Options, Reading, Record, RunSetup, Statistics, Topology, Usage,
};

/// Federates and the messages between them, in one process.
pub struct Simulation<F> {
    topology: Arc<Topology>,
    limits: Limits,
    link_key: (u64, u64),
    processes: Vec<LogicalProcess<F>>,
    /// Everything before this time has run.
    time: Duration,
    /// What starting made, until a run releases it.
    opening_records: Vec<Record>,
    profile: Vec<Usage>,
    /// As the last run left it.
    queue_limit: Option<QueueLimit>,
}

impl<F: Federate> Simulation<F> {
    /// Nodes that stand at a time, before any run.
    fn of(
        RunSetup { topology, limits, link_key }: RunSetup,
        processes: Vec<LogicalProcess<F>>,
        time: Duration,
    ) -> Self {
        Self {
            topology,
            limits,
            link_key,
            processes,
            time,
            opening_records: Vec::new(),
            profile: Vec::new(),
            queue_limit: None,
        }
    }

    /// Starts the federates, given in the order of the topology's names. Federates may make
    /// no observations if this observer wants none.
    ///
    /// # Errors
    ///
    /// The first fault or refusal, in that order.
    ///
    /// # Panics
    ///
    /// If there is not one federate per name, or the limits are out of range.
    pub fn start(
        setup: RunSetup,
        federates: Vec<F>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Fault> {
        let RunSetup { topology, limits, link_key } = setup.clone();
        assert_eq!(federates.len(), topology.names().len());
        assert!(limits.steps <= Limits::MAX_STEPS);
        let process = |(id, federate)| LogicalProcess::new(federate, FederateId(id), &topology);
        let mut processes: Vec<_> = (0..).zip(federates).map(process).collect();
        let mut context = Context::new(
            topology.clone(),
            limits,
            observer.interest(),
            JitterKeys::opening(link_key),
        );
        for process in &mut processes {
            process.start(&mut context);
            if let Some(fault) = process.fault() {
                context.records.into_iter().for_each(|record| observer.record(record));
                return Err(fault);
            }
        }
        for outgoing in context.outgoing {
            processes[outgoing.message.receiver.index()].mailbox.put(outgoing.message);
        }
        Ok(Self { opening_records: context.records, ..Self::of(setup, processes, Duration::ZERO) })
    }

    /// What it holds itself, once it has run for some time.
    pub fn image(&self) -> Image {
        Image { time: self.time, processes: self.processes.iter().map(ProcessImage::of).collect() }
    }

    /// Goes on from an image, with federates as they were then. There is none if a run could not
    /// have come to that image, or if the host does not admit an entity in it.
    pub fn resume(
        setup: RunSetup,
        federates: Vec<F>,
        Image { time, processes }: Image,
        admits: &dyn Fn(&Message) -> bool,
    ) -> Option<Self> {
        let topology = setup.topology.clone();
        (processes.len() == topology.names().len() && processes.len() == federates.len())
            .then_some(())?;
        let processes = (0..).zip(federates).zip(processes).map(|((id, federate), image)| {
            let mut process = LogicalProcess::new(federate, FederateId(id), &topology);
            image.put(&mut process, Instant::at(time), &topology, admits).map(|()| process)
        });
        let processes = processes.collect::<Option<_>>()?;
        Some(Self::of(setup, processes, time))
    }

    /// Hands over what the federates recorded as they started, which a run would do first.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.opening_records.drain(..).for_each(|record| observer.record(record));
    }

    /// One of the federates, as it stands at the time reached.
    pub fn federate(&mut self, id: FederateId) -> &mut F {
        &mut self.processes[id.index()].federate
    }

    /// Ends it, and gives its federates back.
    pub fn into_federates(self) -> impl Iterator<Item = F> {
        self.processes.into_iter().map(|process| process.federate)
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
        let (topology, limits, processes) = (&self.topology, self.limits, &mut self.processes[..]);
        let mut context = Context::new(
            topology.clone(),
            limits,
            observer.interest(),
            JitterKeys::new(self.link_key),
        );
        context.queue_limit = self.queue_limit.unwrap_or(context.queue_limit);
        let mut journal = Journal::new(observer, limits.steps / 2);
        journal.waiting.append(&mut self.opening_records);
        let mut statistics =
            ModeSelector::new(processes, &mut context, &mut journal, options, self.time..until)
                .run()?;
        if let Some(fault) = Fault::earliest(processes.iter().filter_map(LogicalProcess::fault)) {
            return Err(journal.end_at(fault, topology));
        }
        (self.time, self.queue_limit) = (self.time.max(until), Some(context.queue_limit));
        statistics.messages = processes.iter().map(|process| process.sender.chain.length).sum();
        statistics.instants = processes.iter().map(|process| process.instants).sum();
        let usage = |process: &LogicalProcess<F>| {
            let usage = context.meter.usages.remove(&process.sender.id);
            Usage { instants: process.instants, ..usage.unwrap_or_default() }
        };
        self.profile = processes.iter().filter(|_| options.profile).map(usage).collect();
        Ok(statistics)
    }

    fn time(&self) -> Duration {
        self.time
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn exhausted(&self) -> Option<Instant> {
        let idle = self.processes.iter().all(|process| process.due() == Instant::NEVER);
        self.processes.iter().map(|process| process.last).max().filter(|_| idle)
    }

    fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, Fault> {
        finite(self.processes[federate.index()].federate.measures(self.time), self.time, federate)
    }

    fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), Fault> {
        let ids = (0..self.processes.len() as u32).map(FederateId);
        let readings: Vec<_> = ids.map(|id| self.measures(id)).collect::<Result<_, _>>()?;
        let parts = self.processes.iter().zip(&readings).map(|(process, readings)| {
            (self.topology.name(process.sender.id), process.sender.chain, &readings[..])
        });
        let digest = digest::combine(parts);
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Fault> {
        Ok(self
            .processes
            .iter_mut()
            .flat_map(|process| process.closing_warnings(self.time))
            .collect())
    }
}
