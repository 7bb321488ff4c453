//! The store of materials. It orders what planned work needs, on top of what it is to keep.

use std::collections::{BTreeMap, BTreeSet};

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

use crate::{Buying, Purchasing, dust};

#[value]
#[derive(Default)]
pub struct Material {
    #[param(default = 0, min = 0)]
    keep: f64,
    #[param(min = 0)]
    holding_cost: Option<Rate>,
    #[param(flatten)]
    buying: Buying,
}

struct Bin {
    name: String,
    keep: f64,
    holding_cost: Option<Rate>,
    /// To work that has not started.
    committed: f64,
}

#[measures]
pub struct Materials {
    /// Mean units of material on hand.
    #[measure]
    materials: ByPart<Level>,
    /// Units of material that went into work.
    #[measure]
    consumed: ByPart<Total>,
    /// What the materials on hand cost.
    #[measure(computed)]
    material_holding_cost: Computed,
    #[measure]
    purchasing: Purchasing,
    /// In the order of their names.
    bins: Vec<Bin>,
}

impl Materials {
    /// Sets up the materials on any bill, and gives their opening pipelines.
    pub fn open<'a>(
        &mut self,
        cx: &mut Context,
        port: &Port<Shipment, Order>,
        billed: impl Iterator<Item = &'a String>,
        mut terms: BTreeMap<String, Material>,
        usual: &Buying,
    ) -> Result<Vec<(Time, Shipment)>, Refusal> {
        let (billed, mut pipeline) = (BTreeSet::from_iter(billed), Vec::new());
        if let Some(name) = terms.keys().find(|name| !billed.contains(name)) {
            return Err(Refusal::new(&format!("materials.{name}"), "it is on no `bill`"));
        } else if billed.iter().any(|name| name.is_empty()) {
            return Err(Refusal::new("bill", "a material needs a name"));
        } else if billed.is_empty() && usual.is_given() {
            let reason = "it has terms of buying, such as `pack-size`, and no materials to buy";
            return Err(Refusal::new("bill", reason));
        } else if !billed.is_empty() && !port.is_linked() {
            return Err(Refusal::new("bill", "no supplier of materials is linked to it"));
        }
        self.purchasing.open(port, false);
        for (index, name) in billed.into_iter().enumerate() {
            let Material { keep, holding_cost, buying } = terms.remove(name).unwrap_or_default();
            pipeline.extend(self.purchasing.add(cx, ("materials", name), buying, usual)?);
            self.materials.add_part(name);
            self.consumed.add_part(name);
            self.materials[index].set(cx, keep);
            self.bins.push(Bin { name: name.clone(), keep, holding_cost, committed: 0.0 });
        }
        Ok(pipeline)
    }

    pub fn index(&self, name: &str) -> usize {
        self.bins.partition_point(|bin| *bin.name < *name)
    }

    /// Takes a shipment in. After a refusal, it may give a time at which to replenish again.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        goods: &Shipment,
        from: Option<Peer>,
        wait: Duration,
    ) -> Option<Time> {
        let material = self.purchasing.receive(cx, goods, from);
        self.materials[material].add(cx, goods.quantity);
        self.purchasing.retry(cx, material, wait)
    }

    /// Books the materials for so many units.
    pub fn commit(&mut self, bill: &[(usize, f64)], units: f64) {
        for (material, each) in bill {
            self.bins[*material].committed += each * units;
            self.purchasing.note_need(*material);
        }
    }

    /// Hands out the materials for so many units, if all of them are here.
    pub fn consume(&mut self, cx: &mut Context, bill: &[(usize, f64)], units: f64) -> bool {
        let needs = bill.iter().map(|(material, each)| (*material, each * units));
        let is_here = |(material, need): (usize, f64)| {
            let (stock, bin) = (self.materials[material].get(), &self.bins[material]);
            need <= stock + 2.0 * dust(stock + bin.committed)
        };
        if !needs.clone().all(is_here) {
            return false;
        }
        for (material, need) in needs {
            crate::lower(cx, &mut self.materials[material], need);
            self.consumed[material].add(cx, need);
            let committed = &mut self.bins[material].committed;
            *committed = if *committed - need > dust(*committed) { *committed - need } else { 0.0 };
        }
        true
    }

    pub fn replenish(&mut self, cx: &mut Context) {
        for (material, bin) in self.bins.iter().enumerate() {
            let wanted = bin.keep + bin.committed;
            let short = wanted - self.materials[material].get() - self.purchasing.awaited(material);
            if short > dust(wanted) && !self.purchasing.is_spurned(cx, material, false) {
                self.purchasing.order(cx, material, short);
            }
        }
    }

    fn material_holding_cost(&self, cx: &Context) -> Vec<(String, f64)> {
        let bins = self.bins.iter().zip(self.materials.parts());
        crate::summed(
            bins.filter_map(|(bin, (name, level))| Some((name, level.cost(cx, bin.holding_cost?)))),
        )
    }

    pub fn costs(&self, cx: &Context) -> Vec<(String, f64)> {
        [self.material_holding_cost(cx), self.purchasing.costs(cx)].concat()
    }
}
