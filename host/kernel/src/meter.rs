//! Where the real time goes: exactly for a profile, or by samples to place federates.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::FederateId;
use crate::outgoing::Outgoing;

/// A survey times about one call in each span of this length.
const SAMPLE_EVERY: Duration = Duration::from_micros(20);

/// What running one federate cost.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// Instants run and committed.
    pub instants: u64,
    /// Instants run and then undone.
    pub undone: u64,
    /// In the model, replays left out.
    pub guest: Duration,
    /// Taking and restoring snapshots.
    pub snapshots: Duration,
    /// Repeating calls after a rollback.
    pub replay: Duration,
    /// While it was due first on its thread, but could not run yet.
    pub waiting: Duration,
    /// While it was the furthest behind of all.
    pub holding_gvt: Duration,
    /// Its rollbacks, by the federate whose straggler or cancel caused them.
    pub rollbacks: BTreeMap<FederateId, u64>,
    /// The instants that `guest` covers.
    pub(crate) timed: u64,
}

impl Usage {
    /// Adds the profile of a later leg of the same run. Its `instants` count from the start already.
    pub fn add_leg(profile: &mut Vec<Self>, later: &[Self]) {
        profile.resize_with(later.len(), Self::default);
        for (sum, later) in profile.iter_mut().zip(later) {
            sum.instants = later.instants;
            sum.add_costs(later);
        }
    }

    /// Adds all but `instants`.
    fn add_costs(&mut self, more: &Self) {
        self.undone += more.undone;
        self.timed += more.timed;
        self.guest += more.guest;
        self.snapshots += more.snapshots;
        self.replay += more.replay;
        self.waiting += more.waiting;
        self.holding_gvt += more.holding_gvt;
        for (culprit, count) in &more.rollbacks {
            *self.rollbacks.entry(*culprit).or_default() += count;
        }
    }
}

/// Messages from one federate to another.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) messages: f64,
    /// Those that wake their receiver with no delay.
    pub(crate) urgent: f64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Metering {
    #[default]
    Off,
    Survey,
    Profile,
}

/// One thread's measurements.
#[derive(Default)]
pub(crate) struct Meter {
    pub(crate) metering: Metering,
    /// Calls to go until the next that is timed, and how many calls that one stands for.
    skip: u32,
    weight: u32,
    pub(crate) usages: HashMap<FederateId, Usage>,
    pub(crate) traffic: HashMap<(FederateId, FederateId), Traffic>,
}

impl Meter {
    pub(crate) fn usage(&mut self, federate: FederateId) -> &mut Usage {
        self.usages.entry(federate).or_default()
    }

    /// Whether to time the next call.
    #[inline]
    pub(crate) fn wants(&mut self) -> bool {
        if self.metering == Metering::Off {
            return false;
        }
        self.skip = self.skip.saturating_sub(1);
        self.skip == 0
    }

    pub(crate) fn note(
        &mut self,
        id: FederateId,
        time: Duration,
        instants: u64,
        sent: &[Outgoing],
    ) {
        let usage = self.usage(id);
        (usage.guest, usage.timed) = (usage.guest + time, usage.timed + instants);
        let weight = f64::from(self.weight.max(1));
        for Outgoing { sent, message, .. } in sent {
            let traffic = self.traffic.entry((id, message.receiver)).or_default();
            traffic.messages += weight;
            if !message.batched && message.arrival.time() == sent.time() {
                traffic.urgent += weight;
            }
        }
        if self.metering == Metering::Survey {
            // A random gap, so that federates which take turns are all seen.
            let mean = SAMPLE_EVERY.as_nanos() / time.as_nanos().max(100);
            self.skip =
                fastrand::Rng::with_seed(time.as_nanos() as u64).u32(1..=1 + 2 * mean as u32);
            self.weight = self.skip;
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (id, more) in other.usages {
            self.usage(id).add_costs(&more);
        }
        for (pair, more) in other.traffic {
            let traffic = self.traffic.entry(pair).or_default();
            traffic.messages += more.messages;
            traffic.urgent += more.urgent;
        }
    }
}
