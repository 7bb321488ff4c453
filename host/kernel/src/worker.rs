//! A worker is a thread that owns some LPs, and runs them in the order of their instants.
//!
//! Both parallel modes use workers, and so does each partition of a distributed run. This module
//! has what they all need:
//!
//! | Module | Job |
//! |---|---|
//! | [`leg`] | Creates the workers for one leg of a parallel run |
//! | [`shared_state`] | Holds what those workers share |
//! | [`driver`] | Runs each worker's main loop |
//! | [`scheduling`] | Chooses which LP runs next, and how far |
//! | [`delivery`] | Carries messages to their receivers, in a [`packet`] between workers |
//!
//! The methods of [`Worker`] that belong to one kind of synchronisation are in
//! [`time_warp`](crate::time_warp), [`conservative`](crate::conservative) and [`gvt`](crate::gvt).

mod delivery;
mod driver;
mod leg;
mod packet;
mod scheduling;
pub(crate) mod shared_state;

use std::collections::{BTreeSet, VecDeque};

use crossbeam_channel::Receiver;
pub(crate) use leg::run_leg;
pub(crate) use packet::Packet;
pub(crate) use scheduling::Progress;
use shared_state::SharedState;

use crate::conservative::null_messages::{NullMessages, Promise};
use crate::event_list::{Entry, EventList};
use crate::gvt::{GvtProfile, GvtReporter};
use crate::logical_process::LogicalProcess;
use crate::outgoing::Outgoing;
use crate::time_warp::RollbackState;
use crate::time_warp::cancellation::Cancel;
use crate::time_warp::fossil_collection::MemoryUse;
use crate::time_warp::optimism_window::OptimismWindow;
use crate::{
    Context, Duration, Fault, Federate, FederateId, Instant, Message, Mode, Record, Statistics,
};

/// An LP that a worker owns, with what the worker keeps in order to synchronise it.
pub(crate) struct OwnedLp<'a, F: Federate> {
    pub(crate) lp: &'a mut LogicalProcess<F>,
    /// Whether the LP runs only safe instants.
    pub(crate) is_conservative: bool,
    /// This is absent if the LP has been conservative for the whole leg.
    pub(crate) rollback_state: Option<Box<RollbackState<F::Snapshot>>>,
    /// The messages that wait to become safe. This is absent unless the LP is optimistic and may
    /// not send speculative messages.
    pub(crate) withheld: Option<Box<WithheldMessages>>,
}

type WithheldMessages = VecDeque<Outgoing>;

/// A fault that a rollback may yet undo. Faults are ordered by instant, and then by federate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PendingFault {
    pub(crate) at: Instant,
    federate: FederateId,
}

impl PendingFault {
    pub(crate) fn of(fault: &Fault) -> Self {
        Self { at: fault.at, federate: fault.federate }
    }
}

/// A worker is aligned so that no two workers write to the same cache line.
#[repr(align(128))]
pub(crate) struct Worker<'a, 'j, F: Federate> {
    pub(crate) index: usize,
    pub(crate) shared: &'a SharedState<'a, 'j>,
    pub(crate) lps: Vec<OwnedLp<'a, F>>,
    pub(crate) event_list: EventList,
    /// The instant at which each LP sent its first withheld message. This is absent if no LP
    /// withholds messages.
    pub(crate) withheld_list: Option<EventList>,
    pub(crate) context: Context,
    /// An empty buffer for the inbox of a conservative LP's call.
    pub(crate) inbox_buffer: Vec<Message>,
    /// The channel on which other workers' packets come in.
    pub(crate) incoming: Receiver<Packet>,
    /// The messages that have yet to be sent to each worker. They go with the next null message in
    /// the conservative mode, and otherwise after each call.
    pub(crate) outboxes: Vec<Vec<Message>>,
    /// The workers whose outboxes are not empty.
    pub(crate) filled_outboxes: Vec<usize>,
    /// The cancels for this worker's LPs. They wait here so that rollbacks do not nest.
    pub(crate) pending_cancels: VecDeque<Cancel>,
    /// The records that no rollback can undo, until they go to the journal.
    pub(crate) committed_records: Vec<Record>,
    pub(crate) gvt_reporter: GvtReporter<'a>,
    pub(crate) null_messages: NullMessages<'a>,
    /// What the other workers have promised in their null messages.
    pub(crate) promise: Promise,
    pub(crate) window: OptimismWindow,
    /// The time that this worker last put in [`SharedState::local_times`].
    pub(crate) published_time: u64,
    /// The latest value of GVT that this worker knows.
    pub(crate) gvt: Instant,
    /// Whether GVT has reached the end of the leg, or a fault has been committed.
    pub(crate) is_finished: bool,
    /// The faults that no rollback has undone.
    pub(crate) faults: BTreeSet<PendingFault>,
    pub(crate) memory: MemoryUse,
    pub(crate) calls_since_gvt_report: usize,
    pub(crate) calls_since_fossil_collection: usize,
    /// The count of fossil collections with which this worker has caught up.
    pub(crate) fossil_collections: u64,
    pub(crate) gvt_profile: Option<GvtProfile>,
    /// The source of the disturbances in a stressed run.
    pub(crate) stress_random: Option<fastrand::Rng>,
    pub(crate) statistics: Statistics,
}

/// What a worker hands back at the end of a leg.
pub(crate) struct FinishedWorker {
    pub(crate) statistics: Statistics,
    /// The worker's context, which holds its measurements.
    pub(crate) context: Context,
}

impl<'a, 'j, F: Federate> Worker<'a, 'j, F> {
    pub(crate) fn new(
        index: usize,
        lps: Vec<&'a mut LogicalProcess<F>>,
        incoming: Receiver<Packet>,
        context: Context,
        shared: &'a SharedState<'a, 'j>,
        null_messages: NullMessages<'a>,
        mut window: OptimismWindow,
    ) -> Self {
        window.set_lookahead(null_messages.incoming_lookahead().unwrap_or(Duration::ZERO));
        let options = shared.options;
        let event_list = EventList::new(lps.iter().map(|lp| lp.due()));
        let owned = lps.into_iter().map(|lp| {
            let speculation = shared.topology.speculation(lp.sender.leader());
            let is_optimistic = options.mode == Mode::Optimistic && speculation.rollback;
            OwnedLp {
                is_conservative: !is_optimistic,
                rollback_state: is_optimistic.then(|| Box::new(RollbackState::new(lp.instants))),
                withheld: (is_optimistic && !speculation.speculative_messages).then(Box::default),
                lp,
            }
        });
        let lps: Vec<_> = owned.collect();
        let any_withholds = lps.iter().any(|owned| owned.withheld.is_some());
        let workers = shared.channels.len();
        Self {
            index,
            shared,
            event_list,
            withheld_list: any_withholds
                .then(|| EventList::new(lps.iter().map(|_| Instant::NEVER))),
            lps,
            context,
            inbox_buffer: Vec::new(),
            incoming,
            outboxes: vec![Vec::new(); workers],
            filled_outboxes: Vec::new(),
            pending_cancels: VecDeque::new(),
            committed_records: Vec::new(),
            gvt_reporter: GvtReporter::new(&shared.gvt_rounds, index),
            null_messages,
            promise: Promise::NONE,
            window,
            published_time: 0,
            gvt: Instant::ZERO,
            is_finished: false,
            faults: BTreeSet::new(),
            memory: MemoryUse::new(options.memory / workers),
            calls_since_gvt_report: 0,
            calls_since_fossil_collection: 0,
            fossil_collections: 0,
            gvt_profile: options.profile.then(GvtProfile::new),
            stress_random: options
                .stress
                .map(|stress| fastrand::Rng::with_seed(stress.seed ^ index as u64)),
            statistics: Statistics::default(),
        }
    }

    /// The worker that owns a federate's LP.
    #[inline]
    pub(crate) fn worker_of(&self, federate: FederateId) -> usize {
        self.shared.locations[federate.index()].worker as usize
    }

    /// The index of a federate's LP among the LPs of its worker.
    #[inline]
    pub(crate) fn local_index(&self, federate: FederateId) -> usize {
        self.shared.locations[federate.index()].index as usize
    }

    /// The first instant at which this worker has an LP to run, a cancel to apply or a withheld
    /// message to release.
    #[inline]
    pub(crate) fn earliest_pending(&self) -> Instant {
        self.event_list.first().at.min(self.first_cancel_or_withheld())
    }

    #[inline]
    pub(crate) fn first_cancel_or_withheld(&self) -> Instant {
        let cancels = self.pending_cancels.iter().map(|cancel| cancel.earliest_arrival);
        cancels.fold(self.first_withheld(), Instant::min)
    }

    /// Whether everything that this worker has to run comes after a fault of one of its LPs.
    /// Running that work would be useless, and could cost a time-out for each member of a group.
    #[inline]
    pub(crate) fn is_past_fault(&self) -> bool {
        self.faults.first().is_some_and(|fault| {
            let Entry { at, index } = self.event_list.first();
            at > fault.at || at == fault.at && self.lps[index].lp.sender.leader() > fault.federate
        })
    }

    /// Notes that this worker has begun to wait.
    pub(crate) fn note_wait_begun(&mut self, reason: Progress) {
        if reason == Progress::Throttled {
            self.window.note_wait_begun();
        }
    }

    /// Charges some time of a wait to the optimism window, if that was the reason, and to the LP
    /// that is due first.
    pub(crate) fn note_wait_time(&mut self, reason: Progress, time: std::time::Duration) {
        if reason == Progress::Throttled {
            self.window.note_wait_time(time);
        }
        let Entry { at, index } = self.event_list.first();
        if self.shared.options.profile && at < self.shared.end {
            self.context.meter.usage(self.lps[index].lp.sender.leader()).waiting += time;
        }
    }

    /// Whether the length of a wait for this reason is of any use.
    pub(crate) fn should_time_wait(&self, reason: Progress) -> bool {
        reason == Progress::Throttled || self.shared.options.profile
    }

    /// Ends the leg. Packets that are still in transit are delivered, so that the next leg finds
    /// them.
    pub(crate) fn finish(mut self) -> Result<FinishedWorker, Fault> {
        if self.gvt >= self.shared.end {
            self.process_incoming()?;
        }
        Ok(FinishedWorker { statistics: self.statistics, context: self.context })
    }
}
