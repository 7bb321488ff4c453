//! Rollback: an LP has run past an instant whose input has since changed, and must go back to it.
//!
//! The cause is either a straggler, or the cancellation of a message that the LP has processed. A
//! rollback has four stages:
//!
//! 1. It undoes the LP's history from the rollback point on.
//! 2. It restores the last snapshot before that point.
//! 3. It coasts forward, by repeating the calls up to that point with their outputs suppressed.
//! 4. It cancels the messages that the LP sent in the undone instants.

use super::RollbackState;
use super::cancellation::OutgoingCancel;
use super::history::History;
use crate::logical_process::LogicalProcess;
use crate::mailbox::BatchedPort;
use crate::slice::Slice;
use crate::worker::{OwnedLp, PendingFault, Worker};
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Pools};

const SNAPSHOT_IS_KEPT: &str = "a snapshot before GVT is always kept";

impl<F: Federate> Worker<'_, '_, F> {
    /// Undoes every instant of an LP from `point` on. `caused_by` is the sender of the straggler or
    /// cancel.
    pub(crate) fn roll_back(
        &mut self,
        index: usize,
        point: Instant,
        caused_by: FederateId,
    ) -> Result<(), Fault> {
        assert!(point >= self.gvt, "a rollback reached behind GVT");
        let began = std::time::Instant::now();
        let OwnedLp { lp, rollback_state, is_conservative, withheld } = &mut self.lps[index];
        let Some(RollbackState { history, snapshot_interval }) = rollback_state.as_deref_mut()
        else {
            return Ok(());
        };
        let id = lp.sender.leader();
        let instants_before_rollback = lp.instants;
        if let Some(fault) = lp.fault.take() {
            self.faults.remove(&PendingFault::of(&fault));
            self.statistics.faults_undone += 1;
            // Each speculative endless loop costs a whole time-out, so an LP is allowed only one.
            *is_conservative |= matches!(fault.cause, Cause::TimedOut(_));
        }
        let mut cancels = history.undo_from(lp, point, &self.context.pools);
        if let (Some(withheld), Some(withheld_list)) = (withheld, &mut self.withheld_list) {
            while withheld.pop_back_if(|outgoing| outgoing.sent_at >= point).is_some() {}
            withheld_list
                .set(index, withheld.front().map_or(Instant::NEVER, |first| first.sent_at));
            // The undone messages to other LPs were still withheld, so they need no cancels.
            cancels.retain(|outgoing| lp.sender.has_member(outgoing.cancel.receiver));
        }
        history.restore_last_snapshot(lp);
        let restore_time = began.elapsed();
        let instants_at_snapshot = lp.instants;
        history.coast_forward(lp, &mut self.context, point)?;
        let total_time = began.elapsed();
        if self.stress_random.is_none() {
            let replayed = lp.instants - instants_at_snapshot;
            snapshot_interval.note_rollback(lp.instants, replayed, total_time - restore_time);
            self.window.note_rollback(total_time);
        }
        if self.shared.options.profile {
            let usage = self.context.meter.usage(id);
            usage.snapshots += restore_time;
            usage.replay += total_time - restore_time;
            // A pool's call that fails counts as one instant, however many its replay has.
            usage.undone += instants_before_rollback.saturating_sub(lp.instants);
            *usage.rollbacks.entry(caused_by).or_default() += 1;
        }
        self.event_list.set(index, lp.due());
        self.statistics.rollbacks += 1;
        self.send_cancels(cancels);
        Ok(())
    }

    /// In a stressed run, may undo all or part of the call that has just been made at `at`. This
    /// happens often at first, and later seldom.
    pub(crate) fn roll_back_at_random(&mut self, index: usize, at: Instant) -> Result<(), Fault> {
        let one_in = 3 + self.statistics.rollbacks.min(20_000) / 200;
        let Some(random) = &mut self.stress_random else { return Ok(()) };
        let lp = &self.lps[index].lp;
        let point = if random.bool() { at } else { lp.local_time };
        if random.u64(..one_in) == 0 && point > Instant::ZERO {
            self.roll_back(index, point, lp.sender.leader())?;
        }
        Ok(())
    }
}

impl<S> History<S> {
    /// If a message is a straggler, returns the instant at which the LP should have processed it.
    /// On a batched port, that is the first poll at or after the message's arrival.
    #[inline]
    pub(crate) fn rollback_point_for_straggler<F>(
        &self,
        lp: &LogicalProcess<F>,
        message: &Message,
    ) -> Option<Instant> {
        if lp.local_time < message.arrival {
            return None;
        }
        if !message.is_batched() {
            return Some(message.arrival);
        }
        let earlier_polls = self.served_polls.partition_point(|poll| poll.at < message.arrival);
        let port = BatchedPort::of(message);
        let first = self.served_polls[earlier_polls..].iter().find(|poll| poll.port == port);
        first.map(|poll| poll.at)
    }

    /// Undoes every instant from `point` on, and returns the processed messages and served polls of
    /// those instants to the mailbox. `point` must be after [`Instant::ZERO`], and must have been
    /// run.
    ///
    /// Returns the cancels to send. [`Self::restore_last_snapshot`] and [`Self::coast_forward`]
    /// must be called next.
    fn undo_from<F>(
        &mut self,
        lp: &mut LogicalProcess<F>,
        point: Instant,
        pools: &Pools,
    ) -> Vec<OutgoingCancel> {
        while let Some(call) = self.calls.pop_if(|call| call.first >= point) {
            let inbox_start = self.processed_messages.len() - call.inbox_length as usize;
            self.processed_messages
                .drain(inbox_start..)
                .for_each(|message| lp.mailbox.insert(message));
        }
        // A call to a pool can have messages for several instants, and may be undone only in part.
        while let Some(message) = self.processed_messages.pop_if(|message| message.arrival >= point)
        {
            self.calls.last_mut().expect("a call processed the message").inbox_length -= 1;
            lp.mailbox.insert(message);
        }
        while let Some(poll) = self.served_polls.pop_if(|poll| poll.at >= point) {
            lp.mailbox.schedule_poll(poll);
        }
        lp.mailbox.undo_polls_from(point);
        while self.records.pop_if(|record| record.at >= point).is_some() {}
        while self.saved_states.pop_if(|saved| saved.local_time >= point).is_some() {}
        self.undo_sends_from(&mut lp.sender, point, pools)
    }

    fn restore_last_snapshot<F: Federate<Snapshot = S>>(&self, lp: &mut LogicalProcess<F>) {
        let saved = self.saved_states.last().expect(SNAPSHOT_IS_KEPT);
        lp.local_time = saved.local_time;
        lp.next_event = saved.next_event;
        lp.instants = saved.instants;
        if let Err(cause) = lp.federate.restore(&saved.snapshot) {
            lp.fail(cause);
        }
    }

    /// Repeats the calls since the last snapshot, up to just before `point`, with their outputs
    /// suppressed.
    fn coast_forward<F: Federate>(
        &mut self,
        lp: &mut LogicalProcess<F>,
        context: &mut Context,
        point: Instant,
    ) -> Result<(), Fault> {
        let saved = self.saved_states.last().expect(SNAPSHOT_IS_KEPT);
        context.is_coasting_forward = true;
        let mut messages = &self.processed_messages[saved.messages_before..];
        for call in &mut self.calls[saved.calls_before..] {
            let mut inbox =
                messages.split_off(..call.inbox_length as usize).expect("a call's inbox is kept");
            let mut at = call.first;
            let until = point.min(call.last.next());
            // A federate may return early, so repeating one call can take several calls.
            while at < until && lp.fault.is_none() {
                lp.advance(context, Slice { at, until, max_instants: u32::MAX }, inbox);
                inbox = &inbox[inbox.partition_point(|message| message.arrival <= lp.local_time)..];
                at = inbox.first().map_or(lp.next_event, |first| first.arrival.min(lp.next_event));
            }
            if call.last < point && call.last != lp.local_time {
                lp.fail(Cause::Diverged);
            }
            call.last = lp.local_time;
        }
        context.is_coasting_forward = false;
        lp.fault().map_or(Ok(()), Err)
    }
}
