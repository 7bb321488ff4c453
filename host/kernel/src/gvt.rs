//! Global virtual time (GVT) is the earliest instant that can still be run or undone. The workers
//! compute it without stopping (Fujimoto and Hybinette 1997).
//!
//! Any worker may open a round. Each worker that sees it open empties its channel, then reports
//! the earliest instant that it has yet to run or has sent since the round opened. A packet sent
//! before the round opened is in its channel by then, so its receiver counts it. One sent after
//! its sender's report follows from something that was counted. The least report is thus GVT.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;
use serde::{Deserialize, Serialize};

use crate::worker::Worker;
use crate::{Federate, Instant};

/// An instant that is written and read under the protection of a round number.
#[derive(Default)]
struct AtomicInstant(AtomicU64, AtomicU32);

impl AtomicInstant {
    fn set(&self, to: Instant) {
        self.0.store(to.time(), Ordering::Relaxed);
        self.1.store(to.step(), Ordering::Relaxed);
    }

    fn get(&self) -> Instant {
        Instant::new(self.0.load(Ordering::Relaxed), self.1.load(Ordering::Relaxed))
    }
}

#[derive(Default)]
struct Report {
    round: AtomicU64,
    pending: AtomicInstant,
    fault: AtomicInstant,
}

pub(crate) struct GvtRounds {
    opened: CachePadded<AtomicU64>,
    /// Per worker, for even and odd rounds. A worker reports in a round only when it has read
    /// the one before, so no one overwrites a report that another still needs.
    reports: Vec<CachePadded<[Report; 2]>>,
}

impl GvtRounds {
    pub(crate) fn new(workers: usize) -> Self {
        let reports = (0..workers).map(|_| CachePadded::default()).collect();
        Self { opened: CachePadded::default(), reports }
    }
}

/// What a round found.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct GvtOutcome {
    /// Nothing before this instant can change.
    pub(crate) gvt: Instant,
    /// The earliest fault, if it is committed. `gvt` is then the instant after it.
    pub(crate) fault: Option<Instant>,
}

impl GvtOutcome {
    /// From the earliest instant that may yet be run, and the earliest fault that is held.
    pub(crate) fn new(gvt: Instant, fault: Instant) -> Self {
        // Whatever could undo a fault lies at or before it, and would hold `gvt` there.
        Self { gvt: gvt.min(fault.next()), fault: (fault < gvt).then_some(fault) }
    }
}

/// One worker's part in the rounds.
pub(crate) struct GvtReporter<'a> {
    rounds: &'a GvtRounds,
    worker: usize,
    reported: u64,
    read: u64,
    /// The earliest packet sent between the opening of a round and this worker's report.
    sent: Instant,
}

impl<'a> GvtReporter<'a> {
    pub(crate) fn new(rounds: &'a GvtRounds, worker: usize) -> Self {
        Self { rounds, worker, reported: 0, read: 0, sent: Instant::NEVER }
    }

    /// Opens a round, unless one is under way.
    #[inline]
    pub(crate) fn open(&self) {
        if self.read == self.reported && !self.is_open() {
            self.rounds.opened.fetch_max(self.reported + 1, Ordering::SeqCst);
        }
    }

    #[inline]
    fn is_open(&self) -> bool {
        self.rounds.opened.load(Ordering::SeqCst) > self.reported
    }

    /// Whether a report is wanted. The worker must empty its channel after asking this.
    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.read == self.reported && self.is_open()
    }

    /// To be called after each packet is put in a channel.
    #[inline]
    pub(crate) fn note_sent(&mut self, instant: Instant) {
        if self.is_open() {
            self.sent = self.sent.min(instant);
        }
    }

    /// Reports the first instant that the worker has yet to run, and its earliest held fault.
    pub(crate) fn report(&mut self, pending: Instant, fault: Instant) {
        self.reported += 1;
        let report = &self.rounds.reports[self.worker][self.reported as usize % 2];
        report.pending.set(pending.min(self.sent));
        report.fault.set(fault);
        report.round.store(self.reported, Ordering::Release);
        self.sent = Instant::NEVER;
    }

    /// The outcome of the last round that this worker reported in, once, when all have.
    #[inline]
    pub(crate) fn outcome(&mut self) -> Option<GvtOutcome> {
        if self.read == self.reported {
            return None;
        }
        let (mut gvt, mut fault) = (Instant::NEVER, Instant::NEVER);
        for reports in &self.rounds.reports {
            let report = &reports[self.reported as usize % 2];
            if report.round.load(Ordering::Acquire) != self.reported {
                return None;
            }
            gvt = gvt.min(report.pending.get());
            fault = fault.min(report.fault.get());
        }
        self.read = self.reported;
        Some(GvtOutcome::new(gvt, fault))
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends what waits in its outboxes. Then it gives the first instant that it has yet to deal
    /// with, and its earliest held fault.
    pub(crate) fn position(&mut self) -> (Instant, Instant) {
        self.empty_outboxes();
        let fault = self.faults.first().map_or(Instant::NEVER, |(at, _)| *at);
        // Whatever undoes the fault lies at or before it, and so holds GVT for what waits on it.
        let next = if self.is_past_fault() { fault.next() } else { self.event_list.first().0 };
        self.calls_since_round = 0;
        if let Some((first, _)) = &mut self.laggard {
            *first = self.event_list.first();
        }
        (next.min(self.first_cancel_or_withheld()), fault)
    }

    /// Reports in the open round. The channel must have been emptied since it was seen open.
    pub(crate) fn report_for_gvt(&mut self) {
        let (pending, fault) = self.position();
        self.reporter.report(pending, fault);
    }

    /// Takes in the outcome of a round, if one has ended. True if GVT has moved.
    #[inline]
    pub(crate) fn learn_gvt(&mut self) -> bool {
        self.reporter.outcome().is_some_and(|outcome| self.accept_gvt(outcome))
    }

    /// Takes in a new GVT. True if it has moved.
    pub(crate) fn accept_gvt(&mut self, outcome: GvtOutcome) -> bool {
        let moved = outcome.gvt > self.gvt;
        self.gvt = self.gvt.max(outcome.gvt);
        self.finished = outcome.fault.is_some() || outcome.gvt >= self.shared.end;
        self.statistics.gvt_rounds += u64::from(self.index == 0);
        if let Some(((at, index), since)) = &mut self.laggard {
            let round = std::mem::replace(since, std::time::Instant::now()).elapsed();
            if *at == outcome.gvt && !self.finished {
                self.context.meter.usage(self.processes[*index].process.sender.id).holding_gvt +=
                    round;
            }
        }
        let is_due = self.is_collection_due();
        if self.finished || moved && is_due {
            self.collect_fossils(outcome.fault.unwrap_or(self.gvt));
        }
        moved
    }
}
