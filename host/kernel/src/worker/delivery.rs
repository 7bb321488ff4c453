//! How a message gets from its sender to its receiver's mailbox, on this worker or another.

use super::{OwnedProcess, Packet, Worker};
use crate::message::ENTRY_BYTES;
use crate::time_warp::Recovery;
use crate::{Fault, Federate, Message};

impl<F: Federate> Worker<'_, '_, F> {
    /// Takes one packet from the channel, if there is one.
    #[inline]
    pub(crate) fn receive(&mut self) -> Result<bool, Fault> {
        match self.inlet.try_recv() {
            Ok(Packet::Message(message)) => self.deliver(message)?,
            Ok(Packet::Bundle(all)) => all.into_iter().try_for_each(|m| self.deliver(m))?,
            Ok(Packet::Cancel(cancel)) => self.cancels.push_back(cancel),
            Err(_) => return Ok(false),
        }
        Ok(true)
    }

    /// Reads the null messages, and then takes every packet that they vouch for.
    #[inline]
    pub(crate) fn catch_up(&mut self) -> Result<(), Fault> {
        let promise = self.null_messages.read(self.gvt);
        while self.receive()? {}
        self.promise = promise;
        Ok(())
    }

    /// How many packets it has yet to deal with.
    pub(crate) fn backlog(&self) -> usize {
        self.inlet.len() + self.cancels.len()
    }

    /// Deals with everything that has come in.
    #[inline]
    pub(crate) fn drain(&mut self) -> Result<(), Fault> {
        self.catch_up()?;
        while self.apply_cancel()? {}
        Ok(())
    }

    #[inline]
    pub(crate) fn deliver(&mut self, message: Message) -> Result<(), Fault> {
        let index = self.home(message.receiver).1;
        let OwnedProcess { process, recovery, .. } = &self.processes[index];
        match recovery.as_deref() {
            Some(Recovery { history, .. }) => {
                if let Some(point) = history.straggler_point(process, &message) {
                    self.roll_back(index, point, message.sender)?;
                }
            }
            None => assert!(
                message.batched || process.last < message.arrival,
                "a straggler reached a federate that cannot roll back"
            ),
        }
        let process = &mut self.processes[index].process;
        if !message.batched && process.fault.is_none() {
            self.event_list.bring_forward(index, message.arrival);
        }
        let bytes = ENTRY_BYTES + message.payload.len();
        process.mailbox.put(message);
        self.count_queued(bytes)
    }

    /// Notes what may have been added to its mailboxes.
    #[inline]
    pub(crate) fn count_queued(&mut self, bytes: usize) -> Result<(), Fault> {
        if self.context.queue_limit.add(bytes) {
            let processes = self.processes.iter().map(|owned| &*owned.process);
            self.context
                .queue_limit
                .check(processes, (self.shared.topology, self.shared.options, self.gvt))?;
        }
        Ok(())
    }

    /// Sends or withholds what the last call left in the context.
    #[inline]
    pub(crate) fn dispatch(&mut self, index: usize) -> Result<(), Fault> {
        if self.context.outgoing.is_empty() {
            return Ok(());
        }
        // A delivery can roll a federate back, which needs the context.
        let mut all = std::mem::take(&mut self.context.outgoing);
        for outgoing in all.drain(..) {
            let to_another = outgoing.message.receiver != outgoing.message.sender;
            match (&mut self.processes[index].withheld, &mut self.withholding) {
                (Some(withheld), Some(withholding)) if to_another => {
                    withholding.bring_forward(index, outgoing.sent);
                    withheld.push_back(outgoing);
                }
                _ => self.route(outgoing.message)?,
            }
        }
        self.context.outgoing = all;
        Ok(())
    }

    #[inline]
    pub(crate) fn route(&mut self, message: Message) -> Result<(), Fault> {
        match self.home(message.receiver).0 {
            worker if worker == self.index => self.deliver(message)?,
            worker if !self.outboxes.is_empty() => self.outboxes[worker].push(message),
            worker => self.post(worker, Packet::Message(message)),
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn post(&mut self, worker: usize, packet: Packet) {
        let instant = packet.instant();
        // Every worker keeps its end of the channel until all have stopped.
        let _ = self.shared.channels[worker].send(packet);
        self.reporter.note_sent(instant);
    }

    pub(crate) fn empty_outboxes(&mut self) {
        for worker in 0..self.outboxes.len() {
            let outbox = &mut self.outboxes[worker];
            let packet = match outbox.len() {
                0 => continue,
                1 => Packet::Message(outbox.remove(0)),
                count => Packet::Bundle(std::mem::replace(outbox, Vec::with_capacity(count))),
            };
            self.post(worker, packet);
        }
    }
}
