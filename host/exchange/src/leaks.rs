//! What a component gives away about its vendor, beyond its code.

use std::collections::BTreeSet;

use memchr::memmem;

/// The folders under which people and build servers usually keep their files.
const PATH_ROOTS: [&str; 13] = [
    "/home/",
    "/Users/",
    "/root/",
    "/tmp/",
    "/var/",
    "/opt/",
    "/mnt/",
    "/srv/",
    "/data/",
    "/build/",
    "/builds/",
    "/work/",
    "/workspace/",
];
const SOURCE_EXTENSIONS: [&str; 8] = [".rs", ".c", ".h", ".cc", ".cpp", ".hpp", ".cxx", ".py"];
/// The interpreter in a Python model has paths from its own build, which say nothing about the
/// vendor.
const INTERPRETER_PATHS: [&str; 5] = [
    "/build/update_file.py",
    "/home/runner/work/componentize-py/",
    "/home/runner/.cargo/",
    "/home/runner/.rustup/",
    "/root/.cargo/",
];

fn is_python(component: &[u8]) -> bool {
    memmem::find(component, b"hermis._component").is_some()
}

fn is_path_byte(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b"/\\:._-+@~ ".contains(byte) || *byte >= 0x80
}

/// The absolute paths of source files in a component, such as those of panics and assertions.
/// Nothing marks where a string begins, so a path is taken to begin at a well-known root or a drive
/// letter.
pub fn source_paths(component: &[u8]) -> BTreeSet<String> {
    let harmless: &[&str] = if is_python(component) { &INTERPRETER_PATHS } else { &[] };
    let drives = memmem::find_iter(component, b":\\").filter_map(|at| at.checked_sub(1));
    let drives = drives.filter(|at| component[*at].is_ascii_uppercase());
    let roots = PATH_ROOTS.iter().flat_map(|root| memmem::find_iter(component, root));
    let mut paths = BTreeSet::new();
    let mut last_end = 0;
    for start in BTreeSet::from_iter(roots.chain(drives)) {
        let length =
            component[start..].iter().take(400).take_while(|byte| is_path_byte(byte)).count();
        let text = String::from_utf8_lossy(&component[start..start + length]);
        // Rust's strings have no terminator, so other text may follow a path directly.
        let ends = SOURCE_EXTENSIONS
            .iter()
            .flat_map(|extension| text.match_indices(extension))
            .map(|(at, extension)| (at + extension.len(), extension));
        let is_end = |(end, extension): &(usize, &str)| {
            *extension == ".rs" || !text[*end..].starts_with(char::is_alphanumeric)
        };
        let Some((end, _)) = ends.filter(is_end).min().filter(|_| start >= last_end) else {
            continue;
        };
        last_end = start + end;
        if !harmless.iter().any(|known| text.starts_with(known)) {
            paths.insert(text[..end].to_owned());
        }
    }
    paths
}

/// Whether the first release of hermis built a component from Python. Such a component may hold
/// whole source files, and the type of its `env.now` depends on the mode.
pub fn is_early_python(component: &[u8]) -> bool {
    is_python(component) && memmem::find(component, b"hermis Python SDK, second edition").is_none()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_absolute_paths_of_source_files_are_found() {
        let data = b"km/h/home/jo/work/a.rsrc\0/root/b.cpp\0C:\\Users\\Jo Ann\\m.c\0src/lib.rs\0\
            /home/x.csv\0plant/workshop/bay.c\0/rustc/59/library/core.rs";
        let found = Vec::from_iter(super::source_paths(data));
        assert_eq!(found, ["/home/jo/work/a.rs", "/root/b.cpp", "C:\\Users\\Jo Ann\\m.c"]);
    }
}
