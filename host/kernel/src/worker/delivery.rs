//! How a message gets from its sender to its receiver's mailbox, on this worker or another.

use super::{OwnedLp, Packet, Worker};
use crate::message::ENTRY_BYTES;
use crate::time_warp::RollbackState;
use crate::{Fault, Federate, Message, Mode};

impl<F: Federate> Worker<'_, '_, F> {
    /// Takes one packet from the channel, and returns whether there was one.
    #[inline]
    pub(crate) fn receive_packet(&mut self) -> Result<bool, Fault> {
        match self.incoming.try_recv() {
            Ok(Packet::Message(message)) => self.deliver(message)?,
            Ok(Packet::Bundle(messages)) => {
                messages.into_iter().try_for_each(|message| self.deliver(message))?
            }
            Ok(Packet::Cancel(cancel)) => self.pending_cancels.push_back(cancel),
            Err(_) => return Ok(false),
        }
        Ok(true)
    }

    /// Reads the null messages, and then takes every packet from the channel. Only then does the
    /// promise of the null messages hold.
    #[inline]
    pub(crate) fn receive_all_packets(&mut self) -> Result<(), Fault> {
        let promise = self.null_messages.read(self.gvt);
        while self.receive_packet()? {}
        self.promise = promise;
        Ok(())
    }

    /// The number of packets and cancels that this worker has yet to handle.
    pub(crate) fn backlog(&self) -> usize {
        self.incoming.len() + self.pending_cancels.len()
    }

    /// Receives every packet, and applies every pending cancel.
    #[inline]
    pub(crate) fn process_incoming(&mut self) -> Result<(), Fault> {
        self.receive_all_packets()?;
        while self.apply_next_cancel()? {}
        Ok(())
    }

    /// Puts a message in the mailbox of one of this worker's LPs. If the message is a straggler,
    /// the LP first rolls back.
    #[inline]
    pub(crate) fn deliver(&mut self, message: Message) -> Result<(), Fault> {
        let index = self.local_index(message.receiver);
        let OwnedLp { lp, rollback_state, .. } = &self.lps[index];
        match rollback_state.as_deref() {
            Some(RollbackState { history, .. }) => {
                if let Some(point) = history.rollback_point_for_straggler(lp, &message) {
                    self.roll_back(index, point, message.sender)?;
                }
            }
            None => assert!(
                message.is_batched() || lp.local_time < message.arrival,
                "a straggler reached a federate that cannot roll back"
            ),
        }
        let lp = &mut self.lps[index].lp;
        if !message.is_batched() && lp.fault.is_none() {
            self.event_list.bring_forward(index, message.arrival);
        }
        let bytes = ENTRY_BYTES + message.payload.len();
        lp.mailbox.insert(message);
        self.count_queued(bytes)
    }

    /// Counts bytes that may have been added to the mailboxes, and checks the queue limit if that
    /// is due.
    #[inline]
    pub(crate) fn count_queued(&mut self, bytes: usize) -> Result<(), Fault> {
        if self.context.queue_limit.add(bytes) {
            let lps = self.lps.iter().map(|owned| &*owned.lp);
            self.context.queue_limit.check(
                lps,
                self.shared.topology,
                self.shared.options,
                self.gvt,
            )?;
        }
        Ok(())
    }

    /// Sends or withholds the messages that the last call left in the context.
    #[inline]
    pub(crate) fn dispatch_outgoing(&mut self, index: usize) -> Result<(), Fault> {
        if self.context.outgoing.is_empty() {
            return Ok(());
        }
        // The messages are moved out, because a delivery can cause a rollback, which needs the
        // context.
        let mut messages = std::mem::take(&mut self.context.outgoing);
        for outgoing in messages.drain(..) {
            let OwnedLp { lp, withheld, .. } = &mut self.lps[index];
            match (withheld, &mut self.withheld_list) {
                (Some(withheld), Some(withheld_list))
                    if !lp.sender.has_member(outgoing.message.receiver) =>
                {
                    withheld_list.bring_forward(index, outgoing.sent_at);
                    withheld.push_back(outgoing);
                }
                _ => self.route(outgoing.message)?,
            }
        }
        self.context.outgoing = messages;
        self.flush_outboxes_if_optimistic();
        Ok(())
    }

    /// Delivers a message if its receiver is on this worker, and otherwise puts it in the
    /// outbox for the receiver's worker.
    #[inline]
    pub(crate) fn route(&mut self, message: Message) -> Result<(), Fault> {
        match self.worker_of(message.receiver) {
            worker if worker == self.index => self.deliver(message)?,
            worker => {
                if self.outboxes[worker].is_empty() {
                    self.filled_outboxes.push(worker);
                }
                self.outboxes[worker].push(message);
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn send_packet(&mut self, worker: usize, packet: Packet) {
        let instant = packet.earliest_instant();
        // This cannot fail, because every worker keeps its end of the channel until all have
        // stopped.
        let _ = self.shared.channels[worker].send(packet);
        self.gvt_reporter.note_sent(instant);
        self.window.note_sent(instant);
    }

    /// An optimistic worker does not wait for messages, so the sooner it has them, the less it must
    /// undo.
    #[inline]
    pub(crate) fn flush_outboxes_if_optimistic(&mut self) {
        if self.shared.options.mode == Mode::Optimistic {
            self.flush_outboxes();
        }
    }

    /// Sends the messages of each outbox as one packet.
    #[inline]
    pub(crate) fn flush_outboxes(&mut self) {
        while let Some(worker) = self.filled_outboxes.pop() {
            let outbox = &mut self.outboxes[worker];
            let packet = match outbox.len() {
                1 => Packet::Message(outbox.remove(0)),
                count => Packet::Bundle(std::mem::replace(outbox, Vec::with_capacity(count))),
            };
            self.send_packet(worker, packet);
        }
    }
}
