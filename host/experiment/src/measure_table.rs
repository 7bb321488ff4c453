//! The values of one federate's measures in all the replications of a variant.

use std::collections::BTreeSet;
use std::sync::Arc;

use hermis_kernel::{MeasureNames, MeasureValues};

/// A table with a row for each replication, and a column for each measure that has a value in any.
#[derive(Clone, Default)]
pub(crate) struct MeasureTable {
    names: Arc<MeasureNames>,
    rows: usize,
    /// The rows, one after another. NaN stands for a missing value.
    values: Vec<f64>,
}

impl MeasureTable {
    pub(crate) fn names(&self) -> &MeasureNames {
        &self.names
    }

    fn columns(&self) -> usize {
        self.names.iter().len()
    }

    pub(crate) fn add_row(&mut self, row: MeasureValues) {
        if self.rows == 0 {
            self.names = row.names().clone();
            self.values = row.into_values();
        } else if *row.names() == self.names {
            self.values.extend(row.into_values());
        } else {
            if row.names().iter().any(|name| self.names.position(name).is_none()) {
                self.add_columns(row.names());
            }
            self.values.extend(self.names.iter().map(|name| row.get(name).unwrap_or(f64::NAN)));
        }
        self.rows += 1;
    }

    fn add_columns(&mut self, more: &MeasureNames) {
        let names =
            MeasureNames::from_sorted(BTreeSet::from_iter(self.names.iter().chain(more.iter())));
        let old_columns = Vec::from_iter(names.iter().map(|name| self.names.position(name)));
        let cells =
            (0..self.rows).flat_map(|row| old_columns.iter().map(move |column| (row, *column)));
        let value = |(row, column): (usize, Option<usize>)| self.cell(row, column?);
        self.values = cells.map(|cell| value(cell).unwrap_or(f64::NAN)).collect();
        self.names = names.into();
    }

    fn cell(&self, row: usize, column: usize) -> Option<f64> {
        Some(self.values[row * self.columns() + column]).filter(|value| !value.is_nan())
    }

    pub(crate) fn value(&self, name: &str, row: usize) -> Option<f64> {
        self.cell(row, self.names.position(name)?)
    }

    /// The value of a measure in each replication.
    pub(crate) fn column(&self, name: &str) -> Vec<Option<f64>> {
        let column = self.names.position(name);
        (0..self.rows).map(|row| self.cell(row, column?)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn measures_may_come_and_go_between_replications() {
        let mut table = MeasureTable::default();
        for row in [
            &[("b", 1.0)][..],
            &[("a", 2.0), ("c", 3.0)],
            &[],
            &[("a", 4.0), ("b", 5.0), ("c", 6.0)],
        ] {
            table.add_row(
                BTreeMap::from_iter(row.iter().map(|(name, value)| (name.to_string(), *value)))
                    .into(),
            );
        }
        assert_eq!(Vec::from_iter(table.names().iter()), ["a", "b", "c"]);
        assert_eq!(table.column("a"), [None, Some(2.0), None, Some(4.0)]);
        assert_eq!(table.column("b"), [Some(1.0), None, None, Some(5.0)]);
        assert_eq!(table.column("d"), [None; 4]);
    }
}
