//! Implements the interfaces `host` and `pool-host` of the WIT as core functions.

use std::sync::Arc;

use hermis_descriptor::Disclosure;
use hermis_kernel::{Cause, Duration, Instant, Level};
use wasmtime::{Caller, Func, FuncType, Memory, Store};

use crate::abi::{self, Encoding, MemoryView, abi_violation};
use crate::control_block::{ControlBlock, PoolState};
use crate::layout::{self, level};
use crate::store::{HostState, Realloc};
use crate::{disclosure, wasi};

/// The most characters that are kept of a guest's reason for failing.
pub(crate) const MAX_REASON_LENGTH: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Import {
    Now,
    Send,
    Poll,
    Observe,
    Log,
    Follow,
    Fail,
    Flush,
    Wasi(wasi::Function),
}

pub(crate) type HostCall<'a> = Caller<'a, HostState>;

/// The guest memory and the string encoding that an import was lowered with.
#[derive(Clone, Copy)]
pub(crate) struct ImportMemory {
    pub(crate) memory: Option<Memory>,
    pub(crate) encoding: Encoding,
}

impl ImportMemory {
    /// Runs the body of an import, with the guest's memory and the store's state.
    #[inline]
    pub(crate) fn with_memory(
        self,
        call: &mut HostCall<'_>,
        body: impl FnOnce(&mut [u8], &mut HostState) -> Result<(), Cause>,
    ) -> wasmtime::Result<()> {
        let memory = self.memory.ok_or_else(|| abi_violation("no memory"))?;
        in_current_turn(call, |call| {
            let (memory, state) = memory.data_and_store_mut(call);
            body(memory, state)
        })
    }

    #[inline]
    pub(crate) fn view(self, memory: &[u8]) -> MemoryView<'_> {
        MemoryView { memory, encoding: self.encoding }
    }
}

/// Runs the body of an import. If the guest is a pool, the host first catches up with it, so that
/// the body acts for the right member at the right instant.
#[inline]
fn in_current_turn(
    call: &mut HostCall<'_>,
    body: impl FnOnce(&mut HostCall<'_>) -> Result<(), Cause>,
) -> wasmtime::Result<()> {
    let pool = call.data().pool.filter(|_| call.data().has_context());
    if let Some(pool) = pool {
        catch_up(call, pool)?;
    }
    body(call)?;
    if let Some(pool) = pool {
        let (memory, state) = pool.memory.data_and_store_mut(call);
        ControlBlock::at(memory, pool.address)?.narrow_horizon(state.context()?)?;
    }
    Ok(())
}

#[inline(never)]
fn catch_up(call: &mut HostCall<'_>, pool: PoolState) -> Result<(), Cause> {
    let (memory, state) = pool.memory.data_and_store_mut(call);
    let (context, disclosure) = state.context_and_disclosure()?;
    let outcome = ControlBlock::at(memory, pool.address)?.catch_up(context, disclosure);
    state.pool = Some(PoolState { has_failed_in_outbox: outcome.is_err(), ..pool });
    outcome
}

#[inline]
fn write_instant(memory: &mut [u8], at: u32, instant: Instant) -> Result<(), Cause> {
    use layout::instant::{END, STEP, TIME};
    let mut bytes = [0; END];
    bytes[TIME..STEP].copy_from_slice(&instant.time().to_le_bytes());
    bytes[STEP..END].copy_from_slice(&instant.step().to_le_bytes());
    abi::write(memory, at, &bytes)
}

impl Import {
    pub(crate) const ALL: [(&str, Self); 7] = [
        ("now", Self::Now),
        ("send", Self::Send),
        ("poll", Self::Poll),
        ("observe", Self::Observe),
        ("log", Self::Log),
        ("follow", Self::Follow),
        ("fail", Self::Fail),
    ];

    /// Creates the core function for this import. `ty` is the type with which a module imports it.
    pub(crate) fn define(
        self,
        store: &mut Store<HostState>,
        ty: FuncType,
        import_memory: ImportMemory,
        realloc: Option<Realloc>,
    ) -> Func {
        match self {
            Self::Wasi(function) => function.define(store, ty, import_memory, realloc),
            Self::Now => Func::wrap(store, |mut call: HostCall<'_>, time: u64, step: u32| {
                let state = call.data_mut();
                if state.pool.is_some() {
                    return Err(Cause::Failed("it called `now` in a pool".into()).into());
                }
                state.end_instant()?;
                let may_continue = state.context()?.enter(Instant::new(time, step))?;
                Ok(u32::from(may_continue))
            }),
            Self::Send => Func::wrap(
                store,
                move |mut call: HostCall<'_>,
                      port,
                      peer,
                      class,
                      delay,
                      at,
                      length: u32,
                      result_address| {
                    import_memory.with_memory(&mut call, |memory, state| {
                        let payload = import_memory.view(memory).payload(at, length)?;
                        let (port, class) = disclosure::public_port_and_class(
                            state.disclosure.as_deref(),
                            port,
                            class,
                        )?;
                        let context = state.context()?;
                        let horizon = context.send(port, peer, class, Duration(delay), payload)?;
                        write_instant(memory, result_address, horizon)
                    })
                },
            ),
            Self::Poll => Func::wrap(
                store,
                move |mut call: HostCall<'_>, port, time, step, result_address| {
                    import_memory.with_memory(&mut call, |memory, state| {
                        let port = state.disclosure.as_ref().map_or(Ok(port), |disclosure| {
                            disclosure::require_public_index(&disclosure.ports, port)
                        })?;
                        let horizon = state.context()?.poll(port, Instant::new(time, step))?;
                        write_instant(memory, result_address, horizon)
                    })
                },
            ),
            Self::Observe => {
                Func::wrap(store, move |mut call: HostCall<'_>, measure, at, length, value: f64| {
                    import_memory.with_memory(&mut call, |memory, state| {
                        let disclosed = |disclosure: &Arc<Disclosure>| {
                            disclosure::public_index(&disclosure.measures, measure)
                        };
                        let Some(measure) =
                            state.disclosure.as_ref().map_or(Some(measure), disclosed)
                        else {
                            return Ok(());
                        };
                        let name = &state.measure(measure)?.name;
                        if !value.is_finite() {
                            return Err(Cause::NotFinite(format!("the measure `{name}`")));
                        }
                        let label = import_memory.view(memory).text(at, length)?;
                        state.context()?.observe(measure, &label, value)
                    })
                })
            }
            Self::Log => {
                Func::wrap(store, move |mut call: HostCall<'_>, level: u32, at, length| {
                    import_memory.with_memory(&mut call, |memory, state| {
                        let level = match level {
                            level::DEBUG => Level::Debug,
                            level::INFO => Level::Info,
                            level::WARNING => Level::Warning,
                            _ => return Err(abi_violation("an unknown level")),
                        };
                        let text = import_memory.view(memory).text(at, length)?;
                        if state.disclosure.as_ref().is_some_and(|disclosure| {
                            !disclosure::shows_log_level(disclosure, level)
                        }) {
                            return Ok(());
                        }
                        // Outside `start` and `advance`, there is no instant for a line to belong
                        // to.
                        match state.context() {
                            Ok(context) => return context.log(level, &text),
                            Err(_) if level == Level::Warning => state.add_closing_warning(&text),
                            Err(_) => {}
                        }
                        Ok(())
                    })
                })
            }
            Self::Follow => Func::wrap(store, |mut call: HostCall<'_>, port, model| {
                wasmtime::Result::Ok(call.data_mut().follow(port, model)?)
            }),
            Self::Flush => Func::wrap(store, |mut call: HostCall<'_>| {
                in_current_turn(&mut call, |call| call.data_mut().context().map(drop))
            }),
            Self::Fail => Func::wrap(store, move |mut call: HostCall<'_>, at, length| {
                import_memory.with_memory(&mut call, |memory, _| {
                    let reason = import_memory.view(memory).text(at, length)?;
                    Err(Cause::Failed(reason.chars().take(MAX_REASON_LENGTH).collect()))
                })
            }),
        }
    }
}
