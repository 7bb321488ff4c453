//! Time Warp (Jefferson 1985) on worker threads, with the rollback counts and clocked queues of
//! Arunachalam 2000, chapter 6.
//!
//! Each worker owns some federates and runs them in the order of their instants. It does not
//! wait for the other workers, so a message from one of them may be a straggler. The receiver
//! then goes back to a snapshot, replays up to the straggler, and cancels what it sent since.

mod gvt;
mod history;
mod pace;
mod packet;
mod schedule;
mod window;
mod worker;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::journal::Journal;
use crate::node::Node;
use crate::{Context, Fault, Federate, Instant, Options, Record, Statistics};
use worker::Worker;

/// What all workers of a run see.
struct Shared<'a, 'j> {
    end: Instant,
    /// Each federate's worker, and its index there.
    homes: Vec<(u32, u32)>,
    channels: Vec<crossbeam_channel::Sender<packet::Packet>>,
    rounds: gvt::Rounds,
    /// The journal, and per worker the instant before which it has handed in all its records.
    journal: Mutex<(&'a mut Journal<'j>, Vec<Instant>)>,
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
        journal.release(marks.iter().copied().fold(gvt, Instant::min));
    }
}

/// Runs every instant before `end`, or until a fault commits. That fault stays in its node.
///
/// An error means that a federate could not be put back, which no later rollback can mend.
pub(crate) fn run<F: Federate>(
    nodes: &mut [Node<F>],
    end: Instant,
    context: &dyn Fn() -> Context,
    journal: &mut Journal<'_>,
    options: &Options,
) -> Result<Statistics, Fault> {
    let count = options.threads.get().min(nodes.len()).max(1);
    let mut shares: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
    let mut homes = Vec::new();
    let total = nodes.len();
    for (id, node) in nodes.iter_mut().enumerate() {
        let worker = id * count / total;
        homes.push((worker as u32, shares[worker].len() as u32));
        shares[worker].push(node);
    }
    let (channels, inlets): (_, Vec<_>) =
        (0..count).map(|_| crossbeam_channel::unbounded()).unzip();
    let shared = Shared {
        end,
        homes,
        channels,
        rounds: gvt::Rounds::new(count),
        journal: Mutex::new((journal, vec![Instant::ZERO; count])),
        abandoned: AtomicBool::new(false),
    };
    let workers = shares.into_iter().zip(inlets).enumerate().map(|(index, (nodes, inlet))| {
        Worker::new(index, nodes, inlet, context(), &shared, options.stress)
    });
    let mut workers: Vec<_> = workers.collect();
    match options.stress.filter(|stress| stress.interleave) {
        Some(stress) => schedule::interleave(&mut workers, stress.seed)?,
        None => schedule::threads(&mut workers, &shared.abandoned)?,
    }
    let mut statistics = Statistics::default();
    for worker in workers {
        statistics += worker.finish()?;
    }
    Ok(statistics)
}
