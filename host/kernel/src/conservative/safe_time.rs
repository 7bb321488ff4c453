//! How far an LP that cannot roll back may run.

use crate::worker::Worker;
use crate::{Federate, Instant, Mode};

impl<F: Federate> Worker<'_, '_, F> {
    /// The first instant that is not yet safe for the conservative LP that is due first, at `at`.
    /// An instant is safe if neither another worker nor a message that this worker withholds can
    /// affect it.
    #[inline]
    pub(crate) fn safe_limit(&self, index: usize, at: Instant) -> Instant {
        let lp = &self.lps[index].lp;
        let first_withheld = self.first_withheld();
        let earliest_arrival = self.promise.earliest_arrival;
        let lookahead = lp.sender.lookahead;
        // The lookahead counts only the links that wake the LP, but a poll also reads from batched
        // links.
        if !self.pending_cancels.is_empty()
            || lp.mailbox.polls_at(at) && (earliest_arrival <= at || first_withheld < at)
        {
            return at;
        }
        earliest_arrival
            .max(self.promise.earliest_action.after(lookahead))
            .min(first_withheld.after(lookahead))
    }

    /// Whether this worker has a safe instant to run, so that it can put off reading its channel
    /// and the null messages.
    #[inline]
    pub(crate) fn has_safe_work(&self) -> bool {
        self.shared.options.mode == Mode::Conservative
            && self.event_list.first().at < self.promise.earliest_arrival.min(self.shared.end)
    }
}
