//! One replication of a study, from its start to its results.

use std::collections::BTreeMap;

use hermis_composite::{Plan, Stop, Use};
use hermis_descriptor::Unit;
use hermis_kernel::{
    Cause, ClosingWarning, Doubt, Duration, Fault, FederateId, Instant, Message, Observer, Options,
    Reading, Run, Simulation, Statistics, Usage,
};
use hermis_sandbox::{Guest, Setup};

use crate::{Ending, Error, Results, Study, Warning};

impl Study {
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

    fn warning(&self, ClosingWarning { federate, doubt }: ClosingWarning) -> Warning {
        let text = match doubt {
            Doubt::Stated(text) => text,
            Doubt::Unread { port, messages } => {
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
            until: experiment.until,
            start: experiment.start(),
            parameters: self.plan.federate(id).parameters.clone(),
            peers: self.plan.peers(id),
        }
    }

    /// Whether a message from outside this process is an entity that its receiver's port needs.
    pub(crate) fn admits(&self, Message { receiver, port, class, payload, .. }: &Message) -> bool {
        self.plan.federate(*receiver).descriptor.accepts(*port, *class, payload)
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
        let started = guests.and_then(|guests| {
            hermis_kernel::Simulation::start(self.plan.run_setup(replication), guests, observer)
        });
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
