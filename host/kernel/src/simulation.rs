//! A run on one machine, from its start to its results.

use crate::digest::{self, Contribution, Digest};
use crate::image::{FederateImage, SimulationImage};
use crate::jitter_keys::JitterKeys;
use crate::journal::Journal;
use crate::legs::Legs;
use crate::logical_process::LogicalProcess;
use crate::queue_limit::QueueLimit;
use crate::run::{Run, check_finite};
use crate::{
    ClosingWarning, Context, Duration, Fault, Federate, FederateId, Instant, Limits, Message,
    Observer, Options, Place, Pools, Readings, Record, RunSetup, Statistics, Usage,
};

/// A run on one machine: the federates, and the messages between them.
pub struct Simulation<F> {
    setup: RunSetup,
    /// There is one LP for each pool.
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
    /// Creates a simulation whose instances have not been started.
    fn new(setup: RunSetup, instances: Vec<F>) -> Self {
        let lps = instances.into_iter().zip(setup.pools.all());
        let lps =
            lps.map(|(instance, members)| LogicalProcess::new(instance, members, &setup.topology));
        Self {
            lps: lps.collect(),
            setup,
            time: Duration::ZERO,
            start_records: Vec::new(),
            profile: Vec::new(),
            queue_limit: None,
        }
    }

    fn ids(&self) -> impl Iterator<Item = FederateId> + use<F> {
        (0..self.setup.topology.names().len() as u32).map(FederateId)
    }

    /// The LP of a federate, and the federate's index among its members.
    fn locate(&mut self, id: FederateId) -> (&mut LogicalProcess<F>, u32) {
        let Place { pool, member } = self.setup.pools.place(id);
        (&mut self.lps[pool as usize], member)
    }

    /// Starts the federates in the order of their ids. There is one instance for each pool. If this
    /// observer wants no observations, the federates may make none for the whole run.
    ///
    /// # Errors
    ///
    /// Returns the fault or refusal of the first federate that fails to start.
    ///
    /// # Panics
    ///
    /// Panics if there is not one instance per pool, or if the limits are out of range.
    pub fn start(
        setup: RunSetup,
        instances: Vec<F>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Fault> {
        assert_eq!(instances.len(), setup.pools.all().len());
        assert!(setup.limits.steps <= Limits::MAX_STEPS);
        let jitter_keys = JitterKeys::for_start(setup.link_key);
        let mut context = Context::new(&setup, observer.interest(), jitter_keys);
        let mut simulation = Self::new(setup, instances);
        for id in simulation.ids() {
            let (lp, member) = simulation.locate(id);
            lp.start_member(member, &mut context);
            if let Some(fault) = lp.fault() {
                context.records.into_iter().for_each(|record| observer.record(record));
                return Err(fault);
            }
            for outgoing in context.outgoing.drain(..) {
                simulation.locate(outgoing.message.receiver).0.mailbox.insert(outgoing.message);
            }
        }
        Ok(Self { start_records: context.records, ..simulation })
    }

    /// Captures the kernel's own state. The simulation must have run beyond time zero.
    pub fn image(&self) -> SimulationImage {
        SimulationImage { time: self.time, federates: FederateImage::capture_all(&self.lps) }
    }

    /// Resumes from an image, with the pools that it was captured with, and with their instances in
    /// the state that they had then. Returns `None` if no run could have reached that image, or if
    /// the host does not accept an entity in it.
    pub fn resume(
        setup: RunSetup,
        instances: Vec<F>,
        SimulationImage { time, federates }: SimulationImage,
        accepts_entity: &dyn Fn(&Message) -> bool,
    ) -> Option<Self> {
        let topology = setup.topology.clone();
        if federates.len() != topology.names().len() || instances.len() != setup.pools.all().len() {
            return None;
        }
        let mut simulation = Self { time, ..Self::new(setup, instances) };
        for (id, image) in simulation.ids().zip(federates) {
            let (lp, member) = simulation.locate(id);
            image.restore(lp, member, Instant::at(time), &topology, accepts_entity)?;
        }
        Some(simulation)
    }

    /// Gives the observer the records that the federates made as they started. [`Run::run`] does
    /// this first, so only a caller that runs nothing needs it.
    pub fn release_start_records(&mut self, observer: &mut dyn Observer) {
        self.start_records.drain(..).for_each(|record| observer.record(record));
    }

    /// The pools that the simulation runs with.
    pub fn pools(&self) -> &Pools {
        &self.setup.pools
    }

    /// The instance that a federate runs in, in its state at the committed time.
    pub fn federate(&mut self, id: FederateId) -> &mut F {
        &mut self.locate(id).0.federate
    }

    /// The instance of each pool, in its state at the committed time.
    pub fn instances(&mut self) -> impl Iterator<Item = &mut F> {
        self.lps.iter_mut().map(|lp| &mut lp.federate)
    }

    /// Ends the simulation, and returns its instances.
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
        let RunSetup { topology, pools, limits, link_key } = &self.setup;
        let ids = self.ids();
        let lps = &mut self.lps[..];
        let mut context =
            Context::new(&self.setup, observer.interest(), JitterKeys::new(*link_key));
        context.queue_limit = self.queue_limit.unwrap_or(context.queue_limit);
        let mut journal = Journal::new(observer, limits.steps / 2);
        journal.pending.append(&mut self.start_records);
        let mut statistics =
            Legs::new(lps, &mut context, &mut journal, options, self.time..until).run()?;
        if let Some(fault) = Fault::earliest(lps.iter().filter_map(LogicalProcess::fault)) {
            return Err(journal.release_up_to_fault(fault, topology));
        }
        self.time = self.time.max(until);
        self.queue_limit = Some(context.queue_limit);
        statistics.messages = lps.iter().map(|lp| lp.sender.serial).sum();
        statistics.instants = lps.iter().map(|lp| lp.instants).sum();
        let usage =
            |Place { pool, member }| context.meter.usage_of_member(&lps[pool as usize], member);
        self.profile =
            ids.take_while(|_| options.profile).map(|id| usage(pools.place(id))).collect();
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

    fn measures(&mut self, federate: FederateId) -> Result<Readings, Fault> {
        let time = self.time;
        let (lp, member) = self.locate(federate);
        check_finite(lp.federate.measures(member, time), time, federate)
    }

    fn results(&mut self) -> Result<(Vec<Readings>, Digest), Fault> {
        let readings: Vec<_> = self.ids().map(|id| self.measures(id)).collect::<Result<_, _>>()?;
        let contributions = self.ids().zip(&readings).map(|(id, readings)| {
            let Place { pool, member } = self.setup.pools.place(id);
            let chain = self.lps[pool as usize].sender.members[member as usize].chain;
            Contribution { name: self.setup.topology.name(id), chain, readings }
        });
        let digest = digest::combine(contributions);
        Ok((readings, digest))
    }

    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Fault> {
        let time = self.time;
        let warnings = self.ids().flat_map(|id| {
            let (lp, member) = self.locate(id);
            lp.closing_warnings(member, time)
        });
        Ok(warnings.collect())
    }
}
