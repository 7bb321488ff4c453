//! The values that a federate returns when its measures are read.

use serde::{Deserialize, Serialize};

/// The value of a measure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// The measure's name, with its label in brackets if it has one.
    pub name: String,
    /// The measure's index in its model.
    pub measure: u32,
    /// The measure's value.
    pub value: f64,
}
