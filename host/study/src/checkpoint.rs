//! A replication that hands out its state as it goes, and can begin from such a state.

use std::time::Duration as RealTime;

use hermis_exchange::{Identity, PublicKey};
use hermis_kernel::{
    Digest, Duration, Endpoint, FederateId, Observer, Options, Reading, Run, Simulation,
    Statistics, Usage,
};
use hermis_sandbox::Guest;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::{Error, Results, Study};

/// A leg is at most this share of the run, since a quiet stretch says nothing of the next. Shorter
/// ones would leave `auto` no time to try the parallel modes.
const LEAST_LEGS: u64 = 8;

/// Legs are not sized for less time between states than this, or they would be all overhead.
const SHORTEST: RealTime = RealTime::from_millis(50);

/// Its layout is part of the format of checkpoints.
#[derive(Serialize, Deserialize)]
struct State {
    fingerprint: [u8; 32],
    kernel: hermis_kernel::Image,
    guests: Vec<hermis_sandbox::Image>,
}

/// Where a replication's states go.
pub struct Keeper<'a, E> {
    /// The real time between two.
    pub every: RealTime,
    /// Takes one. By then the observer has had all the records before it, and none after.
    pub keep: &'a mut dyn FnMut(Vec<u8>) -> Result<(), E>,
}

struct Kept<'a, 'k, E> {
    study: &'a Study,
    simulation: Simulation<Guest>,
    keeper: Keeper<'k, E>,
    fingerprint: [u8; 32],
    keys: Vec<Identity>,
    saved: std::time::Instant,
    /// The next leg's, in microseconds.
    span: u64,
    profile: Vec<Usage>,
}

impl<E> Kept<'_, '_, E> {
    fn save(&mut self) -> Result<(), E> {
        let guests =
            self.study.plan().ids().map(|id| self.simulation.federate(id).image()).collect();
        let state =
            State { fingerprint: self.fingerprint, kernel: self.simulation.image(), guests };
        let plain = postcard::to_allocvec(&state).expect("its lengths are known");
        let seal = |bytes: Vec<u8>, key: &Identity| {
            PublicKey::encrypt(&[key.public()], &bytes).expect("it has opened a package")
        };
        (self.keeper.keep)(self.keys.iter().fold(plain, seal))?;
        self.saved = std::time::Instant::now();
        Ok(())
    }
}

impl<E: From<Error>> Run for Kept<'_, '_, E> {
    type Error = E;

    /// It saves only as a leg begins, so never before a condition for stopping has been tested.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, E> {
        let (mut total, mut most) = (Statistics::default(), (0, Statistics::default()));
        self.profile.clear();
        loop {
            if self.time() > Duration::ZERO && self.saved.elapsed() >= self.keeper.every {
                self.save()?;
            }
            let (from, began) = (self.time(), std::time::Instant::now());
            let end = until.min(Duration(from.0.saturating_add(self.span)));
            let leg =
                self.simulation.run(end, options, observer).map_err(|it| self.study.explain(it))?;
            let pace = self.keeper.every.max(SHORTEST).as_secs_f64()
                / 2.0
                / began.elapsed().as_secs_f64().max(1e-9);
            let longest = self.study.plan().experiment.until.0 / LEAST_LEGS + 1;
            let fitting = ((end.0.saturating_sub(from.0) as f64 * pace) as u64)
                .min(self.span.saturating_mul(4));
            self.span = fitting.clamp(1, longest);
            let instants = leg.instants - total.instants;
            most = if instants >= most.0 { (instants, leg) } else { most };
            total = total.then(leg);
            Usage::add_leg(&mut self.profile, self.simulation.profile());
            if end == until {
                return Ok(Statistics { mode: most.1.mode, threads: most.1.threads, ..total });
            }
        }
    }

    fn time(&self) -> Duration {
        self.simulation.time()
    }

    fn profile(&self) -> &[Usage] {
        &self.profile
    }

    fn exhausted(&self) -> Option<hermis_kernel::Instant> {
        self.simulation.exhausted()
    }

    fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, E> {
        self.simulation.measures(federate).map_err(|fault| self.study.explain(fault).into())
    }

    fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), E> {
        self.simulation.results().map_err(|fault| self.study.explain(fault).into())
    }

    fn closing_warnings(&mut self) -> Result<Vec<hermis_kernel::ClosingWarning>, E> {
        self.simulation.closing_warnings().map_err(|fault| self.study.explain(fault).into())
    }
}

impl Study {
    /// Tells one replication's federates from any other's. Checkpoints keep it, so it must not change.
    fn fingerprint(&self, replication: u64, observer: &dyn Observer) -> Result<[u8; 32], Error> {
        let (plan, files, mut hasher) = (self.plan(), self.shipments()?, Sha256::new());
        hasher.update([u8::from(observer.interest().observations)]);
        let frame = &plan.experiment;
        hasher.update(format!(
            "{} {} {}\n",
            frame.until.0,
            frame.warm_up.0,
            frame.start().unwrap_or(0)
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
            let (first, key) = (plan.federate(id), frame.key(replication, plan.topology.name(id)));
            let hash = files.get(first.model).and_then(|(name, _)| name.rsplit('#').next());
            let (hash, length) = (hash.unwrap_or_default(), first.parameters.len());
            hasher.update(format!("{hash} {} {:x} {:x} {length}\n", ids.len(), key.0, key.1));
            hasher.update(xxhash_rust::xxh3::xxh3_128(first.parameters).to_le_bytes());
        }
        Ok(hasher.finalize().into())
    }

    fn revive(&self, replication: u64, state: State) -> Result<Option<Simulation<Guest>>, Error> {
        let plan = self.plan();
        let guests =
            plan.ids().map(|id| self.guest(replication, id).map_err(|it| self.explain(it)));
        let mut guests = guests.collect::<Result<Vec<_>, _>>()?;
        let fits = guests.len() == state.guests.len()
            && guests.iter_mut().zip(&state.guests).all(|(guest, image)| guest.resume(image));
        let simulation =
            Simulation::resume(plan.run_setup(replication), guests, state.kernel, &|it| {
                self.admits(it)
            });
        Ok(simulation.filter(|simulation| fits && simulation.time() < plan.experiment.until))
    }

    /// As [`Self::replicate`], but it hands its state to a keeper as it goes, and may begin `from`
    /// one that was kept. A state is encrypted to each key that a package was opened with. A run
    /// on nodes keeps none. There are no results if `from` is not a state of this replication.
    ///
    /// # Errors
    ///
    /// As for [`Self::replicate`], and the keeper's.
    pub fn replicate_kept<E: From<Error>>(
        &self,
        (replication, from): (u64, Option<Vec<u8>>),
        options: &Options,
        observer: &mut dyn Observer,
        keeper: Keeper<'_, E>,
    ) -> Result<Option<Results>, E> {
        if from.is_none() && self.nodes().is_some() {
            return Ok(Some(self.replicate(replication, options, observer)?));
        }
        let (fingerprint, keys) = (self.fingerprint(replication, observer)?, self.keys());
        let simulation = match from {
            None => Some(self.start(replication, observer)?.0),
            Some(sealed) => {
                let plain = keys.iter().rev().try_fold(sealed, |bytes, key| key.decrypt(&bytes));
                let state = plain.and_then(|plain| postcard::from_bytes::<State>(&plain).ok());
                let state = state.filter(|state| state.fingerprint == fingerprint);
                state.map_or(Ok(None), |state| self.revive(replication, state))?
            }
        };
        let Some(simulation) = simulation else { return Ok(None) };
        let (saved, profile) = (std::time::Instant::now(), Vec::new());
        let mut kept =
            Kept { study: self, simulation, keeper, fingerprint, keys, saved, span: 1, profile };
        let results = self.finish(&mut kept, options, 0, observer)?;
        kept.simulation.into_federates().for_each(Guest::retire);
        Ok(Some(results))
    }
}
