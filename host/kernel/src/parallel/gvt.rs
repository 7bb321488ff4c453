//! Global virtual time without stopping anyone (Fujimoto and Hybinette 1997).
//!
//! Any worker may open a round. Each worker that sees it open empties its channel, then reports
//! the earliest instant that it has yet to run or has sent since the round opened. A packet sent
//! before the round opened is in its channel by then, so its receiver counts it. One sent after
//! its sender's report follows from something that was counted. The least report is thus GVT.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;
use serde::{Deserialize, Serialize};

use crate::Instant;

/// An instant that is written and read under the protection of a round number.
#[derive(Default)]
struct Cell(AtomicU64, AtomicU32);

impl Cell {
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
    pending: Cell,
    fault: Cell,
}

pub(super) struct Rounds {
    opened: CachePadded<AtomicU64>,
    /// Per worker, for even and odd rounds. A worker reports in a round only when it has read
    /// the one before, so no one overwrites a report that another still needs.
    reports: Vec<CachePadded<[Report; 2]>>,
}

impl Rounds {
    pub(super) fn new(workers: usize) -> Self {
        let reports = (0..workers).map(|_| CachePadded::default()).collect();
        Self { opened: CachePadded::default(), reports }
    }
}

/// What a round found.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Outcome {
    /// Nothing before this instant can change.
    pub(super) gvt: Instant,
    /// The earliest fault, if it is committed. `gvt` is then the instant after it.
    pub(super) fault: Option<Instant>,
}

impl Outcome {
    /// From the earliest instant that may yet be run, and the earliest fault that is held.
    pub(super) fn new(gvt: Instant, fault: Instant) -> Self {
        // Whatever could undo a fault lies at or before it, and would hold `gvt` there.
        Self { gvt: gvt.min(fault.next()), fault: (fault < gvt).then_some(fault) }
    }
}

/// One worker's part in the rounds.
pub(super) struct Reporter<'a> {
    rounds: &'a Rounds,
    worker: usize,
    reported: u64,
    read: u64,
    /// The earliest packet sent between the opening of a round and this worker's report.
    sent: Instant,
}

impl<'a> Reporter<'a> {
    pub(super) fn new(rounds: &'a Rounds, worker: usize) -> Self {
        Self { rounds, worker, reported: 0, read: 0, sent: Instant::NEVER }
    }

    /// Opens a round, unless one is under way.
    #[inline]
    pub(super) fn open(&self) {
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
    pub(super) fn is_wanted(&self) -> bool {
        self.read == self.reported && self.is_open()
    }

    /// To be called after each packet is put in a channel.
    #[inline]
    pub(super) fn note_sent(&mut self, instant: Instant) {
        if self.is_open() {
            self.sent = self.sent.min(instant);
        }
    }

    /// Reports the first instant that the worker has yet to run, and its earliest held fault.
    pub(super) fn report(&mut self, pending: Instant, fault: Instant) {
        self.reported += 1;
        let report = &self.rounds.reports[self.worker][self.reported as usize % 2];
        report.pending.set(pending.min(self.sent));
        report.fault.set(fault);
        report.round.store(self.reported, Ordering::Release);
        self.sent = Instant::NEVER;
    }

    /// The outcome of the last round that this worker reported in, once, when all have.
    #[inline]
    pub(super) fn outcome(&mut self) -> Option<Outcome> {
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
        Some(Outcome::new(gvt, fault))
    }
}
