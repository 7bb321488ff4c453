//! Finds and loads models: the standard ones from inside this binary, and others from files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_composite::{Error, Inputs, ModelSource, read_file};
use hermis_descriptor::Descriptor;
use hermis_sandbox::{Limits, LoadError, Model, Sandbox};

macro_rules! embed {
    ($($name:literal),*) => {
        &[$((concat!("std:", $name), include_bytes!(concat!("../models/", $name, ".wasm")))),*]
    };
}

/// Built from `guest-models/` by `scripts/build-models`.
const STANDARD: &[(&str, &[u8])] = embed!(
    "beer-stage",
    "carrier",
    "data",
    "demand",
    "disruption",
    "events",
    "factory",
    "job-shop",
    "line",
    "phold",
    "resource",
    "station",
    "stock",
    "supplier"
);

/// The names of the standard models, such as `std:stock`.
pub fn standard_models() -> impl Iterator<Item = &'static str> {
    STANDARD.iter().map(|(name, _)| *name)
}

/// What a model, given as `std:NAME` or a path, says about itself.
///
/// # Errors
///
/// If it cannot be found, or is not a component of the `federate` world.
pub fn describe(model: &str) -> Result<Arc<Descriptor>, crate::Error> {
    let source = ModelSource::new(model, Path::new(""));
    Ok(Models::default().load(&source, Limits::default(), &Inputs::default())?.descriptor().clone())
}

fn component(source: &ModelSource) -> Result<Vec<u8>, Error> {
    let name = match source {
        ModelSource::File(path) if path.ends_with("model.wasm") && !path.exists() => {
            let folder = path.parent().unwrap_or(path).display();
            let help = format!(
                "if its source is there, run `{}`",
                format!("hermis build {folder}").trim()
            );
            return Err(Error::new(format!("there is no file {}", path.display()), help));
        }
        ModelSource::File(path) if path.exists() || path.extension().is_some() => {
            return read_file(path);
        }
        ModelSource::File(path) => path.file_name().unwrap_or_default().display().to_string(),
        ModelSource::Standard(_) => source.to_string(),
    };
    let standard = STANDARD.iter().filter(|_| matches!(source, ModelSource::Standard(_)));
    let mut found = standard.filter(|(known, _)| *known == name);
    found.next().map(|(_, bytes)| bytes.to_vec()).ok_or_else(|| {
        let message = format!("there is no model `{name}`");
        let meant = format!("std:{}", name.trim_start_matches("std:"));
        Error::unknown(message, &meant, "the standard models", standard_models())
    })
}

/// `HERMIS_CACHE` names the folder for compiled models, or turns the cache off if it is empty.
fn cache_folder() -> Option<PathBuf> {
    match std::env::var_os("HERMIS_CACHE") {
        Some(folder) => (!folder.is_empty()).then(|| folder.into()),
        None => dirs::cache_dir().map(|folder| folder.join("hermis")),
    }
}

/// The models of one composite, each compiled once for each set of limits that its variants have.
#[derive(Default)]
pub(crate) struct Models(Vec<(Limits, Sandbox, HashMap<ModelSource, Model>)>);

impl Models {
    pub(crate) fn load(
        &mut self,
        source: &ModelSource,
        limits: Limits,
        inputs: &Inputs,
    ) -> Result<Model, Error> {
        let index = self.0.iter().position(|known| known.0 == limits).unwrap_or(self.0.len());
        if index == self.0.len() {
            let sandbox = Sandbox::new(limits, cache_folder())
                .map_err(|e| Error::new(e.to_string(), e.remedy()))?;
            self.0.push((limits, sandbox, HashMap::new()));
        }
        let (_, sandbox, loaded) = &mut self.0[index];
        if !loaded.contains_key(source) {
            let component = inputs.get(&source.to_string(), || component(source))?;
            let model = sandbox.load(&component).map_err(|error: LoadError| {
                Error::new(format!("cannot use {source} as a model: {error}"), error.remedy())
            })?;
            loaded.insert(source.clone(), model);
        }
        Ok(loaded[source].clone())
    }
}
