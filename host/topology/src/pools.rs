//! Pools: the federates that share one instance of their model.
//!
//! A pool is the kernel's unit of scheduling, snapshots, rollback and placement, as a cluster is in
//! clustered Time Warp (Avril and Tropper 1995). A federate that shares nothing is a pool of one.

mod regions;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::{FederateId, Topology};

/// A model with no more federates than this gets an instance for each. So few instances stay in the
/// processor's caches anyway, and each can then run ahead and roll back by itself.
const MAX_UNPOOLED: usize = 16;

/// How federates are grouped into instances. The choice changes no result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pooling {
    /// Each federate has a sandbox of its own, and is called through the interface `model`.
    Isolated,
    /// Federates are pooled where that makes a run faster.
    #[default]
    Usual,
    /// All federates that may share a pool do, however few or many they are. This tests pools.
    Widest,
}

/// What [`Pools::cut`] needs to know of one federate.
#[derive(Clone, Copy)]
pub struct PoolCandidate {
    /// Federates of the same kind may share a pool. A federate with no kind stays alone.
    pub kind: Option<u32>,
    /// The federate's size. A site with one product has a weight of 1.
    pub weight: u32,
}

/// Where a federate is among the pools.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The pool's index.
    pub pool: u32,
    /// The federate's index among the members of that pool.
    pub member: u32,
}

/// Says which pool a federate is in. Checkpoints store labels, so the order and the types of the
/// fields are part of their format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PoolLabel {
    /// The part of the network that the federate is in. The pools of a region exchange many
    /// messages, so they start on the same thread.
    pub region: u32,
    /// The federates of a region that are of the same kind are one pool. A federate with no kind
    /// is a pool of one.
    pub kind: Option<u32>,
}

/// A division of all the federates into pools. The members of a pool are in the order of their ids,
/// and the pools are in the order of their first members.
pub struct Pools {
    labels: Vec<PoolLabel>,
    places: Vec<Place>,
    /// The members of all the pools, one pool after another.
    members: Vec<FederateId>,
    /// Where each pool begins in `members`. One more entry marks the end of the last pool.
    starts: Vec<u32>,
}

impl Pools {
    /// Makes each of `count` federates a pool of one.
    pub fn singletons(count: usize) -> Self {
        Self::from_labels(vec![PoolLabel { region: 0, kind: None }; count])
    }

    /// Makes the pools that the federates' labels describe.
    pub fn from_labels(labels: Vec<PoolLabel>) -> Self {
        let mut shared_pools = HashMap::new();
        let mut sizes = Vec::<u32>::new();
        let places = Vec::from_iter(labels.iter().map(|label| {
            let new = sizes.len();
            let pool =
                if label.kind.is_some() { *shared_pools.entry(label).or_insert(new) } else { new };
            sizes.extend((pool == new).then_some(0));
            sizes[pool] += 1;
            Place { pool: pool as u32, member: sizes[pool] - 1 }
        }));
        let mut starts = vec![0];
        for size in sizes {
            starts.push(starts[starts.len() - 1] + size);
        }
        let mut members = vec![FederateId(0); places.len()];
        for (id, place) in (0..).zip(&places) {
            members[(starts[place.pool as usize] + place.member) as usize] = FederateId(id);
        }
        Self { labels, places, members, starts }
    }

    /// Cuts a network into pools of a bounded size, of which `threads` threads can take equal
    /// shares. `candidates` has one entry for each federate.
    pub fn cut(
        topology: &Topology,
        candidates: &[PoolCandidate],
        pooling: Pooling,
        threads: usize,
    ) -> Self {
        let kinds = || candidates.iter().map(|candidate| candidate.kind);
        let labels = match pooling {
            Pooling::Isolated => return Self::singletons(candidates.len()),
            Pooling::Widest => kinds().map(|kind| PoolLabel { region: 0, kind }).collect(),
            Pooling::Usual => {
                let mut sizes = HashMap::<u32, usize>::new();
                kinds().flatten().for_each(|kind| *sizes.entry(kind).or_default() += 1);
                sizes.retain(|_, size| *size > MAX_UNPOOLED);
                if sizes.is_empty() {
                    return Self::singletons(candidates.len());
                }
                let label = |(region, kind): (u32, Option<u32>)| PoolLabel {
                    region,
                    kind: kind.filter(|kind| sizes.contains_key(kind)),
                };
                let regions = regions::divide(topology, candidates, threads);
                regions.into_iter().zip(kinds()).map(label).collect()
            }
        };
        Self::from_labels(labels)
    }

    /// The label of each federate.
    pub fn labels(&self) -> &[PoolLabel] {
        &self.labels
    }

    /// The members of each pool.
    pub fn all(&self) -> impl ExactSizeIterator<Item = &[FederateId]> {
        self.starts.windows(2).map(|ends| &self.members[ends[0] as usize..ends[1] as usize])
    }

    /// Where a federate is among the pools.
    #[inline]
    pub fn place(&self, federate: FederateId) -> Place {
        self.places[federate.index()]
    }
}
