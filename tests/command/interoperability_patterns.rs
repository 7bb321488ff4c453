//! Each sentence in the definitions of the reference models of SISO-STD-006-2010.
//!
//! Times are in minutes. A station observes `time-in-system` as a part leaves it, and
//! `time-in-queue` as it starts one.

use crate::support::harness::{Case, MODES, Series, holds, measure};

const MINUTES: &str = "--set=experiment.time-unit=min";

fn example(name: &str) -> Case {
    Case::copy(&format!("examples/irm/{name}.toml"))
}

/// When each part that a station has started had arrived, and from whom, in the order of starting.
fn arrivals(series: &Series, station: &str) -> Vec<(f64, String)> {
    let prefix = format!("{station}.time-in-queue[");
    let starts = series.0.iter().filter_map(|(key, time, waited)| {
        Some((time - waited, key.strip_prefix(&prefix)?.strip_suffix(']')?.into()))
    });
    starts.collect()
}

fn arrival_times(series: &Series, station: &str) -> Vec<f64> {
    arrivals(series, station).into_iter().map(|(time, _)| time).collect()
}

fn senders(series: &Series, station: &str) -> String {
    Vec::from_iter(arrivals(series, station).into_iter().map(|(_, from)| from)).join(" ")
}

#[test]
fn a1_an_entity_arrives_as_it_leaves_or_later() {
    let series = example("a1-entity-transfer").series(&[]);
    assert_eq!(series.times("press.time-in-system"), [10.0, 30.0, 50.0]);
    assert_eq!(arrival_times(&series, "weld"), [10.0, 30.0, 50.0]);
    assert_eq!(series.times("weld.time-in-system"), [15.0, 35.0, 55.0]);
    assert_eq!(arrival_times(&series, "paint"), [45.0, 65.0, 85.0]);
}

/// Parts come each minute, and take 1 minute at each of two stages. The receiver starts one at 5,
/// 15, 25 and so on, and each start frees its one place.
fn bounded(travel: &str, link: &str) -> Series {
    let lines = format!(
        "sender station | arrivals = '1min', stages = 2, service = '1min', travel = '{travel}'
        receiver station | buffer = 1, service = '10min'
        sender.output receiver.input | delay = '{link}'"
    );
    Case::brief("40min", &lines).series(&[MINUTES])
}

#[test]
fn a2_an_entity_leaves_at_once_if_there_is_room_and_else_when_room_is_made() {
    for series in [bounded("2min", "0s"), bounded("0s", "2min")] {
        assert_eq!(series.times("receiver.time-in-queue[sender]"), [5.0, 15.0, 25.0, 35.0]);
        // The first leaves at T1, when it is ready. The others leave at T3.
        assert_eq!(series.times("sender.time-in-system"), [3.0, 5.0, 15.0, 25.0, 35.0]);
        assert_eq!(arrival_times(&series, "receiver"), [5.0, 7.0, 17.0, 27.0]);
    }
}

#[test]
fn a2_travel_may_take_no_time() {
    let series = bounded("0s", "0s");
    assert_eq!(series.times("sender.time-in-system"), [3.0, 4.0, 13.0, 23.0, 33.0]);
    assert_eq!(arrival_times(&series, "receiver"), [3.0, 4.0, 13.0, 23.0]);
}

/// The sender has one stage, and parts reach it at 1, 2, 3 and so on.
#[test]
fn a2_a_blocked_element_takes_no_entity_until_t3_and_its_model_goes_on() {
    let case = Case::brief(
        "13min",
        "source station | arrivals = '1min'
        sender station | service = '30s'
        receiver station | buffer = 0, service = '10min'
        source.output sender.input
        sender.output receiver.input",
    );
    let series = case.series(&[MINUTES]);
    assert_eq!(series.times("sender.time-in-queue[source]"), [1.0, 2.0, 11.5]);
    assert_eq!(series.points("sender.blocked"), [(2.5, 1.0), (11.5, 0.0), (12.0, 1.0)]);
    let queue = Vec::from_iter((3..=11).map(|minute| (minute, f64::from(minute - 2))));
    assert_eq!(series.level("sender.queue"), queue);

    // Of two stages, the first works on a part from 4 to 5, while the second is blocked from 4.
    let row = Case::brief(
        "9min",
        "sender station | arrivals = ['0min', '2min', '4min'], stages = 2, service = '1min'
        receiver station | buffer = 0, service = '1h'
        sender.output receiver.input",
    );
    holds(&row.results(&[]), &[("sender.blocked", 5.0 / 9.0), ("sender.utilisation", 5.0 / 18.0)]);
}

#[test]
fn a2_two_senders_with_travel_time_neither_overfill_nor_lose() {
    let random = ["left", "right"].map(|name| {
        format!("--set=federate.{name}.params={{ service = 'exponential(15min)', travel = 'uniform(0s, 20min)' }}")
    });
    for arguments in [vec![], vec![&*random[0], &random[1], "--until=200h"]] {
        let series = example("a2-bounded-receiver").series(&arguments);
        let sent = ["left", "right"].map(|name| series.times(&format!("{name}.time-in-system")));
        let mut sent = sent.concat();
        sent.sort_by(f64::total_cmp);
        let started = series.0.iter().filter(|row| row.0.starts_with("paint.time-in-queue"));
        let started = Vec::from_iter(started.map(|row| row.1));
        // The two places hold all that has left and not yet started.
        assert!(started.len() > 20 && (0..=2).contains(&(sent.len() - started.len())));
        assert!(sent[2..].iter().zip(&started).all(|(sent, started)| sent >= started));
        assert!(series.points("paint.queue").iter().all(|(_, parts)| *parts <= 2.0));
    }
}

/// The receiver takes two at a time, so both senders are unblocked at one instant, again and again.
#[test]
fn a2_no_entity_is_lost_when_two_senders_unblock_at_once() {
    let case = Case::brief(
        "2h",
        "maker*2 station | arrivals = ['0s', '0s', '0s', '0s', '0s'], travel = '1min'
        packer station | inputs.maker = { take = 2, buffer = 2 }, service = '10min'
        maker.output packer.input",
    );
    let series = case.series(&[MINUTES]);
    for maker in ["maker[0]", "maker[1]"] {
        assert_eq!(series.times(&format!("{maker}.time-in-system")), [0.0, 1.0, 11.0, 21.0, 31.0]);
    }
    holds(&case.json(&[]), &[("packer.completed", 5.0)]);
}

#[test]
fn a3_ties_follow_the_priority_of_their_time_whatever_their_chains() {
    let case = example("a3-input-priority");
    let changed = "conveyor near conveyor near near conveyor near conveyor";
    assert_eq!(senders(&case.series(&[]), "paint"), changed);
    let fixed = case.series(&["--set=federate.paint.params.priority-changes=[]"]);
    assert_eq!(senders(&fixed, "paint"), ["conveyor near"; 4].join(" "));
    let none = case.series(&["--set=federate.paint.params={ service = '10min' }"]);
    assert_eq!(senders(&none, "paint"), ["near conveyor"; 4].join(" "));

    // The ranks also decide who gets the one place of a bounded buffer.
    let bounded = case.series(&["--set=federate.paint.params.buffer=0"]);
    assert_eq!(senders(&bounded, "paint"), changed);
}

#[test]
fn a3_an_earlier_arrival_stays_ahead_of_a_higher_priority() {
    let case = Case::brief(
        "2h",
        "high station | arrivals = ['0min', '2min']
        low station | arrivals = ['1min', '2min']
        paint station | service = '10min', priority = ['high']
        high.output paint.input
        low.output paint.input",
    );
    assert_eq!(senders(&case.series(&[MINUTES]), "paint"), "high low high low");
}

#[test]
fn b1_copies_agree_when_one_model_or_two_at_once_change_the_resource() {
    let case = example("b1-shared-resource");
    let series = case.series(&["--until=2h"]);
    let copies = ["drill", "lathe"].map(|name| series.level(&format!("{name}.free-operators")));
    assert_eq!(copies, [[(0, 1.0), (60, 0.0), (85, 1.0)]; 2]);
    assert_eq!(series.times("lathe.time-in-system"), [75.0]);
    assert_eq!(series.times("drill.time-in-system"), [85.0]);

    let series = case.series(&["--until=2h", "--set=federate.fitter.params={ capacity = 2 }"]);
    let copies = ["drill", "lathe"].map(|name| series.level(&format!("{name}.free-operators")));
    assert_eq!(copies, [[(0, 2.0), (60, 0.0), (70, 1.0), (75, 2.0)]; 2]);
}

#[test]
fn b1_priority_holds_for_a_claim_that_comes_in_a_later_phase() {
    let case = Case::brief(
        "1h",
        "drill station | arrivals = ['1min'], service = '10min'
        saw station | arrivals = ['1min']
        lathe station | service = '15min', priority = 'saw'
        fitter resource | priority = 'lathe'
        saw.output lathe.input
        drill.resource fitter.user
        lathe.resource fitter.user",
    );
    holds(
        &case.results(&[MINUTES]),
        &[("lathe.time-in-system", 15.0), ("drill.time-in-system", 25.0)],
    );
}

#[test]
fn b1_a_small_claim_does_not_pass_a_large_one() {
    let case = Case::brief(
        "1h",
        "first station | arrivals = ['0min'], service = '10min'
        large station | arrivals = ['1min'], service = '10min', operators = 2
        small station | arrivals = ['2min'], service = '10min'
        crew resource | capacity = 2
        first.resource crew.user
        large.resource crew.user
        small.resource crew.user",
    );
    let results = case.results(&[MINUTES]);
    holds(&results, &[("small.time-in-system", 28.0), ("crew.utilisation", 40.0 / 120.0)]);
    holds(&results, &[("crew.wait", (9.0 + 18.0) / 3.0)]);
    let greedy = "--set=federate.large.params.operators=3";
    case.fault(&[greedy], &["`large` claimed 3 units, and its `capacity` is 2"]);
}

#[test]
fn c1_all_copies_of_all_events_happen_at_their_time() {
    let case = example("c1-shared-event");
    for mode in MODES {
        let log = case.run(&[mode, &["--log=debug", "--until=150min"]].concat()).stderr;
        for member in ["press", "weld"] {
            let heard = log.lines().filter(|line| line.contains(&format!(" {member}]")));
            let expected = [
                ("1h", "tool-change"),
                ("1h", "inspection"),
                ("2h 20min", "tool-change"),
                ("2h 20min", "inspection"),
            ];
            let line = |(at, name)| format!("[{at} {member}] the shared event `{name}` happens");
            assert_eq!(Vec::from_iter(heard), expected.map(line));
        }
    }
    // An event that only the press raises stops both from 60 to 80.
    let series = case.series(&["--set=federate.weld.params.signal.every=99", "--until=100min"]);
    assert_eq!(series.times("weld.time-in-system"), [15.0, 30.0, 45.0, 60.0, 95.0]);
    assert_eq!(series.times("press.time-in-system")[5..], [60.0, 90.0]);
}

#[test]
fn d1_copies_agree_when_one_model_or_two_at_once_change_the_data() {
    let case = example("d1-shared-data");
    let series = case.series(&[]);
    let count =
        [(10, 1.0), (15, 2.0), (20, 3.0), (30, 5.0), (40, 6.0), (45, 7.0), (50, 8.0), (60, 10.0)];
    assert_eq!(
        ["north", "south"].map(|name| series.level(&format!("{name}.shared-count"))),
        [count; 2]
    );
    assert_eq!(measure(&case.json(&[]), "plan.value[made]"), 10.0);
}

/// Each of three scribes sets one number at one time, and adds to another. The first also raises an
/// event ahead of time.
#[test]
fn d1_simultaneous_writes_leave_one_value_in_all_copies() {
    let case = Case::brief(
        "1d",
        "a @scribe | value = 1, alarm = '5h'
        b @scribe | value = 2
        c @scribe | value = 4
        table data
        hall events
        a.data table.member | priority = -1
        b.data table.member
        c.data table.member
        a.events hall.member
        b.events hall.member
        c.events hall.member",
    );
    let results = case.results(&["--set=experiment.time-unit=h"]);
    for name in ["a", "b", "c"] {
        let copy = ["last", "sum", "heard"].map(|key| measure(&results, &format!("{name}.{key}")));
        assert_eq!(copy, [1.0, 7.0, 6.0]);
    }
}

#[test]
fn what_is_shared_cannot_have_a_delay() {
    for (name, kind) in [
        ("b1-shared-resource", "shared resource"),
        ("c1-shared-event", "shared event"),
        ("d1-shared-data", "shared data"),
    ] {
        for delay in ["--set=link.1.delay=1s", "--set=link.1.return-delay=exponential(1s)"] {
            example(name).run(&[delay]).failure(2, &[kind, "cannot have a delay", "chain.toml:"]);
        }
    }
}

#[test]
fn check_reports_the_reference_models_in_use() {
    let report = |case: Case, sets: &[&str]| {
        let text = case.hermis(&[&["check", "chain.toml"], sets].concat()).success();
        let lines =
            text.lines().skip(3).map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
        Vec::from_iter(lines)
    };
    let numbers = |name, sets: &[&str]| {
        let lines = report(example(name), sets);
        let numbers = lines.iter().filter(|line| line.starts_with(char::is_uppercase));
        Vec::from_iter(numbers.map(|line| &line[..3])).join(" ")
    };
    assert_eq!(
        report(example("a1-entity-transfer"), &[]),
        [
            "A.1 entity transfer, T1 < T2 weld.output -> paint.input",
            "A.1 entity transfer, T1 <= T2 press.output <-> weld.input",
            "paint.input -> weld.output",
        ]
    );
    assert_eq!(report(example("a2-bounded-receiver"), &[])[2], "A.2 bounded receiver paint.input");
    assert_eq!(
        numbers("a2-bounded-receiver", &["--set=federate.paint.params={ service = '1h' }"]),
        "A.1"
    );
    assert_eq!(numbers("a2-bounded-receiver", &["--set=link.0.priority=1"]), "A.1 A.2 A.3");
    assert_eq!(numbers("a3-input-priority", &[]), "A.1 A.3");
    assert_eq!(numbers("b1-shared-resource", &[]), "A.3 B.1");
    assert_eq!(numbers("c1-shared-event", &[]), "C.1");
    assert_eq!(numbers("d1-shared-data", &[]), "D.1");
}
