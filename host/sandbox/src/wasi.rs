//! WASI 0.2 as core functions that keep no state from one instant to the next.
//!
//! Clocks give simulated time, random bytes come from the federate's key, and what is printed goes
//! to the log. There is no input, environment or folder, and sockets are denied. Handles are
//! constants, so a snapshot of the guest has nothing to miss.

mod ambient;

pub(crate) use ambient::Ambient;
use hermis_kernel::{Cause, Level};
use wasmtime::{Func, FuncType, Store, Val, ValType};

use crate::abi::{self, bad};
use crate::imports::{Call, Wall};
use crate::store::{Realloc, State};
use crate::veil;

const STDOUT: u8 = 1;
const STDERR: u8 = 2;
/// Of standard input, the network, a terminal, and each pollable, all of which are always ready.
const OTHER: u8 = 3;

/// Results, as the canonical ABI lays them out.
const OK: &[u8] = &[0];
const NONE: &[u8] = &[0];
const ACCESS_DENIED: &[u8] = &[1, 0, 0, 0, 1];
const CLOSED: &[u8] = &[1, 0, 0, 0, 1];
const CLOSED_FOR_COUNT: &[u8] = &[1, 0, 0, 0, 0, 0, 0, 0, 1];
const ROOM_FOR_64_KIB: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0];
const MICROSECOND: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0xe8, 3, 0, 0];
const TERMINAL: &[u8] = &[1, 0, 0, 0, OTHER, 0, 0, 0];

/// What a function of WASI does.
#[derive(Clone, Copy)]
pub(crate) enum Function {
    Nothing,
    Returns(u16),
    /// Writes these bytes where its last argument points.
    Answers(&'static [u8]),
    /// Gives a list with no items, each of which would be aligned to four bytes.
    EmptyList,
    /// It takes a handle of a kind that no guest is ever given.
    Unreachable,
    Exit,
    Print,
    Poll,
    MonotonicClock,
    WallClock,
    RandomBytes,
    RandomNumber,
    RandomPair,
}

/// The interfaces of `wasi:cli/imports`.
const INTERFACES: [(&str, &[&str]); 6] = [
    (
        "cli",
        &[
            "environment",
            "exit",
            "stderr",
            "stdin",
            "stdout",
            "terminal-input",
            "terminal-output",
            "terminal-stderr",
            "terminal-stdin",
            "terminal-stdout",
        ],
    ),
    ("clocks", &["monotonic-clock", "wall-clock"]),
    ("filesystem", &["preopens", "types"]),
    ("io", &["error", "poll", "streams"]),
    ("random", &["insecure", "insecure-seed", "random"]),
    (
        "sockets",
        &[
            "instance-network",
            "ip-name-lookup",
            "network",
            "tcp",
            "tcp-create-socket",
            "udp",
            "udp-create-socket",
        ],
    ),
];

/// The package and interface of an import such as `wasi:io/poll@0.2.9`.
fn split(import: &str) -> Option<(&str, &str)> {
    let (name, patch) = import.strip_prefix("wasi:")?.split_once("@0.2.")?;
    patch.parse::<u32>().ok().and(name.split_once('/'))
}

pub(crate) fn provides(import: &str) -> bool {
    split(import).is_some_and(|(package, interface)| {
        INTERFACES.iter().any(|known| known.0 == package && known.1.contains(&interface))
    })
}

pub(crate) fn function(import: &str, name: &str) -> Option<Function> {
    use Function::{Answers, Nothing, Returns, Unreachable};
    let (package, interface) = split(import)?;
    let (resource, name) =
        name.strip_prefix("[method]").unwrap_or("").split_once('.').unwrap_or(("", name));
    let subject = if resource.is_empty() { interface } else { resource };
    Some(match (subject, name.trim_start_matches("blocking-")) {
        ("environment", "get-environment" | "get-arguments") => Function::EmptyList,
        ("environment", "initial-cwd") => Answers(NONE),
        ("exit", "exit" | "exit-with-code") => Function::Exit,
        ("stdin", "get-stdin") => Returns(OTHER.into()),
        ("stdout", "get-stdout") => Returns(STDOUT.into()),
        ("stderr", "get-stderr") => Returns(STDERR.into()),
        // A C library holds back whole lines unless it writes to a terminal. Standard error is never
        // held back, and as a terminal would get colour.
        ("terminal-stdout", "get-terminal-stdout") => Answers(TERMINAL),
        ("terminal-stdin", "get-terminal-stdin") | ("terminal-stderr", "get-terminal-stderr") => {
            Answers(NONE)
        }

        ("monotonic-clock", "now") => Function::MonotonicClock,
        ("monotonic-clock", "resolution") => Returns(1000),
        ("monotonic-clock", "subscribe-instant" | "subscribe-duration") => Returns(OTHER.into()),
        ("wall-clock", "now") => Function::WallClock,
        ("wall-clock", "resolution") => Answers(MICROSECOND),

        ("poll", "poll") => Function::Poll,
        ("pollable", "ready") => Returns(1),
        ("pollable", "block") => Nothing,
        ("input-stream" | "output-stream", "subscribe") => Returns(OTHER.into()),
        ("input-stream", "read") => Answers(CLOSED),
        ("input-stream", "skip") | ("output-stream", "splice") => Answers(CLOSED_FOR_COUNT),
        ("output-stream", "check-write") => Answers(ROOM_FOR_64_KIB),
        ("output-stream", "write" | "write-and-flush") => Function::Print,
        ("output-stream", "flush" | "write-zeroes" | "write-zeroes-and-flush") => Answers(OK),

        ("random", "get-random-bytes") | ("insecure", "get-insecure-random-bytes") => {
            Function::RandomBytes
        }
        ("random", "get-random-u64") | ("insecure", "get-insecure-random-u64") => {
            Function::RandomNumber
        }
        ("insecure-seed", "insecure-seed") => Function::RandomPair,

        ("preopens", "get-directories") => Function::EmptyList,
        ("instance-network", "instance-network") => Returns(OTHER.into()),
        ("tcp-create-socket", "create-tcp-socket")
        | ("udp-create-socket", "create-udp-socket")
        | ("ip-name-lookup", "resolve-addresses") => Answers(ACCESS_DENIED),
        ("error", "to-debug-string")
        | ("types", "filesystem-error-code")
        | ("network", "network-error-code") => Unreachable,
        _ if !resource.is_empty() && matches!(package, "filesystem" | "sockets") => Unreachable,
        _ => return None,
    })
}

/// Gets room for a list from the guest, says at `out` where it is, and lets `fill` fill it.
fn give_list(
    call: &mut Call<'_>,
    (wall, realloc): &(Wall, Option<Realloc>),
    [size, count, out]: [u32; 3],
    fill: impl FnOnce(&mut [u8], &mut State),
) -> wasmtime::Result<()> {
    let bytes = count.checked_mul(size).ok_or_else(|| bad("a length that is too large"))?;
    let realloc = realloc.as_ref().ok_or_else(|| bad("no allocator"))?;
    let at = realloc.call(&mut *call, (0, 0, size, bytes))?;
    wall.cross(call, |memory, state| {
        let span = abi::span(memory, at, bytes.into())?;
        fill(&mut memory[span], state);
        abi::write(memory, out, [at, count].map(u32::to_le_bytes).as_flattened())
    })
}

fn draw(state: &mut State, bytes: &mut [u8]) {
    let starting = state.starting;
    state.with_ambient(|ambient, context| ambient.draw(context.map(|c| c.now()), starting, bytes));
}

impl Function {
    pub(crate) fn define(
        self,
        store: &mut Store<State>,
        ty: FuncType,
        wall: Wall,
        realloc: Option<Realloc>,
    ) -> Func {
        store.data_mut().ambient.get_or_insert_default();
        let heap = (wall, realloc);
        match self {
            Self::Nothing | Self::Returns(_) | Self::Answers(_) | Self::Unreachable => {
                self.constant(store, ty, wall)
            }
            // The canonical ABI calls the guest's allocator for an empty list too.
            Self::EmptyList => Func::wrap(store, move |mut call: Call<'_>, out| {
                give_list(&mut call, &heap, [4, 0, out], |_, _| ())
            }),
            Self::Exit => Func::wrap(store, |status: u32| -> wasmtime::Result<()> {
                Err(Cause::Failed(format!("it exited, with status {status}")).into())
            }),
            Self::Print => {
                Func::wrap(store, move |mut call: Call<'_>, stream: u32, at, length: u32, out| {
                    wall.cross(&mut call, |memory, state| {
                        let (bytes, is_error) = (
                            wall.view(memory).bytes(at, length.into())?,
                            stream == u32::from(STDERR),
                        );
                        let level = if is_error { Level::Warning } else { Level::Info };
                        if state.veil.as_ref().is_none_or(|veil| veil::shows(veil, level)) {
                            state.with_ambient(|ambient, context| {
                                ambient.print(context, is_error, bytes)
                            })?;
                        }
                        abi::write(memory, out, OK)
                    })
                })
            }
            Self::Poll => Func::wrap(store, move |mut call: Call<'_>, _: u32, count, out| {
                give_list(&mut call, &heap, [4, count, out], |ready, _| {
                    (0u32..).zip(ready.as_chunks_mut().0).for_each(|(n, at)| *at = n.to_le_bytes());
                })
            }),
            Self::MonotonicClock => Func::wrap(store, |mut call: Call<'_>| {
                let micros = call.data_mut().with_ambient(|ambient, context| ambient.time(context));
                micros.saturating_mul(1000)
            }),
            Self::WallClock => Func::wrap(store, move |mut call: Call<'_>, out| {
                wall.cross(&mut call, |memory, state| {
                    let micros = state.with_ambient(|ambient, context| ambient.date(context));
                    let parts = [micros / 1_000_000, micros % 1_000_000 * 1000];
                    abi::write(memory, out, parts.map(u64::to_le_bytes).as_flattened())
                })
            }),
            Self::RandomBytes => Func::wrap(store, move |mut call: Call<'_>, count: u64, out| {
                let count = u32::try_from(count).map_err(|_| bad("a length that is too large"))?;
                give_list(&mut call, &heap, [1, count, out], |bytes, state| draw(state, bytes))
            }),
            Self::RandomNumber => Func::wrap(store, |mut call: Call<'_>| {
                let mut bytes = [0; 8];
                draw(call.data_mut(), &mut bytes);
                u64::from_le_bytes(bytes)
            }),
            Self::RandomPair => Func::wrap(store, move |mut call: Call<'_>, out| {
                wall.cross(&mut call, |memory, state| {
                    let span = abi::span(memory, out, 16)?;
                    draw(state, &mut memory[span]);
                    Ok(())
                })
            }),
        }
    }

    /// One whose result does not depend on its arguments, so that it can have any type.
    fn constant(self, store: &mut Store<State>, ty: FuncType, wall: Wall) -> Func {
        let is_wide = matches!(ty.result(0), Some(ValType::I64));
        Func::new(store, ty, move |mut call, arguments, results| {
            match (self, arguments.last(), results) {
                (Self::Nothing, _, []) => {}
                (Self::Returns(value), _, [result]) if is_wide => *result = Val::I64(value.into()),
                (Self::Returns(value), _, [result]) => *result = Val::I32(value.into()),
                (Self::Answers(bytes), Some(Val::I32(out)), []) => {
                    wall.cross(&mut call, |memory, _| abi::write(memory, *out as u32, bytes))?;
                }
                (Self::Unreachable, ..) => return Err(bad("a handle that it does not hold").into()),
                _ => return Err(bad("a function of WASI with another type").into()),
            }
            Ok(())
        })
    }
}
