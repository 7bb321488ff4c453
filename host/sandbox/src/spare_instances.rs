//! Used instances, which are kept for later guests of the same model.
//!
//! Mapping and unmapping a memory takes longer than a short replication, and threads cannot do it
//! at the same time.

use std::sync::{Mutex, PoisonError};

use hermis_kernel::Cause;

use crate::Snapshot;
use crate::instance::Instance;

pub(crate) struct SpareInstances {
    /// The state of a new instance.
    pub(crate) initial_state: Snapshot,
    instances: Mutex<Vec<Instance>>,
}

impl SpareInstances {
    /// Creates an empty store of spares. `unused` is an instance that has not been called yet.
    pub(crate) fn new(unused: &mut Instance) -> Self {
        let (initial_state, _) = Snapshot::take(unused, None);
        Self { initial_state, instances: Mutex::default() }
    }

    /// Creates an empty store of spares for another model with the same code.
    pub(crate) fn empty_copy(&self) -> Self {
        Self { initial_state: self.initial_state.clone(), instances: Mutex::default() }
    }

    /// Keeps a used instance. An instance whose memory has grown cannot be reset, so it
    /// is dropped.
    pub(crate) fn release(&self, instance: Instance) {
        if self.initial_state.can_restore(&instance) {
            self.instances.lock().unwrap_or_else(PoisonError::into_inner).push(instance);
        }
    }

    /// Takes a spare instance, if there is one, and resets it to the initial state.
    pub(crate) fn acquire(&self) -> Option<Result<Instance, Cause>> {
        let mut instance = self.instances.lock().unwrap_or_else(PoisonError::into_inner).pop()?;
        instance.store.data_mut().reference_models.clear();
        instance.store.data_mut().pool = None;
        Some(self.initial_state.restore(&mut instance).map(|()| instance))
    }
}
