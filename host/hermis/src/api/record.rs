//! The history of a run, in the composite's names.

use std::time::Duration;

use hermis_study::{Interest, Observer, Study};

/// How much a line of a model's log matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// For the model's author.
    Debug,
    /// For the user.
    Info,
    /// Something may be wrong.
    Warning,
}

/// Something that a federate did. A model wrote its text, so do not trust it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// It sent an entity.
    #[non_exhaustive]
    Sent {
        /// The federate that gets it.
        receiver: &'a str,
        /// That one's port.
        port: &'a str,
        /// The class that it arrives as.
        class: &'a str,
        /// Its fields, as in `trace.csv`.
        entity: String,
        /// When it arrives.
        arrival: Duration,
    },
    /// It added to the time series of a measure.
    #[non_exhaustive]
    Observed {
        /// Which measure.
        measure: &'a str,
        /// The product, station or other part that the value is for. Empty for the whole.
        part: String,
        /// In the experiment's unit of time, if it has one.
        value: f64,
    },
    /// It wrote to the log.
    #[non_exhaustive]
    Logged {
        /// How much it matters.
        level: Level,
        /// Its words.
        text: String,
    },
}

/// An event with its place in the run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The simulated time since the start.
    pub time: Duration,
    /// Who did it.
    pub federate: &'a str,
    /// What happened.
    pub event: Event<'a>,
}

pub(crate) struct Relay<'a, F>(pub(crate) &'a Study, pub(crate) F);

impl<'a, F: FnMut(Record<'a>) + Send> Observer for Relay<'a, F> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: Some(hermis_study::Level::Debug) }
    }

    fn record(&mut self, hermis_study::Record { at, federate, event }: hermis_study::Record) {
        let (study, plan) = (self.0, self.0.plan());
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
        (self.1)(Record { time, federate: plan.topology.name(federate), event });
    }
}
