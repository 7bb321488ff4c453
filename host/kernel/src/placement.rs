//! Which thread runs which federate.
//!
//! A placement costs the load of its busiest worker, plus the traffic that crosses between
//! workers. Two first guesses are improved by moving one federate at a time.

use std::collections::BinaryHeap;

use crate::FederateId;
use crate::meter::Meter;

/// In seconds, what it costs for a message to change threads, and more if both then wait on it.
const CROSSING: f64 = 1e-7;
const URGENT_CROSSING: f64 = 1e-6;
/// A federate's own timings outweigh the mean of all once they cover this many instants.
const PRIOR_INSTANTS: f64 = 32.0;
/// Measurements are noisy, so a placement must cost less than this share of the present one.
const WORTH_MOVING: f64 = 0.95;
const PASSES: usize = 4;

/// In seconds: each federate's load, and what it would cost to part it from each neighbour.
pub(crate) struct LoadGraph {
    loads: Vec<f64>,
    ties: Vec<Vec<(usize, f64)>>,
}

impl LoadGraph {
    /// From the instants that each federate has run, and the meter's samples of them.
    pub(crate) fn measured(instants: &[u64], meter: &Meter) -> Self {
        let timed =
            meter.usages.values().map(|usage| (usage.guest.as_secs_f64(), usage.timed as f64));
        let (time, count) = timed.fold((1e-7, 1.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        let load = |(id, instants): (u32, u64)| {
            let own = meter.usages.get(&FederateId(id));
            let (own_time, own_count) = own.map_or((0.0, 0), |u| (u.guest.as_secs_f64(), u.timed));
            let each =
                (own_time + PRIOR_INSTANTS * time / count) / (own_count as f64 + PRIOR_INSTANTS);
            each * (instants + 1) as f64
        };
        let loads: Vec<_> = (0..).zip(instants.iter().copied()).map(load).collect();
        let mut ties = vec![Vec::new(); loads.len()];
        let between = meter.traffic.iter().filter(|((from, to), _)| from != to);
        let mut wakers = vec![0.0; loads.len()];
        for ((_, to), _) in between.clone().filter(|(_, traffic)| traffic.urgent > 0.0) {
            wakers[to.index()] += 1.0;
        }
        for ((from, to), traffic) in between {
            // With no lookahead a receiver must wait at each of its instants, however few messages come.
            let waits = instants[to.index()] as f64 / wakers[to.index()];
            let urgent = if traffic.urgent > 0.0 { traffic.urgent.max(waits) } else { 0.0 };
            let cost = traffic.messages * CROSSING + urgent * URGENT_CROSSING;
            ties[from.index()].push((to.index(), cost));
            ties[to.index()].push((from.index(), cost));
        }
        Self { loads, ties }
    }

    fn worker_loads(&self, placement: &[u32], workers: usize) -> Vec<f64> {
        let mut loads = vec![0.0; workers];
        placement
            .iter()
            .zip(&self.loads)
            .for_each(|(worker, load)| loads[*worker as usize] += load);
        loads
    }

    fn cost(&self, placement: &[u32], workers: usize) -> f64 {
        let crossing = self.ties.iter().zip(placement).flat_map(|(ties, home)| {
            ties.iter().filter(move |(other, _)| placement[*other] != *home).map(|(_, cost)| cost)
        });
        let busiest = self.worker_loads(placement, workers).into_iter().fold(0.0, f64::max);
        busiest + crossing.sum::<f64>() / workers as f64
    }

    /// The heaviest first, each to the worker with least so far.
    fn balanced(&self, workers: usize) -> Vec<u32> {
        let mut order: Vec<_> = (0..self.loads.len()).collect();
        order.sort_by(|a, b| self.loads[*b].total_cmp(&self.loads[*a]));
        let (mut placement, mut loads) = (vec![0; order.len()], vec![0.0f64; workers]);
        for federate in order {
            let lightest = (0..workers).min_by(|a, b| loads[*a].total_cmp(&loads[*b])).unwrap_or(0);
            placement[federate] = lightest as u32;
            loads[lightest] += self.loads[federate];
        }
        placement
    }

    /// Walks the graph along its strongest ties, and cuts the walk into even loads.
    fn clustered(&self, workers: usize) -> Vec<u32> {
        let (count, share) = (self.loads.len(), self.loads.iter().sum::<f64>() / workers as f64);
        let (mut placement, mut pull) = (vec![None; count], vec![0.0f64; count]);
        // The bits of a positive float are in the order of its value.
        let mut frontier: BinaryHeap<_> = (0..count).map(|federate| (0, federate)).collect();
        let mut walked = 0.0;
        while let Some((_, federate)) = frontier.pop() {
            if placement[federate].is_none() {
                let worker = (walked + self.loads[federate] / 2.0) / share;
                placement[federate] = Some((worker as u32).min(workers as u32 - 1));
                walked += self.loads[federate];
                for &(other, cost) in &self.ties[federate] {
                    pull[other] += cost;
                    frontier.push((pull[other].to_bits(), other));
                }
            }
        }
        placement.into_iter().flatten().collect()
    }

    fn improve(&self, placement: &mut [u32], workers: usize) {
        let mut loads = self.worker_loads(placement, workers);
        let mut members = vec![0usize; workers];
        placement.iter().for_each(|worker| members[*worker as usize] += 1);
        for federate in (0..PASSES).flat_map(|_| 0..self.loads.len()) {
            let (from, load) = (placement[federate] as usize, self.loads[federate]);
            let mut pull = vec![0.0; workers];
            self.ties[federate]
                .iter()
                .for_each(|(other, cost)| pull[placement[*other] as usize] += cost);
            let gain = |to: usize| {
                let eased = loads[from].max(loads[to]) - (loads[from] - load).max(loads[to] + load);
                eased + 2.0 * (pull[to] - pull[from]) / workers as f64
            };
            let to = (0..workers).max_by(|a, b| gain(*a).total_cmp(&gain(*b))).unwrap_or(from);
            if to != from && gain(to) > 0.0 && members[from] > 1 {
                placement[federate] = to as u32;
                (loads[from], loads[to]) = (loads[from] - load, loads[to] + load);
                (members[from], members[to]) = (members[from] - 1, members[to] + 1);
            }
        }
    }

    /// Changes a placement to a clearly better one, if it finds one that leaves no worker empty.
    pub(crate) fn place(&self, placement: &mut Vec<u32>, workers: usize) {
        let mut least = WORTH_MOVING * self.cost(placement, workers);
        for mut guess in [self.clustered(workers), self.balanced(workers)] {
            self.improve(&mut guess, workers);
            let cost = self.cost(&guess, workers);
            if cost < least && self.worker_loads(&guess, workers).iter().all(|load| *load > 0.0) {
                (*placement, least) = (guess, cost);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{FederateId, LoadGraph, Meter};
    use crate::meter::Traffic;

    fn place(loads: &[f64], pairs: &[(usize, usize, f64)]) -> Vec<bool> {
        let mut ties = vec![Vec::new(); loads.len()];
        for &(a, b, cost) in pairs {
            ties[a].push((b, cost));
            ties[b].push((a, cost));
        }
        let mut placement = crate::worker::team::Placement::new(loads.len(), 2).workers;
        LoadGraph { loads: loads.into(), ties }.place(&mut placement, 2);
        placement.iter().map(|worker| *worker == placement[0]).collect()
    }

    #[test]
    fn heavy_federates_are_parted() {
        assert_eq!(place(&[9.0, 5.0, 3.0, 1.0], &[]), [true, false, false, false]);
    }

    #[test]
    fn chains_are_kept_whole() {
        let chains = [(0, 2, 1.0), (2, 4, 1.0), (1, 3, 1.0), (3, 5, 1.0), (4, 5, 0.1)];
        assert_eq!(place(&[1.0; 6], &chains), [true, false, true, false, true, false]);
    }

    /// The market, 4, sends one order for each thousand instants of its plant, 0. By their loads
    /// alone it would join the lighter pair, 2 and 3.
    #[test]
    fn a_federate_stays_with_one_that_can_wake_it_at_any_time() {
        let (instants, mut meter) = ([10_000, 10_000, 9_900, 9_900, 10], Meter::default());
        for (id, timed) in (0..).zip(instants) {
            let usage = meter.usage(FederateId(id));
            (usage.timed, usage.guest) = (timed, std::time::Duration::from_micros(25 * timed));
        }
        let mut send = |from, to, messages, urgent| {
            meter.traffic.insert((FederateId(from), FederateId(to)), Traffic { messages, urgent });
        };
        send(4, 0, 10.0, 10.0);
        send(0, 1, 1e5, 0.0);
        send(2, 3, 1e5, 0.0);
        let mut placement = vec![0, 1, 1, 1, 1];
        LoadGraph::measured(&instants, &meter).place(&mut placement, 2);
        let with_first = Vec::from_iter(placement.iter().map(|worker| *worker == placement[0]));
        assert_eq!(with_first, [true, true, false, false, true]);
    }

    #[test]
    fn no_worker_is_left_empty() {
        assert_eq!(place(&[1.0; 3], &[(0, 1, 50.0), (1, 2, 90.0)]), [true, false, false]);
    }
}
