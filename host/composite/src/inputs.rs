//! The files that a composite is made from.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hermis_topology::Duration;
use jiff::civil::DateTime;

use crate::document::Node;
use crate::source::Home;
use crate::warnings::Warnings;
use crate::{Error, ModelSource, text};

/// Every file that has been read, by name. Each is read once, so all runs that share these see the
/// same bytes, and can keep a copy of them.
#[derive(Default)]
pub struct Inputs {
    files: Mutex<BTreeMap<String, Arc<[u8]>>>,
    is_closed: bool,
    /// The most bytes in one, as the last composite to be read has it.
    pub(crate) limit: Mutex<Option<usize>>,
}

impl Inputs {
    /// Only these files, in place of those on the disk.
    pub fn from_copies(files: impl IntoIterator<Item = (String, Arc<[u8]>)>) -> Self {
        Self { files: Mutex::new(files.into_iter().collect()), is_closed: true, ..Self::default() }
    }

    fn files(&self) -> MutexGuard<'_, BTreeMap<String, Arc<[u8]>>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes of a name, from `fetch` the first time.
    ///
    /// # Errors
    ///
    /// If that fails, or if these are copies and the name is not among them.
    pub fn get(
        &self,
        name: &str,
        fetch: impl FnOnce() -> Result<Vec<u8>, Error>,
    ) -> Result<Arc<[u8]>, Error> {
        if let Some(bytes) = self.files().get(name) {
            return Ok(bytes.clone());
        } else if self.is_closed {
            return Err(Error::new(
                format!("there is no copy of {name}"),
                "the results folder is not whole",
            ));
        }
        let bytes = fetch()?;
        Ok(self.files().entry(name.into()).or_insert(bytes.into()).clone())
    }

    /// A file from the disk, which is not kept.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is larger than the composite's limit.
    pub fn read_file(&self, path: &Path) -> Result<Vec<u8>, Error> {
        let limit = *self.limit.lock().unwrap_or_else(PoisonError::into_inner);
        text::read_within(path, limit.unwrap_or(text::USUAL_FILE_LIMIT))
    }

    pub(crate) fn read(&self, path: &Path) -> Result<(String, Arc<[u8]>), Error> {
        let name = path.display().to_string();
        self.get(&name, || self.read_file(path)).map(|bytes| (name, bytes))
    }

    /// All so far, in the order of their names.
    pub fn all(&self) -> Vec<(String, Arc<[u8]>)> {
        self.files().clone().into_iter().collect()
    }
}

/// What a composite's values may refer to: files beside it, and its start date.
#[derive(Clone, Copy)]
pub(crate) struct Folder<'a> {
    pub(crate) path: &'a Path,
    pub(crate) inputs: &'a Inputs,
    pub(crate) start: Option<DateTime>,
    /// The end of the run, where that is known.
    pub(crate) until: Option<Duration>,
    pub(crate) warnings: &'a Warnings,
}

impl Folder<'_> {
    /// A file's name from where the command was given, and its bytes.
    pub(crate) fn read(self, name: &Node) -> Result<(String, Arc<[u8]>), Error> {
        let Some(home) = Home::of(name) else {
            return self.inputs.read(&self.path.join(name.text()?));
        };
        let path = home.path.join(name.text()?);
        match home.locate(ModelSource::File(path.clone()))? {
            ref source @ ModelSource::Bundled(ref member) => {
                Ok((source.to_string(), member.bytes.clone()))
            }
            _ => self.inputs.read(&path),
        }
    }

    pub(crate) fn warn(self, warning: Error) {
        self.warnings.add(warning);
    }
}
