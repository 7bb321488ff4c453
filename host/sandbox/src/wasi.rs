//! Implements WASI 0.2 as core functions that keep no state from one instant to the next.
//!
//! Clocks give simulated time, random bytes come from the federate's key, and what is printed goes
//! to the log. There is no input, environment or folder, and sockets are denied. Handles are
//! constants, so a snapshot of the guest has nothing to miss.

mod state;

use hermis_kernel::Cause;
use state::OutputStream;
pub(crate) use state::WasiState;
use wasmtime::{Func, FuncType, Store, Val, ValType};

use crate::abi::{self, abi_violation};
use crate::disclosure;
use crate::imports::{HostCall, ImportMemory};
use crate::store::{HostState, Realloc};

const STDOUT_HANDLE: u8 = 1;
const STDERR_HANDLE: u8 = 2;
/// The handle of standard input, of the network, of a terminal, and of every pollable. All of these
/// are always ready.
const OTHER_HANDLE: u8 = 3;

// The constant results of WASI's functions, as the canonical ABI lays them out.
const OK: &[u8] = &[0];
const NONE: &[u8] = &[0];
const ACCESS_DENIED: &[u8] = &[1, 0, 0, 0, 1];
const CLOSED: &[u8] = &[1, 0, 0, 0, 1];
const CLOSED_FOR_COUNT: &[u8] = &[1, 0, 0, 0, 0, 0, 0, 0, 1];
const ROOM_FOR_64_KIB: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0];
const MICROSECOND: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0xe8, 3, 0, 0];
const TERMINAL: &[u8] = &[1, 0, 0, 0, OTHER_HANDLE, 0, 0, 0];

/// What a function of WASI does.
#[derive(Clone, Copy)]
pub(crate) enum Function {
    Nothing,
    Returns(u16),
    /// The function writes these bytes at the address in its last argument.
    WritesResult(&'static [u8]),
    /// The function returns an empty list, whose items would be aligned to four bytes.
    EmptyList,
    /// The function takes a kind of handle that no guest is ever given.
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

/// The packages of `wasi:cli/imports`, each with its interfaces.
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
        INTERFACES
            .iter()
            .any(|(known, interfaces)| *known == package && interfaces.contains(&interface))
    })
}

pub(crate) fn function(import: &str, name: &str) -> Option<Function> {
    use Function::{Nothing, Returns, Unreachable, WritesResult};
    let (package, interface) = split(import)?;
    let (resource, name) =
        name.strip_prefix("[method]").unwrap_or("").split_once('.').unwrap_or(("", name));
    let subject = if resource.is_empty() { interface } else { resource };
    Some(match (subject, name.trim_start_matches("blocking-")) {
        ("environment", "get-environment" | "get-arguments") => Function::EmptyList,
        ("environment", "initial-cwd") => WritesResult(NONE),
        ("exit", "exit" | "exit-with-code") => Function::Exit,
        ("stdin", "get-stdin") => Returns(OTHER_HANDLE.into()),
        ("stdout", "get-stdout") => Returns(STDOUT_HANDLE.into()),
        ("stderr", "get-stderr") => Returns(STDERR_HANDLE.into()),
        // A C library buffers whole lines unless it writes to a terminal, so standard output claims
        // to be one. Standard error is never buffered, and would get colour codes if it were a
        // terminal.
        ("terminal-stdout", "get-terminal-stdout") => WritesResult(TERMINAL),
        ("terminal-stdin", "get-terminal-stdin") | ("terminal-stderr", "get-terminal-stderr") => {
            WritesResult(NONE)
        }

        ("monotonic-clock", "now") => Function::MonotonicClock,
        ("monotonic-clock", "resolution") => Returns(1000),
        ("monotonic-clock", "subscribe-instant" | "subscribe-duration") => {
            Returns(OTHER_HANDLE.into())
        }
        ("wall-clock", "now") => Function::WallClock,
        ("wall-clock", "resolution") => WritesResult(MICROSECOND),

        ("poll", "poll") => Function::Poll,
        ("pollable", "ready") => Returns(1),
        ("pollable", "block") => Nothing,
        ("input-stream" | "output-stream", "subscribe") => Returns(OTHER_HANDLE.into()),
        ("input-stream", "read") => WritesResult(CLOSED),
        ("input-stream", "skip") | ("output-stream", "splice") => WritesResult(CLOSED_FOR_COUNT),
        ("output-stream", "check-write") => WritesResult(ROOM_FOR_64_KIB),
        ("output-stream", "write" | "write-and-flush") => Function::Print,
        ("output-stream", "flush" | "write-zeroes" | "write-zeroes-and-flush") => WritesResult(OK),

        ("random", "get-random-bytes") | ("insecure", "get-insecure-random-bytes") => {
            Function::RandomBytes
        }
        ("random", "get-random-u64") | ("insecure", "get-insecure-random-u64") => {
            Function::RandomNumber
        }
        ("insecure-seed", "insecure-seed") => Function::RandomPair,

        ("preopens", "get-directories") => Function::EmptyList,
        ("instance-network", "instance-network") => Returns(OTHER_HANDLE.into()),
        ("tcp-create-socket", "create-tcp-socket")
        | ("udp-create-socket", "create-udp-socket")
        | ("ip-name-lookup", "resolve-addresses") => WritesResult(ACCESS_DENIED),
        ("error", "to-debug-string")
        | ("types", "filesystem-error-code")
        | ("network", "network-error-code") => Unreachable,
        _ if !resource.is_empty() && matches!(package, "filesystem" | "sockets") => Unreachable,
        _ => return None,
    })
}

/// What is needed to return a list to the guest.
struct ListAllocator {
    import_memory: ImportMemory,
    realloc: Option<Realloc>,
}

impl ListAllocator {
    /// Has the guest allocate a list, lets `fill` fill it, and writes its address and length at
    /// `result_address`. Each item is aligned to its size.
    fn return_list(
        &self,
        call: &mut HostCall<'_>,
        item_size: u32,
        count: u32,
        result_address: u32,
        fill: impl FnOnce(&mut [u8], &mut HostState),
    ) -> wasmtime::Result<()> {
        let bytes = count
            .checked_mul(item_size)
            .ok_or_else(|| abi_violation("a length that is too large"))?;
        let realloc = self.realloc.as_ref().ok_or_else(|| abi_violation("no allocator"))?;
        let at = realloc.call(&mut *call, (0, 0, item_size, bytes))?;
        self.import_memory.with_memory(call, |memory, state| {
            let range = abi::checked_range(memory, at, bytes.into())?;
            fill(&mut memory[range], state);
            abi::write(memory, result_address, [at, count].map(u32::to_le_bytes).as_flattened())
        })
    }
}

fn draw(state: &mut HostState, bytes: &mut [u8]) {
    let call_kind = state.call_kind;
    state.with_wasi_state(|wasi_state, context| {
        wasi_state.draw(context.map(|context| context.now()), call_kind, bytes)
    });
}

impl Function {
    pub(crate) fn define(
        self,
        store: &mut Store<HostState>,
        ty: FuncType,
        import_memory: ImportMemory,
        realloc: Option<Realloc>,
    ) -> Func {
        store.data_mut().wasi_state.get_or_insert_default();
        let allocator = ListAllocator { import_memory, realloc };
        match self {
            Self::Nothing | Self::Returns(_) | Self::WritesResult(_) | Self::Unreachable => {
                self.define_constant(store, ty, import_memory)
            }
            // The canonical ABI calls the guest's allocator for an empty list too.
            Self::EmptyList => Func::wrap(store, move |mut call: HostCall<'_>, result_address| {
                allocator.return_list(&mut call, 4, 0, result_address, |_, _| ())
            }),
            Self::Exit => Func::wrap(store, |status: u32| -> wasmtime::Result<()> {
                Err(Cause::Failed(format!("it exited, with status {status}")).into())
            }),
            Self::Print => {
                Func::wrap(
                    store,
                    move |mut call: HostCall<'_>, stream: u32, at, length: u32, result_address| {
                        import_memory.with_memory(&mut call, |memory, state| {
                            let bytes = import_memory.view(memory).bytes(at, length.into())?;
                            let stream = OutputStream::of_handle(stream);
                            let level = stream.level();
                            if state.disclosure.as_ref().is_none_or(|disclosure| {
                                disclosure::shows_log_level(disclosure, level)
                            }) {
                                state.with_wasi_state(|wasi_state, context| {
                                    wasi_state.print(context, stream, bytes)
                                })?;
                            }
                            abi::write(memory, result_address, OK)
                        })
                    },
                )
            }
            Self::Poll => {
                Func::wrap(store, move |mut call: HostCall<'_>, _: u32, count, result_address| {
                    allocator.return_list(&mut call, 4, count, result_address, |ready, _| {
                        (0u32..)
                            .zip(ready.as_chunks_mut().0)
                            .for_each(|(index, at)| *at = index.to_le_bytes());
                    })
                })
            }
            Self::MonotonicClock => Func::wrap(store, |mut call: HostCall<'_>| {
                let micros =
                    call.data_mut().with_wasi_state(|wasi_state, context| wasi_state.time(context));
                micros.saturating_mul(1000)
            }),
            Self::WallClock => Func::wrap(store, move |mut call: HostCall<'_>, result_address| {
                import_memory.with_memory(&mut call, |memory, state| {
                    let micros =
                        state.with_wasi_state(|wasi_state, context| wasi_state.date(context));
                    let parts = [micros / 1_000_000, micros % 1_000_000 * 1000];
                    abi::write(memory, result_address, parts.map(u64::to_le_bytes).as_flattened())
                })
            }),
            Self::RandomBytes => {
                Func::wrap(store, move |mut call: HostCall<'_>, count: u64, result_address| {
                    let count = u32::try_from(count)
                        .map_err(|_| abi_violation("a length that is too large"))?;
                    allocator.return_list(&mut call, 1, count, result_address, |bytes, state| {
                        draw(state, bytes)
                    })
                })
            }
            Self::RandomNumber => Func::wrap(store, |mut call: HostCall<'_>| {
                let mut bytes = [0; 8];
                draw(call.data_mut(), &mut bytes);
                u64::from_le_bytes(bytes)
            }),
            Self::RandomPair => Func::wrap(store, move |mut call: HostCall<'_>, result_address| {
                import_memory.with_memory(&mut call, |memory, state| {
                    let range = abi::checked_range(memory, result_address, 16)?;
                    draw(state, &mut memory[range]);
                    Ok(())
                })
            }),
        }
    }

    /// Defines a function whose result does not depend on its arguments, and which can therefore
    /// have any type.
    fn define_constant(
        self,
        store: &mut Store<HostState>,
        ty: FuncType,
        import_memory: ImportMemory,
    ) -> Func {
        let returns_i64 = matches!(ty.result(0), Some(ValType::I64));
        Func::new(store, ty, move |mut call, arguments, results| {
            match (self, arguments.last(), results) {
                (Self::Nothing, _, []) => {}
                (Self::Returns(value), _, [result]) if returns_i64 => {
                    *result = Val::I64(value.into())
                }
                (Self::Returns(value), _, [result]) => *result = Val::I32(value.into()),
                (Self::WritesResult(bytes), Some(Val::I32(result_address)), []) => {
                    import_memory.with_memory(&mut call, |memory, _| {
                        abi::write(memory, *result_address as u32, bytes)
                    })?;
                }
                (Self::Unreachable, ..) => {
                    return Err(abi_violation("a handle that it does not hold").into());
                }
                _ => return Err(abi_violation("a function of WASI with another type").into()),
            }
            Ok(())
        })
    }
}
