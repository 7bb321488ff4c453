//! Sets wasmtime up so that guests compute the same bits on every machine.

use wasmtime::{Config, Engine};

use crate::{Limits, LoadError, backtrace, watchdog};

/// The guard region is wasmtime's usual one, plus a few pages. If memories lay a multiple of 2 MiB
/// apart, all the guests' stacks would compete for the same few entries of the TLB.
const MEMORY_GUARD_BYTES: u64 = (32 << 20) + 7 * 4096;

/// Whether the operating system limits hermis to little address space, as `ulimit -v` does.
#[cfg(unix)]
fn has_little_address_space() -> bool {
    /// At 4 GiB for each memory, this many bytes of address space hold a few thousand memories.
    const AMPLE: u64 = 1 << 44;
    let limit = rustix::process::getrlimit(rustix::process::Resource::As);
    limit.current.is_some_and(|bytes| bytes < AMPLE)
}

#[cfg(not(unix))]
fn has_little_address_space() -> bool {
    false
}

pub(crate) fn new(limits: Limits) -> Result<Engine, LoadError> {
    let mut config = Config::new();
    // This setting and the module `nan` make floating point give the same bits on every machine.
    config.relaxed_simd_deterministic(true);
    config.epoch_interruption(true).wasm_memory64(false);
    config.max_wasm_stack(limits.stack).async_stack_size(limits.stack + (1 << 20));
    config.wasm_backtrace_max_frames(Some(backtrace::MAX_FRAMES));
    config.wasm_backtrace_details(wasmtime::WasmBacktraceDetails::Disable);
    // Copy-on-write images take three more mappings per memory, of the 65,530 that Linux allows.
    config.memory_init_cow(false);
    if has_little_address_space() {
        // Each access is then checked against the memory's size, and a memory moves as it grows.
        config.memory_reservation(0).memory_reservation_for_growth(256 << 10);
        config.memory_guard_size(64 << 10).guard_before_linear_memory(false);
    } else {
        config.memory_guard_size(MEMORY_GUARD_BYTES);
    }
    let engine = Engine::new(&config).map_err(|error| LoadError::Engine(format!("{error:#}")))?;
    watchdog::start_ticking(&engine).map_err(|error| LoadError::Engine(error.to_string()))?;
    Ok(engine)
}
