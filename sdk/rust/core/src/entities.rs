//! The entity classes of the standard models. Use or extend these classes to link with those
//! models.

use crate::{Context, Duration, Time, entity};

/// A request for goods.
#[entity]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Order {
    /// The number of units.
    pub quantity: f64,
    /// The product. It may be empty if the supplier has only one.
    #[param(default = "")]
    pub product: String,
    /// The customer's number for the order, from 1. Zero means that it has no number.
    #[param(default = 0)]
    pub id: u64,
    /// Whether the order asks to go ahead of other orders.
    #[param(default = false)]
    pub urgent: bool,
    /// Whether units that cannot be shipped at once are to be refused instead of backordered.
    #[param(default = false)]
    pub immediate: bool,
}

impl Order {
    /// Creates an ordinary order for a supplier's only product.
    pub fn new(quantity: f64) -> Self {
        Self { quantity, ..Self::default() }
    }

    /// Returns a shipment that fills the whole order, and leaves now.
    pub fn fill(self, cx: &Context) -> Shipment {
        Shipment { product: self.product, order: Some(self.id), ..Shipment::new(cx, self.quantity) }
    }

    /// Returns an empty shipment, which tells the customer that the whole order is refused.
    pub fn refuse(self, cx: &Context) -> Shipment {
        Shipment { quantity: 0.0, refused: Some(self.quantity), ..self.fill(cx) }
    }
}

/// Goods on their way.
#[entity]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shipment {
    /// The number of units.
    pub quantity: f64,
    /// The product, as named in the order.
    #[param(default = "")]
    pub product: String,
    /// The `id` of the order. If left out, the goods are for the oldest order.
    pub order: Option<u64>,
    /// Units of the order that will never come.
    pub refused: Option<f64>,
    /// When the goods left their supplier.
    pub sent: Option<Time>,
    /// When the goods cease to be usable.
    pub expires: Option<Time>,
}

impl Shipment {
    /// Creates a shipment that leaves now, for the oldest order of a customer's only product.
    pub fn new(cx: &Context, quantity: f64) -> Self {
        Self { quantity, sent: Some(cx.now()), ..Self::default() }
    }
}

/// One piece on its way through a factory.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// When the part, or the oldest of its components, entered the factory.
    pub entered: Time,
}

/// A disruption, which begins as it arrives.
#[entity]
#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    /// How long the disruption lasts.
    pub duration: Duration,
}
