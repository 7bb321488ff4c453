//! Where a model or a data file comes from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_descriptor::Descriptor;

use crate::Error;
use crate::document::DocumentNode;

/// The files of a published composite, by the names that the composite uses for them.
pub type Bundle = BTreeMap<String, Arc<[u8]>>;

/// The name of the composite itself in its bundle.
pub const BUNDLED_COMPOSITE: &str = "";

/// A file of a published composite. The name identifies the file, so the bytes are never compared.
#[derive(Clone, Debug)]
pub struct BundledFile {
    name: String,
    /// The file's contents.
    pub bytes: Arc<[u8]>,
}

impl PartialEq for BundledFile {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for BundledFile {}

impl std::hash::Hash for BundledFile {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// Where a model comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ModelSource {
    /// A standard model, written as `std:NAME`.
    Standard(String),
    /// A file: a component, a package or a composite.
    File(PathBuf),
    /// A name in a model base, perhaps with `@` and a version.
    Base(String),
    /// A file that is part of a published composite.
    Bundled(BundledFile),
    /// A private model, written as `node:NODE/NAME`, which stays on that cluster node.
    Private(String),
}

impl ModelSource {
    /// Reads a model's name. A path has a dot before any `@`, or is absolute, and starts from
    /// `folder`.
    pub fn new(text: &str, folder: &Path) -> Self {
        let is_path = text.split('@').next().is_some_and(|name| name.contains('.'))
            || Path::new(text).is_absolute();
        match text.strip_prefix("std:") {
            Some(name) => Self::Standard(name.into()),
            None if text.starts_with("node:") => Self::Private(text["node:".len()..].into()),
            None if is_path => Self::File(folder.join(text)),
            None => Self::Base(text.into()),
        }
    }

    /// The cluster node that owns a private model.
    pub fn owner(&self) -> Option<&str> {
        if let Self::Private(name) = self { name.split('/').next() } else { None }
    }

    /// Whether the source is a composite's TOML file.
    pub fn is_composite(&self) -> bool {
        matches!(self, Self::File(_) | Self::Bundled(_))
            && self.to_string().to_lowercase().ends_with(".toml")
    }
}

impl std::fmt::Display for ModelSource {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Standard(name) => write!(f, "std:{name}"),
            Self::Private(name) => write!(f, "node:{name}"),
            Self::File(path) => path.display().fmt(f),
            Self::Base(name) | Self::Bundled(BundledFile { name, .. }) => name.fmt(f),
        }
    }
}

/// What a model has turned out to be.
#[derive(Clone)]
pub enum Found {
    /// A model that runs as one federate.
    Model(Arc<Descriptor>),
    /// A published composite.
    Bundle(Arc<Bundle>),
}

/// Loads a model.
pub(crate) type FindModel<'a> = dyn FnMut(&ModelSource) -> Result<Found, Error> + 'a;

/// A published composite with its name.
#[derive(Clone, Debug)]
pub(crate) struct NamedBundle {
    pub(crate) name: String,
    pub(crate) files: Arc<Bundle>,
}

/// Where the relative paths in a nested composite start from.
#[derive(Clone, Debug)]
pub(crate) struct PathOrigin {
    pub(crate) folder: PathBuf,
    /// The published composite that holds the nested one, if any. Nothing outside that bundle can
    /// then be named.
    pub(crate) bundle: Option<NamedBundle>,
}

impl PathOrigin {
    /// The origin of a value's paths, or `None` if the value belongs to the outermost composite.
    pub(crate) fn of(node: &DocumentNode) -> Option<&Self> {
        node.location.source.origin.get()
    }

    /// Within a published composite, replaces a file or a base's model by the bundled copy.
    pub(crate) fn locate(&self, source: ModelSource) -> Result<ModelSource, Error> {
        let (
            Some(NamedBundle { name: bundle, files }),
            ModelSource::File(_) | ModelSource::Base(_),
        ) = (&self.bundle, &source)
        else {
            return Ok(source);
        };
        let name = source.to_string();
        let missing = || {
            Error::new(
                format!("{bundle} does not hold {name}"),
                "a published composite can use only its own files",
            )
        };
        let bytes = files.get(&name.replace('\\', "/")).ok_or_else(missing)?.clone();
        Ok(ModelSource::Bundled(BundledFile { name: format!("{bundle}:{name}"), bytes }))
    }
}

impl DocumentNode {
    /// The model that this value names. `folder` is the outermost composite's folder.
    pub(crate) fn model(&self, folder: &Path) -> Result<ModelSource, Error> {
        match PathOrigin::of(self) {
            None => Ok(ModelSource::new(self.text()?, folder)),
            Some(origin) => origin
                .locate(ModelSource::new(self.text()?, &origin.folder))
                .map_err(|error| error.at(&self.location)),
        }
    }
}
