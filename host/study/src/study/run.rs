//! One replication of a study, from its start to its results.

use std::collections::BTreeMap;

use hermis_composite::{Plan, ReferenceModelUse, Stop};
use hermis_descriptor::Unit;
use hermis_kernel::{
    Cause, ClosingWarning, Duration, Fault, FederateId, MeasureValues, Message, Observer, Options,
    Readings, Run, Simulation, Statistics, Usage, WarningKind,
};
use hermis_sandbox::{FollowedModel, Guest, Setup};

use crate::{Ending, Error, Results, Study, Warning};

/// A replication whose federates have started, and have run no event.
pub(crate) struct Started {
    pub(crate) simulation: Simulation<Guest>,
    /// The reference models that the composite uses.
    reference_models: Vec<ReferenceModelUse>,
}

impl Study {
    /// Starts every federate and runs no event. This finds what only a model can check, and which
    /// reference models of SISO-STD-006-2010 the composite uses. The observer is given what the
    /// models log as they start.
    ///
    /// # Errors
    ///
    /// Fails if a model refuses its parameters, or fails as it starts.
    pub fn check(&self, observer: &mut dyn Observer) -> Result<Vec<ReferenceModelUse>, Error> {
        let first = self.plan.experiment.first_replication;
        let options = &crate::Trial::REFERENCE.options;
        if let Some(access) = self.cluster_access() {
            let ((), reference_models) =
                self.coordinate(&access, first, options.pooling, observer, |run, observer| {
                    run.release_start_records(observer);
                    Ok(())
                })?;
            return Ok(reference_models);
        }
        let Started { mut simulation, reference_models } = self.start(first, options, observer)?;
        simulation.release_start_records(observer);
        Ok(reference_models)
    }

    /// Runs the first replication. The observer is given the committed history as it grows.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::check`] does, and at the earliest fault of any federate.
    pub fn run(&self, options: &Options, observer: &mut dyn Observer) -> Result<Results, Error> {
        self.replicate(self.plan.experiment.first_replication, options, observer)
    }

    /// Runs one replication. Replications are numbered from 1. If the study has a broker, federates
    /// run on the nodes that they are placed on.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::run`] does.
    pub fn replicate(
        &self,
        replication: u64,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Results, Error> {
        let Some(access) = self.cluster_access() else {
            return self.replicate_locally(replication, options, 0, observer);
        };
        let (results, _) =
            self.coordinate(&access, replication, options.pooling, observer, |run, observer| {
                self.run_to_end(run, options, 0, observer)
            })?;
        Ok(results)
    }

    pub(crate) fn replicate_locally(
        &self,
        replication: u64,
        options: &Options,
        extra_readings: u64,
        observer: &mut dyn Observer,
    ) -> Result<Results, Error> {
        let mut simulation = self.start(replication, options, observer)?.simulation;
        let results = self.run_to_end(&mut simulation, options, extra_readings, observer);
        simulation.into_federates().filter(|_| results.is_ok()).for_each(Guest::recycle);
        results.map_err(|fault| self.error_from_fault(fault))
    }

    /// Runs to the end. All measures are also read about `extra_readings` times on the way, which
    /// tests that reading them changes nothing.
    pub(crate) fn run_to_end<R: Run>(
        &self,
        simulation: &mut R,
        options: &Options,
        extra_readings: u64,
        observer: &mut dyn Observer,
    ) -> Result<Results, R::Error> {
        let began = std::time::Instant::now();
        let until = self.plan.experiment.until;
        let stop = &self.plan.frame.stop;
        let mut engine = Statistics::default();
        let mut profile = Vec::<Usage>::new();
        let mut time = self.plan.experiment.warm_up.max(simulation.time());
        loop {
            let next = |Stop { every, .. }: &Stop| (time.0 / every.0 + 1).saturating_mul(every.0);
            let end = stop.as_ref().map_or(until, |stop| Duration(next(stop)).min(until));
            let gap = until.0.checked_div(extra_readings).map_or(u64::MAX, |gap| gap + 1);
            for reading in time.0 / gap + 1..end.0.div_ceil(gap) {
                simulation.run(Duration(reading * gap), options, observer)?;
                simulation.results()?;
            }
            time = end;
            engine = engine.followed_by(simulation.run(time, options, observer)?);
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
        let ending = match simulation.final_instant() {
            _ if time < until => Ending::Stopped(time),
            Some(last) => Ending::NoEvents(Duration(last.time())),
            None => Ending::Until,
        };
        let warnings =
            simulation.closing_warnings()?.into_iter().map(|it| self.warning(it)).collect();
        Ok(Results {
            digest,
            measures: measures.collect(),
            ending,
            warnings,
            engine,
            wall,
            profile,
        })
    }

    fn warning(&self, ClosingWarning { federate, kind }: ClosingWarning) -> Warning {
        let text = match kind {
            WarningKind::Logged(text) => text,
            WarningKind::UnreadMessages { port, messages } => {
                let port = self.plan.federate(federate).descriptor.ports.get(port as usize);
                format!(
                    "it has left {messages} of the messages at its port `{}` unread, some for most \
                     of the run; check when it takes them in",
                    port.map_or("", |port| &port.name)
                )
            }
        };
        Warning { federate: self.plan.topology.name(federate).into(), text }
    }

    fn by_name(&self, id: FederateId, readings: Readings) -> MeasureValues {
        let declared = &self.plan.federate(id).descriptor.measures;
        readings.into_values(|measure, value| self.convert(declared[measure as usize].unit, value))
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
        Ok(stop.when.value(time, &|id, name| values[&id].get(name)) == Some(1.0))
    }

    /// Converts a model's value of a duration or a rate to the experiment's unit of time.
    pub fn in_units(&self, federate: FederateId, measure: u32, value: f64) -> f64 {
        self.convert(self.plan.federate(federate).descriptor.measures[measure as usize].unit, value)
    }

    fn convert(&self, unit: Unit, value: f64) -> f64 {
        let micros = self.plan.experiment.time_unit.1.0 as f64;
        match unit {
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
            until: experiment.until,
            start: experiment.start(),
            parameters: self.plan.federate(id).parameters.clone(),
            peers: self.plan.peers(id),
        }
    }

    /// Whether a message from outside this process is an entity that its receiver's port needs.
    pub(crate) fn accepts_entity(
        &self,
        Message { receiver, port, class, payload, .. }: &Message,
    ) -> bool {
        self.plan.federate(*receiver).descriptor.accepts(*port, *class, payload)
    }

    pub(crate) fn start(
        &self,
        replication: u64,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Started, Error> {
        if let Some(model) =
            self.plan.ids().map(|id| self.plan.federate(id).model).find(|it| it.owner().is_some())
        {
            let message = format!("{model} runs only on its node");
            let help = "use `run` with `--nats URL`";
            return Err(hermis_composite::Error::new(message, help).into());
        }
        let pools = self.pools(options);
        let guests =
            pools.all().map(|members| self.instance(replication, members, options.pooling));
        let started = guests.collect::<Result<_, _>>().and_then(|guests| {
            Simulation::start(self.plan.pooled_run_setup(replication, pools), guests, observer)
        });
        let mut simulation = started.map_err(|fault| self.error_from_fault(fault))?;
        let followed = simulation.instances().flat_map(|guest| guest.reference_models());
        let followed =
            followed.map(|FollowedModel { federate, port, model }| (federate, port, model));
        let followed = Vec::from_iter(followed);
        Ok(Started { simulation, reference_models: self.plan.reference_models(followed)? })
    }

    pub(crate) fn error_from_fault(&self, Fault { at, federate, cause }: Fault) -> Error {
        match cause {
            Cause::Refused { parameter, reason } => {
                self.plan.refusal(federate, &parameter, &reason).into()
            }
            cause => Error::Fault { federate: self.plan.topology.name(federate).into(), at, cause },
        }
    }
}
