//! The main loop of the workers, either on real threads or in a seeded interleaving for tests.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::{Progress, Worker};
use crate::time_warp::optimism_window::OptimismWindow;
use crate::{Fault, Federate};

/// Tells the other workers to stop if it is dropped, as it is when a worker fails or panics.
struct AbortOnDrop<'a>(&'a AtomicBool);

impl Drop for AbortOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs the first worker on this thread, and each other worker on a thread of its own.
pub(crate) fn run_on_threads<F: Federate>(
    workers: &mut [Worker<'_, '_, F>],
    is_aborted: &AtomicBool,
) -> Result<(), Fault> {
    let Some((first, others)) = workers.split_first_mut() else { return Ok(()) };
    std::thread::scope(|scope| {
        let guard = AbortOnDrop(is_aborted);
        let threads: Vec<_> =
            others.iter_mut().map(|worker| scope.spawn(|| main_loop(worker, is_aborted))).collect();
        std::mem::forget(guard);
        let first_result = main_loop(first, is_aborted);
        let results = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        Fault::earliest(results.chain([first_result]).filter_map(Result::err)).map_or(Ok(()), Err)
    })
}

fn main_loop<F: Federate>(
    worker: &mut Worker<'_, '_, F>,
    is_aborted: &AtomicBool,
) -> Result<(), Fault> {
    let guard = AbortOnDrop(is_aborted);
    let mut failed_attempts = 0;
    let mut last_attempt: Option<Instant> = None;
    while !is_aborted.load(Ordering::Relaxed) {
        if worker.check_for_new_gvt() {
            failed_attempts = 0;
        }
        if worker.is_finished {
            break;
        }
        let is_report_due = worker.gvt_reporter.is_report_due();
        if is_report_due || !worker.has_safe_work() {
            worker.process_incoming()?;
            worker.send_null_message();
        }
        if is_report_due {
            worker.report_local_minimum();
        }
        match worker.run_next_lp()? {
            Progress::Ran => {
                worker.send_null_message_if_overdue();
                failed_attempts = 0;
                last_attempt = None;
            }
            reason => {
                worker.send_null_message();
                // Each attempt is charged separately, because the reason to wait and the LP that is
                // due first may change.
                if worker.should_time_wait(reason) {
                    let now = Instant::now();
                    match last_attempt.replace(now) {
                        None => worker.note_wait_begun(reason),
                        Some(since) => worker.note_wait_time(reason, now - since),
                    }
                }
                failed_attempts += 1;
                if failed_attempts % 32 == 0 {
                    worker.gvt_reporter.open_round();
                }
                back_off(failed_attempts);
            }
        }
    }
    std::mem::forget(guard);
    Ok(())
}

/// Most waits last less than a microsecond, but a wait for a slow model should not occupy a core.
fn back_off(failed_attempts: u32) {
    match failed_attempts {
        0..64 => std::hint::spin_loop(),
        64..4096 => std::thread::yield_now(),
        _ => std::thread::sleep(Duration::from_micros(100)),
    }
}

/// Runs all the workers on this thread, by taking their smallest actions in a random order.
pub(crate) fn run_interleaved<F: Federate>(
    workers: &mut [Worker<'_, '_, F>],
    seed: u64,
) -> Result<(), Fault> {
    let mut random = fastrand::Rng::with_seed(!seed);
    // A worker may report once it has seen a GVT round open and has then emptied its channel.
    let mut may_report = vec![false; workers.len()];
    while workers.iter().any(|worker| !worker.is_finished) {
        let index = random.usize(..workers.len());
        let worker = &mut workers[index];
        let may_report = &mut may_report[index];
        // Long turns let one worker run well ahead of the others.
        for _ in 0..1 << random.u8(..6) {
            match random.u8(..16) {
                _ if worker.is_finished => break,
                0..3 => drop(worker.receive_packet()?),
                3 => drop(worker.apply_next_cancel()?),
                4 if random.bool() => worker.receive_all_packets()?,
                4 => worker.send_null_message(),
                5..7 => drop(worker.check_for_new_gvt()),
                7..10 if std::mem::take(may_report) => worker.report_local_minimum(),
                7..10 if worker.gvt_reporter.is_report_due() => {
                    while worker.receive_packet()? {}
                    *may_report = true;
                }
                10 => worker.gvt_reporter.open_round(),
                // A worker that made work faster than it cancelled work would never finish.
                _ if worker.backlog() > 16 => worker.process_incoming()?,
                _ => {
                    if worker.run_next_lp()? == Progress::Throttled {
                        worker.window.note_wait_time(Duration::from_nanos(1));
                        worker.window.note_wait_begun();
                    }
                }
            }
        }
        if random.u8(..64) == 0 {
            worker.window = OptimismWindow::new(1 << random.u8(..42));
        }
    }
    Ok(())
}
