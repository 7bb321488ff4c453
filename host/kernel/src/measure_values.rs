//! A compact map from the names of measures to their values.
//!
//! A large network has millions of values, and most of its federates have the same names. So the
//! names are packed into one string, which federates share.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Some names, in sorted order.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct MeasureNames {
    text: String,
    /// Where each name ends in `text`.
    ends: Vec<u32>,
}

impl MeasureNames {
    /// Packs names that are in sorted order.
    pub fn from_sorted<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut text = String::new();
        let ends = Vec::from_iter(names.into_iter().map(|name| {
            text.push_str(name);
            text.len() as u32
        }));
        text.shrink_to_fit();
        Self { text, ends }
    }

    fn get(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.text[start as usize..self.ends[index] as usize]
    }

    /// All the names, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.ends.len()).map(|index| self.get(index))
    }

    /// The index of a name.
    pub fn position(&self, name: &str) -> Option<usize> {
        let mut range = 0..self.ends.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            match self.get(middle).cmp(name) {
                std::cmp::Ordering::Less => range.start = middle + 1,
                std::cmp::Ordering::Equal => return Some(middle),
                std::cmp::Ordering::Greater => range.end = middle,
            }
        }
        None
    }

    /// A name that occurs twice, if there is one.
    pub fn duplicate(&self) -> Option<&str> {
        self.iter().zip(self.iter().skip(1)).find_map(|(a, b)| (a == b).then_some(a))
    }
}

/// The values of one federate's measures, by name. This is stored as a map is.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(from = "BTreeMap<String, f64>")]
pub struct MeasureValues {
    names: Arc<MeasureNames>,
    values: Vec<f64>,
}

impl MeasureValues {
    pub(crate) fn from_sorted<'a>(entries: impl Iterator<Item = (&'a str, f64)> + Clone) -> Self {
        Self {
            names: MeasureNames::from_sorted(entries.clone().map(|(name, _)| name)).into(),
            values: entries.map(|(_, value)| value).collect(),
        }
    }

    pub(crate) fn with_values(&self, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), self.values.len());
        Self { names: self.names.clone(), values }
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The names of the measures that have a value.
    pub fn names(&self) -> &Arc<MeasureNames> {
        &self.names
    }

    /// Returns the values in the order of their names.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    /// The value of a measure, if it has one.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.names.position(name).map(|index| self.values[index])
    }

    /// Each name with its value, in the order of the names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.names.iter().zip(self.values.iter().copied())
    }
}

impl std::ops::Index<&str> for MeasureValues {
    type Output = f64;

    fn index(&self, name: &str) -> &f64 {
        &self.values[self.names.position(name).expect("the measure has a value")]
    }
}

impl From<BTreeMap<String, f64>> for MeasureValues {
    fn from(map: BTreeMap<String, f64>) -> Self {
        Self::from_sorted(map.iter().map(|(name, value)| (&**name, *value)))
    }
}

impl Serialize for MeasureValues {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}
