//! How a model in a base is named.

use hermis_composite::Error;
use semver::{Version, VersionReq};

/// A reference to a model in a base: `NAME`, or `NAME@VERSIONS`.
#[derive(Clone, Debug)]
pub struct Reference {
    /// The model's name, such as `acme/cpu`.
    pub name: String,
    /// The versions that fit. A full version means only itself, and `1.2` means any from 1.2.0 up
    /// to 2.
    pub(crate) versions: VersionReq,
}

/// Whether a text can name a model in a base. A name must be valid in any file system and any
/// registry.
pub(crate) fn is_name(name: &str) -> bool {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit())
    };
    name.len() <= 200 && name.split(['/', '-', '_']).all(is_word)
}

impl Reference {
    /// Reads a reference.
    ///
    /// # Errors
    ///
    /// Fails if the name or the version is malformed.
    pub fn new(text: &str) -> Result<Self, Error> {
        let (name, versions) = text.split_once('@').unwrap_or((text, "*"));
        if !is_name(name) {
            let help = "make it of lower-case words and digits, with `-`, `_` or `/` between; a path has a dot, as in ./model";
            return Err(Error::new(format!("`{name}` cannot be a name in a model base"), help));
        }
        let exact = Version::parse(versions).map(|version| format!("={version}"));
        let parsed = VersionReq::parse(exact.as_deref().unwrap_or(versions));
        let invalid = |_| {
            Error::new(
                format!("`{versions}` is not a version"),
                "write it like 1.2.0, or 1.2 for any from there up to 2",
            )
        };
        Ok(Self { name: name.into(), versions: parsed.map_err(invalid)? })
    }

    /// Reads the name and the version of a model that is to be published.
    ///
    /// # Errors
    ///
    /// Fails if the name is malformed, or if the text has no full version.
    pub fn exact(text: &str) -> Result<(String, Version), Error> {
        let name = Self::new(text)?.name;
        let version = text.split_once('@').and_then(|(_, version)| Version::parse(version).ok());
        let version = version.filter(|version| version.build.is_empty());
        let invalid = Error::new(
            format!("`{text}` has no whole version"),
            format!("write it like {name}@1.0.0"),
        );
        Ok((name, version.ok_or(invalid)?))
    }
}
