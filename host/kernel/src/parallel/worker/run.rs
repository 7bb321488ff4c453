//! How a worker runs its federates: which, how far, and where their messages go.

use super::{Process, Worker};
use crate::node::Node;
use crate::options::Slice;
use crate::parallel::packet::Packet;
use crate::{Fault, Federate, Instant, Message};

/// The most calls between requests for GVT.
const CALLS_PER_ROUND: usize = 256;

/// What came of trying to run a federate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::parallel) enum Step {
    Ran,
    /// There is work, but it lies outside the window.
    Throttled,
    /// There is work, but it is not known to be safe, or memory is short, or a fault is held.
    Blocked,
    Idle,
}

impl<F: Federate> Worker<'_, '_, F> {
    /// How far the cautious federate that is due first, at `at`, is safe from other workers and
    /// from messages that this one withholds.
    #[inline]
    fn safe_limit(&self, index: usize, at: Instant) -> Instant {
        let (node, withheld) = (&self.processes[index].node, self.first_withheld());
        let (sealed, lookahead) = (self.promise.sealed, node.sender.lookahead);
        // Lookahead counts only links that wake it, but a poll takes from the others too.
        if !self.cancels.is_empty() || node.mailbox.polls_at(at) && (sealed <= at || withheld < at)
        {
            return at;
        }
        sealed.max(self.promise.quiet.after(lookahead)).min(withheld.after(lookahead))
    }

    /// The first instant that the federate due first may not run, or why it may run none.
    #[inline]
    fn limit(&self, index: usize, at: Instant) -> Result<Instant, Step> {
        if at >= self.shared.end {
            return Err(Step::Idle);
        }
        if self.is_past_fault() {
            self.reporter.open();
            return Err(Step::Blocked);
        }
        let (mut limit, mut wait) = (self.window.end(self.gvt), Step::Throttled);
        if self.processes[index].cautious {
            (limit, wait) = (self.safe_limit(index, at), Step::Blocked);
        } else if at >= self.window.middle(self.gvt) {
            self.reporter.open();
        }
        // The instant at GVT can always run, so that a small budget cannot stall the run.
        let over_budget = self.held.bytes > self.held.budget;
        if over_budget {
            (limit, wait) = (limit.min(self.gvt.next()), Step::Blocked);
        }
        if over_budget || self.calls_since_round >= CALLS_PER_ROUND {
            self.reporter.open();
        }
        if at < limit {
            return Ok(limit.min(self.shared.end));
        }
        if !self.watch.can_reach(self.promise, at) {
            self.reporter.open();
        }
        Err(wait)
    }

    /// Runs one slice of the federate that is due first.
    #[inline]
    pub(in crate::parallel) fn step(&mut self) -> Result<Step, Fault> {
        if self.withholding.is_some() {
            self.release()?;
        }
        let (at, index) = self.agenda.first();
        let limit = match self.limit(index, at) {
            Ok(limit) => limit,
            Err(wait) => return Ok(wait),
        };
        self.calls_since_round += 1;
        self.calls_since_collection += 1;
        let others = self.agenda.take(index);
        self.save_if_due(index);

        let Process { node, past, cautious, .. } = &mut self.processes[index];
        let (context, stress) = (&mut self.context, &mut self.stress);
        let slice = |node: &Node<F>| match stress {
            None => Slice::new(at, node.horizon(others).min(limit)),
            Some(random) => {
                let others = if !*cautious && random.bool() { Instant::NEVER } else { others };
                Slice::new(at, node.horizon(others).min(limit)).cut(random)
            }
        };
        match past.as_deref_mut() {
            Some((history, pace)) => {
                pace.logged(history.advance(node, context, at, slice));
                self.held.bytes += context.bytes();
                history.keep_records(&mut context.records);
            }
            None => {
                node.run(context, at, slice);
                let (last, bytes) = self.held.open_lot;
                self.held.open_lot = (last.max(node.last), bytes + context.bytes());
                self.held.bytes += context.bytes();
                if !context.records.is_empty() {
                    self.records.append(&mut context.records);
                }
            }
        }
        if node.fault.is_some() {
            self.faults.insert((node.last, index));
        }
        self.agenda.hasten(index, node.due());
        let bytes = self.context.bytes();
        self.dispatch(index)?;
        self.take_in(bytes)?;
        if self.shared.options.stress.is_some_and(|stress| stress.rollbacks) {
            self.force_rollback(index, at)?;
        }
        Ok(Step::Ran)
    }

    #[inline]
    fn save_if_due(&mut self, index: usize) {
        let Process { node, past, .. } = &mut self.processes[index];
        let Some((history, pace)) = past.as_deref_mut() else { return };
        let by_chance = self.stress.as_mut().is_some_and(|random| random.u8(..16) == 0);
        if !by_chance && !pace.is_due(node.instants) {
            return;
        }
        let began = std::time::Instant::now();
        let bytes = history.save(node);
        let cost = began.elapsed();
        // A stressed run must not depend on the real clock, so that it can be repeated.
        let assumed = self.stress.as_ref().map(|_| std::time::Duration::from_micros(10));
        pace.saved(node.instants, bytes, assumed.unwrap_or(cost));
        self.held.bytes += if history.snapshots() > 1 { bytes } else { 0 };
        self.statistics.snapshots += 1;
        if self.shared.options.profile {
            self.context.meter.usage(node.sender.id).snapshots += cost;
        }
    }

    #[inline]
    fn route(&mut self, message: Message) -> Result<(), Fault> {
        match self.home(message.receiver).0 {
            worker if worker == self.index => self.deliver(message)?,
            worker if !self.outboxes.is_empty() => self.outboxes[worker].push(message),
            worker => self.post(worker, Packet::Message(message)),
        }
        Ok(())
    }

    /// Sends or withholds what the last call left in the context.
    #[inline]
    fn dispatch(&mut self, index: usize) -> Result<(), Fault> {
        if self.context.outgoing.is_empty() {
            return Ok(());
        }
        // A delivery can roll a federate back, which needs the context.
        let mut all = std::mem::take(&mut self.context.outgoing);
        for outgoing in all.drain(..) {
            let to_another = outgoing.message.receiver != outgoing.message.sender;
            match (&mut self.processes[index].withheld, &mut self.withholding) {
                (Some(withheld), Some(withholding)) if to_another => {
                    withholding.hasten(index, outgoing.sent);
                    withheld.push_back(outgoing);
                }
                _ => self.route(outgoing.message)?,
            }
        }
        self.context.outgoing = all;
        Ok(())
    }

    /// Sends the withheld messages that no rollback can reach any more.
    fn release(&mut self) -> Result<(), Fault> {
        loop {
            let (pending, sealed) = (self.pending(), self.promise.sealed);
            let Some(withholding) = &mut self.withholding else { return Ok(()) };
            let (sent, index) = withholding.first();
            if sent > pending || sent >= sealed || !self.cancels.is_empty() {
                if sent == pending
                    && sent < Instant::NEVER
                    && !self.watch.can_reach(self.promise, sent)
                {
                    self.reporter.open();
                }
                return Ok(());
            }
            let withheld = self.processes[index].withheld.as_mut().expect("it withholds");
            let outgoing = withheld.pop_front().expect("it has a first message");
            withholding.set(index, withheld.front().map_or(Instant::NEVER, |next| next.sent));
            self.route(outgoing.message)?;
        }
    }

    /// Now and then undoes some of the call just made at `at`, often at first and later seldom.
    fn force_rollback(&mut self, index: usize, at: Instant) -> Result<(), Fault> {
        let rarity = 3 + self.statistics.rollbacks.min(20_000) / 200;
        let Some(random) = &mut self.stress else { return Ok(()) };
        let node = &self.processes[index].node;
        let point = if random.bool() { at } else { node.last };
        if random.u64(..rarity) == 0 && point > Instant::ZERO {
            self.roll_back(index, point, node.sender.id)?;
        }
        Ok(())
    }
}
