//! Cancellation: a rollback withdraws the messages that its LP should not have sent.
//!
//! Textbook Time Warp sends an anti-message for each of those messages. Here, one [`Cancel`] for
//! each receiving LP annihilates all of them, by means of the sender's rollback count (Arunachalam
//! 2000, chapter 6). A receiver that has already processed one of them makes a secondary rollback.

use serde::{Deserialize, Serialize};

use super::history::{History, SentMessage};
use crate::sender::{RollbackTag, SenderState};
use crate::worker::{Packet, Worker};
use crate::{Fault, Federate, FederateId, Instant, Message, Pools};

/// One control message that replaces all the anti-messages from one rollback to one LP.
///
/// A cancel must not overtake the messages that it annihilates, and the channels keep that order.
/// Messages that are sent after the rollback may overtake the cancel, because their higher rollback
/// count protects them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cancel {
    /// Any member of the receiving LP.
    pub(crate) receiver: FederateId,
    /// The LP that has rolled back, and its rollback count, including this rollback.
    pub(crate) rollback_tag: RollbackTag,
    /// The serial number of the first message that was sent at or after the rollback point.
    pub(crate) first_serial: u64,
    /// The earliest arrival of any message that this cancel annihilates.
    pub(crate) earliest_arrival: Instant,
}

impl Cancel {
    pub(crate) fn annihilates(&self, message: &Message) -> bool {
        message.rollback_tag.precedes(self.rollback_tag)
            && message.serial >= self.first_serial
            // This condition follows from the others, unless another node has sent a false cancel.
            && message.arrival >= self.earliest_arrival
    }
}

/// A cancel that is about to be sent.
pub(super) struct OutgoingCancel {
    pub(super) cancel: Cancel,
    /// The number of messages that the cancel annihilates.
    messages: usize,
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends the cancels of one rollback.
    pub(super) fn send_cancels(&mut self, cancels: Vec<OutgoingCancel>) {
        self.flush_outboxes();
        for OutgoingCancel { cancel, messages } in cancels {
            self.statistics.cancel_messages += 1;
            self.statistics.cancelled += messages as u64;
            match self.worker_of(cancel.receiver) {
                worker if worker == self.index => self.pending_cancels.push_back(cancel),
                worker => self.send_packet(worker, Packet::Cancel(cancel)),
            }
        }
    }

    /// Applies the first pending cancel, and returns whether there was one. The receiver first
    /// rolls back, if it has processed a message that the cancel annihilates.
    #[inline]
    pub(crate) fn apply_next_cancel(&mut self) -> Result<bool, Fault> {
        let Some(cancel) = self.pending_cancels.pop_front() else { return Ok(false) };
        let index = self.local_index(cancel.receiver);
        let state = self.lps[index].rollback_state.as_deref();
        if let Some(point) =
            state.and_then(|state| state.history.rollback_point_for_cancel(&cancel))
        {
            self.roll_back(index, point, cancel.rollback_tag.leader())?;
        }
        let lp = &mut self.lps[index].lp;
        lp.mailbox.remove_where(|message| cancel.annihilates(message));
        self.event_list.set(index, lp.due());
        Ok(true)
    }
}

impl<S> History<S> {
    /// Undoes the sending of the messages from `point` on, and returns a cancel for each LP that
    /// they went to.
    pub(super) fn undo_sends_from(
        &mut self,
        sender: &mut SenderState,
        point: Instant,
        pools: &Pools,
    ) -> Vec<OutgoingCancel> {
        sender.rollback_tag.count_rollback();
        let kept = self.sent_messages.partition_point(|sent| sent.sent_at < point);
        let mut undone = self.sent_messages.split_off(kept);
        undone.iter().rev().for_each(|sent| sender.undo_send(sent.member, sent.chain_before));
        let lp_of = |sent: &SentMessage| pools.place(sent.receiver).pool;
        undone.sort_unstable_by_key(|sent| (lp_of(sent), sent.arrival));
        let by_receiver = undone.chunk_by(|a, b| lp_of(a) == lp_of(b));
        let cancels = by_receiver.map(|sent| {
            let cancel = Cancel {
                receiver: sent[0].receiver,
                rollback_tag: sender.rollback_tag,
                first_serial: sender.serial,
                earliest_arrival: sent[0].arrival,
            };
            OutgoingCancel { cancel, messages: sent.len() }
        });
        cancels.collect()
    }

    /// The first instant at which the LP processed a message that `cancel` annihilates, if there is
    /// one.
    fn rollback_point_for_cancel(&self, cancel: &Cancel) -> Option<Instant> {
        let mut processed = &self.processed_messages[..];
        let mut point = None;
        for call in self.calls.iter().rev().take_while(|call| call.last >= cancel.earliest_arrival)
        {
            let (earlier, inbox) = processed.split_at(processed.len() - call.inbox_length as usize);
            if let Some(first) = inbox.iter().find(|message| cancel.annihilates(message)) {
                point = Some(call.first.max(first.arrival));
            }
            processed = earlier;
        }
        point
    }
}
