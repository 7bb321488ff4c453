//! `hermis keygen` and `hermis pack`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use hermis_composite::{Error, OwnerTerms, count, printable, printable_path};
use hermis_exchange::{Identity, Kind, Package, leaks};
use hermis_study::{Access, Library};

use super::access::read_public_keys;
use super::build::resolve_model;
use crate::terminal::{say, warn};

pub(super) fn keygen(path: &Path, name: Option<&str>, out: &mut impl Write) -> anyhow::Result<()> {
    let default_name = path.file_stem().unwrap_or_default().to_string_lossy();
    let key = Identity::create(path, name.unwrap_or(&default_name))?;
    let path = printable_path(path);
    writeln!(
        out,
        "Wrote {path}, which you keep to yourself and out of git, and {path}.pub, which you hand out."
    )?;
    Ok(writeln!(out, "Its fingerprint is {}.", key.public().fingerprint())?)
}

/// Warns of source paths or source files in a component, which its vendor may not want to hand out.
pub(super) fn warn_of_leaks(component: &[u8]) {
    let paths = leaks::source_paths(component);
    if let Some(first) = paths.first() {
        let first = printable(first);
        let paths = count(paths.len() as u64, "path");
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
        let owner = Identity::read(&self.sign)?;
        let recipients = read_public_keys(&self.to)?;
        let model = resolve_model(&self.model);
        let listing = Library::new(access, None).list(&model)?;
        let (Kind::Component, Some(descriptor)) = (listing.kind, &listing.descriptor) else {
            let help = "pack the component that it came from; for a composite, pack its models and publish it";
            return Err(Error::new(format!("{model} is not a bare component"), help).into());
        };
        if std::fs::read(&self.out).is_ok_and(|existing| !Package::is_package(&existing)) {
            let message = format!("{} exists already, and is not a package", self.out.display());
            return Err(Error::new(message, "give `--out` another name").into());
        }
        let terms = OwnerTerms::read(self.terms.as_deref(), descriptor)?;
        terms.warnings.iter().for_each(warn);
        let component = Package::strip(&listing.file)?;
        warn_of_leaks(&component);
        let package = Package::write(&component, &terms, &owner, &recipients)?;
        hermis_exchange::replace(&self.out, &package)?;

        let public = &terms.disclosure.public;
        let has_sealed_values = terms.disclosure.sealed.iter().any(Option::is_some);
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
        let share =
            |open: usize, all: usize, noun| format!("{open} of {}", count(all as u64, noun));
        let shares = [
            share(public.parameters.len(), descriptor.parameters.len(), "parameter"),
            share(public.ports.len(), descriptor.ports.len(), "port"),
            share(public.measures.len(), descriptor.measures.len(), "measure"),
        ];
        writeln!(out, "It discloses {}.", shares.join(", "))?;
        if recipients.is_empty()
            && has_sealed_values
            && terms.rights.contains(&hermis_composite::Right::Run)
        {
            say(
                "warning: anyone who has this file can read its sealed values\nhelp: encrypt it with `--to KEY.pub`\n",
            );
        }
        Ok(())
    }
}
