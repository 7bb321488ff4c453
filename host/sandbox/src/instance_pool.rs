//! A pool of used instances, which are kept for later guests of the same model.
//!
//! Mapping and unmapping a memory takes longer than a short replication, and threads cannot do it
//! at the same time.

use std::sync::{Mutex, PoisonError};

use hermis_kernel::Cause;

use crate::Snapshot;
use crate::instance::Instance;

pub(crate) struct InstancePool {
    /// The state of a new instance.
    pub(crate) initial_state: Snapshot,
    instances: Mutex<Vec<Instance>>,
}

impl InstancePool {
    /// Creates an empty pool, whose initial state is that of an instance which has not been called
    /// yet.
    pub(crate) fn new(unused: &mut Instance) -> Self {
        let (initial_state, _) = Snapshot::take(unused, None);
        Self { initial_state, instances: Mutex::default() }
    }

    /// Creates an empty pool for another model with the same code.
    pub(crate) fn empty_copy(&self) -> Self {
        Self { initial_state: self.initial_state.clone(), instances: Mutex::default() }
    }

    /// Adds a used instance to the pool. An instance whose memory has grown cannot be reset, so it
    /// is dropped.
    pub(crate) fn release(&self, instance: Instance) {
        if self.initial_state.can_restore(&instance) {
            self.instances.lock().unwrap_or_else(PoisonError::into_inner).push(instance);
        }
    }

    /// Takes an instance from the pool, if there is one, and resets it to the initial state.
    pub(crate) fn acquire(&self) -> Option<Result<Instance, Cause>> {
        let mut instance = self.instances.lock().unwrap_or_else(PoisonError::into_inner).pop()?;
        instance.store.data_mut().reference_models.clear();
        Some(self.initial_state.restore(&mut instance).map(|()| instance))
    }
}
