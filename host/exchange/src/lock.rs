//! The lock file beside a composite, which pins its models by hash.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_text};
use semver::Version;
use serde::{Deserialize, Serialize};

const FORMAT: u64 = 1;
const HELP: &str = "`hermis pull COMPOSITE --update` writes it anew";

/// Identifies the exact bytes that a model's name stands for.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Pin {
    /// The version, if the model comes from a base.
    pub version: Option<Version>,
    /// The SHA-256 of the model's file.
    pub sha256: String,
}

#[derive(Default, Serialize, Deserialize)]
struct LockFile {
    format: u64,
    #[serde(default)]
    model: BTreeMap<String, Pin>,
}

/// The pins of one composite.
#[derive(Default)]
pub struct Lock {
    path: PathBuf,
    file: LockFile,
    has_changed: bool,
}

impl Lock {
    /// A lock with no pins, which replaces the composite's lock file when it is saved.
    pub fn empty(composite: &Path) -> Self {
        Self { path: composite.with_extension("lock"), has_changed: true, ..Self::default() }
    }

    /// Reads the lock of a composite. If the composite has no lock file yet, the lock is empty.
    ///
    /// # Errors
    ///
    /// Fails if the lock file is damaged, or is in a later format.
    pub fn read(composite: &Path) -> Result<Self, Error> {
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
        let file = table.try_into::<LockFile>().map_err(|error| damaged(error.message()))?;
        match file.model.iter().find(|(_, pin)| !crate::card::is_hash(&pin.sha256)) {
            Some((name, _)) => Err(damaged(&format!("`{name}` has no SHA-256"))),
            None => Ok(Self { file, ..lock }),
        }
    }

    /// The path of the lock file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A model's pin, by the name that the composite uses for the model.
    pub fn get(&self, model: &str) -> Option<&Pin> {
        self.file.model.get(model)
    }

    /// Adds a pin, or checks it against the model's existing pin.
    ///
    /// # Errors
    ///
    /// Fails if the two pins have different hashes.
    pub fn pin(&mut self, model: &str, pin: Pin) -> Result<(), Error> {
        self.has_changed |= self.get(model).is_none();
        if self.file.model.entry(model.into()).or_insert(pin.clone()).sha256 == pin.sha256 {
            return Ok(());
        }
        Err(Error::new(
            format!("{model} is not the model that {} pins", self.path.display()),
            format!("if it was meant to change, {HELP}"),
        ))
    }

    /// Writes the lock file if the lock has changed, and returns whether it had.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be written.
    pub fn save(&mut self) -> Result<bool, Error> {
        if self.has_changed {
            self.file.format = FORMAT;
            let text = toml::to_string(&self.file).expect("a lock always encodes as TOML");
            let heading = "# Pins the models of the composite beside it. Keep it with that file.\n";
            crate::replace(&self.path, [heading, &text].concat().as_bytes())?;
        }
        Ok(std::mem::take(&mut self.has_changed))
    }
}
