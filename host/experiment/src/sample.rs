//! The replications of one variant of a composite.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hermis_composite::Expression;
use hermis_kernel::{Duration, FederateId, Statistics, Usage};
use hermis_study::{Ending, Results, Study};
use serde::{Deserialize, Serialize};

use crate::sketch::Sketch;
use crate::warnings::{ModelWarning, Tally};
use crate::{Estimate, Method};

/// The measures that say most about a standard model, and whether those of a group add up.
const TELLING: [(&str, bool); 7] = [
    ("cost", true),
    ("fill-rate", false),
    ("on-time-rate", false),
    ("waste", true),
    ("throughput", true),
    ("time-in-system", false),
    ("utilisation", false),
];
const MAX_HEADLINE: usize = 8;

/// Why a replication ended, and when in microseconds.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum End {
    Until(u64),
    NoEvents(u64),
    Condition(u64),
}

impl End {
    /// Its name in JSON, and its time.
    pub fn parts(self) -> (&'static str, Duration) {
        match self {
            Self::Until(time) => ("until", Duration(time)),
            Self::NoEvents(time) => ("no-events", Duration(time)),
            Self::Condition(time) => ("condition", Duration(time)),
        }
    }
}

pub(crate) type Cost = (Statistics, std::time::Duration, Vec<Usage>);

/// What is kept of a finished replication, on disk too.
#[derive(Serialize, Deserialize)]
pub struct Replication {
    pub digest: String,
    pub end: End,
    messages: u64,
    instants: u64,
    /// By federate.
    measures: BTreeMap<String, BTreeMap<String, f64>>,
    pub sketch: Option<Sketch>,
    #[serde(default)]
    pub(crate) warnings: Vec<ModelWarning>,
    /// What it cost, unless it was read from the disk.
    #[serde(skip)]
    pub(crate) cost: Option<Cost>,
}

impl Replication {
    /// `tally` has the warnings that its models logged as they ran.
    pub(crate) fn new(results: Results, until: Duration, mut tally: Tally) -> Self {
        let Results { digest, measures, ending, warnings, engine, wall, profile, .. } = results;
        for warning in warnings {
            tally.repeats(&warning.federate, &warning.text, None);
        }
        let end = match ending {
            Ending::NoEvents(last) => End::NoEvents(last.0),
            Ending::Stopped(time) => End::Condition(time.0),
            _ => End::Until(until.0),
        };
        let (Statistics { messages, instants, .. }, cost) = (engine, Some((engine, wall, profile)));
        let (digest, warnings) = (digest.to_string(), tally.warnings);
        Self { digest, end, messages, instants, measures, sketch: None, warnings, cost }
    }

    /// Whether it could have come from a study, at that cost if any.
    pub(crate) fn fits(&self, study: &Study, cost: Option<&Cost>) -> bool {
        let (plan, names) = (study.plan(), study.plan().topology.names());
        let is_known = |usage: &Usage| usage.rollbacks.keys().all(|id| id.index() < names.len());
        self.digest.len() == 32
            && self.digest.bytes().all(|byte| byte.is_ascii_hexdigit())
            && self.measures.len() == names.len()
            && names.iter().all(|name| self.measures.contains_key(name))
            && self.end.parts().1 <= plan.experiment.until
            && self.sketch.as_ref().is_none_or(|sketch| sketch.fits(plan))
            && cost.is_none_or(|(.., profile)| {
                [0, names.len()].contains(&profile.len()) && profile.iter().all(is_known)
            })
    }

    /// Whether it was not read from the disk.
    pub(crate) fn is_new(&self) -> bool {
        self.cost.is_some()
    }
}

/// The digest of several things in order. That of one is its own.
pub fn digest_of(digests: impl IntoIterator<Item = String>) -> String {
    match &Vec::from_iter(digests)[..] {
        [only] => only.clone(),
        all => format!("{:032x}", xxhash_rust::xxh3::xxh3_128(all.join(" ").as_bytes())),
    }
}

pub struct Sample {
    pub study: Arc<Study>,
    /// Each replication's digest and end.
    pub runs: Vec<(String, End)>,
    /// By federate's id and measure, a value for each replication up to the last that has one.
    /// Where there is none, it is not a number.
    columns: Vec<BTreeMap<String, Vec<f64>>>,
    /// Whether all its replications have one digest.
    pub(crate) is_uniform: bool,
    pub(crate) warnings: Vec<ModelWarning>,
    /// A warning, if it has not reached the precision that it was to have.
    pub(crate) shortfall: Option<hermis_composite::Error>,
    pub sketches: Vec<Sketch>,
    pub engine: Statistics,
    /// The first replication's real time and profile.
    pub wall: std::time::Duration,
    pub profile: Vec<Usage>,
}

impl Sample {
    pub(crate) fn new(study: Arc<Study>) -> Self {
        let columns = vec![BTreeMap::new(); study.plan().ids().len()];
        Self {
            study,
            runs: Vec::new(),
            columns,
            is_uniform: true,
            warnings: Vec::new(),
            shortfall: None,
            sketches: Vec::new(),
            engine: Statistics::default(),
            wall: std::time::Duration::ZERO,
            profile: Vec::new(),
        }
    }

    pub(crate) fn add(&mut self, mut replication: Replication) {
        for (id, columns) in self.study.plan().ids().zip(&mut self.columns) {
            let measures = replication.measures.remove(self.study.plan().topology.name(id));
            for (name, value) in measures.into_iter().flatten() {
                let column = columns.entry(name).or_default();
                column.resize(self.runs.len(), f64::NAN);
                column.push(value);
            }
        }
        let Replication { digest, end, messages, instants, sketch, warnings, cost, .. } =
            replication;
        warnings.into_iter().for_each(|warning| warning.merge_into(&mut self.warnings));
        self.is_uniform &= self.runs.first().is_none_or(|(first, _)| *first == digest);
        let (mut engine, wall, profile) = cost.unwrap_or_default();
        if self.engine.threads == 0 {
            (self.engine.mode, self.engine.threads) = (engine.mode, engine.threads);
            (self.wall, self.profile) = (wall, profile);
        }
        (engine.messages, engine.instants) = (messages, instants);
        self.engine += engine;
        self.runs.push((digest, end));
        self.sketches.extend(sketch);
    }

    pub fn len(&self) -> usize {
        self.runs.len()
    }

    pub fn digest(&self) -> String {
        digest_of(self.runs.iter().map(|(digest, _)| digest.clone()))
    }

    /// The federates of each model, in the order of the file.
    pub fn by_model(&self) -> Vec<Vec<FederateId>> {
        let (plan, mut models) = (self.study.plan(), Vec::<Vec<FederateId>>::new());
        for id in plan.ids_as_written() {
            match models
                .iter_mut()
                .find(|ids| plan.federate(ids[0]).model == plan.federate(id).model)
            {
                Some(ids) => ids.push(id),
                None => models.push(vec![id]),
            }
        }
        models
    }

    /// The measures of a federate that have any value.
    pub fn names(&self, id: FederateId) -> impl Iterator<Item = &str> + Clone {
        self.columns[id.0 as usize].keys().map(String::as_str)
    }

    fn value(&self, id: FederateId, name: &str, run: usize) -> Option<f64> {
        self.columns[id.0 as usize].get(name)?.get(run).copied().filter(|value| !value.is_nan())
    }

    /// A federate's measure in each replication.
    pub fn values(&self, id: FederateId, name: &str) -> Vec<Option<f64>> {
        (0..self.len()).map(|run| self.value(id, name, run)).collect()
    }

    pub fn estimate(&self, id: FederateId, name: &str) -> Option<Estimate> {
        Estimate::of(self.values(id, name))
    }

    pub(crate) fn evaluate_one(&self, expression: &Expression, run: usize) -> Option<f64> {
        let experiment = &self.study.plan().experiment;
        let time =
            if let End::Condition(time) = self.runs[run].1 { time } else { experiment.until.0 };
        expression.value(experiment.in_units(Duration(time)), &|id, name| self.value(id, name, run))
    }

    pub(crate) fn evaluate(&self, expression: &Expression) -> Vec<Option<f64>> {
        (0..self.len()).map(|run| self.evaluate_one(expression, run)).collect()
    }

    /// An expression in each replication. It has no values where this variant lacks what it names.
    pub fn named(&self, text: &str) -> Vec<Option<f64>> {
        let expression = self.study.plan().expression("--measure", text);
        expression.map_or(vec![None; self.len()], |expression| self.evaluate(&expression))
    }

    /// Whether its replications cannot differ: it has only standard models, no distribution, and so far
    /// one digest.
    pub fn is_deterministic(&self) -> bool {
        let plan = self.study.plan();
        self.is_uniform && plan.is_standard() && !plan.has_random_inputs()
    }

    pub(crate) fn method(&self, expression: &Expression) -> Method {
        let is_probability = expression.is_condition() && !self.is_deterministic();
        if is_probability { Method::Probability } else { Method::Mean }
    }

    /// How the interval of an expression's mean is worked out.
    pub fn method_named(&self, text: &str) -> Method {
        let expression = self.study.plan().expression("--measure", text);
        expression.map_or(Method::Mean, |expression| self.method(&expression))
    }

    /// The same for its difference from a baseline's.
    pub fn method_of_difference(&self, baseline: &Self, text: &str) -> Method {
        let is_probability =
            [self, baseline].iter().any(|it| it.method_named(text) == Method::Probability);
        if is_probability { Method::DifferenceOfProbabilities } else { Method::Mean }
    }

    pub fn estimate_named(&self, text: &str) -> Option<Estimate> {
        Some(Estimate::of(self.named(text))?.by(self.method_named(text)))
    }

    /// An expression less its value in a baseline, replication by replication.
    pub fn difference(&self, baseline: &Self, text: &str) -> Option<Estimate> {
        let paired = Estimate::paired(&self.named(text), &baseline.named(text))?;
        Some(paired.by(self.method_of_difference(baseline, text)))
    }

    /// The measures that have no value in any replication, of those that the frame or some more
    /// expressions read.
    pub(crate) fn missing(&self, more: &[String]) -> BTreeSet<String> {
        let plan = self.study.plan();
        let texts = self.composite(more);
        let all = texts.iter().filter_map(|text| plan.expression("--measure", text).ok());
        let all = Vec::from_iter(all.chain(plan.frame.stop.as_ref().map(|stop| stop.when.clone())));
        let has = |id: &FederateId, name| self.columns[id.0 as usize].contains_key(name);
        let measures = all.iter().flat_map(Expression::measures);
        let missing = measures.filter(|(name, ids)| !ids.iter().any(|id| has(id, *name)));
        missing.map(|(name, ids)| format!("{}.{name}", plan.topology.name(ids[0]))).collect()
    }

    /// The names of the measures of the whole composite, and then of some more.
    pub fn composite(&self, more: &[String]) -> Vec<String> {
        let frame = &self.study.plan().frame;
        let own = frame.measures.iter().map(|(name, _)| &**name);
        let others = frame.precision.iter().map(|precision| &*precision.name);
        let mut names = Vec::<String>::new();
        let stop = frame.stop.as_ref().map(|_| Expression::STOP_TIME);
        for name in own.chain(stop).chain(others).chain(more.iter().map(|name| &**name)) {
            names.extend((!names.iter().any(|known| known == name)).then(|| name.into()));
        }
        names
    }

    /// The measures of the whole composite, or else expressions for those that say most.
    pub fn headline(&self) -> Vec<String> {
        let (plan, own) = (self.study.plan(), self.composite(&[]));
        if !plan.frame.measures.is_empty() {
            return own;
        }
        let is_telling =
            |id, name| self.estimate(FederateId(id), name).is_some_and(|e| e.mean != 0.0);
        let of = |name: &str, whose: &str, adds| {
            format!("{}({whose}.{name})", if adds { "sum" } else { "mean" })
        };
        let each = TELLING.map(|(name, adds)| {
            let groups =
                plan.groups().filter(|(_, ids)| ids.clone().any(|id| is_telling(id, name)));
            let mut each = Vec::from_iter(groups.map(|(group, ids)| {
                let is_one = plan.topology.name(FederateId(ids.start)) == group;
                if is_one { format!("{group}.{name}") } else { of(name, group, adds) }
            }));
            if each.len() > MAX_HEADLINE / 2 {
                each = vec![of(name, "*", adds)];
            } else if each.len() > 1 && name == "cost" {
                each.insert(0, of(name, "*", adds));
            }
            each
        });
        let mut found = Vec::from_iter(own.into_iter().chain(each.into_iter().flatten()));
        if found.is_empty() {
            let names =
                |id| self.names(id).map(move |name| format!("{}.{name}", plan.topology.name(id)));
            found.extend(plan.ids_as_written().flat_map(names).take(MAX_HEADLINE));
        }
        found.truncate(MAX_HEADLINE);
        found
    }
}
