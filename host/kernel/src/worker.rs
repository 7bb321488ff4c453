//! A worker is a thread that owns some federates, and runs them in the order of their instants.
//!
//! Both parallel modes use workers, and so does each partition of a distributed run. This module
//! has what they share: the [`team`] of one run, the [`driver`] that calls a worker's steps, each
//! [`step`] of a federate, and the [`delivery`] of messages. What a worker does for one kind of
//! synchronisation is in [`time_warp`](crate::time_warp), [`conservative`](crate::conservative)
//! and [`gvt`](crate::gvt).

mod delivery;
mod driver;
mod packet;
mod step;
pub(crate) mod team;

use std::collections::{BTreeSet, VecDeque};

use crossbeam_channel::Receiver;
pub(crate) use packet::Packet;
pub(crate) use step::Step;
use team::SharedState;

use crate::conservative::null_messages::{NullMessages, Promise};
use crate::event_list::EventList;
use crate::gvt::GvtReporter;
use crate::logical_process::LogicalProcess;
use crate::outgoing::Outgoing;
use crate::time_warp::Recovery;
use crate::time_warp::cancellation::Cancel;
use crate::time_warp::fossil_collection::MemoryUse;
use crate::time_warp::window::Window;
use crate::{Context, Fault, Federate, FederateId, Instant, Message, Mode, Record, Statistics};

/// A logical process that a worker owns, with what the worker keeps to synchronise it.
pub(crate) struct OwnedProcess<'a, F: Federate> {
    pub(crate) process: &'a mut LogicalProcess<F>,
    /// Whether it runs only what is safe.
    pub(crate) is_conservative: bool,
    /// Absent if it has always been conservative.
    pub(crate) recovery: Option<Box<Recovery<F::Snapshot>>>,
    /// If it sends no speculative messages, those that wait to be safe.
    pub(crate) withheld: Option<Box<Withheld>>,
}

type Withheld = VecDeque<Outgoing>;

/// Aligned so that no two workers write to one cache line.
#[repr(align(128))]
pub(crate) struct Worker<'a, 'j, F: Federate> {
    pub(crate) index: usize,
    pub(crate) shared: &'a SharedState<'a, 'j>,
    pub(crate) processes: Vec<OwnedProcess<'a, F>>,
    pub(crate) event_list: EventList,
    /// When each process sent its first withheld message. Absent if none withholds any.
    pub(crate) withholding: Option<EventList>,
    pub(crate) context: Context,
    pub(crate) inlet: Receiver<Packet>,
    /// In the conservative mode, the messages for each worker that go with the next null message.
    pub(crate) outboxes: Vec<Vec<Message>>,
    /// Cancels for its own federates, which wait here so that rollbacks do not nest.
    pub(crate) cancels: VecDeque<Cancel>,
    /// Records that no rollback can undo.
    pub(crate) records: Vec<Record>,
    pub(crate) reporter: GvtReporter<'a>,
    pub(crate) null_messages: NullMessages<'a>,
    pub(crate) promise: Promise,
    pub(crate) window: Window,
    pub(crate) gvt: Instant,
    pub(crate) finished: bool,
    /// The faults that its federates hold: when, and which.
    pub(crate) faults: BTreeSet<(Instant, usize)>,
    pub(crate) memory: MemoryUse,
    pub(crate) calls_since_round: usize,
    pub(crate) calls_since_collection: usize,
    pub(crate) collections: u64,
    /// For the profile: what it last reported, and when it last learnt GVT.
    pub(crate) laggard: Option<((Instant, usize), std::time::Instant)>,
    pub(crate) stress: Option<fastrand::Rng>,
    pub(crate) statistics: Statistics,
}

impl<'a, 'j, F: Federate> Worker<'a, 'j, F> {
    pub(crate) fn new(
        index: usize,
        processes: Vec<&'a mut LogicalProcess<F>>,
        inlet: Receiver<Packet>,
        context: Context,
        shared: &'a SharedState<'a, 'j>,
        null_messages: NullMessages<'a>,
        window: Window,
    ) -> Self {
        let options = shared.options;
        let event_list = EventList::new(processes.iter().map(|process| process.due()));
        let owned = processes.into_iter().map(|process| {
            let speculation = shared.topology.speculation(process.sender.id);
            let optimistic = options.mode == Mode::Optimistic && speculation.rollback;
            OwnedProcess {
                is_conservative: !optimistic,
                recovery: optimistic.then(|| Box::new(Recovery::new(process.instants))),
                withheld: (optimistic && !speculation.speculative_messages).then(Box::default),
                process,
            }
        });
        let processes: Vec<_> = owned.collect();
        let withholds = processes.iter().any(|owned| owned.withheld.is_some());
        let budget = options.memory / shared.channels.len();
        Self {
            index,
            shared,
            event_list,
            withholding: withholds
                .then(|| EventList::new(processes.iter().map(|_| Instant::NEVER))),
            processes,
            context,
            inlet,
            outboxes: shared
                .channels
                .iter()
                .filter(|_| options.mode == Mode::Conservative)
                .map(|_| Vec::new())
                .collect(),
            cancels: VecDeque::new(),
            records: Vec::new(),
            reporter: GvtReporter::new(&shared.rounds, index),
            null_messages,
            promise: Promise::NONE,
            window,
            gvt: Instant::ZERO,
            finished: false,
            faults: BTreeSet::new(),
            memory: MemoryUse::new(budget),
            calls_since_round: 0,
            calls_since_collection: 0,
            collections: 0,
            laggard: options.profile.then(|| ((Instant::NEVER, 0), std::time::Instant::now())),
            stress: options.stress.map(|s| fastrand::Rng::with_seed(s.seed ^ index as u64)),
            statistics: Statistics::default(),
        }
    }

    /// The worker of a federate, and its index there.
    #[inline]
    pub(crate) fn home(&self, federate: FederateId) -> (usize, usize) {
        let (worker, index) = self.shared.homes[federate.index()];
        (worker as usize, index as usize)
    }

    /// The first instant at which it has anything to run, cancel or let go.
    #[inline]
    pub(crate) fn pending(&self) -> Instant {
        self.event_list.first().0.min(self.first_cancel_or_withheld())
    }

    #[inline]
    pub(crate) fn first_cancel_or_withheld(&self) -> Instant {
        self.cancels.iter().map(|cancel| cancel.earliest).fold(self.first_withheld(), Instant::min)
    }

    /// Whether all that it has to run comes after a fault that it holds. Running that would be in
    /// vain, and could cost a time-out for each member of a group.
    #[inline]
    pub(crate) fn is_past_fault(&self) -> bool {
        self.faults.first().is_some_and(|fault| self.event_list.first() > *fault)
    }

    /// Charges a part of a wait, or notes that one begins, to the federate that is due first.
    pub(crate) fn waited(&mut self, time: Option<std::time::Duration>, step: Step) {
        if step == Step::Throttled {
            self.window.waited(time.unwrap_or_default(), time.is_none());
        }
        let (at, index) = self.event_list.first();
        if self.shared.options.profile && at < self.shared.end {
            let usage = self.context.meter.usage(self.processes[index].process.sender.id);
            usage.waiting += time.unwrap_or_default();
        }
    }

    /// Whether waits are worth timing.
    pub(crate) fn times(&self, step: Step) -> bool {
        step == Step::Throttled || self.shared.options.profile
    }

    /// Takes in what was still on its way when the run ended, for a later run to find.
    pub(crate) fn finish(mut self) -> Result<(Statistics, Context), Fault> {
        if self.gvt >= self.shared.end {
            self.drain()?;
        }
        Ok((self.statistics, self.context))
    }
}
