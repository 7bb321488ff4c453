//! Over random networks of the standard models, no unit and no order is made or lost on the way.

use std::collections::HashMap;

use fastrand::Rng;
use hermis_kernel::{Statistics, Stress};
use hermis_sdk::__private::decode;
use hermis_sdk::entities::{Order, Shipment};
use hermis_study::{Event, Interest, Mode, Observer, Options, Override, Pooling, Record, Study};

use crate::support::harness::Case;

const NETWORKS: u64 = 150;
const PRODUCTS: [&str; 2] = ["a", "b"];

/// Lines for [`Case::brief`], and the units that are on hand or on their way at the start.
#[derive(Default)]
struct Network {
    lines: String,
    opening: f64,
}

/// One of some alternatives, which are parted by `;`.
fn pick<'a>(random: &mut Rng, alternatives: &'a str) -> &'a str {
    random.choice(Vec::from_iter(alternatives.split(';'))).unwrap()
}

impl Network {
    /// Layers of sites between markets and suppliers. Each buys from one or two in the next.
    fn new(random: &mut Rng) -> Self {
        let mut network = Self::default();
        let mut sellers = vec!["source".to_owned()];
        network.add(
            random,
            "source",
            "supplier",
            "lead-time = 'exponential(1d)', shelf-life = '9d'",
        );
        network.lines += "idle demand | quantity = 0\nidle.supplier source.customer\n";
        for layer in (0..random.u32(2..5)).rev() {
            let names = Vec::from_iter((0..random.u32(1..4)).map(|site| format!("s{layer}{site}")));
            for name in &names {
                let sourcing = network.link(random, name, &sellers);
                match (layer, random.u32(..4)) {
                    (0, _) => network.market(random, name, &sourcing),
                    (_, kind) => network.site(random, name, &sourcing, kind == 0),
                }
            }
            sellers = names;
        }
        network
    }

    fn add(&mut self, random: &mut Rng, name: &str, model: &str, params: &str) {
        self.lines += &format!("{name} {model} | {params}\n");
        if model != "demand" && random.u32(..4) == 0 {
            self.lines += &format!(
                "{name}-out disruption | uptime = 'exponential(8d)', duration = '2d'
                {name}-out.site {name}.disruption\n"
            );
        }
    }

    /// Links a buyer to some sellers, and gives its `sourcing`.
    fn link(&mut self, random: &mut Rng, buyer: &str, sellers: &[String]) -> String {
        let count = random.usize(1..3);
        let partners = Vec::from_iter(random.choose_multiple(sellers, count).into_iter().map(|seller| {
            let delays = pick(random, ";return-delay = '2d',;delay = '3h', return-delay = 'exponential(2d)',");
            let van = format!("{buyer}-{seller}");
            let carried = random.u32(..4) == 0;
            let via = if carried { format!("via = '{van}'") } else { String::new() };
            self.lines += &format!("{buyer}.supplier {seller}.customer | {delays} {via}\n");
            if carried {
                let fleet = pick(random, ";vehicles = 2, capacity = 7.3, travel = '5h';minimum-load = 6, timetable = '1d'");
                self.add(random, &van, "carrier", fleet);
            }
            if carried { van } else { seller.clone() }
        }));
        match &partners[..] {
            [a, b] if random.bool() => format!("sourcing = {{ {a} = 0.3, {b} = 0.7 }}"),
            _ => format!("sourcing = {partners:?}"),
        }
    }

    fn market(&mut self, random: &mut Rng, name: &str, sourcing: &str) {
        let quantity = pick(random, "'poisson(3)';'uniform(0, 5)';0.1");
        let more = pick(random, ";every = 'exponential(1d)';shortage = 'lost'");
        let params = format!(
            "products = {{ a = {{}}, b = {{}} }}, quantity = {quantity}, {sourcing}, {more}"
        );
        self.add(random, name, "demand", &params);
    }

    fn site(&mut self, random: &mut Rng, name: &str, sourcing: &str, factory: bool) {
        let policy = pick(
            random,
            "'base-stock(9)';'min-max(3, 14)';'reorder-quantity(4, 6)';'order-on-demand';\
            'fixed-quantity(4)', review = '1d';'moving-average(3, 2, 1)';'smoothed(0.4, 3)', review = '2d'",
        );
        let initial = f64::from(random.u32(..20)) / 2.0;
        let options = [
            "shortage = 'lost',",
            "shipments = 'whole',",
            "shelf-life = '4d',",
            "pack-size = 2.5,",
            "minimum-order = 4,",
        ];
        let options = String::from_iter(options.into_iter().filter(|_| random.u32(..4) == 0));
        let own = match factory {
            true => pick(
                random,
                "unit-time = '1h', bill = { a = 1, b = 0.3 };\
                unit-time = 'exponential(2h)', bill.a = 2, batch = 3, machines = 2, shifts = 'mon-fri 06:00-22:00'",
            ),
            false => "",
        };
        let params = format!(
            "products = {{ a = {{}}, b = {{}} }}, policy = {policy}, initial = {initial}, {sourcing}, {options} {own}"
        );
        self.add(random, name, if factory { "factory" } else { "stock" }, &params);
        self.opening += initial * PRODUCTS.len() as f64;
    }
}

/// What the trace says is where at the end of a run.
struct Ledger<'a> {
    study: &'a Study,
    levels: HashMap<(u32, u32, String), f64>,
    goods_in_flight: f64,
    /// Orders and refusals.
    word_in_flight: f64,
}

impl Observer for Ledger<'_> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: None }
    }

    fn record(&mut self, record: Record) {
        let plan = self.study.plan();
        match record.event {
            Event::Observed { measure, label, value } => {
                assert!(value >= 0.0, "a level or time is negative");
                self.levels.insert((record.federate.0, measure, label), value);
            }
            Event::Sent(message) if message.arrival.time() >= plan.experiment.until.0 => {
                match &*plan.federate(message.receiver).descriptor.classes[message.class as usize]
                    .name
                {
                    "order" => self.word_in_flight += decode::<Order>(&message.payload).quantity,
                    "shipment" => {
                        let goods: Shipment = decode(&message.payload);
                        self.goods_in_flight += goods.quantity;
                        self.word_in_flight += goods.refused.unwrap_or(0.0);
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }
}

impl Ledger<'_> {
    /// The sum of a level over all federates and products.
    fn level(&self, name: &str) -> f64 {
        let plan = self.study.plan();
        let measures = |id| &plan.federate(hermis_kernel::FederateId(id)).descriptor.measures;
        let named =
            self.levels.iter().filter(|((id, m, _), _)| measures(*id)[*m as usize].name == name);
        named.map(|(_, value)| value).sum()
    }
}

#[test]
fn every_unit_is_on_hand_in_transit_delivered_or_wasted() {
    let mut seen = [0.0; 5];
    for seed in 0..NETWORKS {
        let network = Network::new(&mut Rng::with_seed(seed));
        let case = Case::brief("40.5d", &network.lines);
        let study = Study::open(&case.path("chain.toml"), &[]).unwrap();
        let (levels, goods_in_flight, word_in_flight) = Default::default();
        let mut ledger = Ledger { study: &study, levels, goods_in_flight, word_in_flight };
        let options = |mode| Options::new(mode, 2.try_into().unwrap());
        let results = study.run(&options(Mode::Sequential), &mut ledger).unwrap();
        for mode in [Mode::Conservative, Mode::Optimistic] {
            assert_eq!(
                study.run(&options(mode), &mut ()).unwrap().digest,
                results.digest,
                "{seed}"
            );
        }
        let total = |prefix: &str, name: &str| -> f64 {
            let federates = results.measures.iter().filter(|(own, _)| own.starts_with(prefix));
            federates.filter_map(|(_, measures)| measures.get(name)).sum()
        };
        let balance = |left: f64, right: f64| {
            assert!((left - right).abs() < 1e-6, "{left} is not {right} for\n{}", network.lines);
        };

        let in_transit = ledger.goods_in_flight + ledger.level("waiting");
        let on_hand = ledger.level("on-hand") + ledger.level("materials");
        let [made, consumed, waste] = ["made", "consumed", "waste"].map(|name| total("", name));
        balance(
            network.opening + total("source", "shipped") + made,
            on_hand + in_transit + total("s0", "received") + waste + consumed,
        );
        let on_order = ledger.level("on-order");
        balance(total("", "ordered"), total("", "received") + total("", "refused") + on_order);
        balance(on_order, ledger.level("backorders") + in_transit + ledger.word_in_flight);

        let mut shares = results.measures.values().flat_map(|values| values.iter());
        assert!(
            shares.all(
                |(name, value)| !name.contains("rate") && name != "utilisation" || value <= 1.0
            )
        );
        let parts = [made, waste, in_transit, total("", "refused"), total("", "carried")];
        seen.iter_mut().zip(parts).for_each(|(seen, part)| *seen += f64::from(part > 0.0));
    }
    assert!(seen.iter().all(|networks| *networks > NETWORKS as f64 / 5.0), "{seen:?}");
}

/// `RANDOM_COMPOSITES` makes a longer search.
#[test]
fn random_networks_give_one_digest_in_every_mode() {
    let count = std::env::var("RANDOM_COMPOSITES").map_or(100, |count| count.parse().unwrap());
    let first = Case::market(1, "model = 'std:supplier'");
    let (first, mut totals) =
        (Study::open(&first.path("chain.toml"), &[]).unwrap(), Statistics::default());
    let mut pool_rollbacks = 0;
    for seed in 0..count {
        let lines = Network::new(&mut Rng::with_seed(!seed)).lines;
        let text: toml::Table = Case::brief("20d", &lines).read("chain.toml").parse().unwrap();
        // Whole tables are replaced, so that no model is loaded again.
        let changes = Vec::from_iter(
            text.iter().map(|(key, table)| Override::set(&format!("{key}={table}"))),
        );
        let study = first.reopen(&changes).unwrap();
        let stress = Some(Stress { seed, interleave: true, rollbacks: true });
        let ways = [Mode::Sequential, Mode::Conservative, Mode::Optimistic, Mode::Auto]
            .map(|mode| (mode, None));
        let ways = ways.into_iter().chain([(Mode::Optimistic, stress)]);
        let mut digests = Vec::new();
        for (mode, stress) in ways {
            for pooling in [Pooling::Isolated, Pooling::Usual, Pooling::Widest] {
                let options =
                    Options { stress, pooling, ..Options::new(mode, 2.try_into().unwrap()) };
                let results = study.replicate(seed + 1, &options, &mut ()).unwrap();
                totals += results.engine;
                pool_rollbacks +=
                    if pooling == Pooling::Widest { results.engine.rollbacks } else { 0 };
                digests.push((results.digest, results.engine.instants));
            }
        }
        assert!(digests.iter().all(|digest| *digest == digests[0]), "{seed}: {lines}");
    }
    println!("{totals:?}");
    assert!(totals.messages > 1500 * count && pool_rollbacks > 20 * count);
}
