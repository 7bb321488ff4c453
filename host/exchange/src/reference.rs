//! How a model in a base is named.

use hermis_composite::Error;
use semver::{Version, VersionReq};

/// `NAME`, or `NAME@VERSIONS`.
#[derive(Clone, Debug)]
pub struct Reference {
    /// Such as `acme/cpu`.
    pub name: String,
    /// A whole version stands for itself alone, and `1.2` for any from 1.2.0 up to 2.
    pub(crate) versions: VersionReq,
}

/// It must suit any file system and any registry.
pub(crate) fn is_name(name: &str) -> bool {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit())
    };
    name.len() <= 200 && name.split(['/', '-', '_']).all(is_word)
}

impl Reference {
    /// Reads one.
    ///
    /// # Errors
    ///
    /// If the name or the version is malformed.
    pub fn new(text: &str) -> Result<Self, Error> {
        let (name, versions) = text.split_once('@').unwrap_or((text, "*"));
        if !is_name(name) {
            let help = "make it of lower-case words and digits, with `-`, `_` or `/` between; a path has a dot, as in ./model";
            return Err(Error::new(format!("`{name}` cannot be a name in a model base"), help));
        }
        let exact = Version::parse(versions).map(|version| format!("={version}"));
        let parsed = VersionReq::parse(exact.as_deref().unwrap_or(versions));
        let wrong = |_| {
            Error::new(
                format!("`{versions}` is not a version"),
                "write it like 1.2.0, or 1.2 for any from there up to 2",
            )
        };
        Ok(Self { name: name.into(), versions: parsed.map_err(wrong)? })
    }

    /// The name and version of one that is to be published.
    ///
    /// # Errors
    ///
    /// If it has no whole version.
    pub fn exact(text: &str) -> Result<(String, Version), Error> {
        let name = Self::new(text)?.name;
        let version = text.split_once('@').and_then(|(_, version)| Version::parse(version).ok());
        let version = version.filter(|version| version.build.is_empty());
        let wrong = Error::new(
            format!("`{text}` has no whole version"),
            format!("write it like {name}@1.0.0"),
        );
        Ok((name, version.ok_or(wrong)?))
    }
}
