//! A replication that saves checkpoints as it runs, and can resume from one.

use std::time::Duration as RealTime;

use hermis_exchange::{Identity, PublicKey};
use hermis_kernel::{
    Digest, Duration, Endpoint, FederateId, Observer, Options, PoolLabel, Pooling, Pools, Readings,
    Run, Simulation, SimulationImage, Statistics, Usage,
};
use hermis_sandbox::{Guest, GuestImage};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::{Error, Results, Study};

/// A run has at least this many legs, because the pace of a quiet stretch says nothing of the next.
/// Many more legs would leave `auto` no time to try the parallel modes.
const MIN_LEGS: u64 = 8;

/// Legs are not sized for less real time between checkpoints than this, or they would be all
/// overhead.
const MIN_INTERVAL: RealTime = RealTime::from_millis(50);

/// The state of a replication. Its layout is part of the format of checkpoints.
#[derive(Serialize, Deserialize)]
struct State {
    fingerprint: [u8; 32],
    kernel: SimulationImage,
    /// There is one guest for each pool.
    guests: Vec<GuestImage>,
}

/// What format 2 has after the [`State`]. In format 1, each federate is isolated.
#[derive(Serialize, Deserialize)]
struct StoredPools {
    pooling: Pooling,
    labels: Vec<PoolLabel>,
}

fn decode(bytes: &[u8]) -> Option<(State, Option<StoredPools>)> {
    let (state, rest) = postcard::take_from_bytes(bytes).ok()?;
    Some((state, if rest.is_empty() { None } else { Some(postcard::from_bytes(rest).ok()?) }))
}

/// Says how often a replication saves its state, and where the state goes.
pub struct Checkpointing<'a, E> {
    /// The real time between two checkpoints.
    pub every: RealTime,
    /// Stores a state. By then the observer has had all the records before that state, and none
    /// after it.
    pub save: &'a mut dyn FnMut(Vec<u8>) -> Result<(), E>,
}

/// A simulation that runs in legs, and saves its state between them.
struct CheckpointedRun<'a, 'c, E> {
    study: &'a Study,
    simulation: Simulation<Guest>,
    checkpointing: Checkpointing<'c, E>,
    pooling: Pooling,
    fingerprint: [u8; 32],
    keys: Vec<Identity>,
    last_saved: std::time::Instant,
    /// The length of the next leg, in microseconds of simulated time.
    span: u64,
    profile: Vec<Usage>,
}

impl<E> CheckpointedRun<'_, '_, E> {
    fn save(&mut self) -> Result<(), E> {
        let guests = self.simulation.instances().map(Guest::image).collect();
        let pools =
            StoredPools { pooling: self.pooling, labels: self.simulation.pools().labels().into() };
        let state =
            State { fingerprint: self.fingerprint, kernel: self.simulation.image(), guests };
        let plain = postcard::to_allocvec(&(state, pools)).expect("its lengths are known");
        let encrypt = |bytes: Vec<u8>, key: &Identity| {
            PublicKey::encrypt(&[key.public()], &bytes).expect("it has opened a package")
        };
        (self.checkpointing.save)(self.keys.iter().fold(plain, encrypt))?;
        self.last_saved = std::time::Instant::now();
        Ok(())
    }

    /// Sizes the next leg to take half of the interval between checkpoints, at the pace of a leg
    /// that has run `span` microseconds in `real_time`.
    fn size_next_leg(&mut self, span: u64, real_time: RealTime) {
        let wanted = self.checkpointing.every.max(MIN_INTERVAL).as_secs_f64() / 2.0;
        let at_that_pace = (span as f64 * wanted / real_time.as_secs_f64().max(1e-9)) as u64;
        let longest = self.study.plan().experiment.until.0 / MIN_LEGS + 1;
        self.span = at_that_pace.min(self.span.saturating_mul(4)).clamp(1, longest);
    }
}

impl<E: From<Error>> Run for CheckpointedRun<'_, '_, E> {
    type Error = E;

    /// A state is saved only as a leg begins, so never before a condition for stopping has been
    /// tested.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, E> {
        let mut total = Statistics::default();
        let mut busiest_leg = Statistics::default();
        let mut most_instants = 0;
        self.profile.clear();
        loop {
            if self.time() > Duration::ZERO && self.last_saved.elapsed() >= self.checkpointing.every
            {
                self.save()?;
            }
            let from = self.time();
            let began = std::time::Instant::now();
            let end = until.min(Duration(from.0.saturating_add(self.span)));
            let leg = self.simulation.run(end, options, observer);
            let leg = leg.map_err(|fault| self.study.error_from_fault(fault))?;
            self.size_next_leg(end.0.saturating_sub(from.0), began.elapsed());
            let instants = leg.instants - total.instants;
            if instants >= most_instants {
                most_instants = instants;
                busiest_leg = leg;
            }
            total = total.followed_by(leg);
            Usage::add_leg(&mut self.profile, self.simulation.profile());
            if end == until {
                let Statistics { mode, threads, .. } = busiest_leg;
                return Ok(Statistics { mode, threads, ..total });
            }
        }
    }

    fn time(&self) -> Duration {
        self.simulation.time()
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn final_instant(&self) -> Option<hermis_kernel::Instant> {
        self.simulation.final_instant()
    }

    fn measures(&mut self, federate: FederateId) -> Result<Readings, E> {
        self.simulation
            .measures(federate)
            .map_err(|fault| self.study.error_from_fault(fault).into())
    }

    fn results(&mut self) -> Result<(Vec<Readings>, Digest), E> {
        self.simulation.results().map_err(|fault| self.study.error_from_fault(fault).into())
    }

    fn closing_warnings(&mut self) -> Result<Vec<hermis_kernel::ClosingWarning>, E> {
        self.simulation
            .closing_warnings()
            .map_err(|fault| self.study.error_from_fault(fault).into())
    }
}

impl Study {
    /// A hash that tells one replication's federates from any other's. Checkpoints store it, so the
    /// way in which it is computed must not change.
    fn fingerprint(&self, replication: u64, observer: &dyn Observer) -> Result<[u8; 32], Error> {
        let plan = self.plan();
        let files = self.shipped_models()?;
        let mut hasher = Sha256::new();
        hasher.update([u8::from(observer.interest().observations)]);
        let experiment = &plan.experiment;
        hasher.update(format!(
            "{} {} {}\n",
            experiment.until.0,
            experiment.warm_up.0,
            experiment.start().unwrap_or(0)
        ));
        for link in plan.links() {
            for (Endpoint { federates, port }, delay) in link.ends.into_iter().zip(link.delays) {
                hasher.update(format!(
                    "{} {} {port} {}\n",
                    federates.start,
                    federates.end,
                    delay.unwrap_or_default()
                ));
            }
        }
        let mut groups = Vec::from_iter(plan.groups());
        groups.sort_by_key(|(name, _)| *name);
        for (_, ids) in groups {
            let id = FederateId(ids.start);
            let first = plan.federate(id);
            let key = experiment.key(replication, plan.topology.name(id));
            let hash = files.get(first.model).and_then(|model| model.name.rsplit('#').next());
            let hash = hash.unwrap_or_default();
            let length = first.parameters.len();
            hasher.update(format!("{hash} {} {:x} {:x} {length}\n", ids.len(), key.0, key.1));
            hasher.update(xxhash_rust::xxh3::xxh3_128(first.parameters).to_le_bytes());
        }
        Ok(hasher.finalize().into())
    }

    /// Returns the simulation that a state was saved from, or `None` if the state does not match
    /// this study.
    fn resume(
        &self,
        replication: u64,
        state: State,
        pools: Pools,
        pooling: Pooling,
    ) -> Result<Option<Simulation<Guest>>, Error> {
        if !self.allows_pools(&pools) {
            return Ok(None);
        }
        let plan = self.plan();
        let guests = pools.all().map(|members| self.instance(replication, members, pooling));
        let mut guests =
            guests.collect::<Result<Vec<_>, _>>().map_err(|fault| self.error_from_fault(fault))?;
        let fits = guests.len() == state.guests.len()
            && guests.iter_mut().zip(&state.guests).all(|(guest, image)| guest.resume(image));
        let simulation = Simulation::resume(
            plan.pooled_run_setup(replication, pools),
            guests,
            state.kernel,
            &|message| self.accepts_entity(message),
        );
        Ok(simulation.filter(|simulation| fits && simulation.time() < plan.experiment.until))
    }

    /// Runs a replication as [`Self::replicate`] does, and saves its state periodically. It resumes
    /// from `saved_state`, if that is given, and then keeps the pools of that state.
    ///
    /// A state is encrypted to each key that a package was opened with. A run on nodes saves no
    /// state. Returns `None` if `saved_state` is not a state of this replication.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::replicate`] does, or if a state cannot be saved.
    pub fn replicate_with_checkpoints<E: From<Error>>(
        &self,
        replication: u64,
        saved_state: Option<Vec<u8>>,
        options: &Options,
        observer: &mut dyn Observer,
        checkpointing: Checkpointing<'_, E>,
    ) -> Result<Option<Results>, E> {
        if saved_state.is_none() && self.cluster_access().is_some() {
            return Ok(Some(self.replicate(replication, options, observer)?));
        }
        let fingerprint = self.fingerprint(replication, observer)?;
        let keys = self.keys();
        let mut pooling = options.pooling;
        let simulation = match saved_state {
            None => Some(self.start(replication, options, observer)?.simulation),
            Some(encrypted) => {
                let plain = keys.iter().rev().try_fold(encrypted, |bytes, key| key.decrypt(&bytes));
                let decoded = plain.and_then(|plain| decode(&plain));
                let Some((state, stored)) =
                    decoded.filter(|(state, _)| state.fingerprint == fingerprint)
                else {
                    return Ok(None);
                };
                pooling = stored.as_ref().map_or(Pooling::Isolated, |stored| stored.pooling);
                let pools = match stored {
                    Some(stored) => Pools::from_labels(stored.labels),
                    None => Pools::singletons(self.plan().ids().len()),
                };
                self.resume(replication, state, pools, pooling)?
            }
        };
        let Some(simulation) = simulation else { return Ok(None) };
        let mut run = CheckpointedRun {
            study: self,
            simulation,
            checkpointing,
            pooling,
            fingerprint,
            keys,
            last_saved: std::time::Instant::now(),
            span: 1,
            profile: Vec::new(),
        };
        let results = self.run_to_end(&mut run, options, 0, observer)?;
        run.simulation.into_federates().for_each(Guest::recycle);
        Ok(Some(results))
    }
}
