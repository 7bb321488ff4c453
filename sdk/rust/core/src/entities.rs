//! The entity classes of the standard models. Use or extend them to link with those.

use crate::{Context, Duration, Time, entity};

/// A request for goods.
#[entity]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Order {
    /// How many units.
    pub quantity: f64,
    /// Of what. It may be empty where a supplier has one product.
    #[param(default = "")]
    pub product: String,
    /// The customer's number for it, from 1. Zero stands for none.
    #[param(default = 0)]
    pub id: u64,
    /// It asks to go ahead of other orders.
    #[param(default = false)]
    pub urgent: bool,
    /// What cannot be shipped at once is to be refused, and not backordered.
    #[param(default = false)]
    pub immediate: bool,
}

impl Order {
    /// A plain order for a supplier's one product.
    pub fn new(quantity: f64) -> Self {
        Self { quantity, ..Self::default() }
    }

    /// All that it asks for, leaving now.
    pub fn fill(self, cx: &Context) -> Shipment {
        Shipment { product: self.product, order: Some(self.id), ..Shipment::new(cx, self.quantity) }
    }

    /// Word that none of it will come.
    pub fn refuse(self, cx: &Context) -> Shipment {
        Shipment { quantity: 0.0, refused: Some(self.quantity), ..self.fill(cx) }
    }
}

/// Goods on their way.
#[entity]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shipment {
    /// How many units.
    pub quantity: f64,
    /// Of what, as in the order.
    #[param(default = "")]
    pub product: String,
    /// The `id` of the order. Without it, the goods are for the oldest.
    pub order: Option<u64>,
    /// Units of the order that will never come.
    pub refused: Option<f64>,
    /// When the goods left their supplier.
    pub sent: Option<Time>,
    /// When they cease to be usable.
    pub expires: Option<Time>,
}

impl Shipment {
    /// Goods that leave now, for the oldest order of a customer's one product.
    pub fn new(cx: &Context, quantity: f64) -> Self {
        Self { quantity, sent: Some(cx.now()), ..Self::default() }
    }
}

/// One piece on its way through a factory.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// When it, or the oldest of its components, entered the factory.
    pub entered: Time,
}

/// A disruption, which begins as it arrives.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    /// How long it lasts.
    pub duration: Duration,
}
