//! The federates and the links between them. A link between groups is stored once, not once for
//! each pair of members.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::routing_table::RoutingTable;
use crate::{Destination, Duration};

/// A federate's position in the order of names. Messages that otherwise tie are delivered in this
/// order of their senders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FederateId(pub u32);

impl FederateId {
    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An entity's class and payload, as its receiver declares them.
pub type ConvertedEntity<'a> = (u32, Cow<'a, [u8]>);

/// Checks the entities that travel in one direction of a link, and converts them for the receiver.
pub trait EntityConverter: Send + Sync {
    /// Returns the receiver's class for an entity that is valid and needs no conversion. Its payload
    /// is the first `length` bytes of `memory`. This is a fast path, and may return `None` for any
    /// entity.
    fn pass_unchanged(&self, _class: u32, _memory: &[u8], _length: usize) -> Option<u32> {
        None
    }

    /// Returns the receiver's class and payload for an entity, or `None` if the receiver does not
    /// need the entity.
    ///
    /// # Errors
    ///
    /// Fails if the sender may not send this entity. The error is a phrase that completes "it
    /// sent".
    fn convert<'a>(
        &self,
        class: u32,
        payload: &'a [u8],
    ) -> Result<Option<ConvertedEntity<'a>>, String>;
}

/// The random part of a link's delay.
pub trait Jitter: Send + Sync {
    /// Turns 128 random bits into a delay. The result must be the same on every machine.
    fn draw(&self, key: u128) -> Duration;
}

/// One end of a link: a port of one federate, or of each member of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// The ids of the federates.
    pub federates: Range<u32>,
    /// The port's index in their model.
    pub port: u32,
}

/// One port of one federate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FederatePort {
    /// The federate that has the port.
    pub federate: FederateId,
    /// The port's index in the federate's model.
    pub port: u32,
}

/// One direction of a link.
#[derive(Clone)]
pub struct Direction {
    /// The minimum time that a message takes.
    pub delay: Duration,
    /// The random delay that is drawn for each message and added to `delay`.
    pub jitter: Option<Arc<dyn Jitter>>,
    /// Of messages that arrive together, those with the higher value come first.
    pub priority: i32,
    /// Whether any class of entity travels in this direction. If none does, the delay does not
    /// limit lookahead.
    pub carries: bool,
    /// Whether messages wait for the receiver to poll.
    pub batched: bool,
    /// The converter that checks each entity.
    pub converter: Arc<dyn EntityConverter>,
}

/// What a federate allows under Time Warp. Neither choice changes results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Speculation {
    /// Whether the federate may be rolled back. If not, it runs only safe events, and no snapshot
    /// of it is taken.
    pub rollback: bool,
    /// Whether the federate may send speculative messages. If not, its messages are withheld until
    /// no rollback can undo them.
    pub speculative_messages: bool,
}

impl Default for Speculation {
    fn default() -> Self {
        Self { rollback: true, speculative_messages: true }
    }
}

/// A link as seen from one port of one federate.
#[derive(Clone)]
pub struct Route {
    /// The peer index that this port gives to the first of `far.federates`.
    pub(crate) first_peer: u32,
    /// The other end of the link.
    pub far: Endpoint,
    /// The direction from this port to the far end.
    pub direction: Direction,
}

/// The links of one federate, and the settings that go with them.
#[derive(Default)]
struct FederateLinks {
    /// The routes of each port, in the order of their far ends. Consecutive federates with the same
    /// links share one copy.
    routes: Arc<[Vec<Route>]>,
    batched_ports: Vec<u32>,
    speculation: Speculation,
    /// The minimum delay of a message from another federate that would wake this one.
    lookahead: Option<Duration>,
}

/// The federates of a composite and the links between them.
pub struct Topology {
    names: Vec<String>,
    links_by_id: Vec<FederateLinks>,
    /// This is made for the first message.
    routing_table: OnceLock<RoutingTable>,
}

impl Topology {
    /// Creates a topology with no links. Each federate is given as its name and, for each port,
    /// whether that port is batched.
    ///
    /// Give the federates in the order that is to break ties. Their ids are their positions in that
    /// order.
    pub fn new(federates: impl IntoIterator<Item = (String, Vec<bool>)>) -> Self {
        let mut unlinked = std::collections::HashMap::new();
        let mut links = |ports: Vec<bool>| FederateLinks {
            routes: Arc::clone(
                unlinked.entry(ports.len()).or_insert_with(|| vec![Vec::new(); ports.len()].into()),
            ),
            batched_ports: (0..)
                .zip(ports)
                .filter_map(|(port, batched)| batched.then_some(port))
                .collect(),
            ..FederateLinks::default()
        };
        let links_by_id = federates.into_iter().map(|(name, ports)| (name, links(ports)));
        let (names, links_by_id) = links_by_id.unzip();
        Self { names, links_by_id, routing_table: OnceLock::new() }
    }

    /// Joins every federate of `from` to every federate of `to`.
    ///
    /// A port linked to itself has only the `forward` direction. No pair of ports may be joined
    /// twice: ask [`Self::joined`] first.
    ///
    /// # Panics
    ///
    /// Panics if an end names a federate or port that does not exist.
    pub fn link(&mut self, from: &Endpoint, to: &Endpoint, forward: &Direction, back: &Direction) {
        self.routing_table.take();
        self.attach(from, to, forward);
        if from != to {
            self.attach(to, from, back);
        }
    }

    /// Whether a link already joins any federate of `from` to any of `to` by these ports.
    pub fn joined(&self, from: &Endpoint, to: &Endpoint) -> bool {
        let overlaps = |far: &Endpoint| {
            far.port == to.port
                && far.federates.start < to.federates.end
                && to.federates.start < far.federates.end
        };
        let routes = |id| self.routes(FederateId(id), from.port);
        from.federates.clone().flat_map(routes).any(|route| overlaps(&route.far))
    }

    /// Adds a route to `far` at the port of each federate of `near`, and updates the lookahead of
    /// the federates of `far`.
    fn attach(&mut self, near: &Endpoint, far: &Endpoint, direction: &Direction) {
        let links_by_id =
            &mut self.links_by_id[near.federates.start as usize..near.federates.end as usize];
        for sharing_routes in links_by_id.chunk_by_mut(|a, b| Arc::ptr_eq(&a.routes, &b.routes)) {
            let (first, others) = sharing_routes.split_first_mut().expect("a chunk is not empty");
            let routes = &mut Arc::make_mut(&mut first.routes)[near.port as usize];
            let position = routes.partition_point(|route| peer_order(&route.far) < peer_order(far));
            let first_peer = peer_count(&routes[..position]);
            for later in &mut routes[position..] {
                later.first_peer += far.federates.len() as u32;
            }
            routes.insert(
                position,
                Route { first_peer, far: far.clone(), direction: direction.clone() },
            );
            others.iter_mut().for_each(|links| links.routes = first.routes.clone());
        }
        let is_self_link = near.federates.len() == 1 && near.federates == far.federates;
        if direction.carries && !direction.batched && !is_self_link {
            for id in far.federates.clone() {
                let minimum = &mut self.links_by_id[id as usize].lookahead;
                *minimum =
                    Some(minimum.map_or(direction.delay, |known| known.min(direction.delay)));
            }
        }
    }

    /// Sets what a federate allows under Time Warp.
    pub fn set_speculation(&mut self, federate: FederateId, speculation: Speculation) {
        self.links_by_id[federate.index()].speculation = speculation;
    }

    /// What a federate allows under Time Warp.
    #[inline]
    pub fn speculation(&self, federate: FederateId) -> Speculation {
        self.links_by_id[federate.index()].speculation
    }

    /// Whether any federate has opted out of some speculation.
    pub fn has_opt_outs(&self) -> bool {
        self.links_by_id.iter().any(|links| links.speculation != Speculation::default())
    }

    /// The lookahead between `count` partitions of the federates, where `partition_of` holds each
    /// federate's partition.
    ///
    /// In the result, `[to][from]` is the minimum delay of any link from partition `from` to
    /// partition `to`.
    pub fn lookaheads_between(
        &self,
        partition_of: &[u32],
        count: usize,
    ) -> Vec<Vec<Option<Duration>>> {
        let mut minimum = vec![vec![None; count]; count];
        // A group is visited once for each partition that sends to it, not once for each sender.
        let mut seen = std::collections::HashSet::new();
        for (links, &from) in self.links_by_id.iter().zip(partition_of) {
            for Route { far, direction, .. } in links.routes.iter().flatten() {
                let ids = far.federates.clone();
                let delay = direction.delay;
                if direction.carries && (ids.len() == 1 || seen.insert((from, ids.clone(), delay)))
                {
                    for to in ids.map(|id| partition_of[id as usize]) {
                        let minimum = &mut minimum[to as usize][from as usize];
                        *minimum = Some(minimum.map_or(delay, |known: Duration| known.min(delay)));
                    }
                }
            }
        }
        minimum
    }

    /// The federates' names, by id.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The name of one federate.
    pub fn name(&self, federate: FederateId) -> &str {
        &self.names[federate.index()]
    }

    /// How many peers each port of a federate has.
    pub fn peers(&self, federate: FederateId) -> Vec<u32> {
        let ports = &self.links_by_id[federate.index()].routes;
        ports.iter().map(|routes| peer_count(routes)).collect()
    }

    /// Each port of a federate with the far ends of its links, in the order of its peers.
    pub fn far_ends(&self, federate: FederateId) -> impl Iterator<Item = (u32, &Endpoint)> {
        let ports = (0..).zip(&*self.links_by_id[federate.index()].routes);
        ports.flat_map(|(port, routes)| routes.iter().map(move |route| (port, &route.far)))
    }

    /// The routes from all the ports of a federate.
    pub fn routes_from(&self, federate: FederateId) -> impl Iterator<Item = &Route> {
        self.links_by_id[federate.index()].routes.iter().flatten()
    }

    pub(crate) fn routes_by_port(&self, federate: FederateId) -> &[Vec<Route>] {
        &self.links_by_id[federate.index()].routes
    }

    /// Divides the ids into ranges, whose federates share their routes.
    pub(crate) fn ranges_with_same_routes(&self) -> Vec<Range<u32>> {
        let chunks = self.links_by_id.chunk_by(|a, b| Arc::ptr_eq(&a.routes, &b.routes));
        let mut end = 0;
        Vec::from_iter(chunks.map(|chunk| {
            end += chunk.len() as u32;
            end - chunk.len() as u32..end
        }))
    }

    pub(crate) fn route_count(&self, federate: FederateId) -> usize {
        self.links_by_id[federate.index()].routes.iter().map(Vec::len).sum()
    }

    #[inline]
    fn routes(&self, federate: FederateId, port: u32) -> &[Route] {
        let ports = &self.links_by_id[federate.index()].routes;
        ports.get(port as usize).map_or(&[], Vec::as_slice)
    }

    /// Looks up a peer of a sender's port by its index.
    #[inline(always)]
    pub fn resolve(&self, sender: FederatePort, peer: u32) -> Option<Destination<'_>> {
        self.routing_table.get_or_init(|| RoutingTable::new(self)).destination(self, sender, peer)
    }

    /// The index that the sender's port has among the peers of the receiver's port.
    #[inline(never)]
    pub(crate) fn peer_index(&self, receiver: FederatePort, sender: FederatePort) -> u32 {
        let FederatePort { federate: FederateId(id), port } = sender;
        let routes = self.routes(receiver.federate, receiver.port);
        if let [only] = routes {
            return id - only.far.federates.start;
        }
        let before =
            &routes[..routes.partition_point(|route| peer_order(&route.far) <= (id, port))];
        let reaches = |route: &&Route| route.far.port == port && route.far.federates.contains(&id);
        let route = before.iter().rfind(reaches).expect("a link has both ends");
        route.first_peer + id - route.far.federates.start
    }

    /// Whether messages to a port wait until its federate polls.
    #[inline]
    pub fn is_batched(&self, federate: FederateId, port: u32) -> bool {
        self.links_by_id[federate.index()].batched_ports.contains(&port)
    }

    /// The minimum delay of a message from another federate that would wake this one.
    pub fn lookahead(&self, federate: FederateId) -> Duration {
        self.links_by_id[federate.index()].lookahead.unwrap_or(Duration(u64::MAX))
    }
}

/// The key by which the routes of a port, and so its peers, are sorted.
#[inline]
fn peer_order(end: &Endpoint) -> (u32, u32) {
    (end.federates.start, end.port)
}

fn peer_count(routes: &[Route]) -> u32 {
    let end = |last: &Route| last.first_peer + last.far.federates.len() as u32;
    routes.last().map_or(0, end)
}
