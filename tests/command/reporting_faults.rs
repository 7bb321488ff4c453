//! A guest that breaks down ends the run with status 1 and the same report in every mode.

use crate::support::harness::{Case, guest};
use crate::support::probe::Probe;

pub(crate) fn rogue(params: &str) -> Case {
    Case::new(format!(
        "experiment.until = '10d'
        limits = {{ memory = '8MiB', timeout = '0.5s', outputs = 1000, steps = 1000 }}
        federate.calm.model = '{0}'
        federate.wild = {{ model = '{0}', params = {{ {params} }} }}
        link = [{{ from = 'calm.peer', to = 'wild.peer' }}]",
        guest("rogue")
    ))
}

#[test]
fn a_fault_names_the_federate_the_time_and_the_cause() {
    for (act, cause) in [
        ("panic", "it panicked: out of hops\\u{1b}[2J (lib.rs:"),
        ("spin", "endless loop"),
        ("hog", "ran out of memory, at its limit of 8 MiB"),
        ("recurse", "it trapped"),
        ("backdate", "in the past"),
        ("flood", "more than 1000 times in one instant"),
        ("send-nan", "field `quantity` is not a finite number"),
        ("send-too-late", "overflows the largest time"),
    ] {
        rogue(&format!("act = '{act}'")).fault(&[], &["`wild` failed at 3d:", cause]);
    }
}

#[test]
fn a_fault_can_come_while_starting() {
    for (act, cause) in [("panic", "out of hops"), ("spin", "endless loop")] {
        rogue(&format!("act = '{act}', at = 0")).fault(&[], &["`wild` failed at 0s:", cause]);
    }
}

#[test]
fn the_earliest_fault_wins_and_a_later_one_never_happens() {
    let case = rogue("act = 'panic'");
    let calm = ["--set=federate.calm.params.act=hog", "--set=federate.calm.params.at=4d"];
    case.fault(&calm, &["`wild` failed at 3d"]);
    case.fault(&calm[..1], &["`calm` failed at 3d"]);
    case.results(&["--until=3d"]);
}

#[test]
fn a_zero_delay_loop_names_its_federates() {
    rogue("act = 'echo'").fault(&[], &["3d (step 1001)", "through `calm`, `wild`"]);
}

#[test]
fn breaches_of_the_interface_are_faults() {
    for (advance, cause) in [
        (
            "(drop (call $now (i64.const 5) (i32.const 0))) (call $emit (i64.const 0))",
            "in the past",
        ),
        ("(call $wake (i64.const 5))", "in the past"),
        ("(call $wake (local.get $time))", "never advances"),
        ("(drop (call $now (i64.const -1) (i32.const 0)))", "past the horizon"),
        ("(loop (drop (call $now (local.get $time) (i32.const 0))) (br 0))", "endless loop"),
        ("(call $sink)", "call stack is exhausted"),
        ("(unreachable)", "it trapped"),
        ("(return (i32.const 65528))", "outside its memory"),
        ("(i32.store (i32.const 576) (i32.const 2))", "unknown tag"),
        ("(call $log (i32.const 1) (i32.const 8) (i32.const -1))", "outside its memory"),
        ("(call $log (i32.const 1) (i32.const 384) (i32.const 200))", "not valid Unicode"),
        ("(call $log (i32.const 9) (i32.const 16) (i32.const 1))", "unknown level"),
        ("(call $observe (i32.const 1) (i32.const 0) (i32.const 0) (f64.const 1))", "not declared"),
        (
            "(call $observe (i32.const 0) (i32.const 0) (i32.const 0) (f64.const nan))",
            "not a finite",
        ),
        ("(call $post (i32.const 7) (i32.const 0) (i32.const 0))", "port 7, which does not exist"),
        ("(call $post (i32.const 0) (i32.const 7) (i32.const 0))", "does not give"),
        ("(call $post (i32.const 0) (i32.const 0) (i32.const 7))", "bytes after its last field"),
    ] {
        let extra = r#"(data (i32.const 500) "\ff") (func $sink (call $sink))
            (func $post (param $port i32) (param $class i32) (param $length i32)
              (call $send (local.get $port) (i32.const 0) (local.get $class) (i64.const 0)
                (i32.const 0) (local.get $length) (i32.const 768)))"#;
        Probe { extra, advance, ..Probe::default() }
            .case()
            .fault(&[], &["`a` failed at 1s:", cause]);
    }
}

#[test]
fn bad_measures_are_faults() {
    for (measures, cause) in [
        ("(f64.store (i32.const 672) (f64.const inf))", "`value` a value that is not a finite"),
        ("(i32.store (i32.const 644) (i32.const 2))", "two values of the measure `value`"),
        ("(i32.store (i32.const 656) (i32.const 1))", "not declared"),
        ("(call $emit (i64.const 0))", "outside `start` and `advance`"),
        ("(loop (br 0))", "endless loop"),
    ] {
        Probe { measures, ..Probe::default() }
            .case()
            .fault(&[], &["`a` failed at 1min 40s:", cause]);
    }
}

#[test]
fn a_reference_model_must_be_named_rightly_and_at_the_start() {
    let starting = |start| Probe { start, ..Probe::default() }.case();
    starting("(call $follow (i32.const 1) (i32.const 0))").fault(&[], &["an unknown port"]);
    starting("(call $follow (i32.const 0) (i32.const 5))").fault(&[], &["unknown reference model"]);
    let late = Probe::advancing("(call $follow (i32.const 0) (i32.const 0))");
    late.case().fault(&[], &["outside `start`"]);
}

#[test]
fn every_call_checks_its_pointers_lengths_and_indices() {
    let extra = r#"(data (i32.const 500) "\ff")"#;
    for (advance, cause) in [
        (
            "(call $send (i32.const 0) (i32.const -1) (i32.const 0) (i64.const 0) (i32.const 0) (i32.const 0) (i32.const 768))",
            "peer 4294967295",
        ),
        (
            "(call $send (i32.const 0) (i32.const 0) (i32.const 0) (i64.const 0) (i32.const -1) (i32.const 2) (i32.const 768))",
            "outside its memory",
        ),
        (
            "(call $send (i32.const 0) (i32.const 0) (i32.const 0) (i64.const 0) (i32.const 8) (i32.const -1) (i32.const 768))",
            "outside its memory",
        ),
        (
            "(call $send (i32.const 0) (i32.const 0) (i32.const 0) (i64.const 0) (i32.const 0) (i32.const 0) (i32.const -8))",
            "outside its memory",
        ),
        (
            "(call $poll (i32.const -1) (i64.const -2) (i32.const 0) (i32.const 768))",
            "not a batched port",
        ),
        (
            "(call $observe (i32.const -1) (i32.const 0) (i32.const 0) (f64.const 1))",
            "not declared",
        ),
        (
            "(call $observe (i32.const 0) (i32.const -1) (i32.const 9) (f64.const 1))",
            "outside its memory",
        ),
        (
            "(call $observe (i32.const 0) (i32.const 500) (i32.const 1) (f64.const 1))",
            "not valid Unicode",
        ),
        ("(call $fail (i32.const 65535) (i32.const 2))", "outside its memory"),
        ("(call $fail (i32.const 500) (i32.const 1))", "not valid Unicode"),
        ("(i32.store (i32.const -4) (i32.const 0))", "out of bounds"),
        ("(drop (memory.grow (i32.const 60000)))", "ran out of memory"),
    ] {
        Probe { extra, advance, ..Probe::default() }
            .case()
            .fault(&[], &["`a` failed at 1s:", cause]);
    }
    for (measures, cause) in [
        ("(return (i32.const -8))", "outside its memory"),
        ("(i32.store (i32.const 644) (i32.const -1))", "outside its memory"),
        ("(i64.store (i32.const 660) (i64.const -1))", "outside its memory"),
        ("(i64.store (i32.const 660) (i64.const 0x1000001f4))", "not valid Unicode"),
    ] {
        Probe { extra, measures, ..Probe::default() }
            .case()
            .fault(&[], &["`a` failed at 1min 40s:", cause]);
    }
    for start in [
        "(return (i32.const -8))",
        "(i32.store (i32.const 512) (i32.const 1)) (i64.store (i32.const 520) (i64.const -1))",
    ] {
        Probe { start, ..Probe::default() }
            .case()
            .fault(&[], &["`a` failed at 0s:", "outside its memory"]);
    }
    let allocator = Probe::default()
        .module()
        .replace("(result i32) (i32.const 1024))", "(result i32) (i32.const -4))");
    let component = crate::support::probe::componentize(
        &allocator,
        &crate::support::probe::wit(),
        Default::default(),
    );
    crate::support::probe::pair(component).run(&[]).failure(2, &["outside its memory"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_flood_of_any_kind_ends_within_the_usual_limits() {
    let measured = "import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stderr=open('stderr', 'w')).returncode
print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10)";
    for (advance, cause) in [
        ("(loop (call $emit (i64.const 0)) (br 0))", "1000000 times"),
        ("(loop (call $log (i32.const 0) (i32.const 16) (i32.const 5)) (br 0))", "1000000 times"),
        (
            "(loop (call $log (i32.const 0) (i32.const 4096) (i32.const 60000)) (br 0))",
            "268435456 bytes",
        ),
        (
            "(loop (call $observe (i32.const 0) (i32.const 0) (i32.const 0) (f64.const 1)) (br 0))",
            "1000000 times",
        ),
    ] {
        let case = Probe::advancing(advance).case();
        for mode in crate::support::harness::MODES {
            let run = ["-c", measured, "hermis", "run", "chain.toml", "--set=limits.timeout=100s"];
            let printed = case.tool("python3", &[&run[..], mode].concat());
            let (status, mebibytes) = printed.trim().split_once(' ').unwrap();
            assert!(
                status == "1" && mebibytes.parse::<u32>().unwrap() < 1024,
                "{advance}: {printed}"
            );
            assert!(case.read("stderr").contains(cause));
        }
    }
}

#[test]
fn a_federate_that_wrecks_its_own_memory_changes_no_others_history() {
    // `a` counts its calls, one a second, and `b` fills its memory at 5 s.
    let counting = "(global.set $value (i64.add (global.get $value) (i64.const 1)))
        (call $observe (i32.const 0) (i32.const 0) (i32.const 0) (f64.convert_i64_u (global.get $value)))
        (call $wake (i64.add (local.get $time) (i64.const 1000000)))";
    let wrecking = "(if (i64.eq (local.get $time) (i64.const 5000000)) (then (memory.fill (i32.const 0) (i32.const 255) (i32.const 65536)) (return (i32.const 576))))
        (call $wake (i64.add (local.get $time) (i64.const 1000000)))";
    let case =
        Probe::advancing(counting).case().with("wild.wasm", Probe::advancing(wrecking).component());
    let study = hermis_study::Study::open(
        &case.path("chain.toml"),
        &[hermis_study::Override::set("b.model=wild.wasm")],
    )
    .unwrap();
    for mode in [
        hermis_study::Mode::Sequential,
        hermis_study::Mode::Conservative,
        hermis_study::Mode::Optimistic,
    ] {
        let mut records = Vec::new();
        let error = study
            .run(&hermis_study::Options::new(mode, 2.try_into().unwrap()), &mut records)
            .unwrap_err();
        assert!(error.to_string().contains("`b` failed at 5s"), "{error}");
        let values = records.iter().map(|record: &hermis_study::Record| match record.event {
            hermis_study::Event::Observed { value, .. } => value,
            _ => 0.0,
        });
        assert_eq!(Vec::from_iter(values), [1.0, 2.0, 3.0, 4.0, 5.0]);
    }
}
