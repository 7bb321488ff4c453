//! Finds and loads models: the standard ones from inside this binary, and others from files.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_composite::{Error, ModelSource, read_file};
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
    Ok(Models::new(Limits::default())?.load(&ModelSource::new(model, Path::new("")))?)
}

fn component(source: &ModelSource) -> Result<Cow<'static, [u8]>, Error> {
    let name = match source {
        ModelSource::File(path) if path.exists() || path.extension().is_some() => {
            return read_file(path).map(Cow::Owned);
        }
        ModelSource::File(path) => path.file_name().unwrap_or_default().display().to_string(),
        ModelSource::Standard(_) => source.to_string(),
    };
    let standard = STANDARD.iter().filter(|_| matches!(source, ModelSource::Standard(_)));
    let mut found = standard.filter(|(known, _)| *known == name);
    found.next().map(|(_, bytes)| Cow::Borrowed(*bytes)).ok_or_else(|| {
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

/// The models of one composite, each compiled once.
pub(crate) struct Models {
    sandbox: Sandbox,
    loaded: HashMap<ModelSource, Model>,
}

impl Models {
    pub(crate) fn new(limits: Limits) -> Result<Self, Error> {
        let sandbox = Sandbox::new(limits, cache_folder())
            .map_err(|e| Error::new(e.to_string(), e.remedy()))?;
        Ok(Self { sandbox, loaded: HashMap::new() })
    }

    pub(crate) fn load(&mut self, source: &ModelSource) -> Result<Arc<Descriptor>, Error> {
        if !self.loaded.contains_key(source) {
            let model = self.sandbox.load(&component(source)?).map_err(|error: LoadError| {
                Error::new(format!("cannot use {source} as a model: {error}"), error.remedy())
            })?;
            self.loaded.insert(source.clone(), model);
        }
        Ok(self.get(source).descriptor().clone())
    }

    /// A model that has been loaded.
    pub(crate) fn get(&self, source: &ModelSource) -> &Model {
        &self.loaded[source]
    }
}
