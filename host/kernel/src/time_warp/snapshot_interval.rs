//! Decides when to take the next snapshot of an LP.
//!
//! If a snapshot costs as much as `c` instants, and a rollback comes every `m` instants, then the
//! total cost of saving and replaying is lowest at an interval of `sqrt(2 c m)` instants (Young
//! 1974). The costs and the gap between rollbacks are measured during the run.

use std::time::Duration;

/// A snapshot is also due when the calls that are kept for replay outgrow both this many bytes and
/// the last snapshot.
const MIN_REPLAY_BYTES: usize = 16 << 10;

pub(crate) struct SnapshotInterval {
    /// The LP's count of instants at which the next snapshot is due.
    due_at: u64,
    /// The bytes that may still be kept for replay before a snapshot is due.
    replay_bytes_left: usize,
    /// The mean cost of a snapshot, in seconds.
    save_cost: f32,
    /// The mean cost of replaying an instant, in seconds.
    instant_cost: f32,
    /// The mean number of instants between rollbacks.
    rollback_gap: f32,
    /// The LP's count of instants after its last rollback.
    last_rollback: u64,
}

/// Adds a sample to an exponential moving average. A mean of zero stands for no samples yet.
fn moving_average(mean: f32, sample: f32) -> f32 {
    if mean == 0.0 { sample } else { mean + (sample - mean) / 4.0 }
}

impl SnapshotInterval {
    /// Creates the interval for an LP that has run `instants` instants, and has no snapshot.
    pub(crate) fn new(instants: u64) -> Self {
        Self {
            due_at: 0,
            replay_bytes_left: 0,
            save_cost: 0.0,
            instant_cost: 0.0,
            rollback_gap: 0.0,
            last_rollback: instants,
        }
    }

    #[inline]
    pub(crate) fn is_due(&self, instants: u64) -> bool {
        instants >= self.due_at || self.replay_bytes_left == 0
    }

    /// Notes a call for whose replay `bytes` are kept.
    #[inline]
    pub(crate) fn note_call(&mut self, bytes: usize) {
        self.replay_bytes_left = self.replay_bytes_left.saturating_sub(bytes);
    }

    /// Notes a snapshot of `bytes` that was taken when the LP had run `instants` instants.
    pub(crate) fn note_snapshot(&mut self, instants: u64, bytes: usize, cost: Duration) {
        // The first snapshot copies everything, and an interrupt can lengthen any snapshot. So the
        // mean is capped at twice the latest cost.
        let cost = cost.as_secs_f32();
        self.save_cost = moving_average(self.save_cost, cost).min(2.0 * cost);
        self.replay_bytes_left = bytes.max(MIN_REPLAY_BYTES);
        self.due_at = instants + self.interval(instants);
    }

    /// Notes a rollback that left the LP at `instants` instants, of which it replayed `replayed` in
    /// the time `cost`.
    pub(crate) fn note_rollback(&mut self, instants: u64, replayed: u64, cost: Duration) {
        if replayed > 0 {
            self.instant_cost =
                moving_average(self.instant_cost, cost.as_secs_f32() / replayed as f32);
        }
        self.rollback_gap = moving_average(
            self.rollback_gap,
            instants.saturating_sub(self.last_rollback).max(1) as f32,
        );
        self.last_rollback = instants;
        self.due_at = instants - replayed + self.interval(instants);
    }

    fn interval(&self, instants: u64) -> u64 {
        // Until a replay has been timed, this assumes a small model that runs at native speed.
        let instant_cost = if self.instant_cost > 0.0 { self.instant_cost } else { 1e-7 };
        let rollback_gap = self
            .rollback_gap
            .max(instants.saturating_sub(self.last_rollback).max(256) as f32 / 2.0);
        (2.0 * self.save_cost / instant_cost * rollback_gap).sqrt() as u64 + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_settles_at_the_optimum() {
        // A snapshot costs 50 instants and rollbacks come every 10,000, so the optimum is 1,000.
        let mut interval = SnapshotInterval::new(0);
        let micros = Duration::from_micros;
        for round in 1..=20 {
            interval.note_rollback(round * 10_000, 400, micros(400));
            interval.note_snapshot(round * 10_000, 0, micros(50));
        }
        assert!(!interval.is_due(200_990) && interval.is_due(201_010));
        interval.note_call(MIN_REPLAY_BYTES);
        assert!(interval.is_due(200_001));
    }
}
