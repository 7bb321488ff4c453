//! Divides a network into regions of a bounded weight, with few links between them.
//!
//! A depth-first walk along the links keeps each branch of a supply chain together. The walk is
//! then cut into stretches of equal weight.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use super::PoolCandidate;
use crate::{Duration, FederateId, Route, Topology};

/// The weight of a full region. A heavier region makes each snapshot and rollback cost more, and a
/// lighter one needs more calls.
const REGION_WEIGHT: u64 = 1024;

/// Federates that the walk has found by one link, and has yet to visit.
struct Frontier {
    ids: Range<u32>,
    /// Whether the link has no delay. Threads on the two sides of such a link wait for each other
    /// at every instant, so a region does not end there if it can be helped.
    is_immediate: bool,
}

fn is_immediate(Route { direction, .. }: &Route) -> bool {
    direction.carries && !direction.batched && direction.delay == Duration::ZERO
}

/// Returns the region of each federate. The number of regions is a multiple of `threads`, unless a
/// few federates have most of the weight.
pub(super) fn divide(
    topology: &Topology,
    candidates: &[PoolCandidate],
    threads: usize,
) -> Vec<u32> {
    let total_weight: u64 = candidates.iter().map(|candidate| u64::from(candidate.weight)).sum();
    let count = total_weight.div_ceil(REGION_WEIGHT).max(1).next_multiple_of(threads as u64);
    let mut regions = vec![None; candidates.len()];
    let mut region = 0;
    let mut walked_weight = 0;
    let mut stack = vec![Frontier { ids: 0..candidates.len() as u32, is_immediate: false }];
    // A group goes on the stack once, and not once for each federate that is linked to it.
    let mut stacked_groups = HashSet::new();
    while let Some(frontier) = stack.last_mut() {
        let Some(id) = frontier.ids.find(|id| regions[*id as usize].is_none()) else {
            stack.pop();
            continue;
        };
        let slack = if frontier.is_immediate { total_weight / count / 4 } else { 0 };
        let due = (walked_weight - slack.min(walked_weight)) * count / total_weight.max(1);
        region = region.max(due.min(count - 1) as u32);
        regions[id as usize] = Some(region);
        walked_weight += u64::from(candidates[id as usize].weight);

        let stacked = stack.len();
        for route in topology.routes_from(FederateId(id)) {
            let ids = route.far.federates.clone();
            let is_new = match ids.len() {
                1 => regions[ids.start as usize].is_none(),
                _ => stacked_groups.insert(ids.clone()),
            };
            stack.extend(is_new.then(|| Frontier { ids, is_immediate: is_immediate(route) }));
        }
        // The top of the stack is visited next. That is a neighbour with no delay, or else one with
        // few links, which is likely to be a customer and not a hub.
        stack[stacked..].sort_by_key(|frontier| {
            (frontier.is_immediate, Reverse(topology.route_count(FederateId(frontier.ids.start))))
        });
    }
    regions.into_iter().flatten().collect()
}
