//! Stops a guest whose published instant has stopped moving.

use std::time::Duration;

use hermis_kernel::{Cause, Instant};
use wasmtime::Engine;

const TICK: Duration = Duration::from_millis(50);

/// Moves the engine's epoch on for as long as the engine lives.
pub(crate) fn start_ticking(engine: &Engine) -> std::io::Result<()> {
    let engine = engine.weak();
    let tick = move || {
        while let Some(engine) = engine.upgrade() {
            engine.increment_epoch();
            drop(engine);
            std::thread::sleep(TICK);
        }
    };
    std::thread::Builder::new().name("watchdog".into()).spawn(tick).map(drop)
}

/// It counts the ticks that a guest meets, so a suspended process is not taken for a runaway.
#[derive(Default)]
pub(crate) struct Watch {
    /// Where the guest was at its last tick in this call, and for how long it has been there.
    seen: Option<(Option<Instant>, Duration)>,
}

impl Watch {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        self.seen = None;
    }

    pub(crate) fn tick(&mut self, now: Option<Instant>, timeout: Duration) -> Result<(), Cause> {
        let stalled = match self.seen {
            Some((at, stalled)) if at == now => stalled + TICK,
            _ => Duration::ZERO,
        };
        self.seen = Some((now, stalled));
        if stalled > timeout { Err(Cause::TimedOut(timeout)) } else { Ok(()) }
    }
}
