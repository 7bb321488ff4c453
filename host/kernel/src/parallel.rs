//! The conservative mode and Time Warp, on worker threads.
//!
//! Each worker owns some federates and runs them in the order of their instants.
//!
//! An *optimistic* federate does not wait for the other workers (Jefferson 1985), so a message
//! from one of them may be a straggler. It then goes back to a snapshot, replays up to the
//! straggler, and cancels what it has sent since by a rollback count (Arunachalam 2000,
//! chapter 6). A *cautious* federate runs only what null messages and GVT show to be safe. The
//! conservative mode is a run in which all are cautious.

mod gvt;
mod history;
mod null;
mod pace;
mod packet;
pub(crate) mod remote;
mod schedule;
mod window;
mod worker;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;
use worker::Worker;

use crate::journal::Journal;
use crate::node::Node;
use crate::{Context, Fault, Federate, Instant, Mode, Options, Record, Statistics, Topology};

/// Where federates run, and what the workers have learnt in earlier legs of the run.
pub(crate) struct Layout {
    /// Each federate's worker.
    pub(crate) workers: Vec<u32>,
    /// The width of each worker's window.
    windows: Vec<u64>,
}

impl Layout {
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
struct Shared<'a, 'j> {
    end: Instant,
    options: &'a Options,
    topology: &'a Topology,
    /// Each federate's worker, and its index there.
    homes: Vec<(u32, u32)>,
    channels: Vec<crossbeam_channel::Sender<packet::Packet>>,
    rounds: gvt::Rounds,
    /// Absent when no federate waits for safety, to save their cost.
    clocks: Option<null::Clocks>,
    /// The journal, and per worker the instant before which it has handed in all its records.
    journal: Mutex<(&'a mut Journal<'j>, Vec<Instant>)>,
    /// The most fossil collections that any worker has made.
    collections: CachePadded<AtomicU64>,
    /// Set when a worker cannot go on, so that none waits for it.
    abandoned: AtomicBool,
}

impl Shared<'_, '_> {
    fn commit(&self, worker: usize, records: &mut Vec<Record>, gvt: Instant) {
        let Ok(mut guard) = self.journal.lock() else {
            return self.abandoned.store(true, Ordering::Relaxed);
        };
        let (journal, marks) = &mut *guard;
        journal.waiting.append(records);
        marks[worker] = gvt;
        journal.release(marks.iter().copied().fold(gvt.min(self.end), Instant::min));
    }
}

/// Runs every instant before `end`, or until a fault commits. That fault stays in its node.
///
/// The workers' contexts are copies of `context`, whose meter gets what they measure. An error
/// means that a federate could not be put back or that messages pile up, which no later rollback
/// can mend.
pub(crate) fn run<F: Federate>(
    nodes: &mut [Node<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
    layout: &mut Layout,
) -> Result<Statistics, Fault> {
    let (count, topology) = (layout.threads(), context.topology.clone());
    let mut shares: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
    let mut homes = Vec::new();
    for (node, &worker) in nodes.iter_mut().zip(&layout.workers) {
        homes.push((worker, shares[worker as usize].len() as u32));
        shares[worker as usize].push(node);
    }
    let (channels, inlets): (_, Vec<_>) =
        (0..count).map(|_| crossbeam_channel::unbounded()).unzip();
    let waits = options.mode == Mode::Conservative || topology.has_opt_outs();
    let shared = Shared {
        end,
        options,
        topology: &topology,
        homes,
        channels,
        rounds: gvt::Rounds::new(count),
        clocks: waits.then(|| null::Clocks::new(count)),
        journal: Mutex::new((journal, vec![Instant::ZERO; count])),
        collections: CachePadded::default(),
        abandoned: AtomicBool::new(false),
    };
    let lookaheads = topology.lookaheads_between(&layout.workers, count);
    let workers = shares.into_iter().zip(inlets).enumerate().map(|(index, (nodes, inlet))| {
        let watch = null::Watch::new(shared.clocks.as_ref(), index, &lookaheads);
        let window = window::Window::new(layout.windows[index]);
        Worker::new(index, nodes, inlet, context.fork(), &shared, watch, window)
    });
    let mut workers: Vec<_> = workers.collect();
    match options.stress.filter(|stress| stress.interleave) {
        Some(stress) => schedule::interleave(&mut workers, stress.seed)?,
        None => schedule::threads(&mut workers, &shared.abandoned)?,
    }
    let (mut statistics, mut forks) = (Statistics::default(), Vec::new());
    for (worker, width) in workers.into_iter().zip(&mut layout.windows) {
        *width = worker.window.width();
        let (counts, fork) = worker.finish()?;
        statistics += counts;
        forks.push(fork);
    }
    context.join(forks);
    Ok(statistics)
}
