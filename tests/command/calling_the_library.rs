//! The Rust library. These are programs written against a release, so later ones must not need them
//! changed.

use std::time::Duration;

use hermis::{Ending, ErrorKind, Event, Level, Mode, Options, Study};

use crate::support::harness::{Case, guest};

const DAY: Duration = Duration::from_secs(86_400);
const MODES: [Mode; 4] = [Mode::Auto, Mode::Sequential, Mode::Conservative, Mode::Optimistic];

#[test]
fn it_gives_what_the_command_gives() {
    let case = Case::market(50, "model = 'std:supplier'")
        .and("[scenario.busy]\nmarket.quantity = 'poisson(9)'");
    let flags = ["--scenario=busy", "--seed=4", "--first-replication=3"];
    let builder = Study::builder(case.path("chain.toml")).set("experiment.seed=4");
    let study = builder.scenario("busy").open().unwrap();
    let expected = case.json(&flags);
    for mode in MODES {
        let options = Options::default().mode(mode).threads(2).memory(1 << 20);
        assert_eq!(study.replicate(3, &options).unwrap().digest, expected["digest"]);
    }
    let third = study.with(["experiment.first-replication=3"]).unwrap();
    assert_eq!(third.run(&Options::default()).unwrap().digest, expected["digest"]);
    assert_ne!(study.run(&Options::default()).unwrap().digest, expected["digest"]);
    assert_eq!(study.warnings().count(), 0);
    study.verify().unwrap();
}

/// One unit is ordered on each of days 0 to 2, and takes two days to come.
#[test]
fn it_hands_over_the_history_by_name() {
    let case = Case::market(3, &format!("model = '{}'\nparams.act = 'warn'", guest("secretive")));
    let study = Study::builder(case.path("chain.toml")).set("seller.lead-time=2d").open().unwrap();
    let (mut goods, mut warnings, mut lead_times) = (Vec::new(), Vec::new(), Vec::new());
    let results = study.observe(1, &Options::default(), |record| match record.event {
        Event::Sent { receiver: "market", port, class, entity, arrival, .. } => {
            assert!((port, class) == ("supplier", "shipment") && entity.contains("quantity = 1"));
            goods.push((record.time, arrival));
        }
        Event::Logged { level: Level::Warning, text, .. } => warnings.push((record.federate, text)),
        Event::Observed { measure: "lead-time", value, .. } => lead_times.push(value),
        _ => {}
    });
    let results = results.unwrap();
    assert_eq!(goods, [0, 1, 2].map(|day| (DAY * day, DAY * (day + 2))));
    assert_eq!(warnings, vec![("seller", "running low".into()); 3]);
    assert_eq!(lead_times, [2.0]);
    assert_eq!((results.messages, results.ending), (6, Ending::Until));
    assert_eq!(results.measures["seller"]["shipped"], 3.0);

    let once = study.with(["market.quantity=[1]"]).unwrap().run(&Options::default()).unwrap();
    assert!(matches!(once.ending, Ending::NoEvents { time, .. } if time == DAY * 2), "{once:?}");
}

#[test]
fn errors_say_what_sort_they_are() {
    let case = Case::market(3, &format!("model = '{}'", guest("secretive")));
    let study = Study::open(case.path("chain.toml")).unwrap();
    let typo = study.with(["seller.akt=1"]).unwrap_err();
    assert_eq!((typo.kind(), typo.federate()), (ErrorKind::Input, None));
    assert!(typo.to_string().contains("did you mean `act`?"));
    assert_eq!(study.replicate(0, &Options::default()).unwrap_err().kind(), ErrorKind::Input);
    let fault = study.with(["seller.act=panic"]).unwrap().run(&Options::default()).unwrap_err();
    assert_eq!((fault.kind(), fault.federate()), (ErrorKind::Fault, Some("seller")));

    // Its measure is its horizon.
    let peeker =
        crate::support::probe::Probe::advancing("(global.set $value (local.get $until))").case();
    let difference = Study::open(peeker.path("chain.toml")).unwrap().verify().unwrap_err();
    assert_eq!(difference.kind(), ErrorKind::Difference);
}
