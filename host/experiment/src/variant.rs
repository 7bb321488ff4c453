//! One variant of a composite, and the results of its replications.

use std::collections::BTreeSet;
use std::sync::Arc;

use hermis_composite::Expression;
use hermis_kernel::{Duration, FederateId, Statistics, Usage};
use hermis_study::Study;

use crate::chart_data::ChartData;
use crate::measure_table::MeasureTable;
use crate::replication::{Performance, Replication, combine_digests};
use crate::warnings::ModelWarning;
use crate::{End, Estimate, IntervalMethod, ReplicationSummary};

/// A measure that says much about a standard model.
struct KeyMeasure {
    name: &'static str,
    /// The function that combines the values of a group.
    aggregate: &'static str,
}

const KEY_MEASURES: [KeyMeasure; 7] = [
    KeyMeasure { name: "cost", aggregate: "sum" },
    KeyMeasure { name: "fill-rate", aggregate: "mean" },
    KeyMeasure { name: "on-time-rate", aggregate: "mean" },
    KeyMeasure { name: "waste", aggregate: "sum" },
    KeyMeasure { name: "throughput", aggregate: "sum" },
    KeyMeasure { name: "time-in-system", aggregate: "mean" },
    KeyMeasure { name: "utilisation", aggregate: "mean" },
];
const MAX_HEADLINE: usize = 8;

/// A key of the composite with the value that a variant gives it, as the user wrote them.
#[derive(Clone)]
pub struct Setting {
    /// The key, such as `shop.policy.level`.
    pub key: String,
    /// The value, as text.
    pub value: String,
}

/// Displays as `KEY=VALUE`.
impl std::fmt::Display for Setting {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}={}", self.key, self.value)
    }
}

/// One variant of the composite: a scenario, or a point of a sweep or a search.
pub struct Variant {
    /// The scenario's name, or else the settings as text.
    pub name: String,
    /// The settings that make this variant.
    pub settings: Vec<Setting>,
    /// The results of the replications, or why there are none.
    pub(crate) outcome: Result<VariantResults, hermis_study::Error>,
}

impl Variant {
    pub(crate) fn new(
        name: Option<String>,
        settings: Vec<Setting>,
        study: Result<Study, hermis_study::Error>,
    ) -> Self {
        let from_settings = || Vec::from_iter(settings.iter().map(Setting::to_string)).join(" ");
        Self {
            name: name.unwrap_or_else(from_settings),
            settings,
            outcome: study.map(|study| VariantResults::new(study.into())),
        }
    }

    /// The results of the replications, unless the variant has failed.
    pub fn results(&self) -> Option<&VariantResults> {
        self.outcome.as_ref().ok()
    }

    /// The value that this variant gives a key, if it sets that key.
    pub fn value_of(&self, key: &str) -> Option<&str> {
        self.settings.iter().find(|setting| setting.key == key).map(|setting| &*setting.value)
    }

    /// Why the variant has no results, in one line.
    pub fn failure_reason(&self) -> Option<String> {
        let report = self.outcome.as_ref().err()?.to_string();
        Some(report.lines().next()?.trim_start_matches("error: ").into())
    }
}

/// The results of all replications of one variant.
pub struct VariantResults {
    /// The composite with the variant's changes.
    pub study: Arc<Study>,
    /// The digest and the end of each replication, in order.
    pub replications: Vec<ReplicationSummary>,
    /// The measures of each federate, by id.
    measures: Vec<MeasureTable>,
    pub(crate) has_one_digest: bool,
    pub(crate) warnings: Vec<ModelWarning>,
    /// A warning, if a measure has not reached the precision that was asked for.
    pub(crate) precision_warning: Option<hermis_composite::Error>,
    /// The chart data of those replications that recorded any.
    pub chart_data: Vec<ChartData>,
    /// The engine's counts, summed over the replications.
    pub engine: Statistics,
    /// The real time of the first replication that was not read from the journal.
    pub wall_time: std::time::Duration,
    /// Each federate's usage in that replication, or nothing if it was not profiled.
    pub profile: Vec<Usage>,
}

impl VariantResults {
    pub(crate) fn new(study: Arc<Study>) -> Self {
        let measures = vec![MeasureTable::default(); study.plan().ids().len()];
        Self {
            study,
            replications: Vec::new(),
            measures,
            has_one_digest: true,
            warnings: Vec::new(),
            precision_warning: None,
            chart_data: Vec::new(),
            engine: Statistics::default(),
            wall_time: std::time::Duration::ZERO,
            profile: Vec::new(),
        }
    }

    pub(crate) fn add(&mut self, mut replication: Replication) {
        for (id, table) in self.study.plan().ids().zip(&mut self.measures) {
            let measures = replication.measures.remove(self.study.plan().topology.name(id));
            table.add_row(measures.unwrap_or_default());
        }
        let Replication {
            digest, end, messages, instants, chart_data, warnings, performance, ..
        } = replication;
        warnings.into_iter().for_each(|warning| warning.merge_into(&mut self.warnings));
        self.has_one_digest &= self.replications.first().is_none_or(|first| first.digest == digest);
        let Performance { mut engine, wall_time, profile } = performance.unwrap_or_default();
        if self.engine.threads == 0 {
            self.engine.mode = engine.mode;
            self.engine.threads = engine.threads;
            self.wall_time = wall_time;
            self.profile = profile;
        }
        engine.messages = messages;
        engine.instants = instants;
        self.engine += engine;
        self.replications.push(ReplicationSummary { digest, end });
        self.chart_data.extend(chart_data);
    }

    /// How many replications have finished.
    pub fn replication_count(&self) -> usize {
        self.replications.len()
    }

    /// The digest of all replications in order.
    pub fn digest(&self) -> String {
        combine_digests(self.replications.iter().map(|replication| replication.digest.clone()))
    }

    /// The federates of each model, in the order of the file.
    pub fn federates_by_model(&self) -> Vec<Vec<FederateId>> {
        let plan = self.study.plan();
        let mut models = Vec::<Vec<FederateId>>::new();
        for id in plan.ids_as_written() {
            let model = &plan.federate(id).model;
            match models.iter_mut().find(|ids| plan.federate(ids[0]).model == *model) {
                Some(ids) => ids.push(id),
                None => models.push(vec![id]),
            }
        }
        models
    }

    /// The names of a federate's measures that have a value in any replication.
    pub fn measure_names(&self, id: FederateId) -> impl Iterator<Item = &str> + Clone {
        self.measures[id.0 as usize].names().iter()
    }

    fn measure_value(&self, id: FederateId, name: &str, index: usize) -> Option<f64> {
        self.measures[id.0 as usize].value(name, index)
    }

    /// The value of a federate's measure in each replication.
    pub fn measure_values(&self, id: FederateId, name: &str) -> Vec<Option<f64>> {
        self.measures[id.index()].column(name)
    }

    /// The mean of a federate's measure, if it has a value in any replication.
    pub fn measure_estimate(&self, id: FederateId, name: &str) -> Option<Estimate> {
        Estimate::of(self.measure_values(id, name))
    }

    /// The value of an expression in the replication at `index`.
    pub(crate) fn evaluate_one(&self, expression: &Expression, index: usize) -> Option<f64> {
        let experiment = &self.study.plan().experiment;
        let stop_time = match self.replications[index].end {
            End::Condition(time) => Duration(time),
            _ => experiment.until,
        };
        let measure = |id, name: &str| self.measure_value(id, name, index);
        expression.value(experiment.in_units(stop_time), &measure)
    }

    pub(crate) fn evaluate(&self, expression: &Expression) -> Vec<Option<f64>> {
        (0..self.replication_count()).map(|index| self.evaluate_one(expression, index)).collect()
    }

    /// The value of an expression in each replication. All values are missing if the expression
    /// names something that this variant lacks.
    pub fn expression_values(&self, text: &str) -> Vec<Option<f64>> {
        match self.study.plan().expression("--measure", text) {
            Ok(expression) => self.evaluate(&expression),
            Err(_) => vec![None; self.replication_count()],
        }
    }

    /// Whether the replications cannot differ: the composite has only standard models and no random
    /// input, and all digests so far are the same.
    pub fn is_deterministic(&self) -> bool {
        let plan = self.study.plan();
        self.has_one_digest && plan.is_standard() && !plan.has_random_inputs()
    }

    pub(crate) fn method_for(&self, expression: &Expression) -> IntervalMethod {
        let is_probability = expression.is_condition() && !self.is_deterministic();
        if is_probability { IntervalMethod::Probability } else { IntervalMethod::Mean }
    }

    /// The method that gives the interval of an expression's mean.
    pub fn expression_method(&self, text: &str) -> IntervalMethod {
        let expression = self.study.plan().expression("--measure", text);
        expression.map_or(IntervalMethod::Mean, |expression| self.method_for(&expression))
    }

    /// The method that gives the interval of an expression's difference from a baseline.
    pub fn difference_method(&self, baseline: &Self, text: &str) -> IntervalMethod {
        let is_probability = [self, baseline]
            .iter()
            .any(|results| results.expression_method(text) == IntervalMethod::Probability);
        if is_probability {
            IntervalMethod::DifferenceOfProbabilities
        } else {
            IntervalMethod::Mean
        }
    }

    /// The mean of an expression, if it has a value in any replication.
    pub fn expression_estimate(&self, text: &str) -> Option<Estimate> {
        Some(Estimate::of(self.expression_values(text))?.with_method(self.expression_method(text)))
    }

    /// The mean of an expression minus its value in a baseline, paired by replication.
    pub fn difference_estimate(&self, baseline: &Self, text: &str) -> Option<Estimate> {
        let paired =
            Estimate::paired(&self.expression_values(text), &baseline.expression_values(text))?;
        Some(paired.with_method(self.difference_method(baseline, text)))
    }

    /// The federates' measures that have no value in any replication, although the composite's own
    /// expressions or the `extra` ones read them.
    pub(crate) fn measures_without_values(&self, extra: &[String]) -> BTreeSet<String> {
        let plan = self.study.plan();
        let texts = self.composite_measures(extra);
        let parsed = texts.iter().filter_map(|text| plan.expression("--measure", text).ok());
        let stop_condition = plan.frame.stop.as_ref().map(|stop| stop.when.clone());
        let expressions = Vec::from_iter(parsed.chain(stop_condition));
        let has_value =
            |id: &FederateId, name| self.measures[id.0 as usize].names().position(name).is_some();
        let measures = expressions.iter().flat_map(Expression::measures);
        let missing = measures.filter(|(name, ids)| !ids.iter().any(|id| has_value(id, *name)));
        missing.map(|(name, ids)| format!("{}.{name}", plan.topology.name(ids[0]))).collect()
    }

    /// The names of the measures of the whole composite, followed by the `extra` expressions. No
    /// name comes twice.
    pub fn composite_measures(&self, extra: &[String]) -> Vec<String> {
        let frame = &self.study.plan().frame;
        let declared = frame.measures.iter().map(|(name, _)| &**name);
        let stop_time = frame.stop.as_ref().map(|_| Expression::STOP_TIME);
        let with_precision = frame.precision.iter().map(|precision| &*precision.name);
        let extra = extra.iter().map(|name| &**name);
        let mut names = Vec::<String>::new();
        for name in declared.chain(stop_time).chain(with_precision).chain(extra) {
            if !names.iter().any(|known| known == name) {
                names.push(name.into());
            }
        }
        names
    }

    /// The expressions to show first when the user names none. They are the composite's own
    /// measures if it declares any, and otherwise the key measures of its federates.
    pub(crate) fn default_headline(&self) -> Vec<String> {
        let plan = self.study.plan();
        let mut headline = self.composite_measures(&[]);
        if !plan.frame.measures.is_empty() {
            return headline;
        }
        headline.extend(KEY_MEASURES.iter().flat_map(|measure| self.key_expressions(measure)));
        if headline.is_empty() {
            let names = |id| {
                self.measure_names(id).map(move |name| format!("{}.{name}", plan.topology.name(id)))
            };
            headline.extend(plan.ids_as_written().flat_map(names).take(MAX_HEADLINE));
        }
        headline.truncate(MAX_HEADLINE);
        headline
    }

    /// An expression for each group in which a key measure is not zero. If there are many such
    /// groups, one expression covers all federates.
    fn key_expressions(&self, &KeyMeasure { name, aggregate }: &KeyMeasure) -> Vec<String> {
        let plan = self.study.plan();
        let is_nonzero = |id| {
            self.measure_estimate(FederateId(id), name).is_some_and(|estimate| estimate.mean != 0.0)
        };
        let aggregated = |federates: &str| format!("{aggregate}({federates}.{name})");
        let groups = plan.groups().filter(|(_, ids)| ids.clone().any(is_nonzero));
        let mut expressions = Vec::from_iter(groups.map(|(group, ids)| {
            let is_single = plan.topology.name(FederateId(ids.start)) == group;
            if is_single { format!("{group}.{name}") } else { aggregated(group) }
        }));
        if expressions.len() > MAX_HEADLINE / 2 {
            expressions = vec![aggregated("*")];
        } else if expressions.len() > 1 && name == "cost" {
            expressions.insert(0, aggregated("*"));
        }
        expressions
    }
}
