//! Runs that are killed, and go on from their checkpoints.

use hermis_study::{Checkpointing, Mode, Options, Study};

use crate::signing_and_sealing::{COST, KEYS, TERMS, each_file, has, has_no_marker};
use crate::support::harness::{Case, MODES, guest};
use crate::support::nats::essence;
use crate::support::server::eventually;

const KEPT: [&str; 2] = ["--checkpoint=kept", "--checkpoint-every=1ms"];
const STATE: &str = "kept/unfinished/0-1.state";

impl Case {
    /// Begins a run, and kills it once a file has been written so many times.
    fn kill(&self, arguments: &[&str], file: &str, times: usize) {
        let read = || std::fs::read(self.path(file)).ok();
        let (mut last, mut seen, mut run) = (read(), 0, self.begin(arguments));
        eventually(|| {
            assert!(run.is_running(), "it ended first: {}", self.read("stderr"));
            let now = read();
            seen += usize::from(now.is_some() && now != last);
            last = now;
            seen >= times
        });
    }
}

#[test]
fn a_run_that_is_killed_in_each_mode_in_turn_ends_as_an_unbroken_one() {
    let case = Case::copy("examples/blood-supply.toml");
    let run = ["--until=600d", "--replications=2", "--trace"];
    let whole = case.json(&[&run[..], &["--out=whole"]].concat());
    let broken = [&run[..], &KEPT, &["--out=broken", "--resume"]].concat();
    for (times, mode) in (1..).zip(MODES) {
        case.kill(&[&broken, mode].concat(), STATE, times);
    }
    // Rows that came after the last checkpoint are dropped.
    let rows = case.read("kept/unfinished/0-1.trace");
    let case = case.with("kept/unfinished/0-1.trace", rows + "half a ro");
    assert_eq!(essence(case.json(&broken)), essence(whole));
    for file in ["series.csv", "trace.csv", "summary.csv"] {
        assert!(
            case.read(&format!("whole/{file}")) == case.read(&format!("broken/{file}")),
            "{file}"
        );
    }
    let charts =
        |folder| case.read(&format!("{folder}/report.html")).split("<svg").nth(2).map(String::from);
    assert!(charts("whole").is_some() && charts("whole") == charts("broken"));
    assert_eq!(std::fs::read_dir(case.path("kept")).unwrap().count(), 0);
}

#[test]
fn it_goes_on_from_its_checkpoint_and_does_not_begin_again() {
    let case =
        Case::market(200_000, &format!("model = '{}'\nparams.act = 'warn'", guest("secretive")));
    let stop = "--set=experiment.stop={ when = 'seller.shipped >= 150000', every = '1000d' }";
    let flags = [&KEPT[..], &[stop, "--threads=1"]].concat();
    case.kill(&flags, STATE, 2);
    case.run(&flags).failure(2, &["unfinished experiment", "--resume"]);
    let resumed = case.run(&[&flags[..], &["--resume", "--json", "--log=debug"]].concat());
    assert!(!resumed.stderr.contains("[0s seller]") && resumed.stderr.contains("[149999d seller]"));
    let results = serde_json::from_str(&resumed.success()).unwrap();
    crate::support::harness::holds(&results, &[("seller.shipped", 150_000.0)]);
    assert_eq!(essence(results), essence(case.json(&[stop, "--log=off"])));
}

#[test]
fn a_checkpoint_that_is_damaged_or_of_other_models_is_refused() {
    let case = Case::market(2_000_000, "model = 'mill.wasm'")
        .with("mill.wasm", std::fs::read(guest("secretive")).unwrap());
    let flags = [&KEPT[..], &["--log=off", "--resume"]].concat();
    case.kill(&[&flags[..], &["--seed=2"]].concat(), STATE, 1);
    let other = std::fs::read(case.path(STATE)).unwrap();
    case.run(&flags).failure(2, &["begun with other arguments", "--force"]);
    std::fs::remove_dir_all(case.path("kept")).unwrap();
    case.kill(&[&flags[..], &["--set=link.0.delay=1h"]].concat(), STATE, 1);
    let slower = std::fs::read(case.path(STATE)).unwrap();
    std::fs::remove_dir_all(case.path("kept")).unwrap();
    case.kill(&flags, STATE, 1);
    let sound = std::fs::read(case.path(STATE)).unwrap();
    let flipped = |at: usize| {
        Vec::from_iter(sound.iter().enumerate().map(|(index, byte)| byte ^ u8::from(index == at)))
    };
    let newer = [b"hermis-checkpoint 3", &sound[19..]].concat();
    for (bytes, cause) in [
        (Vec::new(), "is damaged"),
        (sound[..sound.len() - 1].to_vec(), "is damaged"),
        (flipped(3), "is damaged"),
        (flipped(25), "is damaged"),
        (flipped(sound.len() / 2), "is damaged"),
        (newer, "has format 3"),
        (other, "other models, parameters or keys"),
        (slower, "other models, parameters or keys"),
    ] {
        std::fs::write(case.path(STATE), &bytes).unwrap();
        case.run(&flags).failure(2, &["0-1.state", cause]);
        assert!(std::fs::read(case.path(STATE)).unwrap() == bytes);
    }
    let case = case.with(STATE, &sound).with("mill.wasm", std::fs::read(guest("hoarder")).unwrap());
    case.run(&flags).failure(2, &["mill.wasm has changed since"]);
    case.run(&[KEPT[0], "--force", "--until=5d"]).success();
}

#[test]
fn an_error_loses_no_checkpoint_and_no_file_of_the_users_is_replaced() {
    let case = Case::market(100_000, "model = 'std:supplier'");
    let flags = [&KEPT[..], &["--out=out", "--series=0"]].concat();
    case.run(&["--until=1d", "--out=out"]).success();
    case.kill(&[&flags[..], &["--force"]].concat(), STATE, 1);
    let (sound, resume) =
        (std::fs::read(case.path(STATE)).unwrap(), [&flags[..], &["--resume"]].concat());
    let case = case.with(STATE, "");
    case.run(&resume).failure(2, &["is damaged"]);
    let case = case.with(STATE, sound);
    crate::support::harness::holds(&case.json(&resume), &[("seller.shipped", 100_000.0)]);

    std::fs::create_dir_all(case.path("own/unfinished")).unwrap();
    let case = case.with("own/unfinished/series.csv", "mine");
    case.run(&["--checkpoint=own"]).failure(2, &["series.csv exists already"]);
    assert_eq!(case.read("own/unfinished/series.csv"), "mine");
}

#[test]
fn a_sealed_models_state_stays_sealed() {
    let case = Case::market(100_000, "model = 'mill.hpk'")
        .with_keys()
        .with("costs.csv", format!("cost\n{COST}\n"));
    case.pack(&guest("secretive"), TERMS, "mill.hpk").success();
    let flags = [&KEPT[..], &KEYS, &["--resume"]].concat();
    case.kill(&flags, STATE, 2);
    each_file(&case.path("kept"), &mut |path, bytes| has_no_marker(bytes, path));
    assert_eq!(essence(case.json(&flags)), essence(case.json(&KEYS)));

    // The same search does find the figures of a model that is not sealed.
    let (model, costs) = (
        format!("--set=seller.model={}", guest("secretive")),
        format!("--set=seller.marker-costs=[{COST}]"),
    );
    case.kill(&[&flags[..], &[&model, &costs, "--log=off"]].concat(), STATE, 1);
    assert!(has(&std::fs::read(case.path(STATE)).unwrap(), &COST.to_le_bytes()));
}

/// The digest of a run from a state, if that is taken, and each `nth` state that it keeps.
fn go(
    study: &Study,
    from: Option<Vec<u8>>,
    mode: Mode,
    nth: usize,
) -> (Option<String>, Vec<Vec<u8>>) {
    let (mut count, mut states, options) =
        (0, Vec::new(), Options::new(mode, 2.try_into().unwrap()));
    let save = &mut |state| {
        count += 1;
        states.extend((count % nth == 0).then_some(state));
        Ok::<_, hermis_study::Error>(())
    };
    let every =
        if nth == usize::MAX { std::time::Duration::MAX } else { std::time::Duration::ZERO };
    let results =
        study.replicate_with_checkpoints(1, from, &options, &mut (), Checkpointing { every, save });
    (results.ok().flatten().map(|results| results.digest.to_string()), states)
}

pub(crate) fn resumes_from_anywhere(case: &Case, file: &str, until: &str) -> (Study, Vec<Vec<u8>>) {
    let study = Study::open(
        &case.path(file),
        &[hermis_study::Override::flag("--until", "experiment.until", until)],
    )
    .unwrap();
    let whole = study.run(&Options::new(Mode::Sequential, 1.try_into().unwrap()), &mut ()).unwrap();
    let (digest, states) = go(&study, None, Mode::Optimistic, 1);
    assert_eq!(digest, Some(whole.digest.to_string()));
    assert!(states.len() >= 5);
    let modes = [Mode::Sequential, Mode::Conservative, Mode::Optimistic];
    for (state, mode) in states.iter().rev().step_by(2).take(6).zip(modes.into_iter().cycle()) {
        assert_eq!(go(&study, Some(state.clone()), mode, usize::MAX).0, digest, "{mode}");
    }
    (study, states)
}

#[test]
fn batched_ports_lines_and_memory_that_has_grown_are_kept() {
    resumes_from_anywhere(&Case::copy("examples/loose-chain.toml"), "chain.toml", "20d");
    resumes_from_anywhere(&Case::copy("examples/tractor-factory.toml"), "chain.toml", "40d");
    resumes_from_anywhere(
        &Case::market(1, &format!("model = '{}'", guest("hoarder"))),
        "chain.toml",
        "50d",
    );
}

#[test]
fn no_change_to_a_state_makes_the_host_panic() {
    let case =
        Case::copy("examples/beer-game.toml").and("[limits]\ntimeout = '0.1s'\noutputs = 1000");
    let (study, states) = resumes_from_anywhere(&case, "chain.toml", "36w");
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..600 {
        let mut state = states[random.usize(..states.len())].clone();
        // The kernel's part comes first, after the fingerprint.
        let at = 32 + random.usize(..if random.clone().bool() { 600 } else { state.len() - 32 });
        state[at] = random.u8(..) >> random.u8(..8);
        refused += usize::from(go(&study, Some(state), Mode::Sequential, usize::MAX).0.is_none());
    }
    assert!((50..550).contains(&refused), "{refused}");
}

/// Their names differ, and with those their random numbers.
#[test]
fn a_federate_does_not_take_the_state_of_a_group_of_one() {
    let case = Case::market(50, "model = 'std:supplier'");
    let (study, states) = resumes_from_anywhere(&case, "chain.toml", "50d");
    let group = study.reopen(&[hermis_study::Override::set("seller.count=1")]).unwrap();
    assert_eq!(go(&group, states.last().cloned(), Mode::Sequential, usize::MAX).0, None);
}
