//! What drives the workers: real threads, or a seeded interleaving for tests.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::{Step, Worker};
use crate::time_warp::window::Window;
use crate::{Fault, Federate};

/// Tells the other workers to stop if this one fails or panics.
struct Abandon<'a>(&'a AtomicBool);

impl Drop for Abandon<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs the first worker on this thread, and gives each other a thread of its own.
pub(crate) fn threads<F: Federate>(
    workers: &mut [Worker<'_, '_, F>],
    abandoned: &AtomicBool,
) -> Result<(), Fault> {
    let Some((first, others)) = workers.split_first_mut() else { return Ok(()) };
    std::thread::scope(|scope| {
        let guard = Abandon(abandoned);
        let threads: Vec<_> =
            others.iter_mut().map(|worker| scope.spawn(|| work(worker, abandoned))).collect();
        std::mem::forget(guard);
        let own = work(first, abandoned);
        let results = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        Fault::earliest(results.chain([own]).filter_map(Result::err)).map_or(Ok(()), Err)
    })
}

fn work<F: Federate>(worker: &mut Worker<'_, '_, F>, abandoned: &AtomicBool) -> Result<(), Fault> {
    let guard = Abandon(abandoned);
    let (mut tries, mut waiting) = (0, None);
    while !abandoned.load(Ordering::Relaxed) {
        if worker.learn_gvt() {
            tries = 0;
        }
        if worker.finished {
            break;
        }
        let wanted = worker.reporter.is_wanted();
        if wanted || !worker.has_safe_work() {
            worker.drain()?;
            worker.send_null_message();
        }
        if wanted {
            worker.report_for_gvt();
        }
        match worker.step()? {
            Step::Ran => {
                worker.send_null_message_if_overdue();
                tries = 0;
            }
            step => {
                worker.send_null_message();
                // Each try is charged, since the reason to wait and the federate may change.
                if worker.times(step) {
                    let now = Instant::now();
                    worker.waited(waiting.replace(now).map(|since| now - since), step);
                }
                tries += 1;
                if tries % 32 == 0 {
                    worker.reporter.open();
                }
                pause(tries);
                continue;
            }
        }
        waiting = None;
    }
    std::mem::forget(guard);
    Ok(())
}

/// Most waits are under a microsecond, but one for a slow model should not burn a core.
fn pause(tries: u32) {
    match tries {
        0..64 => std::hint::spin_loop(),
        64..4096 => std::thread::yield_now(),
        _ => std::thread::sleep(Duration::from_micros(100)),
    }
}

/// Takes the workers' smallest steps in a random order on this thread.
pub(crate) fn interleave<F: Federate>(
    workers: &mut [Worker<'_, '_, F>],
    seed: u64,
) -> Result<(), Fault> {
    let mut random = fastrand::Rng::with_seed(!seed);
    // Whether each has seen a round open and then emptied its channel.
    let mut ready = vec![false; workers.len()];
    while workers.iter().any(|worker| !worker.finished) {
        let index = random.usize(..workers.len());
        let (worker, ready) = (&mut workers[index], &mut ready[index]);
        // Long turns let one worker run well ahead of the others.
        for _ in 0..1 << random.u8(..6) {
            match random.u8(..16) {
                _ if worker.finished => break,
                0..3 => drop(worker.receive()?),
                3 => drop(worker.apply_cancel()?),
                4 if random.bool() => worker.catch_up()?,
                4 => worker.send_null_message(),
                5..7 => drop(worker.learn_gvt()),
                7..10 if std::mem::take(ready) => worker.report_for_gvt(),
                7..10 if worker.reporter.is_wanted() => {
                    while worker.receive()? {}
                    *ready = true;
                }
                10 => worker.reporter.open(),
                // A worker that made work faster than it cancelled it would never finish.
                _ if worker.backlog() > 16 => worker.drain()?,
                _ => {
                    if worker.step()? == Step::Throttled {
                        worker.window.waited(Duration::from_nanos(1), true);
                    }
                }
            }
        }
        if random.u8(..64) == 0 {
            worker.window = Window::new(1 << random.u8(..42));
        }
    }
    Ok(())
}
