//! A federate with what the kernel keeps for it in every mode.

use crate::context::SenderState;
use crate::digest::HashChain;
use crate::mailbox::Mailbox;
use crate::options::Slice;
use crate::{Cause, Context, Fault, Federate, FederateId, Instant, Message, Topology};

/// Aligned so that neighbours on two threads share no cache line.
#[repr(align(64))]
pub(crate) struct LogicalProcess<F> {
    pub(crate) federate: F,
    pub(crate) sender: SenderState,
    pub(crate) mailbox: Mailbox,
    /// The last instant that it ran, or failed in.
    pub(crate) last: Instant,
    /// Its own next event.
    pub(crate) next: Instant,
    /// How many instants it has run and not undone.
    pub(crate) instants: u64,
    /// It runs no more while this is set.
    pub(crate) fault: Option<Box<Cause>>,
}

impl<F: Federate> LogicalProcess<F> {
    pub(crate) fn new(federate: F, id: FederateId, topology: &Topology) -> Self {
        let lookahead = topology.lookahead(id);
        Self {
            federate,
            sender: SenderState { id, lookahead, chain: HashChain::default(), rollbacks: 0 },
            mailbox: Mailbox::default(),
            last: Instant::ZERO,
            next: Instant::NEVER,
            instants: 0,
            fault: None,
        }
    }

    /// The next instant at which it has anything to do.
    #[inline]
    pub(crate) fn due(&self) -> Instant {
        match self.fault {
            None => self.next.min(self.mailbox.next()),
            Some(_) => Instant::NEVER,
        }
    }

    /// How far it may run when the earliest thing that any other has to do is at `others`.
    #[inline]
    pub(crate) fn horizon(&self, others: Instant) -> Instant {
        self.mailbox.next().min(others.after(self.sender.lookahead))
    }

    pub(crate) fn fault(&self) -> Option<Fault> {
        let cause = Cause::clone(self.fault.as_ref()?);
        Some(Fault { at: self.last, federate: self.sender.id, cause })
    }

    pub(crate) fn start(&mut self, context: &mut Context) {
        let slice = Slice::new(Instant::ZERO, Instant::ZERO.next());
        self.call(context, slice, |federate, context| federate.start(context));
    }

    /// Takes the delivery at `at`, and runs the slice that `slice` then gives.
    #[inline]
    pub(crate) fn run(
        &mut self,
        context: &mut Context,
        at: Instant,
        slice: impl FnOnce(&Self) -> Slice,
    ) {
        let mut inbox = std::mem::take(&mut context.inbox);
        self.mailbox.take(at, &mut inbox, drop);
        self.advance(context, slice(self), &inbox);
        inbox.clear();
        context.inbox = inbox;
    }

    /// Runs a slice. Its messages and records are left in the context.
    #[inline]
    pub(crate) fn advance(&mut self, context: &mut Context, slice: Slice, inbox: &[Message]) {
        let timed = (!context.is_coasting && context.meter.wants()).then(std::time::Instant::now);
        self.call(context, slice, |federate, context| {
            let next = federate.advance(context, inbox)?;
            match next.cmp(&context.now()) {
                std::cmp::Ordering::Greater => Ok(next),
                std::cmp::Ordering::Equal => Err(Cause::Stuck),
                std::cmp::Ordering::Less => Err(Cause::Backwards(next)),
            }
        });
        let instants = u64::from(slice.instants - context.instants_left);
        self.instants += instants;
        if let Some(began) = timed {
            context.meter.note(self.sender.id, began.elapsed(), instants, &context.outgoing);
        }
    }

    #[inline]
    fn call(
        &mut self,
        context: &mut Context,
        slice: Slice,
        call: impl FnOnce(&mut F, &mut Context) -> Result<Instant, Cause>,
    ) {
        let begun = context.begin(self.sender, slice);
        match begun.and_then(|()| call(&mut self.federate, context)) {
            Ok(next) => self.next = next,
            Err(cause) => {
                self.fault = Some(Box::new(cause));
                context.take_back();
            }
        }
        self.last = context.now();
        self.sender.chain = context.sender.chain;
        while let Some(poll) = context.polls.pop() {
            self.mailbox.book(poll);
        }
    }
}
