//! `std:station`, beyond the reference models.

use crate::support::harness::{Case, holds};

#[test]
fn assembly_takes_so_many_of_each_component() {
    let case = Case::brief(
        "10.5d",
        "frame station | service = '1d'
        wheel*2 station | service = '3d'
        bike station | inputs = { frame.buffer = 1, wheel = { take = 2, buffer = 2 } }
        frame.output bike.input
        wheel.output bike.input",
    );
    assert_eq!(case.series(&[]).times("bike.time-in-system"), [3.0, 6.0, 9.0]);
    holds(&case.json(&[]), &[("frame.completed", 4.0), ("bike.queue[wheel]", 0.0)]);
}

#[test]
fn a_target_holds_in_each_period() {
    let line = "line station | service = '10min', target = '40/d', shifts = 'mon-fri 08:00-16:00'";
    let results = Case::brief("2w", line).results(&[]);
    holds(&results, &[("line.completed", 400.0), ("line.utilisation", 400.0 / 480.0)]);
}

#[test]
fn parameters_that_cannot_work_are_refused() {
    for (params, cause) in [
        ("inputs.a = {}", "`b` fills none"),
        ("inputs = { a = {}, b.from = ['a', 'b'] }", "can fill only one buffer"),
        ("inputs = { a = {}, b = { take = 3, buffer = 2 } }", "never hold enough"),
        ("inputs.c = {}", "`c` is not among the partners"),
        ("travel = '1h'", "its port `output` is not linked"),
        ("buffer = -1", "out of range"),
        ("quota.key = 'made'", "its port `data` is not linked"),
        ("arrivals = ['2h', '1h']", "not in rising order"),
    ] {
        let lines = format!(
            "a station | service = '1h'
            b station | service = '1h'
            join station | {params}
            a.output join.input
            b.output join.input"
        );
        Case::brief("1d", &lines).run(&[]).failure(2, &[cause]);
    }
    for station in ["a station", "a station | service = ['0s', '0s']"] {
        Case::brief("1d", station).run(&[]).failure(2, &["must be above zero"]);
    }
}

/// The day station is in the middle of a part when its shift ends.
#[test]
fn operators_are_given_back_between_shifts_and_in_outages() {
    let lines = "day station | service = '3h', shifts = '06:00-14:00'
        night station | service = '1h', shifts = '14:00-22:00'
        crew resource
        day.resource crew.user
        night.resource crew.user";
    let results = Case::brief("3d", lines).results(&[]);
    holds(&results, &[("day.completed", 8.0), ("night.completed", 24.0)]);
    holds(&results, &[("crew.utilisation", 16.0 / 24.0), ("day.utilisation", 1.0)]);

    let cut = "cut disruption | at = '7h', duration = '9d'\ncut.site day.disruption";
    let results = Case::brief("3d", &format!("{lines}\n{cut}")).results(&[]);
    holds(&results, &[("night.completed", 24.0), ("crew.utilisation", 25.0 / 72.0)]);
}

#[test]
fn a_lone_station_keeps_to_its_quota_even_with_no_service_time() {
    let lines = "cell station | target = '10/d', quota = { key = 'made', limit = 3 }
        plan data
        cell.data plan.member";
    holds(&Case::brief("1d", lines).results(&[]), &[("cell.completed", 3.0)]);
}

#[test]
fn its_own_arrivals_queue() {
    let line = "cell station | arrivals = ['0d', '0d', '1d'], service = '2d'";
    holds(
        &Case::brief("10d", line).results(&[]),
        &[("cell.queue", 0.5), ("cell.time-in-queue", 5.0 / 3.0)],
    );
}
