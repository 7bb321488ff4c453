//! One leg of a parallel run on one machine.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use crossbeam_utils::CachePadded;

use super::shared_state::{Clocks, SharedJournal, SharedState};
use super::{Worker, driver};
use crate::conservative::null_messages::NullMessages;
use crate::gvt::GvtRounds;
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::placement::Placement;
use crate::time_warp::optimism_window::OptimismWindow;
use crate::{Context, Duration, Fault, Federate, Instant, Mode, Options, Statistics};

/// Runs every instant before `end`, or runs until a fault is committed. That fault stays in its LP.
///
/// Each worker gets a fork of `context`, and their measurements are merged back into it. An error
/// means that an LP could not be restored or that the queues have overflowed. No later rollback can
/// undo either.
pub(crate) fn run_leg<F: Federate>(
    lps: &mut [LogicalProcess<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
    placement: &mut Placement,
) -> Result<Statistics, Fault> {
    let count = placement.threads();
    let topology = context.topology.clone();
    let mut lps_by_worker: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
    let layout = placement.take_layout(&topology, &context.pools);
    for (lp, &worker) in lps.iter_mut().zip(&placement.worker_of) {
        lps_by_worker[worker as usize].push(lp);
    }
    let (channels, receivers): (_, Vec<_>) =
        (0..count).map(|_| crossbeam_channel::unbounded()).unzip();
    let needs_null_messages = options.mode == Mode::Conservative || layout.has_opt_outs;
    let has_lookahead = layout.lookaheads.iter().enumerate().all(|(to, sources)| {
        sources.iter().enumerate().all(|(from, delay)| from == to || *delay != Some(Duration::ZERO))
    });
    let shared = SharedState {
        end,
        options,
        topology: &topology,
        locations: &layout.locations,
        channels,
        gvt_rounds: GvtRounds::new(count),
        null_message_clocks: needs_null_messages.then(|| Clocks::new(count)),
        local_times: (options.mode == Mode::Optimistic && has_lookahead)
            .then(|| Clocks::new(count)),
        journal: Mutex::new(SharedJournal { journal, complete_before: vec![Instant::ZERO; count] }),
        fossil_collections: CachePadded::default(),
        is_aborted: AtomicBool::new(false),
    };
    let workers =
        lps_by_worker.into_iter().zip(receivers).enumerate().map(|(index, (lps, incoming))| {
            let null_messages =
                NullMessages::new(shared.null_message_clocks.as_ref(), index, &layout.lookaheads);
            let window = OptimismWindow::new(placement.window_widths[index]);
            Worker::new(index, lps, incoming, context.fork(), &shared, null_messages, window)
        });
    let mut workers: Vec<_> = workers.collect();
    match options.stress.filter(|stress| stress.interleave) {
        Some(stress) => driver::run_interleaved(&mut workers, stress.seed)?,
        None => driver::run_on_threads(&mut workers, &shared.is_aborted)?,
    }
    let mut statistics = Statistics::default();
    let mut forks = Vec::new();
    for (worker, width) in workers.into_iter().zip(&mut placement.window_widths) {
        *width = worker.window.width();
        let finished = worker.finish()?;
        statistics += finished.statistics;
        forks.push(finished.context);
    }
    context.join(forks);
    placement.keep_layout(layout);
    Ok(statistics)
}
