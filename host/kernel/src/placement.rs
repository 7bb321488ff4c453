//! The placement says which worker runs each LP.
//!
//! The cost of a placement is the load of its busiest worker, plus the cost of the messages that
//! cross between workers. Two first guesses are each improved by moving one LP at a time.

use std::collections::{BTreeSet, BinaryHeap};

use crate::meter::{Flow, Meter};
use crate::worker::shared_state::Location;
use crate::{Duration, Pools, Topology};

/// The cost in seconds of a message that crosses between threads.
const CROSSING_COST: f64 = 1e-7;
/// The extra cost in seconds if that message has no delay, so that both threads wait for it.
const ZERO_DELAY_CROSSING_COST: f64 = 1e-6;
/// An LP's own timings outweigh the mean of all LPs once they cover this many instants.
const PRIOR_INSTANTS: f64 = 32.0;
/// Measurements are noisy, so a new placement must cost less than this fraction of the current one.
const MAX_COST_RATIO: f64 = 0.95;
/// The number of times that each LP is considered for a move.
const IMPROVEMENT_PASSES: usize = 4;

/// Where the LPs run, and what the workers have learnt in earlier legs of the run.
pub(crate) struct Placement {
    /// The worker of each LP.
    pub(crate) worker_of: Vec<u32>,
    /// The width of each worker's optimism window.
    pub(crate) window_widths: Vec<u64>,
    /// The layout of the last leg, which the next leg can use if no LP has moved.
    layout: Option<Layout>,
}

/// What follows from the worker of each LP. It takes time in proportion to the number of federates
/// to work this out.
pub(crate) struct Layout {
    worker_of: Vec<u32>,
    /// The location of each federate's LP.
    pub(crate) locations: Vec<Location>,
    /// `lookaheads[to][from]` is the minimum delay of any link between two workers.
    pub(crate) lookaheads: Vec<Vec<Option<Duration>>>,
    pub(crate) has_opt_outs: bool,
}

impl Placement {
    /// Gives each worker an equal range of the network's regions. If there are too few regions,
    /// each gets an equal range of the LPs instead. No worker is left empty.
    pub(crate) fn new(pools: &Pools, threads: usize) -> Self {
        let lps = pools.all().len();
        let workers = threads.min(lps).max(1);
        let region_of = || pools.all().map(|members| pools.labels()[members[0].index()].region);
        let regions = Vec::from_iter(BTreeSet::from_iter(region_of()));
        let worker = |(lp, region)| match regions.binary_search(&region) {
            Ok(rank) if regions.len() >= workers => (rank * workers / regions.len()) as u32,
            _ => (lp * workers / lps) as u32,
        };
        let worker_of = region_of().enumerate().map(worker).collect();
        Self { worker_of, window_widths: vec![1 << 20; workers], layout: None }
    }

    pub(crate) fn take_layout(&mut self, topology: &Topology, pools: &Pools) -> Layout {
        self.layout.take().filter(|layout| layout.worker_of == self.worker_of).unwrap_or_else(
            || {
                let locations = Location::of_federates(pools, &self.worker_of, self.threads());
                let workers = Vec::from_iter(locations.iter().map(|location| location.worker));
                Layout {
                    worker_of: self.worker_of.clone(),
                    locations,
                    lookaheads: topology.lookaheads_between(&workers, self.threads()),
                    has_opt_outs: topology.has_opt_outs(),
                }
            },
        )
    }

    pub(crate) fn keep_layout(&mut self, layout: Layout) {
        self.layout = Some(layout);
    }

    pub(crate) fn threads(&self) -> usize {
        self.window_widths.len()
    }
}

/// The connection from one LP to a neighbour with which it exchanges messages.
#[derive(Clone, Copy)]
struct Edge {
    neighbour: usize,
    /// The cost in seconds of placing the two LPs on different workers.
    cut_cost: f64,
}

/// The work of the LPs and the traffic between them.
pub(crate) struct LoadGraph {
    /// Each LP's load, in seconds.
    loads: Vec<f64>,
    edges: Vec<Vec<Edge>>,
}

impl LoadGraph {
    /// Builds the graph from the number of instants that each LP has run, and the meter's samples
    /// of them.
    pub(crate) fn from_measurements(instants: &[u64], meter: &Meter, pools: &Pools) -> Self {
        let mut total_time: f64 = 1e-7;
        let mut total_count: f64 = 1.0;
        for usage in meter.usages.values() {
            total_time += usage.guest.as_secs_f64();
            total_count += usage.timed_instants as f64;
        }
        let load = |(leader, instants): (_, u64)| {
            let usage = meter.usages.get(&leader);
            let time = usage.map_or(0.0, |usage| usage.guest.as_secs_f64());
            let count = usage.map_or(0, |usage| usage.timed_instants);
            let time_per_instant = (time + PRIOR_INSTANTS * total_time / total_count)
                / (count as f64 + PRIOR_INSTANTS);
            time_per_instant * (instants + 1) as f64
        };
        let leaders = pools.all().map(|members| members[0]);
        let loads: Vec<f64> = leaders.zip(instants.iter().copied()).map(load).collect();
        let mut graph = Self::unconnected(loads);
        let flows = meter.traffic.iter().filter(|(flow, _)| flow.from != flow.to);
        let mut zero_delay_senders = vec![0.0f64; instants.len()];
        for (flow, _) in flows.clone().filter(|(_, traffic)| traffic.zero_delay > 0.0) {
            zero_delay_senders[flow.to] += 1.0;
        }
        for (&Flow { from, to }, traffic) in flows {
            // With no lookahead, a receiver must wait at each of its instants, however few messages
            // come.
            let waits = instants[to] as f64 / zero_delay_senders[to];
            let waits = if traffic.zero_delay > 0.0 { traffic.zero_delay.max(waits) } else { 0.0 };
            let cut_cost = traffic.messages * CROSSING_COST + waits * ZERO_DELAY_CROSSING_COST;
            graph.connect(from, to, cut_cost);
        }
        graph
    }

    fn unconnected(loads: Vec<f64>) -> Self {
        Self { edges: vec![Vec::new(); loads.len()], loads }
    }

    fn connect(&mut self, a: usize, b: usize, cut_cost: f64) {
        self.edges[a].push(Edge { neighbour: b, cut_cost });
        self.edges[b].push(Edge { neighbour: a, cut_cost });
    }

    fn worker_loads(&self, worker_of: &[u32], workers: usize) -> Vec<f64> {
        let mut loads = vec![0.0; workers];
        for (worker, load) in worker_of.iter().zip(&self.loads) {
            loads[*worker as usize] += *load;
        }
        loads
    }

    fn cost(&self, worker_of: &[u32], workers: usize) -> f64 {
        let cut_costs = self.edges.iter().zip(worker_of).flat_map(|(edges, worker)| {
            let cut = edges.iter().filter(move |edge| worker_of[edge.neighbour] != *worker);
            cut.map(|edge| edge.cut_cost)
        });
        let busiest = self.worker_loads(worker_of, workers).into_iter().fold(0.0, f64::max);
        busiest + cut_costs.sum::<f64>() / workers as f64
    }

    /// Takes the LPs from the heaviest down, and gives each to the worker with the least load so
    /// far.
    fn guess_by_load(&self, workers: usize) -> Vec<u32> {
        let mut heaviest_first: Vec<_> = (0..self.loads.len()).collect();
        heaviest_first.sort_by(|a, b| self.loads[*b].total_cmp(&self.loads[*a]));
        let mut worker_of = vec![0; self.loads.len()];
        let mut loads = vec![0.0f64; workers];
        for lp in heaviest_first {
            let lightest = (0..workers).min_by(|a, b| loads[*a].total_cmp(&loads[*b])).unwrap_or(0);
            worker_of[lp] = lightest as u32;
            loads[lightest] += self.loads[lp];
        }
        worker_of
    }

    /// Walks the graph along its costliest edges, and cuts the walk into equal loads.
    fn guess_by_traffic(&self, workers: usize) -> Vec<u32> {
        let count = self.loads.len();
        let load_per_worker = self.loads.iter().sum::<f64>() / workers as f64;
        let mut worker_of = vec![None; count];
        // An LP's affinity is the total cost of its edges to the LPs that have been walked.
        let mut affinity = vec![0.0f64; count];
        // The heap is keyed by the affinity's bits, which for a positive float sort as its value
        // does.
        let mut frontier: BinaryHeap<_> = (0..count).map(|lp| (0, lp)).collect();
        let mut walked_load = 0.0;
        while let Some((_, lp)) = frontier.pop() {
            if worker_of[lp].is_none() {
                let worker = (walked_load + self.loads[lp] / 2.0) / load_per_worker;
                worker_of[lp] = Some((worker as u32).min(workers as u32 - 1));
                walked_load += self.loads[lp];
                for &Edge { neighbour, cut_cost } in &self.edges[lp] {
                    affinity[neighbour] += cut_cost;
                    frontier.push((affinity[neighbour].to_bits(), neighbour));
                }
            }
        }
        worker_of.into_iter().flatten().collect()
    }

    /// Moves one LP at a time to the worker where it gains most.
    fn improve(&self, worker_of: &mut [u32], workers: usize) {
        let mut loads = self.worker_loads(worker_of, workers);
        let mut lp_counts = vec![0usize; workers];
        worker_of.iter().for_each(|worker| lp_counts[*worker as usize] += 1);
        for lp in (0..IMPROVEMENT_PASSES).flat_map(|_| 0..self.loads.len()) {
            let from = worker_of[lp] as usize;
            let load = self.loads[lp];
            let mut affinity = vec![0.0f64; workers];
            for edge in &self.edges[lp] {
                affinity[worker_of[edge.neighbour] as usize] += edge.cut_cost;
            }
            let gain = |to: usize| {
                let load_gain =
                    loads[from].max(loads[to]) - (loads[from] - load).max(loads[to] + load);
                load_gain + 2.0 * (affinity[to] - affinity[from]) / workers as f64
            };
            let to = (0..workers).max_by(|a, b| gain(*a).total_cmp(&gain(*b))).unwrap_or(from);
            if to != from && gain(to) > 0.0 && lp_counts[from] > 1 {
                worker_of[lp] = to as u32;
                loads[from] -= load;
                loads[to] += load;
                lp_counts[from] -= 1;
                lp_counts[to] += 1;
            }
        }
    }

    /// Replaces a placement with a clearly better one, if one is found that leaves no worker empty.
    pub(crate) fn rebalance(&self, worker_of: &mut Vec<u32>, workers: usize) {
        let mut cost_to_beat = MAX_COST_RATIO * self.cost(worker_of, workers);
        for mut guess in [self.guess_by_traffic(workers), self.guess_by_load(workers)] {
            self.improve(&mut guess, workers);
            let cost = self.cost(&guess, workers);
            if cost < cost_to_beat
                && self.worker_loads(&guess, workers).iter().all(|load| *load > 0.0)
            {
                *worker_of = guess;
                cost_to_beat = cost;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Flow, LoadGraph, Meter, Placement, Pools};
    use crate::FederateId;
    use crate::meter::Traffic;

    /// Places LPs on two workers, and returns whether each shares a worker with the first LP.
    fn place(loads: &[f64], edges: &[(usize, usize, f64)]) -> Vec<bool> {
        let mut graph = LoadGraph::unconnected(loads.into());
        for &(a, b, cut_cost) in edges {
            graph.connect(a, b, cut_cost);
        }
        let mut worker_of = Placement::new(&Pools::singletons(loads.len()), 2).worker_of;
        graph.rebalance(&mut worker_of, 2);
        worker_of.iter().map(|worker| *worker == worker_of[0]).collect()
    }

    #[test]
    fn heavy_federates_are_separated() {
        assert_eq!(place(&[9.0, 5.0, 3.0, 1.0], &[]), [true, false, false, false]);
    }

    #[test]
    fn chains_are_kept_whole() {
        let chains = [(0, 2, 1.0), (2, 4, 1.0), (1, 3, 1.0), (3, 5, 1.0), (4, 5, 0.1)];
        assert_eq!(place(&[1.0; 6], &chains), [true, false, true, false, true, false]);
    }

    /// The market, 4, sends one order for each thousand instants of its plant, 0. By load alone,
    /// the market would join the lighter pair, 2 and 3.
    #[test]
    fn a_federate_stays_with_one_that_can_wake_it_at_any_time() {
        let instants = [10_000, 10_000, 9_900, 9_900, 10];
        let mut meter = Meter::default();
        for (id, count) in (0..).zip(instants) {
            let usage = meter.usage(FederateId(id));
            usage.timed_instants = count;
            usage.guest = std::time::Duration::from_micros(25 * count);
        }
        let mut send = |from, to, messages, zero_delay| {
            let flow = Flow { from, to };
            meter.traffic.insert(flow, Traffic { messages, zero_delay });
        };
        send(4, 0, 10.0, 10.0);
        send(0, 1, 1e5, 0.0);
        send(2, 3, 1e5, 0.0);
        let mut worker_of = vec![0, 1, 1, 1, 1];
        LoadGraph::from_measurements(&instants, &meter, &Pools::singletons(5))
            .rebalance(&mut worker_of, 2);
        let with_first = Vec::from_iter(worker_of.iter().map(|worker| *worker == worker_of[0]));
        assert_eq!(with_first, [true, true, false, false, true]);
    }

    #[test]
    fn no_worker_is_left_empty() {
        assert_eq!(place(&[1.0; 3], &[(0, 1, 50.0), (1, 2, 90.0)]), [true, false, false]);
    }
}
