//! Detects deadlocks: sets of stations that wait for each other for ever.

use super::engine::{Buffer, Engine, Scheduling};
use super::event_list::Micros;
use super::graph::Graph;
use super::join_names;
use super::route::{Receiver, Route, Sender};

/// The most stations that a deadlock's message describes in full.
const MAX_DESCRIBED: usize = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Deadlock {
    pub(crate) since: Micros,
    pub(crate) description: String,
}

/// An edge of the wait-for graph: a station can do nothing more until one of some others moves.
struct Wait {
    /// Whether the station is blocked. Otherwise it is starved.
    is_blocked: bool,
    /// The stations that it waits for.
    on: Vec<usize>,
}

/// The state of a buffer, whichever method its station uses.
struct Occupancy {
    waiting: usize,
    is_full: bool,
}

impl Engine {
    fn occupancy(&self, station: usize, buffer: &Buffer) -> Occupancy {
        let Buffer { history, queue, .. } = buffer;
        match self.stations[station].scheduling {
            Scheduling::Fast => {
                Occupancy { waiting: history.waiting(), is_full: history.room() == 0 }
            }
            _ => Occupancy {
                waiting: queue.waiting,
                is_full: queue.waiting as u64 >= queue.capacity,
            },
        }
    }

    /// Whether the sender of a route has a part for that route on a server.
    fn has_part_on_server(&self, route: &Route) -> bool {
        route.on_servers > 0
            || matches!(route.to, Receiver::Fast { buffer, .. } if self.buffers[buffer].sender_holds_part)
    }

    /// Returns the routes for which a station's servers hold parts.
    fn occupied_routes(&self, station: usize) -> impl Iterator<Item = &Route> {
        let routes =
            self.stations[station].branches.iter().map(|branch| &self.routes[branch.route]);
        routes.filter(|route| self.has_part_on_server(route))
    }

    /// Returns everything that a station is waiting for.
    fn waits(&self, station: usize) -> Vec<Wait> {
        let full = |route: &Route| match route.to {
            Receiver::Fast { station, buffer } | Receiver::Event { station, buffer } => {
                self.occupancy(station, &self.buffers[buffer]).is_full.then_some(station)
            }
            Receiver::End => None,
        };
        let state = &self.stations[station];
        let blockers = self.occupied_routes(station).map(full).collect::<Option<_>>();
        let is_busy = |on: &Vec<_>| match state.tandem {
            Some(_) => !on.is_empty(),
            None => state.servers.free.is_empty(),
        };
        let blocked = blockers.filter(is_busy);
        let starved = self.buffers[state.buffers.clone()].iter().filter_map(|buffer| {
            let coming = buffer.inbound + usize::from(buffer.sender_holds_part);
            let lacks = self.occupancy(station, buffer).waiting + coming < buffer.kit_quantity;
            let senders = self.routes[buffer.routes.clone()].iter().map(|route| match route.from {
                Sender::Station(sender) => Some(sender),
                Sender::Outside(_) => None,
            });
            let on = senders.collect::<Option<Vec<_>>>()?;
            (lacks && buffer.unlimited_supply.is_none() && !on.is_empty())
                .then_some(Wait { is_blocked: false, on })
        });
        blocked.map(|on| Wait { is_blocked: true, on }).into_iter().chain(starved).collect()
    }

    /// Finds a deadlock that has happened, or that a station which is ahead of the clock is sure to
    /// meet.
    pub(crate) fn deadlock(&self) -> Option<Deadlock> {
        if !self.routes.iter().any(|route| self.has_part_on_server(route)) {
            return None;
        }
        let count = self.stations.len();
        let mut waits = Vec::from_iter((0..count).map(|station| self.waits(station)));
        let mut waiters = vec![Vec::new(); count];
        for (station, waits) in waits.iter().enumerate() {
            waits.iter().flat_map(|wait| &wait.on).for_each(|on| waiters[*on].push(station));
        }
        // Reduce the wait-for graph by removing each station that can move. The rest are stuck.
        let mut moving = Vec::from_iter((0..count).filter(|station| waits[*station].is_empty()));
        while let Some(mover) = moving.pop() {
            for &waiter in &waiters[mover] {
                let waited = !waits[waiter].is_empty();
                waits[waiter].retain(|wait| !wait.on.contains(&mover));
                moving.extend((waited && waits[waiter].is_empty()).then_some(waiter));
            }
        }
        let first = |waits: &Vec<Wait>| waits.first().map(|wait| wait.on.clone());
        let stuck = Graph {
            successors: waits.iter().map(|waits| first(waits).unwrap_or_default()).collect(),
        };
        // A knot is a strongly connected component that no edge leaves.
        let is_knot = |members: &Vec<usize>| {
            let mut edges = members.iter().flat_map(|member| &stuck.successors[*member]);
            // A loop in which no station is blocked has only run out of parts.
            let is_blocked = |member: &usize| waits[*member].iter().any(|wait| wait.is_blocked);
            members.iter().any(is_blocked) && edges.all(|on| members.binary_search(on).is_ok())
        };
        let knots = stuck.components().into_iter().map(|mut members| {
            members.sort_unstable();
            members
        });
        knots
            .filter(is_knot)
            .map(|knot| self.describe_deadlock(knot, &waits))
            .min_by_key(|found| found.since)
    }

    fn describe_deadlock(&self, mut knot: Vec<usize>, waits: &[Vec<Wait>]) -> Deadlock {
        let name = |station: &usize| &self.stations[*station].name;
        knot.sort_by_key(name);
        let blocked = knot.iter().filter(|station| waits[**station][0].is_blocked);
        let finishes = blocked.flat_map(|station| {
            let jobs = self.occupied_routes(*station).flat_map(Route::jobs_on_servers);
            let finishes = jobs.map(|job| job.finish);
            finishes.chain(self.stations[*station].tandem.map(|tandem| tandem.last.time))
        });
        let since = finishes.max().unwrap_or(0);
        let mut description = Vec::from_iter(knot.iter().take(MAX_DESCRIBED).map(|station| {
            let Wait { is_blocked, on } = &waits[*station][0];
            let what = if *is_blocked { "a place at" } else { "parts from" };
            format!("`{}` waits for {what} {}", name(station), join_names(on.iter().map(name)))
        }));
        if knot.len() > MAX_DESCRIBED {
            description.push(format!(
                "and likewise {}",
                join_names(knot[MAX_DESCRIBED..].iter().map(name))
            ));
        }
        Deadlock { since, description: description.join("; ") }
    }
}
