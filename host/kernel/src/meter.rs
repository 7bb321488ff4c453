//! Measures where the real time goes: exactly for a profile, or by sampling for the placement of
//! LPs.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::logical_process::LogicalProcess;
use crate::outgoing::Outgoing;
use crate::{FederateId, Pools};

/// Sampling times about one call in each period of this length.
const SAMPLE_EVERY: Duration = Duration::from_micros(20);

/// The cost of running one federate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// The number of instants that were run and committed.
    pub instants: u64,
    /// The number of instants that were run and then undone.
    pub undone: u64,
    /// The time spent in the model, apart from replays.
    pub guest: Duration,
    /// The time spent taking and restoring snapshots.
    pub snapshots: Duration,
    /// The time spent repeating calls after a rollback.
    pub replay: Duration,
    /// The time during which the federate was due first on its thread, but could not yet run.
    pub waiting: Duration,
    /// The time during which the federate was the furthest behind of all.
    pub holding_gvt: Duration,
    /// The federate's rollbacks, counted by the federate whose straggler or cancel caused them.
    pub rollbacks: BTreeMap<FederateId, u64>,
    /// The number of instants that the time in `guest` covers.
    #[serde(rename = "timed")]
    pub(crate) timed_instants: u64,
}

impl Usage {
    /// Adds the profile of a later leg of the same run. The later `instants` already count from the
    /// start of the run, so they replace the earlier ones.
    pub fn add_leg(profile: &mut Vec<Self>, later: &[Self]) {
        profile.resize_with(later.len(), Self::default);
        for (sum, later) in profile.iter_mut().zip(later) {
            sum.instants = later.instants;
            sum.add_costs(later);
        }
    }

    /// The share of one of a pool's `members` in the pool's usage. Members are not timed one by
    /// one, so each gets an equal share. The first also gets the pool's rollbacks.
    pub(crate) fn share(&self, member: u32, members: u32) -> Self {
        let count = |total: u64| (total + u64::from(members - 1 - member)) / u64::from(members);
        Self {
            instants: count(self.instants),
            undone: count(self.undone),
            guest: self.guest / members,
            snapshots: self.snapshots / members,
            replay: self.replay / members,
            waiting: self.waiting / members,
            holding_gvt: self.holding_gvt / members,
            rollbacks: if member == 0 { self.rollbacks.clone() } else { BTreeMap::new() },
            timed_instants: count(self.timed_instants),
        }
    }

    /// Adds every field except `instants`.
    fn add_costs(&mut self, more: &Self) {
        self.undone += more.undone;
        self.timed_instants += more.timed_instants;
        self.guest += more.guest;
        self.snapshots += more.snapshots;
        self.replay += more.replay;
        self.waiting += more.waiting;
        self.holding_gvt += more.holding_gvt;
        for (cause, count) in &more.rollbacks {
            *self.rollbacks.entry(*cause).or_default() += count;
        }
    }
}

/// The indices of an LP that sends and an LP that receives.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub(crate) from: usize,
    pub(crate) to: usize,
}

/// The estimated number of messages from one LP to another.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) messages: f64,
    /// The number of those messages that wake their receiver with no delay.
    pub(crate) zero_delay: f64,
}

/// Which calls are timed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum MeterMode {
    #[default]
    Off,
    /// A random sample of the calls is timed.
    Sample,
    /// Every call is timed.
    Profile,
}

/// One thread's measurements.
#[derive(Default)]
pub(crate) struct Meter {
    pub(crate) mode: MeterMode,
    /// The number of calls until the next one that is timed.
    calls_until_sample: u32,
    /// The number of calls that the next timed call stands for.
    sample_weight: u32,
    /// The number of calls that the last timed call stood for.
    last_weight: u32,
    /// The usage of each LP, by the id of its leader.
    pub(crate) usages: HashMap<FederateId, Usage>,
    pub(crate) traffic: HashMap<Flow, Traffic>,
}

impl Meter {
    pub(crate) fn usage(&mut self, federate: FederateId) -> &mut Usage {
        self.usages.entry(federate).or_default()
    }

    /// Whether to time the next call.
    #[inline]
    pub(crate) fn should_time_call(&mut self) -> bool {
        if self.mode == MeterMode::Off {
            return false;
        }
        self.calls_until_sample = self.calls_until_sample.saturating_sub(1);
        self.calls_until_sample == 0
    }

    /// Adds the messages of the call that has just been timed.
    pub(crate) fn note_traffic(&mut self, leader: FederateId, sent: &[Outgoing], pools: &Pools) {
        let lp_of = |id| pools.place(id).pool as usize;
        let weight = f64::from(self.last_weight);
        let from = lp_of(leader);
        let mut to_others =
            sent.iter().filter(|sent| lp_of(sent.message.receiver) != from).peekable();
        while let Some(first) = to_others.peek() {
            let to = lp_of(first.message.receiver);
            let traffic = self.traffic.entry(Flow { from, to }).or_default();
            while let Some(Outgoing { sent_at, message, .. }) =
                to_others.next_if(|sent| lp_of(sent.message.receiver) == to)
            {
                traffic.messages += weight;
                if !message.is_batched() && message.arrival.time() == sent_at.time() {
                    traffic.zero_delay += weight;
                }
            }
        }
    }

    /// Adds a timed call, which ran `instants` instants.
    pub(crate) fn note_call(&mut self, leader: FederateId, time: Duration, instants: u64) {
        let usage = self.usage(leader);
        usage.guest += time;
        usage.timed_instants += instants;
        self.last_weight = self.sample_weight.max(1);
        if self.mode == MeterMode::Sample {
            // The gap is random, so that federates which take turns are all sampled.
            let mean = SAMPLE_EVERY.as_nanos() / time.as_nanos().max(100);
            self.calls_until_sample =
                fastrand::Rng::with_seed(time.as_nanos() as u64).u32(1..=1 + 2 * mean as u32);
            self.sample_weight = self.calls_until_sample;
        }
    }

    /// The usage of one member of an LP.
    pub(crate) fn usage_of_member<F>(&self, lp: &LogicalProcess<F>, member: u32) -> Usage {
        let of_lp = self.usages.get(&lp.sender.leader()).cloned().unwrap_or_default();
        Usage { instants: lp.instants, ..of_lp }.share(member, lp.sender.members.len() as u32)
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (id, more) in other.usages {
            self.usage(id).add_costs(&more);
        }
        for (flow, more) in other.traffic {
            let traffic = self.traffic.entry(flow).or_default();
            traffic.messages += more.messages;
            traffic.zero_delay += more.zero_delay;
        }
    }
}
