//! Random composites with cycles, groups, zero delays and ties.

use std::sync::Arc;

use hermis_kernel::{
    ConvertedEntity, Direction, Duration, Endpoint, EntityConverter, FederateId, Limits, PoolLabel,
    Pools, RunSetup, Speculation, Topology,
};
use hermis_topology::FederatePort;
use proptest::prelude::*;

/// The number of ports of every federate.
pub(crate) const PORTS: u32 = 3;
/// The only port that is batched.
pub(crate) const BATCHED: u32 = 2;

#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) ends: [Endpoint; 2],
    /// The delay of a message from each end.
    pub(crate) delays: [u64; 2],
    pub(crate) priority: i32,
}

#[derive(Clone, Debug)]
pub(crate) struct Network {
    pub(crate) federates: u32,
    pub(crate) links: Vec<Link>,
    /// What each federate allows under Time Warp. The list is empty if no federate opts out.
    pub(crate) speculations: Vec<Speculation>,
    /// The pool of each federate. The list is empty if no federate is pooled.
    pub(crate) pool_labels: Vec<PoolLabel>,
    pub(crate) seed: u64,
    /// If this is set, one instant in this many fails.
    pub(crate) fault_one_in: Option<u64>,
}

/// Whether the federates of a network opt out of rollback or of speculative messages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OptOuts {
    None,
    Random,
}

struct Unconverted;

impl EntityConverter for Unconverted {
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

    /// Every pair of ports that this link joins, in both directions.
    fn pairs(&self) -> Vec<[FederatePort; 2]> {
        let [a, b] = &self.ends;
        let port_of = |id: u32, port: u32| FederatePort { federate: FederateId(id), port };
        let row = |x| b.federates.clone().map(move |y| [port_of(x, a.port), port_of(y, b.port)]);
        a.federates.clone().flat_map(row).flat_map(|[x, y]| [[x, y], [y, x]]).collect()
    }
}

pub(crate) fn topology(
    federates: u32,
    links: &[Link],
    speculations: &[Speculation],
) -> Arc<Topology> {
    let ports = || (0..PORTS).map(|port| port == BATCHED).collect();
    let mut topology = Topology::new((0..federates).map(|id| (format!("f{id}"), ports())));
    for link in links {
        let direction = |side: usize| Direction {
            delay: Duration(link.delays[side]),
            jitter: None,
            priority: link.priority,
            carries: true,
            batched: link.ends[1 - side].port == BATCHED,
            converter: Arc::new(Unconverted),
        };
        assert!(!topology.joined(&link.ends[0], &link.ends[1]));
        topology.link(&link.ends[0], &link.ends[1], &direction(0), &direction(1));
    }
    (0..)
        .zip(speculations)
        .for_each(|(id, speculation)| topology.set_speculation(FederateId(id), *speculation));
    Arc::new(topology)
}

pub(crate) fn run_setup(topology: Arc<Topology>, limits: Limits) -> RunSetup {
    let pools = Pools::singletons(topology.names().len()).into();
    RunSetup { topology, pools, limits, link_key: (0, 0) }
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

pub(crate) fn networks(opt_outs: OptOuts) -> impl Strategy<Value = Network> {
    let ingredients = (2..9u32).prop_flat_map(|federates| {
        let links = prop::collection::vec(link(federates), 1..14);
        (Just(federates), links, any::<u64>(), prop::option::weighted(0.3, 200..3000u64))
    });
    ingredients.prop_map(move |(federates, mut links, seed, fault_one_in)| {
        let mut linked = Vec::new();
        links.retain(|link| {
            let pairs = link.pairs();
            let overlap = |[x, y]: &[_; 2]| x == y && link.ends[0] != link.ends[1];
            let is_new = pairs.iter().all(|pair| !linked.contains(pair) && !overlap(pair));
            linked.extend(pairs.into_iter().filter(|_| is_new));
            is_new
        });
        let mut random = fastrand::Rng::with_seed(seed);
        let speculation =
            |_| Speculation { rollback: random.u8(..3) > 0, speculative_messages: random.bool() };
        let speculations: Vec<_> =
            (0..federates).filter(|_| opt_outs == OptOuts::Random).map(speculation).collect();
        // Two networks in three have pools, whose members allow the same under Time Warp.
        let label = |id: u32| {
            let allows = speculations.get(id as usize).copied().unwrap_or_default();
            let kind = u32::from(allows.rollback) + 2 * u32::from(allows.speculative_messages);
            PoolLabel {
                region: random.u32(..1 + federates / 3),
                kind: (random.u8(..5) > 0).then_some(kind),
            }
        };
        let pool_labels = (0..federates).filter(|_| seed % 3 > 0).map(label).collect();
        Network { federates, links, speculations, pool_labels, seed, fault_one_in }
    })
}
