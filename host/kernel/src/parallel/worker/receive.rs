//! What a worker does with packets: deliveries, cancels and the rollbacks that they cause.

use super::{Process, Worker};
use crate::message::ENTRY_BYTES;
use crate::parallel::packet::Packet;
use crate::{Cause, Fault, Federate, FederateId, Instant, Message, Mode};

impl<F: Federate> Worker<'_, '_, F> {
    /// Takes one packet from the channel, if there is one.
    #[inline]
    pub(in crate::parallel) fn receive(&mut self) -> Result<bool, Fault> {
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
    pub(in crate::parallel) fn catch_up(&mut self) -> Result<(), Fault> {
        let promise = self.watch.read(self.gvt);
        while self.receive()? {}
        self.promise = promise;
        Ok(())
    }

    /// Carries out one waiting cancel, if there is one.
    #[inline]
    pub(in crate::parallel) fn cancel(&mut self) -> Result<bool, Fault> {
        let Some(cancel) = self.cancels.pop_front() else { return Ok(false) };
        let index = self.home(cancel.receiver).1;
        let past = self.processes[index].past.as_deref();
        if let Some(point) = past.and_then(|(history, _)| history.misled(&cancel)) {
            self.roll_back(index, point, cancel.sender)?;
        }
        let node = &mut self.processes[index].node;
        node.mailbox.remove(|message| cancel.voids(message));
        self.agenda.set(index, node.due());
        Ok(true)
    }

    /// How many packets it has yet to deal with.
    pub(in crate::parallel) fn backlog(&self) -> usize {
        self.inlet.len() + self.cancels.len()
    }

    /// Whether it has a safe instant to run, so that looking at the others can be put off.
    #[inline]
    pub(in crate::parallel) fn can_coast(&self) -> bool {
        self.shared.options.mode == Mode::Conservative
            && self.agenda.first().0 < self.promise.sealed.min(self.shared.end)
    }

    /// Deals with everything that has come in.
    #[inline]
    pub(in crate::parallel) fn drain(&mut self) -> Result<(), Fault> {
        self.catch_up()?;
        while self.cancel()? {}
        Ok(())
    }

    #[inline]
    pub(super) fn deliver(&mut self, message: Message) -> Result<(), Fault> {
        let index = self.home(message.receiver).1;
        let Process { node, past, .. } = &self.processes[index];
        match past.as_deref() {
            Some((history, _)) => {
                if let Some(point) = history.missed(node, &message) {
                    self.roll_back(index, point, message.sender)?;
                }
            }
            None => assert!(
                message.batched || node.last < message.arrival,
                "a straggler reached a federate that cannot roll back"
            ),
        }
        let node = &mut self.processes[index].node;
        if !message.batched && node.fault.is_none() {
            self.agenda.hasten(index, message.arrival);
        }
        let bytes = ENTRY_BYTES + message.payload.len();
        node.mailbox.put(message);
        self.take_in(bytes)
    }

    /// Notes what may have been added to its mailboxes.
    #[inline]
    pub(super) fn take_in(&mut self, bytes: usize) -> Result<(), Fault> {
        if self.context.piles.add(bytes) {
            let nodes = self.processes.iter().map(|process| &*process.node);
            self.context
                .piles
                .look(nodes, (self.shared.topology, self.shared.options, self.gvt))?;
        }
        Ok(())
    }

    /// Undoes every instant of a federate from `point` on.
    pub(super) fn roll_back(
        &mut self,
        index: usize,
        point: Instant,
        culprit: FederateId,
    ) -> Result<(), Fault> {
        assert!(point >= self.gvt, "a rollback reached behind GVT");
        let began = std::time::Instant::now();
        let Process { node, past, cautious, withheld } = &mut self.processes[index];
        let Some((history, pace)) = past.as_deref_mut() else { return Ok(()) };
        let (id, reached) = (node.sender.id, node.instants);
        if let Some(cause) = &node.fault {
            self.faults.remove(&(node.last, index));
            self.statistics.faults_undone += 1;
            // Each endless loop in speculation costs a whole time-out, so allow it only one.
            *cautious |= matches!(**cause, Cause::TimedOut(_));
        }
        let mut cancels = history.undo(node, point);
        if let (Some(withheld), Some(withholding)) = (withheld, &mut self.withholding) {
            while withheld.pop_back_if(|outgoing| outgoing.sent >= point).is_some() {}
            withholding.set(index, withheld.front().map_or(Instant::NEVER, |first| first.sent));
            cancels.retain(|(cancel, _)| cancel.receiver == id);
        }
        history.restore(node);
        let (restored, saved_instants) = (began.elapsed(), node.instants);
        history.replay(node, &mut self.context, point)?;
        let cost = began.elapsed();
        if self.stress.is_none() {
            pace.rolled_back(node.instants, node.instants - saved_instants, cost - restored);
            self.window.wasted(cost);
        }
        if self.shared.options.profile {
            let usage = self.context.meter.usage(id);
            usage.snapshots += restored;
            usage.replay += cost - restored;
            usage.undone += reached - node.instants;
            *usage.rollbacks.entry(culprit).or_default() += 1;
        }
        self.agenda.set(index, node.due());
        self.statistics.rollbacks += 1;
        for (cancel, voided) in cancels {
            self.statistics.cancel_messages += 1;
            self.statistics.cancelled += voided as u64;
            match self.home(cancel.receiver).0 {
                worker if worker == self.index => self.cancels.push_back(cancel),
                worker => self.post(worker, Packet::Cancel(cancel)),
            }
        }
        Ok(())
    }
}
