//! When to take the next snapshot of a federate.

/// The most calls between snapshots, which bounds the inboxes kept for replay.
const MAX_CALLS: usize = 128;
/// The most instants between snapshots, which bounds the cost of a replay.
const MAX_INSTANTS: u32 = 4096;

#[derive(Default)]
pub(super) struct Pace {
    instants: u32,
}

impl Pace {
    #[inline]
    pub(super) fn ran(&mut self, instants: u32) {
        self.instants = self.instants.saturating_add(instants);
    }

    #[inline]
    pub(super) fn is_due(&self, unsaved_calls: usize) -> bool {
        unsaved_calls >= MAX_CALLS || self.instants >= MAX_INSTANTS
    }

    pub(super) fn saved(&mut self) {
        self.instants = 0;
    }
}
