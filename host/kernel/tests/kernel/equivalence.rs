//! Every mode commits exactly the history that the rules of time prescribe.

use std::cell::Cell;
use std::collections::HashSet;
use std::num::NonZeroUsize;

use hermis_kernel::{
    Digest, Duration, Event, FederateId, Halt, Limits, Mode, Options, Reading, Record, Run,
    Simulation, Statistics, Stress,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::network::{Link, Network, networks, topology};
use crate::oracle::{self, Entry, Story};
use crate::parts::{Forgery, divide};
use crate::scrambler::{Scrambler, word};

const UNTIL: u64 = 300;

fn go<R: Run>(
    run: &mut R,
    legs: &[(u64, Options)],
    records: &mut Vec<Record>,
    statistics: &mut Statistics,
) -> Result<(Vec<Vec<Reading>>, Digest), R::Error> {
    for (until, options) in legs {
        *statistics += run.run(Duration(*until), options, records)?;
    }
    run.results()
}

/// Runs a network in legs, each up to its time with its own options. With a seed, it is in parts.
fn run(
    network: &Network,
    legs: &[(u64, Options)],
    parts: Option<u64>,
) -> (Story, Option<Digest>, Statistics) {
    let topology = topology(network.federates, &network.links, &network.conducts);
    let model = |id| Scrambler::new(network, id, topology.peers(FederateId(id)));
    let models: Vec<_> = (0..network.federates).map(model).collect();
    let overheard: Vec<_> = models.iter().map(|model| model.overheard.clone()).collect();
    let mut records: Vec<Record> = Vec::new();
    let (mut statistics, limits) = (Statistics::default(), Limits::default());
    let results = if let Some(seed) = parts {
        let (results, breaches) =
            divide((topology, limits), models, (seed, None), &mut records, |run, records| {
                go(run, legs, records, &mut statistics)
            });
        assert_eq!(breaches, [""; 0]);
        results
            .map_err(|halt| if let Halt::Fault(fault) = halt { fault } else { panic!("{halt:?}") })
    } else {
        let mut run = Simulation::start(
            hermis_kernel::RunSetup { topology, limits, link_key: (0, 0) },
            models,
            &mut records,
        )
        .unwrap();
        go(&mut run, legs, &mut records, &mut statistics)
    };
    let digest = results.as_ref().ok().map(|results| results.1);
    let end = match results {
        Ok((readings, _)) => Ok(readings.iter().map(|readings| readings[0].value).collect()),
        Err(fault) => Err((fault.at, fault.federate.0)),
    };
    if digest.is_some() {
        let sent = records.iter().filter_map(|record| match &record.event {
            Event::Sent(message) => Some((message.sender.0, word(message))),
            _ => None,
        });
        let sent: HashSet<_> = sent.collect();
        for heard in overheard.iter().flat_map(|words| words.lock().unwrap().clone()) {
            let speculation = network.conducts.get(heard.0 as usize);
            let discreet = speculation.is_some_and(|c| !c.rollback || !c.speculative_messages);
            assert!(!discreet || sent.contains(&heard), "a speculative message leaked");
        }
    }
    let entry = |event| match event {
        Event::Sent(m) => {
            let (port, peer, arrival) = (m.port, m.peer, m.arrival);
            Entry::Sent { to: m.receiver.0, port, peer, arrival, word: word(&m) }
        }
        Event::Observed { value, .. } => Entry::Observed(value),
        Event::Logged { .. } => unreachable!("the model does not log"),
    };
    let entries = records.into_iter().map(|r| (r.at, r.federate.0, entry(r.event))).collect();
    (Story { entries, end }, digest, statistics)
}

fn options(mode: Mode, threads: usize, stress: Option<Stress>) -> Options {
    Options { stress, ..Options::new(mode, NonZeroUsize::new(threads).unwrap()) }
}

/// Checks random networks against the oracle, and adds up what the engine did.
///
/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make a longer or another search.
fn check(mixed: bool, legs: impl Fn(u64) -> Vec<(u64, Options)>) -> Statistics {
    check_in(false, mixed, legs)
}

fn check_in(parts: bool, mixed: bool, legs: impl Fn(u64) -> Vec<(u64, Options)>) -> Statistics {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let total = Cell::new(Statistics::default());
    let outcome =
        TestRunner::new(config).run(&(networks(mixed), any::<u64>()), |(network, seed)| {
            let expected = oracle::story(&network, UNTIL);
            let (story, digest, mut statistics) = run(&network, &legs(seed), parts.then_some(seed));
            let pairs = story.entries.iter().zip(&expected.entries);
            prop_assert_eq!(pairs.clone().find(|(got, expected)| got != expected), None);
            prop_assert_eq!(story.entries.len(), expected.entries.len());
            prop_assert_eq!(story.end, expected.end);
            let reference = run(&network, &[(UNTIL, options(Mode::Sequential, 1, None))], None);
            prop_assert_eq!(digest, reference.1);
            if legs(seed).len() == 1 {
                prop_assert_eq!(statistics.instants, reference.2.instants);
            }
            statistics += total.get();
            total.set(statistics);
            Ok(())
        });
    outcome.unwrap_or_else(|error| panic!("{error}"));
    assert!(total.get().messages > 10_000, "the networks are too quiet: {total:?}");
    total.get()
}

#[test]
fn sequential_follows_the_rules_under_any_slicing() {
    check(false, |seed| {
        let stress =
            (seed % 2 == 0).then_some(Stress { seed, interleave: false, rollbacks: false });
        vec![(UNTIL, options(Mode::Sequential, 1, stress))]
    });
}

#[test]
fn time_warp_follows_the_rules_under_any_interleaving() {
    // No rollback is forced here, so each one comes from a straggler or a cancel.
    let total = check(false, |seed| {
        let stress = Stress { seed, interleave: true, rollbacks: false };
        vec![(UNTIL, options(Mode::Optimistic, 2 + seed as usize % 4, Some(stress)))]
    });
    assert!(total.rollbacks > 10_000, "{total:?}");
    assert!(total.cancelled > total.cancel_messages && total.cancel_messages > 5_000, "{total:?}");
    assert!(total.faults_undone > 10, "{total:?}");
}

#[test]
fn forced_rollbacks_change_nothing() {
    let total = check(false, |seed| {
        let stress = Stress { seed, interleave: seed % 2 == 0, rollbacks: true };
        vec![(UNTIL, options(Mode::Optimistic, 1 + seed as usize % 3, Some(stress)))]
    });
    assert!(total.rollbacks > 10_000, "{total:?}");
}

#[test]
fn time_warp_follows_the_rules_on_real_threads() {
    let total =
        check(false, |seed| vec![(UNTIL, options(Mode::Optimistic, 2 + seed as usize % 2, None))]);
    assert!(total.rollbacks > 0, "{total:?}");
}

#[test]
fn the_conservative_mode_follows_the_rules_with_no_snapshot() {
    let total = check(false, |seed| {
        let stress = (seed % 4 > 0).then_some(Stress { seed, interleave: true, rollbacks: false });
        vec![(UNTIL, options(Mode::Conservative, 2 + seed as usize % 3, stress))]
    });
    assert_eq!((total.snapshots, total.rollbacks), (0, 0));
    assert!(total.null_messages > 10_000, "{total:?}");
}

#[test]
fn federates_may_opt_out_of_rollback_or_of_speculative_messages() {
    let total = check(true, |seed| {
        let stress = Stress { seed, interleave: true, rollbacks: seed % 2 == 0 };
        vec![(UNTIL, options(Mode::Optimistic, 1 + seed as usize % 5, Some(stress)))]
    });
    assert!(total.rollbacks > 10_000 && total.cancelled > 1_000, "{total:?}");
    check(true, |seed| vec![(UNTIL, options(Mode::Optimistic, 2 + seed as usize % 2, None))]);
}

#[test]
fn any_memory_budget_is_enough() {
    let [none, ample] = [0, 1 << 30].map(|memory| {
        check(true, |seed| {
            let stress = Some(Stress { seed, interleave: true, rollbacks: false });
            let mode = if seed % 4 == 0 { Mode::Conservative } else { Mode::Optimistic };
            vec![(UNTIL, Options { memory, ..options(mode, 3, stress) })]
        })
    });
    assert!(none.rollbacks < ample.rollbacks / 2, "{none:?} {ample:?}");
}

#[test]
fn a_run_can_go_on_in_another_mode() {
    check(true, |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let modes = [Mode::Auto, Mode::Sequential, Mode::Conservative, Mode::Optimistic];
        let leg = |until| {
            let stress = Some(Stress { seed: random.u64(..), interleave: true, rollbacks: true });
            (until, options(modes[random.usize(..4)], random.usize(1..5), stress))
        };
        [1 + seed % 100, 130, 131, 200, 250, UNTIL].map(leg).into()
    });
}

#[test]
fn a_run_in_parts_follows_the_rules_however_its_signals_are_held_up() {
    let total = check_in(true, false, |_| vec![(UNTIL, options(Mode::Optimistic, 1, None))]);
    assert!(total.rollbacks > 1_000 && total.cancelled > 1_000, "{total:?}");
    let total = check_in(true, false, |_| vec![(UNTIL, options(Mode::Conservative, 1, None))]);
    assert_eq!((total.snapshots, total.rollbacks), (0, 0));
}

#[test]
fn a_run_in_parts_may_have_opt_outs_legs_and_any_budget() {
    check_in(true, true, |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let leg = |until| {
            let mode = if random.u8(..3) == 0 { Mode::Conservative } else { Mode::Optimistic };
            (until, Options { memory: 1 << random.u8(..30), ..options(mode, 1, None) })
        };
        [1 + seed % 100, 130, 131, UNTIL].map(leg).into()
    });
}

#[test]
fn a_part_refuses_what_its_neighbour_could_not_have_sent() {
    fn set(batch: &mut serde_json::Value, key: &str, value: u32) {
        for item in batch["items"].as_array_mut().unwrap() {
            item.pointer_mut(&format!("/Message/{key}"))
                .into_iter()
                .for_each(|own| *own = value.into());
        }
    }
    let forgeries: [(Forgery, &str); 6] = [
        (|batch| set(batch, "arrival/time", 0), "promised"),
        (|batch| set(batch, "sender", 99), "no link"),
        (|batch| set(batch, "receiver", 99), "no link"),
        (|batch| set(batch, "port", 99), "no link"),
        (|batch| set(batch, "peer", 99), "no link"),
        (|batch| batch["quiet"] = u64::MAX.into(), "promised"),
    ];
    let links = Vec::from_iter((0..8).map(|id| Link::between(id, (id + 1) % 8, 2)));
    let network =
        Network { federates: 8, links, conducts: Vec::new(), seed: 1, fault_rarity: None };
    let topology = topology(8, &network.links, &[]);
    for (forgery, cause) in forgeries {
        let models = (0..8).map(|id| Scrambler::new(&network, id, topology.peers(FederateId(id))));
        let legs = [(UNTIL, options(Mode::Conservative, 1, None))];
        let (results, breaches) = divide(
            (topology.clone(), Limits::default()),
            models.collect(),
            (0, Some(forgery)),
            &mut Vec::new(),
            |run, records| go(run, &legs, records, &mut Statistics::default()),
        );
        assert!(results.is_err() && breaches[0].contains(cause), "{breaches:?}");
    }
}
