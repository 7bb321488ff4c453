//! Does jobs on several threads, and takes their results in the order of the jobs.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, PoisonError};

/// For each thread, this many jobs may be started beyond the first unfinished one.
const JOBS_AHEAD_PER_THREAD: usize = 8;

/// Hands out jobs and takes their results, on one thread at a time.
pub(crate) trait Schedule: Send {
    type Job;
    type Output: Send;

    /// The next job. No job is asked for after the first `None`.
    fn next_job(&mut self) -> Option<Self::Job>;

    /// Takes a job's output. Outputs come in the order in which the jobs were handed out.
    fn accept(&mut self, output: Self::Output);
}

struct State<'a, S: Schedule> {
    schedule: &'a mut S,
    started: usize,
    accepted: usize,
    /// The outputs that wait for an earlier job to finish, by job number.
    out_of_order: BTreeMap<usize, S::Output>,
    is_closed: bool,
}

/// Closes the schedule when a thread stops, so that the others end even if that one panics.
struct CloseOnDrop<'a, 's, S: Schedule> {
    state: &'a Mutex<State<'s, S>>,
    changed: &'a Condvar,
}

impl<S: Schedule> Drop for CloseOnDrop<'_, '_, S> {
    fn drop(&mut self) {
        self.state.lock().unwrap_or_else(PoisonError::into_inner).is_closed = true;
        self.changed.notify_all();
    }
}

/// Does all jobs of a schedule on `threads` threads, of which the caller's is one.
pub(crate) fn run<S: Schedule>(
    threads: usize,
    schedule: &mut S,
    work: impl Fn(S::Job) -> S::Output + Sync,
) {
    let state = Mutex::new(State {
        schedule,
        started: 0,
        accepted: 0,
        out_of_order: BTreeMap::new(),
        is_closed: false,
    });
    let changed = Condvar::new();
    let do_jobs = || -> Option<()> {
        let _guard = CloseOnDrop { state: &state, changed: &changed };
        loop {
            let must_wait = |state: &mut State<'_, S>| {
                !state.is_closed
                    && state.started >= state.accepted + JOBS_AHEAD_PER_THREAD * threads
            };
            let mut locked = changed.wait_while(state.lock().ok()?, must_wait).ok()?;
            if locked.is_closed {
                return None;
            }
            let number = locked.started;
            let job = locked.schedule.next_job()?;
            locked.started += 1;
            drop(locked);

            let output = work(job);
            let locked = &mut *state.lock().ok()?;
            locked.out_of_order.insert(number, output);
            while let Some(output) = locked.out_of_order.remove(&locked.accepted) {
                locked.schedule.accept(output);
                locked.accepted += 1;
            }
            changed.notify_all();
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot be spawned, the others do its share.
        (1..threads).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, do_jobs)));
        do_jobs();
    });
}
