//! The calls to a pool through the interface `pool`.

use std::collections::VecDeque;

use hermis_kernel::{Cause, Context, Duration, Instant, Message, Readings};
use wasmtime::{Store, TypedFunc};

use super::start::StartArguments;
use super::{inbox, readings, start, undisclosed};
use crate::abi::{abi_violation, checked_range};
use crate::control_block::{ControlBlock, InboxSpace, PoolState, Turn};
use crate::instance::Instance;
use crate::store::{Export, HostState, call_with_context};
use crate::{Model, Setup};

/// Each message in a pool's inbox follows the index of its member.
const MEMBER_BYTES: usize = size_of::<u32>();
const CAN_POOL: &str = "the model can be pooled";

pub(super) struct PoolCalls {
    state: PoolState,
    run: TypedFunc<(), ()>,
    reserve_inbox: TypedFunc<u32, ()>,
    add_member: Export<StartArguments>,
    measures: Export<(u32, u64)>,
    /// The set-ups of the members that have yet to be started.
    pub(super) unstarted: VecDeque<Setup>,
}

impl PoolCalls {
    pub(super) fn new(instance: &mut Instance, model: &Model, members: u32) -> Result<Self, Cause> {
        let functions = model.component.pool.as_ref().expect(CAN_POOL);
        let measures = instance.export(&functions.measures)?;
        let address = model.control_block.expect(CAN_POOL);
        let state =
            PoolState { memory: measures.memory, address, members, has_failed_in_outbox: false };
        instance.store.data_mut().pool = Some(state);
        Ok(Self {
            state,
            run: instance.plain_export(&functions.run)?,
            reserve_inbox: instance.plain_export(&functions.reserve_inbox)?,
            add_member: instance.export(&functions.add_member)?,
            measures,
            unstarted: VecDeque::new(),
        })
    }

    pub(super) fn members(&self) -> u32 {
        self.state.members
    }

    #[inline]
    fn control_block<'a>(
        &self,
        store: &'a mut Store<HostState>,
    ) -> Result<ControlBlock<'a>, Cause> {
        ControlBlock::at(self.state.memory.data_mut(store), self.state.address)
    }

    /// Ends a call that has failed. The context is left in the turn that is to blame. A fault in
    /// the outbox came before `cause`, and takes its place.
    #[cold]
    fn locate_fault(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        context: &mut Context,
        cause: Cause,
    ) -> Cause {
        let state = store.data_mut().pool.replace(self.state);
        if state.is_some_and(|state| state.has_failed_in_outbox) {
            return cause;
        }
        let disclosure = model.disclosure.as_deref();
        let caught_up = self.control_block(store).and_then(|mut block| {
            // A time-out comes at any moment, so an impossible turn would differ from run to run.
            let Turn { at, member } = block.turn();
            if matches!(cause, Cause::TimedOut(_)) && !context.allows_turn(at, member) {
                return block.read_outbox(context, disclosure);
            }
            block.catch_up(context, disclosure)
        });
        caught_up.err().unwrap_or(cause)
    }

    pub(super) fn add_member(
        &mut self,
        instance: &mut Instance,
        model: &Model,
        context: &mut Context,
    ) -> Result<Instant, Cause> {
        if context.member() == 0 {
            let open =
                instance.plain_export(&model.component.pool.as_ref().expect(CAN_POOL).open)?;
            let address: u32 = call_with_context(&open, &mut instance.store, None, self.members())?;
            if address != self.state.address {
                return Err(abi_violation("another address for its control block than before"));
            }
        }
        let store = &mut instance.store;
        let setup =
            undisclosed(model, self.unstarted.pop_front().expect("each member starts once"));
        if self.unstarted.is_empty() {
            self.unstarted.shrink_to_fit();
        }
        self.control_block(store)?.begin_call(context, 0);
        let first_event = start::call(&self.add_member, store, &setup, context)
            .map_err(|cause| self.locate_fault(store, model, context, cause))?;
        self.control_block(store)?.catch_up(context, model.disclosure.as_deref())?;
        Ok(first_event)
    }

    /// Writes the inbox and the control block. Returns false if the inbox is too small.
    #[inline(always)]
    fn prepare_run(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        context: &Context,
        messages: &[Message],
    ) -> Result<bool, Cause> {
        let memory = self.state.memory.data_mut(store);
        let InboxSpace { address, capacity } =
            ControlBlock::at(memory, self.state.address)?.inbox_space();
        let range = checked_range(memory, address, capacity as u64)?;
        let unused = messages.iter().try_fold(&mut memory[range], |space, message| {
            let (member, rest) = space.split_first_chunk_mut::<MEMBER_BYTES>()?;
            *member = context.member_of(message.receiver).to_le_bytes();
            inbox::write(rest, message, model.disclosure.as_deref())
        });
        let Some(length) = unused.map(|unused| capacity - unused.len()) else { return Ok(false) };
        ControlBlock::at(memory, self.state.address)?.begin_call(context, length);
        Ok(true)
    }

    #[cold]
    fn prepare_run_with_larger_inbox(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        context: &Context,
        messages: &[Message],
    ) -> Result<(), Cause> {
        let length = inbox::length(messages, MEMBER_BYTES + inbox::HEADER_BYTES);
        let bytes = u32::try_from(length).map_err(|_| Cause::OutOfMemory(u32::MAX as usize))?;
        call_with_context(&self.reserve_inbox, store, None, bytes)?;
        if !self.prepare_run(store, model, context, messages)? {
            return Err(abi_violation("a smaller inbox than was asked for"));
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn run(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        context: &mut Context,
        messages: &[Message],
    ) -> Result<Instant, Cause> {
        if !self.prepare_run(store, model, context, messages)?
            && let Err(cause) = self.prepare_run_with_larger_inbox(store, model, context, messages)
        {
            context.enter_turn(context.now(), context.member_of(messages[0].receiver))?;
            return Err(cause);
        }
        if let Err(cause) = call_with_context(&self.run, store, Some(context), ()) {
            return Err(self.locate_fault(store, model, context, cause));
        }
        let mut block = self.control_block(store)?;
        block.catch_up(context, model.disclosure.as_deref())?;
        Ok(block.end_run(context))
    }

    pub(super) fn measures(
        &self,
        store: &mut Store<HostState>,
        model: &Model,
        member: u32,
        time: Duration,
    ) -> Result<Readings, Cause> {
        self.measures
            .call(store, None, (member, time.0), |view, at| readings::lift(view, at, model))
    }
}
