//! What a base knows of one version of a model.

use hermis_descriptor::Descriptor;
use semver::Version;
use serde::{Deserialize, Serialize};

use crate::Label;

/// What kind of file a model is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// A bare component.
    Component,
    /// A component under its owner's terms.
    Package,
    /// A composite with all the files that it uses.
    Composite,
}

/// The description by which a model is found in a base. Only the hash is relied on to run the
/// model.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Card {
    /// The format of the card, and of the base that holds it.
    pub format: u64,
    /// The model's name in the base.
    pub name: String,
    /// The model's version.
    pub version: Version,
    /// The SHA-256 of the model's file.
    pub sha256: String,
    /// What kind of file the model is.
    pub kind: Kind,
    /// The level of detail as the publisher judges it, from 1 for a rough model to 5.
    pub detail: Option<u8>,
    /// The model's interface, unless its terms give no right to view it.
    pub descriptor: Option<Descriptor>,
    /// For a package, its label without the descriptor.
    pub label: Option<Label>,
}

impl Card {
    /// The format that this release of hermis writes.
    pub const FORMAT: u64 = 1;

    /// The model's name and version, as `NAME@VERSION`.
    pub fn reference(&self) -> String {
        format!("{}@{}", self.name, self.version)
    }

    /// Reads the card that is stored under a name and version. An error calls the model "it".
    pub(crate) fn read(json: &[u8], name: &str, version: &Version) -> Result<Self, String> {
        let card = serde_json::from_slice::<Self>(json).map_err(|error| {
            let format = serde_json::from_slice::<serde_json::Value>(json)
                .ok()
                .and_then(|card| card["format"].as_u64());
            if format > Some(Self::FORMAT) {
                "it needs a newer hermis".into()
            } else {
                format!("its card is damaged: {error}")
            }
        })?;
        if let Some(Err(invalid)) = card.descriptor.as_ref().map(Descriptor::validate) {
            Err(format!("its card is damaged: {invalid}"))
        } else if card.format > Self::FORMAT {
            Err("it needs a newer hermis".into())
        } else if (&*card.name, &card.version) != (name, version) || !is_hash(&card.sha256) {
            Err("its card is another model's".into())
        } else {
            Ok(card)
        }
    }
}

pub(crate) fn is_hash(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}
