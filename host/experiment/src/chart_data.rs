//! What the report's charts and diagram need of a replication's history. The size of these data
//! does not depend on the length of the run.

use std::collections::{BTreeMap, HashMap};

use hermis_composite::{Experiment, Plan};
use hermis_descriptor::{Descriptor, Shape};
use hermis_kernel::{Duration, Event, FederateId, Message, Record};
use serde::{Deserialize, Serialize};

use crate::network::{Network, set_indices};

const MAX_PERIODS: u64 = 200;
const MIN_PERIODS: u64 = 20;

/// The time series that each charted set of federates can have, in their stored order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SeriesKind {
    /// The mean units on hand in each period.
    Stock,
    /// The mean units backordered in each period.
    Backlog,
    /// The units ordered in each period.
    Orders,
}

impl SeriesKind {
    /// All kinds, each at the index that `as usize` gives it.
    pub const ALL: [Self; 3] = [Self::Stock, Self::Backlog, Self::Orders];
}

/// All entities of one class that went from one box of the diagram to another.
#[derive(Serialize, Deserialize)]
pub struct Flow {
    /// The indices of the sender and of the receiver in [`Network::boxes`].
    pub ends: [usize; 2],
    /// The name of the entities' root class.
    pub class: String,
    /// The sum of the entities' `quantity`, or else their count.
    pub amount: f64,
}

/// The time series and flows of one replication. The journal stores this, so the names of the
/// fields are fixed.
#[derive(Serialize, Deserialize)]
pub struct ChartData {
    /// One series of each kind for each set in [`Network::charted`].
    series: Vec<[Vec<f64>; 3]>,
    /// The flows after the warm-up.
    pub flows: Vec<Flow>,
}

impl ChartData {
    /// The value in each period for the set at an index of [`Network::charted`]. The series is
    /// empty if the set never reported anything of that kind.
    pub fn series(&self, set: usize, kind: SeriesKind) -> &[f64] {
        &self.series[set][kind as usize]
    }

    /// Whether these data have the shape that a run of `plan` gives.
    pub(crate) fn is_consistent_with(&self, plan: &Plan) -> bool {
        let Network { boxes, charted } = Network::new(plan);
        let periods = plan.experiment.until.0.div_ceil(period_length(&plan.experiment));
        self.series.len() == charted.len()
            && self.series.iter().flatten().all(|series| series.len() as u64 <= periods)
            && self.flows.iter().flat_map(|flow| flow.ends).all(|end| end < boxes.len())
    }
}

/// The length of a period in microseconds. This is the experiment's unit of time if that gives a
/// suitable number of periods, and otherwise a round length.
pub fn period_length(experiment: &Experiment) -> u64 {
    let until = experiment.until.0;
    let unit = experiment.time_unit.1.0;
    let second = 1_000_000;
    let day = Duration::UNITS[0].1;
    let mut round_lengths = [1, 10, 100, 1000, 10_000, 100_000]
        .into_iter()
        .chain([1, 10, 60, 600, 3600, 21_600].map(|n| n * second))
        .chain([1, 7, 28].map(|n| n * day))
        .chain(std::iter::successors(Some(100 * day), |length| length.checked_mul(10)));
    match until / unit {
        MIN_PERIODS..=MAX_PERIODS => unit,
        _ => round_lengths.find(|length| until / length <= MAX_PERIODS).unwrap_or(until),
    }
}

/// One series as it is being recorded.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Accumulator {
    /// The sum of the current levels of the set's federates.
    level: f64,
    /// The time up to which the level has been added to `totals`.
    since: u64,
    /// For each period, the integral of the level over time, or the units ordered.
    totals: Vec<f64>,
    is_used: bool,
}

impl Accumulator {
    fn total_at(&mut self, time: u64, period: u64) -> &mut f64 {
        let index = (time / period) as usize;
        self.totals.resize(self.totals.len().max(index + 1), 0.0);
        &mut self.totals[index]
    }

    /// Integrates the current level up to `time`.
    fn advance(&mut self, time: u64, period: u64) {
        while self.since < time {
            let end = (self.since / period + 1).saturating_mul(period).min(time);
            *self.total_at(self.since, period) += self.level * (end - self.since) as f64;
            self.since = end;
        }
    }
}

/// What the report needs to know of an entity class.
struct ClassInfo<'a> {
    /// The name of the class's oldest ancestor.
    root_name: &'a str,
    /// The shapes of the fields before a number called `quantity`, if the class has one.
    before_quantity: Option<Vec<&'a Shape>>,
}

impl<'a> ClassInfo<'a> {
    fn new(model: &'a Descriptor, class: u32) -> Self {
        let fields = model.fields(class);
        let root = model.lineage(class).last();
        let index = fields
            .iter()
            .position(|field| field.name == "quantity" && field.shape == Shape::Number);
        let before_quantity =
            index.map(|index| fields[..index].iter().map(|field| &field.shape).collect());
        Self { root_name: root.map_or("", |(_, class)| &class.name), before_quantity }
    }

    fn quantity(&self, payload: &[u8]) -> Option<f64> {
        let rest = self
            .before_quantity
            .as_ref()?
            .iter()
            .try_fold(payload, |rest, shape| shape.rest(rest).ok())?;
        Some(f64::from_le_bytes(*rest.first_chunk()?))
    }
}

/// Reduces a replication's records to [`ChartData`] as they come.
pub(crate) struct ChartDataBuilder<'a> {
    plan: &'a Plan,
    period: u64,
    /// The index of each federate's box, by the federate's id.
    box_of: Vec<usize>,
    /// The index of each federate's charted set, by the federate's id.
    charted_set_of: Vec<usize>,
    /// The classes seen so far, by the receiver and its number for the class.
    classes: HashMap<(FederateId, u32), ClassInfo<'a>>,
    pub(crate) partial: PartialChartData,
}

/// The chart data so far. Checkpoints store this, so its layout is part of their format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PartialChartData {
    /// One accumulator of each kind for each charted set.
    accumulators: Vec<[Accumulator; 3]>,
    /// The last value observed, by federate and measure, and then by part.
    levels: HashMap<(FederateId, u32), HashMap<String, f64>>,
    /// The amounts sent, by the boxes of sender and receiver, and then by class.
    flows: BTreeMap<[usize; 2], BTreeMap<String, f64>>,
}

impl<'a> ChartDataBuilder<'a> {
    pub(crate) fn new(plan: &'a Plan) -> Self {
        let Network { boxes, charted } = Network::new(plan);
        Self {
            plan,
            period: period_length(&plan.experiment),
            box_of: set_indices(&boxes),
            charted_set_of: set_indices(&charted),
            classes: HashMap::new(),
            partial: PartialChartData {
                accumulators: vec![Default::default(); charted.len()],
                levels: HashMap::new(),
                flows: BTreeMap::new(),
            },
        }
    }

    /// Continues from a checkpoint's data, unless they cannot have come from this plan.
    pub(crate) fn resume(mut self, partial: PartialChartData) -> Option<Self> {
        let until = self.plan.experiment.until.0;
        let boxes = Network::new(self.plan).boxes.len();
        let is_within_run = |accumulator: &Accumulator| {
            accumulator.since <= until
                && accumulator.totals.len() as u64 <= until.div_ceil(self.period)
        };
        let is_consistent = partial.accumulators.len() == self.partial.accumulators.len()
            && partial.accumulators.iter().flatten().all(is_within_run)
            && partial.flows.keys().flatten().all(|end| *end < boxes);
        self.partial = partial;
        is_consistent.then_some(self)
    }

    pub(crate) fn record(&mut self, Record { at, federate, event }: &Record) {
        match event {
            Event::Observed { measure, label, value } => {
                self.record_level(at.time(), *federate, *measure, label, *value)
            }
            Event::Sent(message) => self.record_message(at.time(), message),
            Event::Logged { .. } => {}
        }
    }

    fn record_level(
        &mut self,
        time: u64,
        federate: FederateId,
        measure: u32,
        part: &str,
        value: f64,
    ) {
        let kind = match &*self.plan.federate(federate).descriptor.measures[measure as usize].name {
            "on-hand" => SeriesKind::Stock,
            "backorders" | "backlog" => SeriesKind::Backlog,
            _ => return,
        };
        let levels = self.partial.levels.entry((federate, measure)).or_default();
        let last = match levels.get_mut(part) {
            Some(last) => std::mem::replace(last, value),
            None => levels.insert(part.into(), value).unwrap_or(0.0),
        };
        let set = self.charted_set_of[federate.0 as usize];
        let accumulator = &mut self.partial.accumulators[set][kind as usize];
        accumulator.advance(time, self.period);
        accumulator.level = accumulator.level + value - last;
        accumulator.is_used = true;
    }

    fn record_message(&mut self, time: u64, message: &Message) {
        let Message { sender, receiver, class, payload, arrival, .. } = message;
        let describe = || ClassInfo::new(self.plan.federate(*receiver).descriptor, *class);
        let class = self.classes.entry((*receiver, *class)).or_insert_with(describe);
        let amount = class.quantity(payload).unwrap_or(1.0);
        if class.root_name == "order" {
            let set = self.charted_set_of[sender.0 as usize];
            let orders = &mut self.partial.accumulators[set][SeriesKind::Orders as usize];
            *orders.total_at(time, self.period) += amount;
            orders.is_used = true;
        }
        // An entity with no quantity counts when it arrives, because an outage may be sent long
        // before it begins.
        let counts_at = if class.before_quantity.is_some() { time } else { arrival.time() };
        if counts_at >= self.plan.experiment.warm_up.0 {
            let ends = [sender, receiver].map(|id| self.box_of[id.0 as usize]);
            let flows = self.partial.flows.entry(ends).or_default();
            match flows.get_mut(class.root_name) {
                Some(sum) => *sum += amount,
                None => drop(flows.insert(class.root_name.into(), amount)),
            }
        }
    }

    pub(crate) fn finish(self, Duration(end): Duration) -> ChartData {
        let period = self.period;
        // JSON has no infinity, which a sum of a model's numbers could reach.
        let finite = |value: f64| if value.is_nan() { 0.0 } else { value.clamp(-1e300, 1e300) };
        let length_of = |index: u64| end.saturating_sub(index * period).min(period) as f64;
        let finish_set = |mut accumulators: [Accumulator; 3]| {
            SeriesKind::ALL.map(|kind| {
                let mut accumulator = std::mem::take(&mut accumulators[kind as usize]);
                accumulator.advance(end, period);
                // The last period may be short, so its orders are scaled to a whole one.
                let scale = if kind == SeriesKind::Orders { period as f64 } else { 1.0 };
                let means = (0..)
                    .zip(accumulator.totals)
                    .map(|(index, total)| finite(total / length_of(index) * scale));
                means.filter(|_| accumulator.is_used).collect()
            })
        };
        let flows = self.partial.flows.into_iter().flat_map(|(ends, flows)| {
            flows.into_iter().map(move |(class, amount)| Flow {
                ends,
                class,
                amount: finite(amount),
            })
        });
        ChartData {
            series: self.partial.accumulators.into_iter().map(finish_set).collect(),
            flows: flows.collect(),
        }
    }
}
