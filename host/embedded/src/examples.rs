//! The examples that `hermis init` offers.

use crate::{File, files_in, rust_manifest};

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

    /// The first sentence of the comment that the composite begins with, without any credit that
    /// follows ", after".
    pub fn summary(&self) -> String {
        let lines = self.composite().text.lines().map_while(|line| line.strip_prefix("# "));
        let comment = Vec::from_iter(lines).join(" ");
        let sentence = comment.split_inclusive(". ").next().unwrap_or_default().trim();
        sentence.split_inclusive(", after ").next().unwrap_or_default().replace(", after ", ".")
    }

    /// The name of the example that a path below `examples/` belongs to. A name stands for itself.
    pub fn name_in(path: &str) -> &str {
        ExamplePath::new(path).example
    }
}

/// A path below `examples/`. An example is either a composite alone, or a folder whose composite is
/// `composite.toml`. The folder `irm` is an exception: each composite in it is an example.
struct ExamplePath<'a> {
    example: &'a str,
    /// The path within the example.
    file: &'a str,
}

impl<'a> ExamplePath<'a> {
    fn new(path: &'a str) -> Self {
        match path.split_once('/') {
            Some((example, file)) if example != "irm" => Self { example, file },
            _ => {
                let file = path.trim_start_matches("irm/");
                Self { example: file.trim_end_matches(".toml"), file }
            }
        }
    }
}

/// All examples, with the interoperability patterns last.
pub fn examples() -> Vec<Example> {
    let mut all = Vec::<Example>::new();
    for file in files_in("examples/") {
        let ExamplePath { example: name, file: path } = ExamplePath::new(&file.path);
        if all.last().is_none_or(|last| last.name != name) {
            all.push(Example { name: name.into(), files: Vec::new() });
        }
        let files = &mut all.last_mut().expect("the example has been added").files;
        if let Some(model) = path.strip_suffix("/src/lib.rs") {
            files.push(File::new(format!("{model}/Cargo.toml"), rust_manifest(model, &file.text)));
        }
        files.push(File::new(path, file.text.clone()));
    }
    // A pattern's name begins with its number, such as `a1`.
    all.sort_by_key(|example| example.name.as_bytes()[1].is_ascii_digit());
    all
}
