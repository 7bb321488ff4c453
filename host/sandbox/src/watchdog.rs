//! Stops a guest whose published instant has stopped advancing.

use std::time::Duration;

use hermis_kernel::{Cause, Instant};
use wasmtime::Engine;

const TICK: Duration = Duration::from_millis(50);

/// Starts a thread that advances the engine's epoch for as long as the engine lives.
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

/// Counts the processor time that a guest spends on one instant. Time in which its thread waits for
/// a busy machine, or the machine sleeps, does not count.
#[derive(Default)]
pub(crate) struct ProgressWatch {
    /// This is `None` until the first tick of a call.
    stall: Option<Stall>,
}

/// How long a guest has been at one instant.
#[derive(Clone, Copy)]
struct Stall {
    /// The guest's instant at the last tick, if the call has instants.
    at: Option<Instant>,
    /// The thread's processor time at the first tick in that instant. A call never moves to another
    /// thread.
    since: Duration,
}

impl ProgressWatch {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        self.stall = None;
    }

    pub(crate) fn tick(&mut self, now: Option<Instant>, timeout: Duration) -> Result<(), Cause> {
        // On a system that cannot measure a thread's processor time, the guest has no time-out.
        let Ok(spent) = cpu_time::ThreadTime::try_now() else { return Ok(()) };
        let spent = spent.as_duration();
        match self.stall {
            Some(Stall { at, since }) if at == now && spent.saturating_sub(since) > timeout => {
                return Err(Cause::TimedOut(timeout));
            }
            Some(Stall { at, .. }) if at == now => {}
            _ => self.stall = Some(Stall { at: now, since: spent }),
        }
        Ok(())
    }
}
