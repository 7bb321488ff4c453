//! Tests one model alone, with partners that send it generated entities.

mod partner;
mod values;

use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use hermis_composite::{Composite, Found, Inputs, ModelSource, Override, printable};
use hermis_descriptor::{Descriptor, Port};
use hermis_kernel::{Event, FederateId, Instant, Interest, Message, Observer, Record};
use hermis_sandbox::{Guest, Limits};
use partner::{Partner, Party};

use crate::library::{Loaded, LoadedModel};
use crate::{Access, Error, Library, Results, Study, Trial};

/// The model's name in its composite. It comes before the partners', so its id is 0.
const SUBJECT: &str = "model";
const MODEL: FederateId = FederateId(0);

/// A model in a composite of its own, in which each port has partners.
pub struct Conformance {
    study: Study,
    skipped: Vec<String>,
}

/// Keeps the last message that arrives at the model by an instant.
struct LastInput {
    by: Instant,
    message: Option<Message>,
}

impl Observer for LastInput {
    fn interest(&self) -> Interest {
        Interest { messages: true, ..Interest::default() }
    }

    fn record(&mut self, record: Record) {
        let Event::Sent(message) = record.event else { return };
        let earliest = self.message.as_ref().map_or(Instant::ZERO, |last| last.arrival);
        if message.receiver == MODEL && (earliest..=self.by).contains(&message.arrival) {
            self.message = Some(message);
        }
    }
}

fn composite(descriptor: &Descriptor, skipped: &[String]) -> String {
    let mut text =
        format!("experiment.until = \"30d\"\n[federate.{SUBJECT}]\nmodel = \"{SUBJECT}\"\n");
    let mut line =
        |line: std::fmt::Arguments<'_>| writeln!(text, "{line}").expect("a string takes any text");
    let required = descriptor.parameters.iter().filter(|field| values::is_required(field));
    required
        .for_each(|field| line(format_args!("params.{:?} = {}", field.name, values::toml(field))));
    for Port { name, min_peers, max_peers, .. } in &descriptor.ports {
        let wanted = u32::from(!skipped.contains(name));
        let count = (*min_peers).max(wanted).min(max_peers.unwrap_or(u32::MAX));
        if count > 0 {
            let partner = format!("partner-{name}");
            line(format_args!("[federate.{partner:?}]\nmodel = {partner:?}\ncount = {count}"));
            line(format_args!(
                "[[link]]\nfrom = \"{partner}.{SUBJECT}\"\nto = \"{SUBJECT}.{name}\""
            ));
        }
    }
    text
}

/// Describes a model that gives what a port needs, and needs what the port gives.
fn mirror(descriptor: &Descriptor, port: &Port) -> Descriptor {
    let needs = port.gives.clone();
    let gives = port.needs.clone();
    let port = Port { name: SUBJECT.into(), needs, gives, ..Port::default() };
    let classes = descriptor.classes.clone();
    Descriptor { model_type: "partner".into(), classes, ports: vec![port], ..Descriptor::default() }
}

impl Conformance {
    /// Loads a model, given as a composite would name it. In `overrides`, the model is the federate
    /// `model`. A parameter with no default gets a plausible value. The ports in `skipped` are left
    /// unlinked, or get no input if they must have peers.
    ///
    /// # Errors
    ///
    /// Fails if the model is not a valid component, if its descriptor breaks a rule, or if a
    /// parameter is wrong.
    pub fn open(
        model: &str,
        access: Access,
        overrides: &[Override],
        skipped: &[String],
    ) -> Result<Self, Error> {
        let source = ModelSource::new(model, Path::new(""));
        let mut library = Library::new(access, None);
        let inputs = Inputs::default();
        let mut load = |limits| match (!source.is_composite())
            .then(|| library.load(&source, limits, &inputs))
            .transpose()?
        {
            Some(Loaded::Model(loaded)) => Ok(loaded.model),
            Some(Loaded::Private(_)) => Err(hermis_composite::Error::new(
                format!("{model} stays on its node"),
                "its owner can test it there",
            )),
            _ => Err(hermis_composite::Error::new(
                format!("{model} is a composite"),
                "test its models, and `verify` one that uses it",
            )),
        };
        let descriptor = load(Limits::default())?.descriptor().clone();
        let ports = descriptor.ports.iter().map(|port| &*port.name);
        if let Some(name) = skipped.iter().find(|name| ports.clone().all(|port| port != *name)) {
            let message = format!("the model has no port `{name}`");
            return Err(hermis_composite::Error::unknown(message, name, "its ports", ports).into());
        }
        let name = "(generated)";
        inputs.get(name, || Ok(composite(&descriptor, skipped).into()))?;
        let composite = Composite::read(name.as_ref(), overrides, &inputs)?;
        let mut loaded = HashMap::new();
        let model = load(crate::study::limits(composite.limits()))?;
        let plan = composite.plan(|source| {
            let name = source.to_string();
            let faced = descriptor
                .ports
                .iter()
                .find(|port| name.strip_prefix("partner-") == Some(&port.name));
            loaded.insert(source.clone(), LoadedModel { model: model.clone(), label: None });
            Ok(Found::Model(
                faced.map_or(descriptor.clone(), |port| Arc::new(mirror(&descriptor, port))),
            ))
        })?;
        Ok(Self { study: Study::from_plan(plan, loaded), skipped: skipped.into() })
    }

    /// What the model says about itself.
    pub fn descriptor(&self) -> &Descriptor {
        self.study.plan().federate(MODEL).descriptor
    }

    fn run(&self, trial: &Trial, observer: &mut dyn Observer) -> Result<Results, Error> {
        let study = &self.study;
        let plan = study.plan();
        let replication = plan.experiment.first_replication;
        let party = |id| {
            if id == MODEL {
                return study
                    .instance(replication, &[id], trial.options.pooling)
                    .map(|guest: Guest| Party::Model(guest.into()));
            }
            let name = plan.topology.name(id);
            let descriptor = plan.federate(id).descriptor;
            let is_silent =
                self.skipped.iter().any(|port| name.starts_with(&format!("partner-{port}[")));
            let seed = plan.experiment.key(replication, name).0;
            let partner = Partner::new(descriptor, seed, plan.experiment.until);
            Ok(Party::Partner(if is_silent { partner.silenced() } else { partner }))
        };
        let parties = plan.ids().map(party).collect::<Result<_, _>>();
        let started = parties.and_then(|parties| {
            hermis_kernel::Simulation::start(plan.run_setup(replication), parties, observer)
        });
        let options = crate::Options { profile: true, ..trial.options };
        let results = started.and_then(|mut run| {
            study.run_to_end(&mut run, &options, trial.extra_readings, observer)
        });
        results.map_err(|fault| study.error_from_fault(fault))
    }

    /// Verifies the composite as [`Study::verify`] does. In each profile, the model comes first.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Difference`] if the model breaks the contract, and [`Error::Untested`] if
    /// it fails on its input.
    pub fn verify(&self, passed: impl FnMut(&Trial, &Results)) -> Result<(), Error> {
        let outcome = self.study.compare(&|trial, observer| self.run(trial, observer), passed);
        let (at, cause) = match outcome {
            Err(Error::Fault { at, cause, .. }) => (at, cause),
            Err(Error::Input(refusal)) => {
                let help = "give it parameters with `--set KEY=VALUE`, or leave a port out with `--skip PORT`";
                return Err(hermis_composite::Error::new(refusal.message(), help).into());
            }
            _ => return outcome,
        };
        let mut last = LastInput { by: at, message: None };
        self.run(&Trial::REFERENCE, &mut last).err();
        let input = last.message.map(|message| {
            let descriptor = self.descriptor();
            let entity = descriptor.show(message.class, &message.payload);
            let class = &descriptor.classes[message.class as usize].name;
            let port = &descriptor.ports[message.port as usize].name;
            let text = format!("{class} {entity} on `{port}`, at {}", message.arrival);
            printable(&text).to_string()
        });
        Err(Error::Untested { at, cause, input: input.unwrap_or("none".into()) })
    }
}
