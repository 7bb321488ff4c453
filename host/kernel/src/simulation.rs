//! A run on one machine, from its start to its results.

use std::sync::Arc;

use crate::digest::{self, Contribution, Digest};
use crate::image::{LpImage, SimulationImage};
use crate::jitter_keys::JitterKeys;
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::mode_selector::ModeSelector;
use crate::queue_limit::QueueLimit;
use crate::run::{Run, check_finite};
use crate::{
    ClosingWarning, Context, Duration, Fault, Federate, FederateId, Instant, Limits, Message,
    Observer, Options, Reading, Record, RunSetup, Statistics, Topology, Usage,
};

/// A run on one machine: the federates, and the messages between them.
pub struct Simulation<F> {
    topology: Arc<Topology>,
    limits: Limits,
    link_key: (u64, u64),
    lps: Vec<LogicalProcess<F>>,
    /// The committed time. Everything before this time has run.
    time: Duration,
    /// The records that the federates made as they started, until they are released.
    start_records: Vec<Record>,
    profile: Vec<Usage>,
    /// The count of queued bytes, as the last call to `run` left it.
    queue_limit: Option<QueueLimit>,
}

impl<F: Federate> Simulation<F> {
    /// Creates a simulation whose LPs are all at the committed time `time`.
    fn at_time(
        RunSetup { topology, limits, link_key }: RunSetup,
        lps: Vec<LogicalProcess<F>>,
        time: Duration,
    ) -> Self {
        Self {
            topology,
            limits,
            link_key,
            lps,
            time,
            start_records: Vec::new(),
            profile: Vec::new(),
            queue_limit: None,
        }
    }

    /// Starts the federates, which are given in the order of the topology's names. If this observer
    /// wants no observations, the federates may make none for the whole run.
    ///
    /// # Errors
    ///
    /// Returns the fault or refusal of the first federate that fails to start.
    ///
    /// # Panics
    ///
    /// Panics if there is not one federate per name, or if the limits are out of range.
    pub fn start(
        setup: RunSetup,
        federates: Vec<F>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Fault> {
        let RunSetup { topology, limits, link_key } = setup.clone();
        assert_eq!(federates.len(), topology.names().len());
        assert!(limits.steps <= Limits::MAX_STEPS);
        let lp = |(id, federate)| LogicalProcess::new(federate, FederateId(id), &topology);
        let mut lps: Vec<_> = (0..).zip(federates).map(lp).collect();
        let mut context = Context::new(
            topology.clone(),
            limits,
            observer.interest(),
            JitterKeys::for_start(link_key),
        );
        for lp in &mut lps {
            lp.start(&mut context);
            if let Some(fault) = lp.fault() {
                context.records.into_iter().for_each(|record| observer.record(record));
                return Err(fault);
            }
        }
        for outgoing in context.outgoing {
            lps[outgoing.message.receiver.index()].mailbox.insert(outgoing.message);
        }
        Ok(Self { start_records: context.records, ..Self::at_time(setup, lps, Duration::ZERO) })
    }

    /// Captures the kernel's own state. The simulation must have run beyond time zero.
    pub fn image(&self) -> SimulationImage {
        SimulationImage { time: self.time, lps: self.lps.iter().map(LpImage::capture).collect() }
    }

    /// Resumes from an image, with federates in the state that they had when it was captured.
    /// Returns `None` if no run could have reached that image, or if the host does not accept an
    /// entity in it.
    pub fn resume(
        setup: RunSetup,
        federates: Vec<F>,
        SimulationImage { time, lps }: SimulationImage,
        accepts_entity: &dyn Fn(&Message) -> bool,
    ) -> Option<Self> {
        let topology = setup.topology.clone();
        if lps.len() != topology.names().len() || lps.len() != federates.len() {
            return None;
        }
        let lps = (0..).zip(federates).zip(lps).map(|((id, federate), image)| {
            let mut lp = LogicalProcess::new(federate, FederateId(id), &topology);
            image.restore(&mut lp, Instant::at(time), &topology, accepts_entity).map(|()| lp)
        });
        let lps = lps.collect::<Option<_>>()?;
        Some(Self::at_time(setup, lps, time))
    }

    /// Gives the observer the records that the federates made as they started. [`Run::run`] does
    /// this first, so only a caller that runs nothing needs it.
    pub fn release_start_records(&mut self, observer: &mut dyn Observer) {
        self.start_records.drain(..).for_each(|record| observer.record(record));
    }

    /// One of the federates, in its state at the committed time.
    pub fn federate(&mut self, id: FederateId) -> &mut F {
        &mut self.lps[id.index()].federate
    }

    /// Ends the simulation, and returns its federates.
    pub fn into_federates(self) -> impl Iterator<Item = F> {
        self.lps.into_iter().map(|lp| lp.federate)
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
        let topology = &self.topology;
        let limits = self.limits;
        let lps = &mut self.lps[..];
        let mut context = Context::new(
            topology.clone(),
            limits,
            observer.interest(),
            JitterKeys::new(self.link_key),
        );
        context.queue_limit = self.queue_limit.unwrap_or(context.queue_limit);
        let mut journal = Journal::new(observer, limits.steps / 2);
        journal.pending.append(&mut self.start_records);
        let mut statistics =
            ModeSelector::new(lps, &mut context, &mut journal, options, self.time..until).run()?;
        if let Some(fault) = Fault::earliest(lps.iter().filter_map(LogicalProcess::fault)) {
            return Err(journal.release_up_to_fault(fault, topology));
        }
        self.time = self.time.max(until);
        self.queue_limit = Some(context.queue_limit);
        statistics.messages = lps.iter().map(|lp| lp.sender.chain.length).sum();
        statistics.instants = lps.iter().map(|lp| lp.instants).sum();
        let usage = |lp: &LogicalProcess<F>| {
            let usage = context.meter.usages.remove(&lp.sender.id);
            Usage { instants: lp.instants, ..usage.unwrap_or_default() }
        };
        self.profile = lps.iter().filter(|_| options.profile).map(usage).collect();
        Ok(statistics)
    }

    fn time(&self) -> Duration {
        self.time
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn final_instant(&self) -> Option<Instant> {
        let is_idle = self.lps.iter().all(|lp| lp.due() == Instant::NEVER);
        self.lps.iter().map(|lp| lp.local_time).max().filter(|_| is_idle)
    }

    fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, Fault> {
        check_finite(self.lps[federate.index()].federate.measures(self.time), self.time, federate)
    }

    fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), Fault> {
        let ids = (0..self.lps.len() as u32).map(FederateId);
        let readings: Vec<_> = ids.map(|id| self.measures(id)).collect::<Result<_, _>>()?;
        let contributions = self.lps.iter().zip(&readings).map(|(lp, readings)| Contribution {
            name: self.topology.name(lp.sender.id),
            chain: lp.sender.chain,
            readings: &readings[..],
        });
        let digest = digest::combine(contributions);
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Fault> {
        Ok(self.lps.iter_mut().flat_map(|lp| lp.closing_warnings(self.time)).collect())
    }
}
