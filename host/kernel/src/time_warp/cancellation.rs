//! Cancellation: a rollback takes back the messages that its federate should not have sent.
//!
//! Textbook Time Warp sends an anti-message for each of them. Here one [`Cancel`] for each receiver
//! takes back all of them, by the sender's count of rollbacks (Arunachalam 2000, chapter 6). A
//! receiver that has already read one of them rolls back in its turn.

use serde::{Deserialize, Serialize};

use super::history::History;
use crate::context::SenderState;
use crate::worker::{Packet, Worker};
use crate::{Fault, Federate, FederateId, Instant, Message};

/// One control message in place of all the anti-messages of a rollback to one receiver.
///
/// It must not overtake the messages that it voids, and channels keep that order. Messages sent
/// after the rollback may overtake it: their higher count protects them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cancel {
    pub(crate) sender: FederateId,
    pub(crate) receiver: FederateId,
    /// The sender's rollback count, this rollback included.
    pub(crate) rollbacks: u64,
    /// The serial of the first message sent at or after the rollback point.
    pub(crate) serial: u64,
    /// The earliest arrival among the voided messages.
    pub(crate) earliest: Instant,
}

impl Cancel {
    pub(crate) fn voids(&self, message: &Message) -> bool {
        message.sender == self.sender
            && message.rollbacks < self.rollbacks
            && message.serial >= self.serial
            // This follows from the others, unless another process has lied.
            && message.arrival >= self.earliest
    }
}

impl<F: Federate> Worker<'_, '_, F> {
    /// Sends the cancels of one rollback, each of which comes with the number that it voids.
    pub(super) fn send_cancels(&mut self, cancels: Vec<(Cancel, usize)>) {
        for (cancel, voided) in cancels {
            self.statistics.cancel_messages += 1;
            self.statistics.cancelled += voided as u64;
            match self.home(cancel.receiver).0 {
                worker if worker == self.index => self.cancels.push_back(cancel),
                worker => self.post(worker, Packet::Cancel(cancel)),
            }
        }
    }

    /// Carries out one waiting cancel, if there is one.
    #[inline]
    pub(crate) fn apply_cancel(&mut self) -> Result<bool, Fault> {
        let Some(cancel) = self.cancels.pop_front() else { return Ok(false) };
        let index = self.home(cancel.receiver).1;
        let recovery = self.processes[index].recovery.as_deref();
        if let Some(point) =
            recovery.and_then(|recovery| recovery.history.first_read_of_cancelled(&cancel))
        {
            self.roll_back(index, point, cancel.sender)?;
        }
        let process = &mut self.processes[index].process;
        process.mailbox.remove(|message| cancel.voids(message));
        self.event_list.set(index, process.due());
        Ok(true)
    }
}

impl<S> History<S> {
    /// Forgets the messages that were sent from `point` on. It gives a cancel for each of their
    /// receivers, with the number of messages that the cancel voids.
    pub(super) fn cancels_from(
        &mut self,
        sender: &mut SenderState,
        point: Instant,
    ) -> Vec<(Cancel, usize)> {
        sender.rollbacks += 1;
        let mut undone = self.sent.split_off(self.sent.partition_point(|sent| sent.at < point));
        sender.chain = undone.first().map_or(sender.chain, |first| first.before);
        undone.sort_unstable_by_key(|sent| (sent.receiver, sent.arrival));
        let by_receiver = undone.chunk_by(|a, b| a.receiver == b.receiver);
        let cancels = by_receiver.map(|sent| {
            let cancel = Cancel {
                sender: sender.id,
                receiver: sent[0].receiver,
                rollbacks: sender.rollbacks,
                serial: sender.chain.length,
                earliest: sent[0].arrival,
            };
            (cancel, sent.len())
        });
        cancels.collect()
    }

    /// The first instant at which the federate was given a message that is now void.
    pub(crate) fn first_read_of_cancelled(&self, cancel: &Cancel) -> Option<Instant> {
        let (mut read, mut point) = (&self.read[..], None);
        for call in self.calls.iter().rev().take_while(|call| call.at >= cancel.earliest) {
            let (earlier, inbox) = read.split_at(read.len() - call.inbox as usize);
            if inbox.iter().any(|message| cancel.voids(message)) {
                point = Some(call.at);
            }
            read = earlier;
        }
        point
    }
}
