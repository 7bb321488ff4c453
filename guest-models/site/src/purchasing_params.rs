//! The parameters that say how a site buys a product or material.

use hermis_sdk::prelude::*;

use crate::{Sourcing, inherit};

/// Goods that are in transit at the start.
#[value]
#[derive(Clone)]
pub(crate) struct PipelineEntry {
    #[param(above = 0)]
    pub(crate) quantity: f64,
    #[param(above = 0)]
    pub(crate) at: Time,
}

/// How one product or material is bought.
#[value]
#[derive(Clone, Default)]
pub struct PurchasingParams {
    /// How orders are divided among several suppliers, as in dual sourcing. A table gives each
    /// supplier's share. In a list, each supplier is the fallback for what the suppliers before it
    /// cannot ship at once.
    pub(crate) sourcing: Option<Sourcing>,
    /// The time allowed for a delivery. An order is on time and in full (OTIF) if all of it has
    /// arrived this long after it was placed.
    pub(crate) due: Option<Duration>,
    /// The minimum order quantity (MOQ). A smaller order is raised to this quantity.
    #[param(min = 0)]
    pub(crate) minimum_order: Option<f64>,
    /// The order multiple, such as a case or a pallet. Each order is rounded up to a multiple of
    /// this quantity.
    #[param(above = 0)]
    pub(crate) pack_size: Option<f64>,
    /// The scheduled receipts: goods that are in transit at the start, each with the time at which
    /// it arrives.
    pub(crate) pipeline: Option<Vec<PipelineEntry>>,
    /// The fixed cost of placing one order.
    #[param(min = 0)]
    pub(crate) order_cost: Option<f64>,
    /// The purchase price of one unit, which is charged when the unit is received.
    #[param(min = 0)]
    pub(crate) price: Option<f64>,
}

impl PurchasingParams {
    /// Returns the parameters of a buyer that has no order constraints, pipeline or costs.
    pub fn unconstrained(sourcing: Option<Sourcing>, due: Option<Duration>) -> Self {
        Self { sourcing, due, ..Self::default() }
    }

    /// Whether the user has set any of these parameters.
    pub(crate) fn is_any_set(&self) -> bool {
        self.sourcing.is_some()
            || self.due.is_some()
            || self.minimum_order.is_some()
            || self.pack_size.is_some()
            || self.pipeline.is_some()
            || self.order_cost.is_some()
            || self.price.is_some()
    }

    /// Takes each parameter that is not set from `defaults`.
    pub(crate) fn inherit(&mut self, defaults: &Self) {
        inherit!(self, defaults, sourcing, due, minimum_order, pack_size, pipeline);
        inherit!(self, defaults, order_cost, price);
    }
}
