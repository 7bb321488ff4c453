//! Model bases: a folder, or a part of an OCI registry.

mod folder;
mod registry;

use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_file};
use registry::Registry;
pub use registry::login::login_warnings;
use semver::{Version, VersionReq};

use crate::{Card, Pin, Reference, sha256};

/// Where models are published. A version, once there, is never changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Base {
    /// It holds `NAME/VERSION/card.json` and `NAME/VERSION/model`.
    Folder(PathBuf),
    /// A host, perhaps with a path after it, as in `oci://HOST/PATH`.
    Registry(String),
}

impl std::fmt::Display for Base {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Registry(place) => write!(f, "oci://{place}"),
        }
    }
}

/// All versions, newest first, or else the newest alone. A release goes before a pre-release.
fn pick(mut versions: Vec<Version>, all: bool) -> Vec<Version> {
    versions.sort_by(|a, b| b.cmp(a));
    if !all {
        versions.sort_by_key(|version| !VersionReq::STAR.matches(version));
        versions.truncate(1);
    }
    versions
}

impl Base {
    /// Reads a base's name, with a path starting from `folder`.
    pub fn new(text: &str, folder: &Path) -> Self {
        match text.strip_prefix("oci://") {
            Some(place) => Self::Registry(place.trim_end_matches('/').into()),
            None => Self::Folder(folder.join(text)),
        }
    }

    fn versions(&self, name: &str) -> Result<Vec<Version>, Error> {
        match self {
            Self::Folder(path) => Ok(folder::versions(&path.join(name))),
            Self::Registry(place) => Registry::new(place)?.versions(name),
        }
    }

    fn card(&self, name: &str, version: &Version) -> Result<Card, Error> {
        match self {
            Self::Folder(path) => folder::card(path, name, version),
            Self::Registry(place) => Registry::new(place)?.card(name, version),
        }
    }

    /// The cards of its models in the order of their names: the newest version of each, or all. One
    /// that cannot be read does not hide the others.
    ///
    /// # Errors
    ///
    /// If it cannot be listed.
    pub fn cards(&self, all: bool) -> Result<Vec<Result<Card, Error>>, Error> {
        match self {
            Self::Folder(path) => Ok(folder::cards(path, all)),
            Self::Registry(place) => Registry::new(place)?.cards(all),
        }
    }

    /// Adds a published name to the index that a base in a registry keeps. A folder needs none.
    ///
    /// # Errors
    ///
    /// If the index cannot be written.
    pub fn add_to_index(&self, name: &str) -> Result<(), Error> {
        match self {
            Self::Folder(_) => Ok(()),
            Self::Registry(place) => Registry::new(place)?.add_to_index(name),
        }
    }

    /// Adds a version. It says whether that was new, and not there with these very bytes.
    ///
    /// # Errors
    ///
    /// If it is there with other bytes, or cannot be written.
    pub fn publish(&self, card: &Card, model: &[u8]) -> Result<bool, Error> {
        let is_there = || match self {
            Self::Folder(_) => Ok(self.versions(&card.name)?.contains(&card.version)),
            // A list of tags may be cut short or out of date, so the registry is asked for this one.
            Self::Registry(place) => Registry::new(place)?.has(&card.name, &card.version),
        };
        if !is_there()? {
            let written = match self {
                Self::Folder(path) => folder::publish(path, card, model),
                Self::Registry(place) => Registry::new(place)?.publish(card, model),
            };
            // Another may have been first.
            if written.is_ok() || !is_there()? {
                return written.map(|()| true);
            }
        }
        if self.card(&card.name, &card.version)?.sha256 == card.sha256 {
            return Ok(false);
        }
        let message = format!(
            "{} is in {self} already, and a published version never changes",
            card.reference()
        );
        Err(Error::new(message, "give this one a new version"))
    }
}

/// The bases to look in, in order, and a folder that keeps what has been pulled.
#[derive(Clone, Default)]
pub struct Bases {
    /// A name belongs to the first that has it, so that no later one can stand in for it.
    pub all: Vec<Base>,
    /// Its files are named by their hashes, and are as they were published, encrypted if so.
    pub store: Option<PathBuf>,
}

impl Bases {
    fn stored(&self, hash: &str) -> Option<Vec<u8>> {
        read_file(&self.store.as_ref()?.join(hash)).ok().filter(|bytes| sha256(bytes) == hash)
    }

    /// The bytes of the pinned version, or else of the newest that fits. It gives nothing if no base
    /// has the name.
    ///
    /// # Errors
    ///
    /// If no version fits, a base cannot be read, or a file does not have its card's hash.
    pub fn pull(
        &self,
        reference: &Reference,
        pin: Option<&Pin>,
    ) -> Result<Option<(Pin, Vec<u8>)>, Error> {
        if let Some((pin, bytes)) = pin.and_then(|pin| Some((pin, self.stored(&pin.sha256)?))) {
            return Ok(Some((pin.clone(), bytes)));
        }
        let (name, pinned) = (&reference.name, pin.and_then(|pin| pin.version.as_ref()));
        for base in &self.all {
            let versions = pick(base.versions(name)?, true);
            if versions.is_empty() {
                continue;
            }
            let fits = |version: &&Version| {
                pinned.map_or(reference.versions.matches(version), |pinned| pinned == *version)
            };
            let Some(version) = versions.iter().find(fits) else {
                let wanted = pinned.map_or(reference.versions.to_string(), |version| {
                    format!("{version}, which is pinned")
                });
                let known =
                    Vec::from_iter(versions.iter().take(12).map(Version::to_string)).join(", ");
                return Err(Error::new(
                    format!("{base} has no version of `{name}` that fits {wanted}"),
                    format!("it has {known}"),
                ));
            };
            let card = base.card(name, version)?;
            let bytes = match base {
                Base::Folder(path) => folder::model(path, &card)?,
                Base::Registry(place) => self
                    .stored(&card.sha256)
                    .map_or_else(|| Registry::new(place)?.model(&card), Ok)?,
            };
            if sha256(&bytes) != card.sha256 {
                return Err(Error::new(
                    format!("{} in {base} has changed since it was published", card.reference()),
                    "tell whoever keeps that base",
                ));
            }
            if let (Base::Registry(_), Some(store)) = (base, &self.store) {
                // Without a copy, it is pulled again next time.
                std::fs::create_dir_all(store)
                    .ok()
                    .and_then(|()| crate::replace(&store.join(&card.sha256), &bytes).ok());
            }
            return Ok(Some((Pin { version: Some(card.version), sha256: card.sha256 }, bytes)));
        }
        Ok(None)
    }
}
