//! Counts of the work that the kernel did in a run.

use serde::{Deserialize, Serialize};

use crate::Mode;

/// What the kernel did in a run. Only `messages` and `instants` are the same from run to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    /// The mode that ran the most instants.
    pub mode: Mode,
    /// The number of threads that this mode used.
    pub threads: usize,
    /// The number of committed messages.
    pub messages: u64,
    /// The number of committed instants, summed over the federates.
    pub instants: u64,
    /// The number of null messages that were sent.
    pub null_messages: u64,
    /// The number of times that GVT was computed.
    pub gvt_rounds: u64,
    /// The number of times that a federate was rolled back.
    pub rollbacks: u64,
    /// The number of snapshots that were taken.
    pub snapshots: u64,
    /// The number of cancels that rollbacks sent.
    pub cancel_messages: u64,
    /// The number of messages that those cancels annihilated. In textbook Time Warp, each would
    /// have needed an anti-message.
    pub cancelled: u64,
    /// The number of speculative faults that a rollback undid.
    pub faults_undone: u64,
}

impl Statistics {
    /// Combines these statistics with those of a later leg of the same run. The later `messages`
    /// and `instants` already count from the start of the run.
    pub fn followed_by(self, mut later: Self) -> Self {
        later += Self { messages: 0, instants: 0, ..self };
        later
    }

    /// All the counts that are summed when statistics are added.
    pub(crate) fn counts(&self) -> [u64; 9] {
        [
            self.instants,
            self.null_messages,
            self.gvt_rounds,
            self.messages,
            self.rollbacks,
            self.snapshots,
            self.cancel_messages,
            self.cancelled,
            self.faults_undone,
        ]
    }
}

impl std::ops::AddAssign for Statistics {
    fn add_assign(&mut self, other: Self) {
        self.instants += other.instants;
        self.null_messages += other.null_messages;
        self.gvt_rounds += other.gvt_rounds;
        self.messages += other.messages;
        self.rollbacks += other.rollbacks;
        self.snapshots += other.snapshots;
        self.cancel_messages += other.cancel_messages;
        self.cancelled += other.cancelled;
        self.faults_undone += other.faults_undone;
    }
}
