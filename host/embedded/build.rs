//! Lists the files that the command writes out: the examples, the templates and the SDKs.
//!
//! Each of those belongs to a package that this one depends on. Its build script says where it is,
//! which holds in a checkout, after `cargo install --git`, and in a registry's copy.

use std::fmt::Write;
use std::path::{Path, PathBuf};

/// Some folders of one package.
struct Package {
    /// The package's name in the variables that cargo sets.
    key: &'static str,
    /// Where the package lies in the repository.
    place: &'static str,
    folders: &'static [&'static str],
}

const DATA: Package = Package {
    key: "FILES",
    place: "",
    folders: &["examples", "sdk/c", "sdk/python/hermis", "sdk/templates"],
};

/// The start of the manifest of the workspace that the SDK's crates form in a vendor's folder.
const SDK_WORKSPACE: &str = r#"[workspace]
resolver = "3"
members = ["host/*", "sdk/rust", "sdk/rust/core", "sdk/rust/line", "sdk/rust/macros", "sdk/rust/testing"]

"#;

/// The Rust SDK. `hermis-testing` needs the crates of the host to read parameters as hermis does.
const CRATES: [Package; 8] = [
    Package { key: "COMPOSITE", place: "host/composite", folders: &["src"] },
    Package { key: "DESCRIPTOR", place: "host/descriptor", folders: &["src"] },
    Package { key: "TOPOLOGY", place: "host/topology", folders: &["src"] },
    Package { key: "SDK", place: "sdk/rust", folders: &["examples", "src"] },
    Package { key: "SDK_CORE", place: "sdk/rust/core", folders: &["src"] },
    Package { key: "LINE", place: "sdk/rust/line", folders: &["src"] },
    Package { key: "SDK_MACROS", place: "sdk/rust/macros", folders: &["src"] },
    Package { key: "TESTING", place: "sdk/rust/testing", folders: &["src"] },
];

const EXTENSIONS: [&str; 9] = ["c", "csv", "h", "py", "rs", "sh", "toml", "txt", "typed"];
/// What building a model leaves beside its source, and the SDK's own tests.
const SKIPPED: [&str; 5] = [".venv", "Cargo.toml", "hermis", "target", "tests"];

/// Writes an entry for the file at `path`, or for each file below it.
fn list(path: &Path, name: &str, entries: &mut String) -> std::io::Result<()> {
    if path.is_dir() {
        let inner = std::fs::read_dir(path)?.map(|entry| Ok(entry?.file_name()));
        let mut inner = inner.collect::<std::io::Result<Vec<_>>>()?;
        inner.retain(|entry| !SKIPPED.iter().any(|skipped| entry == skipped));
        inner.sort();
        for entry in inner {
            list(&path.join(&entry), &format!("{name}/{}", entry.display()), entries)?;
        }
    } else if name.rsplit_once('.').is_some_and(|(_, extension)| EXTENSIONS.contains(&extension)) {
        writeln!(entries, "({name:?}, include_str!({path:?})),").expect("a string takes any text");
    }
    Ok(())
}

fn variable(name: &str) -> PathBuf {
    std::env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}")).into()
}

impl Package {
    fn root(&self) -> PathBuf {
        variable(&format!("DEP_HERMIS_{}_FOLDER", self.key))
    }

    fn list(&self, entries: &mut String) -> std::io::Result<()> {
        for folder in self.folders {
            let path = self.root().join(folder);
            println!("cargo::rerun-if-changed={}", path.display());
            list(&path, format!("{}/{folder}", self.place).trim_start_matches('/'), entries)?;
        }
        Ok(())
    }

    /// The manifest as it was written, less the key that only this script needs.
    fn manifest(&self) -> std::io::Result<String> {
        let before_packaging = self.root().join("Cargo.toml.orig");
        let path = if before_packaging.exists() {
            before_packaging
        } else {
            self.root().join("Cargo.toml")
        };
        println!("cargo::rerun-if-changed={}", path.display());
        let text = std::fs::read_to_string(path)?;
        Ok(text.split_inclusive('\n').filter(|line| !line.starts_with("links =")).collect())
    }
}

fn main() -> std::io::Result<()> {
    let mut entries = String::new();
    [DATA].iter().chain(&CRATES).try_for_each(|package| package.list(&mut entries))?;
    for package in &CRATES {
        let name = format!("{}/Cargo.toml", package.place);
        writeln!(entries, "({name:?}, {:?}),", package.manifest()?)
            .expect("a string takes any text");
    }
    let root = DATA.manifest()?;
    let inherited = root.find("[workspace.package]").zip(root.find("[workspace.lints"));
    let (start, end) = inherited.expect("the workspace has both tables");
    let workspace = format!("{SDK_WORKSPACE}{}[workspace.lints]\n", &root[start..end]);
    writeln!(entries, "(\"Cargo.toml\", {workspace:?}),").expect("a string takes any text");
    std::fs::write(variable("OUT_DIR").join("files.rs"), format!("&[{entries}]"))
}
