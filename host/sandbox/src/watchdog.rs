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

/// Counts the processor time that a guest spends on one instant. Time in which its thread waits for
/// a busy machine, or the machine sleeps, does not count.
#[derive(Default)]
pub(crate) struct Watch {
    /// The instant at the guest's last tick in this call, and the thread's processor time at the
    /// first tick in that instant. One call never moves to another thread.
    stalled: Option<(Option<Instant>, Duration)>,
}

impl Watch {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        self.stalled = None;
    }

    pub(crate) fn tick(&mut self, now: Option<Instant>, timeout: Duration) -> Result<(), Cause> {
        // A system that cannot tell a thread's time leaves the guest unwatched.
        let Ok(spent) = cpu_time::ThreadTime::try_now() else { return Ok(()) };
        let spent = spent.as_duration();
        match self.stalled {
            Some((at, since)) if at == now && spent.saturating_sub(since) > timeout => {
                return Err(Cause::TimedOut(timeout));
            }
            Some((at, _)) if at == now => {}
            _ => self.stalled = Some((now, spent)),
        }
        Ok(())
    }
}
