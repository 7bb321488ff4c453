//! A logical process (LP) is a federate, together with what the kernel keeps for it in every mode.

use crate::context::SenderState;
use crate::mailbox::Mailbox;
use crate::slice::Slice;
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Topology};

/// An LP is aligned so that adjacent LPs on two threads share no cache line.
#[repr(align(64))]
pub(crate) struct LogicalProcess<F> {
    pub(crate) federate: F,
    pub(crate) sender: SenderState,
    pub(crate) mailbox: Mailbox,
    /// The local virtual time, which is the last instant that the federate ran or failed in.
    pub(crate) local_time: Instant,
    /// The instant of the federate's next internal event.
    pub(crate) next_event: Instant,
    /// The number of instants that the federate has run and that have not been undone.
    pub(crate) instants: u64,
    /// Why the federate failed at `local_time`. The LP does not run while this is set.
    pub(crate) fault: Option<Box<Cause>>,
}

impl<F: Federate> LogicalProcess<F> {
    pub(crate) fn new(federate: F, id: FederateId, topology: &Topology) -> Self {
        Self {
            federate,
            sender: SenderState::new(id, topology.lookahead(id)),
            mailbox: Mailbox::default(),
            local_time: Instant::ZERO,
            next_event: Instant::NEVER,
            instants: 0,
            fault: None,
        }
    }

    /// The next instant at which this LP has an internal event or a delivery.
    #[inline]
    pub(crate) fn due(&self) -> Instant {
        match self.fault {
            None => self.next_event.min(self.mailbox.next_delivery()),
            Some(_) => Instant::NEVER,
        }
    }

    /// The first instant that this LP may not run, if no other LP is due before `others_due`.
    #[inline]
    pub(crate) fn horizon(&self, others_due: Instant) -> Instant {
        self.mailbox.next_delivery().min(others_due.after(self.sender.lookahead))
    }

    pub(crate) fn fault(&self) -> Option<Fault> {
        let cause = Cause::clone(self.fault.as_ref()?);
        Some(Fault { at: self.local_time, federate: self.sender.id, cause })
    }

    pub(crate) fn start(&mut self, context: &mut Context) {
        let slice = Slice::new(Instant::ZERO, Instant::ZERO.next());
        self.call_federate(context, slice, |federate, context| federate.start(context));
    }

    /// Takes the delivery at `at` from the mailbox, and runs the slice that `choose_slice` then
    /// returns. Nothing is kept for a rollback.
    #[inline]
    pub(crate) fn run(
        &mut self,
        context: &mut Context,
        at: Instant,
        choose_slice: impl FnOnce(&Self) -> Slice,
    ) {
        let mut inbox = std::mem::take(&mut context.inbox_buffer);
        self.mailbox.take_delivery(at, &mut inbox, drop);
        self.advance(context, choose_slice(self), &inbox);
        inbox.clear();
        context.inbox_buffer = inbox;
    }

    /// Runs a slice. The messages and records of the slice are left in the context.
    #[inline]
    pub(crate) fn advance(&mut self, context: &mut Context, slice: Slice, inbox: &[Message]) {
        let is_timed = !context.is_coasting_forward && context.meter.should_time_call();
        let began = is_timed.then(std::time::Instant::now);
        self.call_federate(context, slice, |federate, context| {
            let next_event = federate.advance(context, inbox)?;
            match next_event.cmp(&context.now()) {
                std::cmp::Ordering::Greater => Ok(next_event),
                std::cmp::Ordering::Equal => Err(Cause::Stuck),
                std::cmp::Ordering::Less => Err(Cause::Backwards(next_event)),
            }
        });
        let instants = u64::from(slice.max_instants - context.instants_left);
        self.instants += instants;
        if let Some(began) = began {
            context.meter.note_call(self.sender.id, began.elapsed(), instants, &context.outgoing);
        }
    }

    /// Makes one call to the federate, and stores its next event or its fault.
    #[inline]
    fn call_federate(
        &mut self,
        context: &mut Context,
        slice: Slice,
        call: impl FnOnce(&mut F, &mut Context) -> Result<Instant, Cause>,
    ) {
        let begun = context.begin_call(self.sender, slice);
        match begun.and_then(|()| call(&mut self.federate, context)) {
            Ok(next_event) => self.next_event = next_event,
            Err(cause) => {
                self.fault = Some(Box::new(cause));
                context.discard_failed_instant();
            }
        }
        self.local_time = context.now();
        self.sender.chain = context.sender.chain;
        while let Some(poll) = context.polls.pop() {
            self.mailbox.schedule_poll(poll);
        }
    }
}
