//! Measures where the real time goes: exactly for a profile, or by sampling for the placement of
//! LPs.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::FederateId;
use crate::outgoing::Outgoing;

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

/// A sender and its receiver.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub(crate) from: FederateId,
    pub(crate) to: FederateId,
}

/// The estimated number of messages from one federate to another.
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

    /// Adds a timed call, which ran `instants` instants and sent the messages in `sent`.
    pub(crate) fn note_call(
        &mut self,
        id: FederateId,
        time: Duration,
        instants: u64,
        sent: &[Outgoing],
    ) {
        let usage = self.usage(id);
        usage.guest += time;
        usage.timed_instants += instants;
        let sample_weight = f64::from(self.sample_weight.max(1));
        for Outgoing { sent_at, message, .. } in sent {
            let traffic = self.traffic.entry(Flow { from: id, to: message.receiver }).or_default();
            traffic.messages += sample_weight;
            if !message.batched && message.arrival.time() == sent_at.time() {
                traffic.zero_delay += sample_weight;
            }
        }
        if self.mode == MeterMode::Sample {
            // The gap is random, so that federates which take turns are all sampled.
            let mean = SAMPLE_EVERY.as_nanos() / time.as_nanos().max(100);
            self.calls_until_sample =
                fastrand::Rng::with_seed(time.as_nanos() as u64).u32(1..=1 + 2 * mean as u32);
            self.sample_weight = self.calls_until_sample;
        }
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
