//! What the report keeps of a replication's history. Its size does not depend on the run's length.

use std::collections::{BTreeMap, HashMap};

use hermis_composite::{Experiment, Plan};
use hermis_descriptor::{Descriptor, Shape};
use hermis_kernel::{Duration, Event, FederateId, Message, Record};
use serde::{Deserialize, Serialize};

use crate::network::{Network, places};

const MAX_PERIODS: u64 = 200;
const MIN_PERIODS: u64 = 20;

/// The places of a family's series.
pub const STOCK: usize = 0;
pub const BACKLOG: usize = 1;
pub const ORDERS: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct Flow {
    /// The boxes of its sender and receiver.
    pub ends: [usize; 2],
    pub class: String,
    /// The sum of the entities' `quantity`, or else their count.
    pub amount: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Sketch {
    /// For each family, its mean stock, mean backlog and units ordered in each period. A series
    /// that it does not have is empty.
    pub series: Vec<[Vec<f64>; 3]>,
    /// Over the measured time.
    pub flows: Vec<Flow>,
}

impl Sketch {
    /// Whether it has the shape of one from a plan.
    pub fn fits(&self, plan: &Plan) -> bool {
        let Network { boxes, families } = Network::new(plan);
        let periods = plan.experiment.until.0.div_ceil(period(&plan.experiment));
        self.series.len() == families.len()
            && self.series.iter().flatten().all(|series| series.len() as u64 <= periods)
            && self.flows.iter().flat_map(|flow| flow.ends).all(|end| end < boxes.len())
    }
}

/// The length of a period: a round one, and the unit of time if there are enough of those.
pub fn period(experiment: &Experiment) -> u64 {
    let (until, unit) = (experiment.until.0, experiment.time_unit.1.0);
    let [second, day] = [1_000_000, Duration::UNITS[0].1];
    let short = [1, 10, 100, 1000, 10_000, 100_000].into_iter();
    let round = short
        .chain([1, 10, 60, 600, 3600, 21_600].map(|n| n * second))
        .chain([1, 7, 28].map(|n| n * day));
    let mut round =
        round.chain(std::iter::successors(Some(100 * day), |span| span.checked_mul(10)));
    match until / unit {
        MIN_PERIODS..=MAX_PERIODS => unit,
        _ => round.find(|span| until / span <= MAX_PERIODS).unwrap_or(until),
    }
}

/// A sum of levels, and the area below it in each period.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Curve {
    level: f64,
    since: u64,
    areas: Vec<f64>,
    is_used: bool,
}

impl Curve {
    fn at(&mut self, time: u64, period: u64) -> &mut f64 {
        let index = (time / period) as usize;
        self.areas.resize(self.areas.len().max(index + 1), 0.0);
        &mut self.areas[index]
    }

    fn advance(&mut self, time: u64, period: u64) {
        while self.since < time {
            let end = (self.since / period + 1).saturating_mul(period).min(time);
            *self.at(self.since, period) += self.level * (end - self.since) as f64;
            self.since = end;
        }
    }
}

/// What a receiver's class is to the report.
struct Class<'a> {
    /// Its oldest ancestor's.
    name: &'a str,
    /// The fields before a number called `quantity`, if it has one.
    before_quantity: Option<Vec<&'a Shape>>,
}

impl<'a> Class<'a> {
    fn new(model: &'a Descriptor, class: u32) -> Self {
        let (fields, oldest) = (model.fields(class), model.lineage(class).last());
        let place = fields
            .iter()
            .position(|field| field.name == "quantity" && field.shape == Shape::Number);
        let before_quantity =
            place.map(|place| fields[..place].iter().map(|field| &field.shape).collect());
        Self { name: oldest.map_or("", |(_, class)| &class.name), before_quantity }
    }

    fn amount(&self, payload: &[u8]) -> Option<f64> {
        let rest = self
            .before_quantity
            .as_ref()?
            .iter()
            .try_fold(payload, |rest, shape| shape.rest(rest).ok())?;
        Some(f64::from_le_bytes(*rest.first_chunk()?))
    }
}

pub struct Sketcher<'a> {
    plan: &'a Plan,
    period: u64,
    /// Each federate's box and family.
    places: [Vec<usize>; 2],
    classes: HashMap<(FederateId, u32), Class<'a>>,
    pub progress: Progress,
}

/// A sketch so far. Checkpoints keep this, so its layout is part of their format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    curves: Vec<[Curve; 3]>,
    /// The last value of each measure and part.
    levels: HashMap<(FederateId, u32), HashMap<String, f64>>,
    /// By ends and class.
    flows: BTreeMap<[usize; 2], BTreeMap<String, f64>>,
}

impl<'a> Sketcher<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (Network { boxes, families }, (levels, classes, flows)) =
            (Network::new(plan), Default::default());
        let (curves, places) =
            (vec![Default::default(); families.len()], [places(&boxes), places(&families)]);
        Self {
            plan,
            period: period(&plan.experiment),
            places,
            classes,
            progress: Progress { curves, levels, flows },
        }
    }

    /// Goes on from where another was, if that one could have had this plan.
    pub fn resume(mut self, progress: Progress) -> Option<Self> {
        let (until, boxes) = (self.plan.experiment.until.0, Network::new(self.plan).boxes.len());
        let is_sound = |curve: &Curve| {
            curve.since <= until && curve.areas.len() as u64 <= until.div_ceil(self.period)
        };
        let fits = progress.curves.len() == self.progress.curves.len()
            && progress.curves.iter().flatten().all(is_sound)
            && progress.flows.keys().flatten().all(|end| *end < boxes);
        self.progress = progress;
        fits.then_some(self)
    }

    pub fn record(&mut self, Record { at, federate, event }: &Record) {
        match event {
            Event::Observed { measure, label, value } => {
                self.observe(at.time(), (*federate, *measure), label, *value)
            }
            Event::Sent(message) => self.send(at.time(), message),
            Event::Logged { .. } => {}
        }
    }

    fn observe(
        &mut self,
        time: u64,
        key @ (federate, measure): (FederateId, u32),
        label: &str,
        value: f64,
    ) {
        let series = match &*self.plan.federate(federate).descriptor.measures[measure as usize].name
        {
            "on-hand" => STOCK,
            "backorders" | "backlog" => BACKLOG,
            _ => return,
        };
        let (parts, curve) = (
            self.progress.levels.entry(key).or_default(),
            &mut self.progress.curves[self.places[1][federate.0 as usize]][series],
        );
        let last = match parts.get_mut(label) {
            Some(last) => std::mem::replace(last, value),
            None => parts.insert(label.into(), value).unwrap_or(0.0),
        };
        curve.advance(time, self.period);
        (curve.level, curve.is_used) = (curve.level + value - last, true);
    }

    fn send(&mut self, time: u64, message: &Message) {
        let Message { sender, receiver, class, payload, arrival, .. } = message;
        let new = || Class::new(self.plan.federate(*receiver).descriptor, *class);
        let class = self.classes.entry((*receiver, *class)).or_insert_with(new);
        let amount = class.amount(payload).unwrap_or(1.0);
        if class.name == "order" {
            let curve = &mut self.progress.curves[self.places[1][sender.0 as usize]][ORDERS];
            *curve.at(time, self.period) += amount;
            curve.is_used = true;
        }
        // Word of an outage may go out long before it strikes.
        if (if class.before_quantity.is_some() { time } else { arrival.time() })
            >= self.plan.experiment.warm_up.0
        {
            let ends = [sender, receiver].map(|id| self.places[0][id.0 as usize]);
            let flows = self.progress.flows.entry(ends).or_default();
            match flows.get_mut(class.name) {
                Some(sum) => *sum += amount,
                None => drop(flows.insert(class.name.into(), amount)),
            }
        }
    }

    pub fn finish(self, Duration(end): Duration) -> Sketch {
        // JSON has no infinity, which a sum of a model's numbers could reach.
        let bounded = |value: f64| if value.is_nan() { 0.0 } else { value.clamp(-1e300, 1e300) };
        let series = |(kind, mut curve): (usize, Curve)| {
            curve.advance(end, self.period);
            let length =
                |index: u64| end.saturating_sub(index * self.period).min(self.period) as f64;
            // The last period may be short, so its orders are scaled to a whole one.
            let scale = if kind == ORDERS { self.period as f64 } else { 1.0 };
            let means =
                (0..).zip(curve.areas).map(|(index, area)| bounded(area / length(index) * scale));
            means.filter(|_| curve.is_used).collect()
        };
        let family = |[stock, backlog, orders]: [Curve; 3]| {
            [(STOCK, stock), (BACKLOG, backlog), (ORDERS, orders)].map(series)
        };
        let flows = self.progress.flows.into_iter().flat_map(|(ends, flows)| {
            flows.into_iter().map(move |(class, amount)| Flow {
                ends,
                class,
                amount: bounded(amount),
            })
        });
        Sketch {
            series: self.progress.curves.into_iter().map(family).collect(),
            flows: flows.collect(),
        }
    }
}
