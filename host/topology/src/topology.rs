//! Who is linked to whom. A link between groups is stored once, not per pair.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Duration;

/// A federate's place in the order of names, which is also the order of its messages in a tie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FederateId(pub u32);

impl FederateId {
    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A class and a payload, in the terms of their receiver.
pub type ConvertedEntity<'a> = (u32, Cow<'a, [u8]>);

/// Checks the entities that go one way along a link, and fits them to the receiver.
pub trait EntityConverter: Send + Sync {
    /// The receiver's class and payload for an entity, or `None` if it has no need for it.
    ///
    /// # Errors
    ///
    /// If the sender may not send this, as a phrase that follows "it sent".
    fn convert<'a>(
        &self,
        class: u32,
        payload: &'a [u8],
    ) -> Result<Option<ConvertedEntity<'a>>, String>;
}

/// The random part of a link's delay.
pub trait Jitter: Send + Sync {
    /// The delay for 128 random bits. It must be the same on every machine.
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

/// One way along a link.
#[derive(Clone)]
pub struct Direction {
    /// The least time that a message takes.
    pub delay: Duration,
    /// What is drawn for each message, on top of `delay`.
    pub jitter: Option<Arc<dyn Jitter>>,
    /// Of messages that arrive together, those with the higher value come first.
    pub priority: i32,
    /// Whether any class goes this way. If none does, the delay does not limit lookahead.
    pub carries: bool,
    /// Whether messages wait for the receiver to poll.
    pub batched: bool,
    /// What checks each entity.
    pub converter: Arc<dyn EntityConverter>,
}

/// What a federate allows under Time Warp. Neither choice changes results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Speculation {
    /// If not, it runs only safe events, and is never copied.
    pub rollback: bool,
    /// If not, its messages wait until no rollback can undo them.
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
    /// The port's index for the first of `far.federates`.
    first_peer: u32,
    /// The other end of the link.
    pub far: Endpoint,
    /// The way from this port to that end.
    pub direction: Direction,
}

#[derive(Default)]
struct FederateLinks {
    /// Per port, in the order of their far ends. Neighbours with the same links share them.
    routes: Arc<[Vec<Route>]>,
    batched_ports: Vec<u32>,
    speculation: Speculation,
    /// The least delay of a message from another federate that would wake this one.
    lookahead: Option<Duration>,
}

/// The federates of a composite and the links between them.
pub struct Topology {
    names: Vec<String>,
    links_by_id: Vec<FederateLinks>,
}

impl Topology {
    /// Federates with no links yet. Each has a name and, per port, whether it is batched.
    ///
    /// Give them in the order that is to break ties: their ids are their places in it.
    pub fn new(federates: impl IntoIterator<Item = (String, Vec<bool>)>) -> Self {
        let mut unlinked = std::collections::HashMap::new();
        let mut links = |ports: Vec<bool>| FederateLinks {
            routes: Arc::clone(
                unlinked.entry(ports.len()).or_insert_with(|| vec![Vec::new(); ports.len()].into()),
            ),
            batched_ports: (0..).zip(ports).filter(|p| p.1).map(|p| p.0).collect(),
            ..FederateLinks::default()
        };
        let links_by_id = federates.into_iter().map(|(name, ports)| (name, links(ports)));
        let (names, links_by_id) = links_by_id.unzip();
        Self { names, links_by_id }
    }

    /// Joins every federate of `from` to every federate of `to`.
    ///
    /// A port linked to itself has only the `forward` direction. No pair of ports may be joined
    /// twice: ask [`Self::joined`] first.
    ///
    /// # Panics
    ///
    /// If an end names a federate or port that does not exist.
    pub fn link(&mut self, from: &Endpoint, to: &Endpoint, forward: &Direction, back: &Direction) {
        self.attach(from, to, forward);
        if from != to {
            self.attach(to, from, back);
        }
    }

    /// Whether a link already joins any federate of `from` to any of `to` by these ports.
    pub fn joined(&self, from: &Endpoint, to: &Endpoint) -> bool {
        let overlaps = |far: &Endpoint| {
            let (a, b) = (&far.federates, &to.federates);
            far.port == to.port && a.start < b.end && b.start < a.end
        };
        let routes = |id| self.routes(FederateId(id), from.port);
        from.federates.clone().flat_map(routes).any(|route| overlaps(&route.far))
    }

    fn attach(&mut self, near: &Endpoint, far: &Endpoint, direction: &Direction) {
        let links_by_id =
            &mut self.links_by_id[near.federates.start as usize..near.federates.end as usize];
        for alike in links_by_id.chunk_by_mut(|a, b| Arc::ptr_eq(&a.routes, &b.routes)) {
            let (first, others) = alike.split_first_mut().expect("a chunk is not empty");
            let routes = &mut Arc::make_mut(&mut first.routes)[near.port as usize];
            let place = routes.partition_point(|r| key(&r.far) < key(far));
            let first_peer = peer_count(&routes[..place]);
            let (far, direction) = (far.clone(), direction.clone());
            for later in &mut routes[place..] {
                later.first_peer += far.federates.len() as u32;
            }
            routes.insert(place, Route { first_peer, far, direction });
            others.iter_mut().for_each(|links| links.routes = first.routes.clone());
        }
        let only_itself = near.federates.len() == 1 && near.federates == far.federates;
        if direction.carries && !direction.batched && !only_itself {
            for id in far.federates.clone() {
                let least = &mut self.links_by_id[id as usize].lookahead;
                *least = Some(least.map_or(direction.delay, |d| d.min(direction.delay)));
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

    /// For each of `count` parts, the least delay of any link into it from each part.
    pub fn lookaheads_between(&self, parts: &[u32], count: usize) -> Vec<Vec<Option<Duration>>> {
        let mut least = vec![vec![None; count]; count];
        // A group is looked at once for each part that sends to it, not for each sender.
        let mut seen = std::collections::HashSet::new();
        for (links, &from) in self.links_by_id.iter().zip(parts) {
            for Route { far, direction, .. } in links.routes.iter().flatten() {
                let (ids, delay) = (far.federates.clone(), direction.delay);
                if direction.carries && (ids.len() == 1 || seen.insert((from, ids.clone(), delay)))
                {
                    for to in ids.map(|id| parts[id as usize]) {
                        let least = &mut least[to as usize][from as usize];
                        *least = Some(least.map_or(delay, |known: Duration| known.min(delay)));
                    }
                }
            }
        }
        least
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

    #[inline]
    fn routes(&self, federate: FederateId, port: u32) -> &[Route] {
        let ports = &self.links_by_id[federate.index()].routes;
        ports.get(port as usize).map_or(&[], Vec::as_slice)
    }

    /// The route to a peer of a port, and who that peer is.
    #[inline]
    pub fn resolve(
        &self,
        sender: FederateId,
        port: u32,
        peer: u32,
    ) -> Option<(&Route, FederateId)> {
        let routes = self.routes(sender, port);
        let route = match routes {
            [only] => only,
            _ => {
                &routes[routes.partition_point(|route| route.first_peer <= peer).checked_sub(1)?]
            }
        };
        let id = route.far.federates.clone().nth((peer - route.first_peer) as usize)?;
        Some((route, FederateId(id)))
    }

    /// Which peer of the receiver's port the sender's port is.
    #[inline]
    pub fn peer_of(&self, receiver: (FederateId, u32), sender: (FederateId, u32)) -> u32 {
        let (FederateId(id), port) = sender;
        let routes = self.routes(receiver.0, receiver.1);
        if let [only] = routes {
            return id - only.far.federates.start;
        }
        let before = &routes[..routes.partition_point(|r| key(&r.far) <= (id, port))];
        let reaches = |r: &&Route| r.far.port == port && r.far.federates.contains(&id);
        let route = before.iter().rfind(reaches).expect("a link has both ends");
        route.first_peer + id - route.far.federates.start
    }

    /// Whether messages to a port wait for its federate to poll.
    #[inline]
    pub fn is_batched(&self, federate: FederateId, port: u32) -> bool {
        self.links_by_id[federate.index()].batched_ports.contains(&port)
    }

    /// The least delay of a message from another federate that would wake this one.
    pub fn lookahead(&self, federate: FederateId) -> Duration {
        self.links_by_id[federate.index()].lookahead.unwrap_or(Duration(u64::MAX))
    }
}

#[inline]
fn key(end: &Endpoint) -> (u32, u32) {
    (end.federates.start, end.port)
}

fn peer_count(routes: &[Route]) -> u32 {
    let end = |last: &Route| last.first_peer + last.far.federates.len() as u32;
    routes.last().map_or(0, end)
}
