//! The `host` interface, as core functions.

use std::sync::Arc;

use hermis_descriptor::Disclosure;
use hermis_kernel::{Cause, Duration, Instant, Level};
use wasmtime::{Caller, Func, FuncType, Memory, Store};

use crate::abi::{self, Encoding, View, bad};
use crate::store::{Realloc, State};
use crate::{veil, wasi};

/// The most characters of a guest's last words that are kept.
pub(crate) const MAX_REASON: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Import {
    Now,
    Send,
    Poll,
    Observe,
    Log,
    Follow,
    Fail,
    Wasi(wasi::Function),
}

pub(crate) type Call<'a> = Caller<'a, State>;

/// The memory that an import was lowered with.
#[derive(Clone, Copy)]
pub(crate) struct Wall {
    pub(crate) memory: Option<Memory>,
    pub(crate) encoding: Encoding,
}

impl Wall {
    /// Runs the body of an import, with the guest's memory and the store's state.
    #[inline]
    pub(crate) fn cross(
        self,
        call: &mut Call<'_>,
        body: impl FnOnce(&mut [u8], &mut State) -> Result<(), Cause>,
    ) -> wasmtime::Result<()> {
        let memory = self.memory.ok_or_else(|| bad("no memory"))?;
        let (memory, state) = memory.data_and_store_mut(call);
        Ok(body(memory, state)?)
    }

    #[inline]
    pub(crate) fn view(self, memory: &[u8]) -> View<'_> {
        View { memory, encoding: self.encoding }
    }
}

#[inline]
fn write_instant(memory: &mut [u8], at: u32, instant: Instant) -> Result<(), Cause> {
    let mut bytes = [0; 12];
    bytes[..8].copy_from_slice(&instant.time().to_le_bytes());
    bytes[8..].copy_from_slice(&instant.step().to_le_bytes());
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

    /// `ty` is the type that a module imports it with.
    pub(crate) fn define(
        self,
        store: &mut Store<State>,
        ty: FuncType,
        wall: Wall,
        realloc: Option<Realloc>,
    ) -> Func {
        match self {
            Self::Wasi(function) => function.define(store, ty, wall, realloc),
            Self::Now => Func::wrap(store, |mut call: Call<'_>, time: u64, step: u32| {
                let state = call.data_mut();
                state.end_instant()?;
                let go_on = state.context()?.enter(Instant::new(time, step))?;
                Ok(u32::from(go_on))
            }),
            Self::Send => Func::wrap(
                store,
                move |mut call: Call<'_>, port, peer, class, delay, at, length: u32, out| {
                    wall.cross(&mut call, |memory, state| {
                        let payload = wall.view(memory).bytes(at, length.into())?;
                        let (port, class) = match &state.veil {
                            None => (port, class),
                            Some(veil) => {
                                (veil::used(&veil.ports, port)?, veil::used(&veil.classes, class)?)
                            }
                        };
                        let context = state.context()?;
                        let horizon = context.send(port, peer, class, Duration(delay), payload)?;
                        write_instant(memory, out, horizon)
                    })
                },
            ),
            Self::Poll => Func::wrap(store, move |mut call: Call<'_>, port, time, step, out| {
                wall.cross(&mut call, |memory, state| {
                    let port = state
                        .veil
                        .as_ref()
                        .map_or(Ok(port), |veil| veil::used(&veil.ports, port))?;
                    let horizon = state.context()?.poll(port, Instant::new(time, step))?;
                    write_instant(memory, out, horizon)
                })
            }),
            Self::Observe => {
                Func::wrap(store, move |mut call: Call<'_>, measure, at, length, value: f64| {
                    wall.cross(&mut call, |memory, state| {
                        let disclosed =
                            |veil: &Arc<Disclosure>| veil::public(&veil.measures, measure);
                        let Some(measure) = state.veil.as_ref().map_or(Some(measure), disclosed)
                        else {
                            return Ok(());
                        };
                        let name = &state.measure(measure)?.name;
                        if !value.is_finite() {
                            return Err(Cause::NotFinite(format!("the measure `{name}`")));
                        }
                        let label = wall.view(memory).text(at, length)?;
                        state.context()?.observe(measure, &label, value)
                    })
                })
            }
            Self::Log => Func::wrap(store, move |mut call: Call<'_>, level: u32, at, length| {
                wall.cross(&mut call, |memory, state| {
                    let levels = [Level::Debug, Level::Info, Level::Warning];
                    let level =
                        levels.get(level as usize).ok_or_else(|| bad("an unknown level"))?;
                    let text = wall.view(memory).text(at, length)?;
                    if state.veil.as_ref().is_some_and(|veil| !veil::shows(veil, *level)) {
                        return Ok(());
                    }
                    // Outside the run there is no instant for a line to belong to.
                    match state.context() {
                        Ok(context) => return context.log(*level, &text),
                        Err(_) if *level == Level::Warning => state.warn_at_close(&text),
                        Err(_) => {}
                    }
                    Ok(())
                })
            }),
            Self::Follow => Func::wrap(store, |mut call: Call<'_>, port, model| {
                wasmtime::Result::Ok(call.data_mut().follow(port, model)?)
            }),
            Self::Fail => Func::wrap(store, move |mut call: Call<'_>, at, length| {
                wall.cross(&mut call, |memory, _| {
                    let reason = wall.view(memory).text(at, length)?;
                    Err(Cause::Failed(reason.chars().take(MAX_REASON).collect()))
                })
            }),
        }
    }
}
