//! The lock file beside a composite, which pins its models by hash.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_text};
use semver::Version;
use serde::{Deserialize, Serialize};

const FORMAT: u64 = 1;
const HELP: &str = "`hermis pull COMPOSITE --update` writes it anew";

/// The bytes that a model's name stands for.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Pin {
    /// For a model in a base.
    pub version: Option<Version>,
    /// Of its file.
    pub sha256: String,
}

#[derive(Default, Serialize, Deserialize)]
struct File {
    format: u64,
    #[serde(default)]
    model: BTreeMap<String, Pin>,
}

/// The pins of one composite.
#[derive(Default)]
pub struct Lock {
    path: PathBuf,
    file: File,
    has_changed: bool,
}

impl Lock {
    /// One with no pins, which replaces the composite's when it is saved.
    pub fn empty(composite: &Path) -> Self {
        Self { path: composite.with_extension("lock"), has_changed: true, ..Self::default() }
    }

    /// That of a composite, which need not have one yet.
    ///
    /// # Errors
    ///
    /// If it is damaged.
    pub fn of(composite: &Path) -> Result<Self, Error> {
        let lock = Self { has_changed: false, ..Self::empty(composite) };
        if !lock.path.exists() {
            return Ok(lock);
        }
        let damaged =
            |cause: &str| Error::new(format!("{} is damaged: {cause}", lock.path.display()), HELP);
        let table = toml::from_str::<toml::Table>(&read_text(&lock.path)?);
        let table = table.map_err(|error| damaged(error.message()))?;
        let format = table.get("format").and_then(toml::Value::as_integer).unwrap_or(0);
        Error::if_newer(lock.path.display(), format.try_into().unwrap_or(0), FORMAT)?;
        let file = table.try_into::<File>().map_err(|error| damaged(error.message()))?;
        match file.model.iter().find(|(_, pin)| !crate::card::is_hash(&pin.sha256)) {
            Some((name, _)) => Err(damaged(&format!("`{name}` has no SHA-256"))),
            None => Ok(Self { file, ..lock }),
        }
    }

    /// Its file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A model's pin, by the name that the composite has for it.
    pub fn get(&self, model: &str) -> Option<&Pin> {
        self.file.model.get(model)
    }

    /// Adds a pin, or checks it against the one that is there.
    ///
    /// # Errors
    ///
    /// If they differ.
    pub fn hold(&mut self, model: &str, pin: Pin) -> Result<(), Error> {
        self.has_changed |= self.get(model).is_none();
        if self.file.model.entry(model.into()).or_insert(pin.clone()).sha256 == pin.sha256 {
            return Ok(());
        }
        Err(Error::new(
            format!("{model} is not the model that {} pins", self.path.display()),
            format!("if it was meant to change, {HELP}"),
        ))
    }

    /// Writes it if it has changed, and says whether it had.
    ///
    /// # Errors
    ///
    /// If it cannot be written.
    pub fn save(&mut self) -> Result<bool, Error> {
        if self.has_changed {
            self.file.format = FORMAT;
            let text = toml::to_string(&self.file).expect("it is a table of text");
            let heading = "# Pins the models of the composite beside it. Keep it with that file.\n";
            crate::replace(&self.path, [heading, &text].concat().as_bytes())?;
        }
        Ok(std::mem::take(&mut self.has_changed))
    }
}
