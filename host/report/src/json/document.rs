//! A JSON document whose large parts are made only as they are written.
//!
//! A large network has millions of measures. As a tree of values they would take several times the
//! memory of the run itself.

use std::collections::BTreeMap;

use hermis_experiment::{Estimate, IntervalMethod, VariantResults};
use hermis_kernel::FederateId;
use serde::{Serialize, Serializer};
use serde_json::Value;

/// A JSON object, whose keys are written in sorted order.
pub(super) type Object<'a> = BTreeMap<&'static str, Json<'a>>;

/// Returns the entry for one measure of one federate, if it has a value.
pub(super) type EntrySource<'a> = Box<dyn Fn(FederateId, &str) -> Option<MeasureEntry> + 'a>;

pub(super) enum Json<'a> {
    Value(Value),
    Object(Object<'a>),
    List(Vec<Json<'a>>),
    /// The entries for some expressions, by their texts.
    Expressions(BTreeMap<String, MeasureEntry>),
    /// The entries for all the measures of all the federates, by federate and by measure.
    Measures(&'a VariantResults, EntrySource<'a>),
}

impl<T: Into<Value>> From<T> for Json<'_> {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

/// A measure's values with their mean.
#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct MeasureEntry {
    half_width: Option<f64>,
    /// The ends of the interval are included only where it may not be centred on the mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    interval: Option<[f64; 2]>,
    mean: f64,
    values: Vec<Option<f64>>,
}

impl MeasureEntry {
    /// Returns `None` if no replication has a value.
    pub(super) fn new(values: Vec<Option<f64>>, method: IntervalMethod) -> Option<Self> {
        let estimate = Estimate::of(values.iter().copied())?.with_method(method);
        let interval = if method == IntervalMethod::Mean { None } else { estimate.bounds() };
        Some(Self { half_width: estimate.half_width(), interval, mean: estimate.mean, values })
    }
}

struct FederateMeasures<'a> {
    results: &'a VariantResults,
    source: &'a EntrySource<'a>,
    id: FederateId,
}

impl Serialize for FederateMeasures<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let names = self.results.measure_names(self.id);
        serializer.collect_map(names.filter_map(|name| Some((name, (self.source)(self.id, name)?))))
    }
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Value(value) => value.serialize(serializer),
            Self::Object(entries) => entries.serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Expressions(entries) => entries.serialize(serializer),
            Self::Measures(results, source) => {
                let plan = results.study.plan();
                let federate =
                    |id| (plan.topology.name(id), FederateMeasures { results, source, id });
                BTreeMap::from_iter(plan.ids().map(federate)).serialize(serializer)
            }
        }
    }
}
