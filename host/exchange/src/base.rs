//! Model bases: a folder, or a part of an OCI registry.

mod folder;
mod registry;

use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_file};
use registry::Registry;
pub use registry::login::login_warnings;
use semver::{Version, VersionReq};

use crate::{Card, Pin, Reference, sha256};

/// Where models are published. A version that has been published is never changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Base {
    /// A folder that holds `NAME/VERSION/card.json` and `NAME/VERSION/model`.
    Folder(PathBuf),
    /// A registry's host, perhaps with a path after it, as in `oci://HOST/PATH`.
    Registry(String),
}

impl std::fmt::Display for Base {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Registry(address) => write!(f, "oci://{address}"),
        }
    }
}

/// Which versions of a model are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Selection {
    /// All versions, the newest first.
    All,
    /// Only the newest version. A release is preferred to any pre-release.
    Newest,
}

impl Selection {
    fn apply(self, mut versions: Vec<Version>) -> Vec<Version> {
        versions.sort_by(|a, b| b.cmp(a));
        if self == Self::Newest {
            versions.sort_by_key(|version| !VersionReq::STAR.matches(version));
            versions.truncate(1);
        }
        versions
    }
}

impl Base {
    /// Reads a base's name. A relative path starts from `folder`.
    pub fn new(text: &str, folder: &Path) -> Self {
        match text.strip_prefix("oci://") {
            Some(address) => Self::Registry(address.trim_end_matches('/').into()),
            None => Self::Folder(folder.join(text)),
        }
    }

    fn versions(&self, name: &str) -> Result<Vec<Version>, Error> {
        match self {
            Self::Folder(path) => Ok(folder::versions(&path.join(name))),
            Self::Registry(address) => Registry::new(address)?.versions(name),
        }
    }

    fn card(&self, name: &str, version: &Version) -> Result<Card, Error> {
        match self {
            Self::Folder(path) => folder::card(path, name, version),
            Self::Registry(address) => Registry::new(address)?.card(name, version),
        }
    }

    /// The cards of the base's models, in the order of their names. There is a card for each
    /// version if `all_versions` is true, and otherwise for the newest. A card that cannot be read
    /// does not hide the others.
    ///
    /// # Errors
    ///
    /// Fails if the base cannot be listed.
    pub fn cards(&self, all_versions: bool) -> Result<Vec<Result<Card, Error>>, Error> {
        let selection = if all_versions { Selection::All } else { Selection::Newest };
        match self {
            Self::Folder(path) => Ok(folder::cards(path, selection)),
            Self::Registry(address) => Registry::new(address)?.cards(selection),
        }
    }

    /// Adds a published name to the index that a base in a registry keeps. A folder needs no index.
    ///
    /// # Errors
    ///
    /// Fails if the index cannot be written.
    pub fn add_to_index(&self, name: &str) -> Result<(), Error> {
        match self {
            Self::Folder(_) => Ok(()),
            Self::Registry(address) => Registry::new(address)?.add_to_index(name),
        }
    }

    /// Publishes a version. Returns `false` if the version was already there with the same bytes.
    ///
    /// # Errors
    ///
    /// Fails if the version is already there with other bytes, or cannot be written.
    pub fn publish(&self, card: &Card, model: &[u8]) -> Result<bool, Error> {
        let is_published = || match self {
            Self::Folder(_) => Ok(self.versions(&card.name)?.contains(&card.version)),
            // A list of tags may be cut short or out of date, so the registry is asked for this
            // one.
            Self::Registry(address) => Registry::new(address)?.has(&card.name, &card.version),
        };
        if !is_published()? {
            let written = match self {
                Self::Folder(path) => folder::publish(path, card, model),
                Self::Registry(address) => Registry::new(address)?.publish(card, model),
            };
            // The write may have failed because someone else published this version first.
            if written.is_ok() || !is_published()? {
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
    /// The bases. A name belongs to the first base that has it, so that a later base cannot
    /// substitute its own model.
    pub all: Vec<Base>,
    /// The folder of pulled models. Its files are named by their hashes and are exactly as they
    /// were published, so an encrypted package stays encrypted.
    pub store: Option<PathBuf>,
}

impl Bases {
    fn stored(&self, hash: &str) -> Option<Vec<u8>> {
        read_file(&self.store.as_ref()?.join(hash)).ok().filter(|bytes| sha256(bytes) == hash)
    }

    /// Fetches the pinned version, or else the newest version that fits, with its pin. Returns
    /// `None` if no base has the name.
    ///
    /// # Errors
    ///
    /// Fails if no version fits, a base cannot be read, or a file does not have its card's hash.
    pub fn pull(
        &self,
        reference: &Reference,
        pin: Option<&Pin>,
    ) -> Result<Option<(Pin, Vec<u8>)>, Error> {
        if let Some((pin, bytes)) = pin.and_then(|pin| Some((pin, self.stored(&pin.sha256)?))) {
            return Ok(Some((pin.clone(), bytes)));
        }
        let name = &reference.name;
        let pinned = pin.and_then(|pin| pin.version.as_ref());
        for base in &self.all {
            let versions = Selection::All.apply(base.versions(name)?);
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
                Base::Registry(address) => self
                    .stored(&card.sha256)
                    .map_or_else(|| Registry::new(address)?.model(&card), Ok)?,
            };
            if sha256(&bytes) != card.sha256 {
                return Err(Error::new(
                    format!("{} in {base} has changed since it was published", card.reference()),
                    "tell whoever keeps that base",
                ));
            }
            if let (Base::Registry(_), Some(store)) = (base, &self.store) {
                // A failure to store the copy is ignored: the model is then pulled again next time.
                std::fs::create_dir_all(store)
                    .ok()
                    .and_then(|()| crate::replace(&store.join(&card.sha256), &bytes).ok());
            }
            return Ok(Some((Pin { version: Some(card.version), sha256: card.sha256 }, bytes)));
        }
        Ok(None)
    }
}
