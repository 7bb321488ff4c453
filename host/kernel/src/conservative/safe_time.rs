//! How far a federate that cannot roll back may run.

use crate::worker::Worker;
use crate::{Federate, Instant, Mode};

impl<F: Federate> Worker<'_, '_, F> {
    /// How far the conservative federate that is due first, at `at`, is safe from other workers and
    /// from messages that this one withholds.
    #[inline]
    pub(crate) fn safe_limit(&self, index: usize, at: Instant) -> Instant {
        let (process, withheld) = (&self.processes[index].process, self.first_withheld());
        let (earliest_arrival, lookahead) =
            (self.promise.earliest_arrival, process.sender.lookahead);
        // Lookahead counts only links that wake it, but a poll takes from the others too.
        if !self.cancels.is_empty()
            || process.mailbox.polls_at(at) && (earliest_arrival <= at || withheld < at)
        {
            return at;
        }
        earliest_arrival
            .max(self.promise.earliest_action.after(lookahead))
            .min(withheld.after(lookahead))
    }

    /// Whether it has a safe instant to run, so that looking at the others can be put off.
    #[inline]
    pub(crate) fn has_safe_work(&self) -> bool {
        self.shared.options.mode == Mode::Conservative
            && self.event_list.first().0 < self.promise.earliest_arrival.min(self.shared.end)
    }
}
