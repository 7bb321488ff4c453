//! A guest is an instance of a sandboxed model, which the kernel runs as a federate.

use std::collections::HashSet;
use std::sync::Arc;

use hermis_descriptor::{PeerRun, ReferenceModel};
use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Reading};

use crate::abi::{CopyBudget, RecordBytes, abi_violation};
use crate::instance::{AdvanceArguments, Instance};
use crate::layout::{
    ADVANCE_RESULT_SIZE, attribute, list, peer_run, reading, refusal, start_result,
};
use crate::store::{Allocation, CallKind, Export};
use crate::wasi::WasiState;
use crate::{GuestImage, Model, Setup, Snapshot, disclosure};

/// The size of the header before each payload in an `inbox`. The WIT describes its fields.
const INBOX_HEADER_BYTES: usize = 24;
const MAX_READINGS_BYTES: usize = 64 << 20;
const MAX_REFUSAL_BYTES: usize = 1 << 16;

/// A guest's statement that one of its ports follows a reference model.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FollowedModel {
    /// The port's index.
    pub port: u32,
    /// The reference model that the port follows.
    pub model: ReferenceModel,
}

/// The key from which a model's constructors draw random bytes while it is instantiated.
#[derive(Clone, Copy)]
enum ConstructorKey {
    /// The key of the federate that the instance is for.
    Federate,
    /// A key of zeros, which makes all new instances of the model the same.
    Zero,
}

impl ConstructorKey {
    fn needed_by(model: &Model) -> Self {
        if model.draws_in_constructors { Self::Federate } else { Self::Zero }
    }
}

/// One instance of a model, in a store of its own.
pub struct Guest {
    instance: Instance,
    /// Only this export is called often. The others are looked up when they are needed.
    advance: Export<AdvanceArguments>,
    model: Model,
    setup: Arc<Setup>,
}

impl Guest {
    /// Instantiates a model. The kernel starts the guest later.
    ///
    /// # Errors
    ///
    /// Fails if the model traps or exceeds its limits while its modules initialise.
    pub fn new(model: &Model, mut setup: Setup) -> Result<Self, Cause> {
        if let Some(disclosure) = &model.disclosure {
            setup.parameters = disclosure.parameters(&setup.parameters).into();
            setup.peers.iter_mut().for_each(|run| run.port = disclosure.ports[run.port as usize]);
        }
        Self::instantiate(model, Arc::new(setup), ConstructorKey::needed_by(model))
            .map_err(|cause| model.mask_fault(cause))
    }

    /// The reference models that the guest's ports follow, as the guest stated when it started. A
    /// rollback may clear this list.
    pub fn reference_models(&self) -> impl Iterator<Item = FollowedModel> {
        self.instance.store.data().reference_models.iter().copied()
    }

    /// Captures the guest's state in a form that can be stored.
    pub fn image(&mut self) -> GuestImage {
        GuestImage::capture(&mut self.instance, &self.model.instance_pool.initial_state)
    }

    /// Restores a stored state, instead of starting the guest. Returns false if the image cannot be
    /// one of this model's.
    #[must_use]
    pub fn resume(&mut self, image: &GuestImage) -> bool {
        // An image holds only its differences from an instance that was made with the key of zeros.
        if self.model.draws_in_constructors {
            let Ok(unkeyed) =
                Self::instantiate(&self.model, self.setup.clone(), ConstructorKey::Zero)
            else {
                return false;
            };
            *self = unkeyed;
        }
        image.restore(&mut self.instance).is_some()
    }

    /// Ends the guest, so that a later guest of the same model can reuse its memory. That guest
    /// begins with exactly the state of a new instance.
    pub fn recycle(self) {
        if !self.model.draws_in_constructors {
            self.model.instance_pool.release(self.instance);
        }
    }

    fn instantiate(model: &Model, setup: Arc<Setup>, key: ConstructorKey) -> Result<Self, Cause> {
        let constructor_setup = match key {
            ConstructorKey::Federate => Some(&*setup),
            ConstructorKey::Zero => None,
        };
        let new = || {
            Instance::new(
                &model.component,
                model.descriptor().clone(),
                model.disclosure.clone(),
                constructor_setup,
            )
        };
        let mut instance = model.instance_pool.acquire().unwrap_or_else(new)?;
        let mut advance = instance.export(&model.component.advance)?;
        advance.frees_empty_lists = model.frees_empty_lists;
        if let Some(wasi_state) = &mut instance.store.data_mut().wasi_state {
            **wasi_state = WasiState::new(&setup);
        }
        Ok(Self { instance, advance, model: model.clone(), setup })
    }
}

/// The calls into the guest. Their faults have not yet been masked by the model's terms.
impl Guest {
    fn call_start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        let start = self.instance.export(&self.model.component.start)?;
        let store = &mut self.instance.store;
        let Setup { name, key, warm_up, until, start: start_date, parameters, peers } =
            &*self.setup;
        let mut peer_runs = Vec::new();
        for PeerRun { port, name, first, count } in peers {
            let mut run = RecordBytes::<{ peer_run::SIZE }>::new();
            run.set_u32(peer_run::PORT, *port);
            run.set_list(peer_run::NAME, start.lower_string(store, name)?);
            run.set_optional_u32(peer_run::FIRST, *first);
            run.set_u32(peer_run::COUNT, *count);
            peer_runs.extend(run.0);
        }
        let mut until_attribute = RecordBytes::<{ attribute::SIZE }>::new();
        until_attribute.set_list(attribute::KEY, start.lower_string(store, "until")?);
        until_attribute
            .set_list(attribute::VALUE, start.lower_string(store, &until.0.to_string())?);
        let attribute_count = 1u32;
        let name = start.lower_string(store, name)?;
        // The canonical ABI flattens the record `setup` into one argument for each of its scalars.
        let arguments = (
            name.address,
            name.length,
            key.0,
            key.1,
            warm_up.0,
            u32::from(start_date.is_some()),
            start_date.unwrap_or(0),
            start.lower_bytes(store, 1, parameters)?,
            parameters.len() as u32,
            start.lower_bytes(store, peer_run::ALIGN, &peer_runs)?,
            peers.len() as u32,
            u32::from(context.wants_observations()),
            start.lower_bytes(store, attribute::ALIGN, &until_attribute.0)?,
            attribute_count,
        );
        store.data_mut().call_kind = CallKind::Start;
        let started = start.call(store, Some(context), arguments, |view, at| {
            let result = view.value(at, start_result::SIZE)?;
            let is_refusal = result.tag(0)?;
            if !is_refusal {
                return result.next_event(start_result::PAYLOAD);
            }
            let mut budget =
                CopyBudget { what: "a refusal that is", bytes_left: MAX_REFUSAL_BYTES };
            let parameter = budget.text(result, start_result::PAYLOAD + refusal::PARAMETER)?;
            let reason = budget.text(result, start_result::PAYLOAD + refusal::REASON)?;
            Err(Cause::Refused { parameter, reason })
        });
        store.data_mut().call_kind = CallKind::Other;
        started
    }

    #[inline]
    fn call_advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let advance = &self.advance;
        let store = &mut self.instance.store;
        let inbox_bytes =
            inbox.iter().map(|message| INBOX_HEADER_BYTES + message.payload.len()).sum();
        let Allocation { address, bytes: mut unwritten } =
            advance.allocate(store, 1, inbox_bytes)?;
        for Message { port, peer, class, arrival, payload, .. } in inbox {
            let arrived = arrival.time();
            let length = payload.len();
            let (port, class) = match &self.model.disclosure {
                None => (*port, *class),
                Some(disclosure) => {
                    (disclosure.ports[*port as usize], disclosure.classes[*class as usize])
                }
            };
            let header =
                [port, *peer, class, length as u32, arrived as u32, (arrived >> 32) as u32];
            let (entry, rest) = unwritten.split_at_mut(INBOX_HEADER_BYTES + length);
            entry[..INBOX_HEADER_BYTES]
                .copy_from_slice(header.map(u32::to_le_bytes).as_flattened());
            entry[INBOX_HEADER_BYTES..].copy_from_slice(payload);
            unwritten = rest;
        }
        let now = context.now();
        let until = context.horizon();
        let arguments =
            (now.time(), now.step(), until.time(), until.step(), address, inbox_bytes as u32);
        advance.call(store, Some(context), arguments, |view, at| {
            view.value(at, ADVANCE_RESULT_SIZE)?.next_event(0)
        })
    }

    fn call_measures(&mut self, time: Duration) -> Result<Vec<Reading>, Cause> {
        let measures = self.instance.export(&self.model.component.measures)?;
        let declared = &self.model.descriptor().measures;
        self.instance.store.data_mut().closing_warnings.clear();
        if let Some(wasi_state) = &mut self.instance.store.data_mut().wasi_state {
            wasi_state.set_measuring_time(time);
        }
        measures.call(&mut self.instance.store, None, time.0, |view, at| {
            let mut budget =
                CopyBudget { what: "measures that are", bytes_left: MAX_READINGS_BYTES };
            let mut names = HashSet::new();
            let mut readings = Vec::new();
            for item in view.value(at, list::SIZE)?.list(0, reading::SIZE)? {
                let own_index = item.u32(reading::MEASURE);
                let public_index = match &self.model.disclosure {
                    None => Some(own_index),
                    Some(disclosure) => disclosure::public_index(&disclosure.measures, own_index),
                };
                let Some(measure) = public_index else { continue };
                let label = budget.text(item, reading::LABEL)?;
                let declared = declared.get(measure as usize);
                let declared =
                    declared.ok_or_else(|| abi_violation("a measure that it has not declared"))?;
                let name = declared.labelled(&label);
                budget.spend(size_of::<Reading>() + name.len())?;
                if !names.insert(name.clone()) {
                    return Err(abi_violation(&format!("two values of the measure `{name}`")));
                }
                readings.push(Reading { name, measure, value: item.f64(reading::VALUE) });
            }
            Ok(readings)
        })
    }
}

impl Federate for Guest {
    type Snapshot = Snapshot;

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        self.call_start(context).map_err(|cause| self.model.mask_fault(cause))
    }

    #[inline]
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        self.call_advance(context, inbox).map_err(|cause| self.model.mask_fault(cause))
    }

    fn measures(&mut self, at: Duration) -> Result<Vec<Reading>, Cause> {
        self.call_measures(at).map_err(|cause| self.model.mask_fault(cause))
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.instance.store.data_mut().closing_warnings)
    }

    fn save(&mut self, previous: Option<&Snapshot>) -> (Snapshot, usize) {
        Snapshot::take(
            &mut self.instance,
            previous.or(Some(&self.model.instance_pool.initial_state)),
        )
    }

    fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Cause> {
        // A memory cannot shrink, so rolling back past a growth of memory needs a new instance.
        if !snapshot.can_restore(&self.instance) {
            *self = Self::instantiate(
                &self.model,
                self.setup.clone(),
                ConstructorKey::needed_by(&self.model),
            )
            .map_err(|cause| self.model.mask_fault(cause))?;
        }
        snapshot.restore(&mut self.instance).map_err(|cause| self.model.mask_fault(cause))
    }
}
