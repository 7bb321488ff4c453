//! The files that a composite is made from.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hermis_topology::Duration;
use jiff::civil::DateTime;

use crate::document::DocumentNode;
use crate::model_source::PathOrigin;
use crate::warnings::Warnings;
use crate::{Error, ModelSource, text};

/// Every file that has been read, by name. Each file is read once, so all runs that share the
/// inputs see the same bytes, and can keep a copy of them.
#[derive(Default)]
pub struct Inputs {
    files: Mutex<BTreeMap<String, Arc<[u8]>>>,
    has_only_copies: bool,
    /// The most bytes that a file may have, as the last composite to be read sets it.
    pub(crate) file_size_limit: Mutex<Option<usize>>,
}

/// A file that has been read.
pub(crate) struct InputFile {
    /// The file's name, relative to the folder in which the command was run.
    pub(crate) name: String,
    pub(crate) bytes: Arc<[u8]>,
}

impl Inputs {
    /// Inputs that hold only these files, and never read from the disk.
    pub fn from_copies(files: impl IntoIterator<Item = (String, Arc<[u8]>)>) -> Self {
        Self {
            files: Mutex::new(files.into_iter().collect()),
            has_only_copies: true,
            ..Self::default()
        }
    }

    fn files(&self) -> MutexGuard<'_, BTreeMap<String, Arc<[u8]>>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes stored under a name. The first request for a name calls `fetch`.
    ///
    /// # Errors
    ///
    /// Fails if `fetch` fails, or if the inputs are copies and the name is not among them.
    pub fn get(
        &self,
        name: &str,
        fetch: impl FnOnce() -> Result<Vec<u8>, Error>,
    ) -> Result<Arc<[u8]>, Error> {
        if let Some(bytes) = self.files().get(name) {
            return Ok(bytes.clone());
        } else if self.has_only_copies {
            return Err(Error::new(
                format!("there is no copy of {name}"),
                "the results folder is incomplete",
            ));
        }
        let bytes = fetch()?;
        Ok(self.files().entry(name.into()).or_insert(bytes.into()).clone())
    }

    /// Reads a file from the disk without keeping it.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or is larger than the composite's limit.
    pub fn read_file(&self, path: &Path) -> Result<Vec<u8>, Error> {
        let limit = *self.file_size_limit.lock().unwrap_or_else(PoisonError::into_inner);
        text::read_with_limit(path, limit.unwrap_or(text::DEFAULT_FILE_LIMIT))
    }

    pub(crate) fn read(&self, path: &Path) -> Result<InputFile, Error> {
        let name = path.display().to_string();
        self.get(&name, || self.read_file(path)).map(|bytes| InputFile { name, bytes })
    }

    /// All the files that have been read so far, in the order of their names.
    pub fn all(&self) -> Vec<(String, Arc<[u8]>)> {
        self.files().clone().into_iter().collect()
    }
}

/// What is needed to read a composite's values: the files beside it, the run's times, and a place
/// to put warnings.
#[derive(Clone, Copy)]
pub(crate) struct ReadContext<'a> {
    /// The folder from which the outermost composite's paths start.
    pub(crate) folder: &'a Path,
    pub(crate) inputs: &'a Inputs,
    pub(crate) start: Option<DateTime>,
    /// The end of the run, if that is known yet.
    pub(crate) until: Option<Duration>,
    pub(crate) warnings: &'a Warnings,
}

impl ReadContext<'_> {
    /// Reads the file that a value names.
    pub(crate) fn read(self, name: &DocumentNode) -> Result<InputFile, Error> {
        let Some(origin) = PathOrigin::of(name) else {
            return self.inputs.read(&self.folder.join(name.text()?));
        };
        let path = origin.folder.join(name.text()?);
        match origin.locate(ModelSource::File(path.clone()))? {
            ref source @ ModelSource::Bundled(ref file) => {
                Ok(InputFile { name: source.to_string(), bytes: file.bytes.clone() })
            }
            _ => self.inputs.read(&path),
        }
    }

    pub(crate) fn warn(self, warning: Error) {
        self.warnings.add(warning);
    }
}
