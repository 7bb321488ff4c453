//! The routes of all federates, packed for sending. A message then reads a few adjacent words,
//! where the topology's own lists would cost it several cache misses.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::{Direction, FederateId, FederatePort, Route, Topology};

/// A peer offset is looked for among at most this many receivers that have different routes.
const MAX_COMPARED_RECEIVERS: usize = 256;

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
    /// Each federate's part of `port_starts`. Federates with the same routes have the same part.
    ports: Vec<Range<u32>>,
    /// Where the routes of each port begin in `routes`. One more entry ends the last port.
    port_starts: Vec<u32>,
    routes: Vec<PackedRoute>,
    directions: Vec<Direction>,
}

fn peer_offset(
    topology: &Topology,
    sender: FederatePort,
    Route { far, .. }: &Route,
) -> Option<u32> {
    let Range { start, end } = far.federates;
    let are_alike = topology.have_same_routes(FederateId(start), FederateId(end.checked_sub(1)?));
    let compared = start..if are_alike { start + 1 } else { end };
    let index_at =
        |id| topology.peer_index(FederatePort { federate: FederateId(id), port: far.port }, sender);
    let peer = index_at(start);
    (compared.len() <= MAX_COMPARED_RECEIVERS
        && compared.into_iter().all(|id| index_at(id) == peer))
    .then(|| peer.wrapping_sub(sender.federate.0))
}

impl RoutingTable {
    pub(crate) fn new(topology: &Topology) -> Self {
        let mut table = Self::default();
        let mut known_directions = HashMap::new();
        for federate in (0..topology.names().len() as u32).map(FederateId) {
            if let Some(previous) = table.ports.last()
                && topology.have_same_routes(FederateId(federate.0 - 1), federate)
            {
                table.ports.push(previous.clone());
                continue;
            }
            let first_port = table.port_starts.len() as u32;
            for (port, routes) in (0..).zip(topology.routes_by_port(federate)) {
                table.port_starts.push(table.routes.len() as u32);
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
                        peer_offset: peer_offset(topology, FederatePort { federate, port }, route),
                    });
                }
            }
            table.ports.push(first_port..table.port_starts.len() as u32);
        }
        table.port_starts.push(table.routes.len() as u32);
        table
    }

    #[inline]
    pub(crate) fn destination(
        &self,
        topology: &Topology,
        sender: FederatePort,
        peer: u32,
    ) -> Option<Destination<'_>> {
        let port = self.ports[sender.federate.index()].clone().nth(sender.port as usize)? as usize;
        let routes =
            &self.routes[self.port_starts[port] as usize..self.port_starts[port + 1] as usize];
        let route = match (routes, routes.get(peer as usize)) {
            ([only], _) => only,
            // Each earlier route leads to a single federate.
            (_, Some(route)) if route.first_peer == peer => route,
            _ => {
                &routes[routes.partition_point(|route| route.first_peer <= peer).checked_sub(1)?]
            }
        };
        let id = route.receivers.clone().nth((peer - route.first_peer) as usize)?;
        let receiver = FederatePort { federate: FederateId(id), port: route.receiver_port };
        let peer = match route.peer_offset {
            Some(offset) => sender.federate.0.wrapping_add(offset),
            None => topology.peer_index(receiver, sender),
        };
        Some(Destination { receiver, peer, direction: &self.directions[route.direction as usize] })
    }
}
