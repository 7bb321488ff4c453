//! A guest is an instance of a sandboxed model, which the kernel runs as one federate or as a pool.

mod inbox;
mod lone;
mod pool;
mod readings;
mod start;

use std::collections::BTreeMap;
use std::sync::Arc;

use hermis_descriptor::ReferenceModel;
use hermis_kernel::{Cause, Context, Duration, Federate, FederateId, Instant, Message, Readings};
use lone::LoneCalls;
use pool::PoolCalls;
pub(crate) use readings::ReadingLayouts;

use crate::instance::Instance;
use crate::{GuestImage, Model, Setup, Snapshot};

/// A federate's statement that one of its ports follows a reference model.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FollowedModel {
    /// The federate that has the port.
    pub federate: FederateId,
    /// The port's index.
    pub port: u32,
    /// The reference model that the port follows.
    pub model: ReferenceModel,
}

/// The interface through which a guest is called.
#[expect(clippy::large_enum_variant, reason = "a box would cost each isolated call a cache miss")]
enum Calls {
    Lone(LoneCalls),
    Pool(Box<PoolCalls>),
}

/// One instance of a model, in a store of its own.
pub struct Guest {
    instance: Instance,
    calls: Calls,
    model: Model,
    /// The warnings of each member that logged any when its measures were last read.
    closing_warnings: BTreeMap<u32, Vec<String>>,
}

/// Returns a spare instance of a model, or else a new one. If there is a set-up, the model's
/// constructors draw their random bytes from its key. Otherwise all new instances are the same.
fn instantiate(model: &Model, constructor_setup: Option<&Setup>) -> Result<Instance, Cause> {
    model.spare_instances.acquire().unwrap_or_else(|| {
        let descriptor = model.descriptor().clone();
        Instance::new(&model.component, descriptor, model.disclosure.clone(), constructor_setup)
    })
}

/// Converts a set-up from the model's public interface to its own.
fn undisclosed(model: &Model, mut setup: Setup) -> Setup {
    if let Some(disclosure) = &model.disclosure {
        setup.parameters = disclosure.parameters(&setup.parameters).into();
        setup.peers.iter_mut().for_each(|run| run.port = disclosure.ports[run.port as usize]);
    }
    setup
}

impl Guest {
    /// Instantiates a model for one federate, which is called through the interface `model`. The
    /// kernel starts the guest later.
    ///
    /// # Errors
    ///
    /// Fails if the model traps or exceeds its limits while its modules initialise.
    pub fn new(model: &Model, setup: Setup) -> Result<Self, Cause> {
        let setup = Arc::new(undisclosed(model, setup));
        let constructor_setup = model.draws_in_constructors.then_some(&*setup);
        let guest = instantiate(model, constructor_setup).and_then(|mut instance| {
            let calls = Calls::Lone(LoneCalls::new(&mut instance, model, setup.clone())?);
            Ok(Self { instance, calls, model: model.clone(), closing_warnings: BTreeMap::new() })
        });
        guest.map_err(|cause| model.mask_fault(cause))
    }

    /// Instantiates a model for a pool, with a set-up for each member.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::new`] does.
    ///
    /// # Panics
    ///
    /// Panics unless [`Model::can_pool`] is true.
    pub fn pool(model: &Model, setups: Vec<Setup>) -> Result<Self, Cause> {
        let guest = instantiate(model, None).and_then(|mut instance| {
            let mut calls = PoolCalls::new(&mut instance, model, setups.len() as u32)?;
            calls.unstarted = setups.into();
            let calls = Calls::Pool(calls.into());
            Ok(Self { instance, calls, model: model.clone(), closing_warnings: BTreeMap::new() })
        });
        guest.map_err(|cause| model.mask_fault(cause))
    }

    /// The reference models that the guest's ports follow, as its federates stated when they
    /// started. A rollback may clear this list.
    pub fn reference_models(&self) -> impl Iterator<Item = FollowedModel> {
        self.instance.store.data().reference_models.iter().copied()
    }

    /// Captures the guest's state in a form that can be stored.
    pub fn image(&mut self) -> GuestImage {
        GuestImage::capture(&mut self.instance, &self.model.spare_instances.initial_state)
    }

    /// Restores a stored state, instead of starting the guest. Returns false if the image cannot be
    /// one of this model's.
    #[must_use]
    pub fn resume(&mut self, image: &GuestImage) -> bool {
        if let Calls::Pool(calls) = &mut self.calls {
            calls.unstarted = Default::default();
        }
        // An image holds only its differences from an instance that was made with no federate's
        // key.
        if self.model.draws_in_constructors && self.replace_instance().is_err() {
            return false;
        }
        image.restore(&mut self.instance).is_some()
    }

    /// Ends the guest, so that a later guest of the same model can reuse its memory. That guest
    /// begins with exactly the state of a new instance.
    pub fn recycle(self) {
        if !self.model.draws_in_constructors {
            self.model.spare_instances.release(self.instance);
        }
    }

    /// Replaces the instance with a new one, whose whole state is about to be restored.
    fn replace_instance(&mut self) -> Result<(), Cause> {
        let mut instance = instantiate(&self.model, None)?;
        self.calls = match &self.calls {
            Calls::Lone(old) => {
                Calls::Lone(LoneCalls::new(&mut instance, &self.model, old.setup.clone())?)
            }
            Calls::Pool(old) => {
                Calls::Pool(PoolCalls::new(&mut instance, &self.model, old.members())?.into())
            }
        };
        self.instance = instance;
        Ok(())
    }
}

impl Federate for Guest {
    type Snapshot = Snapshot;

    fn is_pool(&self) -> bool {
        matches!(self.calls, Calls::Pool(_))
    }

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        let Self { instance, calls, model, .. } = self;
        let started = match calls {
            Calls::Lone(calls) => calls.start(instance, model, context),
            Calls::Pool(calls) => calls.add_member(instance, model, context),
        };
        started.map_err(|cause| model.mask_fault(cause))
    }

    #[inline]
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let Self { instance, calls, model, .. } = self;
        let next_event = match calls {
            Calls::Lone(calls) => calls.advance(&mut instance.store, model, context, inbox),
            Calls::Pool(calls) => calls.run(&mut instance.store, model, context, inbox),
        };
        next_event.map_err(|cause| model.mask_fault(cause))
    }

    fn measures(&mut self, member: u32, at: Duration) -> Result<Readings, Cause> {
        let Self { instance, calls, model, closing_warnings } = self;
        instance.store.data_mut().closing_warnings.clear();
        let readings = match calls {
            Calls::Lone(_) => LoneCalls::measures(instance, model, at),
            Calls::Pool(calls) => calls.measures(&mut instance.store, model, member, at),
        };
        match std::mem::take(&mut instance.store.data_mut().closing_warnings) {
            warnings if warnings.is_empty() => closing_warnings.remove(&member),
            warnings => closing_warnings.insert(member, warnings),
        };
        readings.map_err(|cause| model.mask_fault(cause))
    }

    fn take_warnings(&mut self, member: u32) -> Vec<String> {
        self.closing_warnings.remove(&member).unwrap_or_default()
    }

    fn state_bytes(&self) -> usize {
        self.instance.memories.iter().map(|memory| memory.data_size(&self.instance.store)).sum()
    }

    fn save(&mut self, previous: Option<&Snapshot>) -> (Snapshot, usize) {
        Snapshot::take(
            &mut self.instance,
            previous.or(Some(&self.model.spare_instances.initial_state)),
        )
    }

    fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Cause> {
        // A memory cannot shrink, so rolling back past a growth of memory needs a new instance.
        if !snapshot.can_restore(&self.instance) {
            self.replace_instance().map_err(|cause| self.model.mask_fault(cause))?;
        }
        snapshot.restore(&mut self.instance).map_err(|cause| self.model.mask_fault(cause))
    }
}
