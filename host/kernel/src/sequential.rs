//! The reference mode: always run the federate that is due first, as far as is certainly safe.

use crate::event_list::EventList;
use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::options::Slice;
use crate::{Context, Fault, Federate, Instant, Options};

/// Records are released each time that calls with this many bytes of output have been made.
const RELEASE_EVERY: usize = 32 << 10;

/// Runs every instant before `end`, or up to the first fault, which stays in its process. An error
/// means that messages pile up.
pub(crate) fn run<F: Federate>(
    processes: &mut [LogicalProcess<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
) -> Result<(), Fault> {
    let mut event_list = EventList::new(processes.iter().map(LogicalProcess::due));
    let mut random = options.stress.map(|stress| fastrand::Rng::with_seed(stress.seed));
    // The first instant and federate not to run, and the horizon that goes with it.
    let (mut stop, mut limit, mut bytes) = ((end, 0), end, 0);
    while event_list.first() < stop {
        let (at, index) = event_list.first();
        if bytes >= RELEASE_EVERY {
            journal.release(at);
            if context.queue_limit.add(std::mem::take(&mut bytes)) {
                context.queue_limit.check(processes.iter(), (&context.topology, options, at))?;
            }
        }
        let (process, others) = (&mut processes[index], event_list.take(index));
        process.run(context, at, |process| {
            let slice = Slice::new(at, process.horizon(others).min(limit));
            random.as_mut().map_or(slice, |random| slice.cut(random))
        });
        if process.fault.is_some() {
            // It may have run ahead, so another federate could still fail before it.
            stop = stop.min((process.last, index));
            limit = limit.min(process.last.next());
        }
        bytes += context.bytes();
        event_list.bring_forward(index, process.due());
        for outgoing in context.outgoing.drain(..) {
            let message = outgoing.message;
            let receiver = &mut processes[message.receiver.index()];
            if !message.batched && receiver.fault.is_none() {
                event_list.bring_forward(message.receiver.index(), message.arrival);
            }
            receiver.mailbox.put(message);
        }
        if !context.records.is_empty() {
            journal.waiting.append(&mut context.records);
        }
    }
    journal.release(stop.0);
    if context.queue_limit.add(bytes) && limit == end {
        context.queue_limit.check(processes.iter(), (&context.topology, options, end))?;
    }
    Ok(())
}
