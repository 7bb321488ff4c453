//! Instances that have been used, kept for later guests of the same model.
//!
//! To map and unmap a memory takes longer than a short replication, and threads cannot do it at once.

use std::sync::{Mutex, PoisonError};

use hermis_kernel::Cause;

use crate::Snapshot;
use crate::instance::Instance;

pub(crate) struct Spares {
    /// The state of a new instance.
    pub(crate) first: Snapshot,
    instances: Mutex<Vec<Instance>>,
}

impl Spares {
    pub(crate) fn new(unused: &mut Instance) -> Self {
        Self { first: Snapshot::take(unused, None).0, instances: Mutex::default() }
    }

    /// For another model with the same code.
    pub(crate) fn fork(&self) -> Self {
        Self { first: self.first.clone(), instances: Mutex::default() }
    }

    /// One whose memory has grown cannot go back, so it is dropped.
    pub(crate) fn give(&self, instance: Instance) {
        if self.first.fits(&instance) {
            self.instances.lock().unwrap_or_else(PoisonError::into_inner).push(instance);
        }
    }

    /// One in the state of a new instance, if there is any.
    pub(crate) fn take(&self) -> Option<Result<Instance, Cause>> {
        let mut instance = self.instances.lock().unwrap_or_else(PoisonError::into_inner).pop()?;
        instance.store.data_mut().follows.clear();
        Some(self.first.put_back(&mut instance).map(|()| instance))
    }
}
