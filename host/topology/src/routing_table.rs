//! The routes of all federates, packed for sending. A message then reads a few adjacent words,
//! where the topology's own lists would cost it several cache misses.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::{Direction, Endpoint, FederateId, FederatePort, Topology};

/// A peer offset is looked for only if the receivers have at most this many different sets of
/// routes.
const MAX_COMPARED_RECEIVERS: usize = 256;

#[derive(Clone, Default)]
struct PackedRoute {
    /// The peer index that the sender's port gives to the first of `receivers`.
    first_peer: u32,
    receivers: Range<u32>,
    receiver_port: u32,
    /// An index into [`RoutingTable::directions`].
    direction: u32,
    /// The amount to add to a sender's id to get its peer index at the receiver, if that amount is
    /// the same at all the receivers. The sum wraps.
    peer_offset: Option<u32>,
}

impl PackedRoute {
    /// Whether a peer is one of the receivers. It must not be a peer of an earlier route.
    #[inline]
    fn reaches(&self, peer: u32) -> bool {
        peer - self.first_peer < self.receivers.end - self.receivers.start
    }
}

/// The routes of one port.
struct PackedPort {
    /// Most ports have no other route. If a port has none at all, this has no receivers.
    first: PackedRoute,
    /// The port's part of [`RoutingTable::routes`].
    routes: Range<u32>,
}

/// Where a message goes.
pub struct Destination<'a> {
    /// The receiver and its port.
    pub receiver: FederatePort,
    /// The sender's index among the peers of that port.
    pub peer: u32,
    /// The direction of the link in which the message travels.
    pub direction: &'a Direction,
}

#[derive(Default)]
pub(crate) struct RoutingTable {
    /// Each federate's part of `ports`. Federates with the same routes have the same part.
    federates: Vec<Range<u32>>,
    ports: Vec<PackedPort>,
    routes: Vec<PackedRoute>,
    directions: Vec<Direction>,
}

/// `alike` holds the ranges of federates that share their routes. One receiver stands for each.
fn peer_offset(
    topology: &Topology,
    alike: &[Range<u32>],
    sender: FederatePort,
    far: &Endpoint,
) -> Option<u32> {
    let Range { start, end } = far.federates;
    let compared = &alike[alike.partition_point(|range| range.end <= start)..];
    let compared = &compared[..compared.partition_point(|range| range.start < end)];
    let mut peers = compared.iter().map(|range| {
        let receiver =
            FederatePort { federate: FederateId(range.start.max(start)), port: far.port };
        topology.peer_index(receiver, sender)
    });
    let peer = peers.next()?;
    (compared.len() <= MAX_COMPARED_RECEIVERS && peers.all(|other| other == peer))
        .then(|| peer.wrapping_sub(sender.federate.0))
}

impl RoutingTable {
    pub(crate) fn new(topology: &Topology) -> Self {
        let mut table = Self::default();
        let mut known_directions = HashMap::new();
        let alike = topology.ranges_with_same_routes();
        for range in &alike {
            let federate = FederateId(range.start);
            let first_port = table.ports.len() as u32;
            for (port, routes) in (0..).zip(topology.routes_by_port(federate)) {
                let start = table.routes.len();
                for route in routes {
                    let Direction { delay, jitter, priority, carries, batched, converter } =
                        &route.direction;
                    let jitter = jitter.as_ref().map(|jitter| Arc::as_ptr(jitter).addr());
                    let identity =
                        (delay, jitter, priority, carries, batched, Arc::as_ptr(converter).addr());
                    let direction = *known_directions.entry(identity).or_insert_with(|| {
                        table.directions.push(route.direction.clone());
                        table.directions.len() as u32 - 1
                    });
                    table.routes.push(PackedRoute {
                        first_peer: route.first_peer,
                        receivers: route.far.federates.clone(),
                        receiver_port: route.far.port,
                        direction,
                        peer_offset: peer_offset(
                            topology,
                            &alike,
                            FederatePort { federate, port },
                            &route.far,
                        ),
                    });
                }
                let first = table.routes.get(start).cloned().unwrap_or_default();
                table
                    .ports
                    .push(PackedPort { first, routes: start as u32..table.routes.len() as u32 });
            }
            table.federates.resize(range.end as usize, first_port..table.ports.len() as u32);
        }
        table
    }

    /// Finds the route to a peer, if the port has that peer.
    #[inline]
    fn route(&self, port: &PackedPort, peer: u32) -> Option<&PackedRoute> {
        let routes = &self.routes[port.routes.start as usize..port.routes.end as usize];
        let route = match routes.get(peer as usize) {
            // Each earlier route leads to a single federate.
            Some(route) if route.first_peer == peer => route,
            _ => {
                &routes[routes.partition_point(|route| route.first_peer <= peer).checked_sub(1)?]
            }
        };
        route.reaches(peer).then_some(route)
    }

    #[inline(always)]
    pub(crate) fn destination(
        &self,
        topology: &Topology,
        sender: FederatePort,
        peer: u32,
    ) -> Option<Destination<'_>> {
        let Range { start, end } = self.federates[sender.federate.index()];
        if sender.port >= end - start {
            return None;
        }
        let port = &self.ports[(start + sender.port) as usize];
        let route = if port.first.reaches(peer) { &port.first } else { self.route(port, peer)? };
        let id = route.receivers.start + (peer - route.first_peer);
        let receiver = FederatePort { federate: FederateId(id), port: route.receiver_port };
        let peer = match route.peer_offset {
            Some(offset) => sender.federate.0.wrapping_add(offset),
            None => topology.peer_index(receiver, sender),
        };
        Some(Destination { receiver, peer, direction: &self.directions[route.direction as usize] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ConvertedEntity, Duration, EntityConverter};

    struct NoEntities;

    impl EntityConverter for NoEntities {
        fn convert<'a>(&self, _: u32, _: &'a [u8]) -> Result<Option<ConvertedEntity<'a>>, String> {
            Ok(None)
        }
    }

    /// A port numbers its peers in the order of their ids, in whatever order the links were made.
    #[test]
    fn a_message_names_its_sender_rightly_after_any_two_links() {
        const COUNT: u32 = 5;
        let direction = Direction {
            delay: Duration::ZERO,
            jitter: None,
            priority: 0,
            carries: true,
            batched: false,
            converter: Arc::new(NoEntities),
        };
        let ranges = Vec::from_iter(
            (0..COUNT).flat_map(|start| (start + 1..=COUNT).map(move |end| start..end)),
        );
        let ends = |from: &Range<u32>, to: &Range<u32>| {
            [
                Endpoint { federates: from.clone(), port: 0 },
                Endpoint { federates: to.clone(), port: 1 },
            ]
        };
        let links =
            Vec::from_iter(ranges.iter().flat_map(|from| ranges.iter().map(|to| ends(from, to))));
        for pair in links.iter().flat_map(|first| links.iter().map(move |second| [first, second])) {
            let mut topology = Topology::new((0..COUNT).map(|id| (id.to_string(), vec![false; 2])));
            let mut made = Vec::new();
            for link @ [from, to] in pair {
                if !topology.joined(from, to) {
                    topology.link(from, to, &direction, &direction);
                    made.push(link);
                }
            }
            let peers = |id: u32, port: usize| {
                let is_linked = |other: &u32| {
                    made.iter().any(|link| {
                        link[port].federates.contains(&id)
                            && link[1 - port].federates.contains(other)
                    })
                };
                Vec::from_iter((0..COUNT).filter(is_linked))
            };
            for (id, port) in (0..COUNT).flat_map(|id| [(id, 0), (id, 1)]) {
                let sender = FederatePort { federate: FederateId(id), port: port as u32 };
                let expected = peers(id, port);
                for (peer, &receiver) in (0..).zip(&expected) {
                    let found = topology.resolve(sender, peer).unwrap();
                    assert_eq!(found.receiver.federate.0, receiver);
                    assert_eq!(peers(receiver, 1 - port)[found.peer as usize], id, "{pair:?}");
                }
                assert!(topology.resolve(sender, expected.len() as u32).is_none());
            }
        }
    }
}
