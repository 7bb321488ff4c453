//! `std:resource`.

use std::collections::VecDeque;

use hermis_sdk::irm::{Claim, Priority, ResourceState, Ties};
use hermis_sdk::prelude::*;

/// After those in which other standard models decide what to work on.
const PHASE: u8 = 8;

/// A pool that several federates share, such as of workers. It is first come, first served.
#[model]
struct Resource {
    /// Claims come in, and every change goes out to all.
    #[port]
    user: Port<Claim, ResourceState>,
    /// How many units there are.
    #[param(default = 1, min = 1)]
    capacity: u64,
    /// Users or groups of them, in the order in which their claims of one time are taken.
    #[param(default = [])]
    priority: Vec<String>,
    #[timer]
    settle: Timer,
    /// The mean share of the units that is held.
    #[measure]
    utilisation: Level,
    /// The mean time from a claim to its being met.
    #[measure]
    wait: Tally<Duration>,
    ranks: Priority,
    new: Ties<u64>,
    waiting: VecDeque<(Peer, u64, Time)>,
    /// By user.
    held: Vec<u64>,
    free: u64,
    /// What the users' copies say.
    told: Option<u64>,
}

impl Resource {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if !self.priority.is_empty() {
            self.ranks = Priority::new(cx, &self.user, "priority", &self.priority)?;
        }
        (self.free, self.held) = (self.capacity, vec![0; self.user.peer_count()]);
        self.on_settle(cx);
        Ok(())
    }

    fn on_user(&mut self, cx: &mut Context, Claim { acquire, release }: Claim, from: Peer) {
        let (name, capacity) = (|| self.user.peer_name(from), self.capacity);
        if acquire > capacity {
            cx.fail(format!(
                "`{}` claimed {acquire} units, and its `capacity` is {capacity}",
                name()
            ));
        } else if release > self.held[from.index()] {
            cx.fail(format!("`{}` gave back units that it does not hold", name()));
        }
        self.held[from.index()] -= release;
        self.free += release;
        if acquire > 0 {
            self.new.hold(acquire, from);
        }
        if !self.settle.is_set() {
            self.settle.set_in_phase(cx, cx.now(), PHASE, ());
        }
    }

    fn on_settle(&mut self, cx: &mut Context) {
        let now = cx.now();
        self.waiting.extend(self.new.release(&self.ranks).map(|(units, user)| (user, units, now)));
        let mut met = vec![0; self.held.len()];
        while let Some((user, units, since)) = self.waiting.pop_front_if(|c| c.1 <= self.free) {
            self.free -= units;
            self.held[user.index()] += units;
            met[user.index()] += 1;
            self.wait.record(cx, now - since);
        }
        let changed = self.told.replace(self.free) != Some(self.free);
        for (user, met) in self.user.peers().zip(met).filter(|(_, met)| changed || *met > 0) {
            self.user.send(cx, user, ResourceState { free: self.free, met });
        }
        self.utilisation.set(cx, (self.capacity - self.free) as f64 / self.capacity as f64);
    }
}
