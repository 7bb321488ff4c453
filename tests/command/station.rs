//! `std:station`, beyond the reference models.

use crate::harness::{Case, holds};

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
    Case::brief("1d", "a station").run(&[]).failure(2, &["must be above zero"]);
}
