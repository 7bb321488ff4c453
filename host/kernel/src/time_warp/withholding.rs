//! Withholding lets an LP run ahead without sending anything speculative. The LP's messages wait
//! until no rollback can reach the instant at which they were sent.

use crate::event_list::Entry;
use crate::worker::Worker;
use crate::{Fault, Federate, Instant};

impl<F: Federate> Worker<'_, '_, F> {
    /// The instant at which the earliest withheld message was sent, or [`Instant::NEVER`].
    #[inline]
    pub(crate) fn first_withheld(&self) -> Instant {
        self.withheld_list.as_ref().map_or(Instant::NEVER, |list| list.first().at)
    }

    /// Sends the withheld messages that no rollback can reach any more.
    pub(crate) fn release_withheld(&mut self) -> Result<(), Fault> {
        loop {
            let pending = self.earliest_pending();
            let earliest_arrival = self.promise.earliest_arrival;
            let Some(withheld_list) = &mut self.withheld_list else { return Ok(()) };
            let Entry { at: sent_at, index } = withheld_list.first();
            if sent_at > pending || sent_at >= earliest_arrival || !self.pending_cancels.is_empty()
            {
                if sent_at == pending
                    && sent_at < Instant::NEVER
                    && !self.null_messages.can_soon_reach(self.promise, sent_at)
                {
                    self.gvt_reporter.open_round();
                }
                return Ok(());
            }
            let withheld = self.lps[index].withheld.as_mut().expect("a listed LP withholds");
            let outgoing = withheld.pop_front().expect("a listed LP has a withheld message");
            withheld_list.set(index, withheld.front().map_or(Instant::NEVER, |next| next.sent_at));
            self.route(outgoing.message)?;
            self.flush_outboxes_if_optimistic();
        }
    }
}
