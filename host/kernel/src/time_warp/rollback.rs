//! Rollback: a federate has run past an instant whose input has since changed, and goes back.
//!
//! The cause is a straggler, or the cancellation of a message that the federate has read. The
//! rollback forgets what the federate did from that instant on, restores the last snapshot before
//! it, and coasts forward by repeating the calls in between with their outputs suppressed. Then it
//! cancels the messages that the federate had sent in the undone instants.

use super::Recovery;
use super::cancellation::Cancel;
use super::history::History;
use crate::logical_process::LogicalProcess;
use crate::options::Slice;
use crate::worker::{OwnedProcess, Worker};
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message};

const KEPT: &str = "a snapshot before GVT is always kept";

impl<F: Federate> Worker<'_, '_, F> {
    /// Undoes every instant of a federate from `point` on.
    pub(crate) fn roll_back(
        &mut self,
        index: usize,
        point: Instant,
        culprit: FederateId,
    ) -> Result<(), Fault> {
        assert!(point >= self.gvt, "a rollback reached behind GVT");
        let began = std::time::Instant::now();
        let OwnedProcess { process, recovery, is_conservative, withheld } =
            &mut self.processes[index];
        let Some(Recovery { history, interval }) = recovery.as_deref_mut() else { return Ok(()) };
        let (id, reached) = (process.sender.id, process.instants);
        if let Some(cause) = &process.fault {
            self.faults.remove(&(process.last, index));
            self.statistics.faults_undone += 1;
            // Each endless loop in speculation costs a whole time-out, so allow it only one.
            *is_conservative |= matches!(**cause, Cause::TimedOut(_));
        }
        let mut cancels = history.undo(process, point);
        if let (Some(withheld), Some(withholding)) = (withheld, &mut self.withholding) {
            while withheld.pop_back_if(|outgoing| outgoing.sent >= point).is_some() {}
            withholding.set(index, withheld.front().map_or(Instant::NEVER, |first| first.sent));
            cancels.retain(|(cancel, _)| cancel.receiver == id);
        }
        history.restore(process);
        let (restored, saved_instants) = (began.elapsed(), process.instants);
        history.coast_forward(process, &mut self.context, point)?;
        let cost = began.elapsed();
        if self.stress.is_none() {
            interval.rolled_back(
                process.instants,
                process.instants - saved_instants,
                cost - restored,
            );
            self.window.wasted(cost);
        }
        if self.shared.options.profile {
            let usage = self.context.meter.usage(id);
            usage.snapshots += restored;
            usage.replay += cost - restored;
            usage.undone += reached - process.instants;
            *usage.rollbacks.entry(culprit).or_default() += 1;
        }
        self.event_list.set(index, process.due());
        self.statistics.rollbacks += 1;
        self.send_cancels(cancels);
        Ok(())
    }

    /// Now and then undoes some of the call just made at `at`, often at first and later seldom.
    pub(crate) fn force_rollback(&mut self, index: usize, at: Instant) -> Result<(), Fault> {
        let rarity = 3 + self.statistics.rollbacks.min(20_000) / 200;
        let Some(random) = &mut self.stress else { return Ok(()) };
        let process = &self.processes[index].process;
        let point = if random.bool() { at } else { process.last };
        if random.u64(..rarity) == 0 && point > Instant::ZERO {
            self.roll_back(index, point, process.sender.id)?;
        }
        Ok(())
    }
}

impl<S> History<S> {
    /// If a message is a straggler, the instant at which the federate should have been given it.
    #[inline]
    pub(crate) fn straggler_point<F>(
        &self,
        process: &LogicalProcess<F>,
        message: &Message,
    ) -> Option<Instant> {
        if process.last < message.arrival {
            return None;
        }
        if !message.batched {
            return Some(message.arrival);
        }
        let early = self.polled.partition_point(|poll| poll.at < message.arrival);
        let first = self.polled[early..].iter().find(|poll| poll.port == message.port);
        first.map(|poll| poll.at)
    }

    /// Forgets every instant from `point` on, which is after [`Instant::ZERO`] and has been run.
    /// Gives a cancel for each receiver of what was sent since, with the number that it voids.
    ///
    /// [`Self::restore`] and [`Self::coast_forward`] must follow.
    pub(crate) fn undo<F>(
        &mut self,
        process: &mut LogicalProcess<F>,
        point: Instant,
    ) -> Vec<(Cancel, usize)> {
        while let Some(call) = self.calls.pop_if(|call| call.at >= point) {
            let inbox = self.read.drain(self.read.len() - call.inbox as usize..);
            inbox.for_each(|message| process.mailbox.put(message));
        }
        while let Some(poll) = self.polled.pop_if(|poll| poll.at >= point) {
            process.mailbox.book(poll);
        }
        process.mailbox.unbook(point);
        while self.records.pop_if(|record| record.at >= point).is_some() {}
        while self.snapshots.pop_if(|saved| saved.last >= point).is_some() {}
        self.cancels_from(&mut process.sender, point)
    }

    /// Puts the federate back to the last snapshot.
    pub(crate) fn restore<F: Federate<Snapshot = S>>(&self, process: &mut LogicalProcess<F>) {
        let saved = self.snapshots.last().expect(KEPT);
        process.fault = process.federate.restore(&saved.state).err().map(Box::new);
        (process.last, process.next, process.instants) = (saved.last, saved.next, saved.instants);
    }

    /// Coasts forward: repeats the calls since the last snapshot, up to just before `point`.
    pub(crate) fn coast_forward<F: Federate>(
        &mut self,
        process: &mut LogicalProcess<F>,
        context: &mut Context,
        point: Instant,
    ) -> Result<(), Fault> {
        let saved = self.snapshots.last().expect(KEPT);
        context.is_coasting = true;
        let mut read = &self.read[saved.read..];
        for call in &mut self.calls[saved.calls..] {
            let mut inbox = read.split_off(..call.inbox as usize).expect("its inbox is kept");
            let (mut at, until) = (call.at, point.min(call.last.next()));
            // A federate may return early, so one call of old can take several now.
            while at < until && process.fault.is_none() {
                process.advance(context, Slice { at, until, instants: u32::MAX }, inbox);
                (at, inbox) = (process.next, &[]);
            }
            if call.last < point && call.last != process.last {
                process.fault.get_or_insert_with(|| Box::new(Cause::Diverged));
            }
            call.last = process.last;
        }
        context.is_coasting = false;
        process.fault().map_or(Ok(()), Err)
    }
}
