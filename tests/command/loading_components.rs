//! Any standard component of the world loads, and any other file is refused with the reason.

use wit_component::StringEncoding;

use crate::support::harness::measure;
use crate::support::probe::{Probe, componentize, pair, wit};

fn refused(component: impl AsRef<[u8]>, cause: &str) {
    pair(component)
        .run(&[])
        .failure(2, &["chain.toml:3:", "cannot use probe.wasm as a model", cause]);
}

#[test]
fn strings_may_be_in_any_encoding() {
    for encoding in [StringEncoding::UTF8, StringEncoding::UTF16, StringEncoding::CompactUTF16] {
        let advance = "(call $log (i32.const 1) (i32.const 32) (i32.const 5))";
        let outcome = Probe { encoding, advance, ..Probe::default() }.case().run(&[]);
        assert_eq!(outcome.stderr, "[1s a] token\n[1s b] token\n");
        outcome.success();
    }
}

#[test]
fn a_nan_has_the_same_bits_on_every_machine() {
    // x86 alone would set the sign bit.
    let advance = "(global.set $value (i64.shr_u (i64.reinterpret_f64
        (f64.div (f64.load (i32.const 0)) (f64.load (i32.const 0)))) (i64.const 48)))";
    assert_eq!(measure(&Probe::advancing(advance).case().json(&[]), "a.value"), f64::from(0x7ff8));
}

#[test]
fn other_files_are_refused() {
    let whole = Probe::default().component();
    refused("PK", "not a WebAssembly file");
    refused("", "not a WebAssembly file");
    refused(&whole[..whole.len() / 2], "not a valid component");
    refused(wat::parse_str("(module)").unwrap(), "core WebAssembly module");
    refused(wat::parse_str("(component)").unwrap(), "it exports nothing");
}

#[test]
fn other_worlds_are_refused() {
    let module = Probe::default().module();
    let variant = |module: &str, from, to| {
        componentize(module, &wit().replace(from, to), StringEncoding::UTF8)
    };
    refused(variant(&module.replace("1.1.0", "2.0.0"), "1.1.0", "2.0.0"), "model@2.0.0");
    refused(variant(&module, "measures: func(at: u64)", "measures: func(at: s64)"), "`measures`");
    let nosy = module.replace("(module", "(module (import \"$root\" \"read-file\" (func))");
    refused(
        variant(&nosy, "import host;", "import host; import read-file: func();"),
        "`read-file`",
    );
}

#[test]
fn state_that_a_snapshot_would_miss_is_refused_by_name() {
    for (extra, cause) in [
        ("(table 1 funcref) (func (table.set (i32.const 0) (ref.null func)))", "`table.set`"),
        (
            "(table 1 funcref) (func (drop (table.grow (ref.null func) (i32.const 1))))",
            "`table.grow`",
        ),
        ("(data $d \"\") (func (data.drop $d))", "`data.drop`"),
        ("(global (mut funcref) (ref.null func))", "a mutable reference global"),
        ("(global (export \"hermis:state/x\") i32 (i32.const 0))", "the reserved export name"),
        ("(memory 1 1 shared)", "a shared memory"),
    ] {
        refused(Probe { extra, ..Probe::default() }.component(), cause);
    }
}

#[test]
fn a_model_that_cannot_describe_itself_is_refused() {
    for (extra, describe, cause) in [
        ("", "(loop (br 0))", "endless loop"),
        ("(func $boot (loop (br 0))) (start $boot)", "", "endless loop"),
        ("(memory 60000)", "", "ran out of memory"),
        ("", "(i32.store (i32.const 292) (i32.const -1))", "outside its memory"),
        ("", "(i32.store8 (i32.const 48) (i32.const 27))", "is not made of letters"),
        ("", "(i32.store8 (i32.const 336) (i32.const 1))", "parent of class `token`"),
        ("(table 100000000 funcref)", "", "ran out of memory"),
        // A thousand measures, each with all of its memory as its name.
        (
            "",
            "(local $at i32) (drop (memory.grow (i32.const 1))) (memory.fill (i32.const 4096) (i32.const 97) (i32.const 60000))
            (loop (i64.store offset=65536 (local.get $at) (i64.const 0xea6000001000))
              (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 28))) (i32.const 28000))))
            (i64.store (i32.const 304) (i64.const 0x3e800010000))",
            "a descriptor that is too large",
        ),
        // One parameter, whose shape is a sequence of itself.
        (
            r#"(data (i32.const 2048) "\08") (data (i32.const 4096) "\10\00\00\00\01")"#,
            "(i64.store (i32.const 272) (i64.const 0x100000800)) (i64.store (i32.const 296) (i64.const 0x100001000))",
            "does not come before its user",
        ),
    ] {
        refused(Probe { extra, describe, ..Probe::default() }.component(), cause);
    }
}
