//! Stops a run before the messages and polls that wait in it use up the machine.
//!
//! To count them exactly would cost each message and each rollback. So a thread only adds up what it
//! handles, and looks through its mailboxes whenever that comes to a share of the limit.

use std::collections::BTreeMap;

use crate::logical_process::LogicalProcess;
use crate::message::ENTRY_BYTES;
use crate::{Cause, Fault, FederateId, Instant, Limits, Mode, Options, Topology};

const LOOKS_PER_LIMIT: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct QueueLimit {
    limit: usize,
    /// The most that one call can send ahead of its receivers.
    call: usize,
    /// No more bytes than this have come in since the last look.
    intake: usize,
    /// The intake at which to look again. It grows with what a look costs.
    due: usize,
}

impl QueueLimit {
    /// A call is asked to return once it has output `full` bytes, and may then end two instants.
    pub(crate) fn new(limits: Limits, full: usize) -> Self {
        let instant = limits.output_bytes.saturating_add(limits.outputs as usize * ENTRY_BYTES);
        let call = instant.saturating_mul(2).saturating_add(full);
        Self { limit: limits.queue, call, intake: 0, due: limits.queue / LOOKS_PER_LIMIT }
    }

    /// Notes bytes that have come in, and says whether it is time to look.
    #[inline]
    pub(crate) fn add(&mut self, bytes: usize) -> bool {
        self.intake += bytes;
        self.intake > self.due
    }

    /// Of several threads' counts, the one that is nearest to a look.
    pub(crate) fn nearest(all: impl Iterator<Item = Self>) -> Option<Self> {
        all.min_by_key(|queue_limit| queue_limit.due.saturating_sub(queue_limit.intake))
    }

    /// Fails if one federate has too much waiting for these processes. Running ahead must not bring that
    /// about, so all that could have come of it is allowed on top.
    #[cold]
    pub(crate) fn check<'a, F: 'a>(
        &mut self,
        processes: impl Iterator<Item = &'a LogicalProcess<F>> + Clone,
        (topology, options, at): (&Topology, &Options, Instant),
    ) -> Result<(), Fault> {
        let (mut senders, mut entries) = (BTreeMap::<FederateId, usize>::new(), 0);
        for (sender, payload) in processes.clone().flat_map(waiting) {
            *senders.entry(sender).or_default() += ENTRY_BYTES + payload;
            entries += 1;
        }
        let cost = (entries + processes.clone().count()) * ENTRY_BYTES;
        (self.intake, self.due) = (0, self.limit.max(cost) / LOOKS_PER_LIMIT);
        let ahead = if options.mode == Mode::Sequential { 0 } else { options.memory };
        let most = self.limit.saturating_add(self.call).saturating_add(ahead);
        let Some((&sender, _)) = senders.iter().find(|(_, bytes)| **bytes > most) else {
            return Ok(());
        };
        let count =
            |process: &&LogicalProcess<F>| waiting(process).filter(|it| it.0 == sender).count();
        let federate = processes.max_by_key(count).map_or(sender, |process| process.sender.id);
        Err(Fault { at, federate, cause: Cause::Pile(topology.name(sender).into(), self.limit) })
    }
}

/// The maker and the payload's bytes of each message and poll that a process has yet to take.
fn waiting<F>(process: &LogicalProcess<F>) -> impl Iterator<Item = (FederateId, usize)> {
    let messages =
        process.mailbox.messages().map(|message| (message.sender, message.payload.len()));
    messages.chain(process.mailbox.polls().map(|_| (process.sender.id, 0)))
}
