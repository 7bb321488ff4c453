//! A checked composite with its compiled models, ready to run.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use hermis_composite::{Composite, Inputs, ModelSource, Override, Plan, Stop, Use};
use hermis_descriptor::Unit;
use hermis_exchange::{Identity, Label};
use hermis_kernel::{
    Cause, Duration, Fault, FederateId, Instant, Observer, Options, Reading, Run, Simulation,
    Statistics, Usage,
};
use hermis_sandbox::{Guest, Limits, Model, Setup};

use crate::federation::Shipments;
use crate::library::Loaded;
use crate::{Access, Ending, Error, Library, Results};

pub(crate) fn limits(asked: &hermis_composite::Limits) -> Limits {
    let usual = Limits::default();
    Limits {
        memory: asked.memory.unwrap_or(usual.memory),
        timeout: asked.timeout.unwrap_or(usual.timeout),
        component: asked.component.unwrap_or(usual.component),
        descriptor: asked.descriptor.unwrap_or(usual.descriptor),
    }
}

/// What the variants of a composite share.
#[derive(Default)]
struct Origin {
    path: PathBuf,
    inputs: Inputs,
    library: Mutex<Library>,
}

impl Origin {
    fn library(&self) -> MutexGuard<'_, Library> {
        self.library.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each with its package's label. Those that run only on other nodes are absent.
pub(crate) type Models = HashMap<ModelSource, (Model, Option<Arc<Label>>)>;

/// A checked composite with its compiled models. It can be run any number of times, at once too.
pub struct Study {
    plan: Plan,
    models: Models,
    origin: Arc<Origin>,
    overrides: Vec<Override>,
    shipments: OnceLock<Shipments>,
}

impl Study {
    /// Reads a composite with changes to some of its keys, loads its models and checks it.
    ///
    /// # Errors
    ///
    /// [`Error::Input`], for the first mistake.
    pub fn open(path: &Path, overrides: &[Override]) -> Result<Self, Error> {
        Self::open_from(
            Inputs::default(),
            Library::new(Access::default(), Some(path)),
            path,
            overrides,
        )
    }

    /// The same, with keys and bases, and with files that have been read already or are copies.
    ///
    /// # Errors
    ///
    /// As for [`Self::open`].
    pub fn open_from(
        inputs: Inputs,
        library: Library,
        path: &Path,
        overrides: &[Override],
    ) -> Result<Self, Error> {
        Self::read(
            Arc::new(Origin { path: path.into(), inputs, library: library.into() }),
            overrides,
        )
    }

    /// The same composite with other changes in place of this one's. No file is read again, and no
    /// model compiled again.
    ///
    /// # Errors
    ///
    /// As for [`Self::open`].
    pub fn reopen(&self, overrides: &[Override]) -> Result<Self, Error> {
        Self::read(self.origin.clone(), overrides)
    }

    fn read(origin: Arc<Origin>, overrides: &[Override]) -> Result<Self, Error> {
        let composite = Composite::read(&origin.path, overrides, &origin.inputs)?;
        let (limits, mut models) = (limits(composite.limits()), HashMap::new());
        let plan = composite.plan(|source| {
            let loaded = origin.library().load(source, limits, &origin.inputs)?;
            if let Loaded::Model(model, label) = &loaded {
                models.entry(source.clone()).or_insert_with(|| (model.clone(), label.clone()));
            }
            Ok(loaded.found())
        })?;
        let study = Self { origin, overrides: overrides.into(), ..Self::of(plan, models) };
        Ok(study.check_terms().map(|()| study)?)
    }

    pub(crate) fn check_terms(&self) -> Result<(), hermis_composite::Error> {
        for (name, label) in self.packages() {
            if label.start.is_some_and(|start| self.plan.experiment.start() != Some(start)) {
                let date = label.start.map(hermis_composite::date).unwrap_or_default();
                let message = format!("the sealed data of {name} count from {date}");
                return Err(hermis_composite::Error::new(
                    message,
                    "give `[experiment]` that `start`",
                ));
            }
        }
        for link in self.plan.links() {
            let [a, b] = link.ends.map(|end| self.plan.federate(FederateId(end.federates.start)));
            for (own, far) in [(&a, &b.descriptor.model_type), (&b, &a.descriptor.model_type)] {
                if let Some(label) = self
                    .models
                    .get(own.model)
                    .and_then(|it| it.1.as_ref())
                    .filter(|label| !label.couples_with(far))
                {
                    let allowed = label.couple_with.as_deref().unwrap_or_default().join("`, `");
                    let message =
                        format!("the terms of {} do not let it be linked to a `{far}`", own.model);
                    return Err(link.error(message, format!("they allow `{allowed}`")));
                }
            }
        }
        Ok(())
    }

    /// The packages among its models, in the order of their names.
    pub fn packages(&self) -> impl Iterator<Item = (String, &Label)> {
        let labels = self
            .models
            .iter()
            .filter_map(|(source, (_, label))| Some((source.to_string(), label.as_deref()?)));
        BTreeMap::from_iter(labels).into_iter()
    }

    /// Pins the models that it and its variants have taken from bases. It gives the path of the lock
    /// file if that has changed.
    ///
    /// # Errors
    ///
    /// If that cannot be written.
    pub fn save_lock(&self) -> Result<Option<PathBuf>, Error> {
        Ok(self.origin.library().save_lock()?)
    }

    /// One that has no file.
    pub(crate) fn of(plan: Plan, models: Models) -> Self {
        Self {
            plan,
            models,
            origin: Arc::default(),
            overrides: Vec::new(),
            shipments: OnceLock::new(),
        }
    }

    /// The composite's file.
    pub fn path(&self) -> &Path {
        &self.origin.path
    }

    /// The changes that it was read with.
    pub fn overrides(&self) -> &[Override] {
        &self.overrides
    }

    /// If it is to run on nodes, what it takes to reach them.
    pub(crate) fn nodes(&self) -> Option<Access> {
        let library = self.origin.library();
        (library.access().cluster.is_some() && !self.plan.nodes().is_empty())
            .then(|| library.access().clone())
    }

    /// Those that its packages were opened with, in the order of their fingerprints.
    pub(crate) fn keys(&self) -> Vec<Identity> {
        let library = self.origin.library();
        let own = Vec::from_iter(
            library.access().keys.identities.iter().map(|key| (key.public().fingerprint(), key)),
        );
        let used = self
            .packages()
            .filter_map(|(_, label)| own.iter().find(|(name, _)| label.recipients.contains(name)));
        BTreeMap::from_iter(used.cloned()).into_values().cloned().collect()
    }

    pub(crate) fn shipments(&self) -> Result<&Shipments, Error> {
        if let Some(known) = self.shipments.get() {
            return Ok(known);
        }
        let shipments = self.models.keys().map(|source| {
            let (file, path) =
                (self.origin.library().file(source, self.inputs())?, source.to_string());
            let name = path.rsplit(['/', '\\', ':']).next().unwrap_or_default();
            Ok((source.clone(), (format!("{name}#{}", hermis_exchange::sha256(&file)), file)))
        });
        let shipments = shipments.collect::<Result<_, Error>>()?;
        Ok(self.shipments.get_or_init(|| shipments))
    }

    /// The composite, data and models that it and its variants have read.
    pub fn inputs(&self) -> &Inputs {
        &self.origin.inputs
    }

    /// What the file says, as checked.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Starts every federate and runs no event. This finds what only a model can check, and which
    /// reference models of SISO-STD-006-2010 the composite uses. The observer is given what the
    /// models log as they start.
    ///
    /// # Errors
    ///
    /// If a model refuses its parameters, or fails as it starts.
    pub fn check(&self, observer: &mut dyn Observer) -> Result<Vec<Use>, Error> {
        let first = self.plan.experiment.first_replication;
        if let Some(access) = self.nodes() {
            let led = self.lead((&access, first), observer, |run, observer| {
                run.flush(observer);
                Ok(())
            });
            return Ok(led?.1);
        }
        let (mut simulation, uses) = self.start(first, observer)?;
        simulation.flush(observer);
        Ok(uses)
    }

    /// Runs its first replication. The observer is given the committed history as it grows.
    ///
    /// # Errors
    ///
    /// As for [`Self::check`], and at the earliest fault of any federate.
    pub fn run(&self, options: &Options, observer: &mut dyn Observer) -> Result<Results, Error> {
        self.replicate(self.plan.experiment.first_replication, options, observer)
    }

    /// Runs the replication of a number, from 1, with its models in their first state. If it has a
    /// broker, federates run on the nodes that they are placed on.
    ///
    /// # Errors
    ///
    /// As for [`Self::run`].
    pub fn replicate(
        &self,
        replication: u64,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Results, Error> {
        let Some(access) = self.nodes() else {
            return self.replicate_peeking(replication, options, 0, observer);
        };
        Ok(self
            .lead((&access, replication), observer, |run, observer| {
                self.finish(run, options, 0, observer)
            })?
            .0)
    }

    pub(crate) fn replicate_peeking(
        &self,
        replication: u64,
        options: &Options,
        peeks: u64,
        observer: &mut dyn Observer,
    ) -> Result<Results, Error> {
        let (mut simulation, _) = self.start(replication, observer)?;
        let results = self.finish(&mut simulation, options, peeks, observer);
        simulation.into_federates().filter(|_| results.is_ok()).for_each(Guest::retire);
        results.map_err(|fault| self.explain(fault))
    }

    /// Runs to the end, and reads all measures about `peeks` times on the way, for no purpose.
    pub(crate) fn finish<R: Run>(
        &self,
        simulation: &mut R,
        options: &Options,
        peeks: u64,
        observer: &mut dyn Observer,
    ) -> Result<Results, R::Error> {
        let (began, until, stop) =
            (std::time::Instant::now(), self.plan.experiment.until, &self.plan.frame.stop);
        let (mut engine, mut profile) = (Statistics::default(), Vec::<Usage>::new());
        let mut time = self.plan.experiment.warm_up.max(simulation.time());
        loop {
            let next = |Stop { every, .. }: &Stop| (time.0 / every.0 + 1).saturating_mul(every.0);
            let end = stop.as_ref().map_or(until, |stop| Duration(next(stop)).min(until));
            let gap = until.0.checked_div(peeks).map_or(u64::MAX, |gap| gap + 1);
            for peek in time.0 / gap + 1..end.0.div_ceil(gap) {
                simulation.run(Duration(peek * gap), options, observer)?;
                simulation.results()?;
            }
            time = end;
            engine = engine.then(simulation.run(time, options, observer)?);
            Usage::add_leg(&mut profile, simulation.profile());
            if time == until
                || stop.as_ref().map_or(Ok(true), |stop| self.is_met(stop, time, simulation))?
            {
                break;
            }
        }
        let wall = began.elapsed();
        let (readings, digest) = simulation.results()?;
        let measures = self.plan.ids().zip(readings).map(|(id, readings)| {
            (self.plan.topology.name(id).to_owned(), self.by_name(id, readings))
        });
        let ending = match simulation.exhausted() {
            _ if time < until => Ending::Stopped(time),
            Some(last) => Ending::NoEvents(Duration(last.time())),
            None => Ending::Until,
        };
        Ok(Results { digest, measures: measures.collect(), ending, engine, wall, profile })
    }

    fn by_name(&self, id: FederateId, readings: Vec<Reading>) -> BTreeMap<String, f64> {
        readings.into_iter().map(|r| (r.name, self.in_units(id, r.measure, r.value))).collect()
    }

    fn is_met<R: Run>(
        &self,
        stop: &Stop,
        time: Duration,
        simulation: &mut R,
    ) -> Result<bool, R::Error> {
        let mut values = BTreeMap::new();
        let ids = stop.when.measures().into_iter().flat_map(|(_, ids)| ids.iter().copied());
        for id in std::collections::BTreeSet::from_iter(ids) {
            values.insert(id, self.by_name(id, simulation.measures(id)?));
        }
        let time = self.plan.experiment.in_units(time);
        Ok(stop.when.value(time, &|id, name| values[&id].get(name).copied()) == Some(1.0))
    }

    /// A model's value of a measure, in the experiment's unit of time if it has one.
    pub fn in_units(&self, federate: FederateId, measure: u32, value: f64) -> f64 {
        let micros = self.plan.experiment.time_unit.1.0 as f64;
        match self.plan.federate(federate).descriptor.measures[measure as usize].unit {
            Unit::Number => value,
            Unit::Duration => value / micros,
            Unit::Rate => value * micros,
            Unit::SquaredDuration => value / micros / micros,
        }
    }

    /// What a federate is started with in a replication.
    pub fn setup(&self, replication: u64, id: FederateId) -> Setup {
        let Plan { experiment, topology, .. } = &self.plan;
        Setup {
            name: topology.name(id).into(),
            key: experiment.key(replication, topology.name(id)),
            warm_up: experiment.warm_up,
            start: experiment.start(),
            parameters: self.plan.federate(id).parameters.clone(),
            peers: self.plan.peers(id),
        }
    }

    pub(crate) fn guest(&self, replication: u64, id: FederateId) -> Result<Guest, Fault> {
        let guest =
            Guest::new(&self.models[self.plan.federate(id).model].0, self.setup(replication, id));
        guest.map_err(|cause| Fault { at: Instant::ZERO, federate: id, cause })
    }

    pub(crate) fn start(
        &self,
        replication: u64,
        observer: &mut dyn Observer,
    ) -> Result<(Simulation<Guest>, Vec<Use>), Error> {
        if let Some(model) =
            self.plan.ids().map(|id| self.plan.federate(id).model).find(|it| it.owner().is_some())
        {
            let (message, help) =
                (format!("{model} runs only on its node"), "use `run` with `--nats URL`");
            return Err(hermis_composite::Error::new(message, help).into());
        }
        let guests =
            self.plan.ids().map(|id| self.guest(replication, id)).collect::<Result<_, _>>();
        let started = guests.and_then(|guests| self.plan.start(replication, guests, observer));
        let mut simulation = started.map_err(|fault| self.explain(fault))?;
        let mut follows = Vec::new();
        for id in self.plan.ids() {
            follows
                .extend(simulation.federate(id).follows().map(|(port, model)| (id, port, model)));
        }
        Ok((simulation, self.plan.reference_models(follows)?))
    }

    pub(crate) fn explain(&self, Fault { at, federate, cause }: Fault) -> Error {
        match cause {
            Cause::Refused { parameter, reason } => {
                self.plan.refusal(federate, &parameter, &reason).into()
            }
            cause => Error::Fault { federate: self.plan.topology.name(federate).into(), at, cause },
        }
    }
}
