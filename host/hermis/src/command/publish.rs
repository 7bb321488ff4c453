//! `hermis publish` and `hermis pull`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use hermis_composite::{Error, ModelSource, printable, printable_path};
use hermis_exchange::{Card, Reference};
use hermis_study::{Access, Inputs, Library, Override, Study};

use super::build::resolve_model;
use crate::terminal::warn;

#[derive(Args)]
pub(super) struct Publish {
    /// A component or its folder, a package, or a composite that exports ports
    model: String,
    /// What to call it, such as acme/cpu@1.0.0
    #[arg(value_name = "NAME@VERSION")]
    name: String,
    /// Its level of detail, from 1 for a rough cut to 5
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    detail: Option<u8>,
}

impl Publish {
    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let (name, version) = Reference::exact(&self.name)?;
        let bases = access.bases_with([]);
        let base = bases.first().ok_or_else(|| {
            Error::new("you have no folder for a model base", "name one with `--base`")
        })?;
        let listing = Library::new(access, None).list(&resolve_model(&self.model))?;
        if let Some((name, _)) =
            listing.packages.iter().find(|(_, label)| !label.grants(hermis_composite::Right::Embed))
        {
            let message =
                format!("the terms of {name} give no right to embed it in a published composite");
            return Err(Error::new(message, "ask its owner for a package that does").into());
        }
        if listing.kind != hermis_exchange::Kind::Package {
            super::pack::warn_of_leaks(&listing.file);
        }
        let card = Card {
            format: Card::FORMAT,
            name,
            version,
            sha256: hermis_exchange::sha256(&listing.file),
            kind: listing.kind,
            detail: self.detail,
            descriptor: listing.descriptor,
            label: listing.label,
        };
        let name = card.reference();
        let place = printable(&base.to_string()).into_owned();
        let is_new = base.publish(&card, &listing.file)?;
        if let Err(error) = base.add_to_index(&card.name) {
            let message = format!("{name} is not in the base's index: {}", error.message());
            let help = "`search` finds it only if the registry has a catalogue; publish it again to add it";
            warn(&Error::new(message, help).into_warning());
        }
        match is_new {
            true => Ok(writeln!(out, "Published {name} to {place}.")?),
            false => Ok(writeln!(out, "{name} is in {place} already, with the same bytes.")?),
        }
    }
}

#[derive(Args)]
pub(super) struct Pull {
    /// NAME or NAME@VERSION to copy out, or a composite whose models are to be fetched and pinned
    what: String,
    /// The file to copy a model to
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Forget what the composite's lock file pins, and take the newest versions that fit
    #[arg(long, conflicts_with = "out")]
    update: bool,
}

impl Pull {
    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let path = Path::new(&self.what);
        if ModelSource::new(&self.what, Path::new("")).is_composite() {
            let mut library = Library::new(access, Some(path)).pinning_files();
            if self.update {
                library = library.without_earlier_pins();
            }
            let study = Study::open_from(Inputs::default(), library, path, &[])?;
            for scenario in &study.plan().scenarios[1..] {
                study.reopen(&[Override::scenario(scenario)])?;
            }
            return Ok(match study.save_lock()? {
                Some(lock) => writeln!(out, "Wrote {}.", printable_path(&lock)),
                None => writeln!(
                    out,
                    "Each model of {} is at hand, and none needs a new pin.",
                    printable_path(path)
                ),
            }?);
        }
        let name = Reference::new(&self.what)?.name.replace('/', "-");
        let listing = Library::new(access, None).list(&self.what)?;
        let extension = match listing.kind {
            hermis_exchange::Kind::Component => "wasm",
            hermis_exchange::Kind::Package => "hpk",
            hermis_exchange::Kind::Composite => "hco",
        };
        let path = self.out.clone().unwrap_or_else(|| format!("{name}.{extension}").into());
        if path.symlink_metadata().is_ok()
            && std::fs::read(&path).ok().as_deref() != Some(&listing.file)
        {
            return Err(Error::new(
                format!("{} exists already", path.display()),
                "give `--out` another name",
            )
            .into());
        }
        hermis_exchange::replace(&path, &listing.file)?;
        Ok(writeln!(out, "Wrote {}.", printable_path(&path))?)
    }
}
