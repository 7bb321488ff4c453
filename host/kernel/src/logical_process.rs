//! A logical process (LP) is one federate or one pool of federates, together with what the kernel
//! keeps for it in every mode.

use crate::mailbox::{Mailbox, Poll};
use crate::sender::SenderState;
use crate::slice::Slice;
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Topology};

/// An LP is aligned so that adjacent LPs on two threads share no cache line.
#[repr(align(64))]
pub(crate) struct LogicalProcess<F> {
    pub(crate) federate: F,
    /// This is boxed, so that it is cheap to lend to the context.
    pub(crate) sender: Box<SenderState>,
    pub(crate) mailbox: Mailbox,
    /// The local virtual time, which is the last instant that any member ran or failed in.
    pub(crate) local_time: Instant,
    /// The instant of the next internal event of any member.
    pub(crate) next_event: Instant,
    /// The number of instants that the members have run and that have not been undone.
    pub(crate) instants: u64,
    /// The fault of a member at `local_time`. The LP does not run while this is set.
    pub(crate) fault: Option<Box<Fault>>,
}

impl<F> LogicalProcess<F> {
    /// Marks the LP as failed for a reason that no one member is to blame for.
    pub(crate) fn fail(&mut self, cause: Cause) {
        let fault = Fault { at: self.local_time, federate: self.sender.leader(), cause };
        self.fault.get_or_insert_with(|| Box::new(fault));
    }

    pub(crate) fn fault(&self) -> Option<Fault> {
        self.fault.as_deref().cloned()
    }

    /// The next instant at which this LP has an internal event or a delivery.
    #[inline]
    pub(crate) fn due(&self) -> Instant {
        match self.fault {
            None => self.next_event.min(self.mailbox.next_delivery()),
            Some(_) => Instant::NEVER,
        }
    }
}

impl<F: Federate> LogicalProcess<F> {
    pub(crate) fn new(federate: F, members: &[FederateId], topology: &Topology) -> Self {
        assert!(members.len() == 1 || federate.is_pool(), "only a pool can have several members");
        let mut mailbox = Mailbox::new();
        mailbox.is_for_pool = federate.is_pool();
        Self {
            federate,
            sender: Box::new(SenderState::new(members, topology)),
            mailbox,
            local_time: Instant::ZERO,
            next_event: Instant::NEVER,
            instants: 0,
            fault: None,
        }
    }

    /// The first instant at which another LP can affect this one, if none is due before
    /// `others_due`.
    #[inline]
    pub(crate) fn horizon(&self, others_due: Instant) -> Instant {
        others_due.after(self.sender.lookahead)
    }

    pub(crate) fn start_member(&mut self, member: u32, context: &mut Context) {
        let slice = Slice::new(Instant::ZERO, Instant::ZERO.next());
        let others_first_event = self.next_event;
        self.call_federate(context, slice, member, |federate, context| {
            Ok(federate.start(context)?.min(others_first_event))
        });
    }

    /// Runs a slice with its messages from the mailbox, and keeps nothing for a rollback. `inbox` is
    /// an empty buffer.
    #[inline(always)]
    pub(crate) fn run(&mut self, context: &mut Context, slice: Slice, inbox: &mut Vec<Message>) {
        self.deliver_and_advance(context, slice, inbox, drop);
        inbox.clear();
    }

    /// Runs a slice, but not past any message that stays in the mailbox. The messages that it
    /// processes are appended to `processed`, and `on_poll` gets each poll that it serves.
    #[inline(always)]
    pub(crate) fn deliver_and_advance(
        &mut self,
        context: &mut Context,
        mut slice: Slice,
        processed: &mut Vec<Message>,
        on_poll: impl FnMut(Poll),
    ) {
        let start = processed.len();
        self.mailbox.take_delivery(slice.at, processed, on_poll);
        let mut next_delivery = self.mailbox.next_delivery();
        let takes_later_deliveries = next_delivery.time() < slice.until.time()
            && next_delivery.step() == 0
            && self.mailbox.is_for_pool;
        if takes_later_deliveries {
            self.mailbox.take_later_deliveries(slice.until, processed);
            next_delivery = self.mailbox.next_delivery();
        }
        slice.until = slice.until.min(next_delivery);
        self.advance(context, slice, &processed[start..]);
        if takes_later_deliveries {
            self.mailbox.take_back(self.local_time, processed);
        }
    }

    /// Runs a slice. The messages and records of the slice are left in the context.
    #[inline(always)]
    pub(crate) fn advance(&mut self, context: &mut Context, slice: Slice, inbox: &[Message]) {
        let is_timed = !context.is_coasting_forward && context.meter.should_time_call();
        let began = is_timed.then(std::time::Instant::now);
        self.call_federate(context, slice, 0, |federate, context| {
            let next_event = federate.advance(context, inbox)?;
            match context.now() {
                now if now < next_event => Ok(next_event),
                now if now == next_event => Err(Cause::Stuck),
                _ => Err(Cause::Backwards(next_event)),
            }
        });
        // A call that would go too many steps deep fails before any member runs. The member that it
        // was to wake is then the one in the loop.
        if let Some(fault) = &mut self.fault
            && let (0, Some(first)) = (context.instants_run, inbox.first())
        {
            fault.federate = first.receiver;
        }
        let instants = u64::from(context.instants_run);
        self.instants += instants;
        if let Some(began) = began {
            let leader = self.sender.leader();
            context.meter.note_call(leader, began.elapsed(), instants);
            context.meter.note_traffic(leader, &context.outgoing, &context.pools);
        }
    }

    /// Makes one call to the instance, and stores its next event or its fault.
    #[inline(always)]
    fn call_federate(
        &mut self,
        context: &mut Context,
        slice: Slice,
        first_member: u32,
        call: impl FnOnce(&mut F, &mut Context) -> Result<Instant, Cause>,
    ) {
        std::mem::swap(&mut self.sender, &mut context.sender);
        let begun = context.begin_call(slice, first_member);
        match begun.and_then(|()| call(&mut self.federate, context)) {
            Ok(next_event) => self.next_event = next_event,
            Err(cause) => self.fault = Some(context.end_in_fault(cause)),
        }
        std::mem::swap(&mut self.sender, &mut context.sender);
        self.local_time = context.now();
        while let Some(poll) = context.polls.pop() {
            self.mailbox.schedule_poll(poll);
        }
    }
}
