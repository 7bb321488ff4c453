//! Guests are put back whole, with no help from them.

use hermis_kernel::{Event, Record, Run, Stress};
use hermis_study::{Mode, Options, Results, Study};

use crate::support::harness::{Case, guest};
use crate::support::probe::Probe;

/// Runs under a repeatable interleaving, and checks that the results are the sequential ones.
fn speculate(case: &Case, seed: u64, rollbacks: bool) -> Results {
    let study = Study::open(&case.path("chain.toml"), &[]).unwrap();
    let threads = 2.try_into().unwrap();
    let stress = Some(Stress { seed, interleave: true, rollbacks });
    let mut records: Vec<Record> = Vec::new();
    let options = Options { stress, ..Options::new(Mode::Optimistic, threads) };
    let results = study.run(&options, &mut records).unwrap_or_else(|error| panic!("{error}"));
    let reference = study.run(&Options::new(Mode::Sequential, threads), &mut ()).unwrap();
    assert_eq!(results.digest, reference.digest);
    assert!(!records.iter().any(|record| matches!(record.event, Event::Logged { .. })));
    results
}

#[test]
fn state_in_a_private_global_and_a_second_memory_rolls_back() {
    // Each counts its 99 instants twice over, and keeps one message going to the other.
    let probe = Probe {
        extra: "(memory $other 1)",
        advance: "(i64.store $other (i32.const 8) (i64.add (i64.load $other (i32.const 8)) (i64.const 1)))
            (global.set $value (i64.add (global.get $value) (i64.load $other (i32.const 8))))
            (call $emit (i64.const 0))",
        ..Probe::default()
    };
    let results = speculate(&probe.case(), 1, true);
    assert!(results.engine.rollbacks > 20, "{results:?}");
    assert_eq!(results.measures["a"]["value"], f64::from(99 * 100 / 2));
}

#[test]
fn memory_that_grew_since_the_snapshot_shrinks_again() {
    let case = Case::market(60, &format!("model = '{}'", guest("hoarder")));
    let results = speculate(&case, 1, true);
    assert!(results.engine.rollbacks > 20, "{results:?}");
    assert_eq!(results.measures["market"]["received"], f64::from(60 * 61 / 2));
}

#[test]
fn a_fault_in_speculation_vanishes_with_all_that_led_to_it() {
    for (failure, days) in [("panic", 300), ("hog", 300), ("spin", 100)] {
        let seller = format!(
            "model = '{}'\nparams.failure = '{failure}'\n[limits]\nmemory = '2MiB'\ntimeout = '0.1s'",
            guest("gambler")
        );
        let results = speculate(&Case::market(days, &seller), 1, false);
        assert!(results.engine.faults_undone > 0, "{failure}: {results:?}");
        assert_eq!(results.measures["seller"]["days"], f64::from(days));
        assert_eq!(results.measures["market"]["received"], 0.0);
    }
}

#[test]
fn verify_names_the_first_message_that_depends_on_the_horizon() {
    let case =
        Probe::advancing("(call $emit (i64.rem_u (local.get $until) (i64.const 1000)))").case();
    let phrases = ["message ", "differs", "sequential, random slices: at ", "sent token {} to `"];
    case.hermis(&["verify", "chain.toml"]).failure(1, &phrases);
}

#[test]
fn verify_names_a_measure_that_depends_on_the_horizon() {
    let advance = "(global.set $value (i64.add (global.get $value) (local.get $until)))
        (call $emit (i64.const 0))";
    let outcome = Probe::advancing(advance).case().hermis(&["verify", "chain.toml"]);
    outcome.failure(1, &["the measure `a.value` differs"]);
}

#[test]
fn verify_finds_a_model_whose_results_depend_on_being_observed() {
    let start = "(global.set $value (i64.extend_i32_u (local.get 11)))";
    let outcome = Probe { start, ..Probe::default() }.case().hermis(&["verify", "chain.toml"]);
    outcome.failure(1, &["the measure `a.value` differs", "with no time series"]);
}

#[test]
fn a_snapshot_costs_the_pages_that_changed() {
    use hermis_kernel::{Duration, Federate, FederateId};
    use hermis_sandbox::{Guest, Limits, Sandbox};

    // At 1 s it writes to 100 of its 16,000 pages.
    let probe = Probe {
        extra: "(memory $wide 1000)",
        advance: "(loop (i32.store $wide (local.get $bytes) (i32.const 1))
            (br_if 0 (i32.lt_u (local.tee $bytes (i32.add (local.get $bytes) (i32.const 8192))) (i32.const 819200))))",
        ..Probe::default()
    };
    let study = Study::open(&probe.case().path("chain.toml"), &[]).unwrap();
    let model = Sandbox::new(Limits::default(), None).unwrap().load(&probe.component()).unwrap();
    let guests = study.plan().ids().map(|id| Guest::new(&model, study.setup(1, id)).unwrap());
    let mut run =
        hermis_kernel::Simulation::start(study.plan().run_setup(1), guests.collect(), &mut ())
            .unwrap();
    let (first, bytes) = run.federate(FederateId(0)).save(None);
    assert!(bytes < 4 * 4096, "{bytes}");
    run.run(Duration(2_000_000), &Options::new(Mode::Sequential, 1.try_into().unwrap()), &mut ())
        .unwrap();
    let (_, bytes) = run.federate(FederateId(0)).save(Some(&first));
    assert!((100 * 4096..104 * 4096).contains(&bytes), "{bytes}");
}
