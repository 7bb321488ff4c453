//! The model `std:resource`, which is a pool that several federates share.

use std::collections::VecDeque;

use hermis_sdk::irm::{Claim, Priority, ResourceState, Ties};
use hermis_sdk::prelude::*;

/// Claims are granted after the phases in which the other standard models decide what to work on.
const GRANT_PHASE: u8 = 8;

struct WaitingClaim {
    user: Peer,
    units: u64,
    claimed_at: Time,
}

/// A pool of a resource that several federates share, such as workers or tools.
///
/// Claims are granted first come, first served.
#[model(pool)]
struct Resource {
    /// The users' claims come in, and each change in the free units goes out to all users.
    #[port]
    user: Port<Claim, ResourceState>,
    /// The number of units in the pool.
    #[param(default = 1, min = 1)]
    capacity: u64,
    /// The users, or groups of users, in the order in which their simultaneous claims are queued.
    #[param(default = [])]
    priority: Vec<String>,
    /// This timer fires when all claims of a time have arrived.
    #[timer]
    settle: Timer,
    /// The mean share of the units that users hold.
    #[measure]
    utilisation: Level,
    /// The mean waiting time, from making a claim to having it granted.
    #[measure]
    wait: Tally<Duration>,
    user_ranks: Priority,
    /// The units of each claim that has arrived at this time and is not in the queue yet.
    new_claims: Ties<u64>,
    queue: VecDeque<WaitingClaim>,
    units_held_by_user: Vec<u64>,
    free_units: u64,
    /// The number of free units that the users were last told.
    published_free_units: Option<u64>,
}

impl Resource {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if !self.priority.is_empty() {
            self.user_ranks = Priority::new(cx, &self.user, "priority", &self.priority)?;
        }
        self.free_units = self.capacity;
        self.units_held_by_user = vec![0; self.user.peer_count()];
        self.on_settle(cx);
        Ok(())
    }

    fn on_user(&mut self, cx: &mut Context, Claim { acquire, release }: Claim, from: Peer) {
        if acquire > self.capacity {
            cx.fail(format!(
                "`{}` claimed {acquire} units, and its `capacity` is {}",
                self.user.peer_name(from),
                self.capacity,
            ));
        }
        if release > self.units_held_by_user[from.index()] {
            let user = self.user.peer_name(from);
            cx.fail(format!("`{user}` gave back units that it does not hold"));
        }
        self.units_held_by_user[from.index()] -= release;
        self.free_units += release;
        if acquire > 0 {
            self.new_claims.hold(acquire, from);
        }
        if !self.settle.is_set() {
            self.settle.set_in_phase(cx, cx.now(), GRANT_PHASE, ());
        }
    }

    fn on_settle(&mut self, cx: &mut Context) {
        for (units, user) in self.new_claims.release(&self.user_ranks) {
            self.queue.push_back(WaitingClaim { user, units, claimed_at: cx.now() });
        }

        let mut claims_granted = vec![0; self.units_held_by_user.len()];
        while let Some(claim) = self.queue.pop_front_if(|claim| claim.units <= self.free_units) {
            self.free_units -= claim.units;
            self.units_held_by_user[claim.user.index()] += claim.units;
            claims_granted[claim.user.index()] += 1;
            self.wait.record(cx, cx.now() - claim.claimed_at);
        }

        let has_changed = self.published_free_units != Some(self.free_units);
        self.published_free_units = Some(self.free_units);
        for (user, granted) in self.user.peers().zip(claims_granted) {
            if has_changed || granted > 0 {
                self.user.send(cx, user, ResourceState { free: self.free_units, met: granted });
            }
        }
        let units_held = self.capacity - self.free_units;
        self.utilisation.set(cx, units_held as f64 / self.capacity as f64);
    }
}
