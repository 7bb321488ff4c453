//! A site's inventory of materials.
//!
//! The site orders what its planned work needs, plus the safety stock that it is told to `keep`.

use std::collections::{BTreeMap, BTreeSet};

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

use crate::{
    Origin, PartValues, Purchasing, PurchasingParams, ScheduledReceipt, Shortage, Urgency,
    reduce_level, tolerance, with_total,
};

/// How one material is held and bought.
#[value]
#[derive(Default)]
pub struct MaterialParams {
    /// The safety stock: the number of units to keep in addition to what planned work needs. This
    /// many units are on hand at the start.
    #[param(default = 0, min = 0)]
    keep: f64,
    /// The cost of holding one unit of the material on hand, per time, such as "0.1/d".
    #[param(min = 0)]
    holding_cost: Option<Rate>,
    #[param(flatten)]
    buying: PurchasingParams,
}

/// One line of a bill of materials.
pub struct BillLine {
    /// The index of the material in the site's inventory.
    material: usize,
    /// The amount of the material that goes into one unit of the product.
    per_unit: f64,
}

struct Material {
    name: String,
    safety_stock: f64,
    holding_cost: Option<Rate>,
    /// The units that are needed for work that is planned and has not started.
    allocated: f64,
}

#[measures]
pub struct MaterialInventory {
    /// The mean number of units of material on hand.
    #[measure]
    materials: ByPart<Level>,
    /// The number of units of material that went into production.
    #[measure]
    consumed: ByPart<Total>,
    /// The total cost of holding materials on hand.
    #[measure(computed)]
    material_holding_cost: Computed,
    #[measure]
    purchasing: Purchasing,
    /// The materials, sorted by name.
    items: Vec<Material>,
}

impl MaterialInventory {
    /// Sets up every material that is on a bill of materials, and returns the opening pipelines.
    pub fn init<'a>(
        &mut self,
        cx: &mut Context,
        supplier: &Port<Shipment, Order>,
        names_on_bills: impl Iterator<Item = &'a String>,
        mut params: BTreeMap<String, MaterialParams>,
        defaults: &PurchasingParams,
    ) -> Result<Vec<ScheduledReceipt>, Refusal> {
        let names = BTreeSet::from_iter(names_on_bills);
        if let Some(name) = params.keys().find(|name| !names.contains(name)) {
            return Err(Refusal::new(&format!("materials.{name}"), "it is on no `bill`"));
        }
        if names.iter().any(|name| name.is_empty()) {
            return Err(Refusal::new("bill", "a material needs a name"));
        }
        if names.is_empty() && defaults.is_any_set() {
            let reason =
                "it has purchasing parameters, such as `pack-size`, and no materials to buy";
            return Err(Refusal::new("bill", reason));
        }
        if !names.is_empty() && !supplier.is_linked() {
            return Err(Refusal::new("bill", "no supplier of materials is linked to it"));
        }

        self.purchasing.init(supplier, Shortage::Backorder);
        let mut pipeline = Vec::new();
        for (index, name) in names.into_iter().enumerate() {
            let MaterialParams { keep, holding_cost, buying } =
                params.remove(name).unwrap_or_default();
            pipeline.extend(self.purchasing.add_product(
                cx,
                "materials",
                name,
                buying,
                defaults,
            )?);
            self.materials.add_part(name);
            self.consumed.add_part(name);
            self.materials[index].set(cx, keep);
            self.items.push(Material {
                name: name.clone(),
                safety_stock: keep,
                holding_cost,
                allocated: 0.0,
            });
        }
        Ok(pipeline)
    }

    /// Looks up the materials of a bill of materials. All of them must have been passed to `init`.
    pub fn resolve_bill(&self, bill: &BTreeMap<String, f64>) -> Vec<BillLine> {
        let index_of = |name: &String| self.items.partition_point(|item| item.name < *name);
        bill.iter()
            .map(|(name, &per_unit)| BillLine { material: index_of(name), per_unit })
            .collect()
    }

    /// Receives a shipment. After a refusal, this may return a time at which the model must call
    /// `replenish` again.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        goods: &Shipment,
        origin: Origin,
        retry_delay: Duration,
    ) -> Option<Time> {
        let material = self.purchasing.receive(cx, goods, origin);
        self.materials[material].add(cx, goods.quantity);
        self.purchasing.schedule_retry(cx, material, retry_delay)
    }

    /// Allocates the materials for `units` of a product whose production has been planned.
    pub fn allocate(&mut self, bill: &[BillLine], units: f64) {
        for line in bill {
            self.items[line.material].allocated += line.per_unit * units;
            self.purchasing.record_new_demand(line.material);
        }
    }

    /// Consumes the materials for `units` of a product if all of them are on hand, and returns
    /// whether they were.
    pub fn try_consume(&mut self, cx: &mut Context, bill: &[BillLine], units: f64) -> bool {
        let is_on_hand = |line: &BillLine| {
            let on_hand = self.materials[line.material].get();
            let allocated = self.items[line.material].allocated;
            line.per_unit * units <= on_hand + 2.0 * tolerance(on_hand + allocated)
        };
        if !bill.iter().all(is_on_hand) {
            return false;
        }
        for line in bill {
            let required = line.per_unit * units;
            reduce_level(cx, &mut self.materials[line.material], required);
            self.consumed[line.material].add(cx, required);
            let item = &mut self.items[line.material];
            let remainder = item.allocated - required;
            item.allocated = if remainder > tolerance(item.allocated) { remainder } else { 0.0 };
        }
        true
    }

    /// Orders each material up to its safety stock plus its allocated units.
    pub fn replenish(&mut self, cx: &mut Context) {
        for (material, item) in self.items.iter().enumerate() {
            let order_up_to_level = item.safety_stock + item.allocated;
            let on_hand = self.materials[material].get();
            let shortfall = order_up_to_level - on_hand - self.purchasing.on_order(material);
            if shortfall > tolerance(order_up_to_level)
                && !self.purchasing.was_just_refused(cx, material, Urgency::Normal)
            {
                self.purchasing.place_order(cx, material, shortfall);
            }
        }
    }

    fn material_holding_cost(&self, cx: &Context) -> PartValues {
        let items = self.items.iter().zip(self.materials.parts());
        with_total(items.filter_map(|(item, (name, on_hand))| {
            Some((name, on_hand.cost(cx, item.holding_cost?)))
        }))
    }

    /// Lists the values of every kind of cost, one kind after another.
    pub fn costs(&self, cx: &Context) -> PartValues {
        [self.material_holding_cost(cx), self.purchasing.costs(cx)].concat()
    }
}
