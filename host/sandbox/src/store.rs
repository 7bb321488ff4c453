//! The host's side of a guest's store, and the calls during which it has the kernel's context.

use std::collections::BTreeSet;
use std::ptr::NonNull;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure, Measure, ReferenceModel};
use hermis_kernel::{Cause, Context};
use wasmtime::{
    Engine, Memory, ResourceLimiter, Store, Trap, TypedFunc, UpdateDeadline, WasmBacktrace,
    WasmParams,
};

use crate::abi::{self, Encoding, View, bad};
use crate::wasi::Ambient;
use crate::watchdog::Watch;
use crate::{Limits, backtrace, veil};

/// What a table entry counts for against the memory limit.
const TABLE_ENTRY_BYTES: usize = 8;

/// The most warnings that are kept from one reading of a guest's measures.
const MAX_CLOSING_WARNINGS: usize = 16;

pub(crate) type Realloc = TypedFunc<(u32, u32, u32, u32), u32>;

/// The kernel's context, for the length of one call.
struct Loan(NonNull<Context>);

#[expect(unsafe_code)]
// SAFETY: a loan stands for a `&mut Context`, which is `Send`.
unsafe impl Send for Loan where for<'a> &'a mut Context: Send {}

/// The host's data in a store. None of it is state of the model, so no snapshot needs it.
pub(crate) struct State {
    loan: Option<Loan>,
    descriptor: Arc<Descriptor>,
    /// With one, `descriptor` is its public one.
    pub(crate) veil: Option<Arc<Disclosure>>,
    limits: Limits,
    used: usize,
    watch: Watch,
    /// Only for a model that imports WASI.
    pub(crate) ambient: Option<Box<Ambient>>,
    pub(crate) starting: bool,
    pub(crate) follows: BTreeSet<(u32, ReferenceModel)>,
    /// The warnings that the guest has logged outside `start` and `advance`.
    pub(crate) closing_warnings: Vec<String>,
}

impl State {
    pub(crate) fn store(
        engine: &Engine,
        limits: Limits,
        descriptor: Arc<Descriptor>,
        veil: Option<Arc<Disclosure>>,
    ) -> Store<Self> {
        let state = Self {
            loan: None,
            descriptor,
            veil,
            limits,
            used: 0,
            watch: Watch::default(),
            ambient: None,
            starting: false,
            follows: BTreeSet::new(),
            closing_warnings: Vec::new(),
        };
        let mut store = Store::new(engine, state);
        store.limiter(|state| state);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|mut store| {
            let state = store.data_mut();
            let now = state.context().ok().map(|context| context.now());
            state.watch.tick(now, state.limits.timeout)?;
            Ok(UpdateDeadline::Continue(1))
        });
        store
    }

    #[inline]
    pub(crate) fn context(&mut self) -> Result<&mut Context, Cause> {
        let Some(Loan(context)) = &mut self.loan else {
            return Err(Cause::Failed("it called the host outside `start` and `advance`".into()));
        };
        #[expect(unsafe_code)]
        // SAFETY: only `Export::call` sets the loan, from a `&mut Context` that it holds and does
        // not touch until it has cleared the loan again. The result borrows `self`, so it is unique.
        Ok(unsafe { context.as_mut() })
    }

    /// Logs what the guest has printed of a line, so that nothing is held from one instant to the next.
    #[inline]
    pub(crate) fn end_instant(&mut self) -> Result<(), Cause> {
        if self.ambient.is_none() { Ok(()) } else { self.with_ambient(Ambient::flush) }
    }

    pub(crate) fn with_ambient<T>(
        &mut self,
        body: impl FnOnce(&mut Ambient, Option<&mut Context>) -> T,
    ) -> T {
        let mut ambient = self.ambient.take().unwrap_or_default();
        let result = body(&mut ambient, self.context().ok());
        self.ambient = Some(ambient);
        result
    }

    #[inline]
    pub(crate) fn measure(&self, index: u32) -> Result<&Measure, Cause> {
        let measure = self.descriptor.measures.get(index as usize);
        measure.ok_or_else(|| bad("a measure that it has not declared"))
    }

    pub(crate) fn follow(&mut self, port: u32, model: u32) -> Result<(), Cause> {
        if !self.starting {
            return Err(Cause::Failed("it called `follow` outside `start`".into()));
        }
        let Some(port) =
            self.veil.as_ref().map_or(Some(port), |veil| veil::public(&veil.ports, port))
        else {
            return Ok(());
        };
        self.descriptor.ports.get(port as usize).ok_or_else(|| bad("an unknown port"))?;
        let model = ReferenceModel::ALL.get(model as usize);
        self.follows.insert((port, *model.ok_or_else(|| bad("an unknown reference model"))?));
        Ok(())
    }

    pub(crate) fn warn_at_close(&mut self, text: &str) {
        if self.closing_warnings.len() < MAX_CLOSING_WARNINGS {
            self.closing_warnings.push(text.chars().take(crate::imports::MAX_REASON).collect());
        }
    }

    /// The fault behind an error of wasmtime's.
    #[cold]
    pub(crate) fn cause(&self, error: wasmtime::Error) -> Cause {
        if let Some(cause) = error.downcast_ref::<Cause>() {
            return cause.clone();
        }
        match error.downcast_ref::<Trap>() {
            Some(Trap::StackOverflow) => Cause::StackExhausted(self.limits.stack),
            Some(trap) => {
                // No terms disclose the names and lines of a model's source.
                let calls = error.downcast_ref::<WasmBacktrace>().filter(|_| self.veil.is_none());
                let words = trap.to_string().replace("wasm trap", "it trapped");
                Cause::Failed(words + &calls.map(backtrace::describe).unwrap_or_default())
            }
            // The outer layers of the error have a backtrace.
            None => Cause::Host(error.root_cause().to_string()),
        }
    }

    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        self.used = self.used.saturating_add(bytes);
        if self.used > self.limits.memory {
            self.used -= bytes;
            return Err(Cause::OutOfMemory(self.limits.memory).into());
        }
        Ok(true)
    }
}

impl ResourceLimiter for State {
    fn memory_growing(
        &mut self,
        from: usize,
        to: usize,
        most: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if to <= self.limits.memory && most.is_some_and(|most| to > most) {
            return Ok(false);
        }
        self.grow(to - from)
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
        self.grow((to - from).saturating_mul(TABLE_ENTRY_BYTES))
    }
}

/// Runs guest code where the stack has room for a limit, on a new stack if this thread's has not.
#[inline]
pub(crate) fn with_stack<T>(limit: usize, run: impl FnOnce() -> T) -> T {
    /// The room for the host's own calls, when the guest calls it from its deepest.
    const HOST_ROOM: usize = 256 << 10;
    if limit <= Limits::USUAL_STACK {
        return run();
    }
    stacker::maybe_grow(limit + HOST_ROOM, limit + 2 * HOST_ROOM, run)
}

/// Calls a function of the guest's from the host.
#[inline]
fn enter<P: WasmParams, R: wasmtime::WasmResults>(
    function: &TypedFunc<P, R>,
    store: &mut Store<State>,
    parameters: P,
) -> Result<R, Cause> {
    let outcome = with_stack(store.data().limits.stack, || function.call(&mut *store, parameters));
    outcome.map_err(|error| store.data().cause(error))
}

/// An export of the `model` interface. Each returns a pointer to its result.
pub(crate) struct Export<P> {
    pub(crate) function: TypedFunc<P, u32>,
    pub(crate) memory: Memory,
    pub(crate) realloc: Option<Realloc>,
    pub(crate) post_return: Option<TypedFunc<u32, ()>>,
    pub(crate) encoding: Encoding,
    /// Whether the guest frees an empty list, so that one must come from its allocator.
    pub(crate) frees_empty: bool,
}

/// Ends a loan, also when a call unwinds.
struct Lender<'a>(&'a mut Store<State>);

impl Drop for Lender<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.data_mut().loan = None;
    }
}

impl<P: WasmParams> Export<P> {
    /// Calls it, and lets `lift` read the result.
    #[inline]
    pub(crate) fn call<T>(
        &self,
        store: &mut Store<State>,
        context: Option<&mut Context>,
        parameters: P,
        lift: impl FnOnce(View<'_>, u32) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let state = store.data_mut();
        state.loan = context.map(|context| Loan(context.into()));
        state.watch.begin_call();
        let at = {
            let lender = Lender(store);
            let outcome = enter(&self.function, lender.0, parameters);
            match lender.0.data_mut() {
                state if state.ambient.is_none() => outcome?,
                state => {
                    state.with_ambient(|ambient, context| ambient.end_call(context, outcome))?
                }
            }
        };
        let value = lift(View { memory: self.memory.data(&*store), encoding: self.encoding }, at)?;
        if let Some(post_return) = &self.post_return {
            enter(post_return, store, at)?;
        }
        Ok(value)
    }

    /// Gets room for an argument from the guest, with its address.
    #[inline]
    pub(crate) fn allocate<'a>(
        &self,
        store: &'a mut Store<State>,
        align: u32,
        size: usize,
    ) -> Result<(u32, &'a mut [u8]), Cause> {
        if size == 0 && !self.frees_empty {
            return Ok((align, &mut []));
        }
        let size = u32::try_from(size).map_err(|_| Cause::OutOfMemory(u32::MAX as usize))?;
        let realloc = self.realloc.as_ref().ok_or_else(|| bad("no allocator"))?;
        store.data_mut().watch.begin_call();
        let at = enter(realloc, store, (0, 0, align, size))?;
        let memory = self.memory.data_mut(store);
        abi::span(memory, at, size.into()).map(|span| (at, &mut memory[span]))
    }

    /// Copies an argument into the guest.
    pub(crate) fn lower(
        &self,
        store: &mut Store<State>,
        align: u32,
        bytes: &[u8],
    ) -> Result<u32, Cause> {
        let (at, room) = self.allocate(store, align, bytes.len())?;
        room.copy_from_slice(bytes);
        Ok(at)
    }
}
