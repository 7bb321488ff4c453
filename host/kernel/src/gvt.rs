//! Global virtual time (GVT) is the earliest instant that can still be run or undone. The workers
//! compute it without stopping (Fujimoto and Hybinette 1997).
//!
//! Any worker may open a round. Each worker that sees the round open empties its channel, and then
//! reports its local minimum: the earliest instant that it has yet to run, or for which it has sent
//! a packet since the round opened. A packet that was sent before the round opened is in its
//! channel by then, so its receiver counts it. A packet that is sent after its sender's report
//! follows from something that was counted. The smallest local minimum is therefore GVT.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;
use serde::{Deserialize, Serialize};

use crate::event_list::Entry;
use crate::worker::Worker;
use crate::{Federate, Instant};

/// An instant that threads share. Its two fields are not written together, so it may be read only
/// after the round number of its report shows that it is complete.
#[derive(Default)]
struct SharedInstant {
    time: AtomicU64,
    step: AtomicU32,
}

impl SharedInstant {
    fn set(&self, to: Instant) {
        self.time.store(to.time(), Ordering::Relaxed);
        self.step.store(to.step(), Ordering::Relaxed);
    }

    fn get(&self) -> Instant {
        Instant::new(self.time.load(Ordering::Relaxed), self.step.load(Ordering::Relaxed))
    }
}

/// One worker's contribution to GVT.
#[derive(Clone, Copy)]
pub(crate) struct LocalMinimum {
    /// The earliest instant that the worker has yet to deal with.
    pub(crate) pending: Instant,
    /// The instant of the worker's earliest uncommitted fault, or [`Instant::NEVER`].
    pub(crate) fault: Instant,
}

/// The [`LocalMinimum`] that one worker has published in one round.
#[derive(Default)]
struct WorkerReport {
    round: AtomicU64,
    pending: SharedInstant,
    fault: SharedInstant,
}

/// The state of the GVT rounds, which all workers share.
pub(crate) struct GvtRounds {
    /// The number of the last round that was opened.
    last_opened: CachePadded<AtomicU64>,
    /// Each worker's reports for even and odd rounds. A worker reports in a round only after it has
    /// read the outcome of the round before, so no worker overwrites a report that another still
    /// needs.
    reports: Vec<CachePadded<[WorkerReport; 2]>>,
}

impl GvtRounds {
    pub(crate) fn new(workers: usize) -> Self {
        let reports = (0..workers).map(|_| CachePadded::default()).collect();
        Self { last_opened: CachePadded::default(), reports }
    }
}

/// The result of one computation of GVT.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct GvtOutcome {
    /// Nothing before this instant can change.
    pub(crate) gvt: Instant,
    /// The instant of the earliest fault, if that fault is committed. `gvt` is then the instant
    /// after it.
    pub(crate) fault: Option<Instant>,
}

impl GvtOutcome {
    /// Derives the outcome from the earliest pending instant and the earliest fault of all the
    /// workers.
    pub(crate) fn new(pending: Instant, fault: Instant) -> Self {
        // Anything that could undo a fault lies at or before it, and would hold `pending` there.
        Self { gvt: pending.min(fault.next()), fault: (fault < pending).then_some(fault) }
    }
}

/// One worker's means to take part in the GVT rounds.
pub(crate) struct GvtReporter<'a> {
    rounds: &'a GvtRounds,
    worker: usize,
    /// The last round in which this worker has reported.
    last_reported: u64,
    /// The last round whose outcome this worker has read.
    last_read: u64,
    /// The earliest instant of any packet that this worker sent between the opening of a round and
    /// its report.
    earliest_sent: Instant,
}

impl<'a> GvtReporter<'a> {
    pub(crate) fn new(rounds: &'a GvtRounds, worker: usize) -> Self {
        Self { rounds, worker, last_reported: 0, last_read: 0, earliest_sent: Instant::NEVER }
    }

    /// Opens a round, unless one is under way.
    #[inline]
    pub(crate) fn open_round(&self) {
        if self.last_read == self.last_reported && !self.is_round_open() {
            self.rounds.last_opened.fetch_max(self.last_reported + 1, Ordering::SeqCst);
        }
    }

    /// Whether a round is open in which this worker has not yet reported.
    #[inline]
    fn is_round_open(&self) -> bool {
        self.rounds.last_opened.load(Ordering::SeqCst) > self.last_reported
    }

    /// Whether this worker should report. If so, it must empty its channel after this call and
    /// before it reports.
    #[inline]
    pub(crate) fn is_report_due(&self) -> bool {
        self.last_read == self.last_reported && self.is_round_open()
    }

    /// Accounts for a packet in transit. Call this after each packet is put in a channel.
    #[inline]
    pub(crate) fn note_sent(&mut self, instant: Instant) {
        if self.is_round_open() {
            self.earliest_sent = self.earliest_sent.min(instant);
        }
    }

    /// Publishes this worker's local minimum for the open round.
    pub(crate) fn report(&mut self, LocalMinimum { pending, fault }: LocalMinimum) {
        self.last_reported += 1;
        let report = &self.rounds.reports[self.worker][self.last_reported as usize % 2];
        report.pending.set(pending.min(self.earliest_sent));
        report.fault.set(fault);
        report.round.store(self.last_reported, Ordering::Release);
        self.earliest_sent = Instant::NEVER;
    }

    /// Returns the outcome of the last round in which this worker reported, if all workers have now
    /// reported. Each outcome is returned only once.
    #[inline]
    pub(crate) fn take_outcome(&mut self) -> Option<GvtOutcome> {
        if self.last_read == self.last_reported {
            return None;
        }
        let mut pending = Instant::NEVER;
        let mut fault = Instant::NEVER;
        for reports in &self.rounds.reports {
            let report = &reports[self.last_reported as usize % 2];
            if report.round.load(Ordering::Acquire) != self.last_reported {
                return None;
            }
            pending = pending.min(report.pending.get());
            fault = fault.min(report.fault.get());
        }
        self.last_read = self.last_reported;
        Some(GvtOutcome::new(pending, fault))
    }
}

/// What a worker keeps in a profiled run, to charge each round to the LP that held GVT back.
pub(crate) struct GvtProfile {
    /// The LP that was due first when the worker last reported.
    first_due: Entry,
    /// The real time at which the worker last learnt GVT.
    last_outcome: std::time::Instant,
}

impl GvtProfile {
    pub(crate) fn new() -> Self {
        let first_due = Entry { at: Instant::NEVER, index: 0 };
        Self { first_due, last_outcome: std::time::Instant::now() }
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends the messages that wait in the outboxes, and then returns this worker's local minimum.
    pub(crate) fn local_minimum(&mut self) -> LocalMinimum {
        self.flush_outboxes();
        let fault = self.faults.first().map_or(Instant::NEVER, |fault| fault.at);
        // Anything that undoes the fault lies at or before it, and so holds GVT back for the work
        // that waits behind the fault.
        let next = if self.is_past_fault() { fault.next() } else { self.event_list.first().at };
        self.calls_since_gvt_report = 0;
        if let Some(profile) = &mut self.gvt_profile {
            profile.first_due = self.event_list.first();
        }
        LocalMinimum { pending: next.min(self.first_cancel_or_withheld()), fault }
    }

    /// Reports in the open round. The worker must have emptied its channel since it saw the round
    /// open.
    pub(crate) fn report_local_minimum(&mut self) {
        let minimum = self.local_minimum();
        self.gvt_reporter.report(minimum);
    }

    /// Applies the outcome of a round, if one has ended. Returns whether GVT has advanced.
    #[inline]
    pub(crate) fn check_for_new_gvt(&mut self) -> bool {
        self.gvt_reporter.take_outcome().is_some_and(|outcome| self.advance_gvt(outcome))
    }

    /// Applies a new value of GVT, and collects fossils if that is due. Returns whether GVT has
    /// advanced.
    pub(crate) fn advance_gvt(&mut self, outcome: GvtOutcome) -> bool {
        let has_advanced = outcome.gvt > self.gvt;
        self.gvt = self.gvt.max(outcome.gvt);
        self.is_finished = outcome.fault.is_some() || outcome.gvt >= self.shared.end;
        self.statistics.gvt_rounds += u64::from(self.index == 0);
        if let Some(GvtProfile { first_due, last_outcome }) = &mut self.gvt_profile {
            let round_time = std::mem::replace(last_outcome, std::time::Instant::now()).elapsed();
            if first_due.at == outcome.gvt && !self.is_finished {
                let id = self.lps[first_due.index].lp.sender.leader();
                self.context.meter.usage(id).holding_gvt += round_time;
            }
        }
        let is_collection_due = self.is_fossil_collection_due();
        if self.is_finished || has_advanced && is_collection_due {
            self.collect_fossils(outcome.fault.unwrap_or(self.gvt));
        }
        has_advanced
    }
}
