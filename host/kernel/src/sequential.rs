//! The reference mode: always run the federate that is due first, as far as is certainly safe.

use crate::agenda::Agenda;
use crate::journal::Journal;
use crate::node::Node;
use crate::options::Slice;
use crate::{Context, Federate, Instant, Stress};

/// How many calls pass between releases of records.
const RELEASE_EVERY: usize = 256;

/// Runs every instant before `end`, or up to and including the first that has a fault.
pub(crate) fn run<F: Federate>(
    nodes: &mut [Node<F>],
    mut end: Instant,
    context: &mut Context,
    journal: &mut Journal<'_>,
    stress: Option<Stress>,
) {
    let mut agenda = Agenda::new(nodes.iter().map(Node::due));
    let mut random = stress.map(|stress| fastrand::Rng::with_seed(stress.seed));
    for calls in 1.. {
        let (at, index) = agenda.first();
        if at >= end {
            break;
        }
        if calls % RELEASE_EVERY == 0 {
            journal.release(at);
        }
        let (node, others) = (&mut nodes[index], agenda.take(index));
        node.run(context, at, |node| {
            let slice = Slice::new(at, node.horizon(others).min(end));
            random.as_mut().map_or(slice, |random| slice.cut(random))
        });
        if node.fault.is_some() {
            // It may have run ahead, so another federate could still fail before it.
            end = end.min(node.last.next());
        }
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
    journal.release(end);
}
