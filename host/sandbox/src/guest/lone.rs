//! The calls to one federate through the interface `model`.

use std::sync::Arc;

use hermis_kernel::{Cause, Context, Duration, Instant, Message, Readings};
use wasmtime::Store;

use super::{inbox, readings, start};
use crate::instance::{AdvanceArguments, Instance};
use crate::layout::ADVANCE_RESULT_SIZE;
use crate::store::{Allocation, Export, HostState};
use crate::wasi::WasiState;
use crate::{Model, Setup};

pub(super) struct LoneCalls {
    /// Only this export is called often. The others are looked up when they are needed.
    advance: Export<AdvanceArguments>,
    pub(super) setup: Arc<Setup>,
}

impl LoneCalls {
    pub(super) fn new(
        instance: &mut Instance,
        model: &Model,
        setup: Arc<Setup>,
    ) -> Result<Self, Cause> {
        let mut advance = instance.export(&model.component.advance)?;
        advance.frees_empty_lists = model.frees_empty_lists;
        if let Some(wasi_state) = &mut instance.store.data_mut().wasi_state {
            **wasi_state = WasiState::new(&setup);
        }
        Ok(Self { advance, setup })
    }

    pub(super) fn start(
        &self,
        instance: &mut Instance,
        model: &Model,
        context: &mut Context,
    ) -> Result<Instant, Cause> {
        let export = instance.export(&model.component.start)?;
        start::call(&export, &mut instance.store, &self.setup, context)
    }

    #[inline]
    pub(super) fn advance(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        context: &mut Context,
        messages: &[Message],
    ) -> Result<Instant, Cause> {
        let length = inbox::length(messages, inbox::HEADER_BYTES);
        let Allocation { address, bytes: mut space } = self.advance.allocate(store, 1, length)?;
        for message in messages {
            space = inbox::write(space, message, model.disclosure.as_deref())
                .expect("the inbox has been measured");
        }
        let now = context.now();
        let until = context.horizon();
        let arguments =
            (now.time(), now.step(), until.time(), until.step(), address, length as u32);
        self.advance.call(store, Some(context), arguments, |view, at| {
            view.value(at, ADVANCE_RESULT_SIZE)?.next_event(0)
        })
    }

    pub(super) fn measures(
        instance: &mut Instance,
        model: &Model,
        time: Duration,
    ) -> Result<Readings, Cause> {
        let measures = instance.export(&model.component.measures)?;
        if let Some(wasi_state) = &mut instance.store.data_mut().wasi_state {
            wasi_state.set_measuring_time(time);
        }
        measures.call(&mut instance.store, None, time.0, |view, at| readings::lift(view, at, model))
    }
}
