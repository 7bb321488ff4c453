//! The machines, and the batches that wait for them.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::prelude::*;
use site::{Hours, Materials, dust, fill_in};

/// How a product is made.
#[value]
#[derive(Default)]
pub(crate) struct Recipe {
    /// The bill of materials: how much of each goes into one unit.
    #[param(above = 0)]
    bill: Option<BTreeMap<String, f64>>,
    /// A machine's time for one unit. It is drawn once for each batch.
    unit_time: Option<Distribution<Duration>>,
    /// It makes whole batches of this size. Without it, what one review asks for is a batch.
    #[param(above = 0)]
    batch: Option<f64>,
    /// The time before each batch.
    set_up: Option<Distribution<Duration>>,
    /// More time before a batch, if the machine last made another product.
    changeover: Option<Distribution<Duration>>,
    /// The cost of starting a batch.
    #[param(min = 0)]
    set_up_cost: Option<f64>,
    /// The cost of a unit made, without its materials.
    #[param(min = 0)]
    unit_cost: Option<f64>,
}

impl Recipe {
    pub(crate) fn fill_in(&mut self, usual: &Self) {
        fill_in!(self, usual, bill, unit_time, batch, set_up, changeover, set_up_cost, unit_cost);
    }

    pub(crate) fn materials(&self) -> impl Iterator<Item = &String> {
        self.bill.iter().flat_map(BTreeMap::keys)
    }
}

struct Product {
    name: String,
    recipe: Recipe,
    /// By the index of each material.
    bill: Vec<(usize, f64)>,
    /// For unit times, set-ups and changeovers.
    streams: [Stream; 3],
}

#[derive(Clone, Copy)]
pub(crate) struct Batch {
    pub(crate) product: usize,
    pub(crate) size: f64,
    pub(crate) planned: Time,
}

#[derive(Clone, Default)]
struct Machine {
    /// Its batch, and when that will be done.
    work: Option<(Batch, Time)>,
    last_product: Option<usize>,
}

#[measures]
pub(crate) struct Floor {
    /// Units finished.
    #[measure]
    made: ByPart<Total>,
    /// Batches started.
    #[measure]
    batches: ByPart<Total>,
    /// The share of their shifts that the machines spent on set-ups and work.
    #[measure(computed)]
    utilisation: Computed,
    /// Mean units planned and not yet finished.
    #[measure]
    in_production: ByPart<Level>,
    /// The mean time from planning a unit to finishing it.
    #[measure]
    flow_time: ByPart<Tally<Duration>>,
    /// What set-ups and making cost.
    #[measure(computed)]
    production_cost: Computed,
    pub(crate) hours: Hours,
    products: Vec<Product>,
    machines: Vec<Machine>,
    busy: u64,
    /// Each with how many like it there are.
    queue: VecDeque<(Batch, u64)>,
}

impl Floor {
    pub(crate) fn open(
        &mut self,
        cx: &Context,
        machines: usize,
        shifts: &[String],
    ) -> Result<(), Refusal> {
        (self.machines, self.hours) = (vec![Machine::default(); machines], Hours::new(cx, shifts)?);
        Ok(())
    }

    pub(crate) fn add(
        &mut self,
        name: &str,
        recipe: Recipe,
        times: Stream,
        store: &Materials,
    ) -> Result<(), Refusal> {
        if recipe.unit_time.is_none() {
            return Err(Refusal::new("unit-time", "it needs one, such as \"5min\""));
        }
        self.made.add_part(name);
        self.batches.add_part(name);
        self.in_production.add_part(name);
        self.flow_time.add_part(name);
        let bill = recipe.bill.iter().flatten().map(|(name, amount)| (store.index(name), *amount));
        let streams = ["unit", "set-up", "changeover"].map(|name| times.named(name));
        self.products.push(Product { name: name.into(), bill: bill.collect(), recipe, streams });
        Ok(())
    }

    pub(crate) fn planned(&self, product: usize) -> f64 {
        self.in_production[product].get()
    }

    pub(crate) fn has_queue(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Queues batches for at least so many units, and gives how many.
    pub(crate) fn plan(
        &mut self,
        cx: &mut Context,
        product: usize,
        wanted: f64,
        store: &mut Materials,
    ) -> f64 {
        let size = self.products[product].recipe.batch.unwrap_or(wanted);
        let count = ((wanted - dust(wanted)) / size).ceil().max(1.0);
        self.queue.push_back((Batch { product, size, planned: cx.now() }, count as u64));
        self.in_production[product].add(cx, size * count);
        store.commit(&self.products[product].bill, size * count);
        size * count
    }

    /// Starts the first batch if it has a machine and its materials, and gives its end.
    pub(crate) fn start_one(&mut self, cx: &mut Context, store: &mut Materials) -> Option<Time> {
        let (batch, count) = self.queue.front_mut()?;
        let (batch, Product { recipe, bill, streams, .. }) =
            (*batch, &mut self.products[batch.product]);
        let needs_change =
            |machine: &Machine| machine.last_product.is_some_and(|last| last != batch.product);
        let idle = self.machines.iter_mut().filter(|machine| machine.work.is_none());
        let machine = idle.min_by_key(|m| (needs_change(m), m.last_product.is_none()))?;
        store.consume(cx, bill, batch.size).then_some(())?;
        *count -= 1;
        self.queue.pop_front_if(|(_, count)| *count == 0);

        let mut draw = |time: &mut Option<Distribution<Duration>>, stream: usize| {
            time.as_mut().map_or(Duration::ZERO, |time| time.sample(&mut streams[stream]))
        };
        let mut work = draw(&mut recipe.unit_time, 0) * batch.size + draw(&mut recipe.set_up, 1);
        if needs_change(machine) {
            work = work + draw(&mut recipe.changeover, 2);
        }
        let end = self.hours.end_of(cx, work);
        *machine = Machine { work: Some((batch, end)), last_product: Some(batch.product) };
        self.batches[batch.product].add(cx, 1.0);
        self.busy += 1;
        self.hours.set_busy(cx, self.busy);
        Some(end)
    }

    /// Takes a finished batch off its machine.
    pub(crate) fn finish_one(&mut self, cx: &mut Context) -> Option<Batch> {
        let done = |machine: &mut Machine| machine.work.take_if(|(_, end)| *end <= cx.now());
        let (Batch { product, size, planned }, _) = self.machines.iter_mut().find_map(done)?;
        self.busy -= 1;
        self.hours.set_busy(cx, self.busy);
        self.made[product].add(cx, size);
        self.flow_time[product].record_weighted(cx, cx.now() - planned, size);
        site::lower(cx, &mut self.in_production[product], size);
        Some(Batch { product, size, planned })
    }

    /// Begins an outage, and gives the times at which it and the batches under way now end.
    pub(crate) fn interrupt(&mut self, cx: &Context, duration: Duration) -> Vec<Time> {
        let ends =
            self.machines.iter_mut().filter_map(|machine| Some(&mut machine.work.as_mut()?.1));
        let over = self.hours.interrupt(cx, duration, ends);
        self.machines
            .iter()
            .filter_map(|machine| Some(machine.work?.1.max(cx.now())))
            .chain([over])
            .collect()
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.hours.utilisation(cx, self.machines.len())
    }

    pub(crate) fn production_cost(&self, _: &Context) -> Vec<(String, f64)> {
        site::summed(self.products.iter().enumerate().filter_map(|(index, product)| {
            let set_ups = product.recipe.set_up_cost.map(|price| price * self.batches[index].get());
            let units = product.recipe.unit_cost.map(|price| price * self.made[index].get());
            Some((&*product.name, set_ups.into_iter().chain(units).reduce(|a, b| a + b)?))
        }))
    }
}
