//! The reference mode: always run the federate that is due first, as far as is certainly safe.

use crate::agenda::Agenda;
use crate::journal::Journal;
use crate::node::Node;
use crate::options::Slice;
use crate::{Context, Fault, Federate, Instant, Options};

/// Records are released each time that calls with this many bytes of output have been made.
const RELEASE_EVERY: usize = 32 << 10;

/// Runs every instant before `end`, or up to the first fault, which stays in its node. An error
/// means that messages pile up.
pub(crate) fn run<F: Federate>(
    nodes: &mut [Node<F>],
    end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    options: &Options,
) -> Result<(), Fault> {
    let mut agenda = Agenda::new(nodes.iter().map(Node::due));
    let mut random = options.stress.map(|stress| fastrand::Rng::with_seed(stress.seed));
    // The first instant and federate not to run, and the horizon that goes with it.
    let (mut stop, mut limit, mut bytes) = ((end, 0), end, 0);
    while agenda.first() < stop {
        let (at, index) = agenda.first();
        if bytes >= RELEASE_EVERY {
            journal.release(at);
            if context.piles.add(std::mem::take(&mut bytes)) {
                context.piles.look(nodes.iter(), (&context.topology, options, at))?;
            }
        }
        let (node, others) = (&mut nodes[index], agenda.take(index));
        node.run(context, at, |node| {
            let slice = Slice::new(at, node.horizon(others).min(limit));
            random.as_mut().map_or(slice, |random| slice.cut(random))
        });
        if node.fault.is_some() {
            // It may have run ahead, so another federate could still fail before it.
            stop = stop.min((node.last, index));
            limit = limit.min(node.last.next());
        }
        bytes += context.bytes();
        agenda.hasten(index, node.due());
        for outgoing in context.outgoing.drain(..) {
            let message = outgoing.message;
            let receiver = &mut nodes[message.receiver.index()];
            if !message.batched && receiver.fault.is_none() {
                agenda.hasten(message.receiver.index(), message.arrival);
            }
            receiver.mailbox.put(message);
        }
        if !context.records.is_empty() {
            journal.waiting.append(&mut context.records);
        }
    }
    journal.release(stop.0);
    if context.piles.add(bytes) && limit == end {
        context.piles.look(nodes.iter(), (&context.topology, options, end))?;
    }
    Ok(())
}
