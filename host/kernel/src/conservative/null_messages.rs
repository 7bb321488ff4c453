//! Null messages between workers (Chandy and Misra 1979).
//!
//! A null message is a worker's promise that it will do nothing more before some time. Only the
//! latest promise matters, so a null message overwrites the worker's clock instead of joining a
//! queue. That time, plus the minimum delay of the links from the worker, is the earliest arrival
//! of any packet that the worker has yet to send.
//!
//! Null messages advance very slowly around a cycle with no delay, or across a gap that is many
//! delays long. GVT carries the run past both, because it acts as a null message from every worker
//! at once and is exact to the step.

use crate::worker::Worker;
use crate::worker::shared_state::Clocks;
use crate::{Duration, Federate, Instant};

/// The combined promise of all the workers that can send to one worker.
#[derive(Clone, Copy)]
pub(crate) struct Promise {
    /// None of those workers will do anything before this instant.
    pub(crate) earliest_action: Instant,
    /// No further packet from those workers will be for an instant before this one.
    pub(crate) earliest_arrival: Instant,
}

impl Promise {
    /// The promise that holds before any null message has been read.
    pub(crate) const NONE: Self =
        Self { earliest_action: Instant::ZERO, earliest_arrival: Instant::ZERO };
}

/// Another worker that can send to this one.
struct Source {
    worker: usize,
    /// The minimum delay of the links from that worker to this one.
    lookahead: Duration,
}

/// One worker's means to send and read null messages.
pub(crate) struct NullMessages<'a> {
    clocks: Option<&'a Clocks>,
    worker: usize,
    sources: Vec<Source>,
    /// The time of the last null message that this worker sent.
    last_sent: u64,
    /// How far this worker may advance before it sends another null message. This is a fraction of
    /// the minimum delay of its outgoing links.
    send_interval: u64,
}

impl<'a> NullMessages<'a> {
    /// `lookaheads[to][from]` is the minimum delay of any link between two workers.
    pub(crate) fn new(
        clocks: Option<&'a Clocks>,
        worker: usize,
        lookaheads: &[Vec<Option<Duration>>],
    ) -> Self {
        let others = || (0..lookaheads.len()).filter(|other| *other != worker);
        let source =
            |from: usize| Some(Source { worker: from, lookahead: lookaheads[worker][from]? });
        let outgoing_lookahead = others().filter_map(|to| lookaheads[to][worker]).min();
        Self {
            clocks,
            worker,
            sources: others().filter_map(source).collect(),
            last_sent: 0,
            send_interval: outgoing_lookahead.map_or(u64::MAX, |delay| delay.0 / 4),
        }
    }

    /// The minimum delay of the links from all other workers, if there are any.
    pub(crate) fn incoming_lookahead(&self) -> Option<Duration> {
        self.sources.iter().map(|source| source.lookahead).min()
    }

    /// Whether the other workers could soon run out of safe work, now that this worker's next
    /// instant is `next`.
    #[inline]
    pub(crate) fn is_overdue(&self, next: Instant) -> bool {
        next.time().saturating_sub(self.last_sent) >= self.send_interval
    }

    /// Promises that this worker will do nothing before `earliest_action`. Returns false, and sends
    /// nothing, if the last null message has already promised as much.
    #[inline]
    pub(crate) fn send(&mut self, earliest_action: Instant) -> bool {
        let time = earliest_action.time();
        let Some(clocks) = self.clocks.filter(|_| time > self.last_sent) else {
            return false;
        };
        self.last_sent = time;
        clocks.set(self.worker, time);
        true
    }

    /// Reads the other workers' promise. The promise holds only once this worker has emptied its
    /// channel after this call.
    #[inline]
    pub(crate) fn read(&self, gvt: Instant) -> Promise {
        let mut promise =
            Promise { earliest_action: Instant::NEVER, earliest_arrival: Instant::NEVER };
        for &Source { worker, lookahead } in &self.sources {
            let time = self.clocks.map_or(0, |clocks| clocks.get(worker));
            let action = gvt.max(Instant::new(time, 0));
            promise.earliest_action = promise.earliest_action.min(action);
            promise.earliest_arrival = promise.earliest_arrival.min(action.after(lookahead));
        }
        promise
    }

    /// Whether a few more null messages could advance `promise` as far as `at`.
    pub(crate) fn can_soon_reach(&self, promise: Promise, at: Instant) -> bool {
        let lookahead = promise.earliest_arrival.time() - promise.earliest_action.time();
        self.clocks.is_some()
            && at.time().saturating_sub(promise.earliest_arrival.time())
                < lookahead.saturating_mul(4)
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends a null message if the other workers may soon need one.
    #[inline]
    pub(crate) fn send_null_message_if_overdue(&mut self) {
        if self.null_messages.is_overdue(self.event_list.first().at) {
            self.send_null_message();
        }
    }

    /// Sends a null message, if this worker can promise more than it last did.
    #[inline]
    pub(crate) fn send_null_message(&mut self) {
        if self.shared.null_message_clocks.is_some() {
            self.flush_outboxes();
            let earliest_action = self.earliest_pending().min(self.promise.earliest_arrival);
            self.statistics.null_messages += u64::from(self.null_messages.send(earliest_action));
        }
    }
}
