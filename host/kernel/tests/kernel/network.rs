//! Random composites with cycles, groups, zero delays and ties.

use std::sync::Arc;

use hermis_kernel::{
    ConvertedEntity, Direction, Duration, Endpoint, EntityConverter, FederateId, Speculation,
    Topology,
};
use proptest::prelude::*;

/// Every federate has these ports. The last is batched.
pub(crate) const PORTS: u32 = 3;
pub(crate) const BATCHED: u32 = 2;

#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) ends: [Endpoint; 2],
    /// From each end.
    pub(crate) delays: [u64; 2],
    pub(crate) priority: i32,
}

#[derive(Clone, Debug)]
pub(crate) struct Network {
    pub(crate) federates: u32,
    pub(crate) links: Vec<Link>,
    /// Empty if no federate opts out of anything.
    pub(crate) conducts: Vec<Speculation>,
    pub(crate) seed: u64,
    /// One instant in this many fails.
    pub(crate) fault_rarity: Option<u64>,
}

struct AsItIs;

impl EntityConverter for AsItIs {
    fn convert<'a>(
        &self,
        class: u32,
        payload: &'a [u8],
    ) -> Result<Option<ConvertedEntity<'a>>, String> {
        Ok(Some((class, payload.into())))
    }
}

impl Link {
    pub(crate) fn between(from: u32, to: u32, delay: u64) -> Self {
        let end = |id: u32| Endpoint { federates: id..id + 1, port: 0 };
        Self { ends: [end(from), end(to)], delays: [delay; 2], priority: 0 }
    }

    fn pairs(&self) -> Vec<[(u32, u32); 2]> {
        let [a, b] = &self.ends;
        let row = |x| b.federates.clone().map(move |y| [(x, a.port), (y, b.port)]);
        a.federates.clone().flat_map(row).flat_map(|[x, y]| [[x, y], [y, x]]).collect()
    }
}

pub(crate) fn topology(federates: u32, links: &[Link], conducts: &[Speculation]) -> Arc<Topology> {
    let ports = || (0..PORTS).map(|port| port == BATCHED).collect();
    let mut topology = Topology::new((0..federates).map(|id| (format!("f{id}"), ports())));
    for link in links {
        let way = |side: usize| Direction {
            delay: Duration(link.delays[side]),
            jitter: None,
            priority: link.priority,
            carries: true,
            batched: link.ends[1 - side].port == BATCHED,
            converter: Arc::new(AsItIs),
        };
        assert!(!topology.joined(&link.ends[0], &link.ends[1]));
        topology.link(&link.ends[0], &link.ends[1], &way(0), &way(1));
    }
    (0..)
        .zip(conducts)
        .for_each(|(id, speculation)| topology.set_speculation(FederateId(id), *speculation));
    Arc::new(topology)
}

fn link(federates: u32) -> impl Strategy<Value = Link> {
    let size = prop_oneof![4 => Just(1), 1 => 2..4u32];
    let end = (0..federates, size, 0..PORTS).prop_map(move |(first, size, port)| Endpoint {
        federates: first..federates.min(first + size),
        port,
    });
    let delay = prop::sample::select(&[0, 0, 1, 2, 7][..]);
    ([end.clone(), end], [delay.clone(), delay], -1..2).prop_map(|(ends, delays, priority)| Link {
        ends,
        delays,
        priority,
    })
}

pub(crate) fn networks(mixed: bool) -> impl Strategy<Value = Network> {
    let parts = (2..9u32).prop_flat_map(|federates| {
        let links = prop::collection::vec(link(federates), 1..14);
        (Just(federates), links, any::<u64>(), prop::option::weighted(0.3, 200..3000u64))
    });
    parts.prop_map(move |(federates, mut links, seed, fault_rarity)| {
        let mut taken = Vec::new();
        links.retain(|link| {
            let pairs = link.pairs();
            let overlap = |[x, y]: &[_; 2]| x == y && link.ends[0] != link.ends[1];
            let fresh = pairs.iter().all(|pair| !taken.contains(pair) && !overlap(pair));
            taken.extend(pairs.into_iter().filter(|_| fresh));
            fresh
        });
        let mut random = fastrand::Rng::with_seed(seed);
        let speculation =
            |_| Speculation { rollback: random.u8(..3) > 0, speculative_messages: random.bool() };
        let conducts = (0..federates).filter(|_| mixed).map(speculation).collect();
        Network { federates, links, conducts, seed, fault_rarity }
    })
}
