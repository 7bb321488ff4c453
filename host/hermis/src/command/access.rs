//! The flags for keys and model bases, which any command takes.

use std::path::{Path, PathBuf};

use clap::Args;
use hermis_composite::Error;
use hermis_exchange::{Base, Identity, PublicKey};
use hermis_study::Access;

#[derive(Args)]
#[command(next_help_heading = "Other firms' models")]
pub(super) struct AccessFlags {
    /// Your private key, for packages that are encrypted to you [env: HERMIS_IDENTITY]
    #[arg(long, global = true, value_name = "KEY", display_order = 100)]
    identity: Vec<PathBuf>,
    /// Trust this public key, or each in this folder [env: HERMIS_TRUST]
    #[arg(long, global = true, value_name = "PUB", display_order = 101)]
    trust: Vec<PathBuf>,
    /// A model base: a folder, or oci://HOST/PATH [env: HERMIS_BASE, with commas between]
    #[arg(long, global = true, value_name = "BASE", display_order = 102)]
    base: Vec<String>,
}

/// The paths that the flags give, or else those in an environment variable, which separates them as
/// `PATH` does.
fn paths_or_env(flags: &[PathBuf], variable: &str) -> Vec<PathBuf> {
    let listed = std::env::var_os(variable).filter(|value| flags.is_empty() && !value.is_empty());
    listed.map_or(flags.into(), |value| std::env::split_paths(&value).collect())
}

/// Reads the public key in each file, and all public keys in each folder.
pub(super) fn read_public_keys(paths: &[PathBuf]) -> Result<Vec<PublicKey>, Error> {
    Ok(paths.iter().map(|path| PublicKey::read_all(path)).collect::<Result<Vec<_>, _>>()?.concat())
}

impl AccessFlags {
    pub(super) fn read(&self) -> Result<Access, Error> {
        let mut access = Access::default();
        let identities = paths_or_env(&self.identity, "HERMIS_IDENTITY");
        access.keys.identities =
            identities.iter().map(|path| Identity::read(path)).collect::<Result<_, _>>()?;
        access.keys.trusted = read_public_keys(&paths_or_env(&self.trust, "HERMIS_TRUST"))?;
        let listed =
            std::env::var("HERMIS_BASE").ok().filter(|_| self.base.is_empty()).unwrap_or_default();
        let bases = self
            .base
            .iter()
            .map(String::as_str)
            .chain(listed.split(',').filter(|base| !base.is_empty()));
        access.bases = bases.map(|base| Base::new(base, Path::new(""))).collect();
        Ok(access)
    }
}
