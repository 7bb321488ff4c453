//! Runs a composite in every way, and finds the first thing that differs.
//!
//! The sequential run is kept as one hash per record. When another run departs from it, the
//! sequential run is repeated to fetch the record that it had there.

use std::hash::{Hash, Hasher};
use std::num::NonZeroUsize;

use hermis_composite::ModelSource;
use hermis_kernel::{Event, Interest, Level, Mode, Observer, Options, Pooling, Record, Stress};

use crate::{Error, Results, Study};

/// A machine may lack the address space to give more federates than this a sandbox each.
const MAX_ISOLATED: usize = 10_000;

/// One way to run a composite.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The trial's name, for the user.
    pub name: &'static str,
    /// The options that the trial runs with.
    pub options: Options,
    /// How often all measures are read on the way.
    pub(crate) extra_readings: u64,
}

impl Trial {
    pub(crate) const REFERENCE: Self = Self {
        name: "sequential",
        options: Options::new(Mode::Sequential, NonZeroUsize::MIN),
        extra_readings: 0,
    };

    /// The rule that a model has broken, if this run is the first to differ.
    /// `is_pooled` says whether the suspect may share a pool, whose cut depends on the threads.
    fn advice(&self, is_pooled: bool) -> &'static str {
        if self.extra_readings > 0 {
            return "a model, or the SDK that built it, must change nothing as it gives its measures";
        }
        if is_pooled || self.options.pooling != Pooling::Usual {
            return "the members of a pool share statics and an allocator, so a model with \
                    `#[model(pool)]` must keep all its state in its own fields";
        }
        "the host cuts each run into other calls, and the model or the SDK that built it depends on \
         those. A horizon may only decide when to return, and nothing may be ordered by its address, \
         as a set of objects is in Python. If the model's own code does neither, please report this"
    }
}

type Run<'a> = &'a dyn Fn(&Trial, &mut dyn Observer) -> Result<Results, Error>;

fn trials() -> Vec<Trial> {
    let trial = |name, mode, threads, stress| {
        let threads = NonZeroUsize::new(threads).expect("it is above zero");
        Trial {
            name,
            options: Options { stress, ..Options::new(mode, threads) },
            extra_readings: 0,
        }
    };
    let random_slices = Some(Stress { seed: 1, interleave: false, rollbacks: false });
    let forced_rollbacks = |seed| Some(Stress { seed, interleave: false, rollbacks: true });
    let with_pooling =
        |pooling, trial: Trial| Trial { options: Options { pooling, ..trial.options }, ..trial };
    vec![
        trial("sequential, random slices", Mode::Sequential, 1, random_slices),
        trial("conservative, 2 threads", Mode::Conservative, 2, None),
        trial("optimistic, 2 threads", Mode::Optimistic, 2, None),
        trial("optimistic, 1 thread, forced rollbacks", Mode::Optimistic, 1, forced_rollbacks(2)),
        trial("optimistic, 2 threads, forced rollbacks", Mode::Optimistic, 2, forced_rollbacks(3)),
        with_pooling(Pooling::Isolated, trial("sequential, isolated", Mode::Sequential, 1, None)),
        with_pooling(
            Pooling::Widest,
            trial(
                "optimistic, widest pools, forced rollbacks",
                Mode::Optimistic,
                2,
                forced_rollbacks(4),
            ),
        ),
        Trial {
            name: "sequential, measures read on the way",
            extra_readings: 16,
            ..Trial::REFERENCE
        },
    ]
}

fn hash(record: &Record) -> u64 {
    let mut hasher = std::hash::DefaultHasher::new();
    (record.at, record.federate).hash(&mut hasher);
    match &record.event {
        Event::Sent(m) => {
            (0, m.arrival, m.receiver, m.port, m.class, &*m.payload).hash(&mut hasher)
        }
        Event::Observed { measure, label, value } => {
            (1, measure, label, value.to_bits()).hash(&mut hasher)
        }
        Event::Logged { level, text } => (2, level, text).hash(&mut hasher),
    }
    hasher.finish()
}

/// Shows every record to a closure, with its number.
struct NumberingObserver<F> {
    count: usize,
    on_record: F,
}

impl<F: FnMut(usize, Record) + Send> NumberingObserver<F> {
    fn new(on_record: F) -> Self {
        Self { count: 0, on_record }
    }
}

impl<F: FnMut(usize, Record) + Send> Observer for NumberingObserver<F> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: Some(Level::Debug) }
    }

    fn record(&mut self, record: Record) {
        (self.on_record)(self.count, record);
        self.count += 1;
    }
}

impl Study {
    /// Runs the composite in every mode, also with random time slices and forced rollbacks, and
    /// compares every message, observation, log line and measure. `passed` is called for each run
    /// that agrees.
    ///
    /// # Errors
    ///
    /// [`Error::Difference`] names the first thing that differs. Any other error is from the
    /// sequential run.
    pub fn verify(&self, passed: impl FnMut(&Trial, &Results)) -> Result<(), Error> {
        let first = self.plan().experiment.first_replication;
        self.compare(
            &|trial, observer| {
                self.replicate_locally(first, &trial.options, trial.extra_readings, observer)
            },
            passed,
        )
    }

    pub(crate) fn compare(
        &self,
        run: Run<'_>,
        mut passed: impl FnMut(&Trial, &Results),
    ) -> Result<(), Error> {
        let reference = &Trial::REFERENCE;
        let mut hashes = Vec::new();
        let expected =
            run(reference, &mut NumberingObserver::new(|_, record| hashes.push(hash(&record))))?;
        passed(reference, &expected);
        let can_isolate = self.plan().ids().len() <= MAX_ISOLATED;
        for trial in trials()
            .iter()
            .filter(|trial| can_isolate || trial.options.pooling != Pooling::Isolated)
        {
            let mut departure = None;
            let mut observer = NumberingObserver::new(|index, record| {
                if departure.is_none() && hashes.get(index) != Some(&hash(&record)) {
                    departure = Some((index, Some(record)));
                }
            });
            let outcome = run(trial, &mut observer);
            let cut_short = (outcome.is_ok() && observer.count < hashes.len())
                .then_some((observer.count, None));
            let suspect = match (&departure, &outcome) {
                (Some((_, Some(record))), _) => {
                    Some(self.plan().topology.name(record.federate).to_owned())
                }
                (_, Err(Error::Fault { federate, .. })) => Some(federate.clone()),
                (None, Ok(results)) => differing_federate(&expected, results),
                _ => None,
            };
            let difference = match (departure.or(cut_short), outcome) {
                (Some((index, found)), _) => self.departure(run, index, found)?,
                (None, Err(error)) => {
                    let found = error.to_string().lines().next().unwrap_or_default().into();
                    Difference { what: "the outcome".into(), expected: "success".into(), found }
                }
                (None, Ok(results)) if results.digest != expected.digest => {
                    first_differing_measure(&expected, &results)
                }
                (None, Ok(results)) => {
                    passed(trial, &results);
                    continue;
                }
            };
            let plan = self.plan();
            let is_suspect = |id: &_| Some(plan.topology.name(*id)) == suspect.as_deref();
            let is_pooled =
                plan.ids().find(is_suspect).is_some_and(|id| plan.federate(id).may_pool);
            let help = self.likely_cause(suspect.as_deref(), trial.advice(is_pooled));
            return Err(difference.into_error(trial, help));
        }
        // Models are told when no one keeps their observations.
        let trial = Trial { name: "sequential, with no time series", ..*reference };
        let results = run(&trial, &mut ())?;
        if results.digest != expected.digest {
            let advice =
                "a model, or the SDK that built it, may use `series` only to spare observations";
            let help =
                self.likely_cause(differing_federate(&expected, &results).as_deref(), advice);
            return Err(first_differing_measure(&expected, &results).into_error(&trial, help));
        }
        passed(&trial, &results);
        Ok(())
    }

    /// A component holds its SDK too, so the host cannot tell a vendor's fault from an SDK's. It
    /// can tell where hermis wrote all of the suspect federate's model, or an SDK with a known
    /// fault.
    fn likely_cause(&self, suspect: Option<&str>, advice: &'static str) -> &'static str {
        let plan = self.plan();
        let id = plan.ids().find(|id| Some(plan.topology.name(*id)) == suspect);
        let model = id.map(|id| plan.federate(id).model);
        let file = model.and_then(|model| self.shipped_models().ok()?.get(model));
        if plan.is_standard() || matches!(model, Some(ModelSource::Standard(_))) {
            "that is a standard model, so this is a fault in hermis; please report it"
        } else if file.is_some_and(|model| hermis_exchange::leaks::is_early_python(&model.file)) {
            "an earlier hermis built that model, and its Python SDK let the type of `env.now` depend \
             on the mode; run `hermis build` again before you suspect the model"
        } else {
            advice
        }
    }

    fn departure(
        &self,
        run: Run<'_>,
        index: usize,
        found: Option<Record>,
    ) -> Result<Difference, Error> {
        let mut expected = None;
        let mut messages = 1;
        let mut observer = NumberingObserver::new(|at, record: Record| match record.event {
            _ if at == index => expected = Some(record),
            Event::Sent(_) if at < index => messages += 1,
            _ => {}
        });
        run(&Trial::REFERENCE, &mut observer)?;
        let pair = [expected, found];
        let what = match pair.iter().flatten().map(|record| &record.event).next() {
            Some(Event::Sent(_)) => format!("message {messages}"),
            Some(Event::Observed { .. }) => "an observation".into(),
            _ => "a line of the log".into(),
        };
        let [expected, found] =
            pair.map(|r| r.map_or("nothing more".into(), |r| self.describe_record(&r)));
        Ok(Difference { what, expected, found })
    }

    fn describe_record(&self, Record { at, federate, event }: &Record) -> String {
        let plan = self.plan();
        let names = &plan.topology;
        let act = match event {
            Event::Sent(message) => {
                let model = plan.federate(message.receiver).descriptor;
                format!(
                    "sent {} {} to `{}.{}`, to arrive at {}",
                    model.classes[message.class as usize].name,
                    model.show(message.class, &message.payload),
                    names.name(message.receiver),
                    model.ports[message.port as usize].name,
                    message.arrival,
                )
            }
            Event::Observed { measure, label, value } => {
                let measure = &plan.federate(*federate).descriptor.measures[*measure as usize];
                format!("observed {} = {value}", measure.labelled(label))
            }
            Event::Logged { text, .. } => format!("logged {text:?}"),
        };
        format!("at {at}, `{}` {act}", names.name(*federate))
    }
}

/// What differs, and what each of two runs has there.
struct Difference {
    what: String,
    expected: String,
    found: String,
}

impl Difference {
    fn into_error(self, trial: &Trial, help: &'static str) -> Error {
        let Self { what, expected, found } = self;
        Error::Difference { trial: trial.name.into(), what, expected, found, help }
    }
}

fn differing_federate(expected: &Results, found: &Results) -> Option<String> {
    let mut federates = expected.measures.iter().zip(found.measures.values());
    federates.find(|((_, ours), theirs)| ours != theirs).map(|((name, _), _)| name.clone())
}

fn first_differing_measure(expected: &Results, found: &Results) -> Difference {
    let show = |value: Option<f64>| value.map_or("no value".into(), |value| value.to_string());
    let mut federates = expected.measures.iter().zip(found.measures.values());
    let gap = federates.find_map(|((federate, ours), theirs)| {
        let values = |name| (show(ours.get(name)), show(theirs.get(name)));
        let name = ours
            .names()
            .iter()
            .chain(theirs.names().iter())
            .find(|name| values(*name).0 != values(*name).1)?;
        let what = format!("the measure `{federate}.{}`", hermis_composite::printable(name));
        let (expected, found) = values(name);
        Some(Difference { what, expected, found })
    });
    gap.unwrap_or_else(|| Difference {
        what: "the digest".into(),
        expected: expected.digest.to_string(),
        found: found.digest.to_string(),
    })
}
