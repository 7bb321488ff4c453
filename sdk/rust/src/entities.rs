//! The entity classes of the standard models. Use or extend them to link with those.

use crate::entity;

/// A request for goods.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    /// How many units.
    pub quantity: f64,
}

/// Goods on their way.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Shipment {
    /// How many units.
    pub quantity: f64,
}
