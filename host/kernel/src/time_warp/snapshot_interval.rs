//! When to take the next snapshot of a federate.
//!
//! If a snapshot costs as much as `c` instants, and rollbacks come every `m` instants, then
//! saving and replaying cost least at an interval of `sqrt(2 c m)` (Young 1974). All three are
//! measured as the run goes.

use std::time::Duration;

/// The calls kept for replay may take this much, or as much as a snapshot if that is more.
const LOG_BYTES: usize = 16 << 10;

pub(crate) struct SnapshotInterval {
    /// The federate's count of instants at which a snapshot is due.
    due: u64,
    /// The bytes that its log may still grow by before one is due.
    room: usize,
    /// In seconds.
    save_cost: f32,
    instant_cost: f32,
    /// The mean instants between rollbacks, and its count of instants at the last.
    calm: f32,
    last_rollback: u64,
}

/// A moving average.
fn blend(mean: f32, sample: f32) -> f32 {
    if mean == 0.0 { sample } else { mean + (sample - mean) / 4.0 }
}

impl SnapshotInterval {
    /// For a federate that has run this many instants, and has no snapshot.
    pub(crate) fn new(instants: u64) -> Self {
        Self {
            due: 0,
            room: 0,
            save_cost: 0.0,
            instant_cost: 0.0,
            calm: 0.0,
            last_rollback: instants,
        }
    }

    #[inline]
    pub(crate) fn is_due(&self, instants: u64) -> bool {
        instants >= self.due || self.room == 0
    }

    #[inline]
    pub(crate) fn logged(&mut self, bytes: usize) {
        self.room = self.room.saturating_sub(bytes);
    }

    pub(crate) fn saved(&mut self, instants: u64, bytes: usize, cost: Duration) {
        // The first snapshot copies everything, and an interrupt can lengthen any.
        let cost = cost.as_secs_f32();
        self.save_cost = blend(self.save_cost, cost).min(2.0 * cost);
        self.room = bytes.max(LOG_BYTES);
        self.due = instants + self.interval(instants);
    }

    /// Notes a rollback that left it at `instants`, after a replay of `replayed` of them.
    pub(crate) fn rolled_back(&mut self, instants: u64, replayed: u64, cost: Duration) {
        if replayed > 0 {
            self.instant_cost = blend(self.instant_cost, cost.as_secs_f32() / replayed as f32);
        }
        self.calm = blend(self.calm, instants.saturating_sub(self.last_rollback).max(1) as f32);
        self.last_rollback = instants;
        self.due = instants - replayed + self.interval(instants);
    }

    fn interval(&self, instants: u64) -> u64 {
        // Until a replay has been timed, guess at a small native-speed model.
        let instant_cost = if self.instant_cost > 0.0 { self.instant_cost } else { 1e-7 };
        let calm = self.calm.max(instants.saturating_sub(self.last_rollback).max(256) as f32 / 2.0);
        (2.0 * self.save_cost / instant_cost * calm).sqrt() as u64 + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_settles_at_the_optimum() {
        // A snapshot costs 50 instants and rollbacks come every 10,000, so the optimum is 1,000.
        let (mut interval, micros) = (SnapshotInterval::new(0), Duration::from_micros);
        for round in 1..=20 {
            interval.rolled_back(round * 10_000, 400, micros(400));
            interval.saved(round * 10_000, 0, micros(50));
        }
        assert!(!interval.is_due(200_990) && interval.is_due(201_010));
        interval.logged(LOG_BYTES);
        assert!(interval.is_due(200_001));
    }
}
