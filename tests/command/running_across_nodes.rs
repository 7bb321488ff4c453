//! One run across nodes, and what ends it.

use serde_json::Value;

use crate::support::harness::{Case, guest};
use crate::support::nats::{Client, Nats, essence};
use crate::support::relay::Relay;

const MODES: [&str; 2] = ["--mode=conservative", "--mode=optimistic"];
const BLOOD: [&str; 5] = [
    "--set=wards.node=['east', 'west']",
    "--set=hospital.node=['east', 'west']",
    "--set=centre.node=north",
    "--set=experiment.warm-up=2d",
    "--until=15d",
];
const HALVES: &str = "--set=plant.node=['east', 'west']";

#[test]
fn three_nodes_run_the_blood_supply_in_each_mode_as_one_process_does() {
    let (nats, case) = (Nats::new(""), Case::copy("examples/blood-supply.toml"));
    let _nodes = ["east", "west", "north"].map(|name| nats.node(name));
    let alone = essence(case.json(&[&BLOOD[..], &["--trace", "--out=alone"]].concat()));
    let mixed = ["--set=centre.rollback=false", "--set=hospital.speculative-messages=false"];
    // The last cuts the links that have no delay.
    let crossed = ["--mode=optimistic", "--set=wards.node=['west', 'north', 'east']"];
    for (mode, rolls_back) in
        [(&MODES[..1], false), (&MODES[1..], true), (&mixed, true), (&crossed, true)]
    {
        let more = [&*nats.flag, "--trace", "--out=joint", "--force", "--patience=60s"];
        let joint = case.json(&[&BLOOD, mode, &more].concat());
        assert_eq!(joint["engine"]["threads"], 4);
        assert_eq!(joint["engine"]["rollbacks"] != 0, rolls_back, "{mode:?}");
        assert_eq!(essence(joint), alone, "{mode:?}");
        for file in ["trace.csv", "series.csv"] {
            assert!(case.read(&format!("joint/{file}")) == case.read(&format!("alone/{file}")));
        }
    }
}

#[test]
fn replications_conditions_faults_and_refusals_are_those_of_one_process() {
    let nats = Nats::new("");
    let _node = nats.node("east");
    let seller = format!(
        "model = '{}'\nnode = 'east'\nparams.lead-time = 'uniform(1d, 5d)'",
        guest("secretive")
    );
    let case = Case::market(30, &seller);
    let stop = "--set=experiment.stop={ when = 'seller.shipped >= 9', every = '2d' }";
    for mode in MODES {
        for arguments in [&["--replications=4"][..], &[stop], &["--set=market.quantity=0"]] {
            let joint = case.json(&[arguments, &[mode, &nats.flag]].concat());
            assert_eq!(essence(joint), essence(case.json(arguments)), "{arguments:?}");
        }
        for (act, status) in [("panic", 1), ("overflow", 1), ("refuse", 2), ("warn", 0)] {
            let arguments = [&format!("--set=seller.act={act}"), mode, &nats.flag];
            let (alone, joint) = (case.run(&arguments[..1]), case.run(&arguments));
            assert_eq!((joint.status, joint.stderr), (Some(status), alone.stderr));
        }
    }
    let check = ["check", "chain.toml", &nats.flag];
    assert_eq!(case.hermis(&check).success(), case.hermis(&check[..2]).success());
    case.run(&["--set=seller.node=a.b"]).failure(2, &["a node's name"]);
    case.run(&[&nats.flag, "--name=east"]).failure(1, &["both a node and the coordinator"]);
}

#[test]
fn links_from_a_table_and_entities_above_the_brokers_limit_get_through() {
    let nats = Nats::new("max_payload: 1024");
    let _nodes = ["east", "west"].map(|name| nats.node(name));
    let case = Case::new(format!(
        "experiment.until = '20d'
        site-table.file = 'sites.csv'
        link-table.file = 'links.csv'
        [federate.market]
        model = 'std:demand'
        node = 'west'
        params.products.{} = {{ quantity = 2 }}",
        "x".repeat(50_000)
    ));
    let case = case.with("sites.csv", "name,model,node\nmill,std:supplier,east\n").with(
        "links.csv",
        "from;to;delay (d);return-delay\nmarket.supplier;mill.customer;1,5;uniform(1d, 2d)\n",
    );
    let alone = case.json(&[]);
    assert!(crate::support::harness::measure(&alone, "market.received") >= 32.0);
    for mode in MODES {
        assert_eq!(essence(case.json(&[mode, &nats.flag])), essence(alone.clone()));
    }
}

fn is_under_way(status: &Value) -> bool {
    status["activities"][0]["gvt"].as_str().is_some_and(|gvt| gvt != "0s")
}

#[test]
fn a_missing_doubled_stalled_or_killed_node_is_named() {
    let (nats, case) = (Nats::new(""), Case::copy("examples/loose-chain.toml"));
    let _east = nats.node("east");
    let endless = [HALVES, "--until=100000d", "--mode=conservative", &nats.flag];
    let within = |patience| [&endless[..], &[patience]].concat();
    case.run(&within("--patience=3s"))
        .failure(1, &["`west` did not answer within 3s", "hermis node --name west"]);
    let (west, twin) = (nats.node("west"), nats.node("west"));
    case.run(&endless).failure(1, &["two processes answer to the name `west`"]);
    drop(twin);

    let run = case.begin(&within("--patience=8s"));
    nats.sees(is_under_way);
    case.tool("bash", &["-c", &format!("kill -STOP {}", west.0.id())]);
    let stalled = nats.sees(|status| status["activities"][0]["members"][0]["waits-for"] == "west");
    assert_eq!(stalled["activities"][0]["members"][0]["name"], "east");
    let shown = case.hermis(&["status", &nats.flag]).success();
    assert!(
        ["replication 1: GVT is ", "waits for `west`", "busy with 1 run"]
            .iter()
            .all(|it| shown.contains(it)),
        "{shown}"
    );
    drop(west);
    case.end(run).failure(1, &["`west` has been silent for 8s"]);

    // The node that is left has let that run go, and serves the next.
    nats.sees(|status| status["name"] == "east" && status["activities"][0].is_null());
    let short = ["--set=plant.node=east", "--until=10d", &nats.flag];
    assert_eq!(case.json(&short)["digest"], case.json(&short[..2])["digest"]);
}

#[test]
fn a_restarted_broker_or_a_dropped_connection_gives_the_cause_or_the_right_result() {
    let (mut nats, case) = (Nats::new(""), Case::copy("examples/loose-chain.toml"));
    let relay = Relay::new(nats.port, std::time::Duration::from_micros(1));
    let _nodes = [nats.node("east"), case.serve(&["node", "--name=west", &relay.flag()])];
    let (flag, mut alone) = (nats.flag.clone(), None);
    for (mode, restarts) in MODES.into_iter().zip([true, false]) {
        let arguments = ["--until=1000d", HALVES, mode, &flag];
        let mut run = case.begin(&arguments);
        nats.sees(is_under_way);
        assert!(run.is_running());
        if restarts {
            nats.restart()
        } else {
            relay.cut()
        }
        let outcome = case.end(run);
        if outcome.status == Some(0) {
            let alone = alone.get_or_insert_with(|| case.json(&arguments[..1])["digest"].clone());
            assert_eq!(serde_json::from_str::<Value>(&outcome.stdout).unwrap()["digest"], *alone);
        } else {
            outcome.failure(1, &["were lost", "connection to the broker"]);
        }
        let short = ["--until=10d", HALVES, &flag];
        assert_eq!(case.json(&short)["digest"], case.json(&short[..1])["digest"]);
    }
    let run = case.begin(&["--until=100000d", HALVES, &flag, "--patience=5s"]);
    nats.sees(is_under_way);
    nats.kill();
    case.end(run).failure(1, &["the connection to the broker", "is lost"]);
}

/// As `frame.rs` lays it out.
fn frame(version: u16, session: &[u8], sequence: u64, kind: u8, body: &[u8]) -> Vec<u8> {
    [
        b"hermis",
        &version.to_le_bytes()[..],
        session,
        &[7; 8],
        &sequence.to_le_bytes(),
        &[kind],
        body,
    ]
    .concat()
}

#[test]
fn another_protocol_and_malformed_messages_are_refused_by_both_sides() {
    let nats = Nats::new("");
    let case = Case::market(5, "model = 'std:supplier'\nnode = 'mock'");
    let mut mock = Client::new(nats.port, "");
    mock.say("SUB hermis.link.*.mock 1");
    let mut seen = Vec::new();
    for (version, sequence, body, cause) in [
        (3, 0, &b""[..], "`mock` speaks protocol 3, and this hermis speaks 2"),
        (2, 0, b"\xff\xff", "`mock` sent a message that is malformed"),
        (2, 1, b"\0\0", "messages from `mock` were lost"),
    ] {
        let run = case.begin(&[&nats.flag]);
        let session = std::iter::repeat_with(|| mock.next().1[8..24].to_vec())
            .find(|it| !seen.contains(it))
            .unwrap();
        mock.publish("hermis.link.mock.coordinator", &frame(version, &session, sequence, 5, body));
        case.end(run).failure(1, &[cause]);
        seen.push(session);
    }

    let _node = nats.node("east");
    let mut caller = Client::new(nats.port, "");
    caller.say("SUB hermis.link.east.caller 1");
    caller.publish("hermis.link.caller.east", &frame(3, &[1; 16], 0, 0, b""));
    assert_eq!(caller.next().1, frame(2, &[1; 16], 0, 0, b"")[..24]);
    let mut random = fastrand::Rng::with_seed(1);
    for session in 2..50 {
        let noise =
            Vec::from_iter((0..random.usize(..60)).map(|_| random.u8(..) >> random.u8(..8)));
        caller.publish("hermis.link.caller.east", &noise);
        caller.publish("hermis.link.caller.east", &frame(2, &[session; 16], 0, 0, b""));
        caller.publish("hermis.link.caller.east", &frame(2, &[session; 16], 0, 4, &noise));
        let is_complaint = |bytes: &[u8]| bytes[8] == session && bytes[40] == 2;
        let complaint =
            std::iter::repeat_with(|| caller.next().1).find(|it| is_complaint(it)).unwrap();
        assert!(crate::signing_and_sealing::has(
            &complaint,
            b"`caller` sent a message that is malformed"
        ));
    }
    case.run(&["--set=seller.node=east", &nats.flag]).success();
}
