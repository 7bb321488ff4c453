//! The sequential mode, which is the reference for the others. It always runs the LP that is due
//! first, as far as is certainly safe.

use crate::event_list::{Entry, EventList};
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::outgoing::Outgoing;
use crate::slice::Slice;
use crate::{Context, Fault, Federate, Instant, Options};

/// Records are released each time that the calls have produced this many bytes of output.
const RELEASE_EVERY_BYTES: usize = 32 << 10;

/// Moves the messages of the last call to their receivers' mailboxes.
#[inline(always)]
fn deliver<F>(context: &mut Context, lps: &mut [LogicalProcess<F>], event_list: &mut EventList) {
    for Outgoing { message, .. } in context.outgoing.drain(..) {
        let index = context.pools.place(message.receiver).pool as usize;
        let receiver = &mut lps[index];
        let is_first = message.arrival < receiver.mailbox.next_delivery();
        if is_first && !message.is_batched() && receiver.fault.is_none() {
            event_list.bring_forward(index, message.arrival);
        }
        receiver.mailbox.insert(message);
    }
}

/// Runs every instant before `end`, or up to the first fault, which stays in its LP. An error means
/// that the queues have overflowed.
pub(crate) fn run_leg<F: Federate>(
    lps: &mut [LogicalProcess<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
) -> Result<(), Fault> {
    let mut event_list = EventList::new(lps.iter().map(LogicalProcess::due));
    let mut stress_random = options.stress.map(|stress| fastrand::Rng::with_seed(stress.seed));
    // A fault brings forward both the first entry that is not to run, and the limit on horizons.
    let mut stop = Entry { at: end, index: 0 };
    let mut max_horizon = end;
    let mut output_bytes = 0;
    let mut inbox = Vec::new();
    while let Some(Entry { at, index }) = event_list.first_before(stop) {
        if output_bytes >= RELEASE_EVERY_BYTES {
            journal.release_before(at);
            if context.queue_limit.add(std::mem::take(&mut output_bytes)) {
                context.queue_limit.check(lps.iter(), &context.topology, options, at)?;
            }
        }
        let lp = &mut lps[index];
        let others_due = event_list.remove(index);
        let mut slice = Slice::new(at, lp.horizon(others_due).min(max_horizon));
        if let Some(random) = &mut stress_random {
            slice = slice.shorten_at_random(random);
        }
        lp.run(context, slice, &mut inbox);
        event_list.bring_forward(index, lp.due());
        if let Some(&Fault { at, federate, .. }) = lp.fault.as_deref() {
            // The LP may have run ahead, so another LP could still fail at an earlier instant. In
            // the same instant, an LP can fail first only if it has a member with a lower id.
            let index = lps.partition_point(|lp| lp.sender.leader() < federate);
            stop = stop.min(Entry { at, index });
            max_horizon = max_horizon.min(at.next());
        }
        output_bytes += context.call_bytes();
        if !context.outgoing.is_empty() {
            deliver(context, lps, &mut event_list);
        }
        if !context.records.is_empty() {
            journal.pending.append(&mut context.records);
        }
    }
    journal.release_before(stop.at);
    if context.queue_limit.add(output_bytes) && max_horizon == end {
        context.queue_limit.check(lps.iter(), &context.topology, options, end)?;
    }
    Ok(())
}
