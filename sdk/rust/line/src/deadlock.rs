//! Finds stations that wait for each other for ever.

use super::calendar::Micros;
use super::engine::{Buffer, Engine, Pace};
use super::graph::Graph;
use super::lane::{Lane, Receiver, Sender};
use super::listed;

/// So many stations are described in full.
const MAX_TOLD: usize = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Deadlock {
    pub(crate) since: Micros,
    pub(crate) story: String,
}

/// A station does nothing more unless one of some others does.
struct Wait {
    is_blocked: bool,
    on: Vec<usize>,
}

impl Engine {
    fn waiting(&self, station: usize, buffer: &Buffer) -> (usize, bool) {
        match self.nodes[station].pace {
            Pace::Fast => (buffer.places.waiting(), buffer.places.room() == 0),
            _ => (buffer.queue.waiting, buffer.queue.waiting as u64 >= buffer.queue.limit),
        }
    }

    fn is_held(&self, lane: &Lane) -> bool {
        lane.held > 0
            || matches!(lane.to, Receiver::Fast { buffer, .. } if self.buffers[buffer].is_awaited)
    }

    /// The lanes for which a station's servers hold parts.
    fn held_lanes(&self, station: usize) -> impl Iterator<Item = &Lane> {
        let lanes = self.nodes[station].routes.iter().map(|(_, lane)| &self.lanes[*lane]);
        lanes.filter(|lane| self.is_held(lane))
    }

    fn waits(&self, station: usize) -> Vec<Wait> {
        let full = |lane: &Lane| match lane.to {
            Receiver::Fast { station, buffer } | Receiver::Event { station, buffer } => {
                self.waiting(station, &self.buffers[buffer]).1.then_some(station)
            }
            Receiver::End => None,
        };
        let node = &self.nodes[station];
        let blockers = self.held_lanes(station).map(full).collect::<Option<_>>();
        let is_busy = |on: &Vec<_>| match node.tandem {
            Some(_) => !on.is_empty(),
            None => node.servers.free.is_empty(),
        };
        let blocked = blockers.filter(is_busy);
        let starved = self.buffers[node.buffers.clone()].iter().filter_map(|buffer| {
            let coming = buffer.offers + usize::from(buffer.is_awaited);
            let lacks = self.waiting(station, buffer).0 + coming < buffer.take;
            let senders = self.lanes[buffer.lanes.clone()].iter().map(|lane| match lane.from {
                Sender::Station(sender) => Some(sender),
                Sender::Outside(_) => None,
            });
            let on = senders.collect::<Option<Vec<_>>>()?;
            (lacks && buffer.fresh.is_none() && !on.is_empty())
                .then_some(Wait { is_blocked: false, on })
        });
        blocked.map(|on| Wait { is_blocked: true, on }).into_iter().chain(starved).collect()
    }

    /// A deadlock that has come about, or that a station ahead of the clock is sure to meet.
    pub(crate) fn deadlock(&self) -> Option<Deadlock> {
        if !self.lanes.iter().any(|lane| self.is_held(lane)) {
            return None;
        }
        let count = self.nodes.len();
        let mut waits = Vec::from_iter((0..count).map(|station| self.waits(station)));
        let mut waiters = vec![Vec::new(); count];
        for (station, waits) in waits.iter().enumerate() {
            waits.iter().flat_map(|wait| &wait.on).for_each(|on| waiters[*on].push(station));
        }
        // What is left when all that can move have been struck out is stuck.
        let mut moving = Vec::from_iter((0..count).filter(|station| waits[*station].is_empty()));
        while let Some(mover) = moving.pop() {
            for &waiter in &waiters[mover] {
                let waited = !waits[waiter].is_empty();
                waits[waiter].retain(|wait| !wait.on.contains(&mover));
                moving.extend((waited && waits[waiter].is_empty()).then_some(waiter));
            }
        }
        let first = |waits: &Vec<Wait>| waits.first().map(|wait| wait.on.clone());
        let stuck = Graph(waits.iter().map(|waits| first(waits).unwrap_or_default()).collect());
        let is_knot = |members: &Vec<usize>| {
            let mut edges = members.iter().flat_map(|member| &stuck.0[*member]);
            // A loop with no part in it has only run dry.
            let is_blocked = |member: &usize| waits[*member].iter().any(|wait| wait.is_blocked);
            members.iter().any(is_blocked) && edges.all(|on| members.binary_search(on).is_ok())
        };
        let knots = stuck.components().into_iter().map(|mut members| {
            members.sort_unstable();
            members
        });
        knots.filter(is_knot).map(|knot| self.tell(knot, &waits)).min_by_key(|found| found.since)
    }

    fn tell(&self, mut knot: Vec<usize>, waits: &[Vec<Wait>]) -> Deadlock {
        let name = |station: &usize| &self.nodes[*station].name;
        knot.sort_by_key(name);
        let blocked = knot.iter().filter(|station| waits[**station][0].is_blocked);
        let finishes = blocked.flat_map(|station| {
            let jobs = self.held_lanes(*station).flat_map(Lane::holding).map(|job| job.finish);
            jobs.chain(self.nodes[*station].tandem.map(|tandem| tandem.last.time))
        });
        let since = finishes.max().unwrap_or(0);
        let mut story = Vec::from_iter(knot.iter().take(MAX_TOLD).map(|station| {
            let Wait { is_blocked, on } = &waits[*station][0];
            let what = if *is_blocked { "a place at" } else { "parts from" };
            format!("`{}` waits for {what} {}", name(station), listed(on.iter().map(name)))
        }));
        if knot.len() > MAX_TOLD {
            story.push(format!("and likewise {}", listed(knot[MAX_TOLD..].iter().map(name))));
        }
        Deadlock { since, story: story.join("; ") }
    }
}
