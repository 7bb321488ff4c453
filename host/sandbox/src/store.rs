//! The host's data in a guest's store, and the calls into the guest, during which the store borrows
//! the kernel's context.

use std::collections::BTreeSet;
use std::ptr::NonNull;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure, Measure, ReferenceModel};
use hermis_kernel::{Cause, Context};
use wasmtime::{
    Memory, ResourceLimiter, Store, StoreContextMut, Trap, TypedFunc, UpdateDeadline,
    WasmBacktrace, WasmParams,
};

use crate::abi::{self, Encoding, GuestList, MemoryView, abi_violation};
use crate::backtrace::DebuggableModule;
use crate::control_block::{ControlBlock, PoolState, Turn};
use crate::instance::CompiledComponent;
use crate::wasi::WasiState;
use crate::watchdog::ProgressWatch;
use crate::{FollowedModel, Limits, backtrace, disclosure};

/// The bytes that one table entry counts for against the memory limit.
const TABLE_ENTRY_BYTES: usize = 8;

/// A memory of 32 bits has no more than this many bytes that an allocator can use.
const MAX_POOL_BYTES: usize = 0xffff_0000;

/// The most warnings that are kept from one reading of a guest's measures.
const MAX_CLOSING_WARNINGS: usize = 16;

pub(crate) type Realloc = TypedFunc<(u32, u32, u32, u32), u32>;

/// Whether the guest is in its call to `start`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CallKind {
    Start,
    Other,
}

/// The kernel's context, which is lent to the store for the length of one call.
struct ContextLoan(NonNull<Context>);

#[expect(unsafe_code)]
// SAFETY: a loan stands for a `&mut Context`, which is `Send`.
unsafe impl Send for ContextLoan where for<'a> &'a mut Context: Send {}

/// The host's data in a store. None of it is state of the model, so no snapshot needs it.
pub(crate) struct HostState {
    loan: Option<ContextLoan>,
    descriptor: Arc<Descriptor>,
    /// If the model has a disclosure, `descriptor` is the public descriptor.
    pub(crate) disclosure: Option<Arc<Disclosure>>,
    limits: Limits,
    debuggable_modules: Arc<[DebuggableModule]>,
    /// This is present only while the instance is used as a pool.
    pub(crate) pool: Option<PoolState>,
    /// The bytes of all the guest's memories and tables.
    used_bytes: usize,
    watch: ProgressWatch,
    /// This is present only for a model that imports WASI.
    pub(crate) wasi_state: Option<Box<WasiState>>,
    pub(crate) call_kind: CallKind,
    pub(crate) reference_models: BTreeSet<FollowedModel>,
    /// The warnings that the guest has logged outside `start` and `advance`.
    pub(crate) closing_warnings: Vec<String>,
}

impl HostState {
    pub(crate) fn new_store(
        component: &CompiledComponent,
        descriptor: Arc<Descriptor>,
        disclosure: Option<Arc<Disclosure>>,
    ) -> Store<Self> {
        let state = Self {
            loan: None,
            descriptor,
            disclosure,
            limits: component.limits,
            debuggable_modules: component.debuggable_modules.clone(),
            pool: None,
            used_bytes: 0,
            watch: ProgressWatch::default(),
            wasi_state: None,
            call_kind: CallKind::Other,
            reference_models: BTreeSet::new(),
            closing_warnings: Vec::new(),
        };
        let mut store = Store::new(&component.engine, state);
        store.limiter(|state| state);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|mut store| {
            let turn = current_turn(&mut store);
            let state = store.data_mut();
            state.watch.tick(turn, state.limits.timeout)?;
            Ok(UpdateDeadline::Continue(1))
        });
        store
    }

    #[inline]
    pub(crate) fn has_context(&self) -> bool {
        self.loan.is_some()
    }

    #[inline]
    pub(crate) fn context(&mut self) -> Result<&mut Context, Cause> {
        Ok(self.context_and_disclosure()?.0)
    }

    #[inline]
    pub(crate) fn context_and_disclosure(
        &mut self,
    ) -> Result<(&mut Context, Option<&Disclosure>), Cause> {
        let Some(ContextLoan(context)) = &mut self.loan else {
            return Err(Cause::Failed("it called the host outside `start` and `advance`".into()));
        };
        #[expect(unsafe_code)]
        // SAFETY: only `call_with_context` sets the loan, from a `&mut Context` that it holds and
        // does not touch until it has cleared the loan again. The result borrows `self`, so it is
        // unique.
        let context = unsafe { context.as_mut() };
        Ok((context, self.disclosure.as_deref()))
    }

    /// Logs any unfinished line that the guest has printed, so that nothing is carried from one
    /// instant to the next.
    #[inline]
    pub(crate) fn end_instant(&mut self) -> Result<(), Cause> {
        if self.wasi_state.is_none() { Ok(()) } else { self.with_wasi_state(WasiState::flush) }
    }

    pub(crate) fn with_wasi_state<T>(
        &mut self,
        body: impl FnOnce(&mut WasiState, Option<&mut Context>) -> T,
    ) -> T {
        let mut wasi_state = self.wasi_state.take().unwrap_or_default();
        let result = body(&mut wasi_state, self.context().ok());
        self.wasi_state = Some(wasi_state);
        result
    }

    #[inline]
    pub(crate) fn measure(&self, index: u32) -> Result<&Measure, Cause> {
        let measure = self.descriptor.measures.get(index as usize);
        measure.ok_or_else(|| abi_violation("a measure that it has not declared"))
    }

    pub(crate) fn follow(&mut self, port: u32, model: u32) -> Result<(), Cause> {
        if self.call_kind != CallKind::Start {
            return Err(Cause::Failed("it called `follow` outside `start`".into()));
        }
        let Some(port) = self
            .disclosure
            .as_ref()
            .map_or(Some(port), |disclosure| disclosure::public_index(&disclosure.ports, port))
        else {
            return Ok(());
        };
        self.descriptor.ports.get(port as usize).ok_or_else(|| abi_violation("an unknown port"))?;
        let model = ReferenceModel::ALL.get(model as usize);
        let model = *model.ok_or_else(|| abi_violation("an unknown reference model"))?;
        let federate = self.context()?.federate();
        self.reference_models.insert(FollowedModel { federate, port, model });
        Ok(())
    }

    pub(crate) fn add_closing_warning(&mut self, text: &str) {
        if self.closing_warnings.len() < MAX_CLOSING_WARNINGS {
            self.closing_warnings
                .push(text.chars().take(crate::imports::MAX_REASON_LENGTH).collect());
        }
    }

    /// Ends a call that has failed, or whose guest uses WASI.
    #[inline(never)]
    fn end_unusual_call<R>(&mut self, outcome: wasmtime::Result<R>) -> Result<R, Cause> {
        let outcome = outcome.map_err(|error| self.cause_of(error));
        if self.wasi_state.is_none() {
            return outcome;
        }
        self.with_wasi_state(|wasi_state, context| wasi_state.end_call(context, outcome))
    }

    /// Converts an error of wasmtime's to the cause of a fault.
    #[cold]
    pub(crate) fn cause_of(&self, error: wasmtime::Error) -> Cause {
        if let Some(cause) = error.downcast_ref::<Cause>() {
            return cause.clone();
        }
        match error.downcast_ref::<Trap>() {
            Some(Trap::StackOverflow) => Cause::StackExhausted(self.limits.stack),
            Some(trap) => {
                // The names and lines of a model's source are never disclosed if the model has
                // terms.
                let calls =
                    error.downcast_ref::<WasmBacktrace>().filter(|_| self.disclosure.is_none());
                let reason = trap.to_string().replace("wasm trap", "it trapped");
                let calls = calls.map(|calls| backtrace::describe(calls, &self.debuggable_modules));
                Cause::Failed(reason + &calls.unwrap_or_default())
            }
            // Only the root cause is shown, because the outer layers of the error have a backtrace.
            None => Cause::Host(error.root_cause().to_string()),
        }
    }

    /// The members of a pool share one allocator, so they have the sum of their limits together.
    fn memory_limit(&self) -> usize {
        let joint =
            self.limits.memory.saturating_mul(self.pool.map_or(1, |pool| pool.members as usize));
        joint.min(MAX_POOL_BYTES).max(self.limits.memory)
    }

    fn count_growth(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        let limit = self.memory_limit();
        let used_bytes = self.used_bytes.saturating_add(bytes);
        // One step of this size is the running member's own, and would have failed alone too.
        let is_over_own_limit = bytes > self.limits.memory && self.has_context();
        match self.pool {
            Some(PoolState { members: members @ 2.., .. })
                if used_bytes > limit && !is_over_own_limit =>
            {
                Err(Cause::PoolOutOfMemory { members, bytes: limit }.into())
            }
            _ if used_bytes > limit || is_over_own_limit => {
                Err(Cause::OutOfMemory(self.limits.memory).into())
            }
            _ => {
                self.used_bytes = used_bytes;
                Ok(true)
            }
        }
    }
}

/// The turn that a guest is in, if its call has turns. A pool's word for it counts only if it could
/// be true, so that a pool cannot feign progress.
fn current_turn(store: &mut StoreContextMut<'_, HostState>) -> Option<Turn> {
    let Some(pool) = store.data().pool else {
        return Some(Turn { at: store.data_mut().context().ok()?.now(), member: 0 });
    };
    let (memory, state) = pool.memory.data_and_store_mut(store);
    let turn = ControlBlock::at(memory, pool.address).ok()?.turn();
    state.context().ok()?.allows_turn(turn.at, turn.member).then_some(turn)
}

impl ResourceLimiter for HostState {
    fn memory_growing(
        &mut self,
        from: usize,
        to: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if to <= self.memory_limit() && maximum.is_some_and(|maximum| to > maximum) {
            return Ok(false);
        }
        self.count_growth(to - from)
    }

    /// A guest must not see the machine run short, or its results would depend on the machine.
    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        Err(error)
    }

    fn table_growing(
        &mut self,
        from: usize,
        to: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.count_growth((to - from).saturating_mul(TABLE_ENTRY_BYTES))
    }
}

/// Runs guest code with room for `limit` bytes of stack, and switches to a new stack if this
/// thread's stack is too small.
#[inline]
pub(crate) fn with_stack<T>(limit: usize, run: impl FnOnce() -> T) -> T {
    /// The stack for the host's own calls, when the guest calls the host from its deepest frame.
    const HOST_STACK_BYTES: usize = 256 << 10;
    if limit <= Limits::USUAL_STACK {
        return run();
    }
    stacker::maybe_grow(limit + HOST_STACK_BYTES, limit + 2 * HOST_STACK_BYTES, run)
}

/// Calls one of the guest's functions from the host.
#[inline]
fn call_guest<P: WasmParams, R: wasmtime::WasmResults>(
    function: &TypedFunc<P, R>,
    store: &mut Store<HostState>,
    parameters: P,
) -> Result<R, Cause> {
    let outcome = with_stack(store.data().limits.stack, || function.call(&mut *store, parameters));
    outcome.map_err(|error| store.data().cause_of(error))
}

/// Calls an export, and lends the context to the store for the length of the call.
#[inline(always)]
pub(crate) fn call_with_context<P: WasmParams, R: wasmtime::WasmResults>(
    function: &TypedFunc<P, R>,
    store: &mut Store<HostState>,
    context: Option<&mut Context>,
    parameters: P,
) -> Result<R, Cause> {
    let state = store.data_mut();
    state.loan = context.map(|context| ContextLoan(context.into()));
    state.watch.begin_call();
    let guard = EndLoanOnDrop(store);
    let limit = guard.0.data().limits.stack;
    match with_stack(limit, || function.call(&mut *guard.0, parameters)) {
        Ok(results) if guard.0.data().wasi_state.is_none() => Ok(results),
        outcome => guard.0.data_mut().end_unusual_call(outcome),
    }
}

/// An export that returns the address of its result.
pub(crate) struct Export<P> {
    pub(crate) function: TypedFunc<P, u32>,
    pub(crate) memory: Memory,
    pub(crate) realloc: Option<Realloc>,
    pub(crate) post_return: Option<TypedFunc<u32, ()>>,
    pub(crate) encoding: Encoding,
    /// Whether the guest frees an empty list, so that even an empty list must come from the guest's
    /// allocator.
    pub(crate) frees_empty_lists: bool,
}

/// Memory that the guest has allocated for the host to fill.
pub(crate) struct Allocation<'a> {
    pub(crate) address: u32,
    pub(crate) bytes: &'a mut [u8],
}

/// Ends the loan of the context, even if the call unwinds.
struct EndLoanOnDrop<'a>(&'a mut Store<HostState>);

impl Drop for EndLoanOnDrop<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.data_mut().loan = None;
    }
}

impl<P: WasmParams> Export<P> {
    /// Calls the export, and lets `lift` read the result from the guest's memory.
    #[inline]
    pub(crate) fn call<T>(
        &self,
        store: &mut Store<HostState>,
        context: Option<&mut Context>,
        parameters: P,
        lift: impl FnOnce(MemoryView<'_>, u32) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let at = call_with_context(&self.function, store, context, parameters)?;
        let value =
            lift(MemoryView { memory: self.memory.data(&*store), encoding: self.encoding }, at)?;
        if let Some(post_return) = &self.post_return {
            call_guest(post_return, store, at)?;
        }
        Ok(value)
    }

    /// Asks the guest to allocate memory for an argument.
    #[inline]
    pub(crate) fn allocate<'a>(
        &self,
        store: &'a mut Store<HostState>,
        align: u32,
        size: usize,
    ) -> Result<Allocation<'a>, Cause> {
        if size == 0 && !self.frees_empty_lists {
            return Ok(Allocation { address: align, bytes: &mut [] });
        }
        let size = u32::try_from(size).map_err(|_| Cause::OutOfMemory(u32::MAX as usize))?;
        let realloc = self.realloc.as_ref().ok_or_else(|| abi_violation("no allocator"))?;
        store.data_mut().watch.begin_call();
        let at = call_guest(realloc, store, (0, 0, align, size))?;
        let memory = self.memory.data_mut(store);
        let range = abi::checked_range(memory, at, size.into())?;
        Ok(Allocation { address: at, bytes: &mut memory[range] })
    }

    /// Copies an argument into the guest, and returns its address.
    pub(crate) fn lower_bytes(
        &self,
        store: &mut Store<HostState>,
        align: u32,
        bytes: &[u8],
    ) -> Result<u32, Cause> {
        let allocation = self.allocate(store, align, bytes.len())?;
        allocation.bytes.copy_from_slice(bytes);
        Ok(allocation.address)
    }

    /// Copies a string into the guest, in the guest's encoding.
    pub(crate) fn lower_string(
        &self,
        store: &mut Store<HostState>,
        text: &str,
    ) -> Result<GuestList, Cause> {
        let encoded = self.encoding.encode(text);
        let address = self.lower_bytes(store, encoded.align, &encoded.bytes)?;
        Ok(GuestList { address, length: encoded.length })
    }
}
