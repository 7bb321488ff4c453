//! The workers of one leg of a parallel run, and what they share.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;

use super::{Worker, driver, packet};
use crate::conservative::null_messages::{NullMessageClocks, NullMessages};
use crate::gvt;
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::time_warp::window;
use crate::{Context, Fault, Federate, Instant, Mode, Options, Record, Statistics, Topology};

/// Where federates run, and what the workers have learnt in earlier legs of the run.
pub(crate) struct Placement {
    /// Each federate's worker.
    pub(crate) workers: Vec<u32>,
    /// The width of each worker's window.
    windows: Vec<u64>,
}

impl Placement {
    /// Deals the federates out in even runs of ids, with no worker left empty.
    pub(crate) fn new(federates: usize, threads: usize) -> Self {
        let count = threads.min(federates).max(1);
        let workers = (0..federates).map(|id| (id * count / federates) as u32).collect();
        Self { workers, windows: vec![1 << 20; count] }
    }

    pub(crate) fn threads(&self) -> usize {
        self.windows.len()
    }
}

/// What all workers of a run see.
pub(crate) struct SharedState<'a, 'j> {
    pub(crate) end: Instant,
    pub(crate) options: &'a Options,
    pub(crate) topology: &'a Topology,
    /// Each federate's worker, and its index there.
    pub(crate) homes: Vec<(u32, u32)>,
    pub(crate) channels: Vec<crossbeam_channel::Sender<packet::Packet>>,
    pub(crate) rounds: gvt::GvtRounds,
    /// Absent when no federate waits for safety, to save their cost.
    pub(crate) clocks: Option<NullMessageClocks>,
    /// The journal, and per worker the instant before which it has handed in all its records.
    pub(crate) journal: Mutex<(&'a mut Journal<'j>, Vec<Instant>)>,
    /// The most fossil collections that any worker has made.
    pub(crate) collections: CachePadded<AtomicU64>,
    /// Set when a worker cannot go on, so that none waits for it.
    pub(crate) abandoned: AtomicBool,
}

impl SharedState<'_, '_> {
    pub(crate) fn commit(&self, worker: usize, records: &mut Vec<Record>, gvt: Instant) {
        let Ok(mut guard) = self.journal.lock() else {
            return self.abandoned.store(true, Ordering::Relaxed);
        };
        let (journal, marks) = &mut *guard;
        journal.waiting.append(records);
        marks[worker] = gvt;
        journal.release(marks.iter().copied().fold(gvt.min(self.end), Instant::min));
    }
}

/// Runs every instant before `end`, or until a fault commits. That fault stays in its process.
///
/// The workers' contexts are copies of `context`, whose meter gets what they measure. An error
/// means that a federate could not be put back or that messages pile up, which no later rollback
/// can mend.
pub(crate) fn run<F: Federate>(
    processes: &mut [LogicalProcess<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
    placement: &mut Placement,
) -> Result<Statistics, Fault> {
    let (count, topology) = (placement.threads(), context.topology.clone());
    let mut shares: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
    let mut homes = Vec::new();
    for (process, &worker) in processes.iter_mut().zip(&placement.workers) {
        homes.push((worker, shares[worker as usize].len() as u32));
        shares[worker as usize].push(process);
    }
    let (channels, inlets): (_, Vec<_>) =
        (0..count).map(|_| crossbeam_channel::unbounded()).unzip();
    let waits = options.mode == Mode::Conservative || topology.has_opt_outs();
    let shared = SharedState {
        end,
        options,
        topology: &topology,
        homes,
        channels,
        rounds: gvt::GvtRounds::new(count),
        clocks: waits.then(|| NullMessageClocks::new(count)),
        journal: Mutex::new((journal, vec![Instant::ZERO; count])),
        collections: CachePadded::default(),
        abandoned: AtomicBool::new(false),
    };
    let lookaheads = topology.lookaheads_between(&placement.workers, count);
    let workers = shares.into_iter().zip(inlets).enumerate().map(|(index, (processes, inlet))| {
        let null_messages = NullMessages::new(shared.clocks.as_ref(), index, &lookaheads);
        let window = window::Window::new(placement.windows[index]);
        Worker::new(index, processes, inlet, context.fork(), &shared, null_messages, window)
    });
    let mut workers: Vec<_> = workers.collect();
    match options.stress.filter(|stress| stress.interleave) {
        Some(stress) => driver::interleave(&mut workers, stress.seed)?,
        None => driver::threads(&mut workers, &shared.abandoned)?,
    }
    let (mut statistics, mut forks) = (Statistics::default(), Vec::new());
    for (worker, width) in workers.into_iter().zip(&mut placement.windows) {
        *width = worker.window.width();
        let (counts, fork) = worker.finish()?;
        statistics += counts;
        forks.push(fork);
    }
    context.join(forks);
    Ok(statistics)
}
