//! The history of a run, in the composite's names.

use std::time::Duration;

use hermis_study::{Interest, Observer, Study};

/// How much a line of a model's log matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// The line is meant for the model's author.
    Debug,
    /// The line is meant for the user.
    Info,
    /// Something may be wrong.
    Warning,
}

/// Something that a federate did. A model wrote its text, so do not trust it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The federate sent an entity.
    #[non_exhaustive]
    Sent {
        /// The federate that receives the entity.
        receiver: &'a str,
        /// The receiver's port.
        port: &'a str,
        /// The class that the entity arrives as.
        class: &'a str,
        /// The entity's fields, as in `trace.csv`.
        entity: String,
        /// The simulated time at which the entity arrives.
        arrival: Duration,
    },
    /// The federate added a value to the time series of a measure.
    #[non_exhaustive]
    Observed {
        /// The name of the measure.
        measure: &'a str,
        /// The product, station or other part that the value is for. This is empty if the value is
        /// for the whole federate.
        part: String,
        /// The value. A duration or a rate is in the experiment's unit of time.
        value: f64,
    },
    /// The federate wrote to the log.
    #[non_exhaustive]
    Logged {
        /// How much the line matters.
        level: Level,
        /// The text of the line.
        text: String,
    },
}

/// An event with its place in the run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The simulated time since the start.
    pub time: Duration,
    /// The name of the federate that acted.
    pub federate: &'a str,
    /// What happened.
    pub event: Event<'a>,
}

/// An observer that turns the kernel's records into public ones, and passes them to a callback.
pub(crate) struct CallbackObserver<'a, F> {
    pub(crate) study: &'a Study,
    pub(crate) callback: F,
}

impl<'a, F: FnMut(Record<'a>) + Send> Observer for CallbackObserver<'a, F> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: Some(hermis_study::Level::Debug) }
    }

    fn record(&mut self, hermis_study::Record { at, federate, event }: hermis_study::Record) {
        let study = self.study;
        let plan = study.plan();
        let event = match event {
            hermis_study::Event::Sent(message) => {
                let model = plan.federate(message.receiver).descriptor;
                Event::Sent {
                    receiver: plan.topology.name(message.receiver),
                    port: &model.ports[message.port as usize].name,
                    class: &model.classes[message.class as usize].name,
                    entity: model.show(message.class, &message.payload),
                    arrival: Duration::from_micros(message.arrival.time()),
                }
            }
            hermis_study::Event::Observed { measure, label, value } => Event::Observed {
                measure: &plan.federate(federate).descriptor.measures[measure as usize].name,
                part: label,
                value: study.in_units(federate, measure, value),
            },
            hermis_study::Event::Logged { level, text } => {
                let level = [Level::Debug, Level::Info, Level::Warning][level as usize];
                Event::Logged { level, text }
            }
        };
        let time = Duration::from_micros(at.time());
        (self.callback)(Record { time, federate: plan.topology.name(federate), event });
    }
}
