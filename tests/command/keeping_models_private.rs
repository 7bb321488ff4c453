//! Firms that keep their models at home, and the broker's part in that.

use hermis_composite::Blueprint;
use hermis_study::Study;

use crate::signing_and_sealing::{COST, TERMS, has, has_no_marker};
use crate::support::harness::{Case, guest, holds, root};
use crate::support::nats::{Client, Nats};
use crate::support::relay::Relay;
use crate::support::server::{Process, free_port};

const USER: &str = "--identity=user";

fn buyer() -> Case {
    let costs = format!("cost,note\n{COST},MARKER-unread\n2,\n");
    Case::market(10, "model = 'node:acme/mill'").with_keys().with("costs.csv", costs)
}

fn acme(case: &Case, terms: &str, more: &[&str]) -> Process {
    std::fs::write(case.path("terms.toml"), terms).unwrap();
    let serve = format!("--serve=mill={}", guest("secretive"));
    case.serve(
        &[
            &["node", "--name=acme", &serve, "--terms=mill=terms.toml", "--coordinator=user.pub"],
            more,
        ]
        .concat(),
    )
}

#[test]
fn neither_a_private_model_nor_its_figures_leave_its_node() {
    let (nats, case) = (Nats::new(""), buyer());
    let relay = Relay::new(nats.port, Default::default());
    let _node = acme(&case, TERMS, &[&relay.flag()]);
    case.pack(&guest("secretive"), TERMS, "mill.hpk").success();
    let local = case.json(&[USER, "--trust=owner.pub", "--set=seller.model=mill.hpk"]);
    for mode in ["--mode=conservative", "--mode=optimistic"] {
        let flags =
            [USER, &nats.flag, mode, "--log=debug", "--profile", "--trace", "--out=out", "--force"];
        let joint = case.json(&flags);
        assert_eq!((&joint["digest"], &joint["measures"]), (&local["digest"], &local["measures"]));
        holds(&joint, &[("seller.shipped", 10.0)]);
        for (act, status) in [("panic", 1), ("refuse", 2), ("blame", 2)] {
            let set = format!("--set=seller.act={act}");
            case.run(&[&flags[..5], &[&set]].concat()).failure(status, &["`seller`"]);
        }
    }
    for command in [
        &["inspect", "node:acme/mill"],
        &["check", "chain.toml"],
        &["graph", "chain.toml"],
        &["reproduce", "out"],
    ] {
        case.hermis(&[&command[..], &[USER, &nats.flag]].concat()).success();
    }
    case.hermis(&["status", &nats.flag]).success();

    let (heard, component) = (relay.heard(), std::fs::read(guest("secretive")).unwrap());
    assert!(has(&heard, b"Ships what is ordered"), "the descriptor is overheard");
    has_no_marker(&heard, "the traffic");
    let windows = std::collections::HashSet::<_>::from_iter(heard.windows(24));
    // The descriptor's words are in the component too.
    let is_code = |piece: &&[u8]| !piece.is_ascii();
    assert!(!component.chunks_exact(24).filter(is_code).any(|piece| windows.contains(piece)));
}

#[test]
fn a_node_holds_to_its_terms_whatever_it_is_asked() {
    let (nats, case) = (Nats::new(""), buyer());
    let node = acme(&case, TERMS, &[&nats.flag]);
    let flags = [USER, &*nats.flag];
    case.run(&[]).failure(2, &["node:acme/mill", "--nats URL"]);
    for stranger in [&[][..], &["--identity=other"]] {
        case.run(&[stranger, &flags[1..]].concat())
            .failure(2, &["does not trust this coordinator"]);
    }
    let with = |set| case.run(&[&flags[..], &[set]].concat());
    with("--set=seller.model=node:acme/mil").failure(2, &["did you mean `mill`?"]);
    with("--set=seller.model=node:acme").failure(2, &["node:acme/mill"]);
    with("--set=seller.share=3").failure(2, &["at most 2"]);
    with("--out=out").success();

    // The copy in the results folder now promises a wider range than the node allows.
    drop(node);
    for (terms, cause) in [
        (TERMS.replace("max = 2", "max = 1"), "not the one that was described"),
        (format!("couple-with = ['factory']\n{TERMS}"), "do not let it be linked to a `demand`"),
        (format!("expires = 2001-01-01\n{TERMS}"), "expired on 2001-01-01"),
    ] {
        let _node = acme(&case, &terms, &[&nats.flag]);
        case.hermis(&[&["reproduce", "out"], &flags[..]].concat()).failure(1, &["`acme`", cause]);
    }
    let open = ["node", "--name=acme", "--serve=mill=std:stock", &nats.flag];
    case.hermis(&open).failure(2, &["--coordinator"]);
}

#[test]
fn a_node_checks_the_parameters_that_it_is_sent_and_is_sent_no_others() {
    let case = Case::market(
        5,
        &format!("model = '{}'\nnode = 'acme'\nparams.share = 2.5", guest("secretive")),
    );
    let study = Study::open(&case.path("chain.toml"), &[]).unwrap();
    let text = serde_json::to_string(&study.plan().blueprint("acme", |_| "mill".into())).unwrap();
    let plan = |text: &str| serde_json::from_str::<Blueprint>(text).unwrap().plan(false);
    let sizes = |plan: hermis_composite::Plan| {
        Vec::from_iter(plan.ids().map(|id| plan.federate(id).parameters.is_empty()))
    };
    assert_eq!(sizes(plan(&text).unwrap()), [true, false]);
    let end = |share: f64| format!("{:?}", share.to_le_bytes()).replace([' ', '['], "");
    for forged in [end(-1.0), end(f64::NAN), "0]".into(), end(2.5).replace(']', ",0]")] {
        assert!(
            plan(&text.replace(&end(2.5), &forged))
                .err()
                .unwrap()
                .message()
                .contains("out of range")
        );
    }
}

#[test]
fn a_private_model_sends_no_speculative_message_unless_both_sides_agree() {
    let nats = Nats::new("");
    let case = Case::copy("examples/loose-chain.toml").with_keys();
    let text = case.read("chain.toml").replace("plant[0]", "own");
    let text = text.replace("plant[7]", "plant[0]").replace("count = 8", "count = 7");
    let params = text.lines().find(|line| line.starts_with("params")).unwrap();
    let case = case
        .with("chain.toml", format!("{text}\n[federate.own]\nmodel = 'node:acme/shop'\n{params}"));
    // The others cannot roll back, so every cancel would be the private model's.
    let flags = ["--until=60d", "--set=plant.rollback=false", USER, &nats.flag];
    let digest = &case.json(&[&flags[..2], &["--set=own.model=std:job-shop"]].concat())["digest"];
    for (lets, asks) in [(false, true), (true, false), (true, true)] {
        let serve = [
            "node",
            "--name=acme",
            "--serve=shop=std:job-shop",
            "--coordinator=user.pub",
            &nats.flag,
            "--speculative",
        ];
        let _node = case.serve(&serve[..5 + usize::from(lets)]);
        let joint = case
            .json(&[&flags[..], &["--set=own.speculative-messages=true"][..asks.into()]].concat());
        assert_eq!(joint["digest"], *digest);
        assert_ne!(joint["engine"]["rollbacks"], 0);
        assert_eq!(joint["engine"]["cancel-messages"] != 0, lets && asks, "{}", joint["engine"]);
    }
}

#[test]
fn the_guide_leads_to_a_joint_run_that_a_third_firm_can_neither_read_nor_forge() {
    let (case, port) = (Case::new(""), free_port().to_string());
    let text = std::fs::read_to_string(root().join("docs/guides/cluster.md")).unwrap();
    let steps = String::from_iter(
        text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()),
    );
    let refused = "
        ! hermis status --nats tls://localhost:4222 2>untrusted
        ! hermis status --nats tls://localhost:4222 --nats-ca broker.pem 2>unknown
        ! hermis node ${joint/name buyer/name acme} 2>impostor
        hermis run joint.toml --replications 5 --set mill.model=std:supplier --json \
          --set 'mill.lead-time=triangular(2d, 3d, 6d)' >alone";
    let script = format!("trap 'kill $(jobs -p)' EXIT\n{steps}{refused}").replace("4222", &port);
    let printed = case.tool("bash", &["-e", "-c", &script]);
    let alone: serde_json::Value = serde_json::from_str(&case.read("alone")).unwrap();
    let fill_rate = format!("{:.3} ±", crate::support::harness::measure(&alone, "shop.fill-rate"));
    assert!(
        printed.contains(&fill_rate) && printed.contains("node  acme  idle"),
        "{fill_rate} {printed}"
    );
    for (file, cause) in
        [("untrusted", "--nats-ca"), ("unknown", "--nats-creds"), ("impostor", "refuses `acme`")]
    {
        assert!(case.read(file).contains(cause), "{}", case.read(file));
    }

    // The same accounts with no TLS, for a client that speaks by hand.
    let config = case.read("broker.conf");
    let nats = Nats::new(&config[config.find("authorization").unwrap()..]);
    let log_in = |firm| Client::new(nats.port, &case.read(&format!("{firm}.creds")));
    let [mut buyer, mut acme, mut zenith] = ["buyer", "acme", "zenith"].map(log_in);
    assert_eq!(buyer.say("SUB hermis.link.*.buyer 1"), "");
    for command in [
        "SUB hermis.link.acme.buyer 1",
        "SUB _INBOX.buyer.> 2",
        "PUB hermis.link.acme.buyer 1\r\nx",
        "PUB $JS.API.STREAM.CREATE.TAP 2\r\n{}",
    ] {
        assert!(zenith.say(command).contains("Permissions Violation"), "{command}");
    }
    for (id, wide) in [">", "hermis.>", "hermis.link.*.*", "hermis.link.acme.*"].iter().enumerate()
    {
        zenith.say(format!("SUB {wide} 1{id}"));
    }
    zenith.say("SUB hermis.link.*.zenith 20");
    zenith.say("PUB hermis.link.zenith.zenith hermis.link.acme.buyer 0\r\n");
    assert!(zenith.say("PUB hermis.link.acme.buyer 1\r\nx").contains("Permissions Violation"));
    assert_eq!(acme.say("PUB hermis.link.acme.buyer 6\r\nsecret"), "");
    assert_eq!(buyer.next(), ("hermis.link.acme.buyer".into(), b"secret".into()));
    assert!(!zenith.say("PONG").contains("secret"));
}

#[test]
fn a_client_may_log_in_by_certificate_key_or_token() {
    let case = Case::new("");
    let make = "for name in broker client; do
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$name \
          -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE \
          -keyout $name.key -out $name.pem
        done; cat client.pem client.key > both.pem";
    case.tool("bash", &["-e", "-c", make]);
    let key = nkeys::KeyPair::new_user();
    let case = case.with("seed", format!("{}\r\n", key.seed().unwrap())).with("noise", "what");
    let [certificate, secret, client] =
        ["broker.pem", "broker.key", "client.pem"].map(|it| case.path(it));
    let tls = format!(
        "tls {{ cert_file: {certificate:?}, key_file: {secret:?}, ca_file: {client:?}, verify: true }}"
    );
    for (settings, user, flags) in [
        (tls, "", &["--nats-ca=broker.pem", "--nats-cert=both.pem"][..]),
        (
            format!("authorization {{ users: [{{ nkey: {} }}] }}", key.public_key()),
            "",
            &["--nats-creds=seed"],
        ),
        ("authorization { token: 'a/b' }".into(), "a%2Fb@", &[]),
    ] {
        let nats = Nats::new(&settings);
        let flag = nats.flag.replace("//", &format!("//{user}"));
        assert!(
            case.hermis(&[&["status", &flag], flags].concat()).success().starts_with("No node")
        );
        let fewer = &flags[..flags.len().saturating_sub(1)];
        case.hermis(&[&["status", &nats.flag], fewer].concat()).failure(1, &["cannot connect"]);
        case.hermis(&["status", &flag, "--nats-creds=noise"]).failure(1, &["cannot use noise"]);
    }
}
