//! Stops a guest whose published instant has stopped advancing.

use std::time::Duration;

use hermis_kernel::Cause;
use wasmtime::Engine;

use crate::control_block::Turn;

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

/// Counts the processor time that one federate spends on one instant. Time in which its thread
/// waits for a busy machine, or the machine sleeps, does not count.
#[derive(Default)]
pub(crate) struct ProgressWatch {
    /// This is `None` until the first tick of a call.
    stall: Option<Stall>,
}

/// How long a guest has been in one turn.
#[derive(Clone, Copy)]
struct Stall {
    /// The latest turn at any tick, if the call has turns.
    at: Option<Turn>,
    /// The thread's processor time at the first tick in that turn. A call never moves to another
    /// thread.
    since: Duration,
}

impl ProgressWatch {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        self.stall = None;
    }

    pub(crate) fn tick(&mut self, now: Option<Turn>, timeout: Duration) -> Result<(), Cause> {
        // On a system that cannot measure a thread's processor time, the guest has no time-out.
        let Ok(spent) = cpu_time::ThreadTime::try_now() else { return Ok(()) };
        let spent = spent.as_duration();
        match self.stall {
            Some(Stall { at, since }) if now <= at && spent.saturating_sub(since) > timeout => {
                return Err(Cause::TimedOut(timeout));
            }
            Some(Stall { at, .. }) if now <= at => {}
            _ => self.stall = Some(Stall { at: now, since: spent }),
        }
        Ok(())
    }
}
