//! Experiments whose replications go to workers.

use serde_json::Value;

use crate::signing_and_sealing::{KEYS, TERMS, has, has_no_marker};
use crate::support::harness::{Case, guest};
use crate::support::nats::{Client, Nats, essence};
use crate::support::relay::Relay;

const WORKER: [&str; 2] = ["worker", "--threads=1"];

fn shop() -> Case {
    let case = Case::brief(
        "60d",
        "market demand | quantity = { file = 'sales.csv', column = 'units' }
        shop stock | policy = 'base-stock(9)', holding-cost = '1/d', backorder-cost = '9/d'
        source supplier | lead-time = 'uniform(1d, 3d)'
        market.supplier shop.customer
        shop.supplier source.customer",
    );
    case.and("scenario.lean.shop.policy = 'base-stock(5)'").with("sales.csv", "units\n1\n4\n2\n7\n")
}

#[test]
fn each_kind_of_experiment_gives_what_it_gives_here() {
    // Models, series and even some jobs are larger than this.
    let nats = Nats::new("max_payload: 4096");
    let _workers = [nats.join(&WORKER), nats.join(&["worker", "--threads=2"])];
    let case = shop()
        .with("designs.csv", "name;shop.policy.level;source.lead-time (d)\na;4;1,5\nb;8;2,25\n");
    let precise = "--set=experiment.precision={ of = 'shop.cost', within = '3%' }";
    for (command, arguments) in [
        ("run", &["--replications=300", "--seed=7"][..]),
        ("run", &[precise]),
        ("compare", &[]),
        ("sweep", &["--vary=shop.policy.level=3..6", "--replications=3"]),
        ("sweep", &["--table=designs.csv"]),
        ("optimize", &["--vary=shop.policy.level=0..30", "--minimize=shop.cost"]),
    ] {
        let farmed = case.study(command, &[arguments, &[&nats.flag]].concat());
        assert_eq!(essence(farmed), essence(case.study(command, arguments)), "{command}");
    }
    case.run(&["--replications=5", "--trace", "--out=here"]).success();
    case.run(&["--replications=5", "--trace", "--out=there", &nats.flag]).success();
    for file in ["series.csv", "trace.csv", "measures.csv"] {
        let here = case.read(&format!("here/{file}"));
        assert!(here.len() > 1000 && here == case.read(&format!("there/{file}")), "{file}");
    }
    case.hermis(&["reproduce", "here", &nats.flag]).success();
}

#[test]
fn faults_refusals_and_the_log_come_back_as_they_are_here() {
    let nats = Nats::new("");
    let _worker = nats.join(&WORKER);
    let case = Case::market(3, &format!("model = '{}'", guest("secretive")));
    for (act, status) in [("panic", 1), ("refuse", 2), ("warn", 0)] {
        let arguments = [&format!("--set=seller.act={act}"), "--replications=3", &nats.flag];
        let (here, there) = (case.run(&arguments[..2]), case.run(&arguments));
        assert!(here.stderr.contains("seller"));
        assert_eq!((there.status, there.stderr), (Some(status), here.stderr));
    }
}

fn is_busy(status: &Value) -> bool {
    status["role"] == "worker" && status["activities"][0].is_object()
}

#[test]
fn a_killed_worker_and_a_restarted_broker_change_no_result() {
    let (mut nats, case) = (Nats::new(""), Case::copy("examples/blood-supply.toml"));
    let arguments = ["--replications=24", "--patience=60s"];
    let mut run = case.begin(&[&arguments[..], &[&nats.flag]].concat());
    crate::support::server::eventually(|| case.read("stderr").contains("Waiting for a worker"));
    let first = nats.join(&WORKER);
    nats.sees(is_busy);
    drop(first);
    let _second = nats.join(&WORKER);
    nats.sees(is_busy);
    assert!(run.is_running());
    nats.restart();
    let farmed = serde_json::from_str(&case.end(run).success()).unwrap();
    assert_eq!(essence(farmed), essence(case.json(&arguments)));
}

#[test]
fn a_frozen_worker_and_a_purged_queue_change_no_result() {
    let (nats, case) = (Nats::new(""), shop());
    let frozen = nats.join(&WORKER);
    let arguments = ["--replications=20", &nats.flag, "--patience=30s"];
    let mut client = Client::new(nats.port, "");
    client.say("SUB hermis.farm.2.jobs 1");
    case.tool("bash", &["-c", &format!("kill -STOP {}", frozen.0.id())]);
    let run = case.begin(&arguments);
    (0..20).for_each(|_| drop(client.next()));
    client.say("SUB purged 2\r\nPUB $JS.API.STREAM.PURGE.HERMIS_JOBS_2 purged 0\r\n");
    let _worker = nats.join(&WORKER);
    let farmed = serde_json::from_str(&case.end(run).success()).unwrap();
    assert_eq!(essence(farmed), essence(case.json(&arguments[..1])));
}

#[test]
fn it_says_what_is_missing() {
    let (mut nats, case) = (Nats::new(""), shop());
    let flag = nats.flag.clone();
    let flags = [&*flag, "--patience=2s"];
    case.run(&flags).failure(1, &["Waiting for a worker", "no worker has been", "hermis worker"]);
    // A point of a sweep may fail alone, but not for this.
    let sweep = [&["sweep", "chain.toml", "--vary=shop.policy.level=3..6"], &flags[..]].concat();
    assert!(!case.hermis(&sweep).failure(1, &["no worker has been"]).contains("note:"));

    let mut newer = Client::new(nats.port, "");
    newer.say("SUB hermis.status 1");
    let run = case.begin(&flags);
    let (reply, _) = newer.next();
    newer.publish(&reply, br#"{ "name": "new", "role": "worker", "protocol": 3 }"#);
    case.end(run).failure(1, &["`new` speaks protocol 3, and this hermis speaks 2"]);

    let run = case.begin(&[&flag, "--patience=4s"]);
    crate::support::server::eventually(|| case.read("stderr").contains("Waiting"));
    nats.kill();
    case.end(run).failure(1, &["connection to the broker at 127.0.0.1", "is lost"]);
    case.run(&flags).failure(1, &["cannot connect to the broker", "nats-server"]);

    let plain = Nats::new("accounts { firm { users: [{ user: a, password: b }] } }");
    let flag = plain.flag.replace("//", "//a:b@");
    assert!(!case.run(&[&flag, "--patience=2s"]).failure(1, &["needs JetStream"]).contains("a:b"));
}

#[test]
fn a_package_stays_sealed_on_the_broker() {
    let nats = Nats::new("");
    let relay = Relay::new(nats.port, Default::default());
    let case =
        Case::market(10, "model = 'mill.hpk'").with_keys().with("costs.csv", "cost\n987654.321\n");
    case.pack(&guest("secretive"), TERMS, "mill.hpk").success();
    let flag = relay.flag();
    let arguments =
        [&KEYS[..], &["--replications=2", "--trace", "--out=out", "--force", &flag]].concat();

    let stranger = case.serve(&["worker", "--name=stranger", "--trust=owner.pub", &flag]);
    case.run(&arguments)
        .failure(1, &["the worker `stranger`", "mill.hpk", "on the worker", "--identity"]);
    drop(stranger);
    let _worker = case.serve(&[&["worker", &flag], &KEYS[..]].concat());
    assert_eq!(essence(case.json(&arguments)), essence(case.json(&arguments[..3])));
    let (heard, package) = (relay.heard(), std::fs::read(case.path("mill.hpk")).unwrap());
    assert!(has(&heard, &package[package.len() / 2..][..64]));
    has_no_marker(&heard, "the traffic");
}
