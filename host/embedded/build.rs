//! Lists the files that the command writes out: the examples, the templates and the SDKs.
//!
//! Each of those files belongs to a package that this one depends on. That package's build script
//! says where it is, which works in a checkout, after `cargo install --git`, and in a registry's
//! copy.

use std::fmt::Write;
use std::path::{Path, PathBuf};

/// Some folders of one package.
struct Package {
    /// The package's name in the variables that cargo sets.
    links_name: &'static str,
    /// Where the package lies in the repository.
    repository_path: &'static str,
    folders: &'static [&'static str],
}

const DATA_FILES: Package = Package {
    links_name: "FILES",
    repository_path: "",
    folders: &["examples", "sdk/c", "sdk/python/hermis", "sdk/templates"],
};

/// The start of the manifest of the workspace that the SDK's crates form in a vendor's folder.
const SDK_WORKSPACE: &str = r#"[workspace]
resolver = "3"
members = ["host/*", "sdk/rust", "sdk/rust/core", "sdk/rust/line", "sdk/rust/macros", "sdk/rust/testing"]

"#;

/// The Rust SDK. `hermis-testing` needs the crates of the host to read parameters as hermis does.
const SDK_CRATES: [Package; 8] = [
    Package { links_name: "COMPOSITE", repository_path: "host/composite", folders: &["src"] },
    Package { links_name: "DESCRIPTOR", repository_path: "host/descriptor", folders: &["src"] },
    Package { links_name: "TOPOLOGY", repository_path: "host/topology", folders: &["src"] },
    Package { links_name: "SDK", repository_path: "sdk/rust", folders: &["examples", "src"] },
    Package { links_name: "SDK_CORE", repository_path: "sdk/rust/core", folders: &["src"] },
    Package { links_name: "LINE", repository_path: "sdk/rust/line", folders: &["src"] },
    Package { links_name: "SDK_MACROS", repository_path: "sdk/rust/macros", folders: &["src"] },
    Package { links_name: "TESTING", repository_path: "sdk/rust/testing", folders: &["src"] },
];

const EXTENSIONS: [&str; 9] = ["c", "csv", "h", "py", "rs", "sh", "toml", "txt", "typed"];
/// These names are not embedded: what a build leaves beside a model's source, and the SDK's tests.
const SKIPPED: [&str; 5] = [".venv", "Cargo.toml", "hermis", "target", "tests"];

/// Writes an entry for the file at `path`, or for each file below it.
fn add_entries(path: &Path, name: &str, entries: &mut String) -> std::io::Result<()> {
    if path.is_dir() {
        let children = std::fs::read_dir(path)?.map(|entry| Ok(entry?.file_name()));
        let mut children = children.collect::<std::io::Result<Vec<_>>>()?;
        children.retain(|child| !SKIPPED.iter().any(|skipped| child == skipped));
        children.sort();
        for child in children {
            add_entries(&path.join(&child), &format!("{name}/{}", child.display()), entries)?;
        }
    } else if name.rsplit_once('.').is_some_and(|(_, extension)| EXTENSIONS.contains(&extension)) {
        writeln!(entries, "({name:?}, include_str!({path:?})),")
            .expect("writing to a string cannot fail");
    }
    Ok(())
}

fn path_from_env(name: &str) -> PathBuf {
    std::env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}")).into()
}

impl Package {
    fn root(&self) -> PathBuf {
        path_from_env(&format!("DEP_HERMIS_{}_FOLDER", self.links_name))
    }

    fn add_entries(&self, entries: &mut String) -> std::io::Result<()> {
        for folder in self.folders {
            let path = self.root().join(folder);
            println!("cargo::rerun-if-changed={}", path.display());
            add_entries(
                &path,
                format!("{}/{folder}", self.repository_path).trim_start_matches('/'),
                entries,
            )?;
        }
        Ok(())
    }

    /// The manifest as it was written, without the `links` key, which only this script needs.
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
    [DATA_FILES]
        .iter()
        .chain(&SDK_CRATES)
        .try_for_each(|package| package.add_entries(&mut entries))?;
    for package in &SDK_CRATES {
        let name = format!("{}/Cargo.toml", package.repository_path);
        writeln!(entries, "({name:?}, {:?}),", package.manifest()?)
            .expect("writing to a string cannot fail");
    }
    let root = DATA_FILES.manifest()?;
    let inherited = root.find("[workspace.package]").zip(root.find("[workspace.lints"));
    let (start, end) = inherited.expect("the workspace has both tables");
    let workspace = format!("{SDK_WORKSPACE}{}[workspace.lints]\n", &root[start..end]);
    writeln!(entries, "(\"Cargo.toml\", {workspace:?}),").expect("writing to a string cannot fail");
    std::fs::write(path_from_env("OUT_DIR").join("files.rs"), format!("&[{entries}]"))
}
