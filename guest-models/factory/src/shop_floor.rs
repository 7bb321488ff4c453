//! The factory's machines, and the batches that wait for them.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::prelude::*;
use site::{BillLine, MaterialInventory, PartValues, WorkingHours, inherit, tolerance};

/// How one product is made.
#[value]
#[derive(Default)]
pub(crate) struct ProductionParams {
    /// The bill of materials (BOM): how much of each material goes into one unit.
    #[param(above = 0)]
    bill: Option<BTreeMap<String, f64>>,
    /// The processing time of one unit on a machine. This time is drawn once for each batch.
    unit_time: Option<Distribution<Duration>>,
    /// The batch size, or lot size. The factory makes only whole batches. If this is not set,
    /// whatever one review asks for is one batch.
    #[param(above = 0)]
    batch: Option<f64>,
    /// The set-up time before each batch.
    set_up: Option<Distribution<Duration>>,
    /// The time that is added to the set-up if the machine last made another product.
    changeover: Option<Distribution<Duration>>,
    /// The fixed cost of starting one batch.
    #[param(min = 0)]
    set_up_cost: Option<f64>,
    /// The cost of making one unit, without the cost of its materials.
    #[param(min = 0)]
    unit_cost: Option<f64>,
}

impl ProductionParams {
    /// Takes each parameter that is not set from `defaults`.
    pub(crate) fn inherit(&mut self, defaults: &Self) {
        inherit!(self, defaults, bill, unit_time, batch, set_up, changeover);
        inherit!(self, defaults, set_up_cost, unit_cost);
    }

    pub(crate) fn material_names(&self) -> impl Iterator<Item = &String> {
        self.bill.iter().flat_map(BTreeMap::keys)
    }
}

struct Product {
    name: String,
    params: ProductionParams,
    bill: Vec<BillLine>,
    unit_times: Stream,
    set_up_times: Stream,
    changeover_times: Stream,
}

/// Draws a time from a distribution. A time that has no distribution is zero.
fn sample_or_zero(time: &mut Option<Distribution<Duration>>, stream: &mut Stream) -> Duration {
    time.as_mut().map_or(Duration::ZERO, |time| time.sample(stream))
}

#[derive(Clone, Copy)]
pub(crate) struct Batch {
    pub(crate) product: usize,
    pub(crate) size: f64,
    pub(crate) planned_at: Time,
}

/// A number of equal batches that were planned together and have not started.
struct ProductionOrder {
    batch: Batch,
    batches_left: u64,
}

#[derive(Clone, Copy)]
struct RunningBatch {
    batch: Batch,
    finish_time: Time,
}

#[derive(Clone, Default)]
struct Machine {
    running: Option<RunningBatch>,
    last_product: Option<usize>,
}

impl Machine {
    fn needs_changeover(&self, product: usize) -> bool {
        self.last_product.is_some_and(|last| last != product)
    }
}

#[measures]
pub(crate) struct ShopFloor {
    /// The number of units finished.
    #[measure]
    made: ByPart<Total>,
    /// The number of batches started.
    #[measure]
    batches: ByPart<Total>,
    /// The share of their shift time that the machines spent on set-ups and processing.
    #[measure(computed)]
    utilisation: Computed,
    /// The mean work in process (WIP): the units that are planned and not yet finished, including
    /// those that have not started.
    #[measure]
    in_production: ByPart<Level>,
    /// The mean production lead time, from planning a unit to finishing it.
    #[measure]
    flow_time: ByPart<Tally<Duration>>,
    /// The total of the set-up costs and the unit costs.
    #[measure(computed)]
    production_cost: Computed,
    pub(crate) hours: WorkingHours,
    products: Vec<Product>,
    machines: Vec<Machine>,
    busy_machines: u64,
    queue: VecDeque<ProductionOrder>,
}

impl ShopFloor {
    pub(crate) fn init(
        &mut self,
        cx: &Context,
        machines: usize,
        shifts: &[String],
    ) -> Result<(), Refusal> {
        self.machines = vec![Machine::default(); machines];
        self.hours = WorkingHours::new(cx, shifts)?;
        Ok(())
    }

    pub(crate) fn add_product(
        &mut self,
        name: &str,
        params: ProductionParams,
        times: Stream,
        materials: &MaterialInventory,
    ) -> Result<(), Refusal> {
        if params.unit_time.is_none() {
            return Err(Refusal::new("unit-time", "it needs one, such as \"5min\""));
        }
        self.made.add_part(name);
        self.batches.add_part(name);
        self.in_production.add_part(name);
        self.flow_time.add_part(name);
        let bill = params.bill.as_ref().map_or_else(Vec::new, |bill| materials.resolve_bill(bill));
        self.products.push(Product {
            name: name.into(),
            params,
            bill,
            unit_times: times.named("unit"),
            set_up_times: times.named("set-up"),
            changeover_times: times.named("changeover"),
        });
        Ok(())
    }

    /// Returns the units of a product that are planned and not yet finished.
    pub(crate) fn in_production(&self, product: usize) -> f64 {
        self.in_production[product].get()
    }

    pub(crate) fn has_waiting_batches(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Queues whole batches for at least `wanted` units, and returns the number of units in them.
    pub(crate) fn plan_batches(
        &mut self,
        cx: &mut Context,
        product: usize,
        wanted: f64,
        materials: &mut MaterialInventory,
    ) -> f64 {
        let size = self.products[product].params.batch.unwrap_or(wanted);
        let count = ((wanted - tolerance(wanted)) / size).ceil().max(1.0);
        let batch = Batch { product, size, planned_at: cx.now() };
        self.queue.push_back(ProductionOrder { batch, batches_left: count as u64 });
        let units = size * count;
        self.in_production[product].add(cx, units);
        materials.allocate(&self.products[product].bill, units);
        units
    }

    /// Starts the first batch in the queue, if a machine is idle and the materials are on hand.
    /// Returns the time at which that batch will finish.
    pub(crate) fn start_next_batch(
        &mut self,
        cx: &mut Context,
        materials: &mut MaterialInventory,
    ) -> Option<Time> {
        let order = self.queue.front_mut()?;
        let batch = order.batch;
        let product = &mut self.products[batch.product];
        // The best machine is one that last made this product, and the next best is an unused one.
        let idle = self.machines.iter_mut().filter(|machine| machine.running.is_none());
        let machine = idle.min_by_key(|machine| {
            (machine.needs_changeover(batch.product), machine.last_product.is_none())
        })?;
        if !materials.try_consume(cx, &product.bill, batch.size) {
            return None;
        }
        order.batches_left -= 1;
        self.queue.pop_front_if(|order| order.batches_left == 0);

        let params = &mut product.params;
        let unit_time = sample_or_zero(&mut params.unit_time, &mut product.unit_times);
        let set_up = sample_or_zero(&mut params.set_up, &mut product.set_up_times);
        let mut work = unit_time * batch.size + set_up;
        if machine.needs_changeover(batch.product) {
            work = work + sample_or_zero(&mut params.changeover, &mut product.changeover_times);
        }
        let finish_time = self.hours.finish_time(cx, work);
        machine.running = Some(RunningBatch { batch, finish_time });
        machine.last_product = Some(batch.product);
        self.batches[batch.product].add(cx, 1.0);
        self.busy_machines += 1;
        self.hours.set_busy_machines(cx, self.busy_machines);
        Some(finish_time)
    }

    /// Takes one finished batch off its machine, if there is one.
    pub(crate) fn unload_finished_batch(&mut self, cx: &mut Context) -> Option<Batch> {
        let RunningBatch { batch, .. } = self.machines.iter_mut().find_map(|machine| {
            machine.running.take_if(|running| running.finish_time <= cx.now())
        })?;
        self.busy_machines -= 1;
        self.hours.set_busy_machines(cx, self.busy_machines);
        self.made[batch.product].add(cx, batch.size);
        self.flow_time[batch.product].record_weighted(cx, cx.now() - batch.planned_at, batch.size);
        site::reduce_level(cx, &mut self.in_production[batch.product], batch.size);
        Some(batch)
    }

    /// Begins an outage. Returns the new finish time of each running batch, followed by the end of
    /// the outage.
    pub(crate) fn begin_outage(&mut self, cx: &Context, duration: Duration) -> Vec<Time> {
        let running = self.machines.iter_mut().filter_map(|machine| machine.running.as_mut());
        let finish_times = running.map(|running| &mut running.finish_time);
        let end_of_outage = self.hours.begin_outage(cx, duration, finish_times);
        self.machines
            .iter()
            .filter_map(|machine| Some(machine.running?.finish_time.max(cx.now())))
            .chain([end_of_outage])
            .collect()
    }

    fn utilisation(&self, cx: &Context) -> Option<f64> {
        self.hours.utilisation(cx, self.machines.len())
    }

    pub(crate) fn production_cost(&self, _: &Context) -> PartValues {
        site::with_total(self.products.iter().enumerate().filter_map(|(index, product)| {
            let set_ups = product.params.set_up_cost.map(|cost| cost * self.batches[index].get());
            let units = product.params.unit_cost.map(|cost| cost * self.made[index].get());
            Some((&*product.name, set_ups.into_iter().chain(units).reduce(|a, b| a + b)?))
        }))
    }
}
