//! The state that all the workers of one leg share.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;

use super::Packet;
use crate::gvt::GvtRounds;
use crate::journal::Journal;
use crate::{Instant, Options, Pools, Record, Topology};

/// Where an LP runs. In a distributed run, each partition is one worker.
#[derive(Clone, Copy)]
pub(crate) struct Location {
    pub(crate) worker: u32,
    /// The LP's index among the LPs of that worker.
    pub(crate) index: u32,
}

impl Location {
    /// The location of each federate's LP, given the worker of each LP.
    pub(crate) fn of_federates(pools: &Pools, worker_of: &[u32], workers: usize) -> Vec<Self> {
        let mut locations = vec![Self { worker: 0, index: 0 }; pools.labels().len()];
        let mut lp_counts = vec![0; workers];
        for (members, &worker) in pools.all().zip(worker_of) {
            let index = &mut lp_counts[worker as usize];
            members.iter().for_each(|id| locations[id.index()] = Self { worker, index: *index });
            *index += 1;
        }
        locations
    }
}

/// A time for each worker, which that worker sets and the others read.
pub(crate) struct Clocks(Vec<CachePadded<AtomicU64>>);

impl Clocks {
    pub(crate) fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| CachePadded::default()).collect())
    }

    #[inline]
    pub(crate) fn get(&self, worker: usize) -> u64 {
        self.0[worker].load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn set(&self, worker: usize, time: u64) {
        self.0[worker].store(time, Ordering::Release);
    }
}

/// The journal, and how far each worker has filled it.
pub(crate) struct SharedJournal<'a, 'j> {
    pub(crate) journal: &'a mut Journal<'j>,
    /// For each worker, the instant before which it has handed in all its records.
    pub(crate) complete_before: Vec<Instant>,
}

pub(crate) struct SharedState<'a, 'j> {
    /// The first instant that the leg does not run.
    pub(crate) end: Instant,
    pub(crate) options: &'a Options,
    pub(crate) topology: &'a Topology,
    /// The location of each federate's LP.
    pub(crate) locations: &'a [Location],
    /// The channel to each worker.
    pub(crate) channels: Vec<crossbeam_channel::Sender<Packet>>,
    pub(crate) gvt_rounds: GvtRounds,
    /// The time of each worker's latest null message. This is absent if no LP needs null messages,
    /// to save their cost.
    pub(crate) null_message_clocks: Option<Clocks>,
    /// The time of each worker's next instant. This is present only if the optimism windows follow
    /// it.
    pub(crate) local_times: Option<Clocks>,
    pub(crate) journal: Mutex<SharedJournal<'a, 'j>>,
    /// The highest count of fossil collections of any worker.
    pub(crate) fossil_collections: CachePadded<AtomicU64>,
    /// This is set when a worker cannot continue, so that no other worker waits for it.
    pub(crate) is_aborted: AtomicBool,
}

impl SharedState<'_, '_> {
    /// Takes a worker's committed records, which are complete before `committed`. Then it releases
    /// the records that are complete for every worker.
    pub(crate) fn commit(&self, worker: usize, records: &mut Vec<Record>, committed: Instant) {
        let Ok(mut guard) = self.journal.lock() else {
            return self.is_aborted.store(true, Ordering::Relaxed);
        };
        let SharedJournal { journal, complete_before } = &mut *guard;
        journal.pending.append(records);
        complete_before[worker] = committed;
        journal.release_before(
            complete_before.iter().copied().fold(committed.min(self.end), Instant::min),
        );
    }
}
