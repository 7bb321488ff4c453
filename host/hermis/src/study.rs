//! A checked composite with its compiled models, ready to run.

use std::path::Path;

use hermis_composite::{Composite, Override, Plan, Use};
use hermis_descriptor::Unit;
use hermis_kernel::{Cause, Duration, Fault, FederateId, Instant, Observer, Options, Simulation};
use hermis_sandbox::{Guest, Limits, Setup};

use crate::models::Models;
use crate::{Ending, Error, Results};

/// A checked composite with its compiled models. It can be run any number of times.
pub struct Study {
    plan: Plan,
    models: Models,
}

impl Study {
    /// Reads a composite with changes to some of its keys, loads its models and checks it.
    ///
    /// # Errors
    ///
    /// [`Error::Input`], for the first mistake.
    pub fn open(path: &Path, overrides: &[Override]) -> Result<Self, Error> {
        let composite = Composite::read(path, overrides)?;
        let (usual, asked) = (Limits::default(), composite.limits());
        let mut models = Models::new(Limits {
            memory: asked.memory.unwrap_or(usual.memory),
            timeout: asked.timeout.unwrap_or(usual.timeout),
        })?;
        let plan = composite.plan(|source| models.load(source))?;
        Ok(Self { plan, models })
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
        let (mut simulation, uses) = self.start(observer)?;
        simulation.flush(observer);
        Ok(uses)
    }

    /// Runs it from the start. The observer is given the committed history as it grows.
    ///
    /// # Errors
    ///
    /// As for [`Self::check`], and at the earliest fault of any federate.
    pub fn run(&self, options: &Options, observer: &mut dyn Observer) -> Result<Results, Error> {
        let (mut simulation, _) = self.start(observer)?;
        let began = std::time::Instant::now();
        let engine = simulation.run(self.plan.experiment.until, options, observer);
        let (engine, wall) = (engine.map_err(|fault| self.explain(fault))?, began.elapsed());
        let (readings, digest) = simulation.results().map_err(|fault| self.explain(fault))?;
        let measures = self.plan.ids().zip(readings).map(|(id, readings)| {
            let values =
                readings.into_iter().map(|r| (r.name, self.in_units(id, r.measure, r.value)));
            (self.plan.topology.name(id).to_owned(), values.collect())
        });
        let idle = |last: Instant| Ending::NoEvents(Duration(last.time()));
        let ending = simulation.exhausted().map_or(Ending::Until, idle);
        let profile = simulation.profile().into();
        Ok(Results { digest, measures: measures.collect(), ending, engine, wall, profile })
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

    /// What a federate is started with.
    pub fn setup(&self, id: FederateId) -> Setup {
        let Plan { experiment, topology, .. } = &self.plan;
        Setup {
            name: topology.name(id).into(),
            key: experiment.key(0, topology.name(id)),
            warm_up: experiment.warm_up,
            parameters: self.plan.federate(id).parameters.clone(),
            peers: self.plan.peers(id),
        }
    }

    fn start(&self, observer: &mut dyn Observer) -> Result<(Simulation<Guest>, Vec<Use>), Error> {
        let guests = self.plan.ids().map(|id| {
            let guest = Guest::new(self.models.get(self.plan.federate(id).model), self.setup(id));
            guest.map_err(|cause| Fault { at: Instant::ZERO, federate: id, cause })
        });
        let guests = guests.collect::<Result<_, _>>();
        let started = guests.and_then(|guests| self.plan.start(guests, observer));
        let mut simulation = started.map_err(|fault| self.explain(fault))?;
        let mut follows = Vec::new();
        for id in self.plan.ids() {
            follows
                .extend(simulation.federate(id).follows().map(|(port, model)| (id, port, model)));
        }
        Ok((simulation, self.plan.reference_models(follows)?))
    }

    fn explain(&self, Fault { at, federate, cause }: Fault) -> Error {
        match cause {
            Cause::Refused { parameter, reason } => {
                self.plan.refusal(federate, &parameter, &reason).into()
            }
            cause => Error::Fault { federate: self.plan.topology.name(federate).into(), at, cause },
        }
    }
}
