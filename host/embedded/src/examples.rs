//! The examples that `hermis init` offers.

use crate::{File, rust_manifest, under};

/// A composite, with the data and the source of models that it needs.
pub struct Example {
    /// The name that users ask for.
    pub name: String,
    /// The example's files. The composite is among them.
    pub files: Vec<File>,
}

impl Example {
    /// The file of the composite.
    pub fn composite(&self) -> &File {
        let is_composite = |file: &&File| file.path.ends_with(".toml") && !file.path.contains('/');
        self.files.iter().find(is_composite).expect("each example has a composite")
    }

    /// Whether the example has models that must be built before it can run.
    pub fn has_source(&self) -> bool {
        self.files.iter().any(|file| file.path.contains('/'))
    }

    /// The first sentence of the comment that the composite begins with.
    pub fn summary(&self) -> String {
        let lines = self.composite().text.lines().map_while(|line| line.strip_prefix("# "));
        let comment = Vec::from_iter(lines).join(" ");
        let sentence = comment.split_inclusive(". ").next().unwrap_or_default().trim();
        sentence.split_inclusive(", after ").next().unwrap_or_default().replace(", after ", ".")
    }

    /// The name of the example that a path below `examples/` belongs to, and the path within that
    /// example. An example is a composite alone, or a folder whose composite is `composite.toml`.
    pub fn split_path(path: &str) -> (&str, &str) {
        path.split_once('/').filter(|(folder, _)| *folder != "irm").unwrap_or_else(|| {
            let file = path.trim_start_matches("irm/");
            (file.trim_end_matches(".toml"), file)
        })
    }
}

/// All examples, with the interoperability patterns last.
pub fn examples() -> Vec<Example> {
    let mut all = Vec::<Example>::new();
    for file in under("examples/") {
        let (name, path) = Example::split_path(&file.path);
        if all.last().is_none_or(|last| last.name != name) {
            all.push(Example { name: name.into(), files: Vec::new() });
        }
        let files = &mut all.last_mut().expect("it has just been added").files;
        if let Some(model) = path.strip_suffix("/src/lib.rs") {
            files.push(File::new(format!("{model}/Cargo.toml"), rust_manifest(model, &file.text)));
        }
        files.push(File::new(path, file.text.clone()));
    }
    // A pattern's name begins with its number, such as `a1`.
    all.sort_by_key(|example| example.name.as_bytes()[1].is_ascii_digit());
    all
}
