//! WASI gives a guest nothing that could differ between runs.

use wit_component::StringEncoding;

use crate::running_python_and_c::log;
use crate::support::harness::{Case, guest, holds, measure, near};
use crate::support::probe::{Probe, componentize, pair, wit};

fn tourist(days: u32, act: &str) -> Case {
    Case::market(days, &format!("model = '{}'\nparams.act = '{act}'", guest("tourist")))
}

#[test]
fn random_bytes_are_seeded_never_repeat_and_roll_back() {
    let case = tourist(300, "");
    case.hermis(&["verify", "chain.toml"]).success();
    let results = case.results(&[]);
    holds(&results, &[("seller.repeats", 0.0), ("seller.clock", 300.0 * 86_400.0)]);
    near(&results, "seller.mean", 0.5, 4.0 * (12.0f64 * 9.0 * 301.0).powf(-0.5));
    for other in ["--seed=2", "--first-replication=2"] {
        assert_ne!(measure(&case.json(&[other]), "seller.mean"), measure(&results, "seller.mean"));
    }
    // The second replication has the first's instance.
    let both = case.json(&["--replications=2", "--threads=1"]);
    assert_eq!(both["replications"][1]["digest"], case.json(&["--first-replication=2"])["digest"]);
}

#[test]
fn clocks_give_simulated_time_and_sleep_takes_none() {
    let arguments = ["--set=experiment.start=2001-09-09", "--set=link.0.delay=6400.25s"];
    let expected = "[1h 46min 40.25s seller] 6400250000000 1000000000.250000000 [0, 1]\n";
    assert_eq!(log(&tourist(1, "clocks"), &arguments), expected);
}

#[test]
fn what_is_printed_is_logged_by_lines_in_its_own_instant() {
    let printed = log(&tourist(2, "print"), &[]);
    let lines = Vec::from_iter(printed.lines());
    assert_eq!(
        lines[..3],
        ["[0s seller] one é", "[0s seller] two", "[0s seller] warning: bad \u{fffd}"]
    );
    assert!(lines[3].starts_with("[0s seller] ") && lines[3].ends_with("[31m"));
    assert!(lines.len() == 8 && lines[4] == "[1d seller] one é" && !printed.contains('\u{1b}'));
}

#[test]
fn there_is_no_socket_folder_environment_or_input() {
    let denied = ["Some(\"access-denied\")"; 3].join(", ");
    let expected = format!("[0s seller] [{denied}] [0, 0, 0] Err(StreamError::Closed)\n");
    assert_eq!(log(&tourist(1, "reach"), &[]), expected);
}

#[test]
fn to_exit_or_print_without_end_is_a_fault() {
    tourist(1, "exit").fault(&[], &["[0s seller] last words\n", "it exited, with status 1"]);
    let arguments = ["--log=off", "--set=limits.output-size=1MiB"];
    tourist(1, "flood").fault(&arguments, &["more than 1048576 bytes in one instant"]);
}

/// A probe that imports one function of one interface.
fn importing(interface: &str, declaration: &str, core: &str, probe: Probe) -> Case {
    let (package, rest) = interface.split_once('/').unwrap();
    let (name, version) = rest.split_once('@').unwrap();
    let wit = wit().replace("import host;", &format!("import host; import {interface};"))
        + &format!("package {package}@{version} {{ interface {name} {{ {declaration} }} }}");
    let module =
        probe.module().replace("(module", &format!("(module (import {interface:?} {core})"));
    pair(componentize(&module, &wit, StringEncoding::UTF8))
}

#[test]
fn an_import_that_is_not_provided_is_named() {
    for (interface, name) in [
        ("wasi:http/outgoing-handler@0.2.0", "wasi:http/outgoing-handler@0.2.0"),
        ("wasi:random/random@0.3.0", "wasi:random/random@0.3.0"),
        ("wasi:random/random@0.2.99", "wasi:random/random@0.2.99#stir"),
    ] {
        let case = importing(interface, "stir: func();", "\"stir\" (func)", Probe::default());
        case.run(&[]).failure(2, &[&format!("it imports `{name}`, which hermis does not provide")]);
    }
}

#[test]
fn a_handle_that_was_never_given_is_a_fault() {
    let (declaration, core) = (
        "resource descriptor { sync: func(); }",
        "\"[method]descriptor.sync\" (func $sync (param i32))",
    );
    let case = importing(
        "wasi:filesystem/types@0.2.0",
        declaration,
        core,
        Probe::advancing("(call $sync (i32.const 3))"),
    );
    case.fault(&[], &["a handle that it does not hold"]);
}

/// The probe's allocator answers every request with 1024.
#[test]
fn an_empty_list_comes_from_the_guests_allocator() {
    let check = "(call $arguments (i32.const 2048))
        (if (i64.ne (i64.load (i32.const 2048)) (i64.const 1024)) (then unreachable))";
    let (declaration, core) = (
        "get-arguments: func() -> list<string>;",
        "\"get-arguments\" (func $arguments (param i32))",
    );
    importing("wasi:cli/environment@0.2.0", declaration, core, Probe::advancing(check))
        .run(&[])
        .success();
}
