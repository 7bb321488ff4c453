//! A sandboxed model as a federate of the kernel.

use std::collections::HashSet;
use std::sync::Arc;

use hermis_descriptor::{PeerRun, ReferenceModel};
use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Reading};

use crate::abi::{Allowance, bad};
use crate::instance::{Advance, Instance};
use crate::store::Export;
use crate::wasi::Ambient;
use crate::{Image, Model, Setup, Snapshot, veil};

/// What comes before each payload in an `inbox`.
const HEADER: usize = 24;
const MAX_READINGS_BYTES: usize = 64 << 20;

/// One instance of a model, in a store of its own.
pub struct Guest {
    instance: Instance,
    /// The other exports are found when needed.
    advance: Export<Advance>,
    model: Model,
    setup: Arc<Setup>,
}

impl Guest {
    /// Instantiates a model. The kernel starts it.
    ///
    /// # Errors
    ///
    /// If the model traps or passes its limits while its modules initialise.
    pub fn new(model: &Model, mut setup: Setup) -> Result<Self, Cause> {
        if let Some(veil) = &model.veil {
            setup.parameters = veil.parameters(&setup.parameters).into();
            setup.peers.iter_mut().for_each(|run| run.port = veil.ports[run.port as usize]);
        }
        Self::instantiate(model, Arc::new(setup), model.draws_early)
            .map_err(|cause| model.mask(cause))
    }

    /// The reference models that its ports follow, as it said when it started. A rollback may
    /// forget them.
    pub fn follows(&self) -> impl Iterator<Item = (u32, ReferenceModel)> {
        self.instance.store.data().follows.iter().copied()
    }

    /// Its state, to be stored.
    pub fn image(&mut self) -> Image {
        Image::take(&mut self.instance, &self.model.spares.first)
    }

    /// Takes a stored state in place of starting. False if it is not one of this model's.
    #[must_use]
    pub fn resume(&mut self, image: &Image) -> bool {
        // An image holds what differs from an instance that was made with no key.
        if self.model.draws_early {
            let Ok(plain) = Self::instantiate(&self.model, self.setup.clone(), false) else {
                return false;
            };
            *self = plain;
        }
        image.put(&mut self.instance).is_some()
    }

    /// Ends it, so that a later guest of its model may have its memory. That one begins with the
    /// very state of a new instance.
    pub fn retire(self) {
        if !self.model.draws_early {
            self.model.spares.give(self.instance);
        }
    }

    fn instantiate(model: &Model, setup: Arc<Setup>, has_key: bool) -> Result<Self, Cause> {
        let keyed = has_key.then_some(&*setup);
        let new =
            || Instance::new(&model.code, model.descriptor().clone(), model.veil.clone(), keyed);
        let mut instance = model.spares.take().unwrap_or_else(new)?;
        let mut advance = instance.export(&model.code.advance)?;
        advance.frees_empty = model.frees_empty;
        if let Some(ambient) = &mut instance.store.data_mut().ambient {
            **ambient = Ambient::new(&setup);
        }
        Ok(Self { instance, advance, model: model.clone(), setup })
    }
}

/// The calls, with their faults as the model tells them.
impl Guest {
    fn call_start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        let (start, store) =
            (self.instance.export(&self.model.code.start)?, &mut self.instance.store);
        let Setup { name, key, warm_up, until, start: date, parameters, peers } = &*self.setup;
        let (name, align, name_length) = start.encoding.encode(name);
        let mut runs = Vec::new();
        for PeerRun { port, name, first, count } in peers {
            let (name, align, length) = start.encoding.encode(name);
            let name = start.lower(store, align, &name)?;
            let words = [*port, name, length, first.is_some().into(), first.unwrap_or(0), *count];
            runs.extend(words.map(u32::to_le_bytes).as_flattened());
        }
        let mut attributes = Vec::new();
        for text in ["until", &until.0.to_string()] {
            let (text, align, length) = start.encoding.encode(text);
            let words = [start.lower(store, align, &text)?, length];
            attributes.extend(words.map(u32::to_le_bytes).as_flattened());
        }
        let setup = (
            start.lower(store, align, &name)?,
            name_length,
            key.0,
            key.1,
            warm_up.0,
            u32::from(date.is_some()),
            date.unwrap_or(0),
            start.lower(store, 1, parameters)?,
            parameters.len() as u32,
            start.lower(store, 4, &runs)?,
            peers.len() as u32,
            u32::from(context.keeps_series()),
            start.lower(store, 4, &attributes)?,
            1u32,
        );
        store.data_mut().starting = true;
        let started = start.call(store, Some(context), setup, |view, at| {
            let result = view.value(at, 32)?;
            if !result.tag(0)? {
                return result.next_event(8);
            }
            let mut allowance = Allowance { what: "a refusal that is", bytes: 1 << 16 };
            let (parameter, reason) = (allowance.text(result, 8)?, allowance.text(result, 16)?);
            Err(Cause::Refused { parameter, reason })
        });
        store.data_mut().starting = false;
        started
    }

    #[inline]
    fn call_advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let (advance, store) = (&self.advance, &mut self.instance.store);
        let length = inbox.iter().map(|message| HEADER + message.payload.len()).sum();
        let (list, mut room) = advance.allocate(store, 1, length)?;
        for Message { port, peer, class, arrival, payload, .. } in inbox {
            let (arrived, length) = (arrival.time(), payload.len());
            let (port, class) = match &self.model.veil {
                None => (*port, *class),
                Some(veil) => (veil.ports[*port as usize], veil.classes[*class as usize]),
            };
            let words = [port, *peer, class, length as u32, arrived as u32, (arrived >> 32) as u32];
            let (own, rest) = room.split_at_mut(HEADER + length);
            own[..HEADER].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
            own[HEADER..].copy_from_slice(payload);
            room = rest;
        }
        let (at, until) = (context.now(), context.horizon());
        let arguments = (at.time(), at.step(), until.time(), until.step(), list, length as u32);
        advance.call(store, Some(context), arguments, |view, at| view.value(at, 24)?.next_event(0))
    }

    fn call_measures(&mut self, at: Duration) -> Result<Vec<Reading>, Cause> {
        let measures = self.instance.export(&self.model.code.measures)?;
        let declared = &self.model.descriptor().measures;
        self.instance.store.data_mut().closing_warnings.clear();
        if let Some(ambient) = &mut self.instance.store.data_mut().ambient {
            ambient.measure_at(at);
        }
        measures.call(&mut self.instance.store, None, at.0, |view, at| {
            let mut allowance = Allowance { what: "measures that are", bytes: MAX_READINGS_BYTES };
            let mut names = HashSet::new();
            let disclosed = view.value(at, 8)?.list(0, 24)?.filter_map(|reading| {
                let (own, veil) = (reading.u32(0), self.model.veil.as_ref());
                Some((veil.map_or(Some(own), |veil| veil::public(&veil.measures, own))?, reading))
            });
            let readings = disclosed.map(|(measure, reading)| {
                let label = allowance.text(reading, 4)?;
                let declared = declared.get(measure as usize);
                let declared = declared.ok_or_else(|| bad("a measure that it has not declared"))?;
                let name = declared.labelled(&label);
                allowance.spend(size_of::<Reading>() + name.len())?;
                if !names.insert(name.clone()) {
                    return Err(bad(&format!("two values of the measure `{name}`")));
                }
                Ok(Reading { name, measure, value: reading.f64(16) })
            });
            readings.collect()
        })
    }
}

impl Federate for Guest {
    type Snapshot = Snapshot;

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        self.call_start(context).map_err(|cause| self.model.mask(cause))
    }

    #[inline]
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        self.call_advance(context, inbox).map_err(|cause| self.model.mask(cause))
    }

    fn measures(&mut self, at: Duration) -> Result<Vec<Reading>, Cause> {
        self.call_measures(at).map_err(|cause| self.model.mask(cause))
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.instance.store.data_mut().closing_warnings)
    }

    fn save(&mut self, previous: Option<&Snapshot>) -> (Snapshot, usize) {
        Snapshot::take(&mut self.instance, previous.or(Some(&self.model.spares.first)))
    }

    fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Cause> {
        // A memory cannot shrink, so the way back past a growth is a new instance.
        if !snapshot.fits(&self.instance) {
            *self = Self::instantiate(&self.model, self.setup.clone(), self.model.draws_early)
                .map_err(|cause| self.model.mask(cause))?;
        }
        snapshot.put_back(&mut self.instance).map_err(|cause| self.model.mask(cause))
    }
}
