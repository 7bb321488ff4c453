//! A federate may run ahead and yet send nothing speculative. Its messages then wait here until no
//! rollback can reach the instant at which they were sent.

use crate::worker::Worker;
use crate::{Fault, Federate, Instant};

impl<F: Federate> Worker<'_, '_, F> {
    #[inline]
    pub(crate) fn first_withheld(&self) -> Instant {
        self.withholding.as_ref().map_or(Instant::NEVER, |withholding| withholding.first().0)
    }

    /// Sends the withheld messages that no rollback can reach any more.
    pub(crate) fn release_withheld(&mut self) -> Result<(), Fault> {
        loop {
            let (pending, earliest_arrival) = (self.pending(), self.promise.earliest_arrival);
            let Some(withholding) = &mut self.withholding else { return Ok(()) };
            let (sent, index) = withholding.first();
            if sent > pending || sent >= earliest_arrival || !self.cancels.is_empty() {
                if sent == pending
                    && sent < Instant::NEVER
                    && !self.null_messages.can_reach(self.promise, sent)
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
}
