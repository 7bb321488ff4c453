//! `examples/network.toml` as a plain event loop with a binary heap, with no kernel and no sandbox.
//! It keeps stock, backlog and fill rate, and nothing else.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Instant;

const HOUR: u64 = 3_600_000_000;
const DAY: u64 = 24 * HOUR;
const WARM_UP: u64 = 30 * DAY;
const UNTIL: u64 = 365 * DAY;
const SHOPS: u32 = 1900;
const DEPOTS: u32 = 95;
const HUBS: u32 = 5;
/// The ids of the sites run through the shops, the depots and the hubs. This one follows them.
const SOURCE: u32 = SHOPS + DEPOTS + HUBS;
/// Stands for the market of the shop that it deals with.
const MARKET: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Shipment { to: u32, units: u32 },
    Order { to: u32, from: u32, units: u32 },
    MarketWakes { shop: u32 },
    Review { depot: u32 },
}

#[derive(Default)]
struct Site {
    on_hand: u32,
    on_order: u32,
    backlog: u32,
    /// Each with its customer and its units.
    backorders: VecDeque<(u32, u32)>,
    changed: u64,
    stock_area: f64,
    backlog_area: f64,
    demand: u64,
    filled_at_once: u64,
}

struct Network {
    now: u64,
    events: BinaryHeap<Reverse<(u64, Event)>>,
    sites: Vec<Site>,
    random: fastrand::Rng,
    messages: u64,
}

/// What one run of the loop gave.
pub(crate) struct Outcome {
    pub(crate) seconds: f64,
    pub(crate) messages: u64,
    /// Means over the shops.
    pub(crate) fill_rate: f64,
    pub(crate) on_hand: f64,
    pub(crate) backlog: f64,
}

impl Network {
    fn schedule(&mut self, delay: u64, event: Event) {
        self.messages += u64::from(matches!(event, Event::Order { .. } | Event::Shipment { .. }));
        self.events.push(Reverse((self.now + delay, event)));
    }

    /// A site, with its time averages brought up to now.
    fn site(&mut self, id: u32) -> &mut Site {
        let site = &mut self.sites[id as usize];
        let span = self.now.saturating_sub(site.changed.max(WARM_UP)) as f64;
        site.stock_area += f64::from(site.on_hand) * span;
        site.backlog_area += f64::from(site.backlog) * span;
        site.changed = self.now;
        site
    }

    fn ship(&mut self, to: u32, units: u32) {
        let delay = match to {
            MARKET => 0,
            ..SHOPS => DAY + self.random.u64(..DAY),
            _ if to < SHOPS + DEPOTS => 3 * DAY,
            _ => 5 * DAY + (-(1.0 - self.random.f64()).ln() * DAY as f64) as u64,
        };
        self.schedule(delay, Event::Shipment { to, units });
    }

    fn review(&mut self, id: u32) {
        let site = &mut self.sites[id as usize];
        let position = i64::from(site.on_hand + site.on_order) - i64::from(site.backlog);
        let (units, supplier, delay) = match id {
            ..SHOPS => (if position <= 15 { 30 - position } else { 0 }, SHOPS + id / 20, 2 * HOUR),
            _ if id < SHOPS + DEPOTS => {
                (600 - position, SHOPS + DEPOTS + (id - SHOPS) / 19, 2 * HOUR)
            }
            _ => (((16_000 - position).div_euclid(5000) + 1) * 5000, SOURCE, DAY),
        };
        if units > 0 {
            site.on_order += units as u32;
            self.schedule(delay, Event::Order { to: supplier, from: id, units: units as u32 });
        }
    }

    /// A Poisson number with a mean of 5, by inversion.
    fn demand(&mut self) -> u32 {
        let mut rest = self.random.f64();
        let mut chance = (-5.0f64).exp();
        let mut units = 0;
        while rest > chance && chance > 0.0 {
            rest -= chance;
            units += 1;
            chance *= 5.0 / f64::from(units);
        }
        units
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::MarketWakes { shop } => {
                let units = self.demand();
                if units > 0 {
                    self.schedule(0, Event::Order { to: shop, from: MARKET, units });
                }
                self.schedule(DAY, event);
            }
            Event::Review { depot } => {
                self.review(depot);
                self.schedule(DAY, event);
            }
            Event::Order { to: SOURCE, from, units } => self.ship(from, units),
            Event::Order { to, from, units } => {
                let is_measured = self.now >= WARM_UP;
                let site = self.site(to);
                let filled = units.min(site.on_hand);
                site.on_hand -= filled;
                if is_measured {
                    site.demand += u64::from(units);
                    site.filled_at_once += u64::from(filled);
                }
                if filled < units {
                    site.backlog += units - filled;
                    site.backorders.push_back((from, units - filled));
                }
                if filled > 0 {
                    self.ship(from, filled);
                }
                if !(SHOPS..SHOPS + DEPOTS).contains(&to) {
                    self.review(to);
                }
            }
            Event::Shipment { to: MARKET, .. } => {}
            Event::Shipment { to, units } => {
                let site = self.site(to);
                site.on_hand += units;
                site.on_order -= units;
                while let site = &mut self.sites[to as usize]
                    && site.on_hand > 0
                    && let Some((customer, wanted)) = site.backorders.pop_front()
                {
                    let filled = wanted.min(site.on_hand);
                    site.on_hand -= filled;
                    site.backlog -= filled;
                    if filled < wanted {
                        site.backorders.push_front((customer, wanted - filled));
                    }
                    self.ship(customer, filled);
                }
            }
        }
    }
}

pub(crate) fn run() -> Outcome {
    let began = Instant::now();
    let stages = [(SHOPS, 30), (DEPOTS, 600), (HUBS, 20_000)];
    let sites = stages
        .into_iter()
        .flat_map(|(count, on_hand)| (0..count).map(move |_| Site { on_hand, ..Site::default() }));
    let mut network = Network {
        now: 0,
        events: BinaryHeap::new(),
        sites: sites.collect(),
        random: fastrand::Rng::with_seed(1),
        messages: 0,
    };
    (0..SHOPS).for_each(|shop| network.schedule(0, Event::MarketWakes { shop }));
    (SHOPS..SHOPS + DEPOTS).for_each(|depot| network.schedule(0, Event::Review { depot }));
    while let Some(Reverse((time, event))) = network.events.pop().filter(|next| next.0.0 < UNTIL) {
        network.now = time;
        network.handle(event);
    }
    network.now = UNTIL;
    let mut mean = |of: fn(&Site) -> f64| {
        (0..SHOPS).map(|shop| of(network.site(shop))).sum::<f64>() / f64::from(SHOPS)
    };
    Outcome {
        fill_rate: mean(|shop| shop.filled_at_once as f64 / shop.demand as f64),
        on_hand: mean(|shop| shop.stock_area / (UNTIL - WARM_UP) as f64),
        backlog: mean(|shop| shop.backlog_area / (UNTIL - WARM_UP) as f64),
        messages: network.messages,
        seconds: began.elapsed().as_secs_f64(),
    }
}
