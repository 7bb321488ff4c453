//! `hermis keygen` and `hermis pack`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use hermis_composite::{Error, Terms, printable};
use hermis_exchange::{Identity, Kind, Package, leaks};
use hermis_study::{Access, Library};

use super::build::component_of;
use crate::terminal::say;
use hermis_composite::count;
use hermis_composite::printable_path;

pub(super) fn keygen(path: &Path, name: Option<&str>, out: &mut impl Write) -> anyhow::Result<()> {
    let own = path.file_stem().unwrap_or_default().to_string_lossy();
    let (key, path) = (Identity::create(path, name.unwrap_or(&own))?, printable_path(path));
    writeln!(
        out,
        "Wrote {path}, which you keep to yourself and out of git, and {path}.pub, which you hand out."
    )?;
    Ok(writeln!(out, "Its fingerprint is {}.", key.public().fingerprint())?)
}

/// Warns of what a recipient could find in a component, and its vendor may not expect to be there.
pub(super) fn warn_of_leaks(component: &[u8]) {
    let paths = leaks::source_paths(component);
    if let Some(first) = paths.first() {
        let (paths, first) = (count(paths.len() as u64, "path"), printable(first));
        say(&format!(
            "warning: the model's data hold {paths} of source files, such as {first}\n\
             help: hermis changes no data; `hermis build` keeps paths out, as do rustc's \
             --remap-path-prefix and clang's -ffile-prefix-map\n"
        ));
    }
    if leaks::is_early_python(component) {
        say(
            "warning: an earlier hermis built this Python model, so it may hold whole source files\n\
             help: run `hermis build` again\n",
        );
    }
}

#[derive(Args)]
pub(super) struct Pack {
    /// `std:NAME`, the path of a component, or the folder that it was built in
    model: String,
    /// Your private key
    #[arg(long, value_name = "KEY")]
    sign: PathBuf,
    /// Encrypt it to this public key, or to each in this folder
    #[arg(long, value_name = "PUB")]
    to: Vec<PathBuf>,
    /// What is sealed, settable and disclosed, and for how long [default: all but the log is open]
    #[arg(long, value_name = "FILE")]
    terms: Option<PathBuf>,
    /// The package to write, such as mill.hpk
    #[arg(long, value_name = "PACKAGE")]
    out: PathBuf,
}

impl Pack {
    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let (owner, recipients) =
            (Identity::read(&self.sign)?, super::keys::public_keys(&self.to)?);
        let model = component_of(&self.model);
        let listing = Library::new(access, None).list(&model)?;
        let (Kind::Component, Some(descriptor)) = (listing.kind, &listing.descriptor) else {
            let help = "pack the component that it came from; for a composite, pack its models and publish it";
            return Err(Error::new(format!("{model} is not a bare component"), help).into());
        };
        if std::fs::read(&self.out).is_ok_and(|there| !Package::is_one(&there)) {
            let message = format!("{} exists already, and is no package", self.out.display());
            return Err(Error::new(message, "give `--out` another name").into());
        }
        let terms = Terms::read(self.terms.as_deref(), descriptor)?;
        terms.warnings.iter().for_each(|warning| say(&format!("{warning}\n")));
        let component = Package::strip(&listing.file)?;
        warn_of_leaks(&component);
        let package = Package::write(&component, &terms, &owner, &recipients)?;
        hermis_exchange::replace(&self.out, &package)?;

        let (public, sealed) = (&terms.veil.public, terms.veil.sealed.iter().flatten().count());
        let names =
            Vec::from_iter(recipients.iter().map(|key| format!("`{}`", printable(key.name()))));
        let readers = if names.is_empty() {
            "not encrypted".into()
        } else {
            format!("encrypted to {}", names.join(", "))
        };
        writeln!(
            out,
            "Wrote {}: signed by `{}`, and {readers}.",
            printable_path(&self.out),
            printable(owner.public().name())
        )?;
        let shares = [
            (public.parameters.len(), descriptor.parameters.len(), "parameter"),
            (public.ports.len(), descriptor.ports.len(), "port"),
            (public.measures.len(), descriptor.measures.len(), "measure"),
        ];
        let shares =
            shares.map(|(open, all, noun)| format!("{open} of {}", count(all as u64, noun)));
        writeln!(out, "It discloses {}.", shares.join(", "))?;
        if recipients.is_empty()
            && sealed > 0
            && terms.rights.contains(&hermis_composite::Right::Run)
        {
            say(
                "warning: anyone who has this file can read its sealed values\nhelp: encrypt it with `--to KEY.pub`\n",
            );
        }
        Ok(())
    }
}
