//! The values that a federate returns when its measures are read.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::MeasureValues;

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

/// All the readings of one federate, in the order of their names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<Reading>", into = "Vec<Reading>")]
pub struct Readings {
    values: MeasureValues,
    /// The index of each value's measure in its model.
    measures: Arc<[u32]>,
}

impl Readings {
    /// The values by name.
    pub fn values(&self) -> &MeasureValues {
        &self.values
    }

    /// The index in its model of the measure of each value.
    pub fn measures(&self) -> &[u32] {
        &self.measures
    }

    /// Returns readings with the same names, and with `values` in the order of those names.
    ///
    /// # Panics
    ///
    /// Panics if there is not one value for each name.
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        Self { values: self.values.with_values(values), measures: self.measures.clone() }
    }

    /// Returns the values by name, after passing each to `convert` with its measure's index.
    pub fn into_values(mut self, convert: impl Fn(u32, f64) -> f64) -> MeasureValues {
        for (value, measure) in self.values.values_mut().iter_mut().zip(&*self.measures) {
            *value = convert(*measure, *value);
        }
        self.values
    }
}

impl From<Vec<Reading>> for Readings {
    fn from(mut readings: Vec<Reading>) -> Self {
        readings.sort_by(|a, b| a.name.cmp(&b.name));
        let values = readings.iter().map(|reading| (&*reading.name, reading.value));
        Self {
            values: MeasureValues::from_sorted(values),
            measures: readings.iter().map(|reading| reading.measure).collect(),
        }
    }
}

impl From<Readings> for Vec<Reading> {
    fn from(readings: Readings) -> Self {
        let all = readings.values.iter().zip(&*readings.measures);
        all.map(|((name, value), &measure)| Reading { name: name.into(), measure, value }).collect()
    }
}
