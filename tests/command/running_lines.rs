//! `std:line` on its own. The SDK's tests compare each part's times with a plain simulation.

use serde_json::Value;

use crate::support::harness::{Case, absent, holds, measure, near};

const METHODS: [&str; 3] = ["fast", "event", "auto"];

/// From a line of keys for each station, and other parameters.
fn line(until: &str, stations: &str, others: &str) -> Case {
    let stations = stations.lines().map(|line| {
        let (name, keys) = line.trim().split_once(' ').unwrap();
        format!("{{ name = '{name}', {keys} }},\n")
    });
    Case::new(format!(
        "experiment = {{ until = '{until}', time-unit = 's' }}
        [federate.line]
        model = 'std:line'
        [federate.line.params]
        {others}
        station = [\n{}]",
        String::from_iter(stations)
    ))
}

fn method(name: &str) -> String {
    format!("--set=federate.line.params.method={name}")
}

/// The results, once they have been seen to be the same by each method.
#[track_caller]
fn results(case: &Case, arguments: &[&str]) -> Value {
    let [fast, event] = ["auto", "event"].map(|m| case.json(&[&[&*method(m)], arguments].concat()));
    assert_eq!(fast["measures"], event["measures"]);
    assert_eq!(fast["digest"], event["digest"]);
    fast
}

#[test]
fn parts_overtake_on_parallel_servers_as_in_table_iv() {
    let case = Case::copy("tests/cases/line-parallel.toml");
    for name in METHODS {
        let series = case.series(&[&method(name)]);
        let left = [(3.0, 2.0), (5.0, 3.0), (9.0, 5.0), (10.0, 4.0), (10.5, 2.5), (11.0, 4.0)];
        assert_eq!(
            series.points("line.time-in-system[cell]"),
            [&left[..], &[(13.0, 8.0)]].concat()
        );
        let results = case.results(&[&method(name)]);
        assert_eq!(results["ended"]["time"], 13.0);
        holds(
            &results,
            &[
                ("line.completed", 7.0),
                ("line.throughput", 7.0 / 20.0),
                ("line.utilisation[cell]", 24.5 / 60.0),
                ("line.time-in-system", 28.5 / 7.0),
                ("line.time-in-system-count", 7.0),
                ("line.time-in-system-variance", (140.25 - 28.5 * 28.5 / 7.0) / 6.0),
                ("line.time-in-system-min", 2.0),
                ("line.time-in-system-max", 8.0),
                ("line.time-in-queue[cell]", 4.0 / 7.0),
                ("line.time-in-queue-max[cell]", 2.0),
            ],
        );
        absent(&results, "line", &["down", "down-time", "operator-utilisation", "cost", "shipped"]);
    }
}

/// The throughputs are those of the Markov chains. The tolerance is four standard errors.
#[test]
fn never_starved_lines_have_their_exact_throughputs() {
    let first = "a service = 'exponential(1s)', arrivals = 'unlimited', to = 'b'";
    let next = |name, places, to| {
        format!("\n{name} service = 'exponential(1s)', buffer = {places}, to = '{to}'")
    };
    for (others, throughput) in [
        (next("b", 0, "done"), 2.0 / 3.0),
        (next("b", 0, "c") + &next("c", 0, "done"), 0.564103),
        (next("b", 1, "c") + &next("c", 1, "done"), 0.670466),
        (next("b", 2, "c") + &next("c", 2, "done"), 0.734017),
    ] {
        let results = results(&line("4000000s", &format!("{first}{others}"), ""), &[]);
        for key in ["line.throughput", "line.utilisation", "line.utilisation[a]"] {
            near(&results, key, throughput, 0.0015);
        }
        near(&results, "line.blocked[a]", 1.0 - measure(&results, "line.utilisation[a]"), 1e-9);
    }
}

/// In a Jackson network each station is an M/M/1 queue. With rework, `a` and `b` see a rate of
/// 0.4 / 0.8, so a visit takes 2 s, and a part makes 2.5 of them.
#[test]
fn a_rework_loop_is_a_jackson_network() {
    let stations = "a service = 'exponential(1s)', arrivals = 'exponential(2.5s)', to = 'b'
        b service = 'exponential(1s)', to = { a = 0.2, done = 0.8 }";
    let results = results(&line("2000000s", stations, ""), &[]);
    near(&results, "line.time-in-system", 5.0, 0.06);
    near(&results, "line.time-in-queue[b]", 1.0, 0.02);
    near(&results, "line.utilisation[a]", 0.5, 0.003);
}

/// Cobham's formula: with residual work R = 0.8, the classes wait R/0.6 and R/(0.6 × 0.2).
#[test]
fn a_priority_queue_has_the_waits_of_theory() {
    let stations = "rush service = '0s', arrivals = 'exponential(2.5s)', to = 'pass'
        plain service = '0s', arrivals = 'exponential(2.5s)', to = 'pass'
        pass service = '0s', to = 'work'
        work service = 'exponential(1s)', priority = 'rush'";
    let case = line("500000s", stations, "");
    let waits = [0.8 / 0.6, 0.8 / 0.12];
    near(&results(&case, &[]), "line.time-in-queue[work]", (waits[0] + waits[1]) / 2.0, 0.25);

    let lists = ["rush.arrivals=['2s']", "plain.arrivals=['0s', '1s']", "work.service=10s"];
    let sets = lists.map(|set| format!("--set=federate.line.params.station.{set}"));
    let left =
        case.series(&sets.each_ref().map(String::as_str)).points("line.time-in-system[work]");
    assert_eq!(left, [(10.0, 10.0), (20.0, 18.0), (30.0, 29.0)]);
}

#[test]
fn stations_take_turns_with_an_operator() {
    let stations = "a service = '3s', arrivals = 'unlimited', operator = 'crew'
        b service = '1s', arrivals = 'unlimited', operator = 'crew'";
    let results = results(&line("40.5s", stations, "operators.crew = 1"), &[]);
    let each = [("line.completed[a]", 10.0), ("line.completed[b]", 10.0)];
    holds(&results, &[&each[..], &[("line.operator-utilisation[crew]", 1.0)]].concat());
}

/// The thesis's example: repairs from 12 to 16 and 25 to 33 while idle, and 43 to 50 at work.
#[test]
fn a_server_fails_idle_and_at_work_and_any_window_cuts_that() {
    let station = "m service = '20s', arrivals = ['30s'], \
        failure = ['12s', '9s', '10s', '14s'], repair = ['4s', '8s', '7s']";
    let case = line("62s", station, "");
    holds(
        &results(&case, &[]),
        &[
            ("line.time-in-system", 30.0),
            ("line.time-in-queue", 3.0),
            ("line.utilisation", 20.0 / 62.0),
            ("line.down", 19.0 / 62.0),
            ("line.down-time-count", 3.0),
            ("line.down-time-variance", 13.0 / 3.0),
        ],
    );
    let cut = results(&case, &["--set=experiment.warm-up=14s", "--until=45s"]);
    holds(
        &cut,
        &[
            ("line.completed", 0.0),
            ("line.utilisation", 10.0 / 31.0),
            ("line.down", 12.0 / 31.0),
            ("line.down-time", 6.0),
        ],
    );
    absent(&cut, "line", &["time-in-system", "time-in-system-min", "time-in-queue-variance"]);
    holds(&results(&case, &["--until=60s"]), &[("line.completed", 0.0)]);
}

#[test]
fn a_long_line_is_cut_alike_by_each_method_at_any_time() {
    let case = Case::copy("benches/long-line.toml");
    let sets = (10..90)
        .step_by(13)
        .map(|n| format!("--set=federate.line.params.station.m{n}.method=event"));
    let sets = Vec::from_iter(sets);
    for window in [["0s", "1234.5s"], ["700.25s", "1500s"], ["999s", "1000s"]] {
        let window = ["--set", &format!("experiment.warm-up={}", window[0]), "--until", window[1]];
        let mixed = Vec::from_iter(sets.iter().map(String::as_str).chain(window));
        assert_eq!(case.results(&mixed)["digest"], results(&case, &window)["digest"]);
    }
}

#[test]
fn auto_says_why_a_station_is_event_driven_and_fast_is_refused_there() {
    let first = "a service = '1s', arrivals = '3s', to = 'b'";
    for (stations, why) in [
        ("b service = '1s', to = { b = 0.5, done = 0.5 }", "it sends parts back to itself"),
        (
            "b service = '1s', to = 'c'\nc service = '1s', to = { b = 0.5, done = 0.5 }",
            "it is in a rework loop with `c`",
        ),
        ("b service = '1s', priority = 'a'", "it has a priority queue"),
        ("b service = '1s', arrivals = 'unlimited'", "parts from `a` have priority"),
        (
            "b service = '1s', operator = 'x', to = 'c'\nc service = '1s', operator = 'x'",
            "it shares the operators `x` with `c`",
        ),
    ] {
        let case = line("9s", &format!("{first}\n{stations}"), "operators.x = 1");
        let notes = case.hermis(&["check", "chain.toml"]).stderr;
        assert!(notes.contains(&format!("`b` is event-driven, since {why}")), "{notes}");
        assert!(!notes.contains("`a` is"), "{notes}");
        let refusal = format!("`b` cannot be fast, since {why}");
        case.run(&[&method("fast")]).failure(2, &[&refusal]);
        case.run(&["--set=federate.line.params.station.b.method=fast"]).failure(2, &[&refusal]);
    }
}

#[test]
fn a_line_that_cannot_work_is_refused_with_its_stations() {
    for (a, b, cause) in [
        ("to = 'b'", "buffer = -1", "`b` has a negative buffer, -1"),
        ("to = { b = 0.7, done = 0.2 }", "", "`a` has shares for `b` and `done` that add to 0.9"),
        ("to = { b = 1.5, done = -0.5 }", "", "`a` sends a negative share to `done`"),
        ("to = 'c'", "", "`a` sends to `c`, which is no station; the stations are `a` and `b`"),
        ("", "", "`b` can never start: it has no `arrivals`"),
        ("to = 'b'", "inputs.a = { take = 3, buffer = 2 }", "`b` can never start: it takes 3"),
        (
            "to = 'b'",
            "inputs = { a = {}, lid = {} }",
            "`b` can never start: it waits for parts from `lid`",
        ),
        ("", "inputs.a = {}", "`b` can never start: `a` sends it nothing"),
        (
            "to = 'b'",
            "to = 'b', inputs = { a = {}, b = {} }",
            "lack of `b`: no part can come from `b`",
        ),
        ("to = { b = 0, done = 1 }", "inputs = { a = {}, c.arrivals = '1s' }", "lack of `a`"),
        ("to = 'b'", "inputs.c.arrivals = '1s'", "`b` has no input for the parts from `a`"),
        ("to = 'b'", "inputs = { a = {}, c.from = 'a' }", "`b` has `a` twice"),
        ("to = 'b'", "inputs.a = {}, buffer = 2", "`buffer` goes in each of its `inputs`"),
        ("to = 'b'", "failure = '1h'", "`b` has a `failure` and no `repair`"),
        ("to = 'b'", "failure = ['0s'], repair = '0s'", "`b` would never work"),
        ("to = 'b'", "arrivals = ['2s', '1s']", "`b` has arrivals that are not in rising order"),
        ("to = 'b'", "arrivals = '0s'", "`b` has no gap between arrivals"),
        ("to = 'b'", "operator = 'x'", "`b` needs `operators.x`"),
        ("to = 'b'", "priority = 'b'", "`b` ranks `b`"),
        ("to = 'b'", "arrivals = 'orders'", "no customer is linked"),
        ("to = 'b'", "arrivals = 'input'", "its port `input` is not linked"),
    ] {
        let stations = format!("a service = '1s', arrivals = '2s', {a}\nb service = '1s', {b}");
        line("9s", &stations, "")
            .hermis(&["check", "chain.toml"])
            .failure(2, &[cause, "chain.toml:"]);
    }
    let twice = "a service = '1s', arrivals = '2s'\na service = '1s'";
    line("9s", twice, "").run(&[]).failure(2, &["two stations are called `a`", "chain.toml:8:"]);
}

/// `b` finishes its first part at 11 s. By then both buffers are full, and `a` is blocked.
#[test]
fn a_loop_of_full_buffers_is_a_deadlock_that_names_its_stations() {
    let stations = "a service = '1s', arrivals = '1s', buffer = 1, to = 'b'
        b service = '9s', buffer = 1, to = 'a'";
    let story = "`a` waits for a place at `b`; `b` waits for a place at `a`";
    let case = line("100s", stations, "");
    case.fault(&[], &["at 11s", "the line is deadlocked: ", story]);
    case.run(&["--until=11s"]).success();

    // The rest of the line goes on, so the deadlock may be found later, or only at the end.
    let case = line("100s", &format!("{stations}\nc service = '1s', arrivals = 'unlimited'"), "");
    for until in ["--until=11.5s", "--until=1000d"] {
        case.fault(&[until], &["the line is deadlocked", story]);
    }
}

#[test]
fn so_is_a_split_that_starves_the_assembly_that_blocks_it() {
    let stations = "cut service = '1s', arrivals = 'unlimited', to = { left = 0.5, right = 0.5 }
        left service = '1s', buffer = 1, to = 'join'
        right service = '1s', buffer = 1, to = 'join'
        join service = '1s', inputs = { left.buffer = 1, right.buffer = 1 }";
    let [fast, event] = ["fast", "event"].map(|name| {
        let phrases = ["deadlocked", "`cut` waits for a place at", "`join` waits for parts from"];
        line("1d", stations, "").fault(&[&method(name)], &phrases)
    });
    assert_eq!(fast, event);
}

#[test]
fn endless_work_in_no_time_names_its_station() {
    let case = line("1s", "a service = '0s', arrivals = 'unlimited'", "");
    for name in ["fast", "event"] {
        case.run(&[&method(name)]).failure(1, &["time stands still: `a`"]);
    }
}

#[test]
fn looking_ahead_takes_bounded_memory() {
    let fails = "failure = '10s', repair = '1s'";
    for stations in [
        &format!("a service = '1s', arrivals = ['1s', '36500d'], {fails}"),
        &format!("a service = '36500d', arrivals = 'unlimited', {fails}"),
        "a service = '1s', arrivals = 'unlimited', servers = 2, failure = ['5s', '1d'], repair = '36500d'",
        "a service = '1s', arrivals = 'unlimited', to = 'b'
        b service = '1s', inputs.a = { take = 1000000 }",
    ] {
        results(&line("1000s", stations, ""), &["--set=limits.memory=16MiB"]);
    }
}

#[test]
fn keys_that_could_have_no_effect_are_refused() {
    let station = "a service = '1s', arrivals = 'unlimited'";
    line("9s", station, "initial = 5").run(&[]).failure(2, &["no customer is linked"]);
    let ranked =
        format!("{station}, to = 'b'\nb service = '1s', buffer = 1, priority = ['a', 'a']");
    line("9s", &ranked, "").run(&[]).failure(2, &["ranks `a` twice"]);
}
