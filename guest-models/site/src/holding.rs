//! The parameters of selling.

use hermis_sdk::prelude::*;

use crate::{Policy, fill_in};

#[value]
#[derive(Clone, Copy, PartialEq)]
pub enum Shortage {
    Backorder,
    Lost,
}

#[value]
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shipments {
    Partial,
    Whole,
}

#[value]
pub struct Service {
    /// What becomes of demand that it cannot meet at once.
    #[param(default = "backorder")]
    pub(crate) shortage: Shortage,
    /// Whether it ships what it has, or only all of an order together.
    #[param(default = "partial")]
    pub(crate) shipments: Shipments,
    /// Customers or groups of them, to be served in this order and before all others. Within a
    /// rank, it is first come, first served.
    #[param(default = [])]
    pub(crate) priority: Vec<String>,
}

/// How a product is held and sold.
#[value]
#[derive(Clone, Default)]
pub struct Holding {
    /// When and how much to replenish, by the inventory position: on hand + on order - backorders.
    pub policy: Option<Policy>,
    /// Units on hand at the start.
    #[param(min = 0)]
    pub(crate) initial: Option<f64>,
    /// Units owed to the first customer at the start, beyond any that it has ordered itself.
    #[param(min = 0)]
    pub(crate) backlog: Option<f64>,
    /// How long goods keep once they are here. An earlier expiry that they bring along stands.
    #[param(above = 0)]
    pub(crate) shelf_life: Option<Duration>,
    /// The cost of a unit on hand.
    #[param(min = 0)]
    pub(crate) holding_cost: Option<Rate>,
    /// The cost of a unit backordered.
    #[param(min = 0)]
    pub(crate) backorder_cost: Option<Rate>,
    /// The cost of a unit of demand that is lost.
    #[param(min = 0)]
    pub(crate) lost_sale_cost: Option<f64>,
    /// The cost of a unit that expires.
    #[param(min = 0)]
    pub(crate) waste_cost: Option<f64>,
}

impl Service {
    /// Whether any of it differs from its default.
    pub fn is_given(&self) -> bool {
        self.loses_sales() || self.shipments == Shipments::Whole || !self.priority.is_empty()
    }

    pub fn loses_sales(&self) -> bool {
        self.shortage == Shortage::Lost
    }
}

impl Holding {
    /// Whether any of it is given.
    pub fn is_given(&self) -> bool {
        let amounts = [self.initial, self.backlog, self.lost_sale_cost, self.waste_cost];
        let rates = [self.holding_cost, self.backorder_cost];
        let others = [self.policy.is_some(), self.shelf_life.is_some()];
        amounts.iter().any(Option::is_some)
            || rates.iter().any(Option::is_some)
            || others.contains(&true)
    }

    pub fn fill_in(&mut self, usual: &Self) {
        fill_in!(self, usual, policy, initial, backlog, shelf_life, holding_cost, backorder_cost);
        fill_in!(self, usual, lost_sale_cost, waste_cost);
    }
}
