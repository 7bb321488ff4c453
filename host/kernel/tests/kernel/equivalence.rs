//! Every mode commits exactly the history that the rules of time prescribe.

use std::cell::Cell;
use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering;

use hermis_kernel::{
    Digest, Duration, Event, FederateId, Halt, Limits, Mode, Options, Pools, Readings, Record, Run,
    RunSetup, Simulation, Statistics, Stress,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::network::{Link, Network, OptOuts, networks, run_setup, topology};
use crate::oracle::{self, Entry, Failure, History, HistoryEntry};
use crate::partitions::{Tampering, run_distributed};
use crate::pool::Instance;
use crate::scrambler::{Scrambler, SentWord, word};

const UNTIL: u64 = 300;

/// One call to [`Run::run`].
struct Leg {
    until: u64,
    options: Options,
}

/// A whole run as one leg.
fn one_leg(options: Options) -> Vec<Leg> {
    vec![Leg { until: UNTIL, options }]
}

#[derive(Clone, Copy)]
enum Layout {
    Local,
    /// The federates are in partitions, which the seed of the run chooses.
    Distributed,
}

struct Outcome {
    history: History,
    /// The digest is absent if the run ended with a fault.
    digest: Option<Digest>,
    statistics: Statistics,
    /// The rollbacks of pools that have several members.
    pool_rollbacks: u64,
}

fn run_legs<R: Run>(
    run: &mut R,
    legs: &[Leg],
    records: &mut Vec<Record>,
    statistics: &mut Statistics,
) -> Result<(Vec<Readings>, Digest), R::Error> {
    for Leg { until, options } in legs {
        *statistics += run.run(Duration(*until), options, records)?;
    }
    run.results()
}

/// The set-up of a network, and an instance for each of its pools.
fn instantiate(network: &Network) -> (RunSetup, Vec<Instance>) {
    let topology = topology(network.federates, &network.links, &network.speculations);
    let mut setup = run_setup(topology.clone(), Limits::default());
    if !network.pool_labels.is_empty() {
        setup.pools = Pools::from_labels(network.pool_labels.clone()).into();
    }
    let model = |id: &FederateId| Scrambler::new(network, id.0, topology.peers(*id));
    let instances = setup.pools.all().map(|members| Instance {
        members: members.iter().map(model).collect(),
        is_pool: setup.pools.labels()[members[0].index()].kind.is_some(),
        restores: Default::default(),
    });
    (setup.clone(), instances.collect())
}

/// Runs a network, and checks that no speculative message has left a federate or pool that may not
/// send one.
fn run(network: &Network, legs: &[Leg], layout: Layout, seed: u64) -> Outcome {
    let (setup, models) = instantiate(network);
    let pools = setup.pools.clone();
    let received_by = |instance: &Instance| {
        Vec::from_iter(instance.members.iter().map(|model| model.ever_received.clone()))
    };
    let ever_received: Vec<_> = models.iter().map(received_by).collect();
    let shared_pools = models.iter().filter(|instance| instance.members.len() > 1);
    let restores = Vec::from_iter(shared_pools.map(|instance| instance.restores.clone()));
    let mut records: Vec<Record> = Vec::new();
    let mut statistics = Statistics::default();
    let results = match layout {
        Layout::Distributed => {
            let outcome =
                run_distributed(setup, models, seed, None, &mut records, |run, records| {
                    run_legs(run, legs, records, &mut statistics)
                });
            assert_eq!(outcome.violations, [""; 0]);
            outcome.result.map_err(|halt| {
                if let Halt::Fault(fault) = halt { fault } else { panic!("{halt:?}") }
            })
        }
        Layout::Local => {
            let mut run = Simulation::start(setup, models, &mut records).unwrap();
            run_legs(&mut run, legs, &mut records, &mut statistics)
        }
    };
    let digest = results.as_ref().ok().map(|(_, digest)| *digest);
    let end = match results {
        Ok((readings, _)) => {
            Ok(readings.iter().map(|readings| readings.values()["state"]).collect())
        }
        Err(fault) => Err(Failure { at: fault.at, federate: fault.federate.0 }),
    };
    if digest.is_some() {
        let committed = records.iter().filter_map(|record| match &record.event {
            Event::Sent(message) => Some(SentWord::of(message)),
            _ => None,
        });
        let committed: HashSet<_> = committed.collect();
        for (pool, lists) in (0..).zip(&ever_received) {
            for received in lists.iter().flat_map(|words| words.lock().unwrap().clone()) {
                let speculation = network.speculations.get(received.sender as usize);
                let may_speculate = pools.place(FederateId(received.sender)).pool == pool
                    || speculation
                        .is_none_or(|allows| allows.rollback && allows.speculative_messages);
                assert!(
                    may_speculate || committed.contains(&received),
                    "a speculative message leaked"
                );
            }
        }
    }
    let history_entry = |Record { at, federate, event }: Record| {
        let entry = match event {
            Event::Sent(message) => Entry::Sent {
                to: message.receiver.0,
                port: message.port,
                peer: message.peer,
                arrival: message.arrival,
                word: word(&message),
            },
            Event::Observed { value, .. } => Entry::Observed(value),
            Event::Logged { .. } => unreachable!("the model does not log"),
        };
        HistoryEntry { at, federate: federate.0, entry }
    };
    let entries = records.into_iter().map(history_entry).collect();
    let pool_rollbacks = restores.iter().map(|count| count.load(Ordering::Relaxed)).sum();
    Outcome { history: History { entries, end }, digest, statistics, pool_rollbacks }
}

fn options(mode: Mode, threads: usize, stress: Option<Stress>) -> Options {
    Options { stress, ..Options::new(mode, NonZeroUsize::new(threads).unwrap()) }
}

fn check_local(opt_outs: OptOuts, legs: impl Fn(u64) -> Vec<Leg>) -> Statistics {
    check(Layout::Local, opt_outs, legs)
}

/// Checks random networks against the oracle, and returns the sum of their statistics. `legs`
/// chooses the legs of each run from a seed.
///
/// Set `PROPTEST_CASES` for a longer search, and `PROPTEST_RNG_SEED` for a different one.
fn check(layout: Layout, opt_outs: OptOuts, legs: impl Fn(u64) -> Vec<Leg>) -> Statistics {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let total = Cell::new(Statistics::default());
    let all_pool_rollbacks = Cell::new(0);
    let outcome =
        TestRunner::new(config).run(&(networks(opt_outs), any::<u64>()), |(network, seed)| {
            let expected = oracle::history(&network, UNTIL);
            let Outcome { history, digest, mut statistics, pool_rollbacks } =
                run(&network, &legs(seed), layout, seed);
            let pairs = history.entries.iter().zip(&expected.entries);
            prop_assert_eq!(pairs.clone().find(|(got, expected)| got != expected), None);
            prop_assert_eq!(history.entries.len(), expected.entries.len());
            prop_assert_eq!(history.end, expected.end);
            let sequential = one_leg(options(Mode::Sequential, 1, None));
            let unpooled = Network { pool_labels: Vec::new(), ..network.clone() };
            let reference = run(&unpooled, &sequential, Layout::Local, seed);
            prop_assert_eq!(digest, reference.digest);
            if legs(seed).len() == 1 {
                prop_assert_eq!(statistics.instants, reference.statistics.instants);
            }
            all_pool_rollbacks.set(all_pool_rollbacks.get() + pool_rollbacks);
            statistics += total.get();
            total.set(statistics);
            Ok(())
        });
    outcome.unwrap_or_else(|error| panic!("{error}"));
    assert!(total.get().messages > 10_000, "the networks are too quiet: {total:?}");
    assert!(
        total.get().rollbacks < 10_000 || all_pool_rollbacks.get() > 100,
        "{all_pool_rollbacks:?}"
    );
    total.get()
}

#[test]
fn sequential_follows_the_rules_under_any_slicing() {
    check_local(OptOuts::None, |seed| {
        let stress =
            (seed % 2 == 0).then_some(Stress { seed, interleave: false, rollbacks: false });
        one_leg(options(Mode::Sequential, 1, stress))
    });
}

#[test]
fn time_warp_follows_the_rules_under_any_interleaving() {
    // No rollback is forced here, so each one comes from a straggler or a cancel.
    let total = check_local(OptOuts::None, |seed| {
        let stress = Stress { seed, interleave: true, rollbacks: false };
        one_leg(options(Mode::Optimistic, 2 + seed as usize % 4, Some(stress)))
    });
    assert!(total.rollbacks > 10_000, "{total:?}");
    assert!(total.cancelled > total.cancel_messages && total.cancel_messages > 5_000, "{total:?}");
    assert!(total.faults_undone > 10, "{total:?}");
}

#[test]
fn forced_rollbacks_change_nothing() {
    let total = check_local(OptOuts::None, |seed| {
        let stress = Stress { seed, interleave: seed % 2 == 0, rollbacks: true };
        one_leg(options(Mode::Optimistic, 1 + seed as usize % 3, Some(stress)))
    });
    assert!(total.rollbacks > 10_000, "{total:?}");
}

#[test]
fn time_warp_follows_the_rules_on_real_threads() {
    let total = check_local(OptOuts::None, |seed| {
        one_leg(options(Mode::Optimistic, 2 + seed as usize % 2, None))
    });
    assert!(total.rollbacks > 0, "{total:?}");
}

#[test]
fn the_conservative_mode_follows_the_rules_with_no_snapshot() {
    let total = check_local(OptOuts::None, |seed| {
        let stress = (seed % 4 > 0).then_some(Stress { seed, interleave: true, rollbacks: false });
        one_leg(options(Mode::Conservative, 2 + seed as usize % 3, stress))
    });
    assert_eq!((total.snapshots, total.rollbacks), (0, 0));
    assert!(total.null_messages > 10_000, "{total:?}");
}

#[test]
fn federates_may_opt_out_of_rollback_or_of_speculative_messages() {
    let total = check_local(OptOuts::Random, |seed| {
        let stress = Stress { seed, interleave: true, rollbacks: seed % 2 == 0 };
        one_leg(options(Mode::Optimistic, 1 + seed as usize % 5, Some(stress)))
    });
    assert!(total.rollbacks > 10_000 && total.cancelled > 1_000, "{total:?}");
    check_local(OptOuts::Random, |seed| {
        one_leg(options(Mode::Optimistic, 2 + seed as usize % 2, None))
    });
}

#[test]
fn any_memory_budget_is_enough() {
    let [none, ample] = [0, 1 << 30].map(|memory| {
        check_local(OptOuts::Random, |seed| {
            let stress = Some(Stress { seed, interleave: true, rollbacks: false });
            let mode = if seed % 4 == 0 { Mode::Conservative } else { Mode::Optimistic };
            one_leg(Options { memory, ..options(mode, 3, stress) })
        })
    });
    assert!(none.rollbacks < ample.rollbacks / 2, "{none:?} {ample:?}");
}

#[test]
fn a_run_can_go_on_in_another_mode() {
    check_local(OptOuts::Random, |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let modes = [Mode::Auto, Mode::Sequential, Mode::Conservative, Mode::Optimistic];
        let leg = |until| {
            let stress = Some(Stress { seed: random.u64(..), interleave: true, rollbacks: true });
            Leg { until, options: options(modes[random.usize(..4)], random.usize(1..5), stress) }
        };
        [1 + seed % 100, 130, 131, 200, 250, UNTIL].map(leg).into()
    });
}

#[test]
fn a_run_resumes_from_its_image_in_any_mode() {
    let config =
        Config { failure_persistence: None, rng_seed: RngSeed::Fixed(1), ..Config::default() };
    let outcome = TestRunner::new(config).run(
        &(networks(OptOuts::Random), any::<u64>()),
        |(network, seed)| {
            let network = Network { fault_one_in: None, ..network };
            let stress = Some(Stress { seed, interleave: true, rollbacks: true });
            let (setup, instances) = instantiate(&network);
            let mut first = Simulation::start(setup.clone(), instances, &mut ()).unwrap();
            first
                .run(Duration(1 + seed % 200), &options(Mode::Optimistic, 2, stress), &mut ())
                .unwrap();
            let image =
                serde_json::from_value(serde_json::to_value(first.image()).unwrap()).unwrap();
            let mut resumed =
                Simulation::resume(setup, first.into_federates().collect(), image, &|_| true)
                    .unwrap();
            let mode = [Mode::Sequential, Mode::Conservative, Mode::Optimistic][seed as usize % 3];
            resumed.run(Duration(UNTIL), &options(mode, 3, stress), &mut ()).unwrap();
            let whole =
                run(&network, &one_leg(options(Mode::Sequential, 1, None)), Layout::Local, seed);
            prop_assert_eq!(Some(resumed.results().unwrap().1), whole.digest);
            Ok(())
        },
    );
    outcome.unwrap_or_else(|error| panic!("{error}"));
}

#[test]
fn a_distributed_run_follows_the_rules_however_its_signals_are_delayed() {
    let total =
        check(Layout::Distributed, OptOuts::None, |_| one_leg(options(Mode::Optimistic, 1, None)));
    assert!(total.rollbacks > 1_000 && total.cancelled > 1_000, "{total:?}");
    let total = check(Layout::Distributed, OptOuts::None, |_| {
        one_leg(options(Mode::Conservative, 1, None))
    });
    assert_eq!((total.snapshots, total.rollbacks), (0, 0));
}

#[test]
fn a_distributed_run_may_have_opt_outs_legs_and_any_budget() {
    check(Layout::Distributed, OptOuts::Random, |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let leg = |until| {
            let mode = if random.u8(..3) == 0 { Mode::Conservative } else { Mode::Optimistic };
            Leg {
                until,
                options: Options { memory: 1 << random.u8(..30), ..options(mode, 1, None) },
            }
        };
        [1 + seed % 100, 130, 131, UNTIL].map(leg).into()
    });
}

#[test]
fn a_partition_refuses_what_its_neighbour_could_not_have_sent() {
    fn set(batch: &mut serde_json::Value, key: &str, value: u32) {
        for item in batch["items"].as_array_mut().unwrap() {
            item.pointer_mut(&format!("/Message/{key}"))
                .into_iter()
                .for_each(|field| *field = value.into());
        }
    }
    let tamperings: [(Tampering, &str); 7] = [
        (|batch| set(batch, "rollback_tag", 0), "no link"),
        (|batch| set(batch, "arrival/time", 0), "promised"),
        (|batch| set(batch, "sender", 99), "no link"),
        (|batch| set(batch, "receiver", 99), "no link"),
        (|batch| set(batch, "port", 99), "no link"),
        (|batch| set(batch, "peer", 99), "no link"),
        (|batch| batch["null_message"] = u64::MAX.into(), "promised"),
    ];
    let links = Vec::from_iter((0..8).map(|id| Link::between(id, (id + 1) % 8, 2)));
    let network = Network {
        federates: 8,
        links,
        speculations: Vec::new(),
        pool_labels: Vec::new(),
        seed: 1,
        fault_one_in: None,
    };
    for (tampering, cause) in tamperings {
        let (setup, instances) = instantiate(&network);
        let legs = one_leg(options(Mode::Conservative, 1, None));
        let outcome = run_distributed(
            setup,
            instances,
            0,
            Some(tampering),
            &mut Vec::new(),
            |run, records| run_legs(run, &legs, records, &mut Statistics::default()),
        );
        let violations = outcome.violations;
        assert!(outcome.result.is_err() && violations[0].contains(cause), "{violations:?}");
    }
}
