//! The cache of compiled models never changes a result, and is used only if it is private.
#![cfg(unix)]

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

use crate::support::harness::Case;
use crate::support::probe::Probe;

const COUNT: &str = "(global.set $value (i64.const 7))";

/// The table of measures, and the largest entry with its inode, which changes when it is rewritten.
fn run(case: &Case) -> (String, Option<(PathBuf, u64)>) {
    let mut command = case.command(&["run", "chain.toml"]);
    let output = command.env("HERMIS_CACHE", case.path("cache")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let table = String::from_utf8(output.stdout).unwrap().split("\n\n").next().unwrap().into();
    let entry = fs::read_dir(case.path("cache")).unwrap().map(Result::unwrap);
    let entry = entry.max_by_key(|entry| (entry.metadata().unwrap().len(), entry.path()));
    (table, entry.map(|entry| (entry.path(), entry.metadata().unwrap().ino())))
}

#[test]
fn an_entry_is_used_again_unless_it_is_damaged_or_others_could_have_written_it() {
    let case = Probe::advancing(COUNT).case();
    let first = run(&case);
    assert_eq!(run(&case), first);
    let (path, inode) = first.1.clone().unwrap();
    let whole = fs::read(&path).unwrap();

    let mut damaged = whole.clone();
    damaged[whole.len() / 2] ^= 1;
    fs::write(&path, damaged).unwrap();
    let second = run(&case);
    assert_eq!((&second.0, fs::read(&path).unwrap()), (&first.0, whole));
    assert_ne!(second.1.unwrap().1, inode);

    fs::set_permissions(&path, Permissions::from_mode(0o666)).unwrap();
    run(&case);
    assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o600);
}

#[test]
fn a_changed_model_is_compiled_again() {
    let case = Probe::advancing(COUNT).case();
    assert!(run(&case).0.ends_with('7'));
    let changed = Probe::advancing("(global.set $value (i64.const 8))").component();
    assert!(run(&case.with("probe.wasm", changed)).0.ends_with('8'));
}

#[test]
fn a_folder_that_others_can_write_to_is_left_alone() {
    let case = Probe::advancing(COUNT).case();
    fs::create_dir(case.path("cache")).unwrap();
    fs::set_permissions(case.path("cache"), Permissions::from_mode(0o777)).unwrap();
    assert_eq!(run(&case).1, None);
}
