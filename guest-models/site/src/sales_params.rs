//! The parameters that say how a site holds its products and serves its customers.

use hermis_sdk::prelude::*;

use crate::{Policy, inherit};

/// What happens to demand that cannot be met at once.
#[value]
#[derive(Clone, Copy, PartialEq)]
pub enum Shortage {
    Backorder,
    Lost,
}

/// Whether an order may be shipped in parts.
#[value]
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shipments {
    Partial,
    Whole,
}

/// How a site serves its customers. These parameters apply to all of its products.
#[value]
pub struct ServiceParams {
    /// What happens in a stockout: demand that cannot be met at once becomes backorders, or lost
    /// sales.
    #[param(default = "backorder")]
    pub(crate) shortage: Shortage,
    /// Whether the site ships as much of an order as it has, or ships only complete orders.
    #[param(default = "partial")]
    pub(crate) shipments: Shipments,
    /// The customers, or groups of customers, that are served before all others, in this order.
    /// Orders of equal priority are served first come, first served.
    #[param(default = [])]
    pub(crate) priority: Vec<String>,
}

impl ServiceParams {
    /// Whether any of these parameters differs from its default.
    pub fn is_any_set(&self) -> bool {
        self.loses_sales() || self.shipments == Shipments::Whole || !self.priority.is_empty()
    }

    pub fn loses_sales(&self) -> bool {
        self.shortage == Shortage::Lost
    }
}

/// How the inventory of one product is controlled, and what that inventory costs.
#[value]
#[derive(Clone, Default)]
pub struct InventoryParams {
    /// The inventory policy, which decides when and how much to replenish. It looks at the
    /// inventory position, which is on hand + on order - backorders.
    pub policy: Option<Policy>,
    /// The number of units on hand at the start.
    #[param(min = 0)]
    pub(crate) initial: Option<f64>,
    /// The number of units backordered at the start. They are owed to the first customer, in
    /// addition to any units that this customer orders.
    #[param(min = 0)]
    pub(crate) backlog: Option<f64>,
    /// How long perishable goods keep after they arrive here. Goods that arrive with an earlier
    /// expiry keep that expiry.
    #[param(above = 0)]
    pub(crate) shelf_life: Option<Duration>,
    /// The cost of holding one unit on hand, per time, such as "0.1/d".
    #[param(min = 0)]
    pub(crate) holding_cost: Option<Rate>,
    /// The penalty cost of one backordered unit, per time, such as "2/d".
    #[param(min = 0)]
    pub(crate) backorder_cost: Option<Rate>,
    /// The penalty cost of one unit of lost sales.
    #[param(min = 0)]
    pub(crate) lost_sale_cost: Option<f64>,
    /// The cost of one unit that expires.
    #[param(min = 0)]
    pub(crate) waste_cost: Option<f64>,
}

impl InventoryParams {
    /// Whether the user has set any of these parameters.
    pub fn is_any_set(&self) -> bool {
        self.policy.is_some()
            || self.initial.is_some()
            || self.backlog.is_some()
            || self.shelf_life.is_some()
            || self.holding_cost.is_some()
            || self.backorder_cost.is_some()
            || self.lost_sale_cost.is_some()
            || self.waste_cost.is_some()
    }

    /// Takes each parameter that is not set from `defaults`.
    pub fn inherit(&mut self, defaults: &Self) {
        inherit!(self, defaults, policy, initial, backlog, shelf_life);
        inherit!(self, defaults, holding_cost, backorder_cost, lost_sale_cost, waste_cost);
    }
}
