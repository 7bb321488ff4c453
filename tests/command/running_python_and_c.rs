//! Models in Python and C.

use crate::building_models::{IN_C, IN_PYTHON};
use crate::support::harness::{Case, MODES, holds, measure, near, root};

fn actor(until: &str, params: &str) -> Case {
    Case::new(format!(
        "experiment = {{ until = '{until}', start = 2030-01-01, time-unit = 'h' }}
        federate.actor = {{ model = '{}', params = {{ {params} }} }}",
        *IN_PYTHON
    ))
}

fn with_market(case: Case, port: &str) -> Case {
    case.and(&format!(
        "federate.market = {{ model = 'std:demand', params.quantity = 1 }}
        link = [{{ from = 'market.supplier', to = '{port}' }}]"
    ))
}

fn mirror(until: &str, params: &str) -> Case {
    Case::new(format!(
        "experiment.until = '{until}'\nfederate.c = {{ model = '{}', params = {{ {params} }} }}",
        *IN_C
    ))
}

/// The log, once it has been seen to be the same in every mode.
#[track_caller]
pub(crate) fn log(case: &Case, arguments: &[&str]) -> String {
    let [first, others @ ..] = MODES.map(|mode| case.run(&[mode, arguments].concat()));
    assert!(others.iter().all(|other| other.stderr == first.stderr), "{}", first.stderr);
    assert_eq!(first.status, Some(0), "{}", first.stderr);
    first.stderr
}

#[test]
fn python_gets_parameters_of_each_shape_and_what_it_prints_reaches_the_user() {
    let case = with_market(actor("2h", "act = 'show'"), "actor.customer");
    let lines = [
        "actor 300 0.5 2.5 Grade.EXTRA_FINE {'a b': Box(label='é\\n', sizes=[1.5])} None",
        "warning: oh dear",
        "['market'] 1893459600.0 0.0",
    ];
    let unread = "warning: `actor`: it never took any of the 1 entities that came to its port \
                  `customer`\nhelp: a process must `get` them\n";
    assert_eq!(log(&case, &[]), lines.map(|line| format!("[1h actor] {line}\n")).concat() + unread);
    let params =
        "act = 'show', span = '1d', flow = '12/d', grade = 'plain', limit = -1, boxes.x.sizes = []";
    let printed = actor("2h", params).run(&[]).stderr;
    assert!(
        printed.contains("86400.0 0.5 Grade.PLAIN {'x': Box(label='é\\n', sizes=[])} -1.0"),
        "{printed}"
    );
    actor("1d", "count = 1000").run(&[]).failure(2, &["below 1000"]);
    actor("1d", "count = 13")
        .run(&[])
        .failure(2, &["refuses its `count`: it is unlucky", "chain.toml:2:"]);
}

#[test]
fn a_traceback_names_the_models_own_lines() {
    let source = std::fs::read_to_string(root().join("tests/guests/python/model.py")).unwrap();
    let line = |text| source.lines().position(|line| line.trim() == text).unwrap() + 1;
    let frames = format!(
        "File \"model.py\", line {}, in child\n  |   File \"model.py\", line {}, in divide\nhelp",
        line("divide(0)"),
        line("return 1 / by")
    );
    actor("2d", "act = 'crash'").fault(&[], &["at 1d 12h: it raised ZeroDivisionError", &frames]);
}

#[test]
fn files_and_sockets_fail_inside_the_guest() {
    let printed = actor("1h", "act = 'reach'").run(&[]).stderr;
    assert_eq!(printed.matches("Error\n").count(), 3, "{printed}");
    assert_eq!(log(&mirror("1h", "motto = 'cat'"), &[]), "[0s c] no file\n");
}

#[test]
fn random_is_seeded_for_each_federate_and_replication_and_cpython_gives_the_same() {
    let case = with_market(actor("100d", ""), "actor.customer");
    let results = case.results(&[]);
    let wait = |results: &serde_json::Value, key| measure(results, key);
    near(&results, "actor.wait", 6.5, 2.0);
    assert_ne!(
        wait(&case.json(&["--first-replication=2"]), "actor.wait"),
        wait(&results, "actor.wait")
    );
    let renamed = Case::new(case.read("chain.toml").replace("actor", "other"));
    assert_ne!(wait(&renamed.json(&[]), "other.wait"), wait(&results, "actor.wait"));

    let printed = case.run(&["--log=debug"]).stderr;
    let key = printed.split("its random key is ").nth(1).unwrap().trim();
    let native = case.python(&format!(
        "import sys; sys.path[:0] = ['{root}/sdk/python', '{root}/tests/guests/python']
import hermis, model
bench = hermis.Bench(model.Actor, key={key})
for _ in range(100):
    bench.send('customer', hermis.Order(1)); bench.run(24)
for name, value in bench.measures().items(): print(name, value)",
        root = root().display()
    ));
    assert_eq!(native.lines().count(), 5);
    for (name, value) in native.lines().filter_map(|line| line.split_once(' ')) {
        near(&results, &format!("actor.{name}"), value.parse().unwrap(), 1e-9);
    }
}

#[test]
fn measures_in_python_leave_out_the_warm_up_and_make_series() {
    let case = with_market(actor("100d", ""), "actor.customer");
    let arguments = ["--set=experiment.warm-up=40d"];
    let (results, series) = (case.json(&arguments), case.series(&arguments));
    let late = Vec::from_iter(series.points("actor.wait").into_iter().filter(|p| p.0 >= 960.0));
    let sum: f64 = late.iter().map(|point| point.1).sum();
    let count = late.len() as f64;
    holds(
        &results,
        &[
            ("actor.served", count),
            ("actor.wait", sum / count),
            ("actor.clock", 2400.0),
            ("actor.clock[warm]", 960.0),
        ],
    );
    near(&results, "actor.busy", sum / 1440.0, 0.02);
}

/// The orders of days 0 to 6 leave on day 7. That of day 7 comes a step after the poll.
#[test]
fn batched_ports_wait_for_their_polls() {
    for case in [
        with_market(actor("8d", "act = 'sort_mail'"), "actor.mail"),
        with_market(mirror("8d", ""), "c.mail"),
    ] {
        holds(
            &case.results(&["--set=experiment.time-unit=d"]),
            &[("market.received", 7.0), ("market.lead-time", 4.0)],
        );
    }
}

#[test]
fn a_model_in_c_can_refuse_an_order() {
    let results = with_market(mirror("8d", "motto = 'nay'"), "c.mail").results(&[]);
    holds(&results, &[("market.received", 0.0), ("market.refused", 7.0)]);
}

/// The two encoders have no code in common, and the host checks both.
#[test]
fn an_entity_of_every_shape_goes_from_python_to_c_and_back() {
    let case = actor("2h", "act = 'trade'").and(&format!(
        "federate.c.model = '{}'\nlink = [{{ from = 'actor.twin', to = 'c.twin' }}]",
        *IN_C
    ));
    let expected = "[1h actor] Crate(quantity=4.0, product='nuts', id=18446744073709551614, urgent=True, \
        immediate=False, change=-9223372036854775807, age=1.0, flow=1.5, \
        boxes=[Box(label='äääääää', sizes=[]), Box(label='', sizes=[-1.0])])\n";
    assert_eq!(case.run(&[]).stderr, expected);
    for model in [&IN_PYTHON, &IN_C] {
        case.hermis(&["test", model, "--until=10d"]).success();
    }
}

#[test]
fn the_collector_runs_at_the_same_events_in_any_slicing() {
    let case = actor("20d", "act = 'abandon'");
    case.hermis(&["verify", "chain.toml"]).success();
    assert!(measure(&case.json(&[]), "actor.wait") > 0.0);
}

#[test]
fn test_catches_a_model_that_depends_on_addresses() {
    Case::new("")
        .hermis(&["test", &IN_PYTHON, "--set=act=wander"])
        .failure(1, &["differs", "ordered by its address"]);
}

#[test]
fn timers_in_c_fire_by_time_phase_and_order_unless_cancelled() {
    let hours = Vec::from_iter((0..40).map(|n| 1 + (n * n + 3 * n) % 11));
    let times = Vec::from_iter(hours.iter().map(|hours| format!("{hours}h")));
    let case = mirror("12h", &format!("alarm-times = {times:?}"));
    let mut order = Vec::from_iter((0..40).filter(|n| n % 3 != 2));
    order.sort_by_key(|n| (hours[*n], *n == 0));
    let lines =
        order.iter().map(|n| format!("[{}h c] alarm {n} at {}\n", hours[*n], hours[*n] * 3600));
    assert_eq!(log(&case, &[]), String::from_iter(lines));
    let results = case.results(&[]);
    let area: usize = order.iter().map(|n| 12 - hours[*n]).sum();
    holds(&results, &[("c.alarms", area as f64 / 12.0), ("c.hours", 12.0)]);
    near(&results, "c.gap", 2.0, 4.0 * 2.0 / 100.0);
}

#[test]
fn a_model_in_c_can_refuse_and_never_overruns_its_text() {
    mirror("1h", "motto = 'no'").run(&[]).failure(2, &["refuses its `motto`: it is too glum"]);
    mirror("1h", "motto = 'long'")
        .run(&[])
        .failure(1, &["`motto` holds at most 3 bytes, and was given 4"]);
}

#[test]
fn the_python_in_the_docs_runs() {
    let docs = std::fs::read_to_string(root().join("docs/guides/python.md")).unwrap();
    let blocks = docs.split("```python\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let path = format!("import sys; sys.path.insert(0, '{}/sdk/python')\n", root().display());
    let source = path + &String::from_iter(blocks) + "print(bench.model.baking)";
    assert_eq!(Case::new("").python(&source), "3\n");
}
