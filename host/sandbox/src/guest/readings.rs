//! Lifts the result of a guest's `measures`.
//!
//! Most federates of a model give the same measures and labels in the same order. So the names are
//! built, checked and sorted once for each such layout, and the federates share them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hermis_kernel::{Cause, Reading, Readings};

use crate::abi::{CopyBudget, MemoryView, abi_violation};
use crate::layout::{list, reading};
use crate::{Model, disclosure};

const MAX_READINGS_BYTES: usize = 64 << 20;
/// The number of recent layouts that a model keeps.
const MAX_LAYOUTS: usize = 8;

/// Says which measure and label one of a guest's values is for.
#[derive(PartialEq)]
struct Key {
    measure: u32,
    /// Where the label ends in [`Keys::labels`].
    label_end: u32,
}

/// The keys of all of a guest's values, in the guest's order.
#[derive(Default, PartialEq)]
struct Keys {
    keys: Vec<Key>,
    labels: String,
}

struct Layout {
    keys: Keys,
    /// Each value here is the position, in the guest's order, of the value that belongs in its
    /// place.
    positions: Readings,
}

/// The recent layouts of one model.
#[derive(Default)]
pub(crate) struct ReadingLayouts(Mutex<VecDeque<Arc<Layout>>>);

impl Layout {
    fn new(keys: Keys, model: &Model, budget: &mut CopyBudget) -> Result<Self, Cause> {
        let mut label_start = 0;
        let readings =
            keys.keys.iter().zip(0u32..).map(|(&Key { measure, label_end }, position)| {
                let declared = model.descriptor().measures.get(measure as usize);
                let declared =
                    declared.ok_or_else(|| abi_violation("a measure that it has not declared"))?;
                budget.spend(declared.name.len())?;
                let name = declared.labelled(&keys.labels[label_start..label_end as usize]);
                label_start = label_end as usize;
                Ok(Reading { name, measure, value: position.into() })
            });
        let positions = Readings::from(readings.collect::<Result<Vec<_>, Cause>>()?);
        match positions.values().names().duplicate() {
            Some(name) => Err(abi_violation(&format!("two values of the measure `{name}`"))),
            None => Ok(Self { keys, positions }),
        }
    }
}

impl ReadingLayouts {
    fn lock(&self) -> MutexGuard<'_, VecDeque<Arc<Layout>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn find_or_add(
        &self,
        keys: Keys,
        model: &Model,
        budget: &mut CopyBudget,
    ) -> Result<Arc<Layout>, Cause> {
        if let Some(known) = self.lock().iter().find(|layout| layout.keys == keys) {
            return Ok(known.clone());
        }
        let layout = Arc::new(Layout::new(keys, model, budget)?);
        let mut layouts = self.lock();
        layouts.truncate(MAX_LAYOUTS - 1);
        layouts.push_front(layout.clone());
        Ok(layout)
    }
}

/// Lifts the list of readings at the address `at`, without those that the model's terms hide.
pub(super) fn lift(view: MemoryView<'_>, at: u32, model: &Model) -> Result<Readings, Cause> {
    let mut budget = CopyBudget { what: "measures that are", bytes_left: MAX_READINGS_BYTES };
    let mut keys = Keys::default();
    let mut values = Vec::new();
    for item in view.value(at, list::SIZE)?.list(0, reading::SIZE)? {
        let own_index = item.u32(reading::MEASURE);
        let public_index = match &model.disclosure {
            None => Some(own_index),
            Some(disclosure) => disclosure::public_index(&disclosure.measures, own_index),
        };
        let Some(measure) = public_index else { continue };
        let label = item.text(reading::LABEL)?;
        budget.spend(size_of::<Reading>() + 2 * label.len())?;
        keys.labels.push_str(&label);
        keys.keys.push(Key { measure, label_end: keys.labels.len() as u32 });
        values.push(item.f64(reading::VALUE));
    }
    let Layout { positions, .. } = &*model.reading_layouts.find_or_add(keys, model, &mut budget)?;
    let sorted = positions.values().iter().map(|(_, position)| values[position as usize]);
    Ok(positions.with_values(sorted.collect()))
}
