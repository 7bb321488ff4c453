//! A model base in a plain folder. The folder has no index, so it can be copied or shared in any
//! way.

use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_file};
use semver::Version;

use super::Selection;
use crate::{Card, reference};

const CARD: &str = "card.json";
const MODEL: &str = "model";
const MAX_DEPTH: usize = 8;

fn subfolders(path: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(path).into_iter().flatten().flatten();
    let inner = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    inner.filter_map(|entry| entry.file_name().into_string().ok()).collect()
}

fn version_folder(base: &Path, name: &str, version: &Version) -> PathBuf {
    base.join(name).join(version.to_string())
}

pub(super) fn versions(path: &Path) -> Vec<Version> {
    subfolders(path).iter().filter_map(|name| name.parse().ok()).collect()
}

pub(super) fn card(base: &Path, name: &str, version: &Version) -> Result<Card, Error> {
    let json = read_file(&version_folder(base, name, version).join(CARD))
        .map_err(|error| error.message().to_owned());
    json.and_then(|json| Card::read(&json, name, version)).map_err(|cause| {
        Error::new(
            format!("cannot use {name}@{version} in {}: {cause}", base.display()),
            "tell whoever keeps that base",
        )
    })
}

pub(super) fn model(base: &Path, card: &Card) -> Result<Vec<u8>, Error> {
    read_file(&version_folder(base, &card.name, &card.version).join(MODEL))
}

fn collect_cards(
    base: &Path,
    name: &str,
    selection: Selection,
    cards: &mut Vec<Result<Card, Error>>,
) {
    let mut inner = subfolders(&base.join(name));
    let versions = inner.iter().filter_map(|inner| inner.parse().ok()).filter(|_| !name.is_empty());
    cards.extend(
        selection.apply(versions.collect()).iter().map(|version| card(base, name, version)),
    );
    inner.retain(|inner| reference::is_name(inner) && name.matches('/').count() < MAX_DEPTH);
    inner.sort();
    for inner in inner {
        collect_cards(base, format!("{name}/{inner}").trim_start_matches('/'), selection, cards);
    }
}

pub(super) fn cards(base: &Path, selection: Selection) -> Vec<Result<Card, Error>> {
    let mut cards = Vec::new();
    collect_cards(base, "", selection, &mut cards);
    cards
}

/// Publishes a version atomically, by renaming a draft folder. A rename never replaces a folder
/// that holds anything.
pub(super) fn publish(base: &Path, card: &Card, model: &[u8]) -> Result<(), Error> {
    let parent = base.join(&card.name);
    let path = version_folder(base, &card.name, &card.version);
    let write = || {
        std::fs::create_dir_all(&parent)?;
        let scratch = tempfile::tempdir_in(&parent)?;
        let draft = scratch.path().join("draft");
        std::fs::create_dir(&draft)?;
        for (name, bytes) in [(MODEL, model), (CARD, &serde_json::to_vec(card)?)] {
            let mut file = std::fs::File::create_new(draft.join(name))?;
            std::io::Write::write_all(&mut file, bytes).and_then(|()| file.sync_all())?;
        }
        std::fs::rename(draft, &path)
    };
    write().map_err(|error| Error::unwritable(&path, &error))
}
