//! How models pass between firms: keys, packages, published composites, model bases and lock files.
//! The crate also builds composites from the bases, and exports entity classes for the High Level
//! Architecture (HLA).
//!
//! Keys are OpenSSH's, signatures are its SSHSIG, and encryption is age. `docs/guides/packages.md`
//! and `docs/guides/model-bases.md` have the formats, and `docs/reference/security.md` what they do
//! and do not protect.

mod base;
pub mod bundle;
mod card;
pub mod compose;
pub mod hla;
mod keys;
pub mod leaks;
mod lock;
mod package;
mod parts;
mod reference;
mod strip;
pub mod taxonomy;

pub use base::{Base, Bases, login_warnings};
pub use card::{Card, Kind};
pub use keys::{Identity, Keys, PublicKey};
pub use lock::{Lock, Pin};
pub use package::{Contents, Label, Package};
pub use reference::Reference;
pub use semver::Version;

/// The SHA-256 of some bytes, in hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(bytes))
}

/// Writes a file atomically. A symbolic link at `path` is replaced, and never followed.
///
/// # Errors
///
/// Fails if the file cannot be written.
pub fn replace(path: &std::path::Path, bytes: &[u8]) -> Result<(), hermis_composite::Error> {
    let write = || {
        let scratch = tempfile::tempdir_in(path.parent().unwrap_or(path))?;
        std::fs::write(scratch.path().join("draft"), bytes)?;
        std::fs::rename(scratch.path().join("draft"), path)
    };
    write().map_err(|error| hermis_composite::Error::unwritable(path, &error))
}
