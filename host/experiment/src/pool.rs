//! Does jobs on several threads, and takes their results in the order of the jobs.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, PoisonError};

/// How many jobs for each thread may be begun beyond the first that is not done.
const AHEAD: usize = 8;

/// Hands out jobs and takes their results, on one thread at a time.
pub(crate) trait Schedule: Send {
    type Job;
    type Done: Send;

    /// Once it has none, it is not asked again.
    fn next(&mut self) -> Option<Self::Job>;

    fn take(&mut self, done: Self::Done);
}

struct State<'a, S: Schedule> {
    schedule: &'a mut S,
    begun: usize,
    taken: usize,
    early: BTreeMap<usize, S::Done>,
    is_over: bool,
}

/// Lets the other threads end, even if this one panics.
struct Closing<'a, 's, S: Schedule>(&'a Mutex<State<'s, S>>, &'a Condvar);

impl<S: Schedule> Drop for Closing<'_, '_, S> {
    fn drop(&mut self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_over = true;
        self.1.notify_all();
    }
}

pub(crate) fn run<S: Schedule>(
    threads: usize,
    schedule: &mut S,
    work: impl Fn(S::Job) -> S::Done + Sync,
) {
    let state =
        Mutex::new(State { schedule, begun: 0, taken: 0, early: BTreeMap::new(), is_over: false });
    let moved = Condvar::new();
    let worker = || {
        let _closing = Closing(&state, &moved);
        loop {
            let must_wait = |state: &mut State<'_, S>| {
                !state.is_over && state.begun >= state.taken + AHEAD * threads
            };
            let mut own =
                moved.wait_while(state.lock().ok()?, must_wait).ok().filter(|own| !own.is_over)?;
            let (number, job) = (own.begun, own.schedule.next()?);
            own.begun += 1;
            drop(own);

            let done = work(job);
            let own = &mut *state.lock().ok()?;
            own.early.insert(number, done);
            while let Some(done) = own.early.remove(&own.taken) {
                own.schedule.take(done);
                own.taken += 1;
            }
            moved.notify_all();
        }
    };
    let worker = || -> Option<()> { worker() };
    std::thread::scope(|scope| {
        // A thread that cannot be had leaves its share to the others.
        (1..threads).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, worker)));
        worker();
    });
}
