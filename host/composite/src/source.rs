//! Where a model or a data file comes from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_descriptor::Descriptor;

use crate::Error;
use crate::document::Node;

/// The files of a published composite, by the names that it has for them.
pub type Bundle = BTreeMap<String, Arc<[u8]>>;

/// The name of the composite itself in its bundle.
pub const BUNDLED_COMPOSITE: &str = "";

/// A file of a published composite. Its name says which, so its bytes are never compared.
#[derive(Clone, Debug)]
pub struct Member {
    name: String,
    /// Its contents.
    pub bytes: Arc<[u8]>,
}

impl PartialEq for Member {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Member {}

impl std::hash::Hash for Member {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// Where a model comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ModelSource {
    /// `std:NAME`.
    Standard(String),
    /// A file: a component, a package or a composite.
    File(PathBuf),
    /// A name in a model base, perhaps with `@` and a version.
    Base(String),
    /// A published composite brought it along.
    Bundled(Member),
    /// `node:NODE/NAME`, which stays on that node.
    Private(String),
}

impl ModelSource {
    /// Reads a model's name. A path has a dot before any `@`, or is absolute, and starts from `folder`.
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

    /// The node of a private model.
    pub fn owner(&self) -> Option<&str> {
        if let Self::Private(name) = self { name.split('/').next() } else { None }
    }

    /// Whether it is a composite's own file.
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
            Self::Base(name) | Self::Bundled(Member { name, .. }) => name.fmt(f),
        }
    }
}

/// What a model has turned out to be.
#[derive(Clone)]
pub enum Found {
    /// One that runs as a federate.
    Model(Arc<Descriptor>),
    /// A published composite.
    Bundle(Arc<Bundle>),
}

/// Loads a model.
pub(crate) type Find<'a> = dyn FnMut(&ModelSource) -> Result<Found, Error> + 'a;

/// What the paths in a nested composite start from.
#[derive(Clone, Debug)]
pub(crate) struct Home {
    pub(crate) path: PathBuf,
    /// With its name. Nothing outside it can then be named.
    pub(crate) bundle: Option<(String, Arc<Bundle>)>,
}

impl Home {
    /// That of a value, unless it is the outermost composite's.
    pub(crate) fn of(node: &Node) -> Option<&Self> {
        node.place.source.home.get()
    }

    pub(crate) fn locate(&self, source: ModelSource) -> Result<ModelSource, Error> {
        let (Some((bundle, files)), ModelSource::File(_) | ModelSource::Base(_)) =
            (&self.bundle, &source)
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
        Ok(ModelSource::Bundled(Member { name: format!("{bundle}:{name}"), bytes }))
    }
}

impl Node {
    /// The model that this names. `folder` is the outermost composite's.
    pub(crate) fn model(&self, folder: &Path) -> Result<ModelSource, Error> {
        match Home::of(self) {
            None => Ok(ModelSource::new(self.text()?, folder)),
            Some(home) => home
                .locate(ModelSource::new(self.text()?, &home.path))
                .map_err(|error| error.at(&self.place)),
        }
    }
}
